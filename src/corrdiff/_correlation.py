"""The correlation, from `k`, `rho` or `cov`, and whether it has a finite set of images."""

import functools
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from ._dispatch import kernels
from ._inputs import Floats, as_floats, as_scalar, require

LARGEST_K = 100_000
LARGEST_RHO = math.cos(math.pi / LARGEST_K)
_FEW_ULP = 2 * sys.float_info.epsilon  # four units in the last place of a number just below 1


class Correlation(NamedTuple):
    rho: float  # of the user's coordinates
    standard: float  # with lower bounds mirrored
    k: int | None
    geometry: kernels.Geometry | None  # None if too close to -1 or +1 for the exact methods


def rho_of(k: float) -> float:
    return 0.0 if k == 2 else -0.5 if k == 3 else -math.cos(math.pi / k)


@functools.lru_cache(maxsize=128)
def describe(rho: float, mirrored: bool) -> Correlation:
    """Cached, as a fit builds many models with one correlation and its tables take microseconds."""
    standard, k = -rho if mirrored else rho, None
    if standard <= -1 + _FEW_ULP:
        standard = -1.0
    else:
        nearest = round(math.pi / math.acos(-min(standard, 1.0)))
        if nearest <= LARGEST_K and abs(standard - rho_of(nearest)) <= _FEW_ULP:
            standard, k = rho_of(nearest), nearest
    in_reach = abs(standard) <= LARGEST_RHO or abs(standard) == 1
    geometry = kernels.Geometry(standard, k or 0) if in_reach else None
    return Correlation(0.0 - standard if mirrored else standard, standard, k, geometry)


def rho_from_k(k: Any) -> float:
    if type(k) is int and 1 <= k <= LARGEST_K:
        return rho_of(k)
    order = as_scalar(k, "k")
    if isinstance(k, bool | np.bool_) or not (order == math.inf or (order >= 1 and order.is_integer())):
        raise ValueError(f"k is {k!r}, but it must be an integer >= 1 or math.inf; for other values give rho")
    if LARGEST_K < order < math.inf:
        raise ValueError(f"k is {k!r}, above the limit of {LARGEST_K}; k=math.inf gives rho = -1")
    return rho_of(order)


def checked_rho(rho: Any) -> float:
    value = as_scalar(rho, "rho")
    require(abs(value) <= 1 + _FEW_ULP, "rho", value, "it must lie in [-1, 1]")
    return value


def split_covariance(cov: Any) -> tuple[Floats, float]:
    """sigma and rho."""
    matrix = as_floats(cov, "cov")
    if matrix.shape != (2, 2):
        raise ValueError(f"cov must have shape (2, 2); got shape {matrix.shape}")
    require(np.isfinite(matrix), "cov", matrix, "it must be finite")
    require((matrix > 0) | ~np.eye(2, dtype=bool), "cov", matrix, "a variance must be positive")
    first, second = map(math.sqrt, matrix.diagonal())
    above, below = (float(entry) / first / second for entry in (matrix[0, 1], matrix[1, 0]))
    if not max(abs(above), abs(below)) <= 1 + _FEW_ULP:
        raise ValueError(f"cov is {matrix.tolist()}, which is not positive semi-definite")
    if abs(above - below) > 1e-12:
        raise ValueError(f"cov is {matrix.tolist()}, which is not symmetric")
    return np.array([first, second]), (above + below) / 2
