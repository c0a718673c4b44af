"""The fixed matrices of the solvers in kernels/strip/, each laid out as its struct there."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Legendre, legendre

from .._arguments.arrays import Floats
from .._arguments.series import basis_at, chebyshev_points, points_at, radau_points
from .._runtime.dispatch import kernels


def _flat(*parts: Any) -> Floats:
    return np.concatenate([part.ravel() for part in parts])


def time_basis(stages: int) -> Floats:
    points = radau_points(stages)
    derivative = points.derivative[1:, 1:]
    return _flat(points.places, derivative.T, np.linalg.inv(derivative).T, points.to_terms)


def element_basis(count: int) -> Floats:
    x = Legendre.basis(1)
    modes = [
        Legendre.basis(0),
        x,
        *((1 - x * x) * Legendre.basis(k).deriv() / (k * (k + 1) / 2) for k in range(1, count - 1)),
    ]
    nodes, weights = legendre.leggauss(count + 1)
    values, slopes = np.array([mode(nodes) for mode in modes]), np.array([mode.deriv()(nodes) for mode in modes])
    rows = np.arange(count)[:, None]
    bands = [
        np.pad(left * weights @ right.T, [(0, 0), (2, 2)])[rows, rows + np.arange(5)]
        for left, right in [(values, values), (slopes, slopes), (values, slopes), (values * nodes, slopes)]
    ]
    places = chebyshev_points(count).places
    to_shape = np.linalg.inv([mode(2 * places - 1) for mode in modes])
    return _flat(
        *bands, places, to_shape, np.r_[0.5, 0.5, [mode(0) * (k % 2 == 0) for k, mode in enumerate(modes[2:])]]
    )


class StripModes(NamedTuple):
    """Those of q''/2 across a strip, on Lobatto's points. Even and odd ones take turns."""

    y: Floats
    vectors: Floats  # (point, mode), which is orthogonal as each value is scaled by the root of its point's weight
    rates: Floats  # of decay, less the lowest mode's
    slopes: Floats  # off each bound
    series: Floats  # Chebyshev's, of each mode over y (1 - y)

    def at(self, y: Floats) -> Floats:
        values: Floats = (y * (1 - y))[:, None] * (basis_at(y, len(self.y)) @ self.series)
        return values


def strip_modes(count: int) -> StripModes:
    highest, half = Legendre.basis(count + 1), count // 2
    x = np.r_[-1, highest.deriv().roots().real, 1]
    x[1:-1] -= highest.deriv()(x[1:-1]) / highest.deriv(2)(x[1:-1])
    weights, slopes = 1 / ((count + 1) * (count + 2) * highest(x) ** 2), points_at((x + 1) / 2).derivative[:, 1:-1]
    y, roots = (x[1:-1] + 1) / 2, np.sqrt(weights[1:-1])
    operator = slopes.T * weights @ slopes / np.outer(roots, roots) / 2
    rates, vectors = np.empty(count), np.empty((count, count))
    for parity, sign in enumerate([1, -1]):
        rates[parity::2], near = np.linalg.eigh(operator[:half, :half] + sign * operator[:half, : half - 1 : -1])
        vectors[:, parity::2] = np.r_[near, sign * near[::-1]] / np.sqrt(2)
    series = np.linalg.solve(basis_at(y, count), vectors / (roots * y * (1 - y))[:, None])
    return StripModes(y, vectors, rates - np.pi**2 / 2, 2 * rates * (np.array([1 - y, y]) * roots @ vectors), series)


def stage_basis(half: int, room: int) -> Floats:
    """By parity, and for one half of the strip. Each axis holds `half` numbers in the room for more."""
    modes = strip_modes(2 * half)
    places, parts, matrices = np.zeros(room), np.zeros((2, 2, room)), np.zeros((3, 2, room, room))
    places[:half] = modes.y[:half] - 0.5
    for parity in range(2):
        near = modes.vectors[:half, parity::2]
        parts[:, parity, :half] = modes.rates[parity::2], modes.slopes[0, parity::2]
        matrices[:, parity, :half, :half] = near.T, near, modes.series[parity::2, parity::2]
    return _flat(places, parts, matrices)


@functools.cache
def load_bases() -> None:
    stages, modes, *halves = kernels.STRIP_SIZES
    of_stages = _flat(*(stage_basis(half, max(halves)) for half in halves))
    kernels.set_strip_bases(time_basis(stages), element_basis(modes), of_stages)
