"""A shift that is given as a table. Each trial may have its own, so they are read a block at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, as_floats, require
from .shift import TOLERANCE, Shifts, in_condition, require_finite, require_start_at_zero, rounding_of, shaped_values

_ENTRIES_AT_ONCE = 1 << 16


def _parts_of(table: Any, t_max: float, dim: int) -> tuple[Floats, Floats, int | None]:
    """The times as (condition, row), the values with a further axis, and the number of conditions."""
    try:
        given_times, given_values = [] if isinstance(table, str | dict) else list(table)
    except (TypeError, ValueError):
        raise TypeError(f"shift must be a function of time, or a table (times, values); got {table!r:.60}") from None
    times = as_floats(given_times, "shift's times")
    if times.ndim not in (1, 2) or times.shape[-1] < 2:
        raise ValueError(
            f"shift's times have shape {times.shape}, but a table needs (n,), or (m, n) for m conditions, with n >= 2"
        )
    values, conditions = shaped_values(given_values, times.shape[-1], dim)
    if times.ndim == 1:
        require(np.isfinite(times), "shift's times", times, "it must be finite")
        if times[0] != 0 or (times[-1] < t_max * (1 - 1e-12) and np.all(times[1:] >= times[:-1])):
            raise ValueError(
                f"shift's table runs from t = {times[0]:g} to {times[-1]:g}, but it must cover 0 to {t_max:g}"
            )
    elif len(times) != conditions:
        raise ValueError(
            f"shift's times have shape {times.shape}, so its values need the shape {(*times.shape, 1)} or "
            f"{(*times.shape, dim)}; got {np.shape(given_values)}"
        )
    return np.broadcast_to(times, values.shape[:2]), values, conditions


class _Block:
    """Some conditions' rows, one after another and without their padding."""

    def __init__(self, times: Floats, values: Floats, first: int, conditions: int | None) -> None:
        self.first, self.conditions, self.length = first, conditions, times.shape[1]
        self.places = np.flatnonzero(times == times)
        self.times, self.values = times.take(self.places), values.reshape(-1, values.shape[-1]).take(self.places, 0).T
        self.owners = self.places // self.length
        if not (np.isfinite(self.values).all() and np.isfinite(self.times).all()):
            self._require(np.isfinite(self.times), "it must be finite, or NaN to pad a short row")
            require_finite(values, times, conditions, first)
        if (is_late := times[:, 0] != 0).any():
            number = int(is_late.argmax())
            where = in_condition(first + number, conditions)
            raise ValueError(f"shift's table begins at t = {times[number, 0]:g}{where}, but it must begin at 0")

    def _require(self, is_valid: NDArray[np.bool_], rule: str, offset: int = 0) -> None:
        if not is_valid.all():
            place = int(is_valid.argmin()) + offset
            number, row = divmod(int(self.places[place]), self.length)
            index = f"{self.first + number}, " * (self.conditions is not None) + str(row)
            raise ValueError(f"shift's times[{index}] is {self.times[place]}, but {rule}")

    def segments(self, t_max: float, noise: Floats) -> tuple[NDArray[np.intp], Floats, Floats, Floats, Floats]:
        """The straight runs up to t_max: whose each is, its beginning and end, and its first value and its slope."""
        is_within, lengths = self.owners[1:] == self.owners[:-1], self.times[1:] - self.times[:-1]
        changes, is_first = self.values[:, 1:] - self.values[:, :-1], np.r_[True, ~is_within]
        size = np.maximum(np.abs(self.values).max(axis=1), noise if len(changes) > 1 else noise.min())
        starts = self.values[:, is_first]
        require_start_at_zero(starts.T, size, self.conditions, self.first)
        self._require((self.places[1:] == self.places[:-1] + 1) | ~is_within, "NaN may only pad the end of a row", 1)
        if (is_still := is_within & (lengths <= (rounding := rounding_of(self.times[1:])))).any():
            lengths[np.abs(lengths) <= rounding] = 0
            is_level = (lengths == 0) & (np.abs(changes) <= TOLERANCE * size[:, None]).all(axis=0)
            self._require(is_level | ~is_still, "they must rise by more than rounding, as a shift cannot jump", 1)
        runs = np.flatnonzero(is_within & (lengths > 0) & (self.times[:-1] < t_max * (1 - 1e-12)))
        owners, slopes = self.owners[runs], changes.take(runs, 1) / lengths[runs]
        is_new = np.r_[True, owners[1:] != owners[:-1]][: len(runs)]
        if is_new.sum() < starts.shape[1]:
            where = in_condition(self.first + int(np.setdiff1d(self.owners, owners)[0]), self.conditions)
            raise ValueError(f"shift's table has no time after 0{where}, but it needs two different times")
        is_new[1:] |= (np.abs(slopes[:, 1:] - slopes[:, :-1]) * t_max > TOLERANCE * size[:, None]).any(axis=0)
        firsts = np.flatnonzero(is_new)
        first_rows, last_rows, owners = runs[firsts], runs[np.r_[firsts[1:], len(runs)] - 1] + 1, owners[firsts]
        before, after = self.values.take(first_rows, 1), self.values.take(last_rows, 1)
        begins, ends = self.times[first_rows], self.times[last_rows]
        slopes = (after - before) / (ends - begins)
        return owners, begins, np.minimum(ends, t_max), before - starts.take(owners, 1), slopes


def read_table(table: Any, t_max: float, noise: Floats) -> Shifts:
    """`noise` has a number for each coordinate."""
    times, values, conditions = _parts_of(table, t_max, len(noise))
    step = max(_ENTRIES_AT_ONCE // times.shape[1], 1)
    parts = [slice(first, first + step) for first in range(0, len(times), step)]
    room = max(sum(np.count_nonzero(times[part] < t_max) for part in parts), 1)
    firsts, breaks = np.zeros(len(times) + 1, np.int64), np.empty(room + len(times))
    terms, is_kink = np.empty((room, 2, len(noise))), np.ones(room, bool)
    for part in parts:
        block, first = _Block(times[part], values[part], part.start, conditions), firsts[part.start]
        owners, begins, ends, before, slopes = block.segments(t_max, noise)
        places = np.arange(first, first + len(owners)) + (owners + part.start)
        breaks[places + 1] = ends
        breaks[places] = begins
        halves = slopes * ((ends - begins) / 2)
        for j in range(len(noise)):
            terms[first : first + len(owners), 0, j] = before[j % len(before)] + halves[j % len(before)]
            terms[first : first + len(owners), 1, j] = halves[j % len(before)]
        firsts[1:][part] = first + np.cumsum(np.bincount(owners))
    count, is_kink[firsts[:-1]] = firsts[-1], False
    return Shifts(firsts, breaks[: count + len(times)], terms[:count], is_kink[:count], t_max, conditions)
