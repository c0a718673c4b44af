"""What is known of a triple without a grid: its pairs, which are exact, and the series about its corner."""

import functools

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.construction import make_model
from .cone import Cone
from .triple_tables import CORNER, LATTICE, SIZE, STEP, Known

NO_WINNER = 3
OTHERS = ((1, 2), (0, 2), (0, 1), (0, 1, 2))  # for each winner, and for none: the axes of its table
_POWER_ERROR = 1e-3  # of the series' logs, as a share of their size
_ON_FACE = 1e-30


class Limits:
    def __init__(self, matrix: Floats, distances: Floats, stretches: Floats) -> None:
        self.matrix, self.distances, self.units, self.cone = matrix, distances, stretches / distances, Cone(matrix)

    def _log_pair(self, i: int, j: int, first: Floats, second: Floats) -> Floats:
        """The bridge factor is the chance that drifts of e, away from the bounds, never let them be reached."""
        drifts = -np.stack(np.broadcast_arrays(first * self.units[i], second * self.units[j]), axis=-1)
        model = make_model(drifts, -self.distances[[i, j]], 0, None, self.matrix[i, j], None, None, "upper")
        logs: Floats = model.evaluate("survival", {"t": np.inf})[0]
        return logs

    def _edges(self, winner: int) -> Floats:
        """Each pair over the first of its coordinates alone, so that those count once."""
        if winner != NO_WINNER:
            first, second = (self._log_pair(winner, j, np.array(_ON_FACE), LATTICE) for j in OTHERS[winner])
            return np.asarray(np.add.outer(first - first[-1], second - second[-1]))
        pairs = [self._log_pair(i, (i + 1) % 3, LATTICE[:, None], LATTICE) for i in range(3)]
        first, second, third = (logs - logs[:, -1:] for logs in pairs)
        edges: Floats = first[..., None] + second + third.T[:, None]
        return edges

    def known(self, winner: int) -> Known:
        cone, edges, axes = self.cone, self._edges(winner), list(OTHERS[winner])
        reach, lines = cone.reach / cone.radii(self.distances), np.ix_(*[LATTICE * self.units[j] for j in axes])
        squares = sum(
            cone.inverse[i, j] * x * y
            for i, x in zip(axes, lines, strict=True)
            for j, y in zip(axes, lines, strict=True)
        )
        places = np.flatnonzero(squares < reach**2)
        depths, indices = (
            np.log(reach**2 / np.take(squares, places)) / (2 * STEP),
            np.unravel_index(places, edges.shape),
        )
        outwards = functools.reduce(np.minimum, indices)  # the lattice's diagonals are rays
        firsts, numbers = np.unique(places - outwards * sum(SIZE**j for j in range(len(axes))), return_inverse=True)
        rays = np.full((3, len(firsts)), _ON_FACE * self.units.min())
        rays[axes] = LATTICE[np.array(np.unravel_index(firsts, edges.shape))] * self.units[axes, None]
        series = cone.log_bridge(self.distances, rays, numbers, np.exp(STEP * outwards))
        if winner != NO_WINNER:
            series -= np.log(2 * self.distances[winner] * _ON_FACE * self.units.min()) + STEP * outwards
        z = float(cone.radii(self.distances) * cone.radii(np.exp(CORNER) * self.units))
        errors = (_POWER_ERROR + 1 / (3 + 3 * (cone.log_limit / series.clip(max=-1)) ** 2)) * (-series - 10).clip(0)
        degree = cone.power - (winner != NO_WINNER)
        return Known(edges, places, series, errors, depths, degree, min(z / cone.power, 0.5))
