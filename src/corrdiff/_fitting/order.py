"""The parameters that must stay in order, because each sets one of the criteria.

They are found by trying the model, so it may take them under any names, and make any curve of them.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .design import Design
from .ratings import at_times
from .step import Gaps

_TIE = 1e-7  # two that are closer than this share of their range have met


class Order(NamedTuple):
    pairs: list[tuple[int, int]]  # the first's place in the flat vector, and that of one that must not lie below it
    members: list[int]  # all that set one criterion, from the lowest criteria on
    ranges: Floats  # of all parameters

    def sorted(self, flat: Floats) -> Floats:
        flat = flat.copy()
        for _ in self.pairs:
            for lower, upper in (crossed := [(j, k) for j, k in self.pairs if flat[j] > flat[k]]):
                flat[lower], flat[upper] = sorted((flat[lower], flat[upper]))
            if not crossed:
                break
        return flat

    def clipped(self, flat: Floats, lo: Floats, hi: Floats) -> Floats:
        """Within those limits, and with any that have crossed or all but met put together."""
        flat = np.clip(flat, lo, hi)
        for _ in self.pairs:
            before = flat.copy()
            for lower, upper in self.pairs:
                if flat[upper] != flat[lower] > flat[upper] - _TIE * self.ranges[lower]:
                    flat[upper] = min(max(flat[lower], lo[upper]), hi[upper])
                    flat[lower] = min(max(flat[upper], lo[lower]), hi[lower])
            if np.array_equal(flat, before):
                break
        return flat

    def room(self, flat: Floats, lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
        """Within those limits, and between its neighbours, for each parameter."""
        lo, hi = lo.copy(), hi.copy()
        for lower, upper in self.pairs:
            lo[upper], hi[lower] = max(lo[upper], flat[lower]), min(hi[lower], flat[upper])
        return np.minimum(lo, flat), np.maximum(hi, flat)

    def gaps(self, flat: Floats) -> Gaps:
        rates = np.zeros((len(self.pairs), len(flat)))
        for row, pair in zip(rates, self.pairs, strict=True):
            row[list(pair)] = -1, 1
        return Gaps(rates @ flat, rates)

    def ties(self, flat: Floats) -> Floats:
        """The matrix that replaces each parameter by the mean of those that it has met."""
        groups = np.arange(len(flat))
        for lower, upper in self.pairs:
            if flat[lower] == flat[upper]:
                groups[groups == groups[upper]] = groups[lower]
        is_tied = groups[:, None] == groups
        means: Floats = is_tied / is_tied.sum(axis=1)
        return means


def find_order(design: Design, flat: Floats, rt: Floats) -> Order:
    """`flat` holds values at which the model runs."""
    times = np.clip(rt, 1e-9, 1e9) / 2

    def criteria_with(j: int, value: float) -> list[Floats]:
        return [
            np.nan_to_num(np.broadcast_to(part, (len(times), part.shape[-1])))
            for keywords in design.components(np.where(np.arange(len(flat)) == j, value, flat))
            for part in at_times(keywords, "criteria", times)
        ]

    lo, hi = design.parameters.spans
    if "criteria" not in design.components(flat)[0]:
        return Order([], [], hi - lo)
    usual, setters = criteria_with(-1, 0), []
    for j in range(len(flat)):
        try:
            moved = criteria_with(
                j, flat[j] + 1e-3 * (hi[j] - flat[j] if 2 * flat[j] < lo[j] + hi[j] else lo[j] - flat[j])
            )
        except ValueError:
            continue
        for response, (before, after) in enumerate(zip(usual, moved, strict=True)):
            if len(columns := np.flatnonzero((before != after).any(axis=0))) == 1:
                setters.append((int(columns[0]), response, j, (before != after)[:, columns[0]]))
    setters.sort(key=lambda setter: setter[:3])
    pairs = []
    for (column, response, j, rows), (later, other, k, other_rows) in itertools.combinations(setters, 2):
        if (later, other) != (column + 1, response) or not (rows := rows & other_rows).any():
            continue
        try:
            met = criteria_with(k, flat[j])[response][rows]
        except ValueError:
            continue
        if np.allclose(met[:, column], met[:, later], rtol=1e-12, atol=0):
            rises = np.sum(usual[response][rows, later] - usual[response][rows, column]) * (flat[k] - flat[j]) >= 0
            pairs.append((j, k) if rises else (k, j))
    return Order(list(dict.fromkeys(pairs)), list(dict.fromkeys(j for _, _, j, _ in setters)), hi - lo)
