"""The likelihood of operands that have become NumPy arrays, and that have more than two coordinates."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.construction import make_larger_model
from .._arguments.correlation import describe_common, describe_matrices, is_semi_definite
from .._arguments.model import Arguments, Model
from .._arguments.options import OF_LOGLIK, as_operands
from .._arguments.shift import Shifts
from .._process.blocks import Blocks
from .._process.decisions import Shifting
from .._runtime.parameters import ANY, LIMIT, MODEL, PARAMETERS
from .layout import CORRELATIONS, LEVELS, SIDES, absorb_of, core_axes, dim_of, shape_of_trials
from .shifted_call import ShiftedCall, ShiftTables, is_in_time

_OF_PROCESS = {CORRELATIONS, *(row.name for row in MODEL)}


def _has_a_process(process: Mapping[str, Floats], sides: Floats) -> Any:
    """For each row, by the rules of `Diffusion`."""
    given = {row.name: process.get(row.name, np.full(1, row.default)) for row in MODEL if row.width == 2}
    with np.errstate(all="ignore"):
        distances = (given["bound"] - given["start"]) * sides / given["sigma"]
        is_valid = (distances >= 1 / LIMIT) & ((distances <= LIMIT) | np.isinf(given["bound"]))
        is_valid = is_valid & (given["start_range"] / given["sigma"] < np.minimum(2 * distances, LIMIT))
        is_valid = is_valid & (np.maximum(abs(given["drift"]), given["drift_sd"]) <= LIMIT * given["sigma"])
    for name, values in given.items():
        lowest, highest, _ = PARAMETERS[name].allowed or ANY
        is_valid = is_valid & (values >= lowest) & (values <= highest)
    is_valid = is_valid.all(axis=-1) & np.isfinite(given["bound"]).any(axis=-1)
    if "rho" in process:
        return is_valid & (process["rho"] >= -1 / (sides.shape[-1] - 1)) & (process["rho"] <= 1)
    return is_valid & is_semi_definite(np.nan_to_num(process[CORRELATIONS], nan=-2, posinf=-2, neginf=-2))


def _model_of(process: Mapping[str, Floats], absorb: tuple[str, ...]) -> Model:
    """From valid operands."""
    given = dict(process)
    rho, matrices = given.pop("rho", None), given.pop(CORRELATIONS, None)
    correlation = describe_common(np.asarray(rho), len(absorb)) if matrices is None else describe_matrices(matrices)
    return make_larger_model({"start": 0, "bound": 0} | given, correlation, absorb)


class BlocksCall(ShiftedCall):
    """It need have no shift."""

    def __init__(self, operands: Mapping[str, Any], outputs: tuple[str, ...] = ()) -> None:
        self.shape, self.shapes = shape_of_trials(operands), {name: x.shape for name, x in operands.items()}
        process = {name: np.asarray(x, np.float64) for name, x in operands.items() if name in _OF_PROCESS}
        is_valid = has_process = _has_a_process(process, operands[SIDES])
        shifting = None
        if LEVELS in operands:
            self.tables = ShiftTables(operands)
            is_valid = is_valid & self.tables.is_valid & is_in_time(operands)
            shifting = Shifting(self.tables.shifts, self.tables.condition)
        self.is_valid, self.operands = np.broadcast_to(is_valid, self.shape), dict(operands)
        if not self.is_valid.any():
            return
        for name, x in process.items() if not has_process.all() else ():
            is_kept = has_process[(..., *[None] * core_axes(name))]
            full = np.broadcast_to(x, np.broadcast_shapes(x.shape, is_kept.shape))
            process[name] = np.where(is_kept, full, full[has_process][0])
        try:
            model = _model_of(process, absorb_of(operands))
            shape = np.broadcast_shapes(model.batch_shape, np.shape(self.tables.condition) if shifting else ())
            self.model = model._replace(batch_shape=shape)
            self.blocks = Blocks(self.model, shifting).solved()
        except ValueError as error:
            warnings.warn(f"these trials are taken as impossible, since {error}", RuntimeWarning, stacklevel=2)
            self.is_valid = np.zeros(self.shape, bool)

    @property
    def arguments(self) -> Arguments:
        arguments: Arguments = {name: self.operands[name] for name in ("t", "winner")}
        for name in self.operands.keys() & OF_LOGLIK.keys() - {"condition"}:
            given = self.operands[name]
            arguments |= as_operands(OF_LOGLIK[name], np.moveaxis(given, -1, 0) if core_axes(name) else given)
        return arguments

    def nearby(self, model: Model, shifts: Shifts | None = None) -> Floats:
        shifting = shifts and Shifting(shifts, self.tables.condition)
        return np.broadcast_to(self.blocks.nearby(self.arguments, model, shifting), self.shape)

    def _by_correlations(self, values: Floats) -> Floats:
        """Where three could not form a block, a correlation of exactly 0 parts two blocks, and is taken as fixed."""
        dim, matrices = dim_of(self.shapes), self.model.correlation.by_row
        differences, slopes = self.blocks.differences(values, self.arguments), np.zeros((*self.shape, dim, dim))
        may_join = dim == 3 and self.blocks.shifting is None and "start_range" not in self.model.operands
        for i, j in itertools.combinations(range(dim), 2):
            rho, moves = matrices[..., i, j], np.zeros(matrices.shape)
            step = differences.step * (1 - abs(rho)) * np.where(rho > 0, -1, 1) * (may_join | (rho != 0))
            moves[..., i, j] = moves[..., j, i] = step

            def moved(steps: float, moves: Floats = moves) -> Model:
                return self.model._replace(correlation=describe_matrices(matrices + steps * moves))

            if step.any():
                slopes[..., i, j] = slopes[..., j, i] = differences.change(moved) / np.where(step, 2 * step, np.inf)
        return slopes

    def _results(self, outputs: tuple[str, ...]) -> dict[str, Any]:
        direct = tuple(name for name in outputs if name != CORRELATIONS)
        found = self.blocks.evaluate("loglik", self.arguments, True, direct, is_checked=False)
        results = dict(zip(direct, found, strict=True))
        return results | ({CORRELATIONS: self._by_correlations(results["value"])} if CORRELATIONS in outputs else {})
