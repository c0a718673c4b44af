"""A caller's curve of `criteria` or `readout_sd`: a function or a table, the same for all trials or by condition.

For the kernels it becomes one curve for each condition and column, numbered in that order.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._runtime.dispatch import kernels
from .arrays import Floats, as_floats, require
from .curves import REACHES, Curves, Indices, TooManyPanels, joined, read_curves, widened

_VALUES_A_CALL = 1 << 21
_MOST_VALUES = 1 << 22  # that are read at once; fewer columns are then taken
_MOST_COLUMNS = 1 << 12
_FEW_CONDITIONS = 64  # with more, a function is read into polynomials even for single times
_ORDER_ROUNDING = 4e-16  # by which two criteria that are meant to be equal may differ, as a share of their size
_TIME_ROUNDING = 1e-10  # of the time at which two lines meet


class Span(NamedTuple):
    """The decision times that are possible, and those that are likely."""

    first: float
    last: float
    lo: float
    hi: float
    sigma: float  # the least, against which a curve's errors count


def is_curve(value: Any) -> bool:
    """A tuple of two single numbers is no table."""
    if not (isinstance(value, tuple) and len(value) == 2):
        return callable(value) or isinstance(value, GivenCurve)
    return isinstance(value[0], list | tuple | range) or bool(getattr(value[0], "ndim", 0))


class GivenCurve(abc.ABC):
    conditions: int | None  # None if it is the same for all
    columns: int

    def __init__(self, name: str, is_checked: bool) -> None:
        self.name, self.has_columns, self.is_checked = name, name != "readout_sd", is_checked

    def _shaped(self, given: Any, count: int) -> Floats:
        """As (condition, time, column). It notes how many there are."""
        values = as_floats(given, f"the values of {self.name}")
        full = values if self.has_columns else values[..., None]
        if full.ndim not in (2, 3) or full.shape[-2] != count or not full.size:
            wanted = "(n, c) for c criteria, or (m, n, c)" if self.has_columns else "(n,), or (m, n)"
            cure = "; for one criterion, add [:, None]" * (self.has_columns and values.shape == (count,))
            raise ValueError(
                f"{self.name} has values of shape {values.shape} for {count} times, but with n times it needs the "
                f"shape {wanted} for m conditions{cure}"
            )
        self.conditions, self.columns = len(full) if full.ndim == 3 else None, full.shape[-1]
        return full.reshape(-1, *full.shape[-2:])

    def _check(self, values: Floats, times: Floats) -> None:
        """NaN among the times pads a row."""
        if not self.is_checked:
            return
        if self.has_columns:
            rule = "criteria must not decrease, and none may be NaN"
            if np.all(values[..., 1:] > values[..., :-1]) and not np.isnan(values[..., 0]).any():
                return
            with np.errstate(invalid="ignore"):
                falls = values[..., :-1] - values[..., 1:] > _ORDER_ROUNDING * np.abs(values[..., 1:]).clip(0, 1e300)
            wrong = falls.any(axis=-1) | np.isnan(values).any(axis=-1)
        else:
            rule, wrong = "it must be finite and not negative", ~((values >= 0) & (values < np.inf))[..., 0]
        times = np.broadcast_to(times, wrong.shape)
        if (wrong := wrong & (times == times)).any():
            place = np.unravel_index(np.argmin(np.where(wrong, times, np.inf)), wrong.shape)
            shown = values[place].tolist() if self.has_columns else values[place][0]
            where = f" in condition {place[0]}" * (self.conditions is not None)
            raise ValueError(f"{self.name} is {shown} at t = {times[place]:.6g}{where}, but {rule}")

    @abc.abstractmethod
    def curves(self, span: Callable[[], Span], reach: float = 1.0) -> Curves:
        """For the times of that span, widened by the factor `reach`. The span is dear to find."""

    def at(self, times: Floats, condition: Any, sigma: float) -> Floats:
        """With the columns along a new last axis. The times are positive and finite."""
        lo, hi = (float(times.min()), float(times.max())) if times.size else (1.0, 1.0)
        readout = kernels.CurvedRating(self.curves(lambda: Span(lo, hi, lo, hi, sigma)))
        numbers = self.first_number(condition)[..., None] + np.arange(self.columns)
        arguments = {"t": times[..., None], "curve": numbers}
        values: Floats = kernels.Evaluation("curve", None, {}, arguments, readout=readout).evaluate()[0]
        return values

    @property
    def count(self) -> int:
        """Of the kernels' curves."""
        return (self.conditions or 1) * self.columns

    def first_number(self, condition: Any) -> Indices:
        return np.asarray(0 if condition is None or self.conditions is None else condition * self.columns)


