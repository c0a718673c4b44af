"""One solve in the plane: choose the axes, march, judge the error, and refine or refuse."""

from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.construction import make_model
from .._arguments.series import basis_at, points_at, tail_of
from .axes import Axis, reach_of
from .blas import on_one_thread
from .equations import Plane, Unresolved
from .march import March, Plan, Problem

CONTRACT = 1e-5
_FLOOR = 1e-3  # of the tolerance, times a flux's usual size
_NOISE = 1e-5  # of a flux's usual size: a smaller flux says nothing of its own relative error
# Points on an axis, of which the kernels allow 64, and the scale where they turn logarithmic, times the steepest pull.
_GRIDS = ((12, 2.0), (20, 1.6), (26, 1.1), (34, 0.5), (46, 0.2), (62, 0.08), (62, 0.015))
_TAIL = 0.015  # of the tolerance, for the last coefficients along an axis; errors were up to 40 times those
_FLUX_NOISE, _BRIDGE_NOISE = 8.0, 1.0  # times the errors that were seen, for the probe that finds results in doubt
_BESIDE_THE_CORNER = np.array([1e-3, 0.4, 2.3, 6.2])  # times the first point of an axis, and so between its points
MOST_BYTES = 1e9  # of all the solutions of one process


class TooLong(Unresolved):
    """Finer axes would not help."""


class Solved(NamedTuple):
    """As kernels/shift/planes.pxi describes it, and then how it was found."""

    spans: Floats
    fluxes: Floats
    bridges: Floats
    marks: Floats
    fine: list[float]
    stretch: list[float]
    floors: list[float]
    noises: list[float]
    power: float
    axes: list[Axis]
    plans: list[Plan]


def _exact_first_flux(problem: Problem, axes: list[Axis], places: Floats) -> Floats:
    """Without a shift, at these places on the loser's axis: the plain exit density at t = 1, over its Gaussian."""
    e, own, other = (
        np.array([axes[1].at(places), axes[0].at(places)]),
        problem.starts[:, None],
        problem.starts[::-1, None],
    )
    plain, variance = make_model(0, -problem.starts, 0, None, problem.rho, None, None, "upper"), 1 - problem.rho**2
    logs = plain.evaluate("exit_joint_pdf", {"t": 1.0, "winner": np.array([[0], [1]]), "y": -e})[0]
    exponent = own**2 + (e - other + problem.rho * own) ** 2 / variance
    flux: Floats = 4 * np.pi * np.sqrt(variance) * np.exp(logs + exponent / 2)
    return flux


def _flux_terms(problem: Problem, axes: list[Axis], fluxes: Floats, first: Floats) -> tuple[Floats, float, Floats]:
    """With the power of the factor that is taken out of them, and each winner's error beside the corner.

    At the corner a flux goes as e^(nu - 1), which no polynomial can follow. But the axes get it wrong in the same
    proportion with and without the shift, and without it the truth is known.
    """
    order, places = np.pi / np.arccos(-problem.rho), axes[0].points.places[1:]
    power = order % 1 if order < 4 - 1e-9 and abs(order - round(order)) > 1e-9 else 0.0
    checks, noise = _BESIDE_THE_CORNER * places[0], _NOISE * problem.starts[:, None]
    exact, truths = np.split(_exact_first_flux(problem, axes, np.r_[places, checks]), [len(places)], axis=1)
    fluxes = fluxes * (1 + (exact - first) * first / (first**2 + noise**2))
    terms = (fluxes / (places * (2 - places)) ** power) @ points_at(places).to_terms.T
    misses = terms[0, 0] @ basis_at(checks, len(places)).T - truths / (checks * (2 - checks)) ** power
    return terms, float(power), np.maximum(np.abs(misses).max(axis=1), tail_of(terms, 3).max(axis=(0, 1)))


def _marks(plans: list[Plan], t_max: float) -> Floats:
    """The kinks, and between them only such ends of panels as lie well apart."""
    marks = [0.0]
    for number, plan in enumerate(plans[1:], 1):
        if plan.roots[0] == 0 or plan.begins > 2 * marks[-1] or number % 4 == 0:
            marks.append(plan.begins)
    return np.array([*marks[1:], t_max])


