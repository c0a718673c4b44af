"""One solve in the plane: choose the axes, march, judge the error, and refine or refuse."""

from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.series import tail_of
from .axes import Axis, reach_of
from .blas import on_one_thread
from .corner import corner_of
from .equations import Plane, Unresolved
from .march import March, Plan, Problem

CONTRACT = 1e-5
_FLOOR = 1e-3  # of the tolerance, times a flux's usual size
# Points on an axis, of which the kernels allow 64, and the scale where they turn logarithmic, times the steepest pull.
_GRIDS = ((12, 2.0), (20, 1.6), (26, 1.1), (34, 0.5), (46, 0.2), (62, 0.08), (62, 0.015))
_TAIL = 0.015  # of the tolerance, for the last coefficients along an axis; errors were up to 40 times those
_FLUX_NOISE, _BRIDGE_NOISE = 8.0, 1.0  # times the errors that were seen, for the probe that finds results in doubt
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


def _marks(plans: list[Plan], t_max: float) -> Floats:
    """The kinks, and between them only such ends of panels as lie well apart."""
    marks = [0.0]
    for number, plan in enumerate(plans[1:], 1):
        if plan.roots[0] == 0 or plan.begins > 2 * marks[-1] or number % 4 == 0:
            marks.append(plan.begins)
    return np.array([*marks[1:], t_max])


def _error_in_space(axes: list[Axis], bridge: Floats) -> float:
    """From the last coefficients. Beside the corner they fall slowly, but corner.py mends most of the harm."""
    to_terms = axes[0].points.to_terms
    tails = np.array([tail_of(bridge @ to_terms.T, 1), tail_of(to_terms @ bridge, 0)])
    is_clear = np.array([axis.e > 0.015 * axis.e[-1] for axis in axes])
    return float(np.where(is_clear, tails, 0.03 * tails).max())


def march_on(problem: Problem, axes: list[Axis], tolerance: float) -> March:
    terms, allowed = problem.curve.terms, 0.4 * tolerance / len(axes[0].e) ** 2
    is_symmetric = np.array_equal(axes[0].e, axes[1].e) and problem.starts[0] == problem.starts[1]
    is_symmetric = is_symmetric and np.array_equal(terms[..., 0], terms[..., 1])
    return March(problem, Plane(axes, problem.rho, problem.starts, is_symmetric, allowed), tolerance)


def _solve_on(problem: Problem, axes: list[Axis], tolerance: float, guide: list[Plan] | None = None) -> Solved:
    count, in_space, march = len(axes[0].e), axes[0].points.to_terms, march_on(problem, axes, tolerance)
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
    corner = corner_of(problem, axes, march.first_flux)
    flux_terms = np.array(fluxes) * corner.factors @ corner.to_terms.T
    errors = np.maximum(corner.misses, tail_of(flux_terms, 3).max(axis=(0, 1)))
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
        corner.power,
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
