"""An evaluation whose limits on the loser are a function of time, which is read into curves beforehand.

A trial with one decision time needs only the limits there. Any other needs a curve over the times that count. Trials
whose limits agree share a curve, so that they can form crowds. A curve is NaN beyond its span, so a trial whose mass
lies elsewhere comes out as NaN, and is done again with a wider span.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats, check_winner
from .._arguments.curves import (
    ORDERS,
    REACHES,
    Asker,
    Curves,
    Flags,
    Indices,
    TooManyPanels,
    read_curves,
    tangents,
    widened,
)
from .._arguments.model import Arguments, Model
from .._arguments.trial_function import TrialFunction, as_slice
from .._runtime.dispatch import kernels
from .._runtime.parameters import NON_DECISION, PARAMETERS, SLOTS

_LEAST_GROUP = 32
_CHECKS = (6, 32)  # the fewest and the most times at which a trial's limits are compared with its group's curve
_SAME = 3e-7  # of the noise
_SHARED_BLOCK, _BLOCK, _MOST_PANELS = 1 << 14, 1 << 17, 30_000  # the last are 40 MB as they are read
_MOST_PASSES = 8  # blocks grow with the trials beyond this, as a function that holds them all is called for each block
_CONTRACT = 1e-6
_DONE, _WIDER, _ALONE = range(3)  # a trial's outcome: it may need a wider span, or a curve of its own
_GOLDEN_RATIO_BITS = np.uint64(0x9E3779B97F4A7C15)


class _Needs(NamedTuple):
    """The decision times of some trials: those that are possible, and those that are likely."""

    trials: Indices
    first: Floats
    last: Floats
    lo: Floats
    hi: Floats

    def taken(self, chosen: Flags) -> "_Needs":
        return self if chosen.all() else _Needs._make(column[chosen] for column in self)


def _by_group(extreme: np.ufunc, numbers: Indices, values: Floats, count: int) -> Floats:
    found = np.full(count, np.inf if extreme is np.minimum else -np.inf)
    extreme.at(found, numbers, values)
    return found


class _Evaluation:
    def __init__(
        self, model: Model, operation: str, arguments: Arguments, log: bool, outputs: tuple[str, ...], loser: Any
    ) -> None:
        self.model, self.operation, self.arguments, self.log, self.outputs = model, operation, arguments, log, outputs
        self.function = function = TrialFunction(loser, model.shape_with(arguments))
        self.results = [np.empty((function.size, *(2,) * (PARAMETERS[name].width - 1))) for name in outputs]
        self.sigma = float(model.least_sigma.min())
        self.most_panels = max(_MOST_PANELS, function.size // _MOST_PASSES * (not function.is_shared))

    def _call(self, trials: Indices, operation: str, more: Arguments, outputs: tuple[str, ...], **rest: Any) -> Any:
        shape = self.function.shape or (1,)
        places = (as_slice(trials),) if len(shape) == 1 else np.unravel_index(trials, shape)
        model, arguments = self.model.taken(self.arguments, shape, places)
        return model.evaluate(operation, arguments | more, self.log, outputs, **rest)

    def _evaluate(self, trials: Indices, limits: Arguments, curves: Curves | None = None) -> Floats:
        readout = None if curves is None else kernels.MovingWindow(curves)
        found = self._call(trials, self.operation, limits, self.outputs, readout=readout)
        for results, part in zip(self.results, found, strict=True):
            results[as_slice(trials)] = part
        values: Floats = found[0]
        return values

    def _at_instants(self, trials: Indices, times: Floats) -> None:
        """A time of 0 marks a trial that needs no limits."""
        is_free, has_rates = times == 0, not NON_DECISION.isdisjoint(self.outputs)
        times = np.where(is_free, 1, times)
        limits, rates = (
            self.function.with_rates(trials, times) if has_rates else (self.function.at(trials, times), None)
        )
        lo, hi = np.where(is_free, -np.inf, limits[0]), np.where(is_free, np.inf, limits[1])
        if rates is None:
            self._evaluate(trials, {"loser's lo": lo, "loser's hi": hi})
        else:
            self._evaluate(trials, {"curve": np.arange(len(trials))}, tangents(times, np.c_[lo, hi], rates.T))

    def _groups(self, needs: _Needs) -> Indices:
        """Numbers for the trials whose limits are the same at 1 and at a usual time, and -1 where those are too few."""
        lo, hi = (ends[:: len(ends) // 64 + 1] for ends in (needs.lo, needs.hi))
        time = np.sort(np.sqrt(hi) * np.sqrt(np.maximum(lo, hi / 9)))[len(hi) // 2]
        keys = np.zeros(len(needs.trials), np.uint64)
        for limit in (limit for when in (time, 1.0) for limit in self.function.at(needs.trials, when)):
            keys ^= np.asarray(limit, np.float64).view(np.uint64)
            keys *= _GOLDEN_RATIO_BITS
            keys.byteswap(inplace=True)  # a product carries only upwards
        distinct, counts = np.unique(keys, return_counts=True)
        distinct = distinct[counts >= _LEAST_GROUP]
        numbers = distinct.searchsorted(keys)
        return np.where(np.r_[distinct, ~keys[:1]][numbers] == keys, numbers, -1)

    def _asker(self, trials: Indices, numbers: Indices) -> Asker:
        """A curve's times are dealt out among its trials, so that one call of the function answers many."""
        sizes = np.bincount(numbers)
        members = trials[np.argsort(numbers.astype(np.min_scalar_type(len(sizes))), kind="stable")]
        firsts = np.cumsum(sizes) - sizes

        def ask(curves: Indices, times: Floats) -> Floats:
            ranks = (np.arange(len(curves)) - curves.searchsorted(curves)) * ORDERS + np.arange(ORDERS)[:, None]
            turns, places = np.divmod(ranks, sizes[curves]) if len(sizes) < len(trials) else (ranks, 0)
            asked = np.broadcast_to(members[firsts[curves] + places], times.shape)
            return self.function.at_many(asked.ravel(), turns.ravel(), times.ravel()).reshape(2, *times.shape)

        return ask

    def _follow_curves(self, needs: _Needs, numbers: Indices, curves: Curves) -> Flags:
        """Whether each trial's group keeps to its curve: at each member's likely times, and beside each corner.

        If one member strays, others may do so between the times that are looked at. So all then get their own curves.
        They do too if the curve is rough by a likely time, which is how it looks when read from members that differ.
        """
        roughs = _by_group(np.minimum, curves.owners(curves.rough), curves.panels[curves.rough, 0], numbers.max() + 1)
        window, worst = kernels.MovingWindow(curves), np.where(needs.hi < roughs[numbers], 0, np.inf)

        def compare(times: Floats) -> None:
            if len(curves.rough):
                times = np.minimum(times, roughs[numbers] * (1 - 1e-12))
            lo, hi = self.function.at(needs.trials, times)
            arguments = {"t": times, "curve": numbers, "loser's lo": lo, "loser's hi": hi}
            misses = kernels.Evaluation("curve_misses", None, {}, arguments, readout=window).evaluate()[0]
            np.maximum(worst, misses, out=worst)

        lengths = np.log(needs.hi / needs.lo)
        usual = np.sort(lengths[:: len(lengths) // 64 + 1])
        checks = min(max(int(2 * usual[len(usual) // 2]), _CHECKS[0]), _CHECKS[1])
        times, factor = needs.lo, np.exp(lengths / (checks - 1))
        for _ in range(checks):
            compare(times)
            times = np.minimum(times * factor, needs.hi)
        owners, corners = curves.corners()
        firsts = owners.searchsorted(np.arange(len(curves.first_panels)))
        for turn in range(int(np.diff(firsts).max())):
            corner = corners[np.minimum(firsts[numbers] + turn, len(corners) - 1)]
            for side in (1 - 1e-12, 1 + 1e-12):
                compare(np.where(firsts[numbers] + turn < firsts[numbers + 1], corner * side, needs.hi))
        strays = np.zeros(len(roughs), bool)
        strays[numbers[~(worst <= _SAME * self.sigma * np.sqrt(needs.hi))]] = True
        return ~strays[numbers]

    def _read(self, needs: _Needs, numbers: Indices, reach: float) -> Curves:
        count = int(numbers.max()) + 1
        first, lo = (_by_group(np.minimum, numbers, times, count) for times in (needs.first, needs.lo))
        last, hi = (_by_group(np.maximum, numbers, times, count) for times in (needs.last, needs.hi))
        begins, ends = widened(first, last, lo, hi, reach, count < len(numbers))
        ask = self._asker(needs.trials, numbers)
        curves = read_curves(ask, begins, ends, self.sigma * np.sqrt(lo), self.sigma, self.most_panels)
        return curves._replace(slack=np.inf) if reach == REACHES[-1] else curves

    def _outcomes(self, needs: _Needs, numbers: Indices, reach: float) -> Indices:
        """Evaluates trials that are numbered by their curves."""
        curves, outcomes = self._read(needs, numbers, reach), np.full(len(numbers), _DONE)
        if len(curves.first_panels) <= len(numbers) and not self.function.is_shared:
            outcomes[~self._follow_curves(needs, numbers, curves)] = _ALONE
        if not len(tried := np.flatnonzero(outcomes == _DONE)):
            return outcomes
        trials, numbers = needs.trials[as_slice(tried)], numbers[as_slice(tried)]
        if len(curves.rough):  # that does no harm if the narrowest and the widest window there give the same
            least, curves = self._evaluate(trials, {"curve": numbers}, curves.raised(0)), curves.raised(1)
        values = self._evaluate(trials, {"curve": numbers}, curves)
        if len(curves.rough):
            with np.errstate(all="ignore"):
                least, most = (least, values) if self.log else (np.log(least), np.log(values))
                outcomes[tried[most - least > _CONTRACT * np.maximum(1, np.minimum(-most, 1e300))]] = _ALONE
        if len(failed := np.flatnonzero(np.isnan(values))):
            outcomes[tried[failed]] = np.where(curves.has_nan[numbers[failed]], _DONE, _WIDER)
        return outcomes

    def _left_by(self, needs: _Needs, numbers: Indices) -> _Needs:
        """The same with ever wider spans, and as many curves at once as fit. A number of -1 is none."""
        outcomes = np.where(numbers < 0, _ALONE, _WIDER)
        for reach in REACHES:
            if not (is_pending := outcomes == _WIDER).any():
                break
            is_used = np.bincount(numbers[is_pending], minlength=numbers.max() + 1) > 0
            numbers, begin = np.where(is_pending, np.cumsum(is_used)[numbers] - 1, -1), 0
            step = end = int(is_used.sum())
            while begin < end:
                chosen = (numbers >= begin) & (numbers < begin + step)
                try:
                    outcomes[chosen] = self._outcomes(needs.taken(chosen), numbers[chosen] - begin, reach)
                    begin += step
                except TooManyPanels:
                    step = (step + 2) // 3
        return needs.taken(outcomes != _DONE)

    def run_block(self, trials: Indices) -> None:
        more: Arguments = {"untimed": 1.0} if self.operation == "exit_cdf" else {}  # which is the same integral
        pairs = self._call(trials, "needed_times", more, ("truncate", "x"))
        needs = _Needs(trials, *(ends for pair in pairs for ends in np.broadcast_to(pair, (len(trials), 2)).T))
        if (is_instant := needs.first == needs.last).any():
            self._at_instants(trials[is_instant], needs.first[is_instant])
            needs = needs.taken(~is_instant)
        if not self.function.is_shared and len(needs.trials) >= _LEAST_GROUP:
            needs = self._left_by(needs, self._groups(needs))
        if len(self._left_by(needs, np.arange(len(needs.trials)) * (not self.function.is_shared)).trials):
            raise ValueError(
                f"the loser function has too many jumps or turns for its integral to reach {_CONTRACT:.0e}"
            )


def evaluate_with_function(
    model: Model, operation: str, arguments: Arguments, log: bool, outputs: tuple[str, ...], loser: Callable[..., Any]
) -> list[Any]:
    """As `Model.evaluate`, a block of trials at a time."""
    model.correlation.usable()
    evaluation = _Evaluation(model, operation, arguments, log, outputs, loser)
    function, winner = evaluation.function, arguments.get("winner")
    if winner is not None and function.size:
        check_winner(np.asarray(winner), arguments.get("censored"))
    step = max(_BLOCK, function.size // _MOST_PASSES + 1)
    if function.is_shared:  # its blocks are large only for the sake of crowds of integrals
        slots = {SLOTS[name] for name in arguments}
        has_integrals = any(row.integrated and SLOTS[name] in slots for name, row in PARAMETERS.items())
        step = _SHARED_BLOCK if has_integrals or operation == "exit_cdf" else _SHARED_BLOCK // 4
    for begin in range(0, function.size, step):
        evaluation.run_block(np.arange(begin, min(begin + step, function.size)))
    return [results.reshape(function.shape + results.shape[1:])[()] for results in evaluation.results]
