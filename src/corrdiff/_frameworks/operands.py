"""From the keywords of `Diffusion` and `loglik` to the kernel's operands, in any framework's tensors.

Shapes, options and data are checked here, as the graph is built. The parameters' values are left to the kernel, which
gives -inf for a trial whose values make no model.
"""

import difflib
import functools
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments import arrays
from .._arguments.correlation import rho_from_k
from .._arguments.model import as_sides
from .._arguments.options import check_combinations, check_noise, checked_options
from .._process.keywords import KEYWORDS
from .._runtime.parameters import ANY, PARAMETERS, TRIAL, VARIABILITY, WITH_SLOPES

_ABSENT_AT_ZERO = {row.name for row in VARIABILITY + TRIAL if not (row.default or row.optional)}
_DATA = [row for row in VARIABILITY + TRIAL if (row.discrete or row.parts) and not row.has_slope]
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


class _Reader:
    def __init__(self, framework: Framework) -> None:
        self.framework = framework

    def shape(self, operand: Any) -> tuple[int | None, ...]:
        return operand.shape if isinstance(operand, np.ndarray) else self.framework.shape(operand)

    def peek(self, operand: Any) -> Any:
        return operand if operand is None or isinstance(operand, np.ndarray) else self.framework.peek(operand)

    def has_tensors(self, value: Any) -> bool:
        return any(map(self.has_tensors, value)) if isinstance(value, tuple | list) else self.framework.is_tensor(value)

    def numbers(self, value: Any, name: str) -> Any:
        if not self.has_tensors(value):
            return _in_native_order(arrays.as_array(value, name))
        if isinstance(value, tuple | list):
            parts = [self.numbers(part, name) for part in value]
            if len({part.ndim for part in parts}) > 1 or (name != "cov" and parts[0].ndim):
                raise ValueError(f"{name} is a sequence of arrays; for a pair (a, b), pass stack([a, b], axis=-1)")
            return self.framework.numpy.stack(parts)
        if np.dtype(value.dtype).kind == "c":
            raise arrays.NotNumbers(f"{name} must hold real numbers, not complex numbers")
        return value

    def pair(self, value: Any, name: str) -> Any:
        if not self.has_tensors(value):
            return _in_native_order(arrays.as_pair(value, name))
        pair = self.numbers(value, name)
        if pair.ndim and self.shape(pair)[-1] not in (1, 2, None):
            raise ValueError(
                f"{name} has shape {self.shape(pair)}, but its last axis must have length 2 or 1; for one value a "
                f"trial pass {name}[..., None], and for one a coordinate pass stack([a, b], axis=-1)"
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
        """sigma and rho. An invalid matrix gives NaN, by a way that keeps NaN out of the derivatives."""
        cov = self.numbers(value, "cov")
        if cov.ndim < 2 or not set(self.shape(cov)[-2:]) <= {2, None}:
            raise ValueError(f"cov must have shape (2, 2), or (..., 2, 2) for one a row; got shape {self.shape(cov)}")
        xp = np if isinstance(cov, np.ndarray) else self.framework.numpy
        a, b, c, d = (cov[..., i, j] for i in range(2) for j in range(2))
        with np.errstate(all="ignore"):
            valid = (a > 0) & (d > 0) & (a + d < np.inf) & (abs(b - c) <= _ASYMMETRY * xp.sqrt(abs(a * d)))
            first, second = (xp.sqrt(xp.where(valid, variance, 1)) for variance in (a, d))
            rho = xp.where(valid, b + c, 0) / (2 * first * second)
        return xp.stack([first, second], axis=-1), xp.where(valid, rho, np.nan)

    def require_broadcast(self, shapes: Mapping[str, tuple[int | None, ...]]) -> None:
        arrays.common_shape({name: tuple(1 if n is None else n for n in shape) for name, shape in shapes.items()})

    def check_data(self, operands: Mapping[str, Any]) -> None:
        rt, winner = self.peek(operands.get("t")), self.peek(operands.get("winner"))
        if rt is not None:
            arrays.require(rt == rt, "rt", rt, f"{ANY.rule}; leave out trials whose time is missing")
        known = {row: values for row in _DATA if (values := self.peek(operands.get(row.name))) is not None}
        given = {row.name: np.moveaxis(values, -1, 0) if row.parts else values for row, values in known.items()}
        censored = checked_options(given, PARAMETERS, "loglik").get("censored")
        if winner is not None and (censored is not None or "censored" not in operands):
            arrays.check_winner(winner, censored)


def _check_names(keywords: Mapping[str, Any]) -> None:
    for name in keywords:
        if name not in KEYWORDS:
            close = difflib.get_close_matches(name, KEYWORDS, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"those are {', '.join(KEYWORDS)}"
            raise TypeError(f"{name!r} is no keyword of Diffusion or loglik; {hint}")
    if "drift" not in keywords:
        raise TypeError("drift is missing")
    check_noise(*map(keywords.get, ("k", "rho", "cov", "sigma")))


def trial_axes(name: str, operand: Any) -> int:
    return int(operand.ndim) - (PARAMETERS[name].width - 1)


def with_axes(operands: Mapping[str, Any], least: int = 0) -> dict[str, Any]:
    """All with as many axes of trials as any has."""
    axes = max(least, *(trial_axes(name, operand) for name, operand in operands.items()))
    missing = {name: axes - trial_axes(name, operand) for name, operand in operands.items()}
    return {name: operand[(None,) * missing[name]] if missing[name] else operand for name, operand in operands.items()}


def read_operands(framework: Framework, keywords: Mapping[str, Any], **data: Any) -> dict[str, Any]:
    """By the table's names, in its order. `data` are `t` and `winner`, if there are any."""
    reader, given = _Reader(framework), {name: value for name, value in keywords.items() if value is not None}
    _check_names(given)
    sides = as_sides(given.pop("absorb", "upper"))
    operands = {"side": np.array([1.0 if side == "upper" else -1.0 for side in sides])}
    operands |= {name: reader.numbers(value, "rt" if name == "t" else name) for name, value in data.items()}
    for name, value in given.items():
        if name == "k":
            operands["rho"] = reader.rho_from_k(value)
        elif name == "cov":
            operands["sigma"], operands["rho"] = reader.covariance(value)
        elif PARAMETERS[name].parts:
            operands[name] = reader.limits(value, name)
        else:
            operand = (reader.pair if PARAMETERS[name].width == 2 else reader.numbers)(value, name)
            is_zero = isinstance(operand, np.ndarray) and not (trial_axes(name, operand) or operand.any())
            if not (is_zero and name in _ABSENT_AT_ZERO):  # which lets the kernels take their fast paths
                operands[name] = operand
    check_combinations(operands, lambda name: not isinstance(operands[name], np.ndarray) or bool(operands[name].any()))
    shapes = {name: reader.shape(operand)[: trial_axes(name, operand)] for name, operand in operands.items()}
    reader.require_broadcast({"rt" if name == "t" else name: shape for name, shape in shapes.items()})
    reader.check_data(operands)
    return {name: operands[name] for name in PARAMETERS if name in operands}


@functools.cache
def slope_for(name: str, names: tuple[str, ...]) -> tuple[str, int]:
    """The kernel's slope that gives the derivative by this operand among those, and its sign."""
    if name in WITH_SLOPES:
        return name, 1
    if name == "t" and "truncate" not in names and not ("lapse" in names and {"censored", "untimed"} & set(names)):
        return "t0", -1  # nothing else is tied to the clock
    what = "rt under truncate, or under lapses with censored or untimed trials; give t0" if name == "t" else name
    raise NotImplementedError(f"corrdiff has no derivative by {what}")
