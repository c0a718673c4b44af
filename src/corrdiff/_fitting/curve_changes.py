"""The derivatives of a likelihood by parameters that change a curve under an integral.

A call of the kernels gives the slopes for a change of every curve by one given shape in time. A model's parameters
change its curves by few shapes between them, so a few calls serve them all. A sketch makes just one, for a change
that is level, and gives that the height which each curve's change has at the trial's typical time.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.curves import Curves, Indices
from .._arguments.given_curves import Function
from .._arguments.reading import Reading, by_response
from .._arguments.series import chebyshev_points, tail_of

_ORDERS, _OCTAVES = 12, 22
_MOST_CURVES, _MOST_SHAPES = 512, 10
_SHARE = 1e-6  # the share of a change that the shapes may leave out
_ROUNDING = 8 * np.finfo(float).eps


class Change(NamedTuple):
    """Of one keyword, for each unit of a parameter."""

    rates: Floats  # (curve, node), with the curves numbered as for the kernels
    rounding: Floats  # the most that it can be in each


class Shapes:
    """On panels of an octave each, which reach well past the latest decision."""

    def __init__(self, times: Floats, is_sketch: bool) -> None:
        self.breaks = 4 * times.max() * 2.0 ** np.arange(-_OCTAVES, 1)
        places = chebyshev_points(_ORDERS).places
        self.nodes = (self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * places).ravel()
        self.weights = np.sqrt(self.nodes / np.median(times)).clip(max=1) / (1 + self.nodes / np.median(times))
        self.is_sketch = is_sketch

    def values(self, name: str, given: Any) -> Floats | None:
        """Of a keyword's curves at the nodes. None unless they are functions, and not too many."""
        parts = []
        for part in by_response(given).values():
            curve = Function(name, part, is_checked=False) if callable(part) else None
            if curve is None or curve.count > _MOST_CURVES:
                return None
            parts.append(curve.of_all(self.nodes).transpose(0, 2, 1).reshape(-1, len(self.nodes)))
        return np.concatenate(parts)

    def _terms(self, values: Floats) -> Floats:
        terms: Floats = values.reshape(*values.shape[:-1], _OCTAVES, _ORDERS) @ chebyshev_points(_ORDERS).to_terms.T
        return terms

    def change(self, before: Floats, after: Floats, step: float) -> Change | None:
        """None unless it is smooth, as a kink that moves is not."""
        moves = before != after
        rates = np.subtract(after, before, out=np.zeros(moves.shape), where=moves) / step
        rounding = np.abs(after * self.weights, out=np.zeros(moves.shape), where=moves).max(axis=1) * _ROUNDING / step
        if not np.isfinite(rates).all():
            return None
        if not self.is_sketch:
            misses = (tail_of(self._terms(rates), -1) * self.weights[::_ORDERS]).max(axis=1)
            if np.any(misses > _SHARE * np.abs(rates * self.weights).max(axis=1) + rounding):
                return None
        return Change(rates, rounding)

    def shapes(self, changes: list[Change]) -> tuple[Floats, Floats] | None:
        """Few of them at the nodes, and their amounts (shape, change, curve, node). None if few will not do."""
        if self.is_sketch:
            return np.ones((1, len(self.nodes))), np.array([[change.rates for change in changes]])
        left = np.concatenate([change.rates for change in changes]) * self.weights
        rounding, sizes = np.concatenate([change.rounding for change in changes]), np.linalg.norm(left, axis=1)
        allowed = _SHARE * sizes + rounding * np.sqrt(len(self.nodes)) + 1e-300
        shapes: list[Floats] = []
        amounts: list[Floats] = []
        while (misses := np.linalg.norm(left, axis=1) / allowed).max() > 1 and len(shapes) < _MOST_SHAPES:
            shapes.append(left[misses.argmax()] / sizes[misses.argmax()])
            amounts.append(left @ shapes[-1] / (shapes[-1] @ shapes[-1]))
            left -= np.outer(amounts[-1], shapes[-1])
        if misses.max() > 1:
            return None
        by_curve = np.reshape(amounts, (-1, len(changes), len(changes[0].rates), 1))
        return np.reshape(shapes, (-1, len(self.nodes))) / self.weights, by_curve

    def as_curves(self, shape: Floats, count: int) -> Curves:
        """So many copies. Beyond the panels they stay level."""
        panels = np.column_stack([self.breaks[:-1], self.breaks[1:], np.full(_OCTAVES, self.breaks[-1])])
        terms = np.broadcast_to(self._terms(shape)[..., None], (_OCTAVES, _ORDERS, count))
        return Curves(np.array([0, _OCTAVES]), panels, terms, False, slack=np.inf).column_by_column()

    def directions(self, reading: Reading, shapes: dict[str, Floats]) -> list[list[Curves]]:
        """For each call, one for each of the reading's curves."""
        calls, level = max(1, *map(len, shapes.values())), np.zeros(len(self.nodes))
        names = ["criteria" if curve.has_columns else "readout_sd" for curve in reading.curves]
        return [
            [
                self.as_curves(shapes[name][call] if call < len(shapes.get(name, ())) else level, curve.count)
                for name, curve in zip(names, reading.curves, strict=True)
            ]
            for call in range(calls)
        ]


def scores_from(slopes: Floats, amounts: Floats, reading: Reading, name: str, winner: Floats, nodes: Indices) -> Floats:
    """For each change and trial, from the slopes (call, trial, column). Each trial takes the amounts at its node."""
    curves = [curve for curve in reading.curves if curve.has_columns == (name == "criteria")]
    scores, first = np.zeros((amounts.shape[1], len(winner))), 0
    nodes = nodes.clip(max=amounts.shape[-1] - 1)
    for response, curve in enumerate(curves):
        numbers = np.broadcast_to(first + curve.first_number(reading.condition), winner.shape)
        is_own = (winner == response) | (len(curves) == 1)
        for column in range(curve.columns):
            own_slopes = slopes[: len(amounts), :, column] * is_own
            scores += np.einsum("sct,st->ct", amounts[..., numbers + column, nodes], own_slopes)
        first += curve.count
    return scores
