"""The bridge factor of three correlated coordinates, by collocation.

With d the starting distances and e the final ones over the time, (1/2) C : grad grad B + d . grad B = 0, and B is 0 on
each face. It is solved in y = d e, on Chebyshev points that are mapped to run to infinity. There the derivatives
vanish, so the equation becomes that of the other two coordinates. The part without correlations separates, and its
eigenvectors precondition GMRES.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.series import basis_at, chebyshev_points

_REACH = 28  # over the number of points, the y of the middle one. More points thus crowd towards the edges' power laws.
_RESIDUAL = 1e-8
_STEPS, _RESTARTS = 40, 5  # of GMRES, which keeps a copy of the grid for each step


class _Axis(NamedTuple):  # on the points after the first, at which B is 0
    derivative: Floats
    operator: Floats  # of the coordinate alone
    rates: Floats  # its eigenvalues
    modes: Floats
    to_modes: Floats
    alone: Floats  # the solution for that coordinate
    flux: Floats  # from the values to the slope on the face


class Grid(NamedTuple):
    values: Floats
    fluxes: list[Floats]  # on each face, up to a factor
    residual: Floats

    @property
    def has_converged(self) -> bool:
        """If not, it may agree with the grid from which it began, and yet be wrong."""
        return bool(np.linalg.norm(self.residual) < 1e3 * _RESIDUAL * len(self.values))


def places_of(size: int, scaled: Floats) -> Floats:
    """In [0, 1], of points at y / stretch."""
    return scaled / (scaled + _REACH / size)


@functools.lru_cache(maxsize=32)
def _axis(size: int, stretch: float) -> _Axis:
    places, _, derivative = chebyshev_points(size)
    rest, scale = (1 - places)[:, None], stretch * _REACH / size
    first = rest**2 / scale * derivative
    operator = (rest**4 / (2 * scale**2) * (derivative @ derivative) + (1 - rest / scale) * first)[1:, 1:]
    rates, modes = (part.real for part in np.linalg.eig(operator))
    still = np.abs(rates).argmin()
    rates[still] = 0
    return _Axis(
        first[1:, 1:], operator, rates, modes, np.linalg.inv(modes), modes[:, still] / modes[-1, still], first[0, 1:]
    )


def along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Applies a matrix to one axis, counted from the end."""
    if axis > -3:
        return values @ matrix.T if axis == -1 else matrix @ values
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _refined(size: int, values: Floats, axis: int) -> Floats:
    coarse, places = values.shape[axis] + 1, chebyshev_points(size).places[1:]
    moved = places * coarse / (places * coarse + (1 - places) * size)
    return along((basis_at(moved, coarse) @ chebyshev_points(coarse).to_terms)[:, 1:], values, axis)


def solve_grid(matrix: Floats, distances: Floats, stretches: Floats, size: int, start: Grid | None = None) -> Grid:
    """It begins from a coarser grid, or from one as large that solves all but the same problem.

    The residual of the second kind is kept, so that differences are smooth.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    axes = [_axis(size, float(stretch)) for stretch in stretches]
    derivatives = [axis.derivative * distance for axis, distance in zip(axes, distances, strict=True)]
    operators = [axis.operator * distance**2 for axis, distance in zip(axes, distances, strict=True)]
    rates = functools.reduce(np.add.outer, [axis.rates * d**2 for axis, d in zip(axes, distances, strict=True)])
    rates[rates == 0] = np.inf  # where all three are at infinity, B stays at 1

    def residual_of(flat: Floats) -> Floats:
        values = flat.reshape(rates.shape)
        first, second = along(derivatives[0], values, -3), along(derivatives[1], values, -2)
        total = along(matrix[0, 1] * derivatives[1], first, -2)
        total += along(derivatives[2], matrix[0, 2] * first + matrix[1, 2] * second, -1)
        for j in range(3):
            total += along(operators[j], values, j - 3)
        for j in range(3):
            total = along(axes[j].to_modes, total, j - 3)
        total /= rates
        for j in range(3):
            total = along(axes[j].modes, total, j - 3)
        return total.ravel()

    values = functools.reduce(np.multiply.outer, [axis.alone for axis in axes])
    kept, is_guide = np.zeros(1), start is not None and start.values.shape == values.shape
    if start is not None and is_guide:
        values, kept = start.values, start.residual
    elif start is not None:
        values = functools.reduce(functools.partial(_refined, size), range(-3, 0), start.values)
    wanted = kept - residual_of(values)
    operator = LinearOperator((rates.size, rates.size), residual_of, dtype=np.float64)
    change = gmres(
        operator,
        wanted,
        rtol=1e-6 * is_guide,
        atol=_RESIDUAL * size * (not is_guide),
        restart=_STEPS,
        maxiter=_RESTARTS,
    )[0]
    values = values + change.reshape(rates.shape)
    return Grid(values, [np.tensordot(axes[j].flux, values, (0, j)) for j in range(3)], residual_of(values))
