"""The ratings of a fit: their column, and the model's criteria as numbers that can be differenced."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, NotNumbers, as_floats
from .._arguments.given_curves import as_curve, is_curve
from .._arguments.reading import by_response, checked_conditions
from . import frames


def has_curves(keywords: dict[str, Any], name: str) -> bool:
    return name in ("criteria", "readout_sd") and any(map(is_curve, by_response(keywords.get(name)).values()))


def at_times(keywords: dict[str, Any], name: str, times: Floats) -> list[Floats]:
    """`criteria` for both responses or for each, or `readout_sd`, with a last axis. They may be out of order."""
    parts = []
    for label, value in (by_response(keywords[name]) if name == "criteria" else {name: keywords[name]}).items():
        if is_curve(value):
            curve = as_curve(label, value, is_checked=False)
            parts.append(curve.at(times, checked_conditions(keywords.get("condition"), [curve]), 1e-3))
        else:
            parts.append(np.atleast_1d(as_floats(value, label)))
    return parts


def counts_of_criteria(keywords: dict[str, Any]) -> tuple[int, int]:
    """For each response."""
    counts = [part.shape[-1] for part in at_times(keywords, "criteria", np.ones(1))]
    return counts[0], counts[-1]


def top_ratings(components: list[dict[str, Any]], column: str | None) -> tuple[int, int]:
    """For each response. The model must have criteria if there is a column of ratings, and only then."""
    for keywords in components:
        if "rating" in keywords:
            raise TypeError(
                "model returns rating, which is an outcome; name its column in fit, as with rating='rating'"
            )
        if column is None and "criteria" in keywords:
            raise TypeError("the model has criteria, so name the column of the ratings in fit, as with rating='rating'")
        if column is not None and ("criteria" not in keywords or "loser" in keywords):
            raise TypeError("rating names a column, so the model or a parameter must give criteria, and no loser")
    if len(counts := {counts_of_criteria(keywords) if column else (0, 0) for keywords in components}) > 1:
        raise TypeError("the components of the mixture differ in their numbers of criteria, but share one scale")
    return counts.pop()


def of_own_response(parts: list[Floats], winner: Floats) -> Floats:
    """The response with fewer criteria gets infinite ones."""
    if len(parts) == 1:
        return parts[0]
    count = max(part.shape[-1] for part in parts)
    ends = [np.full((*part.shape[:-1], count - part.shape[-1]), np.inf) for part in parts]
    first, second = (np.concatenate(pair, axis=-1) for pair in zip(parts, ends, strict=True))
    return np.where(winner[:, None] == 1, second, first)


def _as_numbers(name: str, values: NDArray[Any], censored: NDArray[np.bool_]) -> Floats:
    if (missing := frames.missing_cells(values) & ~censored).any():
        cure = f"give a trial without a rating -1, as with data[{name!r}].fillna(-1), or remove those rows"
        frames.refuse_rows(name, values, missing, "empty cells", cure)
    if labels := sorted({item for item in values[~censored].ravel().tolist() if isinstance(item, str)}):
        cure = f"map({{'low': 0, 'high': 1}}), or with data[{name!r}].cat.codes for ordered categories"
        if all(label.strip().removeprefix("-").isdecimal() for label in labels):
            cure = "astype(int)"
        raise NotNumbers(
            f"column {name!r} holds text ({', '.join(map(repr, labels[:7]))}), but ratings are numbered from 0 for the "
            f"lowest on. Make such a column, as with data[{name!r}].{cure}"
        )
    ratings = np.full(len(values), -1.0)
    ratings[~censored] = frames.flat_numbers(name, values[~censored])
    return ratings


def read_ratings(name: str, values: NDArray[Any], censored: NDArray[np.bool_], tops: Any) -> NDArray[np.intp]:
    """`tops` are the numbers of each row's criteria. A censored trial has no rating, so its cell may hold anything."""
    ratings, top = _as_numbers(name, values, censored), int(np.max(tops))
    if (wrong := (ratings != np.floor(ratings)) | (ratings < -1) | np.isinf(ratings)).any():
        cure = "a rating is a whole number from 0 on, or -1 for none, so put a continuous scale into bins"
        frames.refuse_rows(name, values, wrong, "another code", cure)
    if (wrong := ratings > tops).any():
        cure = f"the model's criteria give the ratings 0 to {top}, and -1 marks none. "
        if np.all(ratings <= tops + 1) and not np.any(ratings == 0):
            cure += f"For ratings coded from 1, use data[{name!r}] - 1"
        else:
            cure += "Recode them, or give the model one criterion fewer than there are ratings"
            cure += ". For a vector of criteria, make a limit a list, as in ([0, 0, 0], 5)" * (top == 1)
        frames.refuse_rows(name, values, wrong, "a rating past the last criterion", cure)
    return ratings.astype(np.intp)


def notes_on_ratings(name: str, ratings: NDArray[np.intp], top: int) -> list[str]:
    """It warns too if they may be coded from 1."""
    unused = [str(rating) for rating in np.setdiff1d(np.arange(top + 1), ratings)]
    if not unused:
        return []
    note = f"No trial has the rating {' or '.join(unused)}, so free criteria meet or go to a limit, however wide."
    if unused[0] == "0" and len(unused) <= top:
        note += f" Ratings count from 0 here. If column {name!r} counts from 1, fit data[{name!r}] - 1 instead."
        warnings.warn(note, stacklevel=4)
    return [note]
