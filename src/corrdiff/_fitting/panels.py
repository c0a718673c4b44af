"""The panels of a fit's picture. Each draws the data as points, with one standard error, and the model as lines."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from .._arguments.arrays import Floats

_QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_LEAST_SEEN, _LEAST_FOR_QUANTILES, _LEAST_SIMULATED = 5, 20, 200
_TIME_BINS = 5
_COLOURS = "#1f6fb2", "#d1600f", "#2a8c4a", "#8a4fa8"
_MARKERS, _DASHES = "os^Dv", ("-", "--", ":", "-.", (0, (5, 1)))  # of each response, in turn


class Responses(NamedTuple):
    """Of one level, in the data or from the model."""

    rt: Floats  # NaN for an untimed trial
    winner: NDArray[Any]
    rating: NDArray[Any]

    def times(self, response: int) -> Floats:
        return np.asarray(self.rt[(self.winner == response) & (self.rt == self.rt)])

    def ratings(self, response: int) -> Floats:
        return np.asarray(self.rating[(self.winner == response) & (self.rating >= 0)], float)


class Line(NamedTuple):
    """The trials that make one line, at each place along the axis."""

    label: str
    seen: list[Responses]
    drawn: list[Responses]


class Axis(NamedTuple):
    name: str
    places: Floats
    labels: list[str]
    is_numeric: bool
    responses: tuple[str, ...] = ()  # their names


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


def _colours(count: int) -> list[Any]:
    return list(_COLOURS[:count] if count <= len(_COLOURS) else mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))


def _marker(response: int) -> str:
    return _MARKERS[response % len(_MARKERS)]


def _key(colour: Any, response: int = 0, **others: Any) -> Line2D:
    style: dict[str, Any] = {"marker": _marker(response), "mfc": "white", "markersize": 4} | others
    return Line2D([], [], color=colour, **style)


def _legend(ax: Axes, keys: dict[str, Line2D]) -> None:
    ax.legend(keys.values(), keys, frameon=False, fontsize="small" if len(keys) < 5 else "xx-small")


def _points(ax: Axes, places: Floats, seen: Floats, colour: Any, response: int = 0) -> None:
    """`seen` has a row for each place, holding a value and the two ends of its error bar."""
    bars = np.abs(seen[:, 1:] - seen[:, :1]).T
    ax.errorbar(places, seen[:, 0], bars, fmt=_marker(response), color=colour, markersize=4, elinewidth=1, mfc="white")


def _along(ax: Axes, axis: Axis, lines: list[Line], summary: Callable[..., Floats], least: int, response: int) -> None:
    """`summary` gives a value with its error bar, or several, from some trials and the least count that will do."""
    colours = _colours(len(lines)) if len(lines) > 1 else [_colours(len(axis.responses))[response]]
    for number, (line, colour) in enumerate(zip(lines, colours, strict=True)):
        seen = np.array([summary(level, least) for level in line.seen]).reshape(len(axis.places), 3, -1)
        model = np.array([summary(level, _LEAST_SIMULATED) for level in line.drawn]).reshape(seen.shape)
        model[np.isnan(seen)] = np.nan  # where a response was all but never given, its line would be that of the lapses
        places, style = axis.places, dict[str, Any](linestyle=_DASHES[response * (len(lines) > 1) % len(_DASHES)])
        if not axis.is_numeric:
            places = places + 0.6 * ((number + 0.5) / len(lines) - 0.5)
            style = {"linestyle": "", "marker": "_", "markersize": 24 / len(lines), "markeredgewidth": 1.5}
        for j in range(seen.shape[-1]):
            ax.plot(places, model[:, 0, j], color=colour, linewidth=1.5, alpha=0.8, **style)
            _points(ax, places, seen[..., j], colour, response)
    margin = 0.06 * np.ptp(axis.places) if axis.is_numeric else 0.5
    ax.set(xlabel=axis.name, xlim=(axis.places[0] - margin, axis.places[-1] + margin))
    if not axis.is_numeric:
        ax.set_xticks(axis.places, axis.labels)


def _for_each_response(ax: Axes, axis: Axis, lines: list[Line], summary: Callable[..., Floats], least: int) -> None:
    keys = {}
    for w, (name, colour) in enumerate(zip(axis.responses, _colours(len(axis.responses)), strict=True)):
        _along(ax, axis, lines, functools.partial(summary, w), least, w)
        keys[name] = _key(colour, w) if len(lines) == 1 else _key("grey", w, linestyle=_DASHES[w % len(_DASHES)])
    _legend(ax, keys)


def _draw_choices(axes: list[Axes], axis: Axis, lines: list[Line]) -> None:
    """Of two responses, one's share gives the other's."""
    if len(axis.responses) == 2:
        _along(axes[0], axis, lines, lambda level, _: _share(level.winner == 0), 0, 0)
    else:
        _for_each_response(axes[0], axis, lines, lambda w, level, _: _share(level.winner == w), 0)
    axes[0].set_ylabel("share of response 0" if len(axis.responses) == 2 else "share of responses")


def _draw_means(
    values: Callable[[Responses, int], Floats], label: str, axes: list[Axes], axis: Axis, lines: list[Line]
) -> None:
    _for_each_response(axes[0], axis, lines, lambda w, level, least: _mean(values(level, w), least), _LEAST_SEEN)
    axes[0].set_ylabel(label)


def _draw_quantiles(axes: list[Axes], axis: Axis, lines: list[Line]) -> None:
    for response, ax in enumerate(axes):
        _along(
            ax,
            axis,
            lines,
            lambda level, least, w=response: _quantiles(level.times(w), least),
            _LEAST_FOR_QUANTILES,
            response,
        )
        ax.set_ylabel("response time, 10 to 90%")
    for ax in axes[1:]:
        ax.sharey(axes[0])
    axes[0].autoscale(axis="y")


def _commoner(lines: list[Line]) -> int:
    """That is the correct response, if the responses are coded by accuracy."""
    return int(
        np.bincount(np.concatenate([level.winner for line in lines for level in line.seen]).astype(int)).argmax()
    )


def _against_time(ax: Axes, curves: dict[str, list[Floats]]) -> None:
    """Each curve has the data's and the model's rows of a time, a value and the ends of its error bar."""
    colours = dict(zip(curves, _colours(len(curves)), strict=True))
    for label, (seen, model) in curves.items():
        ax.plot(model[:, 0], np.where(np.isnan(seen[:, 1]), np.nan, model[:, 1]), color=colours[label], alpha=0.8)
        _points(ax, seen[:, 0], seen[:, 1:], colours[label])
    if len(curves) > 1:
        _legend(ax, {label: _key(colour) for label, colour in colours.items()})
    ax.set_xlabel("response time")


def _delta(first: Responses, other: Responses, response: int) -> Floats:
    a, b = (_quantiles(level.times(response), _LEAST_FOR_QUANTILES) for level in (first, other))
    difference, error = b[0] - a[0], np.hypot(a[2] - a[1], b[2] - b[1]) / 2
    return np.transpose([(a[0] + b[0]) / 2, difference, difference - error, difference + error])


def _draw_deltas(axes: list[Axes], axis: Axis, lines: list[Line]) -> None:
    response = _commoner(lines)
    curves = {
        ", ".join(filter(None, [label, line.label])): [_delta(own[0], own[j], response) for own in line[1:]]
        for line in lines
        for j, label in enumerate(axis.labels[1:], 1)
    }
    axes[0].axhline(0, color="0.8", linewidth=0.8, zorder=0)
    _against_time(axes[0], curves)
    axes[0].set_ylabel(
        f"{axis.labels[1] if len(axis.labels) == 2 else 'time'} less {axis.labels[0]}, {axis.responses[response]}"
    )


def _shares_by_time(level: Responses, response: int) -> Floats:
    if len(timed := np.flatnonzero(level.rt == level.rt)) < _TIME_BINS * _LEAST_SEEN:
        return np.full((_TIME_BINS, 4), np.nan)
    bins = np.array_split(timed[np.argsort(level.rt[timed], kind="stable")], _TIME_BINS)
    return np.array([[np.median(level.rt[rows]), *_share(level.winner[rows] == response)] for rows in bins])


def _draw_accuracy(axes: list[Axes], axis: Axis, lines: list[Line]) -> None:
    response = _commoner(lines)
    curves = {
        ", ".join(filter(None, [label, line.label])): [_shares_by_time(own[j], response) for own in line[1:]]
        for line in lines
        for j, label in enumerate(axis.labels)
    }
    _against_time(axes[0], curves)
    axes[0].set_ylabel(f"share of {axis.responses[response]}")


PANELS: dict[str, tuple[Callable[[list[Axes], Axis, list[Line]], None], str]] = {  # with their axes' titles
    "choice": (_draw_choices, "Choices"),
    "mean": (functools.partial(_draw_means, Responses.times, "response time"), "Mean times"),
    "quantiles": (_draw_quantiles, "Quantiles"),
    "rating": (functools.partial(_draw_means, Responses.ratings, "rating, from 0"), "Mean ratings"),
    "delta": (_draw_deltas, "Delta plot"),
    "accuracy": (_draw_accuracy, "Accuracy by time"),
}


def titles_of(name: str, axis: Axis) -> list[str]:
    title = PANELS[name][1]
    return [f"{title}, {response}" for response in axis.responses] if name == "quantiles" else [title]


def draw_panels(axes: list[Axes], names: list[str], axis: Axis, lines: list[Line]) -> None:
    unused = iter(axes)
    for draw, titles in ((PANELS[name][0], titles_of(name, axis)) for name in names):
        draw(own := [next(unused) for _ in titles], axis, lines)
        for ax, title in zip(own, titles, strict=True):
            ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
            ax.spines[["top", "right"]].set_visible(False)
    if axes[0].get_legend() is None:
        _legend(axes[0], {"data ± 1 s.e.": _key("black", linestyle=""), "model": _key("black", marker="")})
    if len(lines) > 1 and not {"delta", "accuracy"}.issuperset(names):
        keys, labels = [_key(colour) for colour in _colours(len(lines))], [line.label for line in lines]
        axes[0].figure.legend(keys, labels, loc="outside upper center", ncols=8, frameon=False, fontsize="small")
