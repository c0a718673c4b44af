"""The starts from which a shift is solved, where they vary. kernels/shift/blend.pxi joins the solutions."""

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.series import chebyshev_points
from .courses import LONE, RANGE, SHARED, START

_BISECTIONS = 50


def draws_of(table: Floats) -> Floats:
    """How far each draw moves each distance, as (course, draw, coordinate). A bound that is out of reach stays."""
    ranges = np.where(table[:, LONE, None] == [1, 0], 0, table[:, RANGE : RANGE + 2])
    draws = np.zeros((len(table), 2, 2))
    draws[:, 0, 0], draws[:, 0, 1] = ranges[:, 0], table[:, SHARED] * ranges[:, 1]
    draws[:, 1, 1] = (table[:, SHARED] == 0) * ranges[:, 1]
    return draws


def _places(starts: Floats, draw: Floats, count: int) -> Floats:
    """From -1/2 to 1/2, as (course, node)."""

    def variable(places: Floats) -> Floats:
        distances = starts[:, None] + places[..., None] * draw[:, None]
        logs: Floats = (np.sign(draw[:, None]) * np.log(distances)).sum(axis=-1)
        return logs

    ends = variable(np.array([[-0.5, 0.5]]))
    aims, places = ends[:, :1] + np.diff(ends) * chebyshev_points(count).places, np.zeros((len(starts), count))
    for halving in range(_BISECTIONS if count > 1 else 0):
        places += np.sign(aims - variable(places)) * 0.25 * 0.5**halving
    return places


def with_nodes(table: Floats, nodes: tuple[int, int]) -> Floats:
    """Each course becomes one for each node of the two draws."""
    draws, starts = draws_of(table), table[:, START : START + 2]
    first, second = (_places(starts, draws[:, j], nodes[j])[..., None] * draws[:, j, None] for j in range(2))
    members = np.repeat(table, nodes[0] * nodes[1], axis=0)
    members[:, START : START + 2] += (first[:, :, None] + second[:, None]).reshape(-1, 2)
    return members
