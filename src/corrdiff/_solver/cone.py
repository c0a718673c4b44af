"""The bridge factor of three coordinates near their corner, where it is too small for any grid.

Whitened, the domain is a cone over a spherical triangle. With m that triangle's modes, nu their powers, and z the
product of the radii of d and of e,

    B = (2 pi)^(3/2) exp(-d . e) / sqrt(z) * sum of I(nu + 1/2, z) m(d) m(e)

The modes are found by Rayleigh and Ritz. Each is a polynomial times the pairs' own modes, which carry the power laws at
the edges, so it keeps its relative accuracy there.
"""

import functools
import itertools

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats

_DEGREE, _MODES = 10, 15
_ACROSS, _OUT = 20, 16  # nodes in each third of the triangle
_POWERS = np.array([(a, b, _DEGREE - a - b) for a in range(_DEGREE + 1) for b in range(_DEGREE + 1 - a)])
# The least variance in any direction. A singular matrix is a narrow cone, or else a flat one, which is harder.
_LEAST_IF_NARROW, _LEAST_IF_FLAT = 1e-7, 3e-3
_LAST_SHARE = 0.1  # of the last mode's radial factor in the first's, up to which the series is worth trying
_LEAST_SHARE = 1e-8


@functools.cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (1 + nodes) / 2, weights / 2


