"""The cost of the elementary functions alone, and the memory that a call takes."""

import functools
import tracemalloc

import numpy as np
import pytest

import workloads as w
from corrdiff import Diffusion, bvn_cdf
from corrdiff._runtime.dispatch import kernels


@pytest.mark.parametrize("name", ["copy", "exp", "mills", "log"])
def test_floor(measure, name):
    arguments = {"x": np.linspace(0.1, 3, 16_384), "which": float(kernels.PROBES.index(name))}
    evaluation = functools.partial(kernels.Evaluation, "probe_interleaved", None, {}, arguments)
    measure("floor", name, "", 16_384, lambda: evaluation().evaluate())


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
