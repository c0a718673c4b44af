"""One solve: choose the axes, march, judge the error, and refine or refuse."""

from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.construction import make_model
from .._arguments.series import points_at, tail_of
from .axes import Axis, reach_of
from .blas import on_one_thread
from .equations import Lines, Plane, Unresolved
from .march import March, Panel, Problem

CONTRACT = 1e-5
_FLOOR = 1e-3  # of the tolerance, times a flux's usual size
_NOISE = 1e-5  # of a flux's usual size: a smaller flux says nothing of its own relative error
# Points on an axis, of which the kernels allow 64, and the scale where they turn logarithmic, times the steepest pull.
_GRIDS = ((12, 2.0), (20, 1.6), (26, 1.1), (34, 0.5), (46, 0.2), (62, 0.08), (62, 0.015))
_TAIL = 0.015  # of the tolerance, for the last coefficients along an axis; errors were up to 40 times those
_MOST_BYTES = 40e6  # of a solution


class TooLong(Unresolved):
    """Finer axes would not help."""


class Solved(NamedTuple):
    """As kernels/shift/solutions.pxi describes it."""

    spans: Floats
    shifts: Floats
    fluxes: Floats
    bridges: Floats
    marks: Floats
    fine: list[float]
    stretch: list[float]
    floors: list[float]
    power: float
    tolerance: float
    closes: float


def _exact_first_flux(problem: Problem, axes: list[Axis]) -> Floats:
    """Without a shift, along the loser's axis: the plain exit density at t = 1, over its Gaussian."""
    e, own, other = np.array([axes[1].e[1:], axes[0].e[1:]]), problem.starts[:, None], problem.starts[::-1, None]
    plain, variance = make_model(0, -problem.starts, 0, None, problem.rho, None, None, "upper"), 1 - problem.rho**2
    logs = plain.evaluate("exit_joint_pdf", {"t": 1.0, "winner": np.array([[0], [1]]), "y": -e})[0]
    exponent = own**2 + (e - other + problem.rho * own) ** 2 / variance
    flux: Floats = 4 * np.pi * np.sqrt(variance) * np.exp(logs + exponent / 2)
    return flux


def _flux_terms(problem: Problem, axes: list[Axis], fluxes: Floats, first: Floats) -> tuple[Floats, float]:
    """With the power of the factor that is taken out of them.

    At the corner a flux goes as e^(nu - 1), which no polynomial can follow. But the axes get it wrong in the same
    proportion with and without the shift, and without it the truth is known.
    """
    if fluxes.shape[-1] == 1:
        return fluxes, 0.0
    order, places = np.pi / np.arccos(-problem.rho), axes[0].points.places[1:]
    power = order % 1 if order < 4 - 1e-9 and abs(order - round(order)) > 1e-9 else 0.0
    noise = _NOISE * problem.starts[:, None]
    fluxes = fluxes * (1 + (_exact_first_flux(problem, axes) - first) * first / (first**2 + noise**2))
    return (fluxes / (places * (2 - places)) ** power) @ points_at(places).to_terms.T, float(power)


def _marks(panels: list[Panel], t_max: float) -> Floats:
    """The kinks, and between them only such ends of panels as lie well apart."""
    marks = [0.0]
    for number, panel in enumerate(panels[1:], 1):
        if panel.first_root == 0 or panel.begins > 2 * marks[-1] or number % 4 == 0:
            marks.append(panel.begins)
    return np.array([*marks[1:], t_max])


def _error_in_space(axes: list[Axis], bridge: Floats, is_plane: bool) -> float:
    """From the last coefficients. Beside the corner they fall slowly, but `_flux_terms` mends most of the harm."""
    to_terms = axes[0].points.to_terms
    if not is_plane:
        return float(tail_of(bridge @ to_terms.T, 1).max())
    tails = np.array([tail_of(bridge @ to_terms.T, 1), tail_of(to_terms @ bridge, 0)])
    is_clear = np.array([axis.e > 0.015 * axis.e[-1] for axis in axes])
    return float(np.where(is_clear, tails, 0.03 * tails).max())


