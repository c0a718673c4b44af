"""Results that a shift's solution cannot vouch for. kernels/shift/solved.pxi says how a probe finds them."""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._solver.solutions import Solutions

OnDoubt: TypeAlias = Callable[[int, int], None] | None  # which is told how many are in doubt, and of how many
_OF_LINES, _OF_PLANES = 1e-5, 8e-3  # how far a probe may move a log, as a share of its size or of 1


def warn_of_doubts(count: int, total: int) -> None:
    warnings.warn(
        f"{count} of {total} results lie beyond what this shift's solution resolves, and may be off. That happens "
        "far out in a tail, or after a shift that all but jumps",
        RuntimeWarning,
        stacklevel=5,
    )


def report_doubts(solutions: Solutions, logs: Any, probed: Any, on_doubt: OnDoubt) -> None:
    allowed = (_OF_PLANES if solutions.planes else _OF_LINES) * np.clip(np.abs(logs), 1, 1e300)
    with np.errstate(invalid="ignore"):
        count = int(np.count_nonzero(np.abs(logs - probed) > allowed))
    if count and on_doubt is not None:
        on_doubt(count, np.size(logs))
