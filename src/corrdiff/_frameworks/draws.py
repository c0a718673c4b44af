"""Draws of trials as a PyTensor random variable."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor.random.basic import integers
from pytensor.tensor.random.op import RandomVariable

from .._arguments.arrays import Floats
from .._arguments.options import OF_SAMPLE, checked_options
from .._process import sampling
from .._process.decisions import Shifting
from .._process.diffusion import Diffusion
from .._process.shifted import Shifted
from .._process.trials import Trials
from .._runtime.parameters import MODEL
from . import host
from .layout import CORRELATIONS, LEVELS, absorb_of, core_axes, owners_of, part_of, shape_of_trials, trial_axes
from .ratings import for_kernel
from .shifted_call import ShiftTables
from .tabled import Tables
from .tensor_ops import FRAMEWORK, Registered

_OF_PROCESS = {row.name for row in MODEL}
_SEEDS = 2**31 - 1


def columns_of(names: Iterable[str]) -> tuple[str, ...]:
    """The operands that make up a trial, if a call has these keywords or operands."""
    return ("t", "winner", "rating") if any(name.startswith("criteria") for name in names) else ("t", "winner")


def _can_be_drawn(operands: Mapping[str, Any], shape: Sequence[int]) -> NDArray[np.bool_]:
    """A trial that is censored before it begins is certain, if it is valid at all."""
    undecided = {name: np.array(0.0) for name in columns_of(operands)}
    undecided |= {"t": np.broadcast_to(-np.inf, shape), "censored": np.array(1.0)}
    operands = for_kernel(FRAMEWORK, {**operands, **undecided})
    has_criteria = ~np.isnan(operands.get("criteria", [0.0])).any(axis=-1)  # of which such a trial takes no notice
    is_valid: NDArray[np.bool_] = (host.evaluate(operands, ("value",))[0] > -np.inf) & has_criteria
    return is_valid


def _reading(rows: Mapping[str, Any], tables: Tables) -> dict[str, Any]:
    """The keywords of `sample` that came in parts."""
    parts = {owner: rows[f"{owner}'s numbers"] for owner in owners_of("numbers", rows)} | tables.by_name
    if "criteria[0]" in parts:
        parts["criteria"] = {response: parts.pop(f"criteria[{response}]") for response in (0, 1)}
    return parts


def _without_deadline(shifted: Shifted, n: int, rng: Any, **keywords: Any) -> Trials:
    return shifted._drawn(n, np.inf, rng, checked_options(keywords, OF_SAMPLE, "sample"))


def draw(operands: Mapping[str, Any], shape: Sequence[int], seed: int) -> Floats:
    """A trial whose parameters make no model gives NaN, as a prior may well propose some.

    So does one that has all but no chance to respond within the limits of `truncate`.
    """
    operands = {name: np.asarray(x) for name, x in operands.items()}
    dim = len(absorb := absorb_of(operands))
    kept = {name: x for name, x in operands.items() if name in (*_OF_PROCESS, *OF_SAMPLE, "side") or part_of(name)}
    limits, tables = np.broadcast_to(operands.get("truncate", (-np.inf, np.inf)), (*shape, 2)), Tables(kept)
    valid = _can_be_drawn(kept, shape) & tables.is_valid & (limits[..., 0] < limits[..., 1])
    rows: dict[str, Any] = {
        name: np.broadcast_to(x, (*shape, *x.shape[trial_axes(name, x) :]))[valid]
        for name, x in (kept | {"condition": tables.condition}).items()
        if core_axes(name) < 2
    }
    given = {name: x for name, x in rows.items() if name in _OF_PROCESS}
    if CORRELATIONS in operands:
        matrices, sigma = np.broadcast_to(operands[CORRELATIONS], (*shape, dim, dim))[valid], given.pop("sigma")
        given["cov"] = matrices * sigma.astype(float)[..., None] * sigma[..., None, :]
    process = Diffusion(**given, absorb=absorb, dim=dim)
    options = {name: x.T for name, x in rows.items() if name in OF_SAMPLE}  # a pair's parts come first
    options |= _reading(rows, tables)
    rng, sample = np.random.default_rng(seed), process.sample
    if LEVELS in operands:
        shifts = ShiftTables(kept)
        shifted = Shifted(process, Shifting(shifts.shifts, np.broadcast_to(shifts.condition, shape)[valid]))
        sample = functools.partial(_without_deadline, shifted)
    trials, failed = sampling.redrawn_outside(tuple(limits[valid].T), lambda: sample(1, rng=rng, **options))
    decided = np.where(trials.censored, np.nan, trials.decision_time)
    for table in tables.by_name.values():
        failed |= table.fails(decided, decided, rows["condition"])
    columns = [getattr(trials, "time" if name == "t" else name)[0] for name in columns_of(operands)]
    drawn = np.full((*shape, len(columns)), np.nan)
    drawn[valid] = np.where(failed[0, :, None], np.nan, np.stack(columns, axis=-1))
    return drawn


class RaceRV(Registered, RandomVariable):
    """Its parameters are the operands `names`."""

    __props__ = (*RandomVariable.__props__, "names")
    name, dtype, _print_name = "race", "floatX", ("Race", r"\operatorname{Race}")

    def __init__(self, names: tuple[str, ...], **others: Any) -> None:
        self.names = names
        cores = (",".join(f"a{place}_{axis}" for axis in range(core_axes(name))) for place, name in enumerate(names))
        signature = f"{','.join(f'({core})' for core in cores)}->({len(columns_of(names))})"
        super().__init__(**others | {"signature": signature})

    def rng_fn(self, rng: Any, *arguments: Any, **_: Any) -> Any:
        *values, size = arguments
        operands = dict(zip(self.names, map(np.asarray, values), strict=True))
        return draw(operands, shape_of_trials(operands) if size is None else size, rng.integers(_SEEDS))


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
