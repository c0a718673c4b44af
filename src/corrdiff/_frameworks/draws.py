"""Draws of (rt, winner) as a PyTensor random variable."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor.random.basic import integers
from pytensor.tensor.random.op import RandomVariable

from .._arguments.arrays import Floats
from .._arguments.options import OF_SAMPLE
from .._process import sampling
from .._process.diffusion import Diffusion
from .._runtime.dispatch import kernels
from .._runtime.parameters import MODEL, PARAMETERS
from .operands import trial_axes
from .tensor_ops import Registered

_OF_PROCESS = {row.name for row in MODEL}
_SEEDS = 2**31 - 1


def draw(operands: Mapping[str, Any], shape: Sequence[int], seed: int) -> Floats:
    """A trial whose parameters make no model gives NaN, as a prior may well propose some.

    So does one that has all but no chance to respond within the limits of `truncate`.
    """
    operands = {name: np.asarray(x) for name, x in operands.items()}
    absorb: Any = tuple("upper" if side > 0 else "lower" for side in operands["side"].ravel()[:2])
    kept = {name: x for name, x in operands.items() if name in (*_OF_PROCESS, *OF_SAMPLE, "side")}
    # Such a trial is certain, if it is valid at all.
    undecided: dict[str, Any] = {"t": np.broadcast_to(-np.inf, shape), "winner": 0.0, "censored": 1.0}
    valid = kernels.Evaluation("loglik", None, kept, undecided).evaluate_unchecked()[0] > -np.inf
    limits = np.broadcast_to(operands.get("truncate", (-np.inf, np.inf)), (*shape, 2))
    valid = valid & (limits[..., 0] < limits[..., 1])
    rows: dict[str, Any]
    rows = {name: np.broadcast_to(x, (*shape, *x.shape[trial_axes(name, x) :]))[valid] for name, x in kept.items()}
    process = Diffusion(**{name: x for name, x in rows.items() if name in _OF_PROCESS}, absorb=absorb)
    delays = {name: x.T for name, x in rows.items() if name in OF_SAMPLE}  # a pair's parts come first
    rng = np.random.default_rng(seed)
    trials, outside = sampling.redrawn_outside(tuple(limits[valid].T), lambda: process.sample(1, rng=rng, **delays))
    drawn = np.full((*shape, 2), np.nan)
    drawn[valid] = np.where(outside[0, :, None], np.nan, np.stack([trials.time[0], trials.winner[0]], axis=-1))
    return drawn


class RaceRV(Registered, RandomVariable):
    """Its parameters are the operands `names`."""

    __props__ = (*RandomVariable.__props__, "names")
    name, dtype, _print_name = "race", "floatX", ("Race", r"\operatorname{Race}")

    def __init__(self, names: tuple[str, ...], **others: Any) -> None:
        self.names = names
        cores = ",".join(f"({name})" if PARAMETERS[name].width == 2 else "()" for name in names)
        super().__init__(**others | {"signature": f"{cores}->(2)"})

    def rng_fn(self, rng: Any, *arguments: Any, **_: Any) -> Any:
        *values, size = arguments
        operands = dict(zip(self.names, map(np.asarray, values), strict=True))
        shapes = (x.shape[: trial_axes(name, x)] for name, x in operands.items())
        return draw(operands, np.broadcast_shapes(*shapes) if size is None else size, rng.integers(_SEEDS))


class SeededDraws(Registered, Op):
    """The same from a seed, which every backend can make. The second input has the result's shape and type."""

    __props__ = ("names",)

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [inputs[1].type()])

    def compute(self, seed: Any, like: Any, *values: Any) -> Any:
        return draw(dict(zip(self.names, values, strict=True)), like.shape[:-1], int(seed)).astype(like.dtype)

    def perform(self, node: Any, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = self.compute(*inputs)


@node_rewriter([RaceRV])
def draw_from_seed(graph: Any, node: Any) -> list[Any]:
    """Numba and JAX would otherwise draw one trial at a time, or not at all."""
    (rng, size, *values), old = node.inputs, node.outputs[1]
    next_rng, seed = integers.make_node(rng, None, 0, _SEEDS).outputs
    like = pt.specify_shape(pt.zeros(node.op._infer_shape(size, values), old.dtype), old.type.shape)
    return [next_rng, SeededDraws(node.op.names)(seed, like, *values)]


pytensor.compile.optdb.register("corrdiff_draws", in2out(draw_from_seed), "numba", "jax", position=0.9)
