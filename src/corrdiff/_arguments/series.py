"""Polynomials on [0, 1], known by their values at a set of points."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .arrays import Floats


class Points(NamedTuple):
    places: Floats
    to_terms: Floats  # from the values to Chebyshev's coefficients
    derivative: Floats  # from the values to the slopes there


def basis_at(places: Floats, count: int) -> Floats:
    """Chebyshev's polynomials, along a new last axis."""
    basis: Floats = np.cos(np.arccos(np.minimum(np.maximum(2 * places - 1, -1), 1))[..., None] * np.arange(count))
    return basis


def points_at(places: Floats) -> Points:
    gaps = places[:, None] - places + np.eye(len(places))
    products = (4 * gaps).prod(axis=1)
    derivative = products[:, None] / products / gaps
    derivative -= np.diag(derivative.sum(axis=1))
    to_terms = np.linalg.inv(chebyshev.chebvander(2 * places - 1, len(places) - 1))
    return Points(places, np.asarray(to_terms, np.float64), derivative)


@functools.cache
def chebyshev_points(count: int) -> Points:
    """With both ends."""
    return points_at(np.sin(np.linspace(0, np.pi / 2, count)) ** 2)


@functools.cache
def radau_points(stages: int) -> Points:
    """0, and then Radau's, which end at 1. Collocation at those damps what is too fast to follow."""
    roots = legendre.legroots([0] * (stages - 1) + [-1, 1]).real  # all are real, but NumPy may type them as complex
    return points_at(np.r_[0, (roots[:-1] + 1) / 2, 1])


def tail_of(terms: Floats, axis: int) -> Floats:
    """The size of the last two coefficients, which is about a polynomial's error."""
    tail: Floats = np.abs(terms.take((-2, -1), axis)).sum(axis)
    return tail
