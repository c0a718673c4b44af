"""One table's fit: the checks that come first, and the stages of the search."""

import functools
import warnings
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats, as_floats, as_limits, require_pair
from .._runtime.parameters import NON_DECISION
from .._solver.blas import on_one_thread
from . import frames, mixture, workers
from .component import Outcomes
from .design import Design
from .edge import touching
from .keywords import Keywords, dim_in, has_solves
from .likelihood import Likelihood, find_crossing
from .order import Order, find_order
from .outcomes import repeats_an_outcome
from .parameters import Parameters
from .profile import notes_on_profiles
from .ratings import notes_on_ratings, read_ratings, top_ratings
from .responses import read_responses
from .search import finish
from .shifts import notes_on_solves
from .starts import Starter, draw_values, given_starts
from .tables import Table
from .uncertainty import covariance

if TYPE_CHECKING:
    from concurrent.futures import Executor

_EXAMPLES = 20


class Names(NamedTuple):
    """Of the columns of the outcomes."""

    rt: str
    winner: str
    rating: str | None


class Problem(NamedTuple):
    """All that a search needs, and so what a worker is sent."""

    design: Design
    outcomes: Outcomes
    order: Order
    example: Floats  # values at which the model runs
    starts: list[Floats]
    key: int
    doubts: list[str]  # about the data

    def likelihood(self, crossing: Collection[str] = (), sketch: bool = False) -> Likelihood:
        return Likelihood(self.design, self.outcomes, self.order, crossing, sketch)


class Solution(NamedTuple):
    estimates: Floats
    loglik: float
    cov: Floats
    optima: list[float]  # one for each start
    notes: list[str]
    crossing: tuple[str, ...] = ()  # as for `Likelihood`
    at_edge: tuple[int, ...] = ()  # the parameters that stopped because the starts' range reached a bound


def _examples(design: Design, rng: np.random.Generator) -> list[tuple[Floats, list[Keywords]]]:
    """Some values at which the model runs, with what it returns. If it runs at none, that is its own error."""
    found, errors = [], []
    for _ in range(_EXAMPLES):
        flat = draw_values(design.parameters, rng)
        try:
            found.append((flat, design.components(flat)))
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _floats(keywords: Keywords, name: str, default: float = 0.0) -> Floats:
    return as_floats(keywords.get(name, default), name)


def _time_to_bound(keywords: Keywords) -> float:
    distance = np.abs(_floats(keywords, "bound") - _floats(keywords, "start")).min()
    return float((distance / _floats(keywords, "sigma", 1.0).min()) ** 2)


def _check_unit(name: str, times: Floats, examples: list[Keywords]) -> None:
    """Times of hundreds, where nothing in the model lasts more than a few units, are milliseconds."""
    usual = float(np.median(times)) if len(times) else 0.0
    longest = {key: max(_floats(k, key).max() for k in examples) for key in ("t0", "lapse_max")}
    what, size = max(longest.items(), key=lambda item: item[1] * (10 if item[0] == "t0" else 1))
    if size <= 0:
        with np.errstate(all="ignore"):  # values that make no model are refused later, by name
            what, size = "the time to reach a bound", max(map(_time_to_bound, examples))
    if usual > 50 and usual > (100 if what == "t0" else 10) * size and size < 30:
        raise ValueError(
            f"column {name!r} has a median of {usual:g}, but within the limits {what} is at most about {size:.2g}. "
            "If the times are in milliseconds and the limits in seconds, divide the column by 1000"
        )


def read_times(table: Table, name: str) -> Floats:
    return frames.response_times(name, frames.find_column(table.columns, name, "rt", None))


def read_outcomes(
    design: Design, table: Table, names: Names, times: Floats, examples: list[list[Keywords]], labels: Any = ()
) -> Outcomes:
    """`examples` are what the model returns at some values. `labels` are the responses' in an earlier table."""
    components = examples[0]
    censored, untimed = (design.marked(components[0], name) for name in ("censored", "untimed"))
    if (endless := np.isinf(times) & ~censored & ~untimed).any():
        cure = (
            "have the model return censored=True for trials with no response, and untimed=True for responses with no "
            "time, or remove those rows"
        )
        frames.refuse_rows(names.rt, times, endless, "an infinite time", cure)
    _check_unit(names.rt, times[np.isfinite(times)], [keywords for example in examples for keywords in example])
    if len(dims := {dim_in(keywords) for example in examples for keywords in example}) > 1:
        raise TypeError(f"model gives dim={min(dims)} and dim={max(dims)}, but all its processes need the same")
    winners, labels = read_responses(names.winner, table, censored, dim := dims.pop(), labels)
    if names.rating is not None:
        require_pair("rating", dim)
    tops = top_ratings(components, names.rating)
    if names.rating is None:
        return Outcomes(times, winners, None, labels)
    column = frames.find_column(table.columns, names.rating, "rating", design.rows)
    return Outcomes(times, winners, read_ratings(names.rating, column, censored, np.where(winners == 1, *tops[::-1])))


