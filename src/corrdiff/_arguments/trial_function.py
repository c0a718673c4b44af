"""A caller's function of time that gives two limits for each trial."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import Floats, Numbers, as_limits, common_shape
from .curves import Indices

_TIMES_A_CALL = 1 << 15  # few enough that the function's own arrays stay in cache
_MANY_TRIALS = 1 << 15
# Steps of the differences, as shares of the time. The short one rounds worse, but is safe from sharp turns.
_SHORT_STEP, _LONG_STEP = 2.0**-18, 2.0**-11
_STENCIL = np.array([0, *(steps * step for step in (_SHORT_STEP, _LONG_STEP) for steps in (-2, -1, 1, 2))])


def as_slice(trials: Indices) -> Any:
    """If they are neighbours, which spares a copy. They must be in order."""
    return slice(trials[0], trials[-1] + 1) if trials[-1] - trials[0] + 1 == len(trials) else trials


def _rates_from(f: Floats, times: Floats) -> Floats:
    """From values on the stencil. Beside a kink or a jump it is the smoother side's, and for an infinite limit 0."""
    left, middle, right = (np.abs((f[a] - f[b]) + (f[c] - f[b])) for a, b, c in ((1, 2, 0), (2, 0, 3), (0, 3, 4)))
    left, middle, right = (np.where(bend == bend, bend, np.inf) for bend in (left, middle, right))
    step, noise = _SHORT_STEP * times, 4 * np.finfo(float).eps * np.abs(f[0])
    is_smooth = np.maximum(np.maximum(left, right), middle) <= 4 * (np.minimum(left, right) + noise)
    one_sided = np.where(left < right, 4 * (f[0] - f[2]) - (f[0] - f[1]), 4 * (f[3] - f[0]) - (f[4] - f[0])) / 2
    rates = np.where(is_smooth, (8 * (f[3] - f[2]) - (f[4] - f[1])) / 12, one_sided) / step
    smoother = (8 * (f[7] - f[6]) - (f[8] - f[5])) / (12 * _LONG_STEP * times)
    rates = np.where(np.abs(smoother - rates) <= noise / step + 1e-9 * np.abs(rates), smoother, rates)
    return np.where(np.isfinite(rates), rates, 0)


class TrialFunction:
    """It gets times whose last axes are the trials'.

    One that holds arrays of its own for the trials must be given all trials in every call. One that treats them all
    alike `is_shared`, and is given just the times that are needed. Trials are numbered as in a flat array.
    """

    def __init__(self, function: Callable[[Any], Any], shape: tuple[int, ...]) -> None:
        self.function = function
        lo, hi = self._limits_at_one(shape)
        self.shape = common_shape({"the trials": shape, "loser's lo": np.shape(lo), "loser's hi": np.shape(hi)})
        self.size = math.prod(self.shape)
        self.is_shared = self.size > 0 and all(np.min(limit) == np.max(limit) for limit in (lo, hi))
        try:
            if self.is_shared:
                self._broadcast_limits(np.ones((2, *(1,) * len(self.shape))))
        except Exception:  # whatever it raises, it has just worked on all the trials
            self.is_shared = False

    def _limits(self, times: Floats) -> tuple[Numbers, Numbers]:
        with np.errstate(all="ignore"):  # an integral's outermost times are extreme, and of no weight
            return as_limits(self.function(times))

    def _limits_at_one(self, shape: tuple[int, ...]) -> tuple[Numbers, Numbers]:
        if math.prod(shape) > _MANY_TRIALS:
            try:
                return self._limits(np.broadcast_to(1.0, shape))
            except (ValueError, TypeError):  # it may need times that it can write to
                pass
        return self._limits(np.ones(shape))

    def _broadcast_limits(self, times: Floats) -> list[Floats]:
        try:
            return [np.broadcast_to(limit, times.shape) for limit in self._limits(times)]
        except ValueError as error:
            error.add_note(f"The loser function was given times of shape {times.shape}; it must broadcast.")
            raise

    def _for_anyone(self, times: Floats) -> Floats:
        limits = np.empty((2, times.size))
        for begin in range(0, times.size, _TIMES_A_CALL):
            part = slice(begin, begin + _TIMES_A_CALL)
            lo, hi = self._broadcast_limits(times.reshape(-1, *(1,) * len(self.shape))[part].copy())
            limits[0, part], limits[1, part] = lo.ravel(), hi.ravel()
        return limits.reshape(2, *times.shape)

    def at(self, trials: Indices, times: Floats | float) -> Sequence[Floats]:
        """Both limits, for these trials in order and a time for each or for all."""
        if self.is_shared:
            return list(self._for_anyone(np.broadcast_to(times, trials.shape)))
        asked, places = (np.ones if len(trials) < self.size else np.empty)(self.size), as_slice(trials)
        asked[places] = times
        return [limit.reshape(-1)[places] for limit in self._broadcast_limits(asked.reshape(self.shape))]

    def with_rates(self, trials: Indices, times: Floats) -> tuple[Floats, Floats]:
        """The same, with their derivatives by time."""
        with np.errstate(all="ignore"):
            limits = np.empty((len(_STENCIL), 2, len(times)))
            for row, step in zip(limits, _STENCIL, strict=True):
                row[0], row[1] = self.at(trials, (times + step * times).clip(5e-324, 1.7e308))
            return limits[0], _rates_from(limits, times)

    def at_many(self, trials: Indices, turns: Indices, times: Floats) -> Floats:
        """For trials in any order. One that comes more than once has another turn each time, counted from 0."""
        if self.is_shared:
            return self._for_anyone(times)
        limits, step, count = np.empty((2, len(times))), max(_TIMES_A_CALL // self.size, 1), int(turns.max()) + 1
        calls = (turns // step).astype(np.min_scalar_type(count))  # a small type is sorted in linear time
        parts = np.split(np.argsort(calls, kind="stable"), np.cumsum(np.bincount(calls))[:-1])
        for first, part in zip(range(0, count, step), parts, strict=True):
            asked, places = np.ones((min(step, count - first), *self.shape)), (turns[part] - first) * self.size
            places += trials[part]
            asked.reshape(-1)[places] = times[part]
            for row, limit in zip(limits, self._broadcast_limits(asked), strict=True):
                row[part] = limit.ravel()[places]
        return limits
