"""From time 0 to the end in the plane, in panels whose lengths follow from their errors.

A panel's variable is the root of the time since the last kink, as the flux goes with that root after one.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.series import basis_at, radau_points, tail_of
from .._arguments.shift import Shift
from .equations import Plane, Preconditioner, Stages, Unresolved

_STAGES = 8
_EARLY = 16.0  # deviations from the start to the nearer bound
_STANDING_STILL = 1e-12  # the clock's pace for the first state, which is steady
_MOST_TRIES = 30  # of one panel
_TRUSTED = [0, 4, 6, 8]  # of the points of a kink's first panel
_RESOLVING_POINTS = 5  # of an axis, within a layer at its bound


class Problem(NamedTuple):
    """In units of sigma, and towards the bounds."""

    curve: Shift
    starts: Floats
    rho: float


class Plan(NamedTuple):
    """Of a panel. A nearby problem can follow it, and then has all but the same errors."""

    origin: float
    roots: Floats  # of the time since the origin, at the beginning and at each stage
    is_layer: bool  # it is a kink's first
    preconditioner: Preconditioner

    @property
    def begins(self) -> float:
        return float(self.origin + self.roots[0] ** 2)


class Panel(NamedTuple):
    plan: Plan
    fluxes: Floats
    bridges: Floats
    stages: Stages
    states: Floats  # at those


@functools.cache
def layer_smoothing() -> Floats:
    """The early stages of a kink's first panel are too thin for the axes, but the flux runs smoothly through them."""
    cubics, smoothing = basis_at(radau_points(_STAGES).places, len(_TRUSTED)), np.zeros((_STAGES + 1, _STAGES + 1))
    smoothing[:, _TRUSTED] = cubics @ np.linalg.inv(cubics[_TRUSTED])
    return smoothing


