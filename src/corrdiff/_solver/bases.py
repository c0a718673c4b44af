"""The fixed matrices of the solvers in kernels/strip/, each laid out as its struct there."""

import functools

import numpy as np
from numpy.polynomial import Legendre, chebyshev, legendre

from .._arguments.arrays import Floats
from .._arguments.series import chebyshev_points, points_at, radau_points
from .._runtime.dispatch import kernels


def _flat(*parts: Floats) -> Floats:
    return np.concatenate([part.ravel() for part in parts])


def time_basis(stages: int) -> Floats:
    points = radau_points(stages)
    derivative = points.derivative[1:, 1:]
    return _flat(points.places, derivative.T, np.linalg.inv(derivative).T, points.to_terms)


def element_basis(count: int) -> Floats:
    x = Legendre.basis(1)
    modes = [Legendre.basis(0), x, *((1 - x * x) * Legendre.basis(k).deriv() / (k * (k + 1) / 2) for k in range(1, count - 1))]
    nodes, weights = legendre.leggauss(count + 1)
    values, slopes = np.array([mode(nodes) for mode in modes]), np.array([mode.deriv()(nodes) for mode in modes])
    rows = np.arange(count)[:, None]
    bands = [
        np.pad(left * weights @ right.T, [(0, 0), (2, 2)])[rows, rows + np.arange(5)]
        for left, right in [(values, values), (slopes, slopes), (values, slopes), (values * nodes, slopes)]
    ]
    places = chebyshev_points(count).places
    to_shape = np.linalg.inv([mode(2 * places - 1) for mode in modes])
    return _flat(*bands, places, to_shape, np.r_[0.5, 0.5, [mode(0) * (k % 2 == 0) for k, mode in enumerate(modes[2:])]])


def stage_basis(half: int, room: int) -> Floats:
    """The modes of q''/2 on Lobatto's points, whose weights make it symmetric. Each half holds `half` of `room`."""
    highest = Legendre.basis(2 * half + 1)
    x = np.r_[-1, highest.deriv().roots().real, 1]
    x[1:-1] -= highest.deriv()(x[1:-1]) / highest.deriv(2)(x[1:-1])
    y, weights = (x + 1) / 2, 1 / ((2 * half + 1) * (2 * half + 2) * highest(x) ** 2)
    slopes, roots = points_at(y).derivative[:, 1:-1], np.sqrt(weights[1:-1])
    operator = slopes.T * weights @ slopes / np.outer(roots, roots) / 2
    places, parts = np.zeros(room), np.zeros((2, 2, room))
    matrices, places[:half] = np.zeros((3, 2, room, room)), y[1 : half + 1] - 0.5
    for parity in range(2):
        sign = (-1) ** parity
        own, near = np.linalg.eigh(operator[:half, :half] + sign * operator[:half, : half - 1 : -1])
        modes = np.r_[near, sign * near[::-1]] / (np.sqrt(2) * roots[:, None])
        parts[:, parity, :half] = own - np.pi**2 / 2, 2 * own * ((weights * (1 - y))[1:-1] @ modes)
        series = chebyshev.chebvander(x[1 : half + 1], 2 * half - 1)[:, parity::2] * (y * (1 - y))[1 : half + 1, None]
        matrices[:, parity, :half, :half] = near.T, near / 2, np.linalg.solve(series, modes[:half])
    return _flat(places, parts, matrices)


@functools.cache
def load_bases() -> None:
    stages, modes, *halves = kernels.STRIP_SIZES
    of_stages = _flat(*(stage_basis(half, max(halves)) for half in halves))
    kernels.set_strip_bases(time_basis(stages), element_basis(modes), of_stages)
