"""The cost of the elementary functions alone, and the memory that a call takes."""

import functools
import tracemalloc

import numpy as np
import pytest

import workloads as w
from corrdiff import Diffusion, bvn_cdf
from corrdiff._runtime.dispatch import kernels
from test_rivals import WORKLOADS

# The calls that a point cannot do without, at k = 4.
FLOORS = {
    "loglik": {"exp": 4, "mills": 4, "log": 1},
    "loglik_grad": {"exp": 4, "mills": 4, "log": 1},
    "pdf": {"exp": 5},
    "pdf_grid": {"exp": 1},
    "bvn_cdf": {"exp": 14, "mills": 2},
}
PROBED = np.linspace(0.1, 3, 16_384)


def probe(name):
    arguments = {"x": PROBED, "which": float(kernels.PROBES.index(name))}
    return kernels.Evaluation("probe_interleaved", None, {}, arguments).evaluate


@pytest.mark.parametrize("name", FLOORS)
def test_floor(measure, ratio, benchmark, name):
    """Each function's cost is that of its probe, less that of a probe which only copies."""
    size, contenders = WORKLOADS[name]
    call = contenders["corrdiff"]()
    shares = {function: ratio(probe(function), call) * size / len(PROBED) for function in ["copy", *FLOORS[name]]}
    least = sum(count * (shares[function] - shares["copy"]) for function, count in FLOORS[name].items())
    measure("floor", name, "", size, call)
    benchmark.extra_info.update(ratio=1 / least, calls=", ".join(f"{n} {f}" for f, n in FLOORS[name].items()))


CALLS = {
    "pdf": lambda n: functools.partial(Diffusion(w.DRIFT, w.START, k=w.K).pdf, *w.scattered(n)),
    "bvn_cdf": lambda n: functools.partial(bvn_cdf, *w.normal_pairs(n).T, w.RHO),
    "loglik": lambda n: functools.partial(Diffusion(w.trials(n)[2], w.MILD_START, k=w.K).loglik, *w.trials(n)[:2]),
}


@pytest.mark.parametrize("name", CALLS)
def test_no_input_is_copied(name):
    """tracemalloc sees NumPy's arrays, but not the kernels' own scratch memory."""
    call = CALLS[name](3 * 10**6)
    tracemalloc.start()
    result = call().nbytes
    extra = tracemalloc.get_traced_memory()[1] - result
    tracemalloc.stop()
    assert extra < 1e6
