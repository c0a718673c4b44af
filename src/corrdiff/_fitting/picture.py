"""A fit's picture: data against model, along one column."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from . import frames
from .design import Keywords
from .outcomes import outcome_in
from .result import Fit

_QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_MOST_LEVELS, _BINS = 16, 8
_SIMULATED = 500_000  # trials, for the model's lines
_LEAST_SEEN, _LEAST_FOR_QUANTILES, _LEAST_SIMULATED = 5, 20, 200
_STYLES = ("#1f6fb2", "o"), ("#d1600f", "s")  # each response's colour and marker


class _Levels(NamedTuple):
    of_rows: NDArray[np.intp]
    places: Floats
    labels: list[str] | None  # None if the places are the column's own values


def _first_condition(found: Fit, keywords: Keywords) -> str | None:
    design = found._likelihood.design
    flat = (name for name in design.used_columns if design.columns[name].ndim == 1)
    return next((name for name in flat if not outcome_in(name, found._likelihood, keywords)), None)


def _levels(found: Fit, by: str | None, keywords: Keywords) -> _Levels:
    if by is None:
        return _Levels(np.zeros(found.n, np.intp), np.zeros(1), ["all trials"])
    values = frames.find_column(found._likelihood.design.columns, by, "by", found.n)
    frames.check_column(by, values)
    if values.ndim > 1:
        raise ValueError(f"column {by!r} has shape {values.shape}, but by needs one value for each trial")
    if outcome := outcome_in(by, found._likelihood, keywords):
        raise ValueError(
            f"column {by!r} is an outcome, as it gives {outcome}. The model's lines come from new trials with outcomes "
            "of their own, so they could not follow it; draw by a column that was set before each trial"
        )
    distinct, of_rows = np.unique(values, return_inverse=True)
    if values.dtype.kind not in "fiu":
        return _Levels(of_rows, np.arange(float(len(distinct))), [str(value) for value in distinct])
    if len(distinct) > _MOST_LEVELS:  # in bins of equal counts
        edges = np.quantile(values, np.linspace(0, 1, _BINS + 1)[1:-1])
        of_rows = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
    return _Levels(of_rows, np.bincount(of_rows, values) / np.bincount(of_rows), None)


def _share(responses: NDArray[np.bool_]) -> Floats:
    """With Wilson's interval of one standard error, which is not empty at 0 or 1."""
    count, share = len(responses), responses.mean() if len(responses) else np.nan
    reach = np.sqrt(count * share * (1 - share) + 0.25)
    return np.array([share, *(count * share + 0.5 + np.array([-reach, reach])) / (count + 1)])


def _mean(times: Floats, least: int) -> Floats:
    if len(times) < least:
        return np.full(3, np.nan)
    summary: Floats = times.mean() + times.std(ddof=1) / np.sqrt(len(times)) * np.array([0, -1, 1])
    return summary


def _quantiles(times: Floats, least: int) -> Floats:
    """With the order statistics that lie one standard error to either side."""
    if len(times) < least:
        return np.full((3, len(_QUANTILES)), np.nan)
    errors = np.sqrt(_QUANTILES * (1 - _QUANTILES) / len(times))
    return np.asarray(np.quantile(times, np.clip([_QUANTILES, _QUANTILES - errors, _QUANTILES + errors], 0, 1)))


def _compare(ax: Axes, levels: _Levels, seen: Floats, predicted: Floats, colour: str, marker: str) -> None:
    """Both have a row for each level, holding a value and the two ends of its error bar."""
    is_curve = levels.labels is None and len(levels.places) > 1
    style: dict[str, Any] = (
        {} if is_curve else {"linestyle": "", "marker": "_", "markersize": 24, "markeredgewidth": 1.5}
    )
    ax.plot(levels.places, predicted[:, 0], color=colour, linewidth=1.5, alpha=0.8, **style)
    bars = np.abs(seen[:, 1:] - seen[:, :1]).T
    ax.errorbar(levels.places, seen[:, 0], bars, fmt=marker, color=colour, markersize=4, elinewidth=1, mfc="white")


class _Responses(NamedTuple):
    """Of one level, in the data or from the model."""

    rt: Floats  # NaN for an untimed trial
    winner: NDArray[Any]
    rating: NDArray[Any]

    def times(self, response: int) -> Floats:
        return np.asarray(self.rt[(self.winner == response) & (self.rt == self.rt)])

    def ratings(self, response: int) -> Floats:
        return np.asarray(self.rating[(self.winner == response) & (self.rating >= 0)], float)


