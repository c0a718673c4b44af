"""A flux beside the corner of the plane, where it goes as e^(nu - 1), which no polynomial can follow.

But the axes get it wrong in the same proportion with and without the shift, and without it the truth is known.
"""

from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.construction import make_model
from .._arguments.series import basis_at, points_at
from .axes import Axis
from .march import Problem

_NOISE = 1e-5  # of a flux's usual size: a smaller flux says nothing of its own relative error
_CHECKS = np.array([1e-3, 0.4, 2.3, 6.2])  # times the first point of an axis, and so between its points


class Corner(NamedTuple):
    factors: Floats  # (winner, point), which mend a flux and take a power out of it
    power: float
    to_terms: Floats
    misses: Floats  # of each winner's flux without the shift, once it is mended


def _exact_flux(problem: Problem, axes: list[Axis], places: Floats) -> Floats:
    """Without a shift, at these places on the loser's axis: the plain exit density at t = 1, over its Gaussian."""
    e, own = np.array([axis.at(places) for axis in axes[::-1]]), problem.starts[:, None]
    plain, variance = make_model(0, -problem.starts, 0, None, problem.rho, None, None, "upper"), 1 - problem.rho**2
    logs = plain.evaluate("exit_joint_pdf", {"t": 1.0, "winner": np.array([[0], [1]]), "y": -e})[0]
    exponent = own**2 + (e - own[::-1] + problem.rho * own) ** 2 / variance
    flux: Floats = 4 * np.pi * np.sqrt(variance) * np.exp(logs + exponent / 2)
    return flux


def corner_of(problem: Problem, axes: list[Axis], first: Floats) -> Corner:
    """`first` is the flux that the axes give without the shift."""
    order, places = np.pi / np.arccos(-problem.rho), axes[0].points.places[1:]
    power = order % 1 if order < 4 - 1e-9 and abs(order - round(order)) > 1e-9 else 0.0
    checks, noise, to_terms = _CHECKS * places[0], _NOISE * problem.starts[:, None], points_at(places).to_terms
    exact, truths = np.split(_exact_flux(problem, axes, np.r_[places, checks]), [len(places)], axis=1)
    factors = (1 + (exact - first) * first / (first**2 + noise**2)) / (places * (2 - places)) ** power
    found = first * factors @ to_terms.T @ basis_at(checks, len(places)).T
    return Corner(
        factors, float(power), to_terms, np.abs(found - truths / (checks * (2 - checks)) ** power).max(axis=1)
    )
