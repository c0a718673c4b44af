"""From a table of trials to a `Fit`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, as_floats, as_limits
from .._process.sampling import draw_key
from .._runtime.progress import progress_bar
from . import frames
from .design import Design, Keywords
from .order import find_order
from .ratings import counts_of_criteria, notes_on_ratings, read_ratings
from .result import Fit
from .scores import Likelihood, Outcomes
from .search import finish
from .shifts import notes_on_shift
from .starts import Starter, draw_values, given_starts
from .uncertainty import covariance

_EXAMPLES = 20


def _examples(design: Design, rng: np.random.Generator) -> list[tuple[Floats, Keywords]]:
    """Some values at which the model runs, with what it returns. If it runs at none, that is its own error."""
    found, errors = [], []
    for _ in range(_EXAMPLES):
        flat = draw_values(design, rng)
        try:
            found.append((flat, design.keywords(flat)))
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


def _ratings(design: Design, name: str | None, keywords: Keywords, winners: Floats) -> tuple[Any, list[str]]:
    """With what is doubtful about them."""
    if "rating" in keywords:
        raise TypeError("model returns rating, which is an outcome; name its column in fit, as with rating='rating'")
    if name is None and "criteria" in keywords:
        raise TypeError("the model has criteria, so name the column of the ratings in fit, as with rating='rating'")
    if name is None:
        return None, []
    values = frames.find_column(design.columns, name, "rating", design.rows)
    if "criteria" not in keywords or "loser" in keywords:
        raise TypeError("rating names a column, so the model or a parameter must give criteria, and no loser")
    counts = counts_of_criteria(keywords)
    ratings = read_ratings(name, values, design.flags(keywords, "censored"), np.where(winners == 1, *counts[::-1]))
    return ratings, notes_on_ratings(name, ratings, max(counts))


def _winners(design: Design, rt: str, winner: str, times: Floats, examples: list[Keywords]) -> Floats:
    censored, untimed = (design.flags(examples[0], name) for name in ("censored", "untimed"))
    if (endless := np.isinf(times) & ~censored & ~untimed).any():
        cure = "have the model return censored=True for trials with no response, or remove those rows"
        frames.refuse_rows(rt, times, endless, "an infinite time", cure)
    _check_unit(rt, times[np.isfinite(times)], examples)
    return frames.responses(winner, frames.find_column(design.columns, winner, "winner", design.rows), censored)


def _lapse_notes(likelihood: Likelihood, flat: Floats) -> list[str]:
    notes, keywords = [], likelihood.design.keywords(flat)
    if likelihood.share_of_lapses(flat) > 0.5:
        notes.append(
            "Most trials are explained as lapses, so the model itself says little. Check the limits and the units."
        )
    loser = keywords.get("loser", (-np.inf, np.inf))
    is_rated = callable(loser) or any(np.isfinite(end).any() for end in as_limits(loser))
    if is_rated and _floats(keywords, "lapse").any() and "lapse_share" not in keywords:
        notes.append(
            "A guess counts in full under every rating, so the likelihood is too high and favours lapses. "
            "Give lapse_share, such as 0.5 divided by the number of ratings."
        )
    return notes


def fit(
    model: Callable[..., Mapping[str, Any]],
    data: Any,
    limits: Mapping[str, Any],
    *,
    rt: str = "rt",
    winner: str = "winner",
    rating: str | None = None,
    fixed: Mapping[str, Any] | None = None,
    starts: Any = None,
    rng: Any = 0,
    progress: bool = False,
) -> Fit:
    """Fit a model to a table of trials by maximum likelihood.

    Parameters
    ----------
    model : callable
        Each of its arguments is a column of `data`, which it gets as an array, or a parameter. It returns
        a dictionary of keywords for `Diffusion`, `Diffusion.loglik` and `Diffusion.shifted`, with one value or
        one for each row. It is ordinary NumPy, and needs no derivatives.
    data : pandas or polars frame, Arrow table, or mapping of arrays
        One row for each trial. No row is ever dropped.
    limits : dict
        For each parameter, the pair ``(lo, hi)`` within which it is sought. Arrays there make a vector
        parameter. One that `model` does not take, but that is one of those keywords, is passed on as it is.
    rt, winner : str
        The columns of the response times, and of the responses as 0 or 1.
    rating : str, optional
        The column of the ratings, numbered from 0, with -1 for a trial that has none. The model then gives
        ``criteria``. Parameters that each set one of those are kept in order.
    fixed : dict, optional
        Values for parameters that are not to be fitted. These override `limits`.
    starts : int, or a dict or list of dicts, optional
        How many searches to run, by default 8, or 4 with a shift. Or their starting values, with any that
        are left out drawn.
    rng : optional
        Whatever `numpy.random.default_rng` takes. The same seed gives the same result.
    progress : bool
        Show a progress bar. Needs tqdm.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError, TypeError
        If the table, the limits and the model do not go together. The message says how to mend that.

    Examples
    --------
    >>> import numpy as np
    >>> import corrdiff
    >>> def race(coh, urgency, gain):
    ...     return dict(drift=np.c_[urgency + gain * coh, urgency - gain * coh], k=4)
    >>> coh = np.tile([0.0, 0.05, 0.2], 1000)
    >>> trials = corrdiff.Diffusion(**race(coh, 1, 8), bound=1.2).sample(1, t0=0.3, rng=0)
    >>> data = {"coh": coh, "rt": trials.time[0], "winner": trials.winner[0]}
    >>> found = corrdiff.fit(race, data, dict(urgency=(0, 10), gain=(0, 50), bound=(0.1, 5), t0=(0, 1)))
    >>> print(f"{found.estimates['gain']:.0f} {found.estimates['t0']:.1f}")
    8 0.3
    """
    columns = frames.read_table(data)
    times = frames.response_times(rt, frames.find_column(columns, rt, "rt", None))
    design = Design(model, columns, limits, {} if fixed is None else fixed, len(times))
    key = draw_key(rng)
    examples = _examples(design, np.random.default_rng(key))
    given = given_starts(design, starts, "shift" in examples[0][1])
    winners = _winners(design, rt, winner, times, [keywords for _, keywords in examples])
    ratings, doubts = _ratings(design, rating, examples[0][1], winners)
    outcomes, order = Outcomes(times, winners, ratings), find_order(design, examples[0][0], times)
    likelihood = Likelihood(design, outcomes, order)
    starter, points = Starter(Likelihood(design, outcomes, order, sketch=True), order.sorted(examples[0][0])), []
    with progress_bar(progress, len(given) + 1, "search") as advance:
        for number, start in enumerate(given):
            points.append(starter.search(start, np.random.default_rng([key, 1 + number])))
            advance(1)
        best, optima = finish(likelihood, starter.release(points))
        best = starter.settle(likelihood, best)
        cov, notes = covariance(likelihood, best)
        advance(1)
    notes = doubts + notes_on_shift(likelihood, best) + notes + _lapse_notes(likelihood, best.flat)
    return Fit(likelihood, best.flat, best.loglik, cov, optima, notes)
