"""Input that changes within a trial: what it costs with its solve, and the densities beside PyDDM's."""

import numpy as np
import pytest

import workloads as w
from corrdiff import Diffusion

pytestmark = pytest.mark.filterwarnings("ignore")
T_MAX = 3.0
TIMES = np.linspace(0.01, T_MAX, 300)


def urgency(t):
    return 0.5 * t / (t + 0.4)


def fading(t):
    return 1.5 * np.exp(-t / 0.3)


MODELS = {  # corrdiff's shift, and the same in PyDDM's terms
    "A collapsing bound": (
        urgency,
        {"drift": lambda signal: signal, "bound": lambda t: 1 - urgency(t)},
    ),
    "A fading drift": (
        lambda t: np.outer(0.3 * (fading(0) - fading(t)), [1, -1]),
        {"drift": lambda signal, t: signal + fading(t), "bound": 1.0},
    ),
}
GRIDS = {  # PyDDM's method, dt and dx
    "PyDDM": ("solve", 0.005, 0.005),
    "finer PyDDM": ("solve", 0.0002, 0.001),
    "Crank-Nicolson": ("solve_numerical_cn", 0.0005, 0.005),
}
CONTESTS = [(name, who) for name in MODELS for who in ["corrdiff", *GRIDS] if "drift" in name or "Crank" not in who]


@pytest.mark.parametrize(("name", "who"), CONTESTS)
def test_against_pyddm(measure, ratio, benchmark, name, who):
    shift, keywords = MODELS[name]

    def ours():
        p = Diffusion(np.outer(w.SIGNALS, [1, -1])[:, None, None], bound=1, rho=-1).shifted(shift, t_max=T_MAX)
        return p.exit_pdf(TIMES, [[0], [1]])

    if who == "corrdiff":
        measure("packages", name, who, 1, ours)
        return
    pyddm, (method, dt, dx) = pytest.importorskip("pyddm"), GRIDS[who]
    pytest.importorskip("paranoid").settings.Settings.set(enabled=False)  # as in PyDDM's own fits
    model = pyddm.gddm(**keywords, conditions=["signal"], mixture_coef=0, dt=dt, dx=dx, T_dur=T_MAX)

    def theirs():
        solutions = [getattr(model, method)(conditions={"signal": signal}) for signal in w.SIGNALS]
        return np.array([[np.interp(TIMES, s.t_domain, s.pdf(r)) for r in ("correct", "error")] for s in solutions])

    exact = ours()
    error = np.max(np.abs(measure("packages", name, who, 1, theirs) - exact) / exact.max(axis=(1, 2), keepdims=True))
    benchmark.extra_info.update(ratio=ratio(theirs, ours), error=error)
    assert error < 0.2  # or it is another model


def experiment(n):
    """Drifts in a dozen conditions, with response times and responses."""
    drift = np.outer(np.resize(w.SIGNALS, n), [1, -1])
    trials = Diffusion(drift, bound=1, rho=-1).shifted(urgency, t_max=10).sample(1, rng=0)
    return drift, np.minimum(trials.time[0], T_MAX), trials.winner[0]


def collapsing(rho, method, **keywords):
    drift, rt, winner = experiment(600)
    return lambda: getattr(Diffusion(drift, bound=1, rho=rho).shifted(urgency, t_max=T_MAX), method)(
        rt, winner, **keywords
    )


def gazing():
    rng, condition = np.random.default_rng(0), np.arange(10_000)
    durations = rng.gamma(4, 0.06, (len(condition), 5))
    steps = durations, durations * rng.normal(size=durations.shape)
    times, evidence = (np.pad(part, [(0, 0), (1, 0)]).cumsum(axis=1) for part in steps)
    table, plain = (times, np.multiply.outer(evidence, [1, -1])), Diffusion(0, bound=1, rho=-1)
    return lambda: plain.shifted(table, t_max=10, condition=condition).loglik(times[:, -1], condition % 2)


CALLS = {
    "A collapsing bound at rho = -1, 600 trials": lambda: collapsing(-1, "loglik"),
    "The same with the derivatives by `drift`, `bound` and `t0`": lambda: collapsing(
        -1, "loglik_grad", wrt=["drift", "bound", "t0"]
    ),
    "An urgency signal at rho = -0.6, 600 trials": lambda: collapsing(-0.6, "loglik"),
    "Five fixations of its own for each of 10,000 trials": gazing,
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_with_its_solve(measure, name):
    assert np.isfinite(measure("shifts", name, "", 1, CALLS[name]())[0]).all()


OPTIONS = {
    "rho = -1": {},
    "rho = -1, `t0_range`": {"t0_range": 0.1},
    "rho = -1, `t0_sd`": {"t0_sd": 0.03},
    "rho = -1, `start_range`": {"start_range": 0.4},
    "rho = -0.6": {"rho": -0.6},
}


@pytest.mark.parametrize("rows", [10, 100])
@pytest.mark.parametrize("name", OPTIONS)
def test_the_gradient_by_a_table(measure, ratio, benchmark, name, rows):
    jax, (drift, rt, winner), times = pytest.importorskip("jax"), experiment(1000), np.linspace(0, T_MAX, rows)
    loglik = pytest.importorskip("corrdiff.jax").loglik
    keywords = {"drift": drift, "bound": 1, "rho": -1} | OPTIONS[name]

    def total(values):
        return loglik(rt, winner, shift=(times, values), t_max=T_MAX, **keywords).sum()

    value, both = jax.jit(total), jax.jit(jax.value_and_grad(total))
    calls = [lambda f=f: jax.block_until_ready(f(urgency(times))) for f in (both, value)]
    assert np.isfinite(calls[0]()[1]).all()
    measure("tables", name, f"{rows} rows", 1, calls[1])
    benchmark.extra_info.update(ratio=ratio(*calls))