def _solve_on(problem: Problem, axes: list[Axis], tolerance: float, closes: float) -> Solved:
    is_plane, count, in_space = not (problem.is_strip or problem.is_separate), len(axes[0].e), axes[0].points.to_terms
    terms = problem.curve.terms
    lines = Lines(axes, problem.starts[0] == problem.starts[1] and np.array_equal(terms[..., 0], terms[..., 1]))
    equation = Plane(lines, problem.rho, problem.starts, 0.4 * tolerance / count**2) if is_plane else lines
    march, panels, bridges = March(problem, equation, tolerance), [], bytearray()  # which grows without a copy
    in_time = march.points.to_terms
    for panel in march.panels():
        if not _error_in_space(axes, panel.bridges[-1], is_plane) <= _TAIL * tolerance:
            raise Unresolved(f"it is too sharp near t = {panel.begins:.4g}")
        terms = (in_space @ panel.bridges if is_plane else panel.bridges) @ in_space.T
        bridges += (in_time @ terms.reshape(len(terms), -1)).tobytes()
        panels.append(panel._replace(bridges=np.empty(0)))
        if len(bridges) > _MOST_BYTES:
            raise TooLong(f"it has too many kinks or turns by t = {panel.begins:.4g}")
    fluxes = np.array([panel.fluxes for panel in panels])
    fluxes, power = _flux_terms(problem, axes, fluxes, march.first_flux)
    return Solved(
        np.array([(panel.begins, panel.origin, panel.first_root, 2 / panel.length) for panel in panels]),
        in_time @ np.array([panel.shifts for panel in panels]),
        np.ascontiguousarray(in_time @ np.moveaxis(fluxes, 2, 0)),
        np.frombuffer(bridges).reshape(len(panels), len(in_time), -1, count),
        _marks(panels, problem.curve.t_max),
        [axis.fine for axis in axes],
        [axis.stretch for axis in axes],
        (_FLOOR * tolerance * 2 * problem.starts).tolist(),
        power,
        0.02 * tolerance,
        closes,
    )


def _scales(problem: Problem, end: float) -> tuple[Floats, list[float]]:
    """For each axis: the steepest pull, whose reciprocal is its finest scale, and its reach."""
    curve, starts, times = problem.curve, problem.starts, problem.curve.samples[0]
    early = np.geomspace(1e-3 * min(starts.min() ** 2, end), end, 40)
    times = np.union1d(early, times[times < 0.999 * end][:: len(times) // 40])
    distances = starts - curve(times)
    pulls = np.diff(distances / times[:, None], axis=0) / np.minimum(np.diff(1 / times), -1e-9 / times[1:])[:, None]
    steepest = np.maximum(starts, 0.5 * np.abs(pulls).max(axis=0))
    if len(curve.kinks):  # whose layers are as thick on both axes
        steepest = np.full(2, steepest.max())
    elif not (problem.is_strip or problem.is_separate):  # the corner has the finer of the two scales
        steepest = np.sqrt(steepest * steepest.max())
    return steepest, [reach_of(times, distances[:, j], starts[j]) for j in range(2)]


@on_one_thread()
def solve(problem: Problem, tolerance: float = CONTRACT) -> Solved:
    (times, shifts), closes = problem.curve.samples, np.inf
    if problem.is_strip and (is_shut := problem.widths(times, shifts) <= 0).any():
        closes = float(times[np.argmax(is_shut)])
    steepest, reaches = _scales(problem, min(problem.curve.t_max, closes))
    for count, fine in _GRIDS[0 if tolerance > CONTRACT else 1 :]:
        axes = [Axis(count, fine / steepest[j], reaches[j]) for j in range(2)]
        try:
            return _solve_on(problem, axes, tolerance, closes)
        except TooLong:
            raise
        except Unresolved as error:
            reason = str(error)
    raise Unresolved(reason)
