"""The power with which the bridge factor of three coordinates vanishes at their corner."""

import functools

import numpy as np

from .._arguments.arrays import Floats

_DEGREE = 9


@functools.cache
def _corner_basis() -> tuple[Floats, Floats, Floats, Floats]:
    """A Gauss rule on the triangle where the distances add up to 1, and there the monomials and their slopes."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    across, up = (x.ravel() for x in np.meshgrid((1 + nodes) / 2, (1 + nodes) / 2))
    points = np.c_[across, (1 - across) * up, (1 - across) * (1 - up)]
    powers = np.array([(a, b, _DEGREE - a - b) for a in range(1, _DEGREE) for b in range(1, _DEGREE - a)])
    values = (points[:, None] ** powers).prod(axis=-1)
    slopes = values * powers.T[:, None] / points.T[..., None]
    return points, np.outer(weights, weights).ravel() * (1 - across), values, slopes


def corner_power(matrix: Floats) -> float:
    """It comes from the first mode of the spherical triangle that the whitened domain cuts out.

    That is found by Rayleigh and Ritz, among the polynomials of one degree that vanish on the faces.
    """
    from scipy.linalg import eigh

    variances, directions = np.linalg.eigh(matrix)
    is_flat = np.ptp(np.sign(directions[:, 0].round(6))) == 2  # such a triangle is too wide for the rule below
    matrix = matrix + np.eye(3) * max((0.02 if is_flat else 1e-9) - variances[0], 0)
    points, weights, values, slopes = _corner_basis()
    squares = np.einsum("pi,ij,pj->p", points, np.linalg.inv(matrix), points)
    scale = squares.min()
    weights = weights * (scale / squares) ** (_DEGREE + 1.5)
    pulls = np.einsum("ij,jpa->ipa", matrix, slopes) * (weights * squares)[:, None]
    stiffness, mass = np.tensordot(slopes, pulls, ((0, 1), (0, 1))), values.T @ (values * weights[:, None])
    least = 1 / eigh(mass, stiffness + 1e-13 * np.diag(stiffness.diagonal()), eigvals_only=True)[-1]
    widest_edge = np.pi / np.arccos(-(matrix / matrix[0, 0]).min())
    return float(max(np.sqrt(max(least - _DEGREE**2, 0) + 0.25) - 0.5, widest_edge))
