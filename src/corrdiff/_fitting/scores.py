"""Each trial's log-likelihood and its derivatives by the user's parameters.

The model is cheap, so its keywords are differenced, and the chain rule joins them to the kernels' analytic slopes.
The likelihood itself is differenced only along what has no such slope: a keyword like `lapse_max`, a loser
function under an integral, or whatever needs a new solve of a shift.
"""

from collections import ChainMap
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, as_floats, as_limits
from .._arguments.options import as_operands, delay_sizes
from .._process import shifted
from .._process.diffusion import Diffusion
from .._process.keywords import OF_DIFFUSION
from .._runtime.parameters import DELAY_NAMES, DELAYS, NON_DECISION, PARAMETERS, WITH_SLOPES
from .design import Design, Keywords, split_keywords

# Shares of a parameter's size. The likelihood has more noise than the model, but a one-sided difference of it must be
# short, or its bias would hide a gentle ridge.
_SHORT_STEP, _LONG_STEP = 5e-7, 2e-5
_SOLVE_STEP = 5e-4  # and a solve has more noise still
_SKETCHY_SOLVE = 2e-3  # its tolerance in a sketch
_NEAREST_TO_ONE = 1 - 1e-6  # a rho that is fitted stays inside, where it has a slope


class Impossible(ValueError):
    """These parameter values make no model, or give some trial no chance."""


def _numbers(name: str, value: Any) -> Floats:
    if name in PARAMETERS and PARAMETERS[name].parts:
        return np.stack(np.broadcast_arrays(*as_limits(value, name)), axis=-1).astype(np.float64)
    return np.asarray(value, np.float64) if isinstance(value, float) else as_floats(value, name)


def _typical_decision_times(rt: Floats, keywords: Keywords) -> Floats:
    """The very ones, if the trials are timed and their non-decision time is fixed."""
    delays = [as_operands(row, keywords[row.name]) for row in DELAYS if row.name in keywords]
    latest, (deviation, length) = rt - keywords.get("t0", 0), delay_sizes(ChainMap(*delays))
    latest = np.where(deviation > 0, (latest + np.hypot(latest, deviation)) / 2, latest)
    times = latest - np.minimum(np.where(keywords.get("untimed", False), np.inf, length), latest) / 2
    return np.where((times > 0) & (times < np.inf), times, 1.0)


def _if_it_has_a_slope(name: str, rate: Floats, keywords: Keywords) -> Floats | None:
    if "shift" not in keywords:
        return rate
    if name == "drift":  # on a strip, the drifts' sum moves the bounds together
        plain = Diffusion(**{key: value for key, value in keywords.items() if key in OF_DIFFUSION})
        return None if shifted.changes_a_strip(plain._model, rate) else rate
    return rate if name in shifted.WITH_SLOPES else None


