"""Where a search begins, and how it keeps out of the likelihood's traps.

- A spread of 0 is a stationary point, and without lapses one fast response can rule out the true `t0`. So spreads and
  the lapse rate are first held away from 0.
- Where every trial is a lapse, the likelihood is flat. So a start is the best of many draws, with few lapses.
- A `t0` past the fastest responses gives them no chance. So it starts below nearly all of them.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, as_floats
from .._runtime.parameters import DELAY_NAMES, PARAMETERS, SPREAD
from .design import Design
from .scores import Impossible, Likelihood
from .search import Box, Point, climb, point_at

_USUAL_STARTS, _STARTS_WITH_A_SHIFT = 8, 4
_DRAWS_A_START = 12
_MOST_DRAWS = 400
_SPREADS = {name for name, row in PARAMETERS.items() if row.allowed is SPREAD}
_HELD_OFF = 0.02  # the share of its range by which a parameter is first held away from 0
_FEW_LAPSES = 0.05


def given_starts(design: Design, starts: Any, has_shift: bool) -> list[Floats]:
    """A flat vector for each start, with NaN for what is to be drawn."""
    if starts is None or (isinstance(starts, int | np.integer) and not isinstance(starts, bool) and starts > 0):
        return [np.full(len(design.lo), np.nan)] * int(starts or (_STARTS_WITH_A_SHIFT if has_shift else _USUAL_STARTS))
    listed = [starts] if isinstance(starts, Mapping) else starts
    if not (isinstance(listed, Sequence) and listed and all(isinstance(start, Mapping) for start in listed)):
        raise ValueError(f"starts is {starts!r}, but it must be a count above 0, or dictionaries of starting values")
    flats = [np.full(len(design.lo), np.nan) for _ in listed]
    for flat, start in zip(flats, listed, strict=True):
        for name, value in start.items():
            places, values = design.places(name), as_floats(value, f"the start of {name}").ravel()
            if len(values) not in (1, len(places)) or not np.all(
                (design.lo[places] <= values) & (values <= design.hi[places])
            ):
                raise ValueError(f"starts gives {name} = {value!r}, which does not lie within its limits")
            flat[places] = values
    return flats


def draw_values(design: Design, rng: np.random.Generator) -> Floats:
    """Limits are often far too wide, so half the draws favour values near 0. A vector is flat or in order."""
    lo, hi = design.spans
    shares, order = rng.uniform(0.01, 0.99, len(lo)), rng.integers(4)
    for name in design.limits:
        places = design.places(name)
        ordered = np.sort(shares[places])
        shares[places] = (ordered, ordered, ordered[::-1], 0.9 * shares[places[0]] + 0.1 * ordered)[order]
    flat, least = lo + shares * (hi - lo), np.clip(0, lo, hi)
    shrink = np.repeat(rng.uniform(0.1, 1, len(design.limits)), [pair[0].size for pair in design.limits.values()])
    drawn: Floats = least + (flat - least) * (shrink if rng.random() < 0.5 else 1)
    return drawn


def _have_met(higher: Point, lower: Point) -> bool:
    """Whether they are less than two standard errors apart, and all but equally high."""
    return higher.loglik - lower.loglik < 0.5 and bool(np.sum((higher.scores @ (higher.flat - lower.flat)) ** 2) < 4)


class Starter:
    def __init__(self, likelihood: Likelihood, example: Floats) -> None:
        """`example` holds values at which the model runs."""
        self.likelihood, self.design = likelihood, likelihood.design
        lo, hi = self.design.spans
        moved = [set(likelihood.rates(example, j, {})) - {"loser", "criteria"} for j in range(len(lo))]
        self.is_spread = np.array([bool(names) and names <= _SPREADS for names in moved], bool) & (lo == 0)
        self.is_lapse = np.array([names == {"lapse"} for names in moved], bool) & (lo >= 0) & (hi <= 1)
        self.is_t0 = np.array(["t0" in names for names in moved], bool)
        self.least = np.clip(0, lo, hi)
        self.whole = Box(self.design.lo, self.design.hi)
        # A spread in time counts against the times themselves, if its limits are wider than those.
        is_time = np.array([bool(names & DELAY_NAMES) for names in moved], bool)
        times = likelihood.rt[np.isfinite(likelihood.rt)]
        self.earliest, usual = (float(np.quantile(times, q)) if len(times) else np.inf for q in (0.02, 0.5))
        self.greatest = np.where(is_time & self.is_spread, np.minimum(hi, usual), np.inf)
        floors = np.maximum(lo, _HELD_OFF * np.minimum(hi, np.where(self.is_lapse, _FEW_LAPSES, self.greatest)))
        ceilings = np.where(self.is_lapse, np.clip(_FEW_LAPSES, floors, hi), self.design.hi)
        self.held = Box(np.where(self.is_spread | self.is_lapse, floors, self.design.lo), ceilings)

    def _is_early(self, flat: Floats) -> bool:
        t0 = self.design.keywords(flat).get("t0", 0)
        return bool(np.all(t0 < self.earliest) or np.mean(t0 >= self.likelihood.rt) < 0.02)

    def _why_impossible(self, row: int, flat: Floats) -> str:
        reason = (
            f"row {row}, with a time of {self.likelihood.rt[row]:g}, has no chance. If that is faster than t0 can be, "
            "lower t0's limit or allow lapses; check too that limits and times share one unit"
        )
        if "criteria" in self.design.keywords(flat):
            reason += (
                ". Or else it has a rating that the model cannot give: two criteria may be equal, or the lead may "
                "need after or readout_sd to reach them"
            )
        return reason

    def _candidates(self, given: Floats, rng: np.random.Generator) -> Iterator[tuple[float, Floats]]:
        """Possible values with their log-likelihoods. If there are none, it says why."""
        found, reason, is_drawn = 0, "", np.isnan(given)
        for _ in range(_MOST_DRAWS if is_drawn.any() else 1):
            flat = self.likelihood.order.sorted(draw_values(self.design, rng))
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
            for name in self.design.used_columns:
                if (column := self.design.columns[name]).dtype.kind == "f" and np.isinf(column).any():
                    reason += f". Column {name!r} holds infinite values; if those are errors, remove their rows"
            which = "within the limits" if is_drawn.all() else "that agree with starts"
            raise ValueError(f"no starting values {which} were possible. At the last that were tried: {reason}")

    def search(self, given: Floats, rng: np.random.Generator) -> Point:
        """From one start to near a maximum, with the spreads held away from 0."""
        for _, flat in sorted(self._candidates(given, rng), key=lambda candidate: -candidate[0]):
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

    def settle(self, likelihood: Likelihood, point: Point) -> Point:
        """A search only creeps to a spread of 0, or an outer criterion's limit. Put each there if nothing is lost."""
        criteria = likelihood.order.members
        is_creeping = self.is_spread & (point.flat < self.held.lo) & (point.flat > 0)
        moves = [(int(j), 0.0) for j in np.flatnonzero(is_creeping)]
        moves += [(j, self.design.lo[j]) for j in criteria] + [(j, self.design.hi[j]) for j in criteria[::-1]]
        for j, value in moves:
            flat = np.where(np.arange(len(point.flat)) == j, value, point.flat)
            if np.isfinite(value) and likelihood.total(flat) > point.loglik - 1e-4:
                point = point_at(likelihood, flat) or point
        return point
