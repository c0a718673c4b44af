"""Turn whatever the caller passes into numbers that the kernels read, or say what is wrong with it."""

import math
import numbers
import sys
import warnings
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._runtime.dispatch import kernels
from .._runtime.parameters import ANY, MOST_DIM, PARAMETERS

Floats: TypeAlias = NDArray[np.float64]
Numbers: TypeAlias = float | NDArray[Any]
Result: TypeAlias = Any  # a float for scalar arguments, else an array of floats

_LIKELY_DIM = 30  # a longer axis is more likely to be that of the trials
_PLAIN_TYPES = {float, int, bool, np.float64}
_KINDS = {"c": "complex numbers", "U": "strings", "S": "bytes", "T": "strings", "m": "timedeltas", "M": "dates"}


class NotNumbers(TypeError, ValueError):
    """Callers may expect either kind of error for a string among numbers."""


def _refuse_kind(name: str, found: str) -> NoReturn:
    hint = "; convert them to seconds" if "timedelta" in found.lower() else ""
    raise NotNumbers(f"{name} must hold real numbers, not {found}{hint}")


def _from_object(item: object, name: str) -> float:
    if item is None or item is np.ma.masked or type(item).__name__ == "NAType":
        return math.nan
    if isinstance(item, np.timedelta64) or not isinstance(item, numbers.Real | Decimal | np.bool_):
        _refuse_kind(name, f"{type(item).__name__} ({item!r:.40})")
    try:
        return float(item)
    except OverflowError:
        return -math.inf if item <= 0 else math.inf


