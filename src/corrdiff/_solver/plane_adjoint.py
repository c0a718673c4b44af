"""The derivatives of a weighted sum of a plane's log exit densities by all the rows of its shift's table, in one sweep.

The table reaches the bridge factor only through the pulls of equations.py, which are constant between two rows. So the
march is run again with its states kept, and then each panel's transposed equations are solved, last first.
"""

from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.curves import Indices
from .._arguments.series import basis_at
from .._arguments.shift import Shift
from .._runtime.dispatch import kernels
from .blas import on_one_thread
from .corner import corner_of
from .equations import Plane, Unresolved, solve_alone
from .march import Panel, Problem, layer_smoothing
from .solver import CONTRACT, Solved, march_on

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_RESIDUAL = 1e-7  # of the transposed equations, whose known side has the size 1
_DEPTH = 16.0  # in logs, to which the loser's Gaussian is followed


class Losers(NamedTuple):
    """For each exit: the normal law of the loser's distance in the free process."""

    mean: Floats
    deviation: Floats


def table_as_shift(knots: Floats, shifts: Floats, t_max: float) -> tuple[Shift, Indices]:
    """With a kink at every row, and for each piece the row at which it begins. NaN pads the knots."""
    rows = np.flatnonzero((np.diff(knots) > 0) & (knots[:-1] < t_max * (1 - 1e-12)))
    before, after = shifts[rows], shifts[rows + 1]
    terms = np.stack([after + before, after - before], axis=1) / 2
    return Shift(np.r_[knots[rows], knots[rows[-1] + 1]], terms, knots[rows[1:]], t_max), rows


