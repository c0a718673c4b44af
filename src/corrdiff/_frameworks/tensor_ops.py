"""The kernel as a PyTensor Op."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Constant, Op, Variable, node_rewriter
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.rewriting.basic import register_specialize
from pytensor.tensor.sharedvar import TensorSharedVariable

from .._runtime.dispatch import kernels
from . import host
from .layout import LEVELS, core_axes, passes_no_slope, slope_axes, slope_for, trial_axes, with_axes
from .ratings import for_kernel
from .reader import Framework
from .shift_gradient import pulled_back

UNEVEN = "corrdiff's arguments differ in length. PyTensor broadcasts only an axis that is declared to have length 1"
_READABLE = ("float64", "float32", "int64", "int32", "int16", "int8", "bool")


def _peek(tensor: Any) -> NDArray[Any] | None:
    """Of what is made from constants and `pymc.Data` alone."""
    if all(isinstance(source, Constant | TensorSharedVariable) for source in graph_inputs([tensor])):
        return np.asarray(pytensor.function([], tensor, mode=pytensor.compile.Mode("py", None), accept_inplace=True)())
    return None


FRAMEWORK = Framework(
    pt,
    is_tensor=lambda value: isinstance(value, Variable),
    shape=lambda tensor: tensor.type.shape,
    peek=_peek,
    broadcast=pt.broadcast_arrays,
    values_can_change=True,
)


def as_tensors(operands: Mapping[str, Any]) -> dict[str, Any]:
    tensors = {name: pt.constant(x) if isinstance(x, np.ndarray) else x for name, x in operands.items()}
    return {name: x if x.dtype in _READABLE else x.astype(pytensor.config.floatX) for name, x in tensors.items()}


class Registered:
    """An Op that, once unpickled, loads what `corrdiff.pymc` registers for it with PyMC and the backends."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        importlib.import_module("corrdiff.pymc")
        self.__dict__.update(state)


