"""The likelihood of operands that have become NumPy arrays, and among which are tables of criteria or of noise."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .._arguments.curves import joined
from .._arguments.given_curves import Table
from .._arguments.reading import NO_CRITERIA, Reading, count_of
from .._process.rated import by_criteria, rated_times, rating_operands
from .._runtime.dispatch import kernels
from .._runtime.parameters import PARAMETERS
from .layout import owners_of, part_of, shape_of_trials


def _table_of(name: str, times: Floats, values: Floats, is_checked: bool) -> Table:
    return Table(name, (times, values[..., 0] if name == "readout_sd" else values), is_checked)


def _as_table(name: str, times: Floats, values: Floats) -> Table | None:
    try:
        table = _table_of(name, times, values, is_checked=True)
    except ValueError:
        return None
    table.is_checked = False  # a trial that it does not reach is invalid, and no error
    return table


def kernel_operands(operands: Mapping[str, Any]) -> dict[str, Any]:
    return {name: x for name, x in operands.items() if name in PARAMETERS and PARAMETERS[name].width}


def conditions_in(rows: tuple[int, ...], operands: Mapping[str, Any]) -> tuple[Any, Any]:
    """Each trial's place among tables of this shape, and whether its condition is one of theirs.

    Any leading axes that a framework has added count as further conditions.
    """
    given = np.asarray(operands.get("condition", np.nan) if rows[-1] > 1 else 0, float)
    is_valid = (given >= 0) & (given < rows[-1]) & (given == np.floor(given))
    firsts = np.arange(0, math.prod(rows), rows[-1]).reshape(rows[:-1])
    return firsts + np.where(is_valid, given, 0).astype(np.intp), is_valid


def _sound_table(name: str, times: Floats, values: Floats) -> tuple[Table, NDArray[np.bool_]]:
    """And for each condition whether it is valid. One that is not has been made blank."""
    if (table := _as_table(name, times, values)) is not None:
        return table, np.ones(len(times), bool)
    is_valid = np.array([_as_table(name, row[None], own) is not None for row, own in zip(times, values, strict=True)])
    times = np.where(is_valid[:, None], times, np.arange(times.shape[-1]))
    values = np.where(is_valid[:, None, None], values, 0)
    return _table_of(name, times, values, is_checked=False), is_valid


class Tables:
    """Those among some operands."""

    def __init__(self, operands: Mapping[str, Any]) -> None:
        parts = {
            name: (operands[f"{name}'s times"], operands[f"{name}'s values"]) for name in owners_of("values", operands)
        }
        rows = np.broadcast_shapes(
            (1,), *(s for times, values in parts.values() for s in (times.shape[:-1], values.shape[:-2]))
        )
        self.condition, self.is_valid = conditions_in(rows, operands)
        self.by_name: dict[str, Table] = {}
        for name, (times, values) in parts.items():
            times = np.broadcast_to(times, (*rows, times.shape[-1])).reshape(-1, times.shape[-1])
            values = np.broadcast_to(values, (*rows, *values.shape[-2:])).reshape(-1, *values.shape[-2:])
            self.by_name[name], is_valid = _sound_table(name, times, values)
            self.is_valid = self.is_valid & is_valid[self.condition]

    @property
    def reading(self) -> Reading:
        """Without any criteria that are numbers."""
        is_split = not {"criteria[0]", "criteria[1]"}.isdisjoint(self.by_name)
        names = ("criteria[0]", "criteria[1]") if is_split else ("criteria",)
        criteria = tuple(self.by_name.get(name, NO_CRITERIA) for name in names)
        return Reading(criteria, self.by_name.get("readout_sd"), self.condition, None)


def _touched(table: Table, possible: Floats, condition: Any) -> NDArray[np.bool_]:
    """For each trial, the times of the table whose values matter to it. They follow one another."""
    is_segment, times = np.diff(table.times) > 0, table.times[condition]
    first, last = is_segment.argmax(axis=-1), is_segment.shape[-1] - 1 - is_segment[:, ::-1].argmax(axis=-1)
    lo = np.clip(np.sum(times < possible[..., :1], axis=-1) - 1, first[condition], last[condition])
    hi = np.clip(np.sum(times <= possible[..., 1:], axis=-1) - 1, first[condition], last[condition])
    places = np.arange(times.shape[-1])
    touched: NDArray[np.bool_] = (places >= lo[..., None]) & (places <= hi[..., None] + 1) & (possible[..., 1:] > 0)
    return touched


class _TabledCall:
    def __init__(self, operands: Mapping[str, Any], source: Any) -> None:
        self.tables, self.rating = Tables(operands), operands["rating"].astype(np.intp)
        self.operands, self.source = kernel_operands(operands), source
        reading = self.tables.reading
        numbers = rating_operands(
            reading, self.rating.clip(max=max(map(count_of, reading.criteria))), operands["winner"]
        )
        self.numbers = {name: x for name, x in numbers.items() if name.startswith("criteria_curves")}
        self.numbers["curve"] = np.broadcast_to(numbers["curve"], shape_of_trials(operands))
        self.possible, likely = self._run("needed_times", ("truncate", "x"))
        is_valid, needed = self.tables.is_valid, rated_times(self.possible, likely, self.rating)
        for table in self.tables.by_name.values():
            is_valid = is_valid & ~table.fails(*needed, self.tables.condition)
        self.operands["criteria"] = np.where(is_valid[..., None], operands["criteria"], np.nan)

    def _run(self, operation: str, outputs: tuple[str, ...], readout: Any = None) -> list[Floats]:
        call = kernels.Evaluation(operation, None, self.operands, self.numbers, True, outputs, 0, self.source, readout)
        results: list[Floats] = call.evaluate_unchecked()
        return results

    def _with_hats(self, outputs: tuple[str, ...], phase: int, period: int) -> dict[str, Floats]:
        """The slopes by tables are for a change by 1 at every so many of their times."""
        tables: list[Any] = self.tables.reading.curves
        hats = [
            (np.arange(table.times.shape[-1]) % period == phase)[:, None] + np.zeros(table.values.shape)
            for table in tables
        ]
        directions = joined([table.lines(hat) for table, hat in zip(tables, hats, strict=True)]) if period > 1 else None
        readout = kernels.CurvedRating(joined([table.straight for table in tables]), directions)
        return dict(zip(outputs, self._run("loglik", outputs, readout), strict=True))

    def _by_columns(self, owner: str, results: Mapping[str, Floats]) -> Floats:
        if owner == "readout_sd":
            return results[owner][..., None]
        slopes = by_criteria(results["criteria"], self.rating, self.tables.by_name[owner].columns)
        return slopes if owner == "criteria" else slopes * (self.operands["winner"][..., None] == int(owner[-2]))

    def evaluate(self, outputs: tuple[str, ...]) -> list[Floats]:
        """No trial touches two times that lie a period apart, so that many calls tell all the slopes apart."""
        owners = owners_of("rows", outputs)
        touched = {name: _touched(self.tables.by_name[name], self.possible, self.tables.condition) for name in owners}
        period = max([1, *(max(int(each.sum(axis=-1).max(initial=0)), 2) for each in touched.values())])
        of_tables = tuple(dict.fromkeys(owner.partition("[")[0] for owner in owners))
        plain = tuple(dict.fromkeys([*(name for name in outputs if not part_of(name)), *of_tables]))
        calls = [self._with_hats(("value", *of_tables) if phase else plain, phase, period) for phase in range(period)]
        results = dict(calls[0])
        for owner, is_touched in touched.items():
            slopes = np.stack([self._by_columns(owner, call) for call in calls], axis=-2)
            phases = np.arange(is_touched.shape[-1]) % period
            results[f"{owner}'s rows"] = slopes[..., phases, :] * is_touched[..., None]
        return [results[name] for name in outputs]


def with_source(operands: Mapping[str, Any], outputs: tuple[str, ...], source: Any = None) -> list[Floats]:
    """The likelihood, with or without such tables."""
    if owners_of("values", operands):
        return _TabledCall(operands, source).evaluate(outputs)
    call = kernels.Evaluation("loglik", None, kernel_operands(operands), {}, True, outputs, source=source)
    results: list[Floats] = call.evaluate_unchecked()
    return results
