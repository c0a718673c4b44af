"""The kernel as a JAX function, through XLA's foreign function interface. kernels/ops/xla.pxi is the other side."""

import ctypes
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from .._runtime.dispatch import kernels
from .._runtime.parameters import BY_SLOT, PARAMETERS, SLOTS
from . import host, interrupts
from .layout import LEVELS, core_axes, passes_no_slope, shape_of_trials, slope_axes, slope_for, trial_axes, with_axes
from .reader import Framework
from .shift_gradient import pulled_back

_TARGET = "corrdiff_loglik"
_READABLE = ("float64", "float32", "int64", "int32", "bool")

jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(ctypes.c_void_p(kernels.XLA_LOGLIK_ADDRESS)), platform="cpu")

FRAMEWORK = Framework(
    jnp,
    is_tensor=lambda value: isinstance(value, jax.Array),
    shape=lambda tensor: tensor.shape,
    peek=lambda tensor: None if isinstance(tensor, jax.core.Tracer) else np.asarray(tensor),
    broadcast=jnp.broadcast_arrays,
)


def _refuse_second_derivative(*_: Any) -> NoReturn:
    raise NotImplementedError("corrdiff has no second derivatives; for a Hessian, take differences of the gradient")


def _readable(x: Any) -> Any:
    """The handler reads few types. Any other becomes one that holds all its digits."""
    if x.dtype in _READABLE:
        return jnp.asarray(x)
    return jnp.asarray(x, float if jnp.issubdtype(x.dtype, jnp.integer) else "float32")


def _is_shared(name: str, x: Any) -> bool:
    return isinstance(x, np.ndarray) and set(x.shape[: trial_axes(name, x)]) <= {1} and not np.isnan(x).any()


class _Call:
    """Constants that all trials share travel beside the arrays, in float64: a rho rounded to float32 has no images."""

    def __init__(self, operands: Mapping[str, Any]) -> None:
        operands = with_axes(operands)
        self.shapes = {name: x.shape for name, x in operands.items()}
        self.shape = shape_of_trials(operands)
        self.shared = {name: x for name, x in operands.items() if _is_shared(name, x)}
        arrays = {name: x for name, x in operands.items() if name not in self.shared}
        self.arrays = {name: _readable(x) for name, x in arrays.items()}
        self.dtype = jnp.promote_types(jnp.result_type(float, *arrays.values()), "float32")
        interrupts.follow_python()

    def result_types(self, outputs: tuple[str, ...], arrays: tuple[Any, ...]) -> list[Any]:
        """A type also says how an array lies over a mesh of devices, and gradients go wrong if that is left out.

        JAX works it out for a sum of the inputs' zeros, which compiled code then drops.
        """
        value = jnp.zeros(self.shape, self.dtype)
        for name, x in zip(self.arrays, arrays, strict=True):
            value += jnp.zeros_like(x, self.dtype).sum(axis=tuple(range(-core_axes(name), 0)))
        tails = (slope_axes(name, self.shapes) for name in outputs)
        return [value[(..., *[None] * len(tail))] + jnp.zeros(tail, self.dtype) for tail in tails]

    def _compiled(self, outputs: tuple[str, ...], types: list[Any]) -> Callable[..., Any]:
        constants = np.full(len(BY_SLOT), np.nan)
        for name, x in self.shared.items():
            constants[SLOTS[name] : SLOTS[name] + PARAMETERS[name].width] = x.ravel()
        slots = np.array([SLOTS[name] for name in (*self.arrays, *outputs)], np.int64)
        call = jax.ffi.ffi_call(_TARGET, types, vmap_method="expand_dims")
        return lambda *arrays: call(*arrays, constants=constants, slots=slots)

    def _in_python(self, outputs: tuple[str, ...], types: list[Any]) -> Callable[..., Any]:
        names, shared, dtype = tuple(self.arrays), self.shared, self.dtype

        def evaluate(*arrays: Any) -> list[Any]:
            operands = shared | dict(zip(names, map(np.asarray, arrays), strict=True))
            return [result.astype(dtype, copy=False) for result in host.evaluate(operands, outputs)]

        def call(*arrays: Any) -> list[Any]:
            results = jax.pure_callback(evaluate, types, *arrays, vmap_method="expand_dims")
            return [result + zeros for result, zeros in zip(results, types, strict=True)]

        return call

    def run(self, wrt: tuple[str, ...], *arrays: Any) -> Any:
        outputs, route = ("value", *wrt), self._in_python if host.needs_python(self.shapes) else self._compiled
        final = jax.custom_jvp(route(outputs, self.result_types(outputs, arrays)))
        final.defjvp(_refuse_second_derivative)
        return final(*arrays)

    def through_shift(self) -> Any:
        """Zeros that carry the derivatives by a shift's values. Only their weighted sum is cheap: reverse mode."""
        others = {name: jax.lax.stop_gradient(x) for name, x in self.arrays.items()}
        shared, zeros = self.shared, self.result_types(("value",), tuple(others.values()))[0]

        def compute(cotangent: Any, arrays: dict[str, Any]) -> Any:
            operands = shared | {name: np.asarray(x) for name, x in arrays.items()}
            return pulled_back(operands, np.asarray(cotangent)).astype(cotangent.dtype)

        def backwards(arrays: dict[str, Any], cotangent: Any) -> tuple[Any, None, None]:
            blank = jnp.zeros_like(arrays[LEVELS], cotangent.dtype) + jnp.zeros_like(cotangent).sum()
            final = jax.custom_jvp(lambda *given: jax.pure_callback(compute, blank, *given, vmap_method="sequential"))
            final.defjvp(_refuse_second_derivative)
            return blank + final(cotangent, arrays), None, None

        carrier = jax.custom_vjp(lambda levels, zeros, arrays: zeros)
        carrier.defvjp(lambda levels, zeros, arrays: (zeros, arrays), backwards)
        return carrier(self.arrays[LEVELS].astype(self.dtype) + zeros.sum(), zeros, others)

    def push_forward(self, arrays: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        """The value and its change, from one call that works out only the slopes of what moves."""
        moves = [
            (*slope_for(name, tuple(self.shapes)), tangent)
            for name, tangent in zip(self.arrays, tangents, strict=True)
            if not (passes_no_slope(name) or isinstance(tangent, SymbolicZero) or tangent.dtype == jax.dtypes.float0)
        ]
        wrt = tuple(dict.fromkeys(name for name, _, _ in moves))
        value, *slopes = self.run(wrt, *arrays)
        change = jnp.zeros_like(value)
        for name, sign, tangent in moves:
            slope = sign * slopes[wrt.index(name)]
            if core_axes(name) == 1 and (tangent.shape[-1], slope.shape[-1]) == (
                1,
                2,
            ):  # added by hand: XLA sums a short axis slowly
                change += (slope[..., 0] + slope[..., 1]) * tangent[..., 0]
            else:
                change += (slope * tangent).sum(axis=tuple(range(-core_axes(name), 0)))
        return value, change


def loglik(operands: Mapping[str, Any]) -> Any:
    call = _Call(operands)
    value = jax.custom_jvp(lambda *arrays: call.run((), *arrays)[0])
    value.defjvp(call.push_forward, symbolic_zeros=True)
    logs = value(*call.arrays.values())
    return logs + call.through_shift() if LEVELS in call.arrays else logs


def loglik_with_slopes(operands: Mapping[str, Any], wrt: tuple[str, ...]) -> Any:
    call = _Call(operands)
    return call.run(wrt, *call.arrays.values())
