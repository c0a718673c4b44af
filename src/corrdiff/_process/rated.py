"""An evaluation of trials with ratings. The kernels get the two criteria that enclose each one.

A function is read over the times that count, and its curve is NaN beyond. A call in which that shows is done again
with a wider span.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats, check_winner, common_shape
from .._arguments.curves import REACHES, Curves, Indices, joined
from .._arguments.given_curves import Function, GivenCurve, Span
from .._arguments.model import Arguments, Model
from .._arguments.reading import Criteria, Reading, checked_ratings, count_of
from .._arguments.shift import Shift
from .._runtime.dispatch import kernels


class Shifting(NamedTuple):
    """What a rating needs to know of a process with a shift."""

    shift: Shift
    moved_in: Floats  # how far the solver has moved each bound


def _enclosing(criteria: Floats, rating: Indices) -> list[Any]:
    """A rating of -1 picks the last of each row, which are open ends."""
    ends = np.broadcast_to([-np.inf, np.inf], (*criteria.shape[:-1], 2))
    rows = (
        np.concatenate([ends[..., :1], criteria, ends[..., :1]], axis=-1),
        np.concatenate([criteria, ends[..., 1:], ends[..., 1:]], axis=-1),
    )
    if criteria.ndim == 1:
        return [row.take(rating) for row in rows]
    return [row[(*np.indices(criteria.shape[:-1], sparse=True), rating)] for row in rows]


def _operands_of(criteria: Criteria, rating: Indices, condition: Any, first_curve: int) -> list[Any]:
    """The two criteria, and the numbers of their curves."""
    if not isinstance(criteria, GivenCurve):
        return [*_enclosing(criteria, rating), -1.0, -1.0]
    columns = _enclosing(np.arange(float(criteria.columns)), rating)
    first = first_curve + criteria.first_number(condition)
    return [-np.inf, np.inf, *(np.where(np.isinf(column), -1.0, first + column) for column in columns)]


class RatedCall:
    def __init__(self, model: Model, arguments: Arguments, reading: Reading, shifting: Shifting | None = None) -> None:
        self.model, self.reading, self.shifting, self.arguments = model, reading, shifting, dict(arguments)
        self.shape = common_shape({"the trials": model.shape_with(arguments), **reading.shapes})
        winner, rating = np.asarray(arguments["winner"]), np.array(-1) if reading.rating is None else reading.rating
        if len(reading.criteria) > 1:
            check_winner(winner, arguments.get("censored"))
        counts = reading.counts(winner)
        self.rating = checked_ratings(rating, counts, arguments.get("censored"))
        if "lapse_max" in arguments and "lapse_share" not in arguments:
            self.arguments["lapse_share"] = np.where(self.rating < 0, 0.5, 0.5 / (counts + 1))
        self._number_curves(winner)
        if shifting is not None:
            self.arguments["lead_offset"] = np.where(winner == 1, shifting.moved_in[..., 0], shifting.moved_in[..., -1])

    def _number_curves(self, winner: Any) -> None:
        reading, first_curve, parts = self.reading, 0 if self.shifting is None else 2, []
        for criteria in reading.criteria:
            own = self.rating if len(reading.criteria) == 1 else np.minimum(self.rating, count_of(criteria))
            parts.append(_operands_of(criteria, own, reading.condition, first_curve))
            if isinstance(criteria, GivenCurve):
                first_curve += (criteria.conditions or 1) * criteria.columns
        names = ("criteria's lo", "criteria's hi", "criteria_curves's lo", "criteria_curves's hi")
        for name, *each in zip(names, *parts, strict=True):
            self.arguments[name] = np.asarray(reading.for_responses(winner, each))
        number = -1 if reading.noise is None else first_curve + reading.noise.first_number(reading.condition)
        self.arguments["curve"] = np.broadcast_to(number, self.shape)

    def _span(self, operation: str) -> Span:
        more: Arguments = {"untimed": 1.0} if operation == "exit_cdf" else {}  # which is the same integral
        pairs = self.model.evaluate("needed_times", self.arguments | more, True, ("truncate", "x"))
        (first, last), (lo, hi) = (pair.reshape(-1, 2).T for pair in pairs)
        if not (is_needed := last > 0).all():
            first, last, lo, hi = (times[is_needed] for times in (first, last, lo, hi))
        sigma = float(self.model.least_sigma.min())
        return Span(first.min(), last.max(), lo.min(), hi.max(), sigma) if len(first) else Span(1, 1, 1, 1, sigma)

    def curves(self, span: Callable[[], Span], reach: float) -> list[Curves]:
        shift = [] if self.shifting is None else [self.shifting.shift.curves]
        return shift + [curve.curves(span, reach) for curve in self.reading.curves]

    def evaluate(self, operation: str, log: bool, outputs: tuple[str, ...]) -> list[Any]:
        span = functools.cache(lambda: self._span(operation))
        times = self.arguments["rt" if "rt" in self.arguments else "t"]
        for reach in REACHES if any(isinstance(curve, Function) for curve in self.reading.curves) else REACHES[:1]:
            curves = self.curves(span, reach)
            readout = kernels.CurvedRating(joined(curves)) if curves else None
            results = self.model.evaluate(operation, self.arguments, log, outputs, readout=readout)
            if not (np.isnan(results[0]) & (times == times)).any():
                break
        return [
            self.by_criteria(part) if name == "criteria" else part for name, part in zip(outputs, results, strict=True)
        ]

    def by_criteria(self, by_ends: Floats) -> Floats:
        """The slopes by all of them, from those by the two that enclose each rating."""
        places = self.rating[..., None] - np.arange(max(map(count_of, self.reading.criteria)))
        slopes: Floats = (places == 1) * by_ends[..., :1] + (places == 0) * by_ends[..., 1:]
        return slopes + 0.0


def evaluate_rated(
    model: Model, operation: str, arguments: Arguments, log: bool, outputs: tuple[str, ...], *rating: Any
) -> list[Any]:
    """As `Model.evaluate`. `rating` are the further arguments of a `RatedCall`."""
    model.correlation.usable()
    if arguments["winner"] is not None:
        return RatedCall(model, arguments, *rating).evaluate(operation, log, outputs)
    calls = (RatedCall(model, arguments | {"winner": winner}, *rating) for winner in (0.0, 1.0))
    with np.errstate(invalid="ignore"):  # a time may be NaN
        total = np.logaddexp(*(call.evaluate(operation, True, outputs)[0] for call in calls))
    total = np.minimum(total, 0.0) if operation == "exit_cdf" else total
    with np.errstate(over="ignore", under="ignore"):
        return [total if log else np.exp(total)]
