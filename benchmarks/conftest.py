import os
import statistics
import time
import timeit
from collections.abc import Callable, Iterator
from typing import Any

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

# JAX has no setting for its number of threads but these.
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
os.environ["PJRT_NPROC"] = "1"
os.environ["JAX_ENABLE_X64"] = "1"


@pytest.fixture(autouse=True)
def one_thread() -> Iterator[None]:
    with threadpool_limits(1):
        yield


def best(call: Callable[[], Any], seconds: float) -> float:
    """The shortest of as many calls as begin within that time."""
    timer = timeit.Timer(call)  # made once, as compiling it would clear the caches before every call
    end, times = time.perf_counter() + seconds, []
    while not times or time.perf_counter() < end:
        times.append(timer.timeit(1))
    return min(times)


@pytest.fixture
def measure(benchmark: Any) -> Callable[..., Any]:
    """Time a call, and file it under a row and a column of one of the report's tables."""

    def run(table: str, row: str, column: str, size: int, call: Callable[[], Any]) -> Any:
        benchmark.group = f"{table}: {row}"
        benchmark.extra_info.update(table=table, row=row, column=column, size=size)
        once = best(call, 0.01)
        return benchmark.pedantic(call, rounds=1 if once > 0.5 else min(max(5, int(0.5 / once)), 5000))

    return run


@pytest.fixture
def ratio() -> Callable[..., float]:
    """One call's time over another's. They take turns, so that a drift in the machine's speed cancels."""

    def run(call: Callable[[], Any], other: Callable[[], Any], others_threads: int = 1) -> float:
        libraries, ratios = ThreadpoolController(), []
        end = time.perf_counter() + 1.5
        while len(ratios) < 7 and time.perf_counter() < end:
            first = best(call, 0.01)
            with libraries.limit(limits=others_threads):
                ratios.append(first / best(other, 0.01))
        return statistics.median(ratios)

    return run
