"""The derivatives of a weighted sum of a strip's log exit densities by all the rows of its shift's table, in one sweep.

It follows the modes of kernels/strip/stages.pxi forwards through the rows, and the sum's derivatives by them backwards.
Everything is in the standard problem, with the whole sum of the drifts on the second coordinate.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.curves import Indices
from .bases import strip_modes
from .courses import CLOSING, GAIN, LONE, SHIFT, START

_POINTS, _LEAST_FIRST_CLOCK = 64, 1e-3  # an earlier first kink meets a density that needs twice the points
_FRESH, _LASTING_MODES = 0.02, 18  # once the clock has run for so long in a stage, only so many are left
# Earlier than either of these the modes cancel. The bridge factor is then that of one straight bound, until a kink.
_LEAST_CLOCK, _MOST_DEVIATIONS = 3e-3, 6.0
_UNTOUCHED = 14.0  # minus the log of the chance that a path ever touches a lone bound's partner


class Exits(NamedTuple):
    course: Indices
    winner: Indices
    time: Floats


_modes = functools.cache(strip_modes)


def segments_of(knots: Floats, rows: Indices, times: Floats) -> Indices:
    """In these rows of the knots. A segment holds its end and not its beginning, and the last one has no end."""
    lasts = knots.shape[1] - 1 - (np.diff(knots) > 0)[:, ::-1].argmax(axis=1)
    segments, counts = np.zeros(len(times), np.intp), lasts[rows]
    while (halves := counts // 2).any():
        segments, counts = segments + halves * (knots[rows, segments + halves] < times), counts - halves
    return segments


class Stages:
    """The arrays have a row for each course, and a column for each segment of its table."""

    def __init__(self, knots: Floats, shifts: Floats, starts: Floats, closing: Floats) -> None:
        """NaN pads the knots."""
        self.knots, self.shifts, self.starts, self.closing = knots, shifts, starts, closing
        self.lengths = np.nan_to_num(np.diff(knots))
        is_real = self.lengths > 0
        self.speeds = np.where(is_real[..., None], np.diff(shifts, axis=1) / self.lengths[..., None], 0)
        self.drifts, self.widenings = -self.speeds[..., 0], -self.speeds.sum(axis=-1) - closing[:, None]
        self.widths = starts.sum(axis=1, keepdims=True) - shifts.sum(axis=-1) - closing[:, None] * knots
        self.clocks = self.lengths / (self.widths[:, :-1] * self.widths[:, 1:])
        self.turns = -np.diff(self.drifts), np.diff(self.widenings) / 2


def as_strips(courses: Floats, knots: Floats, levels: Floats) -> tuple[Stages, Floats]:
    """With the matrices that take each course's standard shifts to its strip's.

    A lone bound becomes a strip's first. The second follows it from afar, and recedes too fast for a path to touch it.
    """
    tables, starts, lone = courses[:, SHIFT].astype(np.intp), courses[:, START : START + 2], courses[:, LONE, None]
    mixes = np.where(lone[..., None] < 0, np.eye(2), (lone == [0, 1])[:, None] * np.array([[1], [-1]]))
    shifts = levels[tables] * courses[:, None, GAIN : GAIN + 2] @ mixes.swapaxes(1, 2)
    near = np.where(lone == 1, starts[:, 1:], starts[:, :1])
    far = np.maximum(near, 0.5 * np.sqrt(np.nanmax(knots[tables], axis=1, keepdims=True)))
    closing = np.where(lone < 0, courses[:, CLOSING, None], -_UNTOUCHED / (2 * far))[:, 0]
    return Stages(knots[tables], shifts, np.where(lone < 0, starts, np.hstack([near, far])), closing), mixes


class Sweep:
    """`log_fluxes` holds the log of B's slope off the winner's bound for each exit, or -inf if it is not known."""

    def __init__(self, stages: Stages, exits: Exits) -> None:
        self.points = _POINTS * (1 + bool(np.any(stages.clocks[:, 0] < _LEAST_FIRST_CLOCK)))
        self.stages, self.exits, self.modes = stages, exits, _modes(self.points)
        self.place = exits.course, segments_of(stages.knots, exits.course, exits.time)
        self.reach = np.zeros(len(stages.knots), np.intp)  # the last stage in which each course has an exit
        np.maximum.at(self.reach, *self.place)
        self.since = exits.time - stages.knots[self.place]
        self.speed = stages.speeds[(*self.place, exits.winner)]
        self.moved = stages.shifts[(*self.place, exits.winner)] + self.speed * self.since
        self.width = stages.widths[self.place] + stages.widenings[self.place] * self.since
        self.clock = self.since / (stages.widths[self.place] * self.width)
        distance = stages.starts[exits.course, exits.winner] - self.moved
        self.lead = distance - exits.winner * stages.closing[exits.course] * exits.time
        self.pull = distance + exits.time * self.speed
        self.is_early = (stages.clocks.cumsum(axis=1) - stages.clocks)[self.place] + self.clock < _LEAST_CLOCK
        self.is_early |= (distance > _MOST_DEVIATIONS * np.sqrt(exits.time)) & (exits.time < 0.05 * self.width**2)
        self.log_fluxes = np.where(self.is_early, np.log(2 * self.pull), self._forwards())
        is_known = (self.width > 0) & (self.log_fluxes < np.inf) & ~(self.is_early & (self.place[1] > 0))
        self.log_fluxes[~is_known] = -np.inf

    def _forwards(self) -> Floats:
        s, modes, t = self.stages, self.modes, self.exits.time
        start, first_width = s.starts[:, 0], s.widths[:, 0]
        self.states, logs = np.zeros((self.reach.max() + 1, len(start), self.points)), np.zeros(s.drifts.shape)
        self.states[0] = modes.at(start / first_width)
        logs[:, 0] = start * (s.widenings[:, 0] * start / (2 * first_width) - s.drifts[:, 0]) - np.log(first_width) / 2
        self.steps = []
        for k in range(self.reach.max()):
            on = np.flatnonzero(self.reach > k)
            decays = np.exp(-s.clocks[on, k, None].clip(0) * modes.rates)
            pulls = s.turns[0][on, k, None] + s.turns[1][on, k, None] * modes.y
            exponents = s.widths[on, k + 1, None] * modes.y * pulls
            factors = np.exp(exponents - (top := exponents.max(axis=1))[:, None])
            points = (self.states[k, on] * decays) @ modes.vectors.T * factors
            size = np.abs(points).max(axis=1, keepdims=True) + 1e-300
            self.states[k + 1, on] = (points := points / size) @ modes.vectors
            self.steps.append((on, decays, factors / size, points))
            spent = s.drifts[on, k] ** 2 * s.lengths[on, k] + np.pi**2 * s.clocks[on, k]
            logs[on, k + 1] = logs[on, k] + top + np.log(size[:, 0]) - spent / 2
        self._read()
        drift, widening = s.drifts[self.place], s.widenings[self.place]
        log = logs[self.place] - (drift**2 * self.since + np.pi**2 * self.clock) / 2
        log += self.exits.winner * self.width * (drift - widening / 2) + self.lead**2 / (2 * t)
        fluxes: Floats = log + np.log(self.slope * np.sqrt(2 * np.pi * (t / self.width) ** 3))
        return fluxes

    def _read(self) -> None:
        """The modes' slope off the bound at each exit, and how fast it falls. Only the fresh ones need them all."""
        modes, clocks = self.modes, np.nan_to_num(self.clock, posinf=0).clip(0)
        self.rows = (self.place[1] * self.states.shape[1] + self.place[0]) * 2 + self.exits.winner
        slopes, is_fresh = np.nan_to_num(self.states[:, :, None] * modes.slopes), clocks < _FRESH
        slopes = slopes.reshape(-1, self.points)
        self.slope, self.fall, self.decays = np.empty(len(clocks)), np.empty(len(clocks)), []
        for exits, count in (np.flatnonzero(is_fresh), self.points), (np.flatnonzero(~is_fresh), _LASTING_MODES):
            decays = np.exp(np.multiply.outer(-clocks[exits], modes.rates[:count]).clip(-60))
            terms = decays * slopes[self.rows[exits], :count]
            self.slope[exits], self.fall[exits] = np.array([np.ones(count), modes.rates[:count]]) @ terms.T
            self.decays.append((exits, decays))

    def _summed(self, values: Floats) -> Floats:
        """Over the exits in each stage."""
        shape = self.stages.drifts.shape
        sums = np.bincount(self.place[0] * shape[1] + self.place[1], values, shape[0] * shape[1])
        return np.asarray(sums, np.float64).reshape(shape)

    def _backwards(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The derivatives through the modes by each stage's clock, and by the factors on y and y^2 at its end."""
        from scipy.sparse import csc_array

        modes, shares = self.modes, np.where(weights != 0, weights / self.slope, 0)
        by_slopes = np.zeros((2 * self.states[..., 0].size, self.points))
        for exits, decays in self.decays:
            entries = shares[exits], self.rows[exits], np.arange(len(exits) + 1)
            by_slopes[:, : decays.shape[1]] += csc_array(entries, shape=(len(by_slopes), len(exits))) @ decays
        by_states = (by_slopes[::2] * modes.slopes[0] + by_slopes[1::2] * modes.slopes[1]).reshape(self.states.shape)
        by_clocks, by_tilts, by_bends = np.zeros((3, *self.stages.drifts.shape))
        for k, (on, decays, factors, points) in reversed(list(enumerate(self.steps))):
            by_points = by_states[k + 1, on] @ modes.vectors.T
            by_tilts[on, k], by_bends[on, k] = np.array([modes.y, modes.y**2]) @ (by_points * points).T
            earlier = (by_points * factors) @ modes.vectors * decays
            by_clocks[on, k] = -(earlier * self.states[k, on]) @ modes.rates
            by_states[k, on] += np.nan_to_num(earlier)
        return np.nan_to_num(by_clocks), np.nan_to_num(by_tilts), np.nan_to_num(by_bends)

    def pulled_back(self, weights: Floats, by_moved: Floats) -> Floats:
        """By the shifts at the knots, of the weighted log fluxes plus `by_moved` times the winners' shifts."""
        s, (_, winner, t) = self.stages, self.exits
        late = np.where(self.is_early, 0, weights)
        early = np.where(self.is_early & (weights != 0), weights / self.pull, 0)

        def summed(factor: Floats) -> Floats:
            return self._summed(np.where(late != 0, late * factor, 0))

        by_clocks, by_tilts, by_bends = self._backwards(late)
        within, drift, widening = self._summed(late), s.drifts[self.place], s.widenings[self.place]
        later = within[:, ::-1].cumsum(axis=1)[:, ::-1] - within
        by_log_clocks = np.nan_to_num(s.clocks, posinf=0, neginf=0) * (by_clocks - np.pi**2 / 2 * later)
        by_log_clock = -self.clock * (self.fall / self.slope + np.pi**2 / 2)
        by_width = winner * (drift - widening / 2) - (1.5 + by_log_clock) / self.width
        by_drifts = summed(winner * self.width - drift * self.since) - s.drifts * s.lengths * later
        by_widenings = summed(by_width * self.since - winner * self.width / 2)
        widths = np.where(s.widths > 0, s.widths, 1)
        by_widths = np.zeros(widths.shape)
        by_widths[:, :-1] = summed(by_width) - (summed(by_log_clock) + by_log_clocks) / widths[:, :-1]
        by_widths[:, 1:] -= by_log_clocks / widths[:, 1:]
        by_widths[:, 1:-1] += by_tilts[:, :-1] * s.turns[0] + by_bends[:, :-1] * s.turns[1]
        by_drifts += np.diff(by_tilts * widths[:, 1:], prepend=0)
        by_widenings -= np.diff(by_bends * widths[:, 1:], prepend=0) / 2
        by_drifts[:, 0] -= within.sum(axis=1) * s.starts[:, 0]
        by_widenings[:, 0] += within.sum(axis=1) * s.starts[:, 0] ** 2 / (2 * widths[:, 0])

        by_shifts = -np.stack([by_widths] * 2, axis=-1)
        by_speeds = -np.stack([by_drifts + by_widenings, by_widenings], axis=-1)
        by_moved = by_moved - late * self.lead / t - early
        for j in range(2):
            by_shifts[:, :-1, j] += self._summed(by_moved * (winner == j))
            by_speeds[..., j] += self._summed((by_moved * self.since + early * t) * (winner == j))
        by_rises = by_speeds / np.where(s.lengths > 0, s.lengths, np.inf)[..., None]
        pulled: Floats = by_shifts - np.diff(by_rises, axis=1, prepend=0, append=0)
        return pulled
