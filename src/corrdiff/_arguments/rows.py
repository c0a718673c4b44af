"""Finding the rows that agree, and so can share their work."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats


def distinct_rows(columns: Sequence[Any]) -> tuple[Floats, NDArray[np.intp]]:
    """The distinct rows, and each one's number among them. Columns that do not vary cost no sorting."""
    first = np.array([column.flat[0] if np.ndim(column) else column for column in columns], float)
    varied = [j for j, column in enumerate(columns) if np.size(column) > 1 and column.min() != column.max()]
    if not varied:
        return first[None], np.zeros((), np.intp)
    full = np.broadcast_arrays(*(columns[j] for j in varied))
    numbers = np.zeros(full[0].size, np.intp)
    for j, column in enumerate(full):
        ranks = np.unique(column.ravel(), return_inverse=True)[1]
        numbers = np.unique(numbers * len(ranks) + ranks, return_inverse=True)[1] if j else ranks
        if numbers.max() + 1 == len(numbers):
            break
    table = np.tile(first, (numbers.max() + 1, 1))
    for j, column in zip(varied, full, strict=True):
        table[numbers, j] = column.ravel()
    return table, numbers.reshape(full[0].shape)
