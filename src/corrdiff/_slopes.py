"""The exact derivative of a caller's function of time, by carrying it through NumPy's operations.

A loser's limits that move with decision time move with `t0` too, so the gradient needs their slopes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ._inputs import Floats

# The partial derivatives of each ufunc, from its result and its arguments.
_PARTIALS: dict[Any, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda y, a, b: (1, 1),
    np.subtract: lambda y, a, b: (1, -1),
    np.multiply: lambda y, a, b: (b, a),
    np.divide: lambda y, a, b: (1 / b, -y / b),
    np.power: lambda y, a, b: (b * a ** (b - 1.0), y * np.log(a)),
    np.maximum: lambda y, a, b: (a >= b, a < b),
    np.minimum: lambda y, a, b: (a <= b, a > b),
    np.hypot: lambda y, a, b: (a / y, b / y),
    np.logaddexp: lambda y, a, b: (np.exp(a - y), np.exp(b - y)),
    np.negative: lambda y, a: (-1,),
    np.positive: lambda y, a: (1,),
    np.absolute: lambda y, a: (np.sign(a),),
    np.square: lambda y, a: (2 * a,),
    np.sqrt: lambda y, a: (0.5 / y,),
    np.cbrt: lambda y, a: (y / (3 * a),),
    np.reciprocal: lambda y, a: (-y * y,),
    np.exp: lambda y, a: (y,),
    np.expm1: lambda y, a: (y + 1,),
    np.log: lambda y, a: (1 / a,),
    np.log1p: lambda y, a: (1 / (1 + a),),
    np.sin: lambda y, a: (np.cos(a),),
    np.cos: lambda y, a: (-np.sin(a),),
    np.tanh: lambda y, a: (1 - y * y,),
    np.arctan: lambda y, a: (1 / (1 + a * a),),
    special.expit: lambda y, a: (y * (1 - y),),
    special.erf: lambda y, a: (2 / np.sqrt(np.pi) * np.exp(-a * a),),
    special.ndtr: lambda y, a: (np.exp(-a * a / 2) / np.sqrt(2 * np.pi),),
}
_STEPWISE = {np.sign, np.floor, np.ceil, np.rint, np.heaviside}
_BY_SHAPE = {np.shape, np.ndim, np.size, np.full_like, np.zeros_like, np.ones_like, np.digitize, np.searchsorted}


def _split(x: Any) -> tuple[Any, Any]:
    if isinstance(x, Dual):
        return x.value, x.slope
    constant = np.asarray(x)
    if constant.dtype == object:  # it may hide slopes
        raise TypeError("it makes an array of objects")
    return constant, 0.0


class Dual(np.lib.mixins.NDArrayOperatorsMixin):
    """Values with their slopes. It is no ndarray, so an operation that would lose the slopes fails."""

    __pandas_priority__ = 5000  # so that a Series leaves arithmetic with it to this class

    def __init__(self, value: Floats, slope: Any) -> None:
        self.value, self.slope = value, np.broadcast_to(slope, np.shape(value))
        self.shape, self.ndim, self.size = self.slope.shape, self.slope.ndim, self.slope.size

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], self.slope[index])

    def __bool__(self) -> bool:
        return bool(self.value)

    def __array__(self, *_: Any, **__: Any) -> Floats:
        raise TypeError("it converts the time to a plain array")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise TypeError(f"it uses {ufunc.__name__} in place or as a reduction")
        values, slopes = zip(*map(_split, inputs), strict=True)
        result = ufunc(*values)
        if ufunc in _STEPWISE or result.dtype == bool:
            return result
        if ufunc not in _PARTIALS:
            raise TypeError(f"it uses {ufunc.__name__}")
        partials = _PARTIALS[ufunc](result, *values)
        return Dual(result, sum(np.where(s == 0, 0.0, p * s) for p, s in zip(partials, slopes, strict=True)))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in _BY_SHAPE:
            return function(*(_split(arg)[0] if isinstance(arg, Dual) else arg for arg in args), **options)
        if function is np.where and not options:
            (a, a_slope), (b, b_slope) = map(_split, args[1:])
            return Dual(np.where(args[0], a, b), np.where(args[0], a_slope, b_slope))
        if function is np.clip and len(args) == 3 and not options:
            x, lo, hi = args
            return np.minimum(np.maximum(x, -np.inf if lo is None else lo), np.inf if hi is None else hi)
        if function is np.interp and len(args) == 3 and args[0] is self and not options:
            knots, heights = np.asarray(args[1]), np.asarray(args[2])
            slopes = np.concatenate([[0], np.diff(heights) / np.diff(knots), [0]])
            return Dual(np.interp(self.value, knots, heights), self.slope * slopes[np.digitize(self.value, knots)])
        raise TypeError(f"it uses {function.__name__}")


def limit_slopes(loser: Callable[[Any], Any], t: Floats) -> tuple[Any, Any]:
    """The derivatives of the two limits at the times `t`."""
    try:
        with np.errstate(all="ignore"):
            lo, hi = loser(Dual(t, 1.0))
            return _split(lo)[1], _split(hi)[1]
    except (TypeError, AttributeError, ValueError) as error:
        raise ValueError(
            f"the gradient by t0 needs the slope of the loser function, which cannot be followed: {error}. "
            "Write it with arithmetic and NumPy's elementary functions, where, clip and interp, "
            "or leave 't0' out of wrt"
        ) from error