class Likelihood:
    """A `sketch` reads a loser function at one time a trial even under an integral, and solves a shift coarsely.
    That is quick, and near enough to find the peaks."""

    def __init__(self, design: Design, rt: Floats, winner: Floats, sketch: bool = False) -> None:
        self.design, self.rt, self.winner, self._is_sketch = design, rt, winner, sketch
        lo, hi = design.spans
        self._least_size = 1e-3 * (hi - lo)
        self._probe_times = np.clip(rt, 1e-9, 1e9) * np.array([[0.93], [0.31]])

    def _keywords(self, flat: Floats) -> Keywords:
        keywords = self.design.keywords(flat)
        is_integral = "untimed" in keywords or not DELAY_NAMES.isdisjoint(keywords)
        if callable(keywords.get("loser")) and (self._is_sketch or not is_integral):  # fixed limits have slopes
            with np.errstate(all="ignore"):
                keywords["loser"] = keywords["loser"](_typical_decision_times(self.rt, keywords))
        return keywords

    def _evaluate(self, keywords: Keywords, wrt: list[str] | None = None) -> Any:
        process, options = split_keywords(keywords, *[_SKETCHY_SOLVE] * self._is_sketch)
        shapes = {"drift, start or bound": process.batch_shape}
        for name, value in options.items():
            if PARAMETERS[name].parts:
                shapes[name] = () if callable(value) else np.broadcast_shapes(*map(np.shape, as_limits(value, name)))
            else:
                shapes[name] = np.shape(value)
        for name, shape in shapes.items():
            if shape not in ((), (1,), self.rt.shape):
                raise TypeError(f"model gives {name} for trials of shape {shape}, but data has {len(self.rt)} rows")
        if wrt is None:
            return process.loglik(self.rt, self.winner, **options)
        return process._slopes(self.rt, self.winner, wrt, options)  # what they leave out, `rates` has ruled out

    def values(self, flat: Floats) -> Floats:
        """Some may be -inf."""
        try:
            values: Floats = self._evaluate(self._keywords(flat))
        except ValueError as error:
            raise Impossible(str(error)) from error
        return values

    def total(self, flat: Floats) -> float:
        try:
            total = float(self.values(flat).sum())
        except Impossible:
            return -np.inf
        return total if total == total else -np.inf

    def share_of_lapses(self, flat: Floats) -> float:
        """The mean over the trials of the chance that each was one."""
        keywords = self._keywords(flat)
        if "lapse" not in keywords:
            return 0.0
        keywords.pop("truncate", None)
        decided = np.exp(self._evaluate(keywords | {"lapse": 0}) - self._evaluate(keywords))
        return float(1 - np.mean((1 - np.asarray(keywords["lapse"])) * decided))

    def _neighbours(self, flat: Floats, j: int, share: float) -> tuple[Keywords, Keywords, float]:
        """The keywords to either side of parameter j, within its limits, and how far those are apart."""
        step = share * max(abs(flat[j]), self._least_size[j])
        below, above = flat.copy(), flat.copy()
        below[j], above[j] = max(flat[j] - step, self.design.lo[j]), min(flat[j] + step, self.design.hi[j])
        return self._keywords(below), self._keywords(above), above[j] - below[j]

    def _comparable(self, name: str, keywords: Keywords) -> Floats:
        value = keywords[name]
        with np.errstate(all="ignore"):
            if name == "shift":
                parts = [value(np.linspace(0, keywords["t_max"], 200))] if callable(value) else value
                return np.concatenate([as_floats(part, name).ravel() for part in parts])
            return _numbers(name, value(self._probe_times.copy()) if callable(value) else value)

    def rates(self, flat: Floats, j: int, at: Keywords) -> dict[str, Floats | None]:
        """The keywords that parameter j moves, each with its derivative, or with None if it has no analytic slope."""
        name = self.design.labels[j]
        # The non-decision time may move a loser's limits too.
        if name in WITH_SLOPES and name not in self.design.taken and name not in NON_DECISION:
            return {name: _if_it_has_a_slope(name, np.ones(()), at)}
        below, above, step = self._neighbours(flat, j, _SHORT_STEP)
        rates: dict[str, Floats | None] = {}
        for name in below.keys() & above.keys() - {"absorb"}:
            if below[name] is above[name]:
                continue
            before, after = self._comparable(name, below), self._comparable(name, above)
            if not np.array_equal(before, after, equal_nan=True):
                rates[name] = None
                if name in WITH_SLOPES and not callable(below[name]):
                    with np.errstate(invalid="ignore"):  # an infinite limit or bound stays where it is
                        rates[name] = _if_it_has_a_slope(
                            name, np.where(before == after, 0.0, after - before) / step, at
                        )
        return dict(sorted(rates.items()))

    def _differenced(self, flat: Floats, j: int, names: list[str], at: Keywords, values: Floats, rough: bool) -> Floats:
        share = _SHORT_STEP if rough else _LONG_STEP
        if "shift" in at:
            share, rough = _SOLVE_STEP, self._is_sketch
        below, above, step = self._neighbours(flat, j, share)
        later = self._evaluate(at | {name: above[name] for name in names})
        if rough and self.design.lo[j] + step < flat[j] < self.design.hi[j] - step:
            earlier, step = values, step / 2
        else:
            earlier = self._evaluate(at | {name: below[name] for name in names})
        slopes: Floats = np.where(np.isfinite(later + earlier), later - earlier, 0) / step
        return slopes

    def scores(self, flat: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        """The values, and the derivatives with a row for each trial. If `rough`, differences are one-sided."""
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                values, scores = self._scores(flat, rough)
        except ValueError as error:
            raise Impossible(str(error)) from error
        if not (np.isfinite(values).all() and np.all(np.abs(scores) < 1e100)):
            raise Impossible("some trial has no chance, or no finite derivative")
        return values, scores

    def _scores(self, flat: Floats, rough: bool) -> tuple[Floats, Floats]:
        at = self._keywords(flat)
        all_rates = [self.rates(flat, j, at) for j in range(len(flat))]
        wrt = sorted({name for rates in all_rates for name, rate in rates.items() if rate is not None})
        if "rho" in wrt:
            rho = _numbers("rho", at["rho"])
            at["rho"] = np.where(np.abs(rho) <= 1, np.clip(rho, -_NEAREST_TO_ONE, _NEAREST_TO_ONE), rho)
        values, slopes = self._evaluate(at, wrt)
        scores = np.zeros((len(flat), len(values)))
        for j, rates in enumerate(all_rates):
            for name, rate in rates.items():
                if rate is not None:
                    part = slopes[name] * rate
                    scores[j] += part[:, 0] + part[:, 1] if PARAMETERS[name].width == 2 else part
            if others := [name for name, rate in rates.items() if rate is None]:
                scores[j] += self._differenced(flat, j, others, at, values, rough)
        return values, scores.T
