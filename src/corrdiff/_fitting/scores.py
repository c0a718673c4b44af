"""Each trial's log-likelihood and its derivatives by the user's parameters.

The model is cheap, so its keywords are differenced, and the chain rule joins them to the kernels' analytic slopes.
The likelihood itself is differenced only along what has no such slope: a keyword like `lapse_max`, a loser
function or a curve with kinks under an integral, or whatever needs a new solve of a shift.
"""

from collections import ChainMap
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, as_floats, as_limits
from .._arguments.given_curves import is_curve
from .._arguments.options import OF_LOGLIK, as_operands, delay_sizes
from .._arguments.reading import by_response
from .._process import shifted, shifted_slopes
from .._process.diffusion import Diffusion
from .._process.keywords import OF_DIFFUSION
from .._runtime.parameters import DELAY_NAMES, DELAYS, NON_DECISION, PARAMETERS, WITH_SLOPES
from .._solver.solver import CONTRACT
from .curve_changes import Change, Shapes, scores_from
from .design import Design, Keywords, split_keywords
from .order import Order
from .ratings import at_times, has_curves, of_own_response

# Shares of a parameter's size. The likelihood has more noise than the model, but a one-sided difference of it must be
# short, or its bias would hide a gentle ridge.
_SHORT_STEP, _LONG_STEP = 5e-7, 2e-5
_SHORT_SOLVE_STEP, _LONG_SOLVE_STEP = 3e-5, 3e-4  # and a solve has more noise still
_SKETCHY_SOLVE, _SKETCHY_CURVE = 2e-3, 1e-5  # the tolerances of a sketch
_NEAREST_TO_ONE = 1 - 1e-6  # a rho that is fitted stays inside, where it has a slope
_LIMITS = {name for name, row in PARAMETERS.items() if row.parts} - {"criteria"}


_Changes: TypeAlias = dict[str, tuple[list[int], Floats, Floats]]  # the parameters, the shapes and their amounts
_Call: TypeAlias = tuple[Diffusion | shifted.Shifted, Keywords]  # with the options of its likelihood


class Impossible(ValueError):
    """These parameter values make no model, or give some trial no chance."""


def _numbers(name: str, value: Any) -> Floats:
    if name in _LIMITS:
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
        return None if shifted_slopes.changes_a_strip(plain._model, rate) else rate
    return rate if name in shifted_slopes.OF_KERNELS else None


class Outcomes(NamedTuple):
    rt: Floats
    winner: Floats
    rating: NDArray[np.intp] | None = None


def _trial_shape(name: str, value: Any) -> tuple[int, ...]:
    if name in _LIMITS:
        return () if callable(value) else np.broadcast_shapes(*map(np.shape, as_limits(value, name)))
    if name == "criteria":
        return np.broadcast_shapes(*(np.shape(part)[:-1] for part in by_response(value).values() if not is_curve(part)))
    return () if is_curve(value) else np.shape(value)


