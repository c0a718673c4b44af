"""Threads, size, k, memory, and the distance from the cost of the elementary functions alone."""

import functools
import timeit
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import workloads as w
from corrdiff import Diffusion, bvn_cdf
from corrdiff._runtime.dispatch import kernels

P = Diffusion(w.DRIFT, w.START, k=w.K)


def race(n, method="loglik", shared=False, **options):
    t, winner, drift = w.trials(n, shared)
    return functools.partial(getattr(Diffusion(drift, w.MILD_START, k=w.K), method), t, winner, **options)


def hard_points_together(n):
    return functools.partial(Diffusion(0.5, -1, k=8).exit_pdf, np.where(np.arange(n) < n // 10, 50, 0.5), 0)


CALLS = {  # the usual size, and a maker of the call
    "loglik": (300_000, race),
    "loglik, few trials": (200, race),
    "loglik_grad": (300_000, lambda n: race(n, "loglik_grad")),
    "loglik, t0_range": (20_000, lambda n: race(n, t0_range=0.15)),
    "loglik_grad, t0_range, shared": (20_000, lambda n: race(n, "loglik_grad", shared=True, t0_range=0.15)),
    "hit_cdf, pairs of firms": (1000, lambda n: functools.partial(w.default_matrix, n // 10)),
    "survival, a grid": (300_000, lambda n: functools.partial(P.survival, w.times(n))),
    "pdf": (300_000, lambda n: functools.partial(P.pdf, *w.scattered(n))),
    "bvn_cdf": (300_000, lambda n: functools.partial(bvn_cdf, *w.normal_pairs(n).T, w.RHO)),
    "exit_pdf, hard points together": (100_000, hard_points_together),
    "simulate": (5000, lambda n: functools.partial(P.simulate, n, t_max=0.5, bridge=False, rng=0)),
    "sample": (50_000, lambda n: functools.partial(P.sample, n, rng=0)),
}


@pytest.mark.parametrize("name", CALLS)
def test_threads_and_size(measure, ratio, benchmark, name):
    size, make = CALLS[name]
    call, libraries, calls = make(size), ThreadpoolController(), 300 if size < 1000 else 1

    def rate(threads):
        with libraries.limit(limits=threads):
            return 1 / min(timeit.repeat(call, number=calls, repeat=2))

    measure("scaling", name, "", size, call)
    with ThreadPoolExecutor(2) as pool:  # two separate calls at once show what a second core can give at all
        one, team, apart = np.transpose([(rate(1), rate(2), sum(pool.map(rate, (1, 1)))) for _ in range(15)])
    benchmark.extra_info.update(two_threads=float(np.median(team / one)), two_calls=float(np.median(apart / one)))
    benchmark.extra_info["ten_times"] = ratio(make(10 * size), call) / 10


@pytest.mark.parametrize("k", [2, 16, 64, 1000, 10_000])
@pytest.mark.parametrize("name", ["pdf", "loglik", "survival"])
def test_k(measure, ratio, benchmark, name, k):
    n = 2000 if name == "survival" else w.TRIALS
    t, winner, drift = w.trials(n)
    arguments = {"pdf": w.scattered(n), "loglik": (t, winner), "survival": (t,)}[name]
    call, usual = (functools.partial(getattr(Diffusion(drift, w.MILD_START, k=j), name), *arguments) for j in (k, w.K))
    measure("k", name, f"k = {k:,}", n, call)
    benchmark.extra_info["ratio"] = ratio(call, usual)


@pytest.mark.parametrize("name", ["copy", "exp", "mills", "log"])
def test_floor(measure, name):
    arguments = {"x": np.linspace(0.1, 3, 16_384), "which": float(kernels.PROBES.index(name))}
    evaluation = functools.partial(kernels.Evaluation, "probe_interleaved", None, {}, arguments)
    measure("floor", name, "", 16_384, lambda: evaluation().evaluate())


def test_floor_of_writing(measure):
    out = np.zeros(100 * 256 * 256)
    measure("floor", "write", "", out.size, lambda: out.fill(1.5))


@pytest.mark.parametrize("name", ["pdf", "bvn_cdf", "loglik"])
def test_no_input_is_copied(name):
    """tracemalloc sees NumPy's arrays, but not the kernels' own scratch memory."""
    call = CALLS[name][1](3 * 10**6)
    tracemalloc.start()
    result = call().nbytes
    extra = tracemalloc.get_traced_memory()[1] - result
    tracemalloc.stop()
    assert extra < 1e6