def _arcs(begins: Floats, ends: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The points so far along the arcs between unit vectors, on a new last axis, and the arcs' lengths."""
    lengths = 2 * np.arctan2(np.linalg.norm(ends - begins, axis=0), np.linalg.norm(ends + begins, axis=0))[..., None]
    points = begins[..., None] * np.sin((1 - shares) * lengths) + ends[..., None] * np.sin(shares * lengths)
    return points / np.sin(lengths), lengths


def _rule(matrix: Floats) -> tuple[Floats, Floats]:
    """On the spherical triangle, by arcs that fan out from its middle to its sides. The points are in distances."""
    root, (across, across_weights), (out, out_weights) = np.linalg.cholesky(matrix), _gauss(_ACROSS), _gauss(_OUT)
    corners = np.linalg.solve(root, np.c_[np.eye(3), np.ones(3)])
    radii = np.linalg.norm(corners, axis=0)
    corners, middle = corners[:, :3] / radii[:3], corners[:, 3, None, None] / radii[3]
    rim, sides = _arcs(corners, np.roll(corners, 1, axis=1), across)
    points, spokes = _arcs(middle, rim, out)
    turns = (sides * across_weights)[..., None] / (radii[3] * np.sin(spokes) ** 2)
    return root @ points.reshape(3, -1), (turns * np.sin(out * spokes) * spokes * out_weights).ravel()


def _monomials(points: Floats) -> Floats:
    powers = np.ones((_DEGREE + 1, *points.shape))
    for degree in range(_DEGREE):
        np.multiply(powers[degree], points, out=powers[degree + 1])
    return np.concatenate(
        [powers[a, 0] * powers[: _DEGREE + 1 - a, 1] * powers[_DEGREE - a :: -1, 2] for a in range(_DEGREE + 1)]
    )


def _log_bessel(order: Floats, z: Floats) -> Floats:
    """Of I(order, z) exp(-z), by three terms of Debye's expansion, which neither underflows nor minds a huge order."""
    size = np.sqrt(order**2 + z**2)
    share = (order / size) ** 2
    series = (30375 + share * (share * (765765 - 425425 * share) - 369603)) / (414720 * size)
    series = 1 + ((3 - 5 * share) / 24 + ((81 + share * (385 * share - 462)) / 1152 + series) / size) / size
    logs: Floats = (
        order**2 / (size + z) - order * np.log((order + size) / z) + np.log(series / np.sqrt(2 * np.pi * size))
    )
    return logs


class Cone:
    """Points have their three distances along a first axis."""

    def __init__(self, matrix: Floats) -> None:
        variances, directions = np.linalg.eigh(matrix)
        is_flat = np.ptp(np.sign(directions[:, 0].round(6))) == 2
        added = max((_LEAST_IF_FLAT if is_flat else _LEAST_IF_NARROW) - variances[0], 0)
        self.matrix = (matrix + added * np.eye(3)) / (1 + added)
        self.inverse = np.linalg.inv(self.matrix)
        self.degree = _DEGREE - 3 + float(np.sum(np.pi / np.arccos(-self.matrix[np.triu_indices(3, 1)])))
        points, weights = _rule(self.matrix)
        (logs, pulls), values = self._edges(points, True), _monomials(points)
        self.log_scale = logs.max()
        values *= np.exp(logs - self.log_scale) * np.sqrt(weights)
        to_orthogonal = np.linalg.inv(np.linalg.qr(values.T, "r")).T  # the monomials are too alike for their products
        stiffness = np.zeros(to_orthogonal.shape)
        for direction in np.linalg.cholesky(self.matrix).T:
            slopes = to_orthogonal @ (values * (direction @ pulls + (_POWERS * direction) @ (1 / points)))
            stiffness += slopes @ slopes.T
        levels, modes = np.linalg.eigh(stiffness)
        self.orders: Floats = np.sqrt(np.maximum(levels[:_MODES] - self.degree**2, 2) + 0.25)
        self.modes: Floats = modes[:, :_MODES].T @ to_orthogonal
        # A narrow cone that was widened stands for the true one only while its logs are small beside this.
        self.log_limit = self.power if added and not is_flat else np.inf
        self.reach = float(self._z_at(np.log(_LAST_SHARE))[-1])

    def _z_at(self, log_share: float) -> Floats:
        """For each mode, about where its radial factor has that share of the first's."""
        tried = self.orders[0] ** 2 * np.exp(np.arange(-16, 8, 0.2))
        logs = _log_bessel(self.orders[:, None], tried)
        found: Floats = tried[np.argmax(logs - logs[0] > log_share, axis=1)]
        return found

    @property
    def power(self) -> float:
        """With which the bridge factor vanishes at the corner."""
        return float(self.orders[0] - 0.5)

    def radii(self, points: Floats) -> Floats:
        radii: Floats = np.sqrt((points * np.tensordot(self.inverse, points, 1)).sum(axis=0))
        return radii

    def _edges(self, points: Floats, with_slopes: bool) -> tuple[Floats, Floats]:
        """The log of the product of the pairs' modes over that of the distances, and its slopes."""
        logs, slopes = -np.log(points.prod(axis=0)), -1 / points
        for i, j in itertools.combinations(range(3), 2):
            rho, near, far = self.matrix[i, j], np.minimum(points[i], points[j]), np.maximum(points[i], points[j])
            sine, order = np.sqrt(1 - rho**2), np.pi / np.arccos(-rho)
            along = (far - rho * near) / sine
            angles, squares = order * np.arctan2(near, along), along**2 + near**2
            logs += order / 2 * np.log(squares) + np.log(np.sin(angles))
            if with_slopes:
                by_far = order * (along - near / np.tan(angles)) / (squares * sine)
                by_near = order * (near + along / np.tan(angles)) / squares - rho * by_far
                slopes[[i, j]] += np.where(points[i] <= points[j], [by_near, by_far], [by_far, by_near])
        return logs, slopes

    def _modes_at(self, points: Floats) -> tuple[Floats, Floats]:
        """The log of a factor that they share, and the rest of each."""
        points = points / self.radii(points)
        return self._edges(points, False)[0] - self.log_scale, self.modes @ _monomials(points)

    def log_bridge(self, start: Floats, rays: Floats, numbers: NDArray[np.intp], lengths: Floats) -> Floats:
        """At these multiples of the rays with these numbers. Where the series cancels, this is its first term."""
        (start_log, start_modes), (ray_logs, ray_modes) = self._modes_at(start[:, None]), self._modes_at(rays)
        sizes, products = self.radii(start) * self.radii(rays), (start_modes * ray_modes).T.copy()
        z, order = sizes[numbers] * lengths, self.orders[:, None]
        first, sums = _log_bessel(order[0], z), products[numbers, 0]
        # A mode is left out where its radial factor is nothing beside the first's.
        for mode, least in enumerate(self._z_at(np.log(_LEAST_SHARE))[1:], 1):
            near = np.flatnonzero(z > least)
            sums[near] += products[numbers[near], mode] * np.exp(_log_bessel(order[mode], z[near]) - first[near])
        logs = (ray_logs + start_log + 1.5 * np.log(2 * np.pi))[numbers] + first - np.log(z) / 2
        logs += (sizes - start @ self.inverse @ rays)[numbers] * lengths
        total: Floats = logs + np.log(np.where(sums > 0, sums, np.abs(products[numbers, 0])))
        return total
