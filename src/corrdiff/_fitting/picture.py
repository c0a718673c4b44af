"""A fit's picture: data against model, along one column."""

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
_COLOURS, _MARKERS = ("#1f6fb2", "#d1600f"), ("o", "s")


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


def draw(found: Fit, by: str | None) -> NDArray[Any]:
    likelihood, keywords = found._likelihood, found._likelihood.design.keywords(found._flat)
    by = _first_condition(found, keywords) if by is None else by
    levels = _levels(found, by, keywords)
    censored, untimed = (likelihood.design.flags(keywords, name) for name in ("censored", "untimed"))
    trials = found.sample(-(-_SIMULATED // found.n), rng=0)
    responded = ~trials.censored & (trials.time <= (likelihood.rt[censored].max() if censored.any() else np.inf))
    groups = [levels.of_rows == level for level in range(len(levels.places))]
    seen = [(likelihood.rt[rows], likelihood.winner[rows], untimed[rows]) for rows in (g & ~censored for g in groups)]
    drawn = [(trials.time[responded & rows], trials.winner[responded & rows]) for rows in groups]

    figure, axes = plt.subplots(1, 4, figsize=(11, 3), layout="constrained")
    shares = [np.array([_share(winners == 0) for _, winners, *_ in source]) for source in (seen, drawn)]
    _compare(axes[0], levels, shares[0], shares[1], _COLOURS[0], _MARKERS[0])
    for response, style in enumerate(zip(_COLOURS, _MARKERS, strict=True)):
        times = [rt[(winners == response) & ~skipped] for rt, winners, skipped in seen]
        simulated = [rt[winners == response] for rt, winners in drawn]
        means = (
            np.array([_mean(t, _LEAST_SEEN) for t in times]),
            np.array([_mean(t, _LEAST_SIMULATED) for t in simulated]),
        )
        quantiles = np.array([_quantiles(t, _LEAST_FOR_QUANTILES) for t in times])
        predicted = np.array([_quantiles(t, _LEAST_SIMULATED) for t in simulated])
        # Where a response was all but never given, the model's line would be that of the lapses.
        means[1][np.isnan(means[0])] = predicted[np.isnan(quantiles)] = np.nan
        _compare(axes[1], levels, *means, *style)
        for j in range(len(_QUANTILES)):
            _compare(axes[2 + response], levels, quantiles[..., j], predicted[..., j], *style)

    axes[3].sharey(axes[2])
    axes[2].autoscale()
    titles = "Choices", "Mean times", "Quantiles, response 0", "Quantiles, response 1"
    labels = "share of response 0", "response time", *["response time, 10 to 90%"] * 2
    for ax, title, label in zip(axes, titles, labels, strict=True):
        ax.set(xlabel=by or "", ylabel=label)
        ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
        ax.spines[["top", "right"]].set_visible(False)
        margin = 0.06 * np.ptp(levels.places) if levels.labels is None and len(groups) > 1 else 0.5
        ax.set_xlim(levels.places[0] - margin, levels.places[-1] + margin)
        if levels.labels is not None:
            ax.set_xticks(levels.places, levels.labels)
    keys = [
        Line2D([], [], color="black", marker="o", mfc="white", markersize=4, linestyle=""),
        Line2D([], [], color="black"),
    ]
    axes[0].legend(keys, ["data ± 1 s.e.", "model"], frameon=False, fontsize="small")
    keys = [
        Line2D([], [], color=c, marker=m, mfc="white", markersize=4) for c, m in zip(_COLOURS, _MARKERS, strict=True)
    ]
    axes[1].legend(keys, ["response 0", "response 1"], frameon=False, fontsize="small")
    figure.align_labels()
    return np.asarray(axes)
