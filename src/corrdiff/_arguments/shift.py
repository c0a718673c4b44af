"""A user's shift, read once and kept as polynomials, or refused with the time at which it goes wrong."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .arrays import Floats, as_floats, require
from .curves import Curves
from .series import basis_at, chebyshev_points, tail_of

_ORDERS = 12
_FIRST_PANELS = 64  # so a function is read at some 800 times, and a feature between two of them is missed
_TOLERANCE = 1e-10  # of the shift's size, or of the noise's
_JUMP = 1e-6
_NARROWEST = 1e-7  # of t_max. Beside a kink or 0, where the slope may be infinite, panels go on to the next.
_NARROWEST_BESIDE_A_KINK = 1e-15
_MOST_PANELS = 20_000


@dataclasses.dataclass(frozen=True, eq=False)
class Shift:
    breaks: Floats  # from 0 to t_max
    terms: Floats  # (panel, order, coordinate)
    kinks: Floats

    @property
    def t_max(self) -> float:
        return float(self.breaks[-1])

    def __call__(self, times: Floats) -> Floats:
        panels = self.breaks[1:-1].searchsorted(times)
        places = (times - self.breaks[panels]) / (self.breaks[panels + 1] - self.breaks[panels])
        values: Floats = (basis_at(places, self.terms.shape[1])[:, None] @ self.terms[panels])[:, 0]
        return values

    @functools.cached_property
    def samples(self) -> tuple[Floats, Floats]:
        """Times that are close enough to show every feature, with the values."""
        count = max(4, 4 * _FIRST_PANELS // len(self.terms))
        places = np.arange(1, count + 1) / count
        times = self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * places
        return times.ravel(), (basis_at(places, self.terms.shape[1]) @ self.terms).reshape(-1, 2)

    @property
    def sizes(self) -> Floats:
        """The most by which each coordinate is shifted."""
        sizes: Floats = np.abs(self.samples[1]).max(axis=0)
        return sizes

    def straight_steps(self, straying: Floats) -> list[tuple[float, float]]:
        """The ends of some stretches, each with a step in which the shift keeps within `straying` sqrt(t) of a line."""
        ends, steps = np.union1d(self.t_max * np.r_[2.0 ** np.arange(-15, -3), np.arange(1, 9) / 8], self.kinks), []
        for begin, end in zip(np.r_[0, ends], ends, strict=False):
            for halvings in range(2, 15):
                values = self(np.linspace(begin, end, 2 ** (halvings + 1) + 1))
                misses = np.abs(values[1::2] - (values[2::2] + values[:-2:2]) / 2)
                if np.all(misses <= straying * np.sqrt(max(end, 1e-2 * self.t_max))):
                    break
            steps.append((float(end), float(end - begin) / 2**halvings))
        return steps

    @functools.cached_property
    def curves(self) -> Curves:
        """One for each coordinate. They run straight on past `t_max`, which only a normal delay's far tail reaches."""
        last, width, orders = self.terms[-1], self.breaks[-1] - self.breaks[-2], np.arange(self.terms.shape[1])
        onward = np.zeros_like(last)
        onward[1] = orders**2 @ last * (self.t_max / width)
        onward[0] = last.sum(axis=0) + onward[1]
        breaks, marks = np.r_[self.breaks, 2 * self.t_max], np.r_[self.kinks, np.inf]
        panels = np.column_stack([breaks[:-1], breaks[1:], marks[marks.searchsorted(breaks[1:] * (1 - 1e-12))]])
        whole = Curves(np.array([0, len(panels)]), panels, np.r_[self.terms, [onward]], bool(len(self.kinks)))
        return whole.column_by_column()

    def scaled(self, gain: Floats) -> "Shift":
        return Shift(self.breaks, self.terms * gain, self.kinks)


def _as_pairs(values: Any, times: Floats, what: str) -> Floats:
    values = as_floats(values, what)
    if values.shape not in (times.shape, (len(times), 2)):
        cure = "; for one function a coordinate, use np.c_[a, b]" * (values.shape == (2, len(times)))
        raise ValueError(
            f"{what} have shape {values.shape} for {len(times)} times from {times.min():g} to {times.max():g}, but "
            f"they must have shape (n,) or (n, 2){cure}"
        )
    pairs = np.broadcast_to(values.reshape(len(times), -1), (len(times), 2))
    if (bad := ~np.isfinite(pairs).all(axis=1)).any():
        first = np.flatnonzero(bad)[np.argmin(times[bad])]
        raise ValueError(f"shift is {values[first].tolist()} at t = {times[first]:.6g}, but it must be finite")
    return pairs


def _require_start_at_zero(start: Floats, size: Floats) -> None:
    if np.any(np.abs(start) > 10 * _TOLERANCE * size):
        shown = start[0] if start[0] == start[1] else start.tolist()
        raise ValueError(f"shift is {shown} at t = 0, but it must start at 0; subtract that, and add it to start")