def _notes_on_levels(design: Design, table: Table, outcomes: Outcomes) -> list[str]:
    """A non-decision time may depend on the response, as that leaves the chances adding up to 1."""
    return [
        f"{name} depends on {column!r}, which repeats an outcome. Unless that column was set before each trial, the "
        "log-likelihood is too high and the estimates mean nothing."
        for name, levels in design.levels.items()
        for column in levels.columns
        if name not in NON_DECISION and repeats_an_outcome(table.columns[column], outcomes)
    ]


def _raise_lowest_rho(design: Design, flat: Floats, components: list[Keywords]) -> bool:
    """To the least that all pairs can share, since a search must know where it ends. True if the limit was lower."""
    old, floor = design.parameters, -1 / (dim_in(components[0]) - 1)
    if floor == -1 or "rho" not in old.limits:
        return False
    (lo, hi), values = old.limits["rho"], flat[old.places("rho")]
    is_common_rho = any("rho" in keywords and np.isin(keywords["rho"], values).all() for keywords in components)
    if not (is_common_rho and lo.min() < floor < hi.min()):
        return False
    design.parameters = Parameters(old.limits | {"rho": (lo.clip(floor), hi)}, design.levels)
    return True


def prepare(make_design: Callable[..., Design], names: Names, starts: Any, key: int, table: Table) -> Problem:
    times = read_times(table, names.rt)
    design = make_design(table=table, rows=len(times))
    for doubt in (doubts := design.check_columns()):
        warnings.warn(doubt, stacklevel=3)
    flats, examples = zip(*_examples(design, np.random.default_rng(key)), strict=True)
    if _raise_lowest_rho(design, flats[0], examples[0]):
        flats, examples = zip(*_examples(design, np.random.default_rng(key)), strict=True)
    given = given_starts(design.parameters, starts, any(map(has_solves, examples[0])))
    outcomes = read_outcomes(design, table, names, times, list(examples))
    if names.rating is not None and outcomes.rating is not None:
        doubts += notes_on_ratings(names.rating, outcomes.rating, max(top_ratings(examples[0], names.rating)))
    doubts += _notes_on_levels(design, table, outcomes)
    order = find_order(design, flats[0], times)
    return Problem(design, outcomes, order, order.sorted(flats[0]), given, key, doubts)


def _counts_a_guess_in_full(keywords: Keywords) -> bool:
    loser = keywords.get("loser", (-np.inf, np.inf))
    is_rated = callable(loser) or any(np.isfinite(end).any() for end in as_limits(loser))
    return is_rated and bool(_floats(keywords, "lapse").any()) and "lapse_share" not in keywords


def _notes_on_model(likelihood: Likelihood, flat: Floats) -> list[str]:
    notes, components = [], likelihood.design.components(flat)
    if likelihood.lapse_chances(flat).mean() > 0.5:
        notes.append(
            "Most trials are explained as lapses, so the model itself says little. Check the limits and the units."
        )
    if any(map(_counts_a_guess_in_full, components)):
        notes.append(
            "A guess counts in full under every rating, so the likelihood is too high and favours lapses. "
            "Give lapse_share, such as 0.5 divided by the number of ratings."
        )
    if likelihood.crossing:
        notes.append(
            f"A level of {' and '.join(likelihood.crossing)} also acts on the rows of other levels. That is a mistake "
            "unless the model means to mix rows: it gets each row's own value, and needs no index."
        )
    advice = " If the search sticks there, write the weights as p, (1 - p) * q and so on." * (len(components) > 2)
    for place in np.flatnonzero(mixture.weights(components, likelihood.design.rows).sum(axis=1) < 1):
        notes.append(
            f"Component {place} of the mixture explains under one trial, so its parameters mean nothing.{advice}"
        )
    return notes


def _starter(problem: Problem) -> Starter:
    starter = Starter(problem.likelihood(sketch=True), problem.example)
    # If no values are possible, this says so before any search is sent out.
    _, possible = next(starter.candidates(problem.starts[0], np.random.default_rng([problem.key, 1])))
    crossing = find_crossing(starter.likelihood, possible)
    return Starter(problem.likelihood(crossing, sketch=True), problem.example) if crossing else starter


def solve(
    problem: Problem, executor: "Executor | None" = None, advance: Callable[[int], object] = lambda _: None
) -> Solution:
    """`advance` is called after each search, and once at the end."""
    with on_one_thread():  # or the last digits, and so the path of a search, would depend on where it ran
        starter = _starter(problem)
        searches = [
            functools.partial(starter.search, start, np.random.default_rng([problem.key, 1 + number]))
            for number, start in enumerate(problem.starts)
        ]
        points = workers.results_of(searches, executor, advance)
        likelihood = problem.likelihood(starter.likelihood.crossing)
        best, optima = finish(likelihood, starter.release(points))
        best = starter.settle(likelihood, best)
        cov, doubts = covariance(likelihood, best)
        is_pressed = touching(likelihood, best.flat).any(axis=0)
        at_edge = tuple(int(j) for j in np.flatnonzero(is_pressed) if starter.moved[j] == {"start_range"})
        cov[at_edge, :] = cov[:, at_edge] = np.nan
        notes = problem.doubts + notes_on_solves(likelihood, best) + doubts + notes_on_profiles(likelihood, best, cov)
        notes += _notes_on_model(likelihood, best.flat)
    advance(1)
    return Solution(best.flat, best.loglik, cov, optima, notes, likelihood.crossing, at_edge)
