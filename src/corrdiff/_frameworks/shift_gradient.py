"""The derivatives of a weighted sum of the trials' log-likelihoods by the values of a shift's table.

A trial's likelihood is linear in the exit density. So the sum changes as a weighted sum of log densities at some
decision times does, which the adjoints of _solver/ differentiate in one sweep. A trial whose times do not add up to its
likelihood, or whose model those sweeps do not know, is left to differences. Those take a solve for each value.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.curves import Indices
from .._solver.courses import GAIN, LONE, PLANE, RHO, SHIFT, START
from .._solver.equations import Unresolved
from .._solver.march import Problem
from .._solver.plane_adjoint import Losers, PlaneReading, PlaneSweep, table_as_shift
from .._solver.solver import CONTRACT, solve
from .._solver.strip_adjoint import Exits, Sweep, as_strips
from .blocks_call import BlocksCall
from .decision_times import DecisionTimes, Nodes, start_rule
from .layout import LEVELS, SIDES, trial_axes
from .shifted_call import ShiftedCall, latest_times

_NOT_SWEPT = ("loser", "criteria", "truncate")
_FEW_COURSES = 1000
_STEP = 1e-5  # of a difference, in units of the noise over the shorter of the two segments


def _merged(call: ShiftedCall, weights: Floats) -> Floats:
    """Trials without a time are dear and often alike. The first of each kind takes the weight of them all."""
    trials = np.flatnonzero(weights * call.flat(call.operands.get("censored", 0) + call.operands.get("untimed", 0)))
    if len(trials) > 1:
        columns = [call.flat(x, x.shape[trial_axes(name, x) :])[trials] for name, x in call.operands.items()]
        rows = np.column_stack([call.flat(call.tables.condition)[trials], *(x.reshape(len(x), -1) for x in columns)])
        _, firsts, kinds = np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True, return_inverse=True)
        weights[trials] = np.bincount(firsts[kinds.ravel()], weights[trials], len(trials))
    return weights


def _by_differences(whole: ShiftedCall, weights: Floats, trials: Indices) -> Floats:
    """A trial sees only its own condition, so all of those move at once."""
    call, tables, total = whole.only(trials), whole.tables, np.zeros(whole.tables.levels.shape)
    levels, lengths = tables.levels, np.diff(tables.knots, append=np.nan)
    values, conditions = call.nearby(call.model).ravel()[trials], call.flat(tables.condition)[trials]
    lengths = np.where(lengths > 0, lengths, np.nan)
    steps = _STEP * call.model.least_sigma.min() * np.sqrt(np.nan_to_num(np.fmin(lengths[:, :-1], lengths[:, 1:])))
    is_same = np.diff(tables.knots) == 0
    latest = call.flat(latest_times(call.operands))[trials].max()
    for row in 1 + np.flatnonzero((tables.knots[:, :-1] < latest).any(axis=0)):
        moves = tables.knots == tables.knots[:, row, None]  # a time that repeats must keep one value
        step = np.where(is_same[:, row - 1], 0, steps[:, row - 1])
        for column in range(levels.shape[2] if step.any() else 0):
            moved = levels + (moves * step[:, None])[..., None] * (np.arange(levels.shape[2]) == column)
            changed = call.nearby(call.model, tables.read(moved)).ravel()[trials]
            changes = np.nan_to_num(changed - values, posinf=0, neginf=0)
            sums = np.bincount(conditions, weights[trials] * changes, len(levels))
            total[:, row, column] += sums / np.where(step > 0, step, np.inf)
    return total


class _Gradient:
    def __init__(self, call: ShiftedCall, cotangent: Floats) -> None:
        self.call, self.tables, self.table = call, call.tables, call.solutions.table
        self.total: Floats = np.zeros(self.tables.levels.shape)
        self.weights = _merged(call, np.where(call.is_valid, cotangent, 0.0).ravel())
        self.courses = call.flat(call.solutions.model.operands["solution"]).astype(np.intp)
        gain, given = call.model.gain, call.model.operands
        self.drifts = call.flat(given["drift"] * gain, (2,))
        self.spreads = call.flat(given.get("drift_sd", 0) * abs(gain), (2,))
        self.shared = call.flat(given.get("drift_rho", 0) * np.sign(gain.prod(axis=-1)))

    def _add(self, courses: Floats, by_shifts: Floats) -> None:
        """From the standard problem."""
        pulled = by_shifts * courses[:, None, GAIN : GAIN + 2]
        pulled = pulled if self.total.shape[-1] == 2 else pulled.sum(axis=-1, keepdims=True)
        np.add.at(self.total, courses[:, SHIFT].astype(np.intp), pulled)

    def _free(self, nodes: Nodes, axes: Indices, distances: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of a distance in the free process, given its mean without the drift."""
        own = nodes.trials, axes
        return distances - self.drifts[own] * nodes.times, nodes.times * (1 + self.spreads[own] ** 2 * nodes.times)

    def _on_strips(self, nodes: Nodes, derivatives: Callable[[Floats], Floats]) -> None:
        """Each start of a course is a strip of its own. The exits are laid out as (start, node)."""
        numbers, rows = np.unique(self.courses[nodes.trials], return_inverse=True)
        (places, shares), courses = start_rule(self.call, nodes.attempt), self.table[numbers]
        first, last = (self.table[numbers + j, START : START + 2] for j in (0, max(self.call.solutions.nodes) - 1))
        starts, strips = first + places[:, None, None] * (last - first), np.tile(courses, (len(places), 1))
        strips[:, START : START + 2] = starts.reshape(-1, 2)
        stages, mixes = as_strips(strips, self.tables.knots, self.tables.levels)
        lone, offsets = courses[rows, LONE], len(courses) * np.arange(len(places))[:, None]
        exits = np.broadcast_arrays(rows + offsets, np.where(lone < 0, nodes.winners, 0), nodes.times)
        sweep = Sweep(stages, Exits(*(part.ravel() for part in exits)))
        moved, log_fluxes = (part.reshape(len(places), -1) for part in (sweep.moved, sweep.log_fluxes))
        lead, variance = self._free(nodes, nodes.winners, starts[:, rows, nodes.winners] - moved)
        logs = log_fluxes + _log_gaussian(lead, variance, nodes.times)
        top = logs.max(axis=0)
        terms = np.where(top > -np.inf, shares[:, None] * np.exp(logs - top), 1)
        totals = np.where(lone == 1 - nodes.winners, -np.inf, top + np.log(terms.sum(axis=0)))
        weights = terms * (derivatives(totals) / terms.sum(axis=0))
        self._add(strips, sweep.pulled_back(weights.ravel(), (weights * lead / variance).ravel()) @ mixes)

    def _in_plane(
        self, sweep: PlaneSweep, by_ends: Floats, nodes: Nodes, derivatives: Callable[[Floats], Floats]
    ) -> None:
        """`by_ends` gains the derivatives through the Gaussian, by the shift at both ends of each piece."""
        (curve, starts, rho), t, places = sweep.problem, nodes.times, np.arange(len(nodes.times))
        distances, axes = starts - curve(t), (nodes.winners, 1 - nodes.winners)
        (lead, variance), (other, spread) = (self._free(nodes, axis, distances[places, axis]) for axis in axes)
        regression = t * (rho + t * self.shared[nodes.trials] * self.spreads[nodes.trials].prod(axis=-1)) / variance
        losers = Losers(other - regression * lead, np.sqrt(spread - regression**2 * variance))
        reading = PlaneReading(sweep, nodes.winners, t, losers)
        reading.add(weights := derivatives(reading.log_fluxes + _log_gaussian(lead, variance, t)))
        by_other = np.where(weights != 0, -weights * reading.miss / losers.deviation, 0)
        pieces = curve.kinks.searchsorted(t)
        shares = (t - curve.breaks[pieces]) / np.diff(curve.breaks)[pieces]
        for axis, by_shift in zip(axes, (weights * lead / variance - regression * by_other, by_other), strict=True):
            for end, share in enumerate((1 - shares, shares)):
                by_ends[end] += np.bincount(2 * pieces + axis, share * by_shift, by_ends[0].size).reshape(-1, 2)

    def _through_plane(self, times: DecisionTimes, number: int, trials: Indices) -> Indices:
        """Every row must be a kink of the solve, even if the table runs straight through it."""
        course, solved = self.table[number], self.call.solutions.planes[int(self.table[number, PLANE])]
        knots, levels = self.tables.knots[int(course[SHIFT])], self.tables.levels[int(course[SHIFT])]
        curve, rows = table_as_shift(knots, levels * course[GAIN : GAIN + 2], self.tables.t_max)
        problem, by_ends = Problem(curve, course[START : START + 2], course[RHO]), np.zeros((2, len(rows), 2))
        try:
            is_whole = np.array_equal(curve.kinks, self.tables.shifts.of(int(course[SHIFT])).kinks)
            sweep = PlaneSweep(problem, solved if is_whole else solve(problem, CONTRACT))
            left = times.sweep(functools.partial(self._in_plane, sweep, by_ends), trials, False)
            by_pulls, leverage = sweep.by_pulls(), (curve.breaks[:-1] / np.diff(curve.breaks))[:, None]
        except Unresolved:
            return trials
        by_shifts = np.zeros((1, len(knots), 2))
        by_shifts[0, rows] += by_ends[0] - (1 + leverage) * by_pulls
        by_shifts[0, rows + 1] += by_ends[1] + leverage * by_pulls
        self._add(course[None], by_shifts)
        return left

    def complete(self) -> Floats:
        trials = np.flatnonzero(self.weights)
        trials = trials[np.argsort(self.courses[trials], kind="stable")]
        is_plane, nodes = self.table[self.courses[trials], PLANE] >= 0, self.call.solutions.nodes
        if min(nodes) == 1 and not any(name in self.call.operands for name in _NOT_SWEPT):
            times, in_planes = DecisionTimes(self.call, self.weights), trials[is_plane & (max(nodes) == 1)]
            left = [times.sweep(self._on_strips, trials[~is_plane], len(self.table) > _FEW_COURSES)]
            left.append(trials[is_plane & (max(nodes) > 1)])
            for number in np.unique(self.courses[in_planes]):
                left.append(self._through_plane(times, number, in_planes[self.courses[in_planes] == number]))
            trials = np.concatenate(left)
        if len(trials):
            self.total += _by_differences(self.call, self.weights, trials)
        self.total[:, 0] = 0  # which must stay 0
        return self.total


def _log_gaussian(lead: Floats, variance: Floats, times: Floats) -> Floats:
    """What turns the log of a flux into that of an exit density."""
    logs: Floats = -(lead**2) / (2 * variance) - np.log(2 * times * np.sqrt(2 * np.pi * variance))
    return logs


def pulled_back(operands: Mapping[str, Any], cotangent: Floats) -> Floats:
    """In the shape of the operand that holds the values."""
    call, shape = (BlocksCall if SIDES in operands else ShiftedCall)(operands), operands[LEVELS].shape
    if not call.is_valid.any():
        return np.zeros(shape)
    with np.errstate(all="ignore"):
        if SIDES in operands:
            total = _by_differences(
                call, np.where(call.is_valid, cotangent, 0.0).ravel(), np.flatnonzero(call.is_valid)
            )
        else:
            total = _Gradient(call, cotangent).complete()
    total = total.reshape(*call.tables.rows, *shape[-2:])
    pulled: Floats = total.sum(axis=tuple(axis for axis, length in enumerate(shape) if length == 1), keepdims=True)
    return pulled
