"""One process's log-likelihood for each trial, and its derivatives by the user's parameters.

The model is cheap, so its keywords are differenced, and the chain rule joins them to the kernels' analytic slopes.
The likelihood itself is differenced only along what has no such slope: a keyword like `lapse_max`, a loser
function or a curve with kinks under an integral, or whatever needs a new solve.
"""

from collections import ChainMap
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, as_floats, as_limits
from .._arguments.given_curves import is_curve
from .._arguments.options import OF_LOGLIK, as_operands, delay_sizes
from .._arguments.reading import by_response
from .._process import differences
from .._process.diffusion import Diffusion
from .._process.keywords import OF_DIFFUSION
from .._runtime.parameters import DELAY_NAMES, DELAYS, WITH_SLOPES
from .._solver.solver import CONTRACT
from .curve_changes import Change, Shapes, scores_from
from .keywords import LIMITS, Call, Keywords, check_rows, dim_in, has_solves, split_keywords
from .ratings import at_times, has_curves, of_own_response

# Shares of a parameter's size. The likelihood has more noise than the model, but a one-sided difference of it must be
# short, or its bias would hide a gentle ridge.
SHORT_STEP, _LONG_STEP = 5e-7, 2e-5
_SHORT_SOLVE_STEP, _LONG_SOLVE_STEP = 3e-5, 3e-4  # and a solve has more noise still
_SKETCHY_SOLVE, _SKETCHY_CURVE = 2e-3, 1e-5  # the tolerances of a sketch
_NEAREST_TO_ONE = 1 - 1e-6  # a rho that is fitted stays inside, where it has a slope

_Changes: TypeAlias = dict[str, tuple[list[int], Floats, Floats]]  # the groups, the shapes and their amounts
_Rates: TypeAlias = dict[str, Any]  # by keyword: its derivative, a `Change`, or None if it has no analytic slope


class Outcomes(NamedTuple):
    rt: Floats
    winner: Floats
    rating: NDArray[np.intp] | None = None
    labels: tuple[str, ...] = ()  # of the responses, if they came as text


class Move(NamedTuple):
    """The components to either side of a group of parameters."""

    below: list[Keywords]
    above: list[Keywords]
    step: float  # how far those are apart
    stretch: Any  # for each row, `step` over the step of its own parameter, which a limit may have cut short
    is_central: bool


def _numbers(name: str, value: Any) -> Floats:
    if name in LIMITS:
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
    if dim_in(keywords) > 2:  # where the kernels' own would take a solve for each coordinate
        solved = {"rho", "start", "bound", "sigma", *["start_range"] * ("shift" in keywords)}
        return None if name == "rho" or (name in solved and has_solves(keywords)) else rate
    if "shift" not in keywords:
        return rate
    if name == "drift":  # on a strip, the drifts' sum moves the bounds together
        plain = Diffusion(**{key: value for key, value in keywords.items() if key in OF_DIFFUSION})
        return None if differences.changes_a_strip(plain._model, rate) else rate
    return rate if name in differences.OF_KERNELS else None