def _solve_transposed(plane: Plane, panel: Panel, known: Floats) -> Floats:
    """Transposing a complex factor, as the kernel holds it in pairs, conjugates it too."""
    (in_time, modes, per_rates), size = panel.plan.preconditioner, np.abs(known).max() + 1e-300
    derivatives = np.ascontiguousarray(plane.derivatives.swapaxes(-1, -2))
    blocks = -np.array([panel.stages.clock[:, 1:], in_time[1], in_time[0]])
    modes = np.ascontiguousarray(modes[::-1].swapaxes(-1, -2) * np.array([1, -1])[:, None, None])
    per_rates = per_rates * np.repeat([1, -1], per_rates.shape[-1] // 2)
    pulls, known = np.ascontiguousarray(panel.stages.pulls.T), np.ascontiguousarray(known / size)
    values = np.zeros(known.shape)
    if not kernels.solve_plane_panel(
        plane.rho, derivatives, np.ones(plane.scale.shape), blocks, pulls, modes, per_rates, known, _RESIDUAL, values
    ):
        raise Unresolved("its transposed equations do not converge")
    return values * float(size)


def _through_panel(plane: Plane, panel: Panel, by_fluxes: Floats, by_last: Floats) -> tuple[Floats, Floats]:
    """From the derivatives by the stages' fluxes and the last state, to those by the state before and by the pulls."""
    clock, lines = panel.stages.clock, panel.states[:, -2:].swapaxes(0, 1)
    by_bridges = np.zeros(panel.bridges[1:].shape)
    by_bridges[:, :, 1:] = plane.axes[0].slope[0, :, None] * by_fluxes[:, 0, None]
    by_bridges[:, 1:] += by_fluxes[:, 1, :, None] * plane.axes[1].slope[0]
    by_lines = -np.array(
        [np.einsum("sij,sj->si", by_bridges, 1 - lines[1]), np.einsum("sij,si->sj", by_bridges, 1 - lines[0])]
    )
    by_bridges[-1] += by_last[:-2]
    by_lines[:, -1] += by_last[-2:]

    weights = _solve_transposed(plane, panel, by_bridges[:, 1:-1, 1:-1].transpose(1, 2, 0)).transpose(2, 0, 1)
    values, by_before = panel.states[:, 1:-3, 1:-1], np.zeros(by_last.shape)
    by_before[1:-3, 1:-1] = -np.tensordot(clock[:, 0], weights, 1)
    by_pulls = np.array(
        [np.vdot(weights, plane.derivatives[0, 0] @ values), np.vdot(weights, values @ plane.derivatives[1, 0].T)]
    )
    slopes = [line @ axis.slope[1:-1].T for line, axis in zip(lines, plane.axes, strict=True)]
    by_slopes = np.einsum("sij,sj->si", weights, slopes[1]), np.einsum("sij,si->sj", weights, slopes[0])
    for j, axis in enumerate(plane.axes):
        known = (by_lines[j] + plane.rho * by_slopes[j] @ axis.slope[1:-1])[:, 1:-1]
        own = solve_alone(axis, clock, panel.stages.pulls[:, j], known, is_transposed=True)
        by_before[j - 2, 1:-1] = -clock[:, 0] @ own
        by_pulls[j] += np.vdot(own, slopes[j])
    return by_before, by_pulls


class PlaneSweep:
    """Readings add to `by_terms` in any number of steps, and then those are pulled back once."""

    def __init__(self, problem: Problem, solved: Solved) -> None:
        self.problem, self.solved, self.by_terms = problem, solved, np.zeros(solved.fluxes.shape)

    @on_one_thread()
    def by_pulls(self) -> Floats:
        """For each piece of the shift, and each coordinate."""
        march = march_on(self.problem, self.solved.axes, CONTRACT)
        corner, by_state = corner_of(self.problem, self.solved.axes, march.first_flux), np.zeros(march.state.shape)
        by_values = np.moveaxis(march.points.to_terms.T @ self.by_terms, 0, 2) @ corner.to_terms * corner.factors
        count = 1 + self.by_terms.nonzero()[1].max(initial=0)  # no exit comes later
        by_pulls, by_flux = np.zeros((len(self.problem.curve.terms), 2)), 0.0
        panels = list(march.following(self.solved.plans[:count]))
        for panel, by_fluxes in reversed(list(zip(panels, by_values[:count], strict=True))):
            by_fluxes[-1] += by_flux
            by_all = np.tensordot(layer_smoothing().T, by_fluxes, 1) if panel.plan.is_layer else by_fluxes
            (by_state, found), by_flux = _through_panel(march.equation, panel, by_all[1:], by_state), by_all[0]
            by_pulls[self.problem.curve.kinks.searchsorted(panel.plan.origin, "right")] += found
        return by_pulls


class PlaneReading:
    """The mean flux under each exit's loser, with the mean of that loser's miss in deviations."""

    def __init__(self, sweep: PlaneSweep, winners: Indices, times: Floats, losers: Losers) -> None:
        solved, nearest = sweep.solved, np.maximum(losers.mean, 0)
        miss = (nearest - losers.mean) / losers.deviation
        reach = losers.deviation * (np.sqrt(miss**2 + 2 * _DEPTH) - miss)
        lo, shares = np.maximum(nearest - reach, 0)[:, None], (_NODES + 1) / 2
        powers = np.where(lo > 0, 1, 2)  # so that the nodes crowd to the corner
        lengths = (nearest + reach)[:, None] - lo
        distances = lo + lengths * shares**powers
        misses = (distances - losers.mean[:, None]) / losers.deviation[:, None]
        weights = lengths * powers * shares ** (powers - 1) * _WEIGHTS / 2
        weights *= np.exp((miss[:, None] ** 2 - misses**2) / 2)
        fine, stretch = (np.array(pair)[1 - winners, None] for pair in (solved.fine, solved.stretch))
        places = np.minimum(np.log1p(distances / (times[:, None] * fine)) / stretch, 1)
        weights *= (places * (2 - places)) ** solved.power
        in_time, in_space = solved.fluxes.shape[-2:]
        self.moments = _chebyshev_moments(2 * places - 1, np.array([weights, weights * misses]), in_space)
        self.sweep, self.winners, self.panels = sweep, winners, solved.spans[1:, 0].searchsorted(times)
        _, origins, first_roots, per_half_widths = solved.spans[self.panels].T
        self.in_time = basis_at((np.sqrt(times - origins) - first_roots) * per_half_widths / 2, in_time)
        profiles = (self.in_time[:, None] @ solved.fluxes[winners, self.panels])[:, 0]
        self.total, moment = np.einsum("nk,kjn->jn", profiles, self.moments)
        self.log_fluxes = np.log(self.total / (losers.deviation * np.sqrt(2 * np.pi))) - miss**2 / 2
        self.miss = moment / self.total

    def add(self, weights: Floats) -> None:
        by_terms, shares = self.sweep.by_terms, np.where(weights != 0, weights / self.total, 0)
        places = 2 * self.panels + self.winners
        for place in np.unique(places[shares != 0]):
            own = (places == place) & (shares != 0)
            found = self.moments[:, 0, own] * shares[own] @ self.in_time[own]
            by_terms[place % 2, place // 2] += found.T


def _chebyshev_moments(x: Floats, weights: Floats, count: int) -> Floats:
    """The sums over the last axis of each polynomial times the weights."""
    moments, before, now = np.empty((count, *weights.shape[:-1])), x, np.ones(x.shape)
    for k in range(count):
        moments[k] = np.einsum("jnq,nq->jn", weights, now)
        before, now = now, 2 * x * now - before
    return moments
