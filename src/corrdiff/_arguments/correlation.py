"""The correlation, from `k`, `rho` or `cov`, and whether it has a finite set of images."""

import functools
import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._runtime.dispatch import kernels
from .._runtime.parameters import CORRELATION, LARGEST_K, RHO_ROUNDING
from .arrays import Floats, as_floats, as_numbers, as_scalar, dim_advice, frozen, require
from .rows import distinct_rows

_NEAREST_TO_ONE = -kernels.solvable_rho(LARGEST_K)
_MATRIX_ROUNDING = 1e-12
_TOO_NEAR = f"only simulate takes a rho within {1 - _NEAREST_TO_ONE:.2g} of -1 or +1; use exactly -1 or +1"


class Correlation(NamedTuple):
    rho: float | Floats  # of the user's coordinates
    k: int | None
    standard: kernels.Correlation | None  # with lower bounds mirrored; None if the rows differ
    # Of more than two coordinates: the distinct matrices, and the rows' numbers among them. The rho is then NaN unless
    # all pairs share it.
    matrices: Floats = np.zeros((0, 2, 2))
    numbers: Any = None

    def usable(self) -> kernels.Correlation | None:
        if self.numbers is None and (self.standard is None or not self.standard.is_usable):
            require(self.is_collinear | (np.abs(self.rho) <= _NEAREST_TO_ONE), "rho", self.rho, _TOO_NEAR)
        return self.standard

    @property
    def by_row(self) -> Floats:
        """The matrices, with the rows' axes."""
        if self.numbers is None:
            return np.where(np.eye(2, dtype=bool), 1, np.asarray(self.rho)[..., None, None])
        matrices: Floats = self.matrices[self.numbers]
        return matrices

    @property
    def is_collinear(self) -> Any:
        return self.numbers is None and abs(self.rho) == 1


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


def refuse_shape_of_cov(shape: tuple[Any, ...], dim: int) -> NoReturn:
    advice = dim_advice(shape[-1] or 0, dim) if len(shape) > 1 and shape[-1] == shape[-2] else ""
    raise ValueError(
        f"cov must have shape {(dim, dim)}, or (..., {dim}, {dim}) for one a row; got shape {shape}{advice}"
    )


def split_matrices(cov: Any, dim: int) -> tuple[Floats, Floats]:
    """sigma and the correlations."""
    matrices = as_floats(cov, "cov")
    if matrices.shape[-2:] != (dim, dim):
        refuse_shape_of_cov(matrices.shape, dim)
    require(np.isfinite(matrices), "cov", matrices, "it must be finite")
    require((matrices > 0) | ~np.eye(dim, dtype=bool), "cov", matrices, "a variance must be positive")
    sigma, is_upper = np.sqrt(matrices.diagonal(0, -2, -1)), np.tri(dim, dtype=bool).T
    down, across = sigma[..., None], sigma[..., None, :]
    with np.errstate(over="ignore", under="ignore"):
        scaled = matrices / np.where(is_upper, down, across) / np.where(is_upper, across, down)
    flipped, axes = scaled.swapaxes(-1, -2), (-1, -2)
    _require_of_matrices(np.all(abs(scaled) <= 1 + RHO_ROUNDING, axes), matrices, "positive semi-definite")
    _require_of_matrices(np.all(abs(scaled - flipped) <= _MATRIX_ROUNDING, axes), matrices, "symmetric")
    scaled = np.where(np.eye(dim, dtype=bool), 1, (scaled + flipped) / 2)
    if dim > 2:
        _require_of_matrices(is_semi_definite(scaled), matrices, "positive semi-definite")
    return sigma, scaled


def is_semi_definite(correlations: Floats) -> Any:
    return np.linalg.eigvalsh(correlations)[..., 0] >= -_MATRIX_ROUNDING * correlations.shape[-1]


def split_covariance(cov: Any) -> tuple[Floats, float | Floats]:
    """sigma and rho, of two coordinates."""
    sigma, correlations = split_matrices(cov, 2)
    return sigma, checked_rho(correlations[..., 0, 1])


def _without_rounding(rhos: Any) -> Floats:
    """Only an exact 0 parts two blocks, and only an exact -1 or +1 is a line."""
    return np.where(abs(rhos) >= 1 - RHO_ROUNDING, np.sign(rhos), np.where(abs(rhos) < RHO_ROUNDING, 0.0, rhos))


def describe_common(rho: float | Floats, dim: int) -> Correlation:
    """Of more than two coordinates."""
    rule = f"{dim} coordinates cannot all share a correlation below -1 / (dim - 1) = {-1 / (dim - 1):.6g}"
    require(rho >= -(1 + _MATRIX_ROUNDING) / (dim - 1), "rho", rho, rule)
    rho = _without_rounding(rho)
    values, numbers = distinct_rows([rho]) if rho.size else (np.zeros((1, 1)), 0)
    matrices = np.where(np.eye(dim, dtype=bool), 1, values[..., None])
    return Correlation(
        frozen(rho) if rho.ndim else float(rho), None, None, matrices, np.broadcast_to(numbers, rho.shape)
    )


def describe_matrices(correlations: Floats) -> Correlation:
    """Of more than two coordinates."""
    (*shape, dim, _), matrices = correlations.shape, _without_rounding(correlations)
    pairs = matrices[..., *np.triu_indices(dim, 1)]
    rho = np.where(np.ptp(pairs, axis=-1) <= RHO_ROUNDING, pairs[..., 0], np.nan)
    if not shape:
        return Correlation(float(rho), None, None, matrices[None], np.zeros((), np.intp))
    firsts, numbers = np.unique(pairs.reshape(-1, pairs.shape[-1]), axis=0, return_index=True, return_inverse=True)[1:]
    distinct = matrices.reshape(-1, dim, dim)[firsts] if len(firsts) else np.eye(dim)[None]
    return Correlation(frozen(rho), None, None, distinct, numbers.reshape(shape))


def root_of(matrix: Floats) -> Floats:
    """Cholesky's, which for a singular matrix has columns of zeros."""
    root, rest = np.zeros(matrix.shape), matrix.copy()
    for j in range(len(matrix)):
        if rest[j, j] > _MATRIX_ROUNDING:
            root[j:, j] = rest[j:, j] / math.sqrt(rest[j, j])
            rest[j:, j:] -= np.outer(root[j:, j], root[j:, j])
    return root
