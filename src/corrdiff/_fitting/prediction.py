"""Each response's chance, and the mean and quantiles of its times, from the likelihood itself.

An untimed trial's likelihood is the cumulative distribution, with every delay, lapse and cut-off. The mean is a Gauss
rule on panels in log time, and a panel is split until its density adds up to the rise of that distribution, so no peak
can be missed. The panels then bracket the quantiles, and Newton's method finishes.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, as_floats, as_limits, require
from .._arguments.options import OF_SAMPLE, checked_options, delay_sizes
from .._process.horizon import least_delay
from .._process.shifted import Shifted
from .._runtime.parameters import RECORDING, RESPONSE
from .._solver.solutions import FEW_STRIPS
from .._solver.solver import CONTRACT
from . import mixture
from .keywords import Keywords, check_rows, dim_in, distinct_rows, for_rows, has_solves, split_keywords
from .ratings import counts_of_criteria

_OF_ONE_TRIAL = {row.name for row in RECORDING} - {"truncate"}
_OF_TIMES = {row.name for row in RESPONSE} | {"truncate"}
_ROWS_AT_ONCE = 2048
_NODES = 8
# In units of a usual time, after the earliest response. The last few are for tails that fall as a power.
_FIRST_MARKS = np.array([1e-9, 0.02, 0.1, 0.3, 0.7, 1.5, 4, 15, 100, 1e4, 1e8, 1e14, 1e22])
_DEVIATIONS = 8  # of a normal non-decision time, before which nothing happens
_TOLERANCE = 1e-7  # as a share of the response's chance
_MOST_ROUNDS = 80
_UNDECIDED = 1e-3


class _Part:
    """A component of the mixture. Times have the last axes (response, row)."""

    def __init__(self, keywords: Keywords, share: Floats) -> None:
        self.keywords, self.share = keywords, share
        self.process, self.options = call = split_keywords(keywords, CONTRACT, None)
        check_rows(keywords, call, len(share))
        self.winners = np.arange(self.process.dim)[:, None]
        self.of_times = {name: value for name, value in self.options.items() if name in _OF_TIMES}
        given = checked_options({n: v for n, v in self.of_times.items() if n != "truncate"}, OF_SAMPLE, "predict")
        t0, (deviation, length) = given.get("t0", 0.0), delay_sizes(given)
        self.lapse = given.get("lapse", 0.0)
        self.earliest = np.minimum(t0 - _DEVIATIONS * deviation, np.where(self.lapse > 0, 0, np.inf))
        self.corners = [t0, t0 + length, given.get("lapse_max", t0)]
        self.deadline: Any = np.inf
        if isinstance(self.process, Shifted):
            self.deadline = self.process.t_max - self.options.get("after", 0.0) + least_delay(given)

    def log_chance(self, times: Any) -> Any:
        return self.process.loglik(np.minimum(times, self.deadline), self.winners, untimed=True, **self.of_times)

    def log_density(self, times: Floats) -> Any:
        logs = self.process.loglik(np.minimum(times, self.deadline), self.winners, **self.of_times)
        return np.where(times <= self.deadline, logs, -np.inf)

    def log_rated(self, winner: int) -> Any:
        """The chance of each rating with this response."""
        ratings = np.arange(counts_of_criteria(self.keywords)[winner] + 1)[:, None]
        return self.process.loglik(self.deadline, winner, untimed=True, rating=ratings, **self.options)

    def has_no_mean(self, is_uncut: NDArray[np.bool_]) -> Any:
        is_open = is_uncut & (self.share > 0) & (self.lapse < 1) & (self.deadline == np.inf)
        return is_open & np.isinf(self.process.mean_exit_time(self.winners)) if is_open.any() else False


class _Panels(NamedTuple):
    """Times count from the earliest response. Each field has a leading axis for the panels."""

    left: Floats
    right: Floats
    before: Floats  # the distribution at `left`
    after: Floats
    mass: Floats  # by the Gauss rule
    moment: Floats


class _Times:
    """The distribution of each response's times, for some rows."""

    def __init__(self, components: list[Keywords], rows: int, usual: float) -> None:
        shares = mixture.shares(components, rows, CONTRACT, None)
        self.parts = [_Part(*pair) for pair in zip(components, shares, strict=True)]
        lo, self.hi = as_limits(components[0].get("truncate", (-np.inf, np.inf)))
        zeros = np.zeros((dim_in(components[0]), rows))
        self.origin = np.maximum(np.min([part.earliest + zeros for part in self.parts], axis=0), lo)
        last = np.minimum(self.hi, np.max([part.deadline + zeros for part in self.parts], axis=0)) - self.origin
        marks = [usual * mark + zeros for mark in _FIRST_MARKS]
        marks += [corner - self.origin for part in self.parts for corner in (*part.corners, part.deadline)]
        marks = [np.clip(np.minimum(mark, last), marks[0], marks[len(_FIRST_MARKS) - 1]) for mark in marks]
        self.marks = np.sort(np.unique(marks, axis=0), axis=0)
        self.log_chance = self.mixed([part.log_chance(np.inf) + zeros for part in self.parts])
        self.tolerance = CONTRACT if any(map(has_solves, components)) else _TOLERANCE

    def mixed(self, logs: list[Any]) -> Floats:
        joint = [mixture.log_joint(part.share, own) for part, own in zip(self.parts, logs, strict=True)]
        return np.asarray(np.logaddexp.reduce(joint))

    def distribution(self, times: Floats) -> Floats:
        return np.exp(self.mixed([part.log_chance(self.origin + times) for part in self.parts]) - self.log_chance)

    def density(self, times: Floats) -> Floats:
        return np.exp(self.mixed([part.log_density(self.origin + times) for part in self.parts]) - self.log_chance)

    def _between(self, marks: Floats, levels: Floats) -> Floats:
        """The fields of the panels between these marks, at which the distribution has these levels."""
        places, weights = (x.reshape(-1, 1, 1, 1) / 2 for x in np.polynomial.legendre.leggauss(_NODES))
        widths = np.log(marks[1:] / marks[:-1])
        times = marks[:-1] * np.exp((0.5 + places) * widths)
        masses = weights * widths * times * self.density(times)
        return np.array([marks[:-1], marks[1:], levels[:-1], levels[1:], masses.sum(0), (masses * times).sum(0)])

    def panels(self) -> _Panels:
        fields = self._between(self.marks, self.distribution(self.marks))
        for _ in range(_MOST_ROUNDS):
            panels = _Panels(*fields)
            weights = np.clip(panels.right / panels.moment.sum(axis=0), 1, 100)  # late trials count more in the mean
            errors = np.nan_to_num(np.abs(panels.after - panels.before - panels.mass) * weights)
            if errors.max() <= self.tolerance:
                break
            place = errors.argmax(axis=0)[None, None]
            worst = _Panels(*np.take_along_axis(fields, place, axis=1)[:, 0])
            middle = np.sqrt(worst.left * worst.right)
            levels = np.array([worst.before, self.distribution(middle), worst.after])
            halves = self._between(np.array([worst.left, middle, worst.right]), levels)
            np.put_along_axis(fields, place, halves[:, :1], axis=1)
            fields = np.concatenate([fields, halves[:, 1:]], axis=1)
        return _Panels(*fields)

    def mean(self, panels: _Panels) -> Floats:
        mean = self.origin + panels.moment.sum(axis=0) / (panels.mass.sum(axis=0) + panels.before.min(axis=0))
        for part in self.parts:
            mean = np.where(part.has_no_mean(np.isinf(self.hi)), np.inf, mean)
        return np.asarray(mean)

    def quantiles(self, panels: _Panels, wanted: Floats) -> Floats:
        wanted = wanted[:, None, None]
        place = np.where(panels.before <= wanted[:, None], panels.left + panels.right, 0).argmax(axis=1)
        lo, hi, before, after = (np.take_along_axis(field, place, axis=0) for field in panels[:4])
        times = lo * (hi / lo) ** np.nan_to_num((wanted - before) / (after - before)).clip(0, 1)
        for _ in range(_MOST_ROUNDS):
            excess = self.distribution(times) - wanted
            is_open = (np.abs(excess) > 0.1 * self.tolerance * np.minimum(wanted, 1 - wanted)) & (hi > lo * (1 + 1e-9))
            if not is_open.any():
                break
            lo, hi = np.where(excess < 0, times, lo), np.where(excess < 0, hi, times)
            guess = times - excess / self.density(times)
            times = np.where(is_open, np.where((lo < guess) & (guess < hi), guess, np.sqrt(lo * hi)), times)
        return np.asarray(self.origin + times)

    def mean_ratings(self) -> Floats:
        means = []
        for winner in (0, 1):
            logs = self.mixed([part.log_rated(winner) for part in self.parts])
            means.append(np.arange(len(logs)) @ np.exp(logs - np.logaddexp.reduce(logs)))
        return np.array(means)


