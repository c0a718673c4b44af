"""Threads, processes, signals and instruction sets."""

import concurrent.futures
import ctypes.util
import pickle
import platform
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import corrdiff
from corrdiff._runtime.dispatch import INSTRUCTION_SETS, usable_instruction_sets
from processes import posix, run

P = corrdiff.Diffusion((2, 1), -1.5, k=3)
T = np.geomspace(0.01, 30, 20_000)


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
        P.shifted(lambda t: np.minimum(t, 0.3), t_max=0.5, kinks=0.3).exit_pdf(T / 60),
    ]


def test_solves_leave_the_thread_counts_as_they_were():
    def solve(speed):
        return P.shifted(lambda t: speed * t, t_max=1)

    solve(0)
    with threadpool_limits(2), concurrent.futures.ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        list(pool.map(solve, np.linspace(0, 1, 12)))
        with pytest.raises(ValueError, match="cannot resolve"):
            solve(1e9)
        assert threadpool_info() == before


@pytest.mark.once
@pytest.mark.parametrize("first", ["solve()", "solver.submit(solve).result()"], ids=["main thread", "another"])
def test_after_a_solve_every_thread_can_still_set_a_limit(first):
    code = f"""
import concurrent.futures, corrdiff, threadpoolctl
def solve():
    corrdiff.Diffusion((2, 1), -1.5, k=3).shifted(lambda t: t, t_max=1)
def counts():
    return {{library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"}}
def limited():
    with threadpoolctl.threadpool_limits(1):
        return counts()
solver, worker = (concurrent.futures.ThreadPoolExecutor(1) for _ in range(2))
before = counts()
{first}
print(worker.submit(limited).result() | limited() <= {{1}}, counts() == before)
"""
    assert run(code, OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2").split() == [b"True", b"True"]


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
        "p.exit_cdf(np.broadcast_to(9.0, 10**8), loser=lambda t: (-t, 0))",
        "corrdiff.Diffusion(0, -1, rho=1 - 1e-9).survival(np.broadcast_to(1.0, 10**8))",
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
    allowed = INSTRUCTION_SETS[: INSTRUCTION_SETS.index(simd) + 1]
    assert chosen == [name for name in usable_instruction_sets() if name in allowed][-1]
    np.testing.assert_allclose(values, P.loglik(trials.time, trials.winner), atol=1e-11)
    np.testing.assert_allclose(redrawn.time, trials.time, rtol=1e-12)


@pytest.mark.once
def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(AssertionError, match="CORRDIFF_SIMD must be one of baseline, avx2, avx512; got 'sse9'"):
        run("import corrdiff", CORRDIFF_SIMD="sse9")


@pytest.mark.skipif(sys.platform != "linux" or not ctypes.util.find_library("gomp"), reason="needs GNU OpenMP")
@pytest.mark.once
@pytest.mark.parametrize(("parent_used_threads", "threads"), [(True, 1), (False, 2)])
def test_a_forked_child_that_is_the_first_to_import(parent_used_threads, threads):
    code = f"""
import ctypes, os, signal
if {parent_used_threads}:
    work = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
    ctypes.CDLL("libgomp.so.1").GOMP_parallel(work, None, 2, 0)
if os.fork() == 0:
    signal.alarm(60)
    import numpy as np, corrdiff
    corrdiff.Diffusion((2, 1), -1.5, k=3).survival(np.linspace(0.1, 2, 100_000))
    print(corrdiff.build_info()["threads"], flush=True)
    os._exit(0)
os.wait()
"""
    assert int(run(code, OMP_NUM_THREADS="2")) == (threads if corrdiff.build_info()["openmp"] else 1)


@pytest.mark.parametrize("kilobytes", [64, 420], ids=["handed to new threads", "just large enough"])
def test_small_stacks(kilobytes):
    code = f"""
import threading, numpy as np, corrdiff
t, x = np.linspace(0.1, 9, 300), np.linspace(-3, 0, 300)
def work():
    for rho in (-0.5, -0.9999, 0.3):
        p = corrdiff.Diffusion(0, -0.01, rho=rho)
        p.pdf_grid(x, x, t[:4]), p.cdf((-1, -1), t[:40]), p.hit_cdf(1e-6 * t[:4], "both"), p.simulate(3000, t_max=0.1)
    for rho in (-1, 0.3, 1):
        p = corrdiff.Diffusion((0, 1e-5), (-0.01, -0.02), rho=rho)
        p.loglik_grad(t[:140], 0, t0_sd=0.1, censored=t[:140] > 4, loser=lambda t: (-1 - 1e-6, -1))
    p = corrdiff.Diffusion((1, 0.5), -1, rho=-0.6, drift_sd=0.5, start_range=0.2, start_rho=-1)
    values, slopes = p.loglik_grad(np.tile(t, 8), 0, t0_sd=0.1, censored=np.tile(t > 4, 8), truncate=(0, 10))
    print(values.sum().hex(), slopes["drift"].sum().hex(), p.exit_quantile(0.5), p.hit_cdf(1, "both"))
work()
threading.stack_size({kilobytes} << 10)
threading.Thread(target=work).start()
"""
    on_the_main_thread, on_a_small_one = run(code, OMP_NUM_THREADS="2", OMP_STACKSIZE=f"{kilobytes}K").splitlines()
    assert on_a_small_one == on_the_main_thread


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="no other C library tells such a child's stack")
def test_a_child_forked_from_a_thread_with_the_smallest_stack():
    code = """
import contextlib, os, threading, corrdiff
def value():
    p = corrdiff.Diffusion((1, 0.5), -1, rho=-0.6, drift_sd=0.5, start_range=0.2)
    return p.loglik_grad(1, 0, t0_sd=0.1, truncate=(0, 10))[0]
def fork():
    if os.fork() == 0:
        os.write(1, b"%r " % float(value()))
        os._exit(0)
    os.wait()
print(value(), flush=True)
for kilobytes in range(128, 31, -4):  # how low it may go depends on Python's version
    with contextlib.suppress(ValueError):
        threading.stack_size(kilobytes << 10)
threading.Thread(target=fork).start()
"""
    in_the_parent, in_the_child = run(code).split()
    assert in_the_child == in_the_parent