class Function(GivenCurve):
    def __init__(self, name: str, function: Callable[[Any], Any], is_checked: bool) -> None:
        super().__init__(name, is_checked)
        self.function = function
        self._called(np.array([0.5, 0.75, 1.0]))

    def _called(self, times: Floats) -> Floats:
        with np.errstate(all="ignore"):  # what comes of that is refused by name
            return self._shaped(self.function(times.copy()), len(times))

    def of_all(self, times: Floats) -> Floats:
        """As (condition, time, column)."""
        known = self.conditions, self.columns
        values = self._called(times)
        if (self.conditions, self.columns) != known:
            raise ValueError(f"{self.name} gives other shapes at other times; only the axis of the times may change")
        self._check(values, times)
        return values

    def _parts(self, count: int) -> list[slice]:
        step = max(_VALUES_A_CALL // self.count, 16)
        return [slice(begin, begin + step) for begin in range(0, count, step)]

    def at(self, times: Floats, condition: Any, sigma: float) -> Floats:
        if (self.conditions or 1) > _FEW_CONDITIONS:
            return super().at(times, condition, sigma)
        times, rows = np.broadcast_arrays(times, self.first_number(condition) // self.columns)
        flat, chosen, values = times.ravel(), rows.ravel(), np.empty((times.size, self.columns))
        for part in self._parts(times.size):
            values[part] = self.of_all(flat[part])[chosen[part], np.arange(len(flat[part]))]
        return values.reshape(*times.shape, self.columns)

    def _read(self, columns: range, span: Span, reach: float) -> Curves:
        (rows, places), spent = np.divmod(columns, self.columns), 0

        def ask(_: Indices, times: Floats) -> Floats:
            nonlocal spent
            if (spent := spent + times.size * len(columns)) > _MOST_VALUES and len(columns) > self.columns:
                raise TooManyPanels
            flat = times.ravel()
            parts = [self.of_all(flat[part])[rows, :, places] for part in self._parts(len(flat))]
            return (np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]).reshape(-1, *times.shape)

        first, last, lo, hi = np.array(span[:4])[:, None]
        begins, ends = widened(first, last, lo, hi, reach, True)
        curves = read_curves(ask, begins, ends, span.sigma * np.sqrt(lo), span.sigma, 0, len(columns))
        if len(curves.rough):
            raise ValueError(
                f"{self.name} has too many jumps or turns from t = {curves.panels[curves.rough[0], 0]:.6g} on. It must "
                "be worked out in float64, and if it comes from samples, pass those as a table (times, values)"
            )
        return (curves._replace(slack=np.inf) if reach == REACHES[-1] else curves).column_by_column()

    def curves(self, span: Callable[[], Span], reach: float = 1.0) -> Curves:
        parts, begin, count, step = [], 0, self.count, _MOST_COLUMNS
        while begin < count:
            try:
                parts.append(self._read(range(begin, min(begin + step, count)), span(), reach))
                begin += step
            except TooManyPanels:
                step = max(min(step, count) // 4, self.columns)
        return joined(parts)


class Table(GivenCurve):
    """It goes on along its first segment to 0, and along its last one for ever."""

    def __init__(self, name: str, table: tuple[Any, Any], is_checked: bool) -> None:
        super().__init__(name, is_checked)
        times = as_floats(table[0], f"the times of {name}")
        if times.ndim not in (1, 2) or not times.size:
            raise ValueError(f"the times of {name} have shape {times.shape}, but a table's must have (n,) or (m, n)")
        values = self._shaped(table[1], times.shape[-1])
        if times.ndim == 2 and self.conditions not in (None, len(times)):
            raise ValueError(f"{name} has times for {len(times)} conditions, but values for {self.conditions}")
        self.conditions = len(times) if times.ndim == 2 else self.conditions
        self._check_times(times)
        self.times = np.broadcast_to(times, (self.conditions or 1, times.shape[-1]))
        self.values = np.broadcast_to(values, (*self.times.shape, self.columns))
        self._check(self.values, self.times)
        self._check_changes()

    def _check_times(self, times: Floats) -> None:
        name, is_padding = f"the times of {self.name}", np.isnan(times) & (times.ndim == 2)
        require(np.isfinite(times) | is_padding, name, times, "a table's times must be finite")
        rises = np.insert(np.diff(times) >= 0, 0, True, axis=-1) | is_padding
        require(rises, name, times, "they must not fall, and NaN may only pad the end of a row")
        if not np.all(np.any(np.diff(times) > 0, axis=-1)):
            raise ValueError(f"the table of {self.name} needs at least two different times, in each condition")

    def _check_changes(self) -> None:
        before, after, steps = self.values[:, :-1], self.values[:, 1:], np.diff(self.times)[..., None]
        jumps = (before != after) & ((steps == 0) | ((steps > 0) & (np.isinf(before) | np.isinf(after))))
        if jumps.any():
            row, place, _ = np.argwhere(jumps)[0]
            raise ValueError(
                f"{self.name} jumps at t = {self.times[row, place]:.6g}. In a table a time may repeat only if its "
                "value does, and a value that is infinite must stay so"
            )

    def lines(self, values: Floats) -> Curves:
        """Through these values at the table's times."""
        is_kept = np.broadcast_to((np.diff(self.times) > 0)[:, None], (len(values), self.columns, values.shape[1] - 1))
        rows, columns, places = np.nonzero(is_kept)
        begins, ends = self.times[rows, places], self.times[rows, places + 1]
        before, after = values[rows, places, columns], values[rows, places + 1, columns]
        first_panels = np.r_[0, np.cumsum(is_kept.sum(axis=-1))].astype(np.int64)
        firsts, marks = first_panels[:-1], ends.copy()
        with np.errstate(invalid="ignore"):
            rises = np.where(before == after, 0, after - before)
        rises[firsts] *= np.maximum(ends[firsts] / (ends - begins)[firsts], 1)
        begins[firsts], marks[first_panels[1:] - 1] = np.minimum(begins[firsts], 0), np.inf
        terms = np.stack([after - rises / 2, rises / 2], axis=1)[..., None]
        return Curves(first_panels, np.column_stack([begins, ends, marks]), terms, len(ends) > len(firsts))

    @functools.cached_property
    def straight(self) -> Curves:
        return self.lines(self.values)

    def _holds_to(self, panels: Indices, side: int) -> Floats:
        """The time at which the lines of these outer panels cross, or reach 0. A `side` of -1 looks back."""
        middles, rises = self.straight.terms[panels, :, 0].T.reshape(2, -1, self.columns)
        begins, ends, _ = self.straight.panels[panels[:: self.columns]].T
        rounding = _ORDER_ROUNDING * np.abs(middles).max(axis=-1, keepdims=True, initial=0, where=np.isfinite(middles))
        with np.errstate(all="ignore"):
            gaps, growth = (np.diff(middles), np.diff(rises)) if self.has_columns else (middles, rises)
            reach = np.min(np.abs(gaps / growth), axis=-1, initial=np.inf, where=side * growth < -rounding)
            times: Floats = (begins + ends + side * reach * (ends - begins)) / 2 + side * _TIME_ROUNDING * np.abs(ends)
        return times

    @functools.cached_property
    def holds(self) -> tuple[Floats, Floats]:
        """For each condition, the first and the last time at which the table makes sense."""
        return self._holds_to(self.straight.first_panels[:-1], -1), self._holds_to(
            self.straight.first_panels[1:] - 1, 1
        )

    @property
    def always_holds(self) -> bool:
        return bool(self.holds[0].max() <= 0 and self.holds[1].min() == np.inf)

    def fails(self, lo: Floats, hi: Floats, condition: Any) -> Any:
        """Somewhere between those times. NaN never does."""
        rows = self.first_number(condition) // self.columns
        return (lo < self.holds[0][rows]) | (hi > self.holds[1][rows])

    def require_holding(self, lo: Floats, hi: Floats, condition: Any) -> None:
        if not (self.is_checked and (fails := self.fails(lo, hi, condition)).any()):
            return
        rows = self.first_number(condition) // self.columns
        lo, hi, row = (np.broadcast_to(part, fails.shape)[fails][0] for part in (lo, hi, rows))
        fault, needed = (self.holds[0][row], lo) if lo < self.holds[0][row] else (self.holds[1][row], hi)
        where = f" in condition {row}" * (self.conditions is not None)
        raise ValueError(
            f"{self.name} is needed at t = {needed:.6g}{where}, but its table goes straight on beyond its times, and "
            f"so {'the criteria cross' if self.has_columns else 'turns negative'} at t = {fault:.6g}. Add a row to "
            "the table; one that repeats the outermost values keeps them level"
        )

    def at(self, times: Floats, condition: Any, sigma: float) -> Floats:
        self.require_holding(times, times, condition)
        return super().at(times, condition, sigma)

    def curves(self, span: Callable[[], Span], reach: float = 1.0) -> Curves:
        return self.straight


def as_curve(name: str, value: Any, is_checked: bool = True) -> GivenCurve:
    """Its shape is always checked. Its values need not be, if they go on to a call that does that."""
    if isinstance(value, GivenCurve):
        return value
    return Function(name, value, is_checked) if callable(value) else Table(name, value, is_checked)
