"""The likelihood inside JAX and PyMC. A table is measured whole or not at all, so the report can keep an old one."""

import contextlib
import importlib.metadata
import os
import platform
import statistics

import numpy as np
import pytest

import workloads as w
from conftest import best
from corrdiff import Diffusion
from corrdiff._frameworks.operands import read_operands
from corrdiff._runtime.dispatch import kernels

pytestmark = pytest.mark.filterwarnings("ignore")
need = pytest.importorskip
STEPS = 50  # of the compiled loop


def versions(*names):
    found = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in names)
    return f"Python {platform.python_version()}, {found}"


def gradient_calls(n):
    """The bare kernel, a trivial function in JAX, and the frameworks' calls with the gradients that each finds."""
    jax, pytensor, pt, _ = need("jax"), need("pytensor"), need("pytensor.tensor"), need("corrdiff.pymc")
    import corrdiff.jax
    from corrdiff._frameworks import xla

    t, winner, drift = w.trials(n)
    rt, free = t + w.T0, {"drift": drift, "bound": np.array(1.0), "t0": np.array(w.T0)}
    operands = read_operands(xla.FRAMEWORK, free | {"k": w.K}, t=rt, winner=winner)
    bare = kernels.Evaluation("loglik", None, operands, {}, True, ("value", *free))

    in_jax = jax.jit(jax.value_and_grad(lambda free: corrdiff.jax.loglik(rt, winner, k=w.K, **free).sum()))
    idle = jax.jit(jax.value_and_grad(lambda free: (free["drift"] * free["bound"] + free["t0"]).sum()))
    placed = jax.device_put(free)

    def step(free, _):
        value, slopes = in_jax(free)
        return {name: free[name] + 1e-12 * slopes[name] for name in free}, value

    loop = jax.jit(lambda free: jax.lax.scan(step, free, length=STEPS))

    def in_pytensor(mode):
        inputs = {name: pt.tensor(name, shape=value.shape) for name, value in free.items()}
        total, variables = corrdiff.pymc.loglik(rt, winner, k=w.K, **inputs).sum(), list(inputs.values())
        function = pytensor.function(variables, [total, *pytensor.grad(total, variables)], mode=mode, trust_input=True)
        return lambda: function(*free.values())

    return (
        bare.evaluate_unchecked,
        lambda: idle(placed)[0].block_until_ready(),
        {
            "JAX, within a compiled loop": (lambda: loop(placed)[1].block_until_ready(), STEPS),
            "JAX, called from Python": (lambda: in_jax(placed)[0].block_until_ready(), 1),
            "PyTensor's C backend": (in_pytensor(pytensor.compile.Mode("cvm", "fast_run")), 1),
            "PyTensor's Numba backend": (in_pytensor("NUMBA"), 1),
        },
    )


@pytest.fixture
def one_core():
    """JAX computes on a thread of its own, and two cores can differ in speed by more than the cost to be measured."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return

    def keep_to(cores):
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    allowed = os.sched_getaffinity(0)
    keep_to({min(allowed)})
    yield
    keep_to(allowed)


@pytest.mark.usefixtures("one_core")
@pytest.mark.parametrize("n", [100, 1000, 10_000])
def test_gradient(n, benchmark, measure):
    bare, idle, calls = gradient_calls(n)
    measure("gradients", f"{n:,}", "", n, bare)
    added = {}
    for name, (call, steps) in calls.items():
        call()  # compiles
        added[name] = 1e9 * statistics.median(best(call, 0.02) / steps - best(bare, 0.02) for _ in range(15))
    idle()
    benchmark.extra_info.update(added=added, idle=1e9 * best(idle, 0.2), versions=versions("jax", "pytensor", "numba"))


def ours(data, v, a, z, t0):
    """In HSSM's terms: the bounds are 2 a apart, and the response 1 is the upper one."""
    bound = (2 * a * (1 - z), 2 * a * z)
    return need("corrdiff.pymc").loglik(data[:, 0], data[:, 1] < 0, drift=(v, -v), bound=bound, rho=-1, t0=t0)


@pytest.mark.parametrize("who", ["corrdiff", "HSSM"])
@pytest.mark.parametrize("sampler", ["PyMC", "NumPyro"])
def test_effective_samples(sampler, who, benchmark):
    theirs, pm, az, _ = need("hssm.likelihoods").logp_ddm, need("pymc"), need("arviz"), need("numpyro")
    trials = Diffusion((0.8, -0.8), bound=(1.1, 0.9), rho=-1).sample(1000, t0=0.3, rng=0)
    data = np.c_[trials.time, 1 - 2 * trials.winner]
    with pm.Model() as model:
        free = pm.Normal("v", 0, 2), pm.HalfNormal("a", 2), pm.Beta("z", 2, 2), pm.Uniform("t0", 0, trials.time.min())
        pm.Potential("trials", (ours if who == "corrdiff" else theirs)(data, *free).sum())
    options = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}
    trace = benchmark.pedantic(lambda: pm.sample(1000, model=model, nuts_sampler=sampler.lower(), **options))
    means = [float(trace.posterior[name].mean()) for name in ("v", "a", "z", "t0")]
    np.testing.assert_allclose(means, [0.8, 1.0, 0.45, 0.3], rtol=0.15)
    sizes = az.ess(trace)
    benchmark.extra_info.update(
        table="sampling",
        row=sampler,
        column=who,
        size=1,
        effective=min(float(sizes[name]) for name in ("v", "a", "z", "t0")),
        seconds=(trace.sample_stats.attrs | trace.posterior.attrs)["sampling_time"],
        versions=versions("hssm", "pymc", "numpyro", "jax"),
    )