class March:
    def __init__(self, problem: Problem, equation: Plane, tolerance: float) -> None:
        self.problem, self.equation, self.tolerance = problem, equation, tolerance
        self.points, count = radau_points(_STAGES), len(equation.axes[0].e)
        self.times, self.shifts = problem.curve.samples
        clock = _STANDING_STILL * problem.starts.min() ** 2 * self.points.derivative[1:]
        at_rest = Stages(clock, np.tile(problem.starts, (_STAGES, 1)))
        states = equation.step(at_rest, np.zeros((2 + count, count)), equation.preconditioner(at_rest))[-1:]
        self.state, self.flux = states[0], equation.fluxes(equation.bridges(states))[0]
        self.first_flux, self.pull = self.flux, problem.starts

    def _shift_error(self, origin: float, roots: Floats, shifts: Floats) -> float:
        """In deviations of the noise. It is judged at the curve's own times too, which no narrow feature escapes."""
        terms, within = self.points.to_terms @ shifts, slice(*np.searchsorted(self.times, origin + roots[[0, -1]] ** 2))
        places = (np.sqrt(np.maximum(self.times[within] - origin, 0)) - roots[0]) / (roots[-1] - roots[0])
        misses = np.abs(basis_at(places, len(terms)) @ terms - self.shifts[within])
        error = max(0.1 * tail_of(terms, 0).max(), misses.max(initial=0))
        return float(error / np.sqrt(origin + roots[-1] ** 2 + 1e-3 * self.problem.starts.min() ** 2))

    def _stages(self, origin: float, roots: Floats, shifts: Floats) -> Stages:
        times = origin + roots[1:] ** 2
        slopes = self.points.derivative[1:] / (2 * roots[1:, None] * (roots[-1] - roots[0]))
        speeds = self.problem.curve.speeds(times) if self._is_too_early(origin, roots, shifts) else slopes @ shifts
        return Stages(times[:, None] ** 2 * slopes, self.problem.starts - shifts[1:] + times[:, None] * speeds)

    def _is_too_early(self, origin: float, roots: Floats, shifts: Floats) -> bool:
        """For any exit. B then follows the pulls at once and soon forgets them, so a steep start does no harm."""
        if origin or (distances := self.problem.starts - shifts[1:]).min() < _EARLY * roots[-1]:
            return False
        times, earlier = roots[1:, None] ** 2, self.shifts[: self.times.searchsorted(roots[-1] ** 2)]
        is_clear = (self.problem.starts - earlier).min(initial=np.inf) > _EARLY * roots[-1]
        return bool(is_clear and np.all(np.abs(times * self.problem.curve.speeds(times[:, 0])) < 0.5 * distances))

    def _flux_error(self, fluxes: Floats) -> float:
        """As the contract has it: against the flux itself, or a hundredth of its usual size."""
        tails = tail_of(self.points.to_terms @ fluxes.swapaxes(0, 1), 1).max(axis=1)
        sizes = np.abs(fluxes).max(axis=2).min(axis=0) + 0.02 * self.problem.starts
        return float((tails / sizes).max())

    def _panel(self, origin: float, roots: Floats, is_layer: bool, like: Preconditioner | None = None) -> Panel:
        stages = self._stages(origin, roots, self.problem.curve(origin + roots**2))
        plan = Plan(origin, roots, is_layer, like or self.equation.preconditioner(stages))
        try:
            states = self.equation.step(stages, self.state, plan.preconditioner)
        except Unresolved as error:
            raise Unresolved(f"{error} near t = {plan.begins:.4g}") from None
        bridges = self.equation.bridges(np.concatenate([self.state[None], states]))
        fluxes = np.concatenate([self.flux[None], self.equation.fluxes(bridges[1:])])
        fluxes = np.tensordot(layer_smoothing(), fluxes, 1) if is_layer else fluxes
        return Panel(plan, fluxes, bridges, stages, states)

    def _taken(self, panel: Panel) -> Panel:
        self.state, self.flux, self.pull = panel.states[-1], panel.fluxes[-1], panel.stages.pulls[-1]
        return panel

    def _try(self, origin: float, roots: Floats, is_layer: bool) -> tuple[float, Panel | None]:
        """The error over what is allowed, and the panel if that is small enough."""
        shifts = self.problem.curve(origin + roots**2)
        if self._is_too_early(origin, roots, shifts):
            return 1e-3, self._panel(origin, roots, False)
        if (error := self._shift_error(origin, roots, shifts) / (0.03 * self.tolerance)) > 1:
            return error, None
        panel = self._panel(origin, roots, is_layer)
        error = error if is_layer else max(self._flux_error(panel.fluxes) / (1.5 * self.tolerance), error)
        return error, panel if error <= 1 else None

    def following(self, plans: list[Plan]) -> Iterator[Panel]:
        return (self._taken(self._panel(*plan)) for plan in plans)

    def _layer(self, kink: float, end: float) -> float:
        """The length of a kink's first panel. A layer grows from the bound, as thick as the root of the time.

        The flux changes by the turn in b times that thickness. The factors of its error were measured on finer axes.
        """
        roots = 1e-2 * np.sqrt(end - kink) * self.points.places
        pull = self._stages(kink, roots, self.problem.curve(kink + roots**2)).pulls[2]
        turn, steepest = np.abs(pull - self.pull).max(), np.abs([pull, self.pull, self.problem.starts]).max()
        first, resolved = np.max([axis.e[[1, _RESOLVING_POINTS]] for axis in self.equation.axes], axis=0)
        whole = np.sqrt(1 / kink - 1 / end)
        thicknesses = np.geomspace(min(resolved, whole), min(whole, max(resolved, 0.5 / steepest)), 16)
        too_thin = np.minimum(2.5e-4 * thicknesses * np.maximum(resolved / thicknesses, 1) ** 3, 0.3 * first)
        errors = turn * (too_thin + 0.015 * thicknesses * (thicknesses * steepest) ** 3)
        if errors[0] > 0.7 * self.tolerance:
            raise Unresolved(f"its kink at t = {kink:.4g} is too sharp")
        thickness = thicknesses[errors <= max(errors[0], 0.3 * self.tolerance)][-1]
        return float(thickness * kink / np.sqrt(max(1 - kink * thickness**2, 1e-30)))

    def panels(self) -> Iterator[Panel]:
        corners = np.r_[0, self.problem.curve.kinks, self.problem.curve.t_max].tolist()
        for origin, end in itertools.pairwise(corners):
            root, last_root, is_layer = 0.0, np.sqrt(end - origin), origin > 0
            length = self._layer(origin, end) if is_layer else 0.4 * self.problem.starts.min()
            while root < last_root:
                for tries in range(_MOST_TRIES):
                    until = last_root if root + 1.1 * length > last_root else root + length
                    error, panel = self._try(origin, root + (until - root) * self.points.places, is_layer)
                    factor = min(max(0.2, 0.85 * max(error, 1e-30) ** (-1 / _STAGES)), 3)
                    # An error that shortening does not cure is noise if it is small, and else a remnant of a layer.
                    length = (until - root) * (max(factor, 1) if panel else min(factor, 0.3) if tries else factor)
                    if panel or not length > 1e-9 * (root + 1e-3 * last_root):
                        break
                if panel is None:
                    raise Unresolved(f"it changes too fast near t = {origin + root**2:.4g}")
                root, is_layer = until, False
                yield self._taken(panel)
