"""The likelihood of operands that have become NumPy arrays, and among which is a shift."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.construction import make_model
from .._arguments.curves import Indices
from .._arguments.model import Model
from .._arguments.options import OF_VARIABILITY
from .._arguments.shift import Shifts, rounding_of
from .._arguments.shift_tables import read_table
from .._process.differences import OF_KERNELS, Differences
from .._process.doubts import report_doubts, share_allowed, warn_of_doubts
from .._process.horizon import least_delay
from .._process.rated import lead_offset
from .._runtime.parameters import MODEL, PARAMETERS
from .._solver.courses import HIGHEST_RHO
from .._solver.solutions import Solutions, solved
from .._solver.solver import CONTRACT
from .layout import END, KNOTS, LEVELS, OF_SHIFT, absorb_of, shape_of_trials, slope_axes
from .tabled import conditions_in, with_source

_OF_PROCESS = {row.name for row in MODEL}
_ROUNDING = 1 + 1e-6  # of times in float32


class ShiftTables:
    """With a row for each condition. One that is not valid has been made blank."""

    def __init__(self, operands: Mapping[str, Any]) -> None:
        knots, levels, end = (np.asarray(operands[name], np.float64) for name in OF_SHIFT)
        self.dim = len(absorb_of(operands))
        self.rows = np.broadcast_shapes(knots.shape[:-1], levels.shape[:-2])
        self.knots = np.broadcast_to(knots, (*self.rows, knots.shape[-1])).reshape(-1, knots.shape[-1])
        if (is_same := np.abs(np.diff(self.knots, prepend=np.nan)) <= rounding_of(self.knots)).any():
            firsts = np.maximum.accumulate(np.where(is_same, 0, np.arange(knots.shape[-1])), axis=1)
            self.knots = np.take_along_axis(self.knots, firsts, axis=1)
        self.levels = np.broadcast_to(levels, (*self.rows, *levels.shape[-2:])).reshape(-1, *levels.shape[-2:])
        self.condition, is_valid = conditions_in(self.rows, operands)
        has_end = (end > 1e-100) & (end < 1e100)
        self.t_max, self.is_valid = float(end.max(initial=1e-100, where=has_end)), is_valid & has_end
        if (shifts := self._read(slice(None))) is None:
            is_sound = np.array([self._read(slice(j, j + 1)) is not None for j in range(len(self.knots))])
            self.knots = np.where(is_sound[:, None], self.knots, np.arange(knots.shape[-1]))
            self.levels = np.where(is_sound[:, None, None], self.levels, 0)
            self.is_valid = self.is_valid & is_sound[self.condition]
        self.shifts = shifts or self.read(self.levels)

    def read(self, levels: Floats, rows: slice = slice(None)) -> Shifts:
        return read_table((self.knots[rows], levels[rows]), self.t_max, np.full(self.dim, 1e-3))

    def _read(self, rows: slice) -> Shifts | None:
        try:
            return self.read(self.levels, rows)
        except ValueError:
            return None


def latest_times(operands: Mapping[str, Any]) -> Any:
    """The last time at which each trial reads the shift."""
    is_rated = np.isfinite(operands.get("criteria", [np.inf])).any(axis=-1) | (operands.get("rating", -1) >= 0)
    limits = operands.get("truncate", np.full(2, np.inf))
    last_limit = np.where(np.isinf(limits), -np.inf, limits).max(axis=-1)
    return np.maximum(operands["t"] + operands.get("after", 0) * is_rated, last_limit) - least_delay(operands)


def is_in_time(operands: Mapping[str, Any]) -> Any:
    with np.errstate(invalid="ignore"):
        return ~(latest_times(operands) > _ROUNDING * operands[END])


def _has_a_process(process: Mapping[str, Any], outputs: tuple[str, ...]) -> Any:
    """A trial that is censored before it begins is certain, if it is valid at all."""
    undecided = {"t": np.array(-np.inf), "winner": np.array(0.0), "censored": np.array(1.0)}
    is_valid = with_source({**process, **undecided}, ("value", *{"rho"}.intersection(outputs)))[0] > -np.inf
    is_alone = np.isinf(process.get("bound", [0])).any(axis=-1)
    return is_valid & (is_alone | (process["rho"] * process["side"].prod(axis=-1) <= HIGHEST_RHO))


class ShiftedCall:
    """Invalid trials take the process of a valid one, so that they need no solve, and are blanked at the end."""

    def __init__(self, operands: Mapping[str, Any], outputs: tuple[str, ...] = ()) -> None:
        self.shape = shape_of_trials(operands)
        self.shapes, self.tables = {name: x.shape for name, x in operands.items()}, ShiftTables(operands)
        process = {name: x for name, x in operands.items() if name in _OF_PROCESS or name == "side"}
        has_process = _has_a_process(process, outputs)
        self.is_valid = np.broadcast_to(has_process & self.tables.is_valid & is_in_time(operands), self.shape)
        if not self.is_valid.any():
            return
        for name, x in process.items() if not has_process.all() else ():
            is_kept = has_process[(..., *[None] * (PARAMETERS[name].width - 1))]
            full = np.broadcast_to(x, np.broadcast_shapes(x.shape, is_kept.shape))
            process[name] = x if name == "side" else np.where(is_kept, full, full[has_process][0])
        self.operands = {name: x for name, x in operands.items() if name not in (KNOTS, LEVELS, END)} | process
        absorb = absorb_of(process)
        pairs = [process.get(name, 0) for name in ("drift", "start", "bound")]
        spreads = {name: x for name, x in process.items() if name in OF_VARIABILITY}
        try:
            model = make_model(
                pairs[0], pairs[1], pairs[2], None, process["rho"], None, process.get("sigma"), absorb, spreads
            )
            self.model = model._replace(batch_shape=self.shape)
            self.solutions = solved(self.model, self.tables.shifts, self.tables.condition, CONTRACT)
        except ValueError as error:
            warnings.warn(f"these trials are taken as impossible, since {error}", RuntimeWarning, stacklevel=2)
            self.is_valid = np.zeros(self.shape, bool)

    def flat(self, values: Any, pair: tuple[int, ...] = ()) -> Any:
        """With one row for each trial."""
        return np.broadcast_to(values, self.shape + pair).reshape(-1, *pair)

    def only(self, trials: Indices) -> "ShiftedCall":
        """The other trials end before they begin, and so cost nothing."""
        call, times = copy.copy(self), np.full(self.is_valid.size, -np.inf)
        times[trials] = self.flat(self.operands["t"])[trials]
        call.operands = self.operands | {"t": times.reshape(self.shape)}
        return call

    def run(
        self, solutions: Solutions, source: Any, outputs: tuple[str, ...], without: tuple[str, ...] = ()
    ) -> list[Floats]:
        operands = self.operands | solutions.model.operands
        if "criteria" in operands:
            operands["lead_offset"] = lead_offset(solutions.moved_in(self.model), operands["winner"])
        return with_source({name: x for name, x in operands.items() if name not in without}, outputs, source)

    def nearby(self, model: Model, shifts: Shifts | None = None) -> Floats:
        """The values for all but the same model or shifts."""
        solutions = solved(model, shifts or self.tables.shifts, self.tables.condition, CONTRACT, self.solutions)
        return self.run(solutions, solutions.source(), ("value",))[0]

    def _results(self, outputs: tuple[str, ...]) -> dict[str, Any]:
        direct = tuple(name for name in outputs if name in OF_KERNELS or name not in _OF_PROCESS)
        results = dict(zip(direct, self.run(self.solutions, source := self.solutions.source(), direct), strict=True))
        if source.has_doubted:
            probed = self.run(self.solutions, self.solutions.source(is_probe=True), ("value",))[0]
            share = share_allowed(self.solutions.planes)
            report_doubts(share, results["value"][self.is_valid], probed[self.is_valid], warn_of_doubts)
        has_report = "loser" in self.operands or "criteria" in self.operands
        return Differences(self.model, results["value"], self.nearby).completed(outputs, results, has_report)

    def evaluate(self, outputs: tuple[str, ...]) -> list[Floats]:
        results, blanked = self._results(outputs) if self.is_valid.any() else {}, []
        for name in outputs:
            tail = slope_axes(name, self.shapes)
            is_valid = self.is_valid[(..., *[None] * len(tail))]
            blanked.append(np.where(is_valid, results.get(name, np.zeros(tail)), -np.inf if name == "value" else 0.0))
        return blanked
