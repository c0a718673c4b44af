"""Shifts once they have been read: Chebyshev series on pieces of time. kernels/strip/course.pxi evaluates them too."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from .arrays import Floats, as_floats
from .series import basis_at

TOLERANCE = 1e-10  # of the shift's size, or of the noise's
_SAMPLES = 256


def rounding_of(times: Floats) -> Floats:
    """Times that lie no further apart count as one, as 0.3 and 0.1 + 0.2 should."""
    return 1e-11 * times + 1e-110


def _series_at(terms: Floats, begins: Floats, ends: Floats, times: Floats) -> Floats:
    """Each time has its own piece. Past its end that runs straight on."""
    places, orders = (times - begins) / (ends - begins), np.arange(terms.shape[1])
    values: Floats = (basis_at(places, len(orders))[:, None] @ terms)[:, 0]
    return values + 2 * (places - 1).clip(0)[:, None] * (orders**2 @ terms) if np.any(places > 1) else values


@dataclasses.dataclass(frozen=True, eq=False)
class Shift:
    """That of one condition."""

    breaks: Floats  # from 0 on
    terms: Floats  # (piece, order, coordinate)
    kinks: Floats
    t_max: float

    def __call__(self, times: Floats) -> Floats:
        pieces = self.breaks[1:-1].searchsorted(times)
        return _series_at(self.terms[pieces], self.breaks[pieces], self.breaks[pieces + 1], times)

    def speeds(self, times: Floats) -> Floats:
        pieces = self.breaks[1:-1].searchsorted(times)
        begins, ends = self.breaks[pieces], self.breaks[pieces + 1]
        rates = chebyshev.chebder(self.terms[pieces], axis=1) * (2 / (ends - begins))[:, None, None]
        return _series_at(rates, begins, ends, np.minimum(times, ends))

    @functools.cached_property
    def samples(self) -> tuple[Floats, Floats]:
        """Times that are close enough to show every feature, with the values."""
        count, breaks = max(4, _SAMPLES // len(self.terms)), np.r_[self.breaks[:-1], self.t_max]
        times = (breaks[:-1, None] + np.diff(breaks)[:, None] * (np.arange(1, count + 1) / count)).ravel()
        return times, self(times)

    def straight_steps(self, straying: Floats | None) -> list[tuple[float, float]]:
        """The ends of some stretches, each with a step in which the shift keeps within `straying` sqrt(t) of a line.

        Without that, they are only cut at the kinks.
        """
        if straying is None or self.terms.shape[1] == 2:
            return [(kink, np.inf) for kink in self.kinks.tolist()]
        ends, steps = np.union1d(self.t_max * np.r_[2.0 ** np.arange(-15, -3), np.arange(1, 9) / 8], self.kinks), []
        for begin, end in zip(np.r_[0, ends], ends, strict=False):
            for halvings in range(2, 15):
                values = self(np.linspace(begin, end, 2 ** (halvings + 1) + 1))
                misses = np.abs(values[1::2] - (values[2::2] + values[:-2:2]) / 2)
                if np.all(misses <= straying * np.sqrt(max(end, 1e-2 * self.t_max))):
                    break
            steps.append((float(end), float(end - begin) / 2**halvings))
        return steps

    def scaled(self, gain: Floats) -> "Shift":
        return dataclasses.replace(self, terms=self.terms * gain)


class Shifts(NamedTuple):
    """Those of all conditions, one after another."""

    firsts: NDArray[np.int64]  # each one's first piece, and one past the last
    breaks: Floats  # the pieces' beginnings, and after each shift's pieces its end. That may come before t_max.
    terms: Floats
    is_kink: NDArray[np.bool_]  # whether a piece begins with one
    t_max: float
    conditions: int | None  # None if one shift was given for all

    def of(self, number: int) -> Shift:
        first, last = self.firsts[number : number + 2]
        breaks = self.breaks[first + number : last + number + 1]
        return Shift(breaks, self.terms[first:last], breaks[:-1][self.is_kink[first:last]], self.t_max)

    def at(self, times: Floats, numbers: Any) -> Floats:
        """With the coordinates along a new last axis."""
        flat, numbers = times.ravel(), np.broadcast_to(numbers, times.shape).ravel()
        pieces, counts = self.firsts[numbers], np.diff(self.firsts)[numbers]
        while (halves := counts // 2).any():
            pieces, counts = pieces + halves * (self.breaks[pieces + halves + numbers] < flat), counts - halves
        values = _series_at(self.terms[pieces], self.breaks[pieces + numbers], self.breaks[pieces + numbers + 1], flat)
        return values.reshape(*times.shape, self.terms.shape[-1])

    @property
    def sizes(self) -> Floats:
        """No coordinate is shifted by more."""
        count = len(self.firsts) - 1
        last = np.abs(self.at(np.full(count, self.t_max), np.arange(count))).max(axis=0)
        sizes: Floats = np.maximum(np.abs(self.terms).sum(axis=1).max(axis=0), last)
        return sizes

    @property
    def kinks(self) -> Floats:
        """Of all conditions."""
        kinks: Floats = np.delete(self.breaks, self.firsts[1:] + np.arange(len(self.firsts) - 1))[self.is_kink]
        return kinks

    def of_coordinates(self, axes: tuple[int, int]) -> "Shifts":
        return self._replace(terms=self.terms.take(axes, axis=-1))

    def has_the_corners_of(self, other: "Shifts") -> bool:
        return self is other or (self.t_max == other.t_max and np.array_equal(self.kinks, other.kinks))

    @property
    def is_straight(self) -> bool:
        """Between its kinks."""
        return bool(self.terms.shape[1] == 2)


def on_shared_pieces(breaks: Floats, terms: Floats, kinks: Floats, conditions: int | None = None) -> Shifts:
    """`terms` has a leading axis for the conditions."""
    count, pieces = terms.shape[:2]
    is_kink = np.zeros((count, pieces), bool)
    is_kink[:, breaks.searchsorted(kinks)] = True
    flat = np.ascontiguousarray(terms).reshape(-1, *terms.shape[2:])
    firsts = np.arange(count + 1, dtype=np.int64) * pieces
    return Shifts(firsts, np.tile(breaks, count), flat, is_kink.ravel(), float(breaks[-1]), conditions)


def shaped_values(given: Any, count: int, dim: int) -> tuple[Floats, int | None]:
    """As (condition, time, 1 or dim), with the number of conditions if they have an axis."""
    values = as_floats(given, "shift's values")
    if values.shape in ((count,), (count, dim)):
        return values.reshape(1, count, -1), None
    if values.ndim == 3 and len(values) and values.shape[1:] in ((count, 1), (count, dim)):
        return values, len(values)
    cure = ""
    if values.ndim == 2 and values.shape[1] == count:
        cure = "; for one function a coordinate, use np.c_[a, b]" * (len(values) == dim)
        cure += "; for one a condition, add [..., None]"
    raise ValueError(
        f"shift's values have shape {values.shape} for {count} times, but they must have shape (n,) or (n, {dim}) for "
        f"n times, or (m, n, 1) or (m, n, {dim}) for m conditions{cure}"
    )


def in_condition(number: int, conditions: int | None) -> str:
    return f" in condition {number}" * (conditions is not None)


def _shown(pair: Floats) -> Any:
    return float(pair[0]) if len(np.unique(pair)) == 1 else pair.tolist()


def require_finite(values: Floats, times: Floats, conditions: int | None, first: int = 0) -> None:
    """NaN among the times pads a row. `first` is the number of the first of these conditions."""
    if not np.isfinite(values).all() and (bad := ~np.isfinite(values).all(axis=-1) & (times == times)).any():
        times = np.broadcast_to(times, bad.shape)
        place = np.unravel_index(np.argmin(np.where(bad, times, np.inf)), bad.shape)
        where = in_condition(first + int(place[0]), conditions)
        raise ValueError(f"shift is {_shown(values[place])} at t = {times[place]:.6g}{where}, but it must be finite")


def require_start_at_zero(starts: Floats, size: Floats, conditions: int | None, first: int = 0) -> None:
    if (is_off := np.abs(starts) > 10 * TOLERANCE * size).any():
        number = int(is_off.any(axis=-1).argmax())
        raise ValueError(
            f"shift is {_shown(starts[number])} at t = 0{in_condition(first + number, conditions)}, but it must start "
            "at 0; subtract that, and add it to start"
        )
