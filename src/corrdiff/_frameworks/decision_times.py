"""Decision times whose exit densities add up to each trial's likelihood, for the gradient by a shift's table."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.curves import Indices
from .._runtime.dispatch import kernels
from .._runtime.parameters import NON_DECISION
from .._solver.strip_adjoint import segments_of
from .shifted_call import ShiftedCall
from .tabled import kernel_operands, with_source

_OF_LAPSES = ("lapse", "lapse_max", "lapse_share")
_PARTS = (1, 6, 32)  # of a trial's range of decision times, at each try. Only a uniform delay's can do with the first.
_TIMES = 5  # nodes on each piece of that range
_STARTS = (8, 16, 40)  # nodes along a range of starts, at each try
_MISS = 1e-4  # of a trial's likelihood, by those times
_NEGLIGIBLE = 1e-8  # a trial's chance of not being a lapse
_NUMBERS_AT_ONCE = 1 << 14  # trials times the pieces of their ranges


class Nodes(NamedTuple):
    owners: Indices  # among the block's trials
    trials: Indices
    winners: Indices
    times: Floats
    log_weights: Floats
    attempt: int  # from 0. A later one may spend more on any integral.


# Gets the nodes, and a function from their log exit densities to the derivatives of the weighted sum by those logs.
Sweeper = Callable[[Nodes, Callable[[Floats], Floats]], None]


@functools.cache
def _gauss_rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def start_rule(call: ShiftedCall, attempt: int) -> tuple[Floats, Floats]:
    """Places from 0 to 1 along the range of the starts, and their weights."""
    return _gauss_rule(_STARTS[attempt] if max(call.solutions.nodes) > 1 else 1)


class DecisionTimes:
    def __init__(self, call: ShiftedCall, weights: Floats) -> None:
        """The trials have these weights in the sum."""
        self.call = call
        names = ("t", "winner", "censored", "untimed", *NON_DECISION)
        self.data = {name: call.flat(call.operands.get(name, 0)) for name in names}
        self.is_interval = (self.data["censored"] != 0) | (self.data["untimed"] != 0)
        self.logs = call.run(call.solutions, call.solutions.source(), ("value",), _OF_LAPSES)[0].ravel()
        self.ends, self.decided = self._ends(), self._chances_of_deciding()
        self.bends = self.ends[:, :1].copy()  # where an interval's weight begins to fall
        self.ends[self.is_interval, 0] = 0
        self.weights, self.conditions = weights * self.decided, call.flat(call.tables.condition)

    def _ends(self) -> Floats:
        """Of the decision times that could give a response at each trial's time."""
        operands = kernel_operands(self.call.operands)
        operands = {name: x for name, x in operands.items() if name not in ("winner", "censored", "untimed")}
        pairs = kernels.Evaluation("needed_times", None, operands, {}, True, ("truncate", "x")).evaluate()
        possible, likely = (self.call.flat(pair, (2,)) for pair in pairs)
        is_normal = self.data["t0_sd"][:, None] > 0
        ends: Floats = np.where(is_normal, likely.clip(possible[:, :1], possible[:, 1:]), possible)
        return ends

    def _chances_of_deciding(self) -> Floats:
        if "lapse" not in (operands := self.call.operands):
            return np.where(self.logs > -np.inf, 1.0, 0.0)
        kept = {name: x for name, x in operands.items() if name in (*_OF_LAPSES, "t", "winner", "censored", "untimed")}
        anything = {"drift": np.zeros(1), "bound": np.ones(1), "rho": np.array(0.0), "lapse": np.array(1.0)}
        lapse, guesses = self.call.flat(operands["lapse"]), self.call.flat(with_source(kept | anything, ("value",))[0])
        chances: Floats = np.nan_to_num(1 / (1 + lapse / (1 - lapse) * np.exp(guesses - self.logs)))
        return chances

    def _in_ranges(self, trials: Indices, parts: int) -> tuple[Indices, Floats, Floats]:
        """Gauss's rule on each piece, in the root of the time since the table's last row."""
        (lo, hi), knots = self.ends[trials].T[..., None], self.call.tables.knots[self.conditions[trials]]
        edges = (np.sqrt(lo) + (np.sqrt(hi) - np.sqrt(lo)) * np.linspace(0, 1, parts + 1)) ** 2
        edges = np.sort(np.hstack([edges, self.bends[trials], np.nan_to_num(knots).clip(lo, hi)]))
        owners, places = np.nonzero(np.diff(edges) > 1e-12 * hi)
        begins, ends = edges[owners, places], edges[owners, places + 1]
        origins = knots[owners, segments_of(knots, owners, (begins + ends) / 2)]
        first, last = (np.sqrt((end - origins).clip(0))[:, None] for end in (begins, ends))
        shares, weights = _gauss_rule(_TIMES)
        roots = first + (last - first) * shares
        owners, times = np.repeat(owners, _TIMES), (origins[:, None] + roots**2).ravel()
        given: dict[str, Any] = {name: self.data[name][trials[owners]] for name in ("t", *NON_DECISION)}
        given |= {"y": times, "untimed": self.is_interval[trials[owners]]}
        logs = kernels.Evaluation("decision_weight", None, {}, given).evaluate()[0]
        return owners, times, logs + np.log(2 * (last - first) * weights * roots).ravel()

    def _nodes(self, trials: Indices, attempt: int) -> Nodes:
        """A censored trial's chance is 1 less that of either response by its time."""
        lo, hi = self.ends[trials].T
        single, ranged = np.flatnonzero((lo >= hi) & (hi > 0)), np.flatnonzero(lo < hi)
        owners, times, logs = self._in_ranges(trials[ranged], _PARTS[attempt])
        owners, times = np.r_[single, ranged[owners]], np.r_[hi[single], times]
        logs = np.r_[np.zeros(len(single)), logs]
        is_censored = self.data["censored"][trials[owners]] != 0
        winners = np.r_[np.where(is_censored, 0, self.data["winner"][trials[owners]]), np.ones(is_censored.sum())]
        owners, times, logs = (np.r_[part, part[is_censored]] for part in (owners, times, logs))
        return Nodes(owners, trials[owners], winners.astype(np.intp), times, logs, attempt)

    def _sweep_block(self, sweeper: Sweeper, trials: Indices, attempt: int) -> Indices:
        nodes, is_right = self._nodes(trials, attempt), np.ones(len(trials), bool)
        logs, weights, is_censored = self.logs[trials], self.weights[trials], self.data["censored"][trials] != 0

        def derivatives(log_densities: Floats) -> Floats:
            shares = np.exp(nodes.log_weights + log_densities - logs[nodes.owners])
            misses = np.bincount(nodes.owners, shares, len(trials)) - np.where(is_censored, np.expm1(-logs), 1)
            is_right[:] = np.abs(misses) * self.decided[trials] < _MISS * np.maximum(-logs / 10, 1)
            factors = np.where(is_censored, -weights, weights)
            return np.where(is_right[nodes.owners], shares * factors[nodes.owners], 0)

        if len(nodes.times):
            sweeper(nodes, derivatives)
        left: Indices = trials[~is_right]
        return left

    def sweep(self, sweeper: Sweeper, trials: Indices, are_apart: bool) -> Indices:
        """Returns the trials whose times do not add up. If they `are_apart`, few of them share a solve."""
        trials = trials[self.decided[trials] > _NEGLIGIBLE]
        for attempt in range(bool(self.data["t0_sd"].any() or self.is_interval.any()), len(_PARTS)):
            is_ranged = np.any(self.ends[trials, 0] < self.ends[trials, 1])
            cost = _PARTS[attempt] + self.call.tables.knots.shape[1] / 4 if is_ranged or are_apart else 1
            count = int(len(trials) * cost * len(start_rule(self.call, attempt)[0]) / _NUMBERS_AT_ONCE) + 1
            left = [self._sweep_block(sweeper, block, attempt) for block in np.array_split(trials, count) if len(block)]
            trials = np.concatenate([trials[:0], *left])
        return trials
