"""An evaluation of trials with ratings. The kernels get the two criteria that enclose each one.

A function is read over the times that count, and its curve is NaN beyond. A trial in which that shows is done again
with a wider span.
"""

import functools
import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, check_winner
from .._arguments.curves import REACHES, Curves, Indices, joined
from .._arguments.given_curves import Function, GivenCurve, Span, Table
from .._arguments.model import Arguments, Model
from .._arguments.reading import Criteria, Reading, checked_ratings, count_of
from .._runtime.dispatch import kernels

_FEW_TRIALS = 64  # from which a span is first guessed
_TABLE_ROOM = 3.0  # a crowd's table has panels that reach this factor beyond its times


def _enclosing(criteria: Floats, rating: Indices, ends: tuple[float, float]) -> list[Any]:
    """A rating of -1 picks the last of each row, which are the open ends."""
    lo, hi = (np.full((*criteria.shape[:-1], 1), end) for end in ends)
    rows = np.concatenate([lo, criteria, lo], axis=-1), np.concatenate([criteria, hi, hi], axis=-1)
    if criteria.ndim == 1:
        return [row.take(rating) for row in rows]
    return [row[(*np.indices(criteria.shape[:-1], sparse=True), rating)] for row in rows]


def _operands_of(criteria: Criteria, rating: Indices, condition: Any, first_curve: int) -> list[Any]:
    """The two criteria, and the numbers of their curves."""
    if not isinstance(criteria, GivenCurve):
        return [*_enclosing(criteria, rating, (-np.inf, np.inf)), -1.0, -1.0]
    numbers = _enclosing(np.arange(float(criteria.columns)) + first_curve, rating, (-1, -1))
    if (first := criteria.first_number(condition)).ndim or first:
        numbers = [number + first * (number >= 0) for number in numbers]
    return [-np.inf, np.inf, *numbers]


def rating_operands(reading: Reading, rating: Indices, winner: Any) -> dict[str, Any]:
    """The kernels' curves are those of the reading, in their order."""
    parts, first_curve = [], 0
    for criteria in reading.criteria:
        own = rating if len(reading.criteria) == 1 else np.minimum(rating, count_of(criteria))
        parts.append(_operands_of(criteria, own, reading.condition, first_curve))
        if isinstance(criteria, GivenCurve):
            first_curve += criteria.count
    names = ("criteria's lo", "criteria's hi", "criteria_curves's lo", "criteria_curves's hi")
    operands = {
        name: np.asarray(reading.for_responses(winner, each)) for name, *each in zip(names, *parts, strict=True)
    }
    noise = -1 if reading.noise is None else first_curve + reading.noise.first_number(reading.condition)
    return {**operands, "curve": noise}


def by_criteria(by_ends: Floats, rating: Indices, count: int) -> Floats:
    """The slopes by all of them, from those by the two that enclose each rating."""
    places = rating[..., None] - np.arange(count)
    slopes: Floats = (places == 1) * by_ends[..., :1] + (places == 0) * by_ends[..., 1:]
    return slopes + 0.0


def _needed_times(operation: str, model: Model, arguments: Arguments) -> list[Floats]:
    """Two pairs for each trial: the decision times that are possible, or 0 for none, and those that are likely."""
    more: Arguments = {"untimed": 1.0} if operation == "exit_cdf" else {}  # which is the same integral
    return model.evaluate("needed_times", arguments | more, True, ("truncate", "x"))


def rated_times(possible: Floats, likely: Floats, rating: Indices) -> tuple[Floats, Floats]:
    """The ends of the likely times, with NaN for a trial to which no curve matters."""
    matters = (possible[..., 1] > 0) & (rating >= 0)
    return np.where(matters, likely[..., 0], np.nan), np.where(matters, likely[..., 1], np.nan)


def lead_offset(moved_in: Floats, winner: Any) -> Floats:
    """How far the solver of a shift has moved the loser's bound in."""
    return np.where(winner == 1, moved_in[..., 0], moved_in[..., -1])