def _from_table(table: Any, t_max: float, noise: Floats) -> Shift:
    try:
        given_times, given_values = [] if isinstance(table, str | dict) else list(table)
    except (TypeError, ValueError):
        raise TypeError(f"shift must be a function of time, or a table (times, values); got {table!r:.60}") from None
    times = as_floats(given_times, "shift's times")
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"shift's times have shape {times.shape}, but a table needs two or more in one dimension")
    require(np.isfinite(times), "shift's times", times, "it must be finite")
    require(np.r_[True, np.diff(times) > 0], "shift's times", times, "they must rise, as a shift cannot jump")
    if times[0] != 0 or times[-1] < t_max * (1 - 1e-12):
        raise ValueError(f"shift's table runs from t = {times[0]:g} to {times[-1]:g}, but it must cover 0 to {t_max:g}")
    values = _as_pairs(given_values, times, "shift's values")
    size = np.maximum(np.abs(values).max(axis=0), noise)
    _require_start_at_zero(values[0], size)
    turns = np.abs(np.diff(np.diff(values, axis=0) / np.diff(times)[:, None], axis=0))
    kinks = times[1:-1][np.any(turns * t_max > _TOLERANCE * size, axis=1) & (times[1:-1] < t_max * (1 - 1e-12))]
    breaks = np.r_[0, kinks, t_max]
    ends = np.transpose([np.interp(breaks, times, column - column[0]) for column in values.T])
    return Shift(breaks, np.stack([ends[1:] + ends[:-1], ends[1:] - ends[:-1]], axis=1) / 2, kinks)


def _refuse_rough(time: float, is_jump: bool) -> None:
    if is_jump:
        raise ValueError(
            f"shift jumps at t = {time:.6g}, but it must be continuous. For a drift that jumps, give its integral"
        )
    raise ValueError(f"shift has a kink at t = {time:.7g}, where its slope jumps; list that time in kinks")


def _from_function(function: Any, t_max: float, kinks: Floats, noise: Floats) -> Shift:
    points, corners, evenly = chebyshev_points(_ORDERS), np.r_[0, kinks], np.linspace(0, t_max, _FIRST_PANELS + 1)
    is_apart = np.abs(evenly[:, None] - kinks).min(axis=1, initial=t_max) > 1e-3 * t_max
    breaks = np.union1d(evenly[is_apart], [*corners, t_max])
    lo, hi, size, begins, kept = breaks[:-1], breaks[1:], None, [], []
    while len(lo):
        times = np.minimum(lo[:, None] + (hi - lo)[:, None] * points.places, hi[:, None]).ravel()
        with np.errstate(all="ignore"):
            values = _as_pairs(function(times.copy()), times, "shift's values").reshape(len(lo), _ORDERS, 2)
        if size is None:
            size, start = np.maximum(np.abs(values).max(axis=(0, 1)), noise), values[0, 0]
            _require_start_at_zero(start, size)
        terms = points.to_terms @ (values - start)
        errors, is_beside = (tail_of(terms, 1) / size).max(axis=1), np.isin(lo, corners) | np.isin(hi, kinks)
        is_last = hi - lo < t_max * np.where(is_beside, _NARROWEST_BESIDE_A_KINK, _NARROWEST)
        is_last &= is_beside | (np.abs(lo[:, None] - corners).min(axis=1) > 4 * (hi - lo))
        if (is_rough := is_last & (errors > np.where(is_beside, _JUMP, 3 * _TOLERANCE))).any():
            first = np.flatnonzero(is_rough)[np.argmin(lo[is_rough])]
            _refuse_rough(lo[first] if lo[first] == 0 else (lo + hi)[first] / 2, errors[first] > _JUMP)
        is_done = is_last | (errors < _TOLERANCE)
        begins.append(lo[is_done])
        kept.append(terms[is_done])
        lo, hi = lo[~is_done], hi[~is_done]
        lo, hi = np.r_[lo, (lo + hi) / 2], np.r_[(lo + hi) / 2, hi]
        if len(lo) > _MOST_PANELS:
            raise ValueError(
                f"shift is not smooth, from t = {lo.min():.6g} on. It must be worked out in float64, and if it comes "
                "from samples, pass those as a table (times, values)"
            )
    order = np.argsort(np.concatenate(begins))
    curve = Shift(np.r_[np.concatenate(begins)[order], t_max], np.concatenate(kept)[order], kinks)
    return Shift(curve.breaks, curve.terms, np.union1d(kinks, _unlisted_kinks(curve, size)))


def _unlisted_kinks(curve: Shift, size: Any) -> Floats:
    """No panel shows one that lies just where two meet. One that a narrow panel has swallowed is refused."""
    widths, orders = np.diff(curve.breaks), np.arange(_ORDERS)
    at_ends, at_begins = (2 * (sign ** (orders + 1) * orders**2) @ curve.terms / widths[:, None] for sign in (1, -1))
    across, within = (np.abs(turn / size).max(axis=1) for turn in (at_begins[2:] - at_ends[:-2], at_ends - at_begins))
    is_hidden = (widths[1:-1] < 1e-4 * curve.t_max) & (across * curve.t_max > 1e-4)
    is_hidden &= across > 100 * (within[2:] + within[:-2])
    is_hidden &= np.abs(curve.breaks[1:-2, None] - np.r_[0, curve.kinks]).min(axis=1) > 4 * widths[1:-1]
    if is_hidden.any():
        first = 1 + int(np.argmax(is_hidden))
        _refuse_rough(curve.breaks[first] + widths[first] / 2, False)
    noise = 1e4 * _TOLERANCE / np.minimum(widths[1:], widths[:-1])
    kinks: Floats = curve.breaks[1:-1][(np.abs(at_begins[1:] - at_ends[:-1]) / size).max(axis=1, initial=0) > noise]
    return kinks


def read_shift(shift: Any, t_max: float, kinks: Any, sigma: Floats) -> Shift:
    times, noise = as_floats(kinks, "kinks").ravel(), sigma * np.sqrt(t_max)
    require(times >= 0, "kinks", times, "it must be a time from 0 on")
    if callable(shift):
        return _from_function(shift, t_max, np.unique(times[(times > 0) & (times < t_max * (1 - 1e-12))]), noise)
    return _from_table(shift, t_max, noise)
