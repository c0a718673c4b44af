"""Where a search begins, and how it keeps out of the likelihood's traps.

- A spread of 0 is a stationary point, and without lapses one fast response can rule out the true `t0`. So spreads and
  the lapse rate are first held away from 0.
- A mixture's component with no weight has no slopes to lead it back. So the weights are first held off their limits.
- Where every trial is a lapse, the likelihood is flat. So a start is the best of many draws, with few lapses.
- A `t0` past the fastest responses gives them no chance. So it starts below nearly all of them.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, as_floats
from .._runtime.parameters import DELAY_NAMES, PARAMETERS, SPREAD
from .likelihood import Impossible, Likelihood
from .parameters import Parameters, for_levels
from .search import Point, climb, point_at
from .step import Box

_USUAL_STARTS, _STARTS_WITH_SOLVES = 8, 4
_DRAWS_A_START = 12
_MOST_DRAWS = 400
_SPREADS = {name for name, row in PARAMETERS.items() if row.allowed is SPREAD}
_HELD_OFF = 0.02  # the share of its range by which a parameter is first held away from 0
_FEW_LAPSES = 0.05
_QUICK_RHO = 0.9  # nearer to -1 or +1 the likelihood is several times slower, so a search goes there only at the end
_NO_LOSS = 5e-3  # in log-likelihood


def _set_start(parameters: Parameters, flat: Floats, name: str, value: Any) -> None:
    given = [(parameters.places(name), value)]
    if name in parameters.levels and isinstance(value, Mapping):
        own = zip(parameters.layout[name], for_levels(value, parameters.levels[name]), strict=True)
        if not (given := [(places.ravel(), part) for places, part in own if part is not None]):
            raise ValueError(f"starts gives {name} for none of its levels, {parameters.levels[name].names[:20]}")
    for places, part in given:
        values = as_floats(part, f"the start of {name}").ravel()
        if name in parameters.levels and len(values) == parameters.limits[name][0].size:
            values = np.resize(values, len(places))
        is_inside = len(values) in (1, len(places)) and np.all(
            (parameters.lo[places] <= values) & (values <= parameters.hi[places])
        )
        if not is_inside:
            raise ValueError(f"starts gives {name} = {value!r}, which does not lie within its limits")
        flat[places] = values


def given_starts(parameters: Parameters, starts: Any, is_solved: bool) -> list[Floats]:
    """A flat vector for each start, with NaN for what is to be drawn."""
    if starts is None or (isinstance(starts, int | np.integer) and not isinstance(starts, bool) and starts > 0):
        count = int(starts or (_STARTS_WITH_SOLVES if is_solved else _USUAL_STARTS))
        return [np.full(len(parameters.lo), np.nan)] * count
    listed = [starts] if isinstance(starts, Mapping) else starts
    if not (isinstance(listed, Sequence) and listed and all(isinstance(start, Mapping) for start in listed)):
        raise ValueError(f"starts is {starts!r}, but it must be a count above 0, or dictionaries of starting values")
    flats = [np.full(len(parameters.lo), np.nan) for _ in listed]
    for flat, start in zip(flats, listed, strict=True):
        for name, value in start.items():
            _set_start(parameters, flat, name, value)
    return flats


def draw_values(parameters: Parameters, rng: np.random.Generator) -> Floats:
    """Limits are often far too wide, so half the draws favour values near 0. A vector is flat or in order.

    All the levels of a parameter start alike, as the chance that independent draws suit them all is slight.
    """
    (lo, hi), sizes = parameters.spans, [pair[0].size for pair in parameters.limits.values()]
    drawn, order = np.split(rng.uniform(0.01, 0.99, sum(sizes)), np.cumsum(sizes)), rng.integers(4)
    shares, shrink = np.empty((2, len(lo)))
    for places, own, factor in zip(parameters.layout.values(), drawn, rng.uniform(0.1, 1, len(sizes)), strict=False):
        ordered = np.sort(own)
        shares[places] = np.resize((ordered, ordered, ordered[::-1], 0.9 * own[0] + 0.1 * ordered)[order], places.shape)
        shrink[places] = factor
    flat, least = lo + shares * (hi - lo), np.clip(0, lo, hi)
    return np.asarray(least + (flat - least) * (shrink if rng.random() < 0.5 else 1))


def _have_met(higher: Point, lower: Point) -> bool:
    """Whether they are less than two standard errors apart, and all but equally high."""
    apart = higher.flat - lower.flat
    return higher.loglik - lower.loglik < 0.5 and bool(apart @ higher.information @ apart < 4)


class Starter:
    def __init__(self, likelihood: Likelihood, example: Floats) -> None:
        """`example` holds values at which the model runs."""
        self.likelihood, self.design, self.rt = likelihood, likelihood.design, likelihood.outcomes.rt
        (lo, hi), self.whole = likelihood.parameters.spans, Box(likelihood.parameters.lo, likelihood.parameters.hi)
        self.moved = moved = [names - {"loser", "criteria"} for names in likelihood.moved(example)]
        self.is_spread = np.array([bool(names) and names <= _SPREADS for names in moved], bool) & (lo >= 0)
        self.is_lapse = np.array([names == {"lapse"} for names in moved], bool) & (lo >= 0) & (hi <= 1)
        self.is_t0 = np.array(["t0" in names for names in moved], bool)
        self.least = np.clip(0, lo, hi)
        # A spread in time counts against the times themselves, if its limits are wider than those.
        is_time = np.array([bool(names & DELAY_NAMES) for names in moved], bool)
        times = self.rt[np.isfinite(self.rt)]
        self.earliest, usual = (float(np.quantile(times, q)) if len(times) else np.inf for q in (0.02, 0.5))
        self.greatest = np.where(is_time & self.is_spread, np.clip(usual, lo, hi), np.inf)
        floors = np.maximum(lo, _HELD_OFF * np.minimum(hi, np.where(self.is_lapse, _FEW_LAPSES, self.greatest)))
        ceilings = np.where(self.is_lapse, np.clip(_FEW_LAPSES, floors, hi), self.whole.hi)
        self.slight = np.where(is_time, np.maximum(floors, _HELD_OFF * usual), floors)  # for a spread
        margins = _HELD_OFF * (hi - lo) * [names == {"weight"} for names in moved]
        self.held = Box(np.where(self.is_spread | self.is_lapse, floors, self.whole.lo) + margins, ceilings - margins)
        is_rho = np.array([names == {"rho"} for names in moved], bool) & (lo >= -1) & (hi <= 1)
        is_rho &= (lo < _QUICK_RHO) & (hi > -_QUICK_RHO)
        self.held = Box(*(np.where(is_rho, end.clip(-_QUICK_RHO, _QUICK_RHO), end) for end in self.held))

    def _is_early(self, flat: Floats) -> bool:
        delays = (keywords.get("t0", 0) for keywords in self.design.components(flat))
        return any(np.all(t0 < self.earliest) or np.mean(t0 >= self.rt) < 0.02 for t0 in delays)

    def _why_impossible(self, row: int, flat: Floats) -> str:
        reason = (
            f"row {row}, with a time of {self.rt[row]:g}, has no chance. If that is faster than t0 can be, "
            "lower t0's limit or allow lapses; check too that limits and times share one unit"
        )
        keywords = self.design.components(flat)[0]
        if "truncate" in keywords:
            reason += ". Or else it lies outside truncate, which keeps lo < rt <= hi"
        if "criteria" in keywords:
            reason += (
                ". Or else it has a rating that the model cannot give: two criteria may be equal, or the lead may "
                "need after or readout_sd to reach them"
            )
        return reason

    def candidates(self, given: Floats, rng: np.random.Generator) -> Iterator[tuple[float, Floats]]:
        """Possible values with their log-likelihoods. If there are none, it says why."""
        found, reason, is_drawn = 0, "", np.isnan(given)
        for _ in range(_MOST_DRAWS if is_drawn.any() else 1):
            flat = self.likelihood.order.sorted(draw_values(self.design.parameters, rng))
            flat = np.where(flat > self.greatest, self.greatest * rng.random(len(flat)), flat)
            flat = np.clip(np.where(is_drawn, flat, given), *self.held)
            try:
                for _ in range(12):
                    if self._is_early(flat):
                        break
                    flat = np.where(self.is_t0 & is_drawn, self.least + 0.6 * (flat - self.least), flat)
                values = self.likelihood.values(flat)
                if not np.isfinite(values).all():
                    raise Impossible(self._why_impossible(int(np.argmin(np.isfinite(values))), flat))
            except ValueError as error:
                reason = str(error)
                continue
            yield float(values.sum()), flat
            if (found := found + 1) == _DRAWS_A_START:
                return
        if not found:
            for name, column in self.design.columns.items():
                if column.dtype.kind == "f" and np.isinf(column).any():
                    reason += f". Column {name!r} holds infinite values; if those are errors, remove their rows"
            reason += f". {self.design.reminder}" * bool(self.design.reminder)
            which = "within the limits" if is_drawn.all() else "that agree with starts"
            raise ValueError(f"no starting values {which} were possible. At the last that were tried: {reason}")

    def search(self, given: Floats, rng: np.random.Generator) -> Point:
        """From one start to near a maximum, with the spreads held away from 0."""
        for _, flat in sorted(self.candidates(given, rng), key=lambda candidate: -candidate[0]):
            if start := point_at(self.likelihood, flat, rough=True):
                return climb(self.likelihood, start, self.held, 0.05)
        try:
            self.likelihood.scores(flat)
        except Impossible as error:
            raise ValueError(f"the likelihood has no derivatives at any starting values: {error}") from None
        raise ValueError("the likelihood has no derivatives at any starting values")

    def release(self, points: list[Point]) -> list[Point]:
        """On from there, within the whole limits. Searches that have met go on as one."""
        leaders: list[tuple[Point, Point]] = []
        ends = []
        for point in sorted(points, key=lambda point: -point.loglik):
            end = next((end for leader, end in leaders if _have_met(leader, point)), None)
            if end is None:
                end = climb(self.likelihood, point, self.whole, 0.002)
                leaders.append((point, end))
            ends.append(end)
        return ends

    def _without(self, likelihood: Likelihood, point: Point, spreads: Any) -> Point | None:
        """With these at their least, if nothing is lost. The others must follow, as `t0` does `t0_range`."""
        box = Box(self.whole.lo, np.where(spreads, self.whole.lo, self.whole.hi))
        flat = np.minimum(point.flat, box.hi)
        start = point_at(likelihood, flat, rough=True) if likelihood.total(flat) > point.loglik - 50 else None
        if start and (end := climb(likelihood, start, box, 2e-5)).loglik > point.loglik - _NO_LOSS:
            return point_at(likelihood, end.flat)
        return None

    def settle(self, likelihood: Likelihood, point: Point) -> Point:
        """A search only creeps to a spread of 0, or an outer criterion's limit. Put each there if nothing is lost."""
        creeping = self.is_spread & (point.flat <= self.slight) & (point.flat > self.whole.lo)
        if creeping.sum() > 1 and (settled := self._without(likelihood, point, creeping)):
            point = settled
        for j in np.flatnonzero(creeping & (point.flat > self.whole.lo)).tolist():
            gone = self.is_spread & (point.flat == self.whole.lo) | (np.arange(len(creeping)) == j)
            point = self._without(likelihood, point, gone) or point
        criteria = likelihood.order.members
        for j, value in [(j, self.whole.lo[j]) for j in criteria] + [(j, self.whole.hi[j]) for j in criteria[::-1]]:
            flat = np.where(np.arange(len(point.flat)) == j, value, point.flat)
            if np.isfinite(value) and likelihood.total(flat) > point.loglik - 1e-4:
                point = point_at(likelihood, flat) or point
        return point