class Likelihood:
    """A `sketch` reads a loser function at one time a trial even under an integral, and is coarse with a shift or a
    curve. That is quick, and near enough to find the peaks."""

    def __init__(self, design: Design, outcomes: Outcomes, order: Order, sketch: bool = False) -> None:
        self.design, self.outcomes, self.order, self._is_sketch = design, outcomes, order, sketch
        self.rt, self.winner, self.rating = outcomes
        lo, hi = design.spans
        self._least_size = 1e-3 * (hi - lo)
        self._probe_times = np.clip(self.rt, 1e-9, 1e9) * np.array([[0.93], [0.31]])
        self._shapes = Shapes(self._probe_times[0], sketch)

    def _keywords(self, flat: Floats) -> Keywords:
        """Functions and curves become numbers, which have slopes, wherever they can."""
        keywords = self.design.keywords(flat)
        is_integral = "untimed" in keywords or not DELAY_NAMES.isdisjoint(keywords)
        curves = [name for name in keywords if has_curves(keywords, name)]
        times = _typical_decision_times(self.rt, keywords) if curves and not is_integral else self.rt
        if callable(keywords.get("loser")) and (self._is_sketch or not is_integral):
            with np.errstate(all="ignore"):
                keywords["loser"] = keywords["loser"](_typical_decision_times(self.rt, keywords))
        if "readout_sd" in curves and not is_integral:
            keywords["readout_sd"] = at_times(keywords, "readout_sd", times)[0][..., 0]
        if "criteria" in keywords and not ("criteria" in curves and is_integral):
            parts = at_times(keywords, "criteria", times)
            keywords["criteria"] = of_own_response(parts, self.winner)
            if parts[0].shape[-1] != parts[-1].shape[-1] and self.rating is not None:
                choices = np.where(self.winner == 1, parts[1].shape[-1] + 1, parts[0].shape[-1] + 1)
                keywords.setdefault("lapse_share", 0.5 / np.where(self.rating < 0, 1, choices))
        return keywords

    def _call(self, keywords: Keywords, on_doubt: Any = None, near: Any = None) -> _Call:
        """A shift's solves follow those of the process `near`."""
        tolerance, guide = _SKETCHY_SOLVE if self._is_sketch else CONTRACT, getattr(near, "_solutions", None)
        process, options = split_keywords(keywords, tolerance, on_doubt, guide)
        shapes = {"condition": np.shape(keywords.get("condition", 0)), "drift, start or bound": process.batch_shape}
        shapes |= {name: _trial_shape(name, value) for name, value in options.items()}
        for name, shape in shapes.items():
            if shape not in ((), (1,), self.rt.shape):
                raise TypeError(f"model gives {name} for trials of shape {shape}, but data has {len(self.rt)} rows")
        return process, options if self.rating is None else options | {"rating": self.rating}

    def _evaluate(self, keywords: Keywords, on_doubt: Any = None, near: Any = None) -> Floats:
        process, options = self._call(keywords, on_doubt, near)
        values: Floats = process.loglik(self.rt, self.winner, **options)
        return values

    def _with_slopes(
        self, keywords: Keywords, call: _Call, wrt: list[str], changes: _Changes
    ) -> tuple[Floats, Keywords, Floats]:
        """The values, the kernels' slopes, and what the changes of curves add to each parameter's derivatives."""
        process, options = call
        scores = np.zeros((len(self.design.lo), len(self.rt)))
        if not changes:  # what the kernels' slopes leave out, `rates` has ruled out
            return *process._kernel_slopes(self.rt, self.winner, wrt, options), scores
        arguments = process._checked(options, OF_LOGLIK, "loglik")
        arguments |= {"rt": self.rt, "winner": self.winner}
        reading, outputs = arguments.pop("report"), ("value", *wrt, *changes)
        directions = self._shapes.directions(reading, {name: shapes for name, (_, shapes, _) in changes.items()})
        reading = reading._replace(directions=directions, tolerance=_SKETCHY_CURVE * self._is_sketch)
        slopes = dict(zip(outputs, process._evaluate("loglik", arguments, True, outputs, reading), strict=True))
        nodes = self._shapes.nodes.searchsorted(_typical_decision_times(self.rt, keywords))
        for name, (places, _, amounts) in changes.items():
            by_shapes = slopes[name] if name == "criteria" else slopes[name][..., None]
            scores[places] += scores_from(by_shapes, amounts, reading, name, self.winner, nodes)
        slopes |= {name: slopes[name][0] for name in ("criteria", "readout_sd") if name in wrt}
        return slopes.pop("value"), slopes, scores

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

    def count_doubts(self, flat: Floats) -> int:
        """The trials whose values a shift's solution cannot vouch for."""
        counts: list[int] = []
        self._evaluate(self._keywords(flat), lambda count, _: counts.append(count))
        return sum(counts)

    def share_of_lapses(self, flat: Floats) -> float:
        """The mean over the trials of the chance that each was one."""
        keywords = self._keywords(flat)
        if "lapse" not in keywords:
            return 0.0
        keywords.pop("truncate", None)
        decided = np.exp(self._evaluate(keywords | {"lapse": 0}) - self._evaluate(keywords))
        return float(1 - np.mean((1 - np.asarray(keywords["lapse"])) * decided))

    def _neighbours(self, flat: Floats, j: int, share: float) -> tuple[Keywords, Keywords, float]:
        """The keywords to either side of parameter j, within its room, and how far those are apart."""
        step, (lo, hi) = share * max(abs(flat[j]), self._least_size[j]), self._room(flat, j)
        below, above = flat.copy(), flat.copy()
        below[j], above[j] = max(flat[j] - step, lo), min(flat[j] + step, hi)
        return self._keywords(below), self._keywords(above), above[j] - below[j]

    def _room(self, flat: Floats, j: int) -> tuple[float, float]:
        below, above = self.order.room(flat, j)
        return min(max(below, self.design.lo[j]), flat[j]), max(min(above, self.design.hi[j]), flat[j])

    def _comparable(self, name: str, keywords: Keywords) -> Floats:
        value = keywords[name]
        with np.errstate(all="ignore"):
            if not (name == "shift" or has_curves(keywords, name)):
                return _numbers(name, value(self._probe_times.copy()) if callable(value) else value)
            times = np.linspace(0, keywords["t_max"], 200) if name == "shift" else self._probe_times[0]
            parts: list[Any] = []
            for curve in by_response(value).values():
                is_table = name == "shift" or is_curve(curve)
                parts += [curve(times.copy())] if callable(curve) else curve if is_table else [curve]
            return np.concatenate([as_floats(part, name).ravel() for part in parts])

    def rates(self, flat: Floats, j: int, at: Keywords) -> dict[str, Floats | Change | None]:
        """The keywords that parameter j moves, each with its derivative, or with None if it has no analytic slope."""
        name = self.design.labels[j]
        # The non-decision time may move a loser's limits too.
        if name in WITH_SLOPES and name not in self.design.taken and name not in NON_DECISION:
            return {name: _if_it_has_a_slope(name, np.ones(()), at)}
        below, above, step = self._neighbours(flat, j, _SHORT_STEP)
        rates: dict[str, Floats | Change | None] = {}
        for name in below.keys() & above.keys() - {"absorb"}:
            if below[name] is above[name] or (isinstance(below[name], float) and below[name] == above[name]):
                continue
            is_moving = callable(below[name]) or has_curves(below, name)
            if has_curves(below, name) and "untimed" not in below:
                before, after = (self._shapes.values(name, keywords[name]) for keywords in (below, above))
                if before is not None and after is not None:
                    if not np.array_equal(before, after):
                        rates[name] = self._shapes.change(before, after, step)
                    continue
            before, after = self._comparable(name, below), self._comparable(name, above)
            if not np.array_equal(before, after, equal_nan=True):
                rates[name] = None
                if name in WITH_SLOPES and not is_moving:
                    with np.errstate(invalid="ignore"):  # an infinite limit or bound stays where it is
                        rate = np.where(before == after, 0.0, after - before) / step
                    rates[name] = _if_it_has_a_slope(name, rate, at)
        return dict(sorted(rates.items()))

    def _differenced(
        self, flat: Floats, j: int, names: list[str], at: Keywords, known: tuple[Any, Floats], rough: bool
    ) -> Floats:
        """`known` has the process and the values that the keywords `at` give."""
        (near, values), share = known, _SHORT_STEP if rough else _LONG_STEP
        if "shift" in at:
            share = _SHORT_SOLVE_STEP if rough and not self._is_sketch else _LONG_SOLVE_STEP
        below, above, step = self._neighbours(flat, j, share)
        later, (lo, hi) = self._evaluate(at | {name: above[name] for name in names}, near=near), self._room(flat, j)
        if rough and lo + step < flat[j] < hi - step:
            earlier, step = values, step / 2
        else:
            earlier = self._evaluate(at | {name: below[name] for name in names}, near=near)
        slopes: Floats = np.where(np.isfinite(later + earlier), later - earlier, 0) / step
        return slopes

    def _take_changes(self, all_rates: list[dict[str, Any]]) -> _Changes:
        """Out of the rates. Those that few shapes cannot make up stay there, as None."""
        changes = {}
        for name in ("criteria", "readout_sd"):
            places = [j for j, rates in enumerate(all_rates) if isinstance(rates.get(name), Change)]
            if places and (found := self._shapes.shapes([all_rates[j].pop(name) for j in places])):
                changes[name] = (places, *found)
            else:
                for j in places:
                    all_rates[j][name] = None
        return changes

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
        all_rates: list[dict[str, Any]] = [self.rates(flat, j, at) for j in range(len(flat))]
        changes = self._take_changes(all_rates)
        wrt = sorted({name for rates in all_rates for name, rate in rates.items() if rate is not None})
        if "rho" in wrt:
            rho = _numbers("rho", at["rho"])
            at["rho"] = np.where(np.abs(rho) <= 1, np.clip(rho, -_NEAREST_TO_ONE, _NEAREST_TO_ONE), rho)
        values, slopes, scores = self._with_slopes(at, call := self._call(at), wrt, changes)
        rough &= not (changes and self._is_sketch)  # those values are too coarse to take differences from
        for j, rates in enumerate(all_rates):
            for name, rate in rates.items():
                if rate is not None:
                    part = slopes[name] * rate
                    scores[j] += part @ np.ones(part.shape[1]) if part.ndim == 2 else part
            if others := [name for name, rate in rates.items() if rate is None]:
                scores[j] += self._differenced(flat, j, others, at, (call[0], values), rough)
        return values, scores.T