def _summaries(components: list[Keywords], rows: int, wanted: Floats, usual: float) -> Floats:
    """The columns of `predict`, each by response and row."""
    with np.errstate(all="ignore"):  # an impossible response gives NaN throughout
        times = _Times(components, rows, usual)
        panels = times.panels()
        others = [times.mean(panels), *times.quantiles(panels, wanted)]
        others += [times.mean_ratings()] if "criteria" in components[0] else []
    return np.array([np.exp(times.log_chance), *np.where(times.log_chance > -np.inf, others, np.nan)])


def _rows_at_once(components: list[Keywords]) -> int:
    """Many courses under a table are solved anew for each time that is asked for, and few are solved once."""
    for keywords in components:
        is_table = "shift" in keywords and not callable(keywords["shift"])
        process: Any = is_table and split_keywords(keywords)[0]
        if process and (process.dim > 2 or len(process._solutions.table) > FEW_STRIPS):
            return FEW_STRIPS
    return _ROWS_AT_ONCE


def _warn_of_late_trials(chances: Floats) -> None:
    if (is_late := (left := 1 - chances.sum(axis=1)) > _UNDECIDED).any():
        warnings.warn(
            f"in {is_late.sum()} of {len(left)} rows, up to {left.max():.2%} of the trials outlast the shift's t_max. "
            "The chances, means and quantiles leave those out",
            RuntimeWarning,
            stacklevel=4,
        )