@pytest.mark.once
def test_the_thread_limit_is_reported():
    code = "import corrdiff; print(corrdiff.build_info()['threads'])"
    assert int(run(code, OMP_NUM_THREADS="4", OMP_THREAD_LIMIT="1")) == 1


@pytest.mark.once
def test_importing_needs_numpy_alone():
    code = "import sys, corrdiff; print([name for name in ('scipy', 'matplotlib', 'tqdm') if name in sys.modules])"
    assert run(code).strip() == b"[]"


@pytest.mark.once
@pytest.mark.parametrize("stale", ["wider module", "sources"])
def test_a_module_from_another_build_is_refused(tmp_path, stale):
    package = Path(shutil.copytree(Path(corrdiff.__file__).parent, tmp_path / "corrdiff"))
    if stale == "sources":
        (package / "kernels/simd").mkdir(parents=True, exist_ok=True)
        for name in ("kernels/simd/lanes.pxi", "_kernels.pyx"):
            (package / name).write_text("# as after a pull")
    elif corrdiff._runtime.dispatch.kernels.supported_level() == 0:
        pytest.skip("this processor has no wider instruction set")
    else:
        for module in package.glob("_kernels_avx*"):
            module.unlink()
        (package / "_kernels_avx2.py").write_text("BUILD = '00000000 release, with OpenMP'")
    with pytest.raises(AssertionError, match="is left from another build"):
        run("import corrdiff", PYTHONPATH=str(tmp_path), CORRDIFF_SIMD="avx2")
