"""Telling a column that records how a trial ended from one that was set before it began."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import as_limits
from .component import Outcomes
from .keywords import Keywords
from .levels import distinct_values
from .likelihood import Likelihood

_LEAST_REPEATS = 5  # of a value, on average. With fewer, a column could give an outcome by chance.


def _gives(column: NDArray[Any], outcome: NDArray[Any]) -> bool:
    """Whether the outcome varies, and follows from the column's order or from its value."""
    order = np.argsort(column, kind="stable")
    column, earlier, later = column[order], outcome[order[:-1]], outcome[order[1:]]
    is_repeat = column[1:] == column[:-1]
    if len(column) < 2 * _LEAST_REPEATS or np.all(earlier == later) or np.any(is_repeat & (earlier != later)):
        return False
    return bool(np.all(earlier <= later) or np.all(earlier >= later) or is_repeat.mean() > 1 - 1 / _LEAST_REPEATS)


def repeats_an_outcome(column: NDArray[Any], outcomes: Outcomes) -> bool:
    """Whether it is the response or the rating under other labels."""
    labels, codes = distinct_values(column)
    return any(
        len(labels) == len(np.unique(outcome)) and _gives(codes, outcome)
        for outcome in (outcomes.winner, outcomes.rating)
        if outcome is not None
    )


def _signs_of_a_rating(loser: Any, rows: int) -> Iterator[NDArray[Any]]:
    """Criteria may differ between rows, but the outermost rating always has an open end."""
    with np.errstate(all="ignore"):
        limits = as_limits(loser(np.ones(rows)) if callable(loser) else loser)
    for end in limits:
        yield np.broadcast_to(end, rows)
        yield np.broadcast_to(np.isinf(end), rows)


def outcome_in(name: str, column: NDArray[Any], likelihood: Likelihood, keywords: Keywords) -> str | None:
    """The outcome that this column gives away, if any."""
    design, (rt, winner, rating, _) = likelihood.design, likelihood.outcomes
    column = distinct_values(column)[1] if column.dtype.kind == "O" else column  # whose cells may not be comparable
    censored = design.marked(keywords, "censored")
    outcomes: list[tuple[str, NDArray[Any]]] = [("the response time", rt)]
    if name not in design.conditions or np.array_equal(column, winner):  # an easy stimulus gives it too
        outcomes.append(("the response", winner))
    if "loser" in keywords:
        outcomes += [("where the loser ended", sign) for sign in _signs_of_a_rating(keywords["loser"], design.rows)]
    if rating is not None:
        outcomes.append(("the rating", rating))
    for what, outcome in outcomes:
        if _gives(column[~censored], outcome[~censored]):
            return what
    return "whether there was a response" if _gives(column, censored) else None
