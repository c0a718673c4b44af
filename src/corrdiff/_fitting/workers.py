"""Running calls one after another, or on an executor, with the same results."""

import functools
import pickle
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from .._solver.blas import on_one_thread
from .saving import portable

if TYPE_CHECKING:  # and otherwise only where it is used, as it would slow `import corrdiff`
    from concurrent.futures import Executor, Future

_Result = TypeVar("_Result")
_PATIENCE = 0.2  # seconds. A wait with no end does not hear Ctrl-C on Windows, or once polars has been imported.


def check_executor(executor: Any) -> None:
    from concurrent.futures import Executor

    if not (executor is None or isinstance(executor, Executor)):
        hint = "; for Dask, pass client.get_executor()" * hasattr(executor, "get_executor")
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(); got {executor!r:.60}{hint}"
        )


@functools.cache
def _openmp() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="openmp")


def _on_one_core(call: Callable[[], _Result]) -> _Result:
    """The executor's workers fill the cores already, and threads that wait for one another would slow them all."""
    with on_one_thread(), _openmp().limit(limits=1):
        return call()


def _from_pickle(call: bytes) -> Any:
    try:
        return _on_one_core(pickle.loads(call))
    except Exception as error:  # one that cannot be unpickled would break a process pool
        raise portable(error).with_traceback(error.__traceback__) from None


def _task(executor: "Executor", call: Callable[[], Any]) -> tuple[Any, ...]:
    from concurrent.futures import ThreadPoolExecutor

    if isinstance(executor, ThreadPoolExecutor):
        return _on_one_core, call
    import cloudpickle  # which, unlike pickle, takes lambdas, closures and a notebook's functions

    try:
        return _from_pickle, cloudpickle.dumps(call)
    except Exception as error:
        raise TypeError(f"the model, or something that it uses, cannot be sent to a worker: {error}") from None


def _outcome(future: "Future[Any]") -> Any:
    from concurrent.futures import CancelledError

    return CancelledError() if future.cancelled() else future.exception() or future.result()


def run(
    calls: dict[Any, Callable[[], Any]],
    executor: "Executor | None",
    outcomes: dict[Any, Any],
    advance: Callable[[int], object],
) -> None:
    """Each call's result or error goes into `outcomes`, which therefore keeps them if Ctrl-C ends this."""
    from concurrent.futures import FIRST_COMPLETED, wait

    futures: dict[Future[Any], Any] = {}
    try:
        with on_one_thread():  # held here too, or the first of a pool's threads to finish would end it for all
            for key, call in calls.items():
                try:
                    if executor is not None:
                        futures[executor.submit(*_task(executor, call))] = key
                        continue
                    outcomes[key] = call()
                except Exception as error:
                    outcomes[key] = error
                advance(1)
            pending = set(futures)
            while pending:
                wait(pending, _PATIENCE, FIRST_COMPLETED)
                advance(len(done := {future for future in pending if future.done()}))
                pending -= done
    finally:
        outcomes |= {key: _outcome(future) for future, key in futures.items() if future.done()}
        for future in futures:
            future.cancel()


def results_of(
    calls: Sequence[Callable[[], _Result]], executor: "Executor | None", advance: Callable[[int], object]
) -> list[_Result]:
    """In order. The first error is raised."""
    outcomes: dict[int, Any] = {}
    run(dict(enumerate(calls)), executor, outcomes, advance)
    for outcome in (results := [outcomes[number] for number in range(len(calls))]):
        if isinstance(outcome, BaseException):
            raise outcome
    return results
