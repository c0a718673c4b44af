"""The derivatives of a weighted sum of the trials' log-likelihoods by the values of a shift's table.

A trial's likelihood is linear in the exit density. So on a strip the sum changes as a weighted sum of log densities at
some decision times does, which _solver/adjoint.py differentiates in one sweep. A trial whose times do not add up to its
likelihood, or whose model that sweep does not know, is left to differences. Those take a solve for each value.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.curves import Indices
from .._runtime.dispatch import kernels
from .._runtime.parameters import DELAY_NAMES, NON_DECISION
from .._solver.adjoint import Exits, Stages, Sweep
from .._solver.courses import CLOSING, GAIN, LONE, RHO, SHIFT, START
from .layout import LEVELS
from .shifted_call import ShiftedCall
from .tabled import kernel_operands, with_source

_OF_LAPSES = ("lapse", "lapse_max", "lapse_share")
_NOT_SWEPT = ("loser", "criteria", "truncate", "start_range")
_PARTS = (1, 6, 32)  # of a trial's range of decision times, at each try. Only a uniform delay's can do with the first.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_MISS = 1e-4  # of a trial's likelihood, by those times
_NEGLIGIBLE = 1e-8  # a trial's chance of not being a lapse
_NUMBERS_AT_ONCE = 1 << 14  # trials times rows of the table, or times the nodes of their ranges
_STEP = 1e-5  # of a difference, in units of the noise over the shorter of the two segments


class _Gradient:
    def __init__(self, call: ShiftedCall, cotangent: Floats) -> None:
        self.call, self.tables = call, call.tables
        self.total: Floats = np.zeros(self.tables.levels.shape)
        self.weights = np.where(call.is_valid, cotangent, 0.0).ravel()
        self.courses = self._flat(call.solutions.model.operands["solution"]).astype(np.intp)
        self.data = {
            name: self._flat(call.operands.get(name, 0))
            for name in ("t", "winner", "censored", "untimed", *NON_DECISION)
        }

    def _flat(self, values: Any, pair: tuple[int, ...] = ()) -> Any:
        return np.broadcast_to(values, self.call.shape + pair).reshape(-1, *pair)

    def _prepare(self) -> Floats:
        """Returns each trial's chance of not being a lapse."""
        call, operands, gain = self.call, self.call.operands, self.call.model.gain
        self.logs = call.run(call.solutions, call.solutions.source(), ("value",), _OF_LAPSES)[0].ravel()
        self.drifts, self.spreads = (self._flat(operands.get(name, 0) * gain, (2,)) for name in ("drift", "drift_sd"))
        as_exits = kernel_operands(operands) | {"censored": np.array(0)}
        as_exits["untimed"] = (self.data["censored"] + self.data["untimed"] > 0).reshape(call.shape)
        del as_exits["winner"]
        possible, likely = (
            self._flat(pair, (2,))
            for pair in kernels.Evaluation("needed_times", None, as_exits, {}, True, ("truncate", "x")).evaluate()
        )
        is_unbounded = self.data["t0_sd"] > 0
        self.ends = np.where(is_unbounded[:, None], likely.clip(possible[:, :1], possible[:, 1:]), possible)
        self.ends[as_exits["untimed"].ravel(), 0] = 0
        if "lapse" not in operands:
            return np.where(self.logs > -np.inf, 1.0, 0.0)
        kept = {name: x for name, x in operands.items() if name in (*_OF_LAPSES, "t", "winner", "censored", "untimed")}
        anything = {"drift": np.zeros(1), "bound": np.ones(1), "rho": np.array(0.0), "lapse": np.array(1.0)}
        lapse, guesses = self._flat(operands["lapse"]), self._flat(with_source(kept | anything, ("value",))[0])
        shares: Floats = np.nan_to_num(1 / (1 + lapse / (1 - lapse) * np.exp(guesses - self.logs)))
        return shares

    def _times(self, trials: Indices, stages: Stages, rows: Indices, parts: int) -> tuple[Indices, Floats, Floats]:
        """Whose each is among these trials, with its weight. Gauss's rule is in the root of the time since a row."""
        is_integral = self.ends[trials, 0] < self.ends[trials, 1]
        single, ranged = np.flatnonzero(~is_integral & (self.ends[trials, 1] > 0)), np.flatnonzero(is_integral)
        lo, hi = self.ends[trials[ranged]].T[..., None]
        edges = (np.sqrt(lo) + (np.sqrt(hi) - np.sqrt(lo)) * np.linspace(0, 1, parts + 1)) ** 2
        edges = np.sort(np.hstack([edges, np.nan_to_num(stages.knots[rows[ranged]]).clip(lo, hi)]))
        owners, places = np.nonzero(np.diff(edges) > 1e-12 * hi)
        begins, ends, owners = edges[owners, places], edges[owners, places + 1], ranged[owners]
        origins = stages.knots[rows[owners], stages.stages_of(rows[owners], (begins + ends) / 2)]
        first, last = (np.sqrt((end - origins).clip(0))[:, None] for end in (begins, ends))
        roots = first + (last - first) * (_NODES + 1) / 2
        owners, times = np.repeat(owners, len(_NODES)), (origins[:, None] + roots**2).ravel()
        given = {name: self.data[name][trials[owners]] for name in ("t", "t0", *DELAY_NAMES)}
        given |= {"y": times, "untimed": (self.data["censored"] + self.data["untimed"])[trials[owners]]}
        weights = kernels.Evaluation("decision_weight", None, {}, given).evaluate()[0]
        weights += np.log((last - first) * _WEIGHTS * roots).ravel()
        return np.r_[single, owners], np.r_[self.ends[trials[single], 1], times], np.r_[np.zeros(len(single)), weights]

    def _sweep(self, trials: Indices, weights: Floats, parts: int) -> Indices:
        """Returns the trials that it could not do."""
        numbers, rows = np.unique(self.courses[trials], return_inverse=True)
        table = self.call.solutions.table[numbers]
        shifts, gains = table[:, SHIFT].astype(np.intp), table[:, None, GAIN : GAIN + 2]
        stages = Stages(
            self.tables.knots[shifts],
            self.tables.levels[shifts] * gains,
            table[:, START : START + 2],
            table[:, CLOSING],
        )
        owners, times, logs = self._times(trials, stages, rows, parts)
        is_censored = self.data["censored"][trials] != 0  # its chance is 1 less that of either response
        again = np.flatnonzero(is_censored[owners])
        winners = np.r_[np.where(is_censored, 0, self.data["winner"][trials])[owners], np.ones(len(again))].astype(
            np.intp
        )
        owners, times, logs = (np.r_[part, part[again]] for part in (owners, times, logs))
        if not len(owners):
            return trials[:0]
        sweep, own = Sweep(stages, Exits(rows[owners], winners, times)), (trials[owners], winners)
        lead = stages.starts[rows[owners], winners] - self.drifts[own] * times - sweep.moved
        variance = times * (1 + self.spreads[own] ** 2 * times)
        logs += sweep.log_fluxes - lead**2 / (2 * variance) - np.log(2 * times * np.sqrt(2 * np.pi * variance))
        shares = np.exp(logs - self.logs[own[0]])
        sums = np.bincount(owners, shares, len(trials))
        is_right = np.abs(sums - np.where(is_censored, np.expm1(-self.logs[trials]), 1)) < _MISS * np.maximum(
            -self.logs[trials] / 10, 1
        )
        shares = np.where(is_right[owners], shares * np.where(is_censored, -weights, weights / sums)[owners], 0)
        pulled = sweep.pulled_back(shares, shares * lead / variance) * gains
        np.add.at(self.total, shifts, pulled if self.total.shape[-1] == 2 else pulled.sum(axis=-1, keepdims=True))
        left: Indices = trials[~is_right]
        return left

    def _by_differences(self, trials: Indices) -> None:
        """A trial sees only its own condition, so all of those move at once."""
        call, levels, lengths = self.call, self.tables.levels, np.diff(self.tables.knots, append=np.nan)
        values, conditions = call.nearby(call.model).ravel()[trials], self._flat(self.tables.condition)[trials]
        lengths = np.where(lengths > 0, lengths, np.nan)
        steps = _STEP * call.model.least_sigma.min() * np.sqrt(np.nan_to_num(np.fmin(lengths[:, :-1], lengths[:, 1:])))
        is_same = np.diff(self.tables.knots) == 0
        for row in range(1, levels.shape[1]):
            moves = self.tables.knots == self.tables.knots[:, row, None]  # a time that repeats must keep one value
            step = np.where(is_same[:, row - 1], 0, steps[:, row - 1])
            for column in range(levels.shape[2] if step.any() else 0):
                moved = levels + (moves * step[:, None])[..., None] * (np.arange(levels.shape[2]) == column)
                changes = np.nan_to_num(
                    call.nearby(call.model, self.tables.read(moved)).ravel()[trials] - values, posinf=0, neginf=0
                )
                sums = np.bincount(conditions, self.weights[trials] * changes, len(levels))
                self.total[:, row, column] += sums / np.where(step > 0, step, np.inf)

    def complete(self) -> Floats:
        table, left = self.call.solutions.table, self.weights != 0
        is_swept = left & ((table[:, RHO] == -1) & (table[:, LONE] < 0))[self.courses]
        if is_swept.any() and not any(name in self.call.operands for name in _NOT_SWEPT):
            shares = self._prepare()
            trials = np.flatnonzero(is_swept & (shares > _NEGLIGIBLE))
            trials, left = trials[np.argsort(self.courses[trials], kind="stable")], left & ~is_swept
            for parts in _PARTS[any(self.data[name].any() for name in ("t0_sd", "censored", "untimed")) :]:
                is_ranged = np.any(self.ends[trials, 0] < self.ends[trials, 1])
                cost = parts + self.total.shape[1] / 4 if is_ranged or len(table) > _NUMBERS_AT_ONCE / 16 else 1
                blocks = np.array_split(trials, int(len(trials) * cost / _NUMBERS_AT_ONCE) + 1) if len(trials) else []
                trials = np.concatenate(
                    [trials[:0], *(self._sweep(b, (self.weights * shares)[b], parts) for b in blocks if len(b))]
                )
            left[trials] = True
        if left.any():
            self._by_differences(np.flatnonzero(left))
        self.total[:, 0] = 0  # which must stay 0
        return self.total


def pulled_back(operands: Mapping[str, Any], cotangent: Floats) -> Floats:
    """In the shape of the operand that holds the values."""
    call, shape = ShiftedCall(operands), operands[LEVELS].shape
    if not call.is_valid.any():
        return np.zeros(shape)
    with np.errstate(all="ignore"):
        total = _Gradient(call, cotangent).complete().reshape(*call.tables.rows, *shape[-2:])
    pulled: Floats = total.sum(axis=tuple(axis for axis, length in enumerate(shape) if length == 1), keepdims=True)
    return pulled
