"""The likelihood of a design's trials, with each trial's derivatives by the parameters, which are its scores.

A trial has one score for each group of parameters, by the level that it is in. So the cost of the scores does not grow
with the number of levels.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from .._arguments.arrays import Floats
from .._runtime.parameters import NON_DECISION, WITH_SLOPES
from . import mixture
from .component import SHORT_STEP, Component, Move, Outcomes
from .design import Design
from .keywords import Keywords, has_solves
from .order import Order
from .parameters import Group

_LARGEST_LOG = 100.0  # of the ratio of a component's likelihood to the mixture's, which has no bound at a weight of 0


class Impossible(ValueError):
    """These parameter values make no model, or give some trial no chance."""


class Likelihood:
    """`crossing` names the parameters whose levels also act on the rows of other levels."""

    def __init__(
        self, design: Design, outcomes: Outcomes, order: Order, crossing: Collection[str] = (), sketch: bool = False
    ) -> None:
        self.design, self.parameters, self.outcomes, self.order = design, design.parameters, outcomes, order
        self.crossing, self.groups = tuple(crossing), design.parameters.groups(crossing)
        self._component = Component(outcomes, sketch)

    @functools.cached_property
    def places(self) -> Any:
        """For each row and group, the place of the row's own parameter."""
        places = np.empty((self.design.rows, len(self.groups)), np.int32)
        for j, group in enumerate(self.groups):
            places[:, j] = group.places[group.of_rows]
        return places

    def spread(self, scores: Floats) -> Any:
        """As a matrix with a column for each parameter, which is sparse if there are levels."""
        if not self.parameters.levels:
            return scores
        from scipy.sparse import csr_array

        firsts = len(self.groups) * np.arange(len(scores) + 1, dtype=np.int32)
        return csr_array((scores.ravel(), self.places.ravel(), firsts), (len(scores), len(self.parameters.labels)))

    def _components(self, flat: Floats) -> list[Keywords]:
        return [self._component.with_numbers(keywords) for keywords in self.design.components(flat)]

    def _shares(self, components: list[Keywords]) -> Floats:
        return mixture.shares(components, self.design.rows, self._component.tolerance, None)

    def _log_joint(self, components: list[Keywords], on_doubt: Any = None) -> Floats:
        logs = np.array([self._component.values(keywords, on_doubt) for keywords in components])
        return mixture.log_joint(self._shares(components), logs) if "weight" in components[0] else logs

    def values(self, flat: Floats, on_doubt: Any = None) -> Floats:
        """Some may be -inf."""
        try:
            joint = self._log_joint(self._components(flat), on_doubt)
        except ValueError as error:
            raise Impossible(str(error)) from error
        with np.errstate(invalid="ignore"):
            return np.asarray(np.logaddexp.reduce(joint))

    def total(self, flat: Floats) -> float:
        try:
            total = float(self.values(flat).sum())
        except Impossible:
            return -np.inf
        return total if total == total else -np.inf

    def lapse_chances(self, flat: Floats) -> Floats:
        """The chance that each trial was one. It is NaN for an impossible trial."""
        components = self._components(flat)
        if not any(np.any(keywords.get("lapse", 0)) for keywords in components):
            return np.zeros(self.design.rows)
        joint = self._log_joint(mixture.with_guesses_apart(components))
        with np.errstate(invalid="ignore"):
            return np.asarray(np.exp(np.logaddexp.reduce(joint[1::2]) - np.logaddexp.reduce(joint)))

    def size_of(self, flat: Floats, group: Group) -> float:
        return max(float(np.abs(flat[group.places]).max()), 1e-3 * self.parameters.ranges[group.places[0]])

    def _mover(self, flat: Floats) -> Callable[[int, float], Move]:
        """It moves a group to either side by a share of its size, within its limits and between its neighbours."""
        lo, hi = self.order.room(flat, self.parameters.lo, self.parameters.hi)

        @functools.cache
        def move(j: int, share: float) -> Move:
            _, places, of_rows = group = self.groups[j]
            step, below, above = share * self.size_of(flat, group), flat.copy(), flat.copy()
            below[places], above[places] = np.maximum(flat - step, lo)[places], np.minimum(flat + step, hi)[places]
            lengths = (above - below)[places]
            stretch = np.divide(2 * step, lengths, out=np.zeros(len(places)), where=lengths > 0)[of_rows]
            is_central = bool(np.all(((lo + 3 * step < flat) & (flat < hi - 3 * step))[places]))
            return Move(self._components(below), self._components(above), 2 * step, stretch, is_central)

        return move

    def _moves(self, move: Callable[[int, float], Move]) -> list[Move | str]:
        """A number that is passed straight on needs none, unless it is a delay, which may move a loser's limits."""
        is_own = [
            name in WITH_SLOPES and name not in self.design.taken | NON_DECISION and not limits[0].ndim
            for name, limits in ((group.name, self.parameters.limits[group.name]) for group in self.groups)
        ]
        return [group.name if is_own[j] else move(j, SHORT_STEP) for j, group in enumerate(self.groups)]

    def moved(self, flat: Floats) -> list[set[str]]:
        """The keywords that each parameter moves."""
        names: list[set[str]] = [set() for _ in flat]
        parts = range(len(self.design.components(flat)))
        for group, move in zip(self.groups, self._moves(self._mover(flat)), strict=True):
            own = {name for part in parts for name in self._component.rates(move, part, {})}
            if not isinstance(move, str):
                pairs = zip(move.below, move.above, strict=True)
                own |= {"weight" for a, b in pairs if not np.array_equal(a.get("weight", 1), b.get("weight", 1))}
            for place in group.places:
                names[place] = own
        return names

    def scores(self, flat: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        """The values, and the derivatives by row and group. If `rough`, differences are one-sided."""
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                values, scores = self._scores(flat, rough)
        except ValueError as error:
            raise Impossible(str(error)) from error
        if not (np.isfinite(values).all() and np.all(np.abs(scores) < 1e100)):
            raise Impossible("some trial has no chance, or no finite derivative")
        return values, scores.T

    def _scores(self, flat: Floats, rough: bool) -> tuple[Floats, Floats]:
        components, move = self._components(flat), self._mover(flat)
        moves = self._moves(move)
        found = [self._component.scores(at, part, moves, move, rough) for part, at in enumerate(components)]
        if "weight" not in components[0]:
            return found[0]
        logs, own_scores = (np.array(parts) for parts in zip(*found, strict=True))
        joint = mixture.log_joint(shares := self._shares(components), logs)
        values = np.logaddexp.reduce(joint)
        scores = np.where(joint[:, None] > -np.inf, np.exp(joint - values)[:, None] * own_scores, 0).sum(axis=0)
        ratios = np.nan_to_num(np.exp(np.minimum(logs - values, _LARGEST_LOG)))
        is_truncated = "truncate" in components[0]  # and then every parameter moves the shares
        step = self._component.step(any(map(has_solves, components)), rough)
        for j, short in enumerate(moves):
            if not isinstance(own := move(j, step) if is_truncated else short, str):
                earlier, span = (shares, 0.5) if rough and own.is_central else (self._shares(own.below), 1)
                scores[j] += (ratios * (self._shares(own.above) - earlier)).sum(axis=0) * (
                    own.stretch / own.step / span
                )
        return values, scores


def find_crossing(likelihood: Likelihood, flat: Floats) -> list[str]:
    """The parameters whose levels act on one another's rows, as in a model that learns. `flat` must be possible.

    Any two levels differ in some bit of their numbers, so few tries are needed to move each without the other.
    """
    parameters, crossing = likelihood.parameters, []
    taken = {name: levels for name, levels in parameters.levels.items() if name in likelihood.design.taken}
    if not taken:
        return []
    usual = likelihood.values(flat)
    for name, levels in taken.items():
        places, numbers = parameters.layout[name], np.arange(len(levels.keys))
        halves = [numbers >> bit & 1 == side for bit in range(int(numbers[-1]).bit_length()) for side in (0, 1)]
        for half in halves:
            moved = flat.copy()
            moved[places[half]] += 1e-3 * (np.mean(parameters.spans, axis=0) - flat)[places[half]] + 1e-9
            try:
                changes = np.abs(likelihood.values(np.clip(moved, parameters.lo, parameters.hi)) - usual)
            except Impossible:
                changes = np.full(len(levels.of_rows), np.nan)
            is_own = half[levels.of_rows]
            if not changes[~is_own].max() <= 1e-8 + 1e-4 * np.nan_to_num(changes[is_own], posinf=0).max():
                crossing.append(name)
                break
    return crossing