class RatedCall:
    def __init__(self, model: Model, arguments: Arguments, reading: Reading) -> None:
        self.model, self.reading, self.arguments = model, reading, dict(arguments)
        self.shape = reading.shape_with(model.shape_with(arguments))
        winner, rating = np.asarray(arguments["winner"]), np.array(-1) if reading.rating is None else reading.rating
        if len(reading.criteria) > 1:
            check_winner(winner, arguments.get("censored"))
        counts = reading.counts(winner)
        self.rating = checked_ratings(rating, counts, arguments.get("censored"))
        if "lapse_max" in arguments and "lapse_share" not in arguments:
            self.arguments["lapse_share"] = np.where(self.rating < 0, 0.5, 0.5 / (counts + 1))
        self._times: Any = arguments["rt" if "rt" in arguments else "t"]
        operands = rating_operands(reading, self.rating, winner)
        self.arguments |= operands | {"curve": np.broadcast_to(operands["curve"], self.shape)}
        if reading.moved_in is not None:
            self.arguments["lead_offset"] = lead_offset(reading.moved_in, winner)

    def _telling_trials(self) -> tuple[Model, Arguments]:
        """Some from all over, and those with the earliest and the latest decisions."""
        times = np.broadcast_to(self._times - self.arguments.get("t0", 0.0), self.shape).ravel()
        ends = np.argmin(times), np.argmin(np.where(times > 0, times, np.inf)), np.argmax(times)
        trials = np.r_[ends, np.arange(0, len(times), len(times) // _FEW_TRIALS)]
        return self.model.taken(self.arguments, self.shape, np.unravel_index(trials, self.shape))

    def _span(self, operation: str, is_guess: bool) -> Span:
        """A guess has room for the tables of crowds."""
        pairs = _needed_times(operation, *(self._telling_trials() if is_guess else (self.model, self.arguments)))
        (first, last), (lo, hi) = (pair.reshape(-1, 2).T for pair in pairs)
        if not (is_needed := last > 0).all():
            first, last, lo, hi = (times[is_needed] for times in (first, last, lo, hi))
        sigma = float(self.model.least_sigma.min())
        if not len(first):
            return Span(1.0, 1.0, 1.0, 1.0, sigma)
        if is_guess:
            return Span(first.min() / _TABLE_ROOM, np.inf, lo.min(), min(hi.max(), 1e299) * _TABLE_ROOM, sigma)
        return Span(first.min(), last.max(), lo.min(), hi.max(), sigma)

    def _readouts(self, operation: str) -> Iterator[list[Curves]]:
        """The curves of each try."""
        given = self.reading.curves
        guess, span = (functools.cache(functools.partial(self._span, operation, flag)) for flag in (True, False))
        for table in given:
            if isinstance(table, Table) and not table.always_holds:
                possible, likely = _needed_times(operation, self.model, self.arguments)
                table.require_holding(*rated_times(possible, likely, self.rating), self.reading.condition)
        has_function = any(isinstance(curve, Function) for curve in given)
        if has_function and math.prod(self.shape) > 2 * _FEW_TRIALS:
            try:
                curves = [curve.curves(guess if isinstance(curve, Function) else span) for curve in given]
            except Exception:  # whatever the function raises, it may be for times that no trial needs
                pass
            else:
                yield curves
        for reach in REACHES if has_function else REACHES[:1]:
            yield [curve.curves(span, reach) for curve in given]

    def _with_curves(self, operation: str, log: bool, outputs: tuple[str, ...]) -> list[list[Floats]]:
        """The kernels' results for each of the reading's directions."""

        def run(model: Model, arguments: Arguments, curves: list[Curves]) -> Iterator[list[Floats]]:
            for direction in self.reading.directions or [()]:
                changes = joined(direction) if direction else None
                readout = kernels.CurvedRating(joined(curves), changes, self.reading.tolerance) if curves else None
                yield list(map(np.asarray, model.evaluate(operation, arguments, log, outputs, readout=readout)))

        tries = self._readouts(operation)
        calls = list(run(self.model, self.arguments, curves := next(tries)))
        while curves and (is_unknown := np.isnan(calls[0][0]) & (self._times == self._times)).any():
            if curves := next(tries, []):
                again = run(*self.model.taken(self.arguments, self.shape, (is_unknown,)), curves)
                for results, part in zip(chain(*calls), chain(*again), strict=True):
                    results[is_unknown] = part
        return calls

    def evaluate(self, operation: str, log: bool, outputs: tuple[str, ...]) -> list[Any]:
        results, count = [], max(map(count_of, self.reading.criteria))
        for name, *parts in zip(outputs, *self._with_curves(operation, log, outputs), strict=True):
            result = np.stack(parts) if self.reading.directions and name in ("criteria", "readout_sd") else parts[0]
            results.append(by_criteria(result, self.rating, count) if name == "criteria" else result[()])
        return results


def evaluate_rated(
    model: Model, operation: str, arguments: Arguments, log: bool, outputs: tuple[str, ...], reading: Reading
) -> list[Any]:
    """As `Model.evaluate`."""
    model.correlation.usable()
    if arguments["winner"] is not None:
        return RatedCall(model, arguments, reading).evaluate(operation, log, outputs)
    calls = (RatedCall(model, arguments | {"winner": winner}, reading) for winner in (0.0, 1.0))
    with np.errstate(invalid="ignore"):  # a time may be NaN
        total = np.logaddexp(*(call.evaluate(operation, True, outputs)[0] for call in calls))
    total = np.minimum(total, 0.0) if operation == "exit_cdf" else total
    with np.errstate(over="ignore", under="ignore"):
        return [total if log else np.exp(total)]
