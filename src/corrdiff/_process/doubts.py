"""Results that a numerical solution cannot vouch for. kernels/shift/solved.pxi says how a probe finds them."""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._arguments.arrays import first_outside_frame

OnDoubt: TypeAlias = Callable[[int, int], None] | None  # which is told how many are in doubt, and of how many
# How far a probe may move a log, as a share of its size or of 1. The second is for a triple too.
_OF_LINES, _OF_PLANES = 1e-5, 8e-3


def warn_of_doubts(count: int, total: int) -> None:
    warnings.warn(
        f"{count} of {total} results lie beyond what the numerical solution resolves, and may be off. That happens "
        "far out in a tail, after a shift that all but jumps, or when three coordinates are very strongly correlated",
        RuntimeWarning,
        stacklevel=first_outside_frame(),
    )


def share_allowed(is_in_plane: Any) -> float:
    return _OF_PLANES if is_in_plane else _OF_LINES


def report_doubts(share: float, logs: Any, probed: Any, on_doubt: OnDoubt) -> None:
    allowed = share * np.clip(np.abs(logs), 1, 1e300)
    with np.errstate(invalid="ignore"):
        count = int(np.count_nonzero(np.abs(logs - probed) > allowed))
    if count and on_doubt is not None:
        on_doubt(count, np.size(logs))
