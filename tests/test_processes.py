"""Threads, processes, signals and instruction sets."""

import concurrent.futures
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import corrdiff
from corrdiff._dispatch import INSTRUCTION_SETS, usable_instruction_sets

P = corrdiff.Diffusion((2, 1), -1.5, k=3)
T = np.geomspace(0.01, 30, 20_000)
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def run(code, stdin=b"", **environment):
    """The time limit only turns a hang into a failure."""
    done = subprocess.run(
        [sys.executable, "-c", code], input=stdin, capture_output=True, timeout=120, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def workload():
    x = -T[::-1]
    return [
        P.pdf(np.c_[x, x / 7], T),
        P.pdf_grid(x[::70], x[::50], T[::2000]),
        P.survival(T[::5]),
        P.exit_cdf(T[::20], 0),
        P.loglik_grad(T, 1)[1]["drift"],
        corrdiff.bvn_cdf(x / 5, 1, -0.7),
        P.simulate(5000, dt=0.01, rng=0).position,
        P.sample(20_000, rng=0).position,
    ]


def test_no_result_depends_on_the_thread_count():
    results = []
    for threads in (1, 2, 5):
        with threadpool_limits(threads):
            assert corrdiff.build_info()["threads"] == (threads if corrdiff.build_info()["openmp"] else 1)
            results.append([values.tobytes() for values in workload()])
    assert results[0] == results[1] == results[2]


@pytest.mark.once
def test_python_threads_share_a_model():
    expected = P.survival(T)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(found, expected) for found in pool.map(P.survival, [T] * 8))


@posix
@pytest.mark.once
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_works_after_threaded_work(method):
    code = f"""
import multiprocessing, numpy as np, corrdiff
p, t = corrdiff.Diffusion((2, 1), -1.5, k=3), np.linspace(0.1, 2, 100_000)
expected = p.survival(t)
with multiprocessing.get_context({method!r}).Pool(2) as pool:
    print(all(np.array_equal(found, expected) for found in pool.map(p.survival, [t, t])))
"""
    assert run(code, OMP_NUM_THREADS="2").strip() == b"True"


@posix
@pytest.mark.once
@pytest.mark.parametrize(
    "call",
    [
        "p.simulate(1, dt=1e-9)",
        "p.simulate(10**6, dt=1e-7)",
        "p.cdf([-0.5, -0.5], np.broadcast_to(1.0, 10**8))",
        "p.loglik(np.broadcast_to(1.0, 10**8), 0, t0_sd=0.1, censored=True)",
    ],
)
def test_ctrl_c_stops_a_call_that_would_take_minutes(call):
    code = f"""
import signal, numpy as np, corrdiff
p = corrdiff.Diffusion(0, -10, rho=0.3)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.3)
try:
    {call}
except KeyboardInterrupt:
    print(p.survival(0))
"""
    assert run(code).strip() == b"1.0"


@pytest.mark.once
@pytest.mark.parametrize("simd", INSTRUCTION_SETS)
def test_pickles_load_under_each_instruction_set(simd):
    code = """
import pickle, sys, corrdiff
p, trials = pickle.load(sys.stdin.buffer)
found = corrdiff.build_info()["simd"], p.loglik(trials.time, trials.winner), p.sample(50, rng=0)
pickle.dump(found, sys.stdout.buffer)
"""
    trials = P.sample(50, rng=0)
    chosen, values, redrawn = pickle.loads(run(code, pickle.dumps((P, trials)), CORRDIFF_SIMD=simd))
    assert chosen == (simd if simd in usable_instruction_sets() else usable_instruction_sets()[-1])
    np.testing.assert_allclose(values, P.loglik(trials.time, trials.winner), atol=1e-11)
    np.testing.assert_allclose(redrawn.time, trials.time, rtol=1e-12)


@pytest.mark.once
def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(AssertionError, match="CORRDIFF_SIMD must be one of baseline, avx2, avx512; got 'sse9'"):
        run("import corrdiff", CORRDIFF_SIMD="sse9")