class ShiftGradient(Registered, Op):
    """Takes a weight for each trial and the operands `names`, and gives the gradient by a shift's values."""

    __props__ = ("names",)

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names

    def make_node(self, *inputs: Any) -> Any:
        levels = inputs[1 + self.names.index(LEVELS)]
        return Apply(self, list(inputs), [pt.tensor(dtype=pytensor.config.floatX, shape=levels.type.shape)])

    def compute(self, node: Any, cotangent: Any, *inputs: Any) -> Any:
        operands = {name: np.asarray(x) for name, x in zip(self.names, inputs, strict=True)}
        return pulled_back(operands, np.asarray(cotangent)).astype(node.outputs[0].type.dtype, order="C")

    def perform(self, node: Any, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = self.compute(node, *inputs)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [arguments[-1][1 + self.names.index(LEVELS)]]


class Loglik(Registered, Op):
    """Takes the operands `names`, and gives each trial's value and then its slopes by `wrt`."""

    __props__ = ("names", "wrt")

    def __init__(self, names: tuple[str, ...], wrt: tuple[str, ...] = ()) -> None:
        self.names, self.wrt = names, wrt

    def make_node(self, *inputs: Any) -> Any:
        operands = with_axes(dict(zip(self.names, inputs, strict=True)))
        shape = []
        for axis in range(trial_axes("t", operands["t"])):
            lengths = {x.type.shape[axis] for x in operands.values()} - {1}
            shape.append(next(iter(lengths - {None}), None) if lengths else 1)
        dtype, outputs = pytensor.config.floatX, ("value", *self.wrt)
        shapes = {name: x.type.shape for name, x in operands.items()}
        results = [pt.tensor(dtype=dtype, shape=(*shape, *slope_axes(name, shapes))) for name in outputs]
        return Apply(self, list(operands.values()), results)

    def compute(self, node: Any, *inputs: Any) -> tuple[Any, ...]:
        operands = {name: np.asarray(x) for name, x in zip(self.names, inputs, strict=True)}
        try:
            results = host.evaluate(operands, ("value", *self.wrt))
        except (kernels.ShapeMismatch, TypeError):  # the second for a pair of three
            raise ValueError(UNEVEN) from None
        shapes = {name: x.shape for name, x in operands.items()}
        for (name, x), declared in zip(operands.items(), node.inputs, strict=True):
            if None in (shape := declared.type.shape):
                full = results[0].shape + (slope_axes(name, shapes) if core_axes(name) == 1 else ())
                if any(known is None and n != whole for known, n, whole in zip(shape, x.shape, full, strict=False)):
                    raise ValueError(UNEVEN)
        dtype = node.outputs[0].type.dtype
        return tuple([result.astype(dtype, order="C", copy=False) for result in results])

    def perform(self, node: Any, inputs: Sequence[Any], output_storage: Any) -> None:
        for storage, result in zip(output_storage, self.compute(node, *inputs), strict=True):
            storage[0] = result

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        node, shapes = arguments[-2:]  # PyTensor 2 passes the graph first
        shape = tuple(
            next((s[axis] for x, s in zip(node.inputs, shapes, strict=True) if not x.type.broadcastable[axis]), 1)
            for axis in range(node.outputs[0].ndim)
        )
        by_name = dict(zip(self.names, shapes, strict=True))
        return [shape + slope_axes(name, by_name) for name in ("value", *self.wrt)]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[name == LEVELS or not passes_no_slope(name)] * len(node.outputs) for name in self.names]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        """Each slope has a node of its own, so those that nobody uses drop out. `join_calls` unites the rest."""
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError("corrdiff has no second derivatives; take differences of the gradient instead")
        return [self._pulled_back(place, inputs, cotangents[0]) for place in range(len(inputs))]

    if not hasattr(Op, "pullback"):  # its name in PyTensor 2
        L_op = pullback

    def _pulled_back(self, place: int, inputs: Sequence[Any], cotangent: Any) -> Any:
        name, x = self.names[place], inputs[place]
        if name == LEVELS:
            return ShiftGradient(self.names)(cotangent, *inputs)
        if passes_no_slope(name):
            return DisconnectedType()()
        try:
            source, sign = slope_for(name, self.names)
        except NotImplementedError as error:
            return grad_not_implemented(self, place, x, str(error))
        slope = Loglik(self.names, (source,)).make_node(*inputs).outputs[1]
        product = sign * slope * pt.shape_padright(cotangent, core_axes(name))
        axes = [axis for axis, is_shared in enumerate(x.type.broadcastable) if is_shared]
        return product.sum(axis=axes, keepdims=True) if axes else product


@register_specialize("fast_compile")
@node_rewriter([Loglik])
def join_calls(graph: Any, node: Any) -> dict[Any, Any] | None:
    """One call of the kernel for the value and all slopes."""
    clients = dict.fromkeys(client for client, _ in graph.clients[node.inputs[0]])
    nodes = [n for n in clients if isinstance(n.op, Loglik) and (n.op.names, n.inputs) == (node.op.names, node.inputs)]
    if len(nodes) < 2:
        return None
    wrt = tuple(sorted({name for n in nodes for name in n.op.wrt}))
    joined = dict(zip(("value", *wrt), Loglik(node.op.names, wrt).make_node(*node.inputs).outputs, strict=True))
    return {old: joined[name] for n in nodes for name, old in zip(("value", *n.op.wrt), n.outputs, strict=True)}


@_vectorize_node.register(Loglik)
def _vectorize(op: Loglik, node: Any, *inputs: Any) -> Any:
    return op.make_node(*inputs)


def loglik(operands: Mapping[str, Any]) -> Any:
    operands = for_kernel(FRAMEWORK, operands)
    tensors = as_tensors(with_axes(operands, least=1))  # Numba cannot loop over no axes
    value = Loglik(tuple(tensors)).make_node(*tensors.values()).outputs[0]
    return value if any(trial_axes(name, x) for name, x in operands.items()) else value[0]