def predict(components: list[Keywords], rows: int, quantiles: Any, usual: float) -> dict[str, NDArray[Any]]:
    """`usual` is any typical response time. Rows that are alike are worked out once."""
    wanted = as_floats(quantiles, "quantiles").ravel()
    require((wanted > 0) & (wanted < 1), "quantiles", wanted, "it must lie between 0 and 1, as 0.5 does")
    names = [
        "chance",
        "mean_rt",
        *(f"q{100 * q:.10g}" for q in wanted),
        *["mean_rating"] * ("criteria" in components[0]),
    ]
    components = [{name: own[name] for name in own if name not in _OF_ONE_TRIAL} for own in components]
    distinct, of_rows = distinct_rows(components, rows)
    blocks = [
        _summaries([for_rows(own, rows, block) for own in components], len(block), wanted, usual)
        for block in np.array_split(distinct, -(-len(distinct) // _rows_at_once(components)))
    ]
    values = np.concatenate(blocks, axis=-1)[..., of_rows].transpose(0, 2, 1).reshape(len(names), -1)
    if any("shift" in keywords for keywords in components):
        _warn_of_late_trials(values[0].reshape(rows, -1))
    row, winner = np.divmod(np.arange(values.shape[1]), dim_in(components[0]))
    return {"row": row, "winner": winner} | dict(zip(names, values, strict=True))