class Component:
    """A `sketch` reads a loser function at one time a trial even under an integral, and is coarse with a shift or a
    curve. That is quick, and near enough to find the peaks."""

    def __init__(self, outcomes: Outcomes, sketch: bool) -> None:
        self.rt, self.winner, self.rating, _ = outcomes
        self._is_sketch, self.tolerance = sketch, _SKETCHY_SOLVE if sketch else CONTRACT
        self._probe_times = np.clip(self.rt, 1e-9, 1e9) * np.array([[0.93], [0.31]])
        self._shapes = Shapes(self._probe_times[0], sketch)

    def with_numbers(self, keywords: Keywords) -> Keywords:
        """Functions and curves become numbers, which have slopes, wherever they can."""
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

    def _call(self, keywords: Keywords, on_doubt: Any = None, near: Any = None) -> Call:
        """Any solves follow those of the process `near`."""
        process, options = call = split_keywords(keywords, self.tolerance, on_doubt, near)
        check_rows(keywords, call, len(self.rt))
        return process, options if self.rating is None else options | {"rating": self.rating}

    def values(self, keywords: Keywords, on_doubt: Any = None, near: Any = None) -> Floats:
        process, options = self._call(keywords, on_doubt, near)
        values: Floats = process.loglik(self.rt, self.winner, **options)
        return values

    def _with_slopes(
        self, keywords: Keywords, call: Call, wrt: list[str], changes: _Changes, scores: Floats
    ) -> tuple[Floats, Keywords]:
        """The values and the kernels' slopes. What the changes of curves give is added to `scores`."""
        process, options = call
        if not changes:  # what the kernels' slopes leave out, `rates` has ruled out
            return process._kernel_slopes(self.rt, self.winner, wrt, options)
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
        return slopes.pop("value"), slopes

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

    def rates(self, move: Move | str, part: int, at: Keywords) -> _Rates:
        """Of the keywords that a move changes. A name stands for a parameter that is that keyword itself."""
        if isinstance(move, str):
            return {move: _if_it_has_a_slope(move, np.ones(()), at)}
        below, above = move.below[part], move.above[part]
        rates: _Rates = {}
        for name in below.keys() & above.keys() - {"absorb", "weight"}:
            if below[name] is above[name] or (isinstance(below[name], float) and below[name] == above[name]):
                continue
            is_moving = callable(below[name]) or has_curves(below, name)
            if has_curves(below, name) and "untimed" not in below:
                before, after = (self._shapes.values(name, keywords[name]) for keywords in (below, above))
                if before is not None and after is not None:
                    if not np.array_equal(before, after):
                        rates[name] = self._shapes.change(before, after, move.step)
                    continue
            before, after = self._comparable(name, below), self._comparable(name, above)
            if before.tobytes() != after.tobytes():
                rates[name] = None
                if name in WITH_SLOPES and not is_moving:
                    with np.errstate(invalid="ignore"):  # an infinite limit or bound stays where it is
                        rate = np.where(before == after, 0.0, after - before) / move.step
                    rates[name] = _if_it_has_a_slope(name, rate, at)
        return dict(sorted(rates.items()))

    def step(self, is_solved: bool, rough: bool) -> float:
        """For a difference of the likelihood, as a share of the parameter's size."""
        if is_solved:
            return _SHORT_SOLVE_STEP if rough and not self._is_sketch else _LONG_SOLVE_STEP
        return SHORT_STEP if rough else _LONG_STEP

    def _differenced(
        self, move: Move, part: int, names: list[str], at: Keywords, known: tuple[Any, Floats], rough: bool
    ) -> Floats:
        """`known` has the process and the values that the keywords `at` give."""
        near, values = known
        later = self.values(at | {name: move.above[part][name] for name in names}, near=near)
        if rough and move.is_central:
            earlier, step = values, move.step / 2
        else:
            earlier, step = self.values(at | {name: move.below[part][name] for name in names}, near=near), move.step
        slopes: Floats = np.where(np.isfinite(later + earlier), later - earlier, 0) * (move.stretch / step)
        return slopes

    def _take_changes(self, all_rates: list[_Rates]) -> _Changes:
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

    def scores(
        self, at: Keywords, part: int, moves: list[Move | str], longer: Callable[[int, float], Move], rough: bool
    ) -> tuple[Floats, Floats]:
        """The values, and their derivatives by each group. `longer` moves a group by another share of its size."""
        all_rates = [self.rates(move, part, at) for move in moves]
        changes = self._take_changes(all_rates)
        wrt = sorted({name for rates in all_rates for name, rate in rates.items() if rate is not None})
        if "rho" in wrt:
            rho = _numbers("rho", at["rho"])
            at["rho"] = np.where(np.abs(rho) <= 1, np.clip(rho, -_NEAREST_TO_ONE, _NEAREST_TO_ONE), rho)
        scores = np.zeros((len(moves), len(self.rt)))
        values, slopes = self._with_slopes(at, call := self._call(at), wrt, changes, scores)
        rough &= not (changes and self._is_sketch)  # those values are too coarse to take differences from
        share = self.step(has_solves(at), rough)
        for j, (move, rates) in enumerate(zip(moves, all_rates, strict=True)):
            for name, rate in rates.items():
                if rate is not None:
                    term = slopes[name] * rate
                    scores[j] += term @ np.ones(term.shape[1]) if term.ndim == 2 else term
            scores[j] *= getattr(move, "stretch", 1)
            if others := [name for name, rate in rates.items() if rate is None]:
                scores[j] += self._differenced(longer(j, share), part, others, at, (call[0], values), rough)
        return values, scores