def _unmasked(value: Any, name: str, depth: int = 0) -> Any:
    """NumPy drops the masks of arrays inside a list, so they become NaN first."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, as_array(np.asarray(value.data), name))
    if isinstance(value, list | tuple) and depth < 64 and not _PLAIN_TYPES.issuperset(map(type, value)):
        return [_unmasked(item, name, depth + 1) for item in value]
    return value


def readable_column(value: Any) -> Any:
    """A column of polars or Arrow becomes a list where its own way to NumPy fails, or may lose its missing cells."""
    to_list = getattr(type(value), "to_pylist", None) or getattr(type(value), "to_list", None)
    if to_list is None:
        return value
    if hasattr(type(value), "to_pylist") and getattr(value, "null_count", False):
        return to_list(value)
    try:
        return np.asarray(value)
    except Exception:  # each library has errors of its own for a type that NumPy lacks
        return to_list(value)


def as_array(value: Any, name: str) -> NDArray[Any]:
    """Missing and masked values become NaN."""
    if kernels.is_readable(value):
        return value
    value = _unmasked(readable_column(value), name)
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise NotNumbers(f"{name} must be a number or a rectangular array of numbers: {error}") from None
    if kernels.is_readable(array):
        return array
    if array.dtype.kind == "O":
        return np.array([_from_object(item, name) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "fiub":
        _refuse_kind(name, _KINDS.get(array.dtype.kind, str(array.dtype)))
    with np.errstate(over="ignore"):
        return array.astype(np.float64)


def as_numbers(value: Any, name: str) -> Numbers:
    if kernels.is_readable(value) or isinstance(value, float):
        return value
    if type(value) is int and -(2**63) < value < 2**63:
        return float(value)
    return as_array(value, name)


def as_floats(value: Any, name: str) -> Floats:
    return as_array(value, name).astype(np.float64, copy=False)


def as_scalar(value: Any, name: str) -> float:
    number = as_numbers(value, name)
    if not isinstance(number, float) and number.ndim:
        raise ValueError(f"{name} must be a scalar; got shape {number.shape}")
    return float(number)


def as_coordinate(value: Any, name: str, rule: str, dim: int = 2) -> float:
    if isinstance(value, str) or as_scalar(value, name) not in range(dim):
        raise ValueError(f"{name} is {value!r}, but it must be {rule}")
    return float(value)


def as_dim(value: Any) -> int:
    if type(value) is int and 2 <= value <= MOST_DIM:
        return value
    if isinstance(value, bool | np.bool_ | str) or as_scalar(value, "dim") not in range(2, MOST_DIM + 1):
        raise ValueError(f"dim is {value!r:.40}, but it must be a whole number from 2 to {MOST_DIM}")
    return int(value)


def require_pair(what: str, dim: int) -> None:
    if dim > 2:
        raise ValueError(f"{what} needs two coordinates, but dim is {dim}")


def as_point(value: Any, name: str, dim: int = 2) -> dict[str, Any]:
    """Each coordinate, under the name by which the kernels know it."""
    array = as_array(value, name)
    if array.shape == (0,):
        array = array.reshape(0, dim)
    if array.shape[-1:] != (dim,):
        raise ValueError(f"{name} must have a last axis of length {dim}; got shape {array.shape}")
    if dim == 2:
        return {"x[..., 0]": array[..., 0], "x[..., 1]": array[..., 1]}
    return {f"x[..., {axis}]": array[..., axis] for axis in range(dim)}


def dim_advice(length: int, dim: int) -> str:
    """For an axis of this length where `dim` was expected."""
    return f"; for {length} coordinates, pass dim={length}" if 2 <= length <= _LIKELY_DIM and length != dim else ""


def as_pair(value: Any, name: str, dim: int = 2) -> NDArray[Any]:
    """With a last axis for the coordinates, which may have length 1."""
    try:
        array = as_array(value, name)
    except ValueError as error:
        if isinstance(value, tuple | list) and len(value) == dim and "rectangular" in str(error):
            raise type(error)(f"{error} To pair an array with a number, pass np.c_[a, np.full(len(a), b)]") from None
        raise
    shape = array.shape
    if not shape:
        return array.reshape(1)
    if shape[-1] not in (1, dim):
        cure = f"for one value a trial, shared by {'both' if dim == 2 else 'all'} coordinates, pass {name}[..., None]"
        if array.ndim > 1 and len(array) == dim:
            cure = "for an array a for coordinate 0 and an array b for coordinate 1, pass np.c_[a, b]"
        raise ValueError(
            f"{name} has shape {shape}, but its last axis must have length {dim} or 1{dim_advice(shape[-1], dim)}; "
            + cure
        )
    if shape == (dim, dim) and isinstance(value, tuple) and all(hasattr(part, "dtype") for part in value):
        more, count = ("", "two") if dim == 2 else (", ...", dim)
        warnings.warn(
            f"{name}=(a, b{more}) with {count} arrays of length {dim} is read as {count} trials. If a is for "
            f"coordinate 0 and b for coordinate 1, pass np.c_[a, b{more}]; if they are the trials, pass "
            f"np.array([a, b{more}])",
            stacklevel=first_outside_frame(),
        )
    return array


def first_outside_frame() -> int:
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("corrdiff."):
        frame, level = frame.f_back, level + 1
    return level


def frozen(values: NDArray[Any]) -> Floats:
    """A read-only copy. An array that was broadcast stays so."""
    own = values[tuple(slice(None if stride else 1) for stride in values.strides)]
    return np.broadcast_to(np.array(own, dtype=np.float64), values.shape)


def as_limits(limits: Any, name: str = "loser") -> tuple[Numbers, Numbers]:
    try:
        if isinstance(limits, str | bytes | Mapping | set) or hasattr(limits, "columns"):  # these iterate oddly
            raise TypeError
        lo, hi = limits
    except (TypeError, ValueError):
        or_function = ", or a function of time that returns one" * (name == "loser")
        parts = ", ".join(PARAMETERS[name].parts)
        raise ValueError(f"{name} must be a pair ({parts}){or_function}; got {limits!r:.60}") from None
    if lo is None or hi is None:
        raise ValueError(f"{name} has None as a limit; write an open end as -inf or inf")
    return as_numbers(lo, name), as_numbers(hi, name)


def require(valid: Any, name: str, values: Any, rule: str) -> None:
    """Raise for the first element of `values` that is not `valid`."""
    if valid is True or valid is np.True_ or np.all(valid):
        return
    valid, values = np.broadcast_arrays(valid, values)
    index = np.unravel_index(np.argmin(valid), valid.shape)
    place = f"[{', '.join(map(str, index))}]" if index else ""
    raise ValueError(f"{name}{place} is {values[index].item()!r}, but {rule}")


def require_allowed(name: str, values: Numbers) -> None:
    """Against the table's range. The usual case needs no array as large as `values`."""
    row = PARAMETERS[name]
    lowest, highest, rule = row.allowed or ANY
    if row.discrete and (isinstance(values, float) or values.dtype.kind == "f"):
        require(values == np.round(values), name, values, rule)
    if isinstance(values, float):
        if lowest <= values <= highest:
            return
    elif not values.size or (lowest <= float(values.min()) and float(values.max()) <= highest):
        return
    exact = np.asarray(values, dtype=np.float64)
    require((exact >= lowest) & (exact <= highest), name, values, rule)


def check_winner(winner: Numbers, censored: Numbers | None = None, dim: int = 2) -> None:
    valid = np.isin(winner, range(dim)) if dim > 2 else (winner == 0) | (winner == 1)
    if np.all(valid := valid | (False if censored is None else censored != 0)):
        return
    codes = set(np.unique(winner).tolist())
    if dim > 2:
        advice = f"for responses coded from 1 to {dim}, recode with winner - 1"
    elif codes <= {1, 2}:
        advice = "for responses coded 1/2, recode with winner - 1"
    elif codes <= {-1, 1}:
        advice = "for responses coded -1/+1, recode with (winner + 1) // 2"
    else:
        advice = "recode 1/2 with winner - 1, and -1/+1 with (winner + 1) // 2"
    rule = f"it must be {coordinates_of(dim)}, the index of the coordinate; {advice}"
    require(valid, "winner", winner, f"{rule}. A trial with no response is `censored`")


def coordinates_of(dim: int) -> str:
    return "0 or 1" if dim == 2 else f"a whole number from 0 to {dim - 1}"


def common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"these shapes do not broadcast together: {listed}") from None