def _error_in_space(axes: list[Axis], bridge: Floats) -> float:
    """From the last coefficients. Beside the corner they fall slowly, but `_flux_terms` mends most of the harm."""
    to_terms = axes[0].points.to_terms
    tails = np.array([tail_of(bridge @ to_terms.T, 1), tail_of(to_terms @ bridge, 0)])
    is_clear = np.array([axis.e > 0.015 * axis.e[-1] for axis in axes])
    return float(np.where(is_clear, tails, 0.03 * tails).max())


def _solve_on(problem: Problem, axes: list[Axis], tolerance: float, guide: list[Plan] | None = None) -> Solved:
    count, in_space, terms = len(axes[0].e), axes[0].points.to_terms, problem.curve.terms
    is_symmetric = np.array_equal(axes[0].e, axes[1].e) and problem.starts[0] == problem.starts[1]
    is_symmetric = is_symmetric and np.array_equal(terms[..., 0], terms[..., 1])
    march = March(
        problem, Plane(axes, problem.rho, problem.starts, is_symmetric, 0.4 * tolerance / count**2), tolerance
    )
    plans, fluxes, bridges, in_time = [], [], bytearray(), march.points.to_terms  # a bytearray grows without a copy
    tail = 0.0
    for panel in march.following(guide) if guide else march.panels():
        if not (guide or _error_in_space(axes, panel.bridges[-1]) <= _TAIL * tolerance):
            raise Unresolved(f"it is too sharp near t = {panel.plan.begins:.4g}")
        terms = in_space @ panel.bridges @ in_space.T
        bridges += (in_time @ terms.reshape(len(terms), -1)).tobytes()
        tail = max(tail, float(np.abs(terms[-1, -2:]).sum() + np.abs(terms[-1, :, -2:]).sum()))
        plans.append(panel.plan)
        fluxes.append(panel.fluxes)
        if len(bridges) > MOST_BYTES:
            raise TooLong(f"it has too many kinks or turns by t = {panel.plan.begins:.4g}")
    flux_terms, power, errors = _flux_terms(problem, axes, np.array(fluxes), march.first_flux)
    return Solved(
        np.array([(plan.begins, plan.origin, plan.roots[0], 2 / (plan.roots[-1] - plan.roots[0])) for plan in plans]),
        np.ascontiguousarray(in_time @ np.moveaxis(flux_terms, 2, 0)),
        np.frombuffer(bridges).reshape(len(plans), len(in_time), count, count),
        _marks(plans, problem.curve.t_max),
        [axis.fine for axis in axes],
        [axis.stretch for axis in axes],
        (_FLOOR * tolerance * 2 * problem.starts).tolist(),
        [
            *_FLUX_NOISE * np.maximum(errors, _TAIL * tolerance * problem.starts),
            _BRIDGE_NOISE * max(tail, _TAIL * tolerance),
        ],
        power,
        axes,
        plans,
    )


def _scales(problem: Problem) -> tuple[Floats, list[float]]:
    """For each axis: the steepest pull, whose reciprocal is its finest scale, and its reach."""
    curve, starts, times, end = problem.curve, problem.starts, problem.curve.samples[0], problem.curve.t_max
    early = np.geomspace(1e-3 * min(starts.min() ** 2, end), end, 40)
    times = np.union1d(early, times[times < 0.999 * end][:: len(times) // 40])
    distances = starts - curve(times)
    pulls = np.diff(distances / times[:, None], axis=0) / np.minimum(np.diff(1 / times), -1e-9 / times[1:])[:, None]
    steepest = np.maximum(starts, 0.5 * np.abs(pulls).max(axis=0))
    # A kink's layers are as thick on both axes, and the corner has the finer of the two scales.
    steepest = np.full(2, steepest.max()) if len(curve.kinks) else np.sqrt(steepest * steepest.max())
    return steepest, [reach_of(times, distances[:, j], starts[j]) for j in range(2)]


@on_one_thread()
def solve(problem: Problem, tolerance: float, guide: Solved | None = None) -> Solved:
    """With a `guide`, on the axes and panels of that solution, to a nearby problem with the same kinks."""
    if guide is not None:
        return _solve_on(problem, guide.axes, tolerance, guide.plans)
    steepest, reaches = _scales(problem)
    for count, fine in _GRIDS[0 if tolerance > CONTRACT else 1 :]:
        axes = [Axis(count, fine / steepest[j], reaches[j]) for j in range(2)]
        try:
            return _solve_on(problem, axes, tolerance)
        except TooLong:
            raise
        except Unresolved as error:
            reason = str(error)
    raise Unresolved(reason)
