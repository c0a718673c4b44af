"""A caller's numbers, pairs and limits as operands, in any framework's tensors."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments import arrays
from .._arguments.correlation import refuse_shape_of_cov, rho_from_k

_ASYMMETRY = 1e-5  # that a covariance may have from rounding in float32


class Framework(NamedTuple):
    """An operand is a NumPy array if it is constant, and else one of the framework's tensors."""

    numpy: ModuleType  # its own `where`, `stack` and so on
    is_tensor: Callable[[Any], bool]
    shape: Callable[[Any], tuple[int | None, ...]]  # with None for a length that is not yet known
    peek: Callable[[Any], NDArray[Any] | None]  # a tensor's present values, if it has any
    broadcast: Callable[..., Any]
    values_can_change: bool = False  # after the graph is built, so that a peek serves only for checks


def _in_native_order(array: NDArray[Any]) -> NDArray[Any]:
    return array.astype(array.dtype.newbyteorder("="), copy=False)


class Reader:
    def __init__(self, framework: Framework, dim: int = 2) -> None:
        self.framework, self.dim = framework, dim

    def shape(self, operand: Any) -> tuple[int | None, ...]:
        return operand.shape if isinstance(operand, np.ndarray) else self.framework.shape(operand)

    def peek(self, operand: Any) -> Any:
        return operand if operand is None or isinstance(operand, np.ndarray) else self.framework.peek(operand)

    def has_tensors(self, value: Any) -> bool:
        return any(map(self.has_tensors, value)) if isinstance(value, tuple | list) else self.framework.is_tensor(value)

    def numpy_for(self, *values: Any) -> ModuleType:
        """NumPy itself for constants, which then keep all their digits."""
        return self.framework.numpy if self.has_tensors(values) else np

    def numbers(self, value: Any, name: str, may_nest: bool = False) -> Any:
        if not self.has_tensors(value):
            return _in_native_order(arrays.as_array(value, name))
        if isinstance(value, tuple | list):
            parts = [self.numbers(part, name, may_nest) for part in value]
            if len({part.ndim for part in parts}) > 1 or (parts[0].ndim and not may_nest):
                raise ValueError(f"{name} is a sequence of arrays; to join a and b, pass stack([a, b], axis=-1)")
            return self.framework.numpy.stack(parts)
        if np.dtype(value.dtype).kind == "c":
            raise arrays.NotNumbers(f"{name} must hold real numbers, not complex numbers")
        return value

    def pair(self, value: Any, name: str) -> Any:
        if not self.has_tensors(value):
            return _in_native_order(arrays.as_pair(value, name, self.dim))
        pair = self.numbers(value, name)
        if pair.ndim and self.shape(pair)[-1] not in (1, self.dim, None):
            advice = arrays.dim_advice(self.shape(pair)[-1] or 0, self.dim)
            raise ValueError(
                f"{name} has shape {self.shape(pair)}, but its last axis must have length {self.dim} or 1{advice}; for "
                f"one value a trial pass {name}[..., None], and for one a coordinate pass stack([a, b], axis=-1)"
            )
        return pair if pair.ndim else pair[None]

    def limits(self, value: Any, name: str) -> Any:
        if callable(value):
            raise TypeError(f"{name} must be fixed limits (lo, hi) here, as compiled code cannot call a function")
        if not self.has_tensors(value):
            ends = [self.numbers(end, name) for end in arrays.as_limits(value, name)]
        elif isinstance(value, tuple | list) and len(value) == 2 and all(end is not None for end in value):
            ends = [self.numbers(end, name) for end in value]
        elif self.framework.is_tensor(value) and self.shape(value)[:1] == (2,):
            ends = [value[0], value[1]]
        else:
            raise ValueError(f"{name} must be a pair (lo, hi), with -inf or inf for an open end; got {value!r:.60}")
        self.require_broadcast({f"{name}'s lo": self.shape(ends[0]), f"{name}'s hi": self.shape(ends[1])})
        if all(isinstance(end, np.ndarray) for end in ends):
            return np.stack(np.broadcast_arrays(*ends), axis=-1)
        return self.framework.numpy.stack(self.framework.broadcast(*ends), axis=-1)

    def rho_from_k(self, k: Any) -> Any:
        """A k that is later set to one without images gives NaN."""
        is_tensor = self.framework.is_tensor(k)
        present = self.framework.peek(k) if is_tensor else k
        if present is None:
            raise TypeError("k must be a fixed whole number; for a correlation that is estimated, give rho")
        rho = np.array(rho_from_k(present))
        if not (is_tensor and self.framework.values_can_change):
            return rho
        xp, k = self.framework.numpy, k.astype("float64")
        return xp.where((k >= 1) & (xp.floor(k) >= k), -xp.cos(np.float64(np.pi) / k), np.nan)

    def covariance(self, value: Any) -> tuple[Any, Any]:
        """sigma and the correlations. An invalid entry gives NaN, by a way that keeps NaN out of the derivatives."""
        cov, dim = self.numbers(value, "cov", may_nest=True), self.dim
        if cov.ndim < 2 or not set(self.shape(cov)[-2:]) <= {dim, None}:
            refuse_shape_of_cov(self.shape(cov), dim)
        xp, is_diagonal = self.numpy_for(cov), np.eye(dim, dtype=bool)
        variances, flipped = xp.stack([cov[..., j, j] for j in range(dim)], axis=-1), cov.swapaxes(-1, -2)
        with np.errstate(all="ignore"):
            has_sigma = (variances > 0) & (variances < np.inf)
            sigma = xp.sqrt(xp.where(has_sigma, variances, 1))
            scales = sigma[..., None] * sigma[..., None, :]
            valid = has_sigma[..., None] & has_sigma[..., None, :] & (abs(cov - flipped) <= _ASYMMETRY * scales)
            correlations = xp.where(is_diagonal, 1, xp.where(valid, cov + flipped, 0) / (2 * scales))
        return sigma, xp.where(valid, correlations, np.nan)

    def require_broadcast(self, shapes: Mapping[str, tuple[int | None, ...]]) -> None:
        arrays.common_shape({name: tuple(1 if n is None else n for n in shape) for name, shape in shapes.items()})