def _responses(found: Fit, levels: _Levels, keywords: Keywords) -> tuple[list[_Responses], list[_Responses]]:
    likelihood = found._likelihood
    censored, untimed = (likelihood.design.flags(keywords, name) for name in ("censored", "untimed"))
    trials = found.sample(-(-_SIMULATED // found.n), rng=0)
    responded = ~trials.censored & (trials.time <= (likelihood.rt[censored].max() if censored.any() else np.inf))
    rt, groups = np.where(untimed, np.nan, likelihood.rt), [levels.of_rows == j for j in range(len(levels.places))]
    if likelihood.rating is None or trials.rating is None:
        given, drawn = np.full(found.n, -1), np.full(responded.shape, -1)
    else:
        given, drawn = likelihood.rating, trials.rating
    return (
        [_Responses(*(column[rows & ~censored] for column in (rt, likelihood.winner, given))) for rows in groups],
        [_Responses(*(column[rows & responded] for column in (trials.time, trials.winner, drawn))) for rows in groups],
    )


def _draw_choices(axes: list[Axes], levels: _Levels, seen: list[_Responses], drawn: list[_Responses]) -> None:
    data, model = (np.array([_share(level.winner == 0) for level in source]) for source in (seen, drawn))
    _compare(axes[0], levels, data, model, *_STYLES[0])


def _draw_means(
    values: Callable[[_Responses, int], Floats],
    axes: list[Axes],
    levels: _Levels,
    seen: list[_Responses],
    drawn: list[_Responses],
) -> None:
    for response, style in enumerate(_STYLES):
        data = np.array([_mean(values(level, response), _LEAST_SEEN) for level in seen])
        model = np.array([_mean(values(level, response), _LEAST_SIMULATED) for level in drawn])
        model[np.isnan(data)] = np.nan  # where a response was all but never given, its line would be that of the lapses
        _compare(axes[0], levels, data, model, *style)
    keys = [Line2D([], [], color=c, marker=m, mfc="white", markersize=4) for c, m in _STYLES]
    axes[0].legend(keys, ["response 0", "response 1"], frameon=False, fontsize="small")


def _draw_quantiles(axes: list[Axes], levels: _Levels, seen: list[_Responses], drawn: list[_Responses]) -> None:
    for response, style in enumerate(_STYLES):
        data = np.array([_quantiles(level.times(response), _LEAST_FOR_QUANTILES) for level in seen])
        model = np.array([_quantiles(level.times(response), _LEAST_SIMULATED) for level in drawn])
        model[np.isnan(data)] = np.nan
        for j in range(len(_QUANTILES)):
            _compare(axes[response], levels, data[..., j], model[..., j], *style)
    axes[1].sharey(axes[0])
    axes[0].autoscale()


_PANELS: dict[str, tuple[Callable[..., None], str, list[str]]] = {  # how it is drawn, its label and its axes' titles
    "choice": (_draw_choices, "share of response 0", ["Choices"]),
    "mean": (functools.partial(_draw_means, _Responses.times), "response time", ["Mean times"]),
    "quantiles": (_draw_quantiles, "response time, 10 to 90%", ["Quantiles, response 0", "Quantiles, response 1"]),
    "rating": (functools.partial(_draw_means, _Responses.ratings), "rating, from 0", ["Mean ratings"]),
}


def _chosen(panels: Any, has_ratings: bool) -> list[str]:
    if panels is None:
        return [name for name in _PANELS if has_ratings or name != "rating"]
    names = [panels] if isinstance(panels, str) or not isinstance(panels, Iterable) else list(panels)
    if not names or not all(isinstance(name, str) and name in _PANELS for name in names):
        raise ValueError(f"panels is {panels!r}, but it must name some of {', '.join(_PANELS)}")
    if "rating" in names and not has_ratings:
        raise ValueError("panels names 'rating', but this fit has no ratings; name their column in fit")
    return names


def _finish(ax: Axes, levels: _Levels, title: str) -> None:
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    margin = 0.06 * np.ptp(levels.places) if levels.labels is None and len(levels.places) > 1 else 0.5
    ax.set_xlim(levels.places[0] - margin, levels.places[-1] + margin)
    if levels.labels is not None:
        ax.set_xticks(levels.places, levels.labels)


def draw(found: Fit, by: str | None, panels: Any) -> NDArray[Any]:
    names, keywords = (
        _chosen(panels, found._likelihood.rating is not None),
        found._likelihood.design.keywords(found._flat),
    )
    by = _first_condition(found, keywords) if by is None else by
    levels = _levels(found, by, keywords)
    seen, drawn = _responses(found, levels, keywords)
    count = sum(len(_PANELS[name][2]) for name in names)
    figure, grid = plt.subplots(1, count, figsize=(2.75 * count, 3), layout="constrained", squeeze=False)
    unused = iter(grid[0])
    for draw_panel, label, titles in map(_PANELS.__getitem__, names):
        axes = [next(unused) for _ in titles]
        draw_panel(axes, levels, seen, drawn)
        for ax, title in zip(axes, titles, strict=True):
            ax.set(xlabel=by or "", ylabel=label)
            _finish(ax, levels, title)
    if grid[0, 0].get_legend() is None:
        keys = [
            Line2D([], [], color="black", marker="o", mfc="white", markersize=4, linestyle=""),
            Line2D([], [], color="black"),
        ]
        grid[0, 0].legend(keys, ["data ± 1 s.e.", "model"], frameon=False, fontsize="small")
    figure.align_labels()
    return np.asarray(grid[0])
