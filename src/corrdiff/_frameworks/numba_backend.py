"""The Ops under PyTensor's Numba backend. The likelihood calls the entry without the GIL."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit, register_funcify_and_cache_key

from .._runtime.dispatch import kernels
from .._runtime.parameters import BY_SLOT, PARAMETERS, SLOTS
from . import host, interrupts
from .draws import SeededDraws
from .tensor_ops import UNEVEN, Loglik, ShiftGradient

_COUNT = len(BY_SLOT)
_INTERRUPTED = -1
# By name, as code that PyTensor keeps on disk must not hold an address of this process.
llvmlite.binding.add_symbol("corrdiff_loglik", kernels.LOGLIK_ADDRESS)
_entry = numba.types.ExternalFunction("corrdiff_loglik", numba.int64(numba.int64, *[numba.types.voidptr] * 5))
_VERSION = Path(__file__).read_bytes() + repr(SLOTS).encode()


@numba.njit
def _attach(array: Any, slot: int, width: int, moving: int, shape: Any, inputs: Any, strides: Any) -> None:
    """`moving` has a bit for each axis that is not declared to have length 1."""
    for axis in range(array.ndim):
        if moving >> axis & 1 and array.shape[axis] != (shape[axis] if axis < len(shape) else 2):
            raise ValueError(UNEVEN)
    for column in range(width):
        inputs[slot + column] = np.intp(array.ctypes.data) + column * (array.shape[-1] - 1) * array.strides[-1]
        for axis in range(len(shape)):
            strides[slot + column, axis] = array.strides[axis] * (moving >> axis & 1)


@numba.njit
def _check(status: int) -> None:
    if status == _INTERRUPTED:  # Python raises its own KeyboardInterrupt as soon as it runs again
        raise RuntimeError("corrdiff was stopped by Ctrl-C")
    if status < 0:
        raise MemoryError


def _source(op: Loglik, node: Any) -> str:
    """Numba needs the numbers of arguments and of results written out."""
    operands, axes, outputs = dict(zip(op.names, node.inputs, strict=True)), node.outputs[0].ndim, ("value", *op.wrt)
    lengths = [
        next((f"{name}.shape[{axis}]" for name, x in operands.items() if not x.type.broadcastable[axis]), "1")
        for axis in range(axes)
    ]
    lines = [
        f"size = ({', '.join(lengths)},)",
        f"shape, strides = np.array(size), np.zeros(({_COUNT}, {axes}), np.int64)",
        f"inputs, outputs = np.zeros({_COUNT}, np.intp), np.zeros({_COUNT}, np.intp)",
    ]
    for name, x in operands.items():
        moving = sum(1 << axis for axis, is_one in enumerate(x.type.broadcastable) if not is_one)
        lines.append(f"attach({name}, {SLOTS[name]}, {PARAMETERS[name].width}, {moving}, shape, inputs, strides)")
    for name in outputs:
        lines.append(f"by_{name} = np.empty(size + {(2,) * (PARAMETERS[name].width - 1)})")
        lines.append(f"outputs[{SLOTS[name]}] = by_{name}.ctypes.data")
    narrowing = ".astype(np.float32)" * (node.outputs[0].dtype == "float32")
    lines += [
        f"check(entry({axes}, shape.ctypes, inputs.ctypes, types.ctypes, strides.ctypes, outputs.ctypes))",
        f"return {', '.join(f'by_{name}{narrowing}' for name in outputs)}",
    ]
    return "\n    ".join([f"def loglik({', '.join(op.names)}):", *lines])


def _in_python(compute: Callable[..., Any], node: Any) -> Any:
    """It leaves the compiled code, once for all trials. `compute` returns a node's outputs as PyTensor expects them."""
    types = [numba.types.Array(numba.from_dtype(np.dtype(x.dtype)), x.ndim, "C") for x in node.outputs]
    result = types[0] if len(types) == 1 else numba.types.Tuple(types)

    def call(*inputs: Any) -> Any:
        with numba.objmode(computed=result):
            computed = compute(*inputs)
        return computed

    return numba_njit(call)


@register_funcify_and_cache_key(Loglik)
def _loglik(op: Loglik, node: Any, **_: Any) -> tuple[Callable[..., Any], str | None]:
    """The function, and its key in PyTensor's cache on disk."""
    if host.needs_python(op.names):
        return _in_python(lambda *inputs: op.compute(node, *inputs)[slice(None) if op.wrt else 0], node), None
    types, source = np.full(_COUNT, b"f8"), _source(op, node)
    for name, x in zip(op.names, node.inputs, strict=True):
        types[SLOTS[name] : SLOTS[name] + PARAMETERS[name].width] = np.dtype(x.dtype).str[1:]
    scope: dict[str, Any] = {"np": np, "attach": _attach, "check": _check, "entry": _entry}
    scope["types"] = types.view(np.uint8)
    interrupts.follow_python()
    exec(source, scope)
    return numba_njit(scope["loglik"]), hashlib.sha256(_VERSION + source.encode() + types.tobytes()).hexdigest()


@numba_funcify.register(ShiftGradient)
def _shift_gradient(op: ShiftGradient, node: Any, **_: Any) -> Any:
    return _in_python(lambda *inputs: op.compute(node, *inputs), node)


@numba_funcify.register(SeededDraws)
def _draws(op: SeededDraws, node: Any, **_: Any) -> Any:
    return _in_python(op.compute, node)
