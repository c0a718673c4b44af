"""A shift that is given as a function, read once into polynomials, or refused with the time at which it goes wrong."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .arrays import Floats
from .series import chebyshev_points
from .shift import TOLERANCE, Shifts, on_shared_pieces, require_finite, require_start_at_zero, shaped_values

_ORDERS = 12
_FIRST_PIECES = 64  # so a function is read at some 800 times, and a feature between two of them is missed
_EVENLY = np.linspace(0, 1, _FIRST_PIECES + 1)
_JUMP = 1e-6
_NARROWEST = 1e-7  # of t_max
# Beside 0 or a kink the slope may be infinite. So a piece there that halving has not cured becomes a ladder of ever
# shorter ones, and the last is taken as straight. These are the least lengths of that, as shares of t_max.
_HALVINGS_BEFORE_A_LADDER = 4
_LAST_RUNG_AT_ZERO, _LAST_RUNG_AT_A_KINK = 1e-40, 1e-7
_MOST_PIECES = 20_000
_SLOPES_AT_ENDS = 2.0 * np.arange(_ORDERS) ** 2 * np.array([[1], [-1]]) ** (np.arange(_ORDERS) + 1)


def _refuse_rough(time: float, is_jump: bool) -> NoReturn:
    if is_jump:
        raise ValueError(
            f"shift jumps at t = {time:.6g}, but it must be continuous. For a drift that jumps, give its integral"
        )
    raise ValueError(f"shift has a kink at t = {time:.7g}, where its slope jumps; list that time in kinks")


class _Reader:
    """All conditions share their pieces. Values and terms have the axes (condition, coordinate, piece, order)."""

    def __init__(self, function: Callable[[Any], Any], t_max: float, kinks: Floats, noise: Floats) -> None:
        self.function, self.t_max, self.kinks, self.noise = function, t_max, kinks, noise
        self.begins: list[Floats] = []
        self.terms: list[Floats] = []
        self.straight_ends: list[float] = []  # of the ladders' last pieces, away from their corners
        self.layout: Any = None

    def _values(self, times: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values, self.conditions = shaped_values(self.function(times.flatten()), times.size, len(self.noise))
        require_finite(values, times.ravel(), self.conditions)
        if self.layout is None:
            self.layout, self.starts = (self.conditions, values.shape[-1]), values[:, 0].copy()
            noise = self.noise if values.shape[-1] > 1 else self.noise.min()
            self.size = np.maximum(np.abs(values).max(axis=1), noise)
            require_start_at_zero(self.starts, self.size, self.conditions)
        if self.layout != (self.conditions, values.shape[-1]):
            raise ValueError("shift gives other shapes at other times; only the axis of the times may change")
        return (values.swapaxes(1, 2) - self.starts[..., None]).reshape(len(values), -1, *times.shape)

    def _largest(self, changes: Floats) -> Floats:
        """Along their last axis, as shares of the size."""
        largest: Floats = (np.abs(changes) / self.size[..., None]).max(axis=(0, 1))
        return largest

    def _ladder(self, corner: float, length: float) -> Floats:
        """Its rungs' times, from the corner outwards. The length is negative before the corner."""
        least = self.t_max * (_LAST_RUNG_AT_A_KINK if corner else _LAST_RUNG_AT_ZERO)
        rungs = corner + length * 0.5 ** np.arange(max(int(np.log2(abs(length) / least)), 0), -1, -1)
        nearest = corner + np.sign(length) * np.array([1e-15 * corner, 1e-9 * corner] if corner else [1e-300, 1e-100])
        values = self._values(np.r_[corner, nearest, rungs])
        changes = self._largest(values[..., 1:] - values[..., :1])
        if changes[0] > max(_JUMP, (0.9 if corner else 0.999) * changes[1]):
            _refuse_rough(corner, True)
        first = max(int(np.argmax(np.r_[changes[2:-1], 1] > 0.01 * TOLERANCE)) - 1, 0)
        ends = values[..., [0, 3 + first] if length > 0 else [3 + first, 0]]
        terms = np.zeros((*ends.shape[:2], 1, _ORDERS))
        terms[..., 0, 0], terms[..., 0, 1] = ends.mean(axis=-1), (ends[..., 1] - ends[..., 0]) / 2
        self.begins.append(np.array([min(corner, rungs[first])]))
        self.terms.append(terms)
        self.straight_ends.append(rungs[first])
        kept: Floats = rungs[first:]
        return kept

    def _parted(self, lo: Floats, hi: Floats, halvings: int) -> tuple[Floats, Floats]:
        ladders = []
        if halvings == _HALVINGS_BEFORE_A_LADDER:
            is_after, is_before = np.isin(lo, np.r_[0, self.kinks]), np.isin(hi, self.kinks)
            for begin, end, side in zip(*(x[is_after | is_before] for x in (lo, hi, is_after)), strict=True):
                rungs = self._ladder(begin, end - begin) if side else self._ladder(end, begin - end)
                ladders.append(np.r_[rungs[:-1], end] if side else np.r_[begin, rungs[-2::-1]])
            lo, hi = lo[~(is_after | is_before)], hi[~(is_after | is_before)]
        middle = (lo + hi) / 2
        return np.concatenate([lo, middle, *(x[:-1] for x in ladders)]), np.concatenate(
            [middle, hi, *(x[1:] for x in ladders)]
        )

    def read(self) -> tuple[Floats, Floats]:
        """The breaks and the terms."""
        points, breaks, halvings = chebyshev_points(_ORDERS), self.t_max * _EVENLY, 0
        if len(self.kinks):
            is_apart = np.abs(breaks[:, None] - self.kinks).min(axis=1) > 1e-3 * self.t_max
            breaks = np.union1d(breaks[is_apart], [0, *self.kinks, self.t_max])
        lo, hi = breaks[:-1], breaks[1:]
        while len(lo):
            terms = self._values(np.minimum(lo[:, None] + (hi - lo)[:, None] * points.places, hi[:, None]))
            terms = terms @ points.to_terms.T
            errors = self._largest(np.abs(terms[..., -1]) + np.abs(terms[..., -2]))
            if (is_done := errors < TOLERANCE).all() and not halvings:
                return breaks, terms
            is_last = hi - lo < _NARROWEST * self.t_max
            is_last &= np.abs(lo[:, None] - np.r_[0, self.kinks]).min(axis=1) > 4 * (hi - lo)
            if (is_rough := is_last & (errors > 3 * TOLERANCE)).any():
                first = np.flatnonzero(is_rough)[np.argmin(lo[is_rough])]
                _refuse_rough((lo + hi)[first] / 2, errors[first] > _JUMP)
            is_done |= is_last
            self.begins.append(lo[is_done])
            self.terms.append(terms[:, :, is_done])
            (lo, hi), halvings = self._parted(lo[~is_done], hi[~is_done], halvings), halvings + 1
            if len(lo) > _MOST_PIECES + 64 * len(self.kinks):
                raise ValueError(
                    f"shift is not smooth, from t = {lo.min():.6g} on. It must be worked out in float64, and if it "
                    "comes from samples, pass those as a table (times, values)"
                )
        order = np.argsort(begins := np.concatenate(self.begins))
        return np.append(begins[order], self.t_max), np.concatenate(self.terms, axis=2)[:, :, order]

    def all_kinks(self, breaks: Floats, terms: Floats) -> Floats:
        """No piece shows one that lies just where two meet. One that a narrow piece has swallowed is refused."""
        widths = breaks[1:] - breaks[:-1]
        at_ends, at_begins = terms @ _SLOPES_AT_ENDS[0] / widths, terms @ _SLOPES_AT_ENDS[1] / widths
        if (is_hidden := widths[1:-1] < 1e-4 * self.t_max).any():
            across, within = self._largest(at_begins[..., 2:] - at_ends[..., :-2]), self._largest(at_ends - at_begins)
            is_hidden &= (across * self.t_max > 1e-4) & (across > 100 * (within[2:] + within[:-2]))
            is_hidden &= np.abs(breaks[1:-2, None] - np.r_[0, self.kinks]).min(axis=1) > 4 * widths[1:-1]
            if is_hidden.any():
                _refuse_rough((breaks[1:-2] + widths[1:-1] / 2)[np.argmax(is_hidden)], False)
        turns = self._largest(at_begins[..., 1:] - at_ends[..., :-1]) * np.minimum(widths[1:], widths[:-1])
        is_kink = turns > 1e4 * TOLERANCE
        is_kink[:1] &= breaks[1] not in self.straight_ends  # nothing exits so early
        return np.union1d(self.kinks, breaks[1:-1][is_kink]) if is_kink.any() else self.kinks


def read_function(function: Callable[[Any], Any], t_max: float, kinks: Floats, noise: Floats) -> Shifts:
    """`noise` has a number for each coordinate."""
    reader = _Reader(function, t_max, kinks, noise)
    breaks, terms = reader.read()
    columns = np.empty((len(terms), *terms.shape[2:], len(noise)))
    columns[...] = terms.transpose(0, 2, 3, 1)
    return on_shared_pieces(breaks, columns, reader.all_kinks(breaks, terms), reader.conditions)
