"""Holding NumPy's and SciPy's linear algebra to one thread during a solve.

Its matrices are too small to gain from more. On a busy machine, threads that wait for each other make it ten times
slower, and their number would change its last digits.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401, as it loads a library of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Only a count that was lowered here is put back, as any other may be a passing one of another Python thread.

    threadpoolctl lets the first thread that sets OpenBLAS's count shut out all others, until it leaves a `limit`. Hence
    the limit on no libraries: one on these would put back every count.
    """
    with contextlib.ExitStack() as undo:
        for library in _controller().lib_controllers:
            if (count := library.num_threads or 1) > 1:
                undo.enter_context(_controller().select(user_api=[]).limit())
                library.set_num_threads(1)
                if library.num_threads == 1:
                    undo.callback(library.set_num_threads, count)
        yield
