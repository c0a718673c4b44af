"""The correlation, from `k`, `rho` or `cov`, and whether it has a finite set of images."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._runtime.dispatch import kernels
from .._runtime.parameters import CORRELATION, LARGEST_K, RHO_ROUNDING
from .arrays import Floats, as_floats, as_numbers, as_scalar, frozen, require

_NEAREST_TO_ONE = -kernels.solvable_rho(LARGEST_K)
_TOO_NEAR = f"only simulate takes a rho within {1 - _NEAREST_TO_ONE:.2g} of -1 or +1; use exactly -1 or +1"


class Correlation(NamedTuple):
    rho: float | Floats  # of the user's coordinates
    k: int | None
    standard: kernels.Correlation | None  # with lower bounds mirrored; None if the rows differ

    def usable(self) -> kernels.Correlation | None:
        if self.standard is None or not self.standard.is_usable:
            require(self.is_collinear | (np.abs(self.rho) <= _NEAREST_TO_ONE), "rho", self.rho, _TOO_NEAR)
        return self.standard

    @property
    def is_collinear(self) -> Any:
        return abs(self.rho) == 1


@functools.lru_cache(maxsize=128)
def describe(rho: float, mirrored: bool) -> Correlation:
    """Cached, as a fit builds many models with one correlation and its tables take microseconds."""
    standard = kernels.Correlation(-rho if mirrored else rho)
    return Correlation(0.0 - standard.rho if mirrored else standard.rho, standard.k or None, standard)


def describe_rows(rho: Floats, mirrored: bool) -> Correlation:
    if rho.size and rho.min() == rho.max():
        shared = describe(float(rho.flat[0]), mirrored)
        return shared._replace(rho=np.broadcast_to(shared.rho, rho.shape))
    return Correlation(frozen(np.where(np.abs(rho) >= 1 - RHO_ROUNDING, np.sign(rho), rho)), None, None)


def rho_from_k(k: Any) -> float:
    order = as_scalar(k, "k")
    if isinstance(k, bool | np.bool_) or not (order == math.inf or (order >= 1 and order.is_integer())):
        raise ValueError(f"k is {k!r}, but it must be an integer >= 1 or math.inf; for other values give rho")
    if LARGEST_K < order < math.inf:
        raise ValueError(f"k is {k!r}, above the limit of {LARGEST_K}; k=math.inf gives rho = -1")
    return kernels.solvable_rho(order)


def checked_rho(rho: Any) -> float | Floats:
    value = as_numbers(rho, "rho")
    if not isinstance(value, float):
        value = value.astype(np.float64, copy=False) if value.ndim else float(value)
    require((value >= -1 - RHO_ROUNDING) & (value <= 1 + RHO_ROUNDING), "rho", value, CORRELATION.rule)
    return value


def _require_of_matrices(valid: Any, matrices: Floats, fault: str) -> None:
    if not np.all(valid):
        index = np.unravel_index(np.argmin(valid), np.shape(valid))
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise ValueError(f"cov{place} is {matrices[index].tolist()}, which is not {fault}")


def split_covariance(cov: Any) -> tuple[Floats, float | Floats]:
    """sigma and rho."""
    matrices = as_floats(cov, "cov")
    if matrices.shape[-2:] != (2, 2):
        raise ValueError(f"cov must have shape (2, 2), or (..., 2, 2) for one a row; got shape {matrices.shape}")
    require(np.isfinite(matrices), "cov", matrices, "it must be finite")
    require((matrices > 0) | ~np.eye(2, dtype=bool), "cov", matrices, "a variance must be positive")
    sigma = np.sqrt(matrices.diagonal(0, -2, -1))
    with np.errstate(over="ignore", under="ignore"):
        above, below = (matrices[..., i, 1 - i] / sigma[..., 0] / sigma[..., 1] for i in range(2))
    _require_of_matrices(np.maximum(abs(above), abs(below)) <= 1 + RHO_ROUNDING, matrices, "positive semi-definite")
    _require_of_matrices(abs(above - below) <= 1e-12, matrices, "symmetric")
    return sigma, checked_rho((above + below) / 2)
