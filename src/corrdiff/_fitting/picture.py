"""A fit's picture: the data and trials drawn from the model, sorted by the columns along which they are shown."""

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

from .._arguments.curves import Indices
from . import frames
from .keywords import dim_in
from .levels import column_names, distinct_combinations, distinct_values
from .outcomes import outcome_in
from .panels import PANELS, Axis, Line, Responses, draw_panels, titles_of
from .result import Fit

_ALONG_THE_AXIS, _FOR_LINES = (16, 8), (6, 4)  # more numbers than the first go into so many bins
_MOST_LINES = 40
_SIMULATED = 500_000  # trials, for the model's lines


def _outcome(fits: list[Fit], name: str) -> str | None:
    """The outcome that a column gives away in most of the fits. In a small group it may do so by chance."""
    given = [
        outcome_in(
            name, found._table.columns[name], found._likelihood, found._likelihood.design.components(found._flat)[0]
        )
        for found in fits
    ]
    return next(filter(None, given)) if 2 * given.count(None) < len(given) else None


def _first_condition(fits: list[Fit]) -> tuple[str, ...]:
    flat = (name for name in fits[0]._likelihood.design.conditions if fits[0]._table.columns[name].ndim == 1)
    return next(((name,) for name in flat if not _outcome(fits, name)), ())


def _levels(fits: list[Fit], name: str, most: int, bins: int) -> tuple[Axis, Indices]:
    """With the level of each row, through all the fits."""
    values = np.concatenate([frames.find_column(found._table.columns, name, "by", found.n) for found in fits])
    frames.check_labels(name, values)
    if outcome := _outcome(fits, name):
        raise ValueError(
            f"column {name!r} is an outcome, as it gives {outcome}. The model's lines come from new trials with "
            "outcomes of their own, so they could not follow it; draw by a column that was set before each trial"
        )
    distinct, of_rows = distinct_values(values, fits[0]._table.categories.get(name, ()))
    if values.dtype.kind not in "fiu" or len(distinct) == 1 or np.isinf(values).any():
        return Axis(name, np.arange(float(len(distinct))), list(map(str, distinct)), False), of_rows
    if len(distinct) <= most:
        return Axis(name, np.array(distinct, float), [f"{name} {value:g}" for value in distinct], True), of_rows
    edges = np.quantile(values, np.linspace(0, 1, bins + 1)[1:-1])  # for equal counts
    of_rows = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
    parts = [values[of_rows == j] for j in range(of_rows.max() + 1)]
    labels = [f"{name} {part.min():.3g} to {part.max():.3g}" for part in parts]
    return Axis(name, np.array([part.mean() for part in parts]), labels, len(parts) > 1), of_rows


def _trials(found: Fit, repeats: int, seed: int) -> list[tuple[Responses, NDArray[np.bool_]]]:
    """Those of the data and of the model, by repeat and row, with which of them have a response."""
    design, (rt, winner, rating, _) = found._likelihood.design, found._likelihood.outcomes
    keywords = design.components(found._flat)[0]
    censored, untimed = (design.marked(keywords, name) for name in ("censored", "untimed"))
    trials = found.sample(repeats, rng=seed)
    responded = ~trials.censored & (trials.time <= (rt[censored].max() if censored.any() else np.inf))
    seen = np.where(untimed, np.nan, rt), winner, np.full(found.n, -1) if rating is None else rating
    drawn = trials.time, trials.winner, np.full(responded.shape, -1) if trials.rating is None else trials.rating
    return [(Responses._make(column[None] for column in seen), ~censored[None]), (Responses(*drawn), responded)]


def _by_cell(parts: Iterable[tuple[Responses, NDArray[np.bool_]]], cells: Indices, count: int) -> list[Responses]:
    responses, counted = zip(*parts, strict=True)
    columns, has_response = [np.hstack(own) for own in zip(*responses, strict=True)], np.hstack(counted)
    chosen = (np.flatnonzero(cells == cell) for cell in range(count))
    return [Responses(*(column[:, rows][has_response[:, rows]] for column in columns)) for rows in chosen]


def _chosen(panels: Any, has_ratings: bool) -> list[str]:
    if panels is None:
        return ["choice", "mean", "quantiles"] + ["rating"] * has_ratings
    names = [panels] if isinstance(panels, str) or not isinstance(panels, Iterable) else list(panels)
    if not names or not all(isinstance(name, str) and name in PANELS for name in names):
        raise ValueError(f"panels is {panels!r}, but it must name some of {', '.join(PANELS)}")
    if "rating" in names and not has_ratings:
        raise ValueError("panels names 'rating', but this fit has no ratings; name their column in fit")
    return names


def _lines(fits: list[Fit], names: tuple[str, ...], rows: int) -> tuple[list[str], Indices]:
    """Their labels, and the line of each row."""
    found = [_levels(fits, name, *_FOR_LINES) for name in names]
    firsts, of_rows = distinct_combinations([np.zeros(rows, int), *(own for _, own in found)])
    if len(firsts) > _MOST_LINES:
        raise ValueError(f"{' and '.join(names)} would make {len(firsts)} lines, which is too many to tell apart")
    return [", ".join(axis.labels[own[row]] for axis, own in found) for row in firsts], of_rows


def draw(fits: list[Fit], by: Any, panels: Any) -> NDArray[Any]:
    """The trials of several fits are pooled, the data's and the model's alike."""
    names, rows = _chosen(panels, fits[0]._likelihood.outcomes.rating is not None), sum(found.n for found in fits)
    columns = _first_condition(fits) if by is None else column_names(by, "by")
    axis, levels = Axis("", np.zeros(1), ["all trials"], False), np.zeros(rows, np.intp)
    if columns:
        axis, levels = _levels(fits, columns[0], *_ALONG_THE_AXIS)
    if "delta" in names and len(axis.places) < 2:
        raise ValueError("panels names 'delta', which compares the levels of a column; name one that has two in by")
    (labels, of_rows), count = _lines(fits, columns[1:], rows), len(axis.places)
    trials = [_trials(found, -(-_SIMULATED // rows), seed) for seed, found in enumerate(fits)]
    seen, drawn = (_by_cell(own, of_rows * count + levels, len(labels) * count) for own in zip(*trials, strict=True))
    lines = [Line(label, seen[j * count :][:count], drawn[j * count :][:count]) for j, label in enumerate(labels)]
    dim = dim_in(fits[0]._likelihood.design.components(fits[0]._flat)[0])
    axis = axis._replace(responses=fits[0]._likelihood.outcomes.labels or tuple(f"response {j}" for j in range(dim)))
    width = sum(len(titles_of(name, axis)) for name in names)
    figure, grid = plt.subplots(1, width, figsize=(2.75 * width, 3), layout="constrained", squeeze=False)
    draw_panels(list(grid[0]), names, axis, lines)
    figure.align_labels()
    return np.asarray(grid[0])
