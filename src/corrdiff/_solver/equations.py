"""One panel in time of the equation for the bridge factor B in the plane, by collocation at all its stages together.

    t^2 dB/dt = (1/2) C : grad grad B + b . grad B,        b = start - shift + t shift'

B is 0 on the bounds and 1 far from both. Without a shift it does not move, and that is where the march begins.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._runtime.dispatch import kernels
from .axes import Axis


class Stages(NamedTuple):
    clock: Floats  # t^2 d/dt at each stage, from the values at the panel's beginning and at the stages
    pulls: Floats  # b at each, for the two coordinates


class Unresolved(Exception):
    """With the reason."""


def solve_alone(axis: Axis, clock: Floats, pulls: Floats, known: Floats, is_transposed: bool = False) -> Floats:
    """The equation of one bound alone, at the inner points of each stage."""
    from scipy.linalg.lapack import dgesv  # not before it is needed, as SciPy is slow to import

    count, inner = len(pulls), len(axis.e) - 2
    operators = (axis.diffusion + pulls[:, None, None] * axis.slope)[:, 1:-1]
    transposed = np.zeros((count, inner, count, inner))  # which is LAPACK's order
    np.einsum("aibi->iab", transposed)[...] = clock[:, 1:].T
    np.einsum("aiaj->aji", transposed)[...] -= operators[..., 1:-1]
    matrix = transposed.reshape(count * inner, -1)
    solved: Floats = dgesv(matrix if is_transposed else matrix.T, known.ravel(), overwrite_a=True)[2]
    return solved.reshape(known.shape)


def _alone(axis: Axis, clock: Floats, pulls: Floats, before: Floats) -> Floats:
    """Q = 1 - B for one bound alone, of shape (stage, point)."""
    known = axis.diffusion[1:-1, 0] + pulls[:, None] * axis.slope[1:-1, 0] - clock[:, :1] * before[1:-1]
    values = np.zeros((len(pulls), len(axis.e)))
    values[:, 0], values[:, 1:-1] = 1, solve_alone(axis, clock, pulls, known)
    return values


class Preconditioner(NamedTuple):
    """Without the mixed term, and with b at its mean, the equation separates."""

    in_time: Floats
    modes: Floats
    per_rates: Floats


def _modes_in_time(clock: Floats) -> tuple[Any, Floats]:
    """Four complex rates, and the ways to their modes and back. Two real modes share one, at their mean rate."""
    rates, back = np.linalg.eig(clock)
    into, upper = np.linalg.inv(back), np.flatnonzero(rates.imag > 0)
    lower, higher = np.array(sorted(np.flatnonzero(rates.imag == 0), key=lambda j: rates[j].real), int).reshape(-1, 2).T
    into = np.vstack([into[upper], into[lower] + 1j * into[higher]])
    back = np.hstack([2 * back[:, upper], back[:, lower] - 1j * back[:, higher]])
    ways = np.array([np.vstack([into.real, into.imag]), np.hstack([back.real, -back.imag])])
    return np.concatenate([rates[upper], np.sqrt(np.abs(rates[lower] * rates[higher]))]), ways


class Plane:
    """B = (1 - Q0) (1 - Q1) + V, where V is what the correlation adds, and vanishes on all four edges.

    A state is V, with the two Q in two further rows.
    """

    def __init__(self, axes: list[Axis], rho: float, starts: Floats, is_symmetric: bool, tolerance: float) -> None:
        """Where the two coordinates are alike, as under one urgency signal, one Q serves for both."""
        self.axes, self.rho, self.is_symmetric, self.tolerance = axes, rho, is_symmetric, tolerance
        self.derivatives = np.array([[axis.slope[1:-1, 1:-1], axis.diffusion[1:-1, 1:-1]] for axis in axes])
        alone = [-np.expm1(-2 * start * axis.e[1:-1]) for start, axis in zip(starts, axes, strict=True)]
        self.scale = np.minimum.outer(*alone)  # errors beside a bound must be small, for the flux

    def preconditioner(self, stages: Stages) -> Preconditioner:
        operators = self.derivatives[:, 1] + stages.pulls.mean(axis=0)[:, None, None] * self.derivatives[:, 0]
        spatial, modes = np.linalg.eig(operators[: 2 - self.is_symmetric])
        rates, in_time = _modes_in_time(stages.clock[:, 1:])
        per_rates, both = 1 / (rates - spatial[0, :, None, None] - spatial[-1, :, None] + 0j), [0, -1]
        ways = np.array([np.linalg.inv(modes)[both], modes[both]])
        return Preconditioner(in_time, np.stack([ways.real, ways.imag], 2), np.dstack([per_rates.real, per_rates.imag]))

    def step(self, stages: Stages, before: Floats, preconditioner: Preconditioner) -> Floats:
        """The state at each stage."""
        lines = [
            _alone(self.axes[j], stages.clock, stages.pulls[:, j], before[j - 2]) for j in range(2 - self.is_symmetric)
        ]
        slopes = [axis.slope[1:-1] @ lines[-j].T for j, axis in enumerate(self.axes)]
        earlier, (in_time, modes, per_rates) = before[1:-3, 1:-1, None], preconditioner
        known = self.rho * slopes[0][:, None] * slopes[1] - stages.clock[:, 0] * earlier
        values = np.repeat(earlier, len(stages.clock), axis=2)
        blocks = -np.array([stages.clock[:, 1:].T, in_time[0].T, in_time[1].T])
        pulls, enough = np.ascontiguousarray(stages.pulls.T), self.tolerance * np.sqrt(values.size)
        if not kernels.solve_plane_panel(
            self.rho, self.derivatives, self.scale, blocks, pulls, modes, per_rates, known, enough, values
        ):
            raise Unresolved("its equations do not converge")
        states = np.zeros((len(stages.clock), *before.shape))
        states[:, 1:-3, 1:-1], states[:, -2], states[:, -1] = values.transpose(2, 0, 1), lines[0], lines[-1]
        return states

    def bridges(self, states: Floats) -> Floats:
        return (1 - states[:, -2, :, None]) * (1 - states[:, -1, None]) + states[:, :-2]

    def fluxes(self, bridges: Floats) -> Floats:
        """Of shape (stage, winner, point of the other axis but the corner)."""
        return np.stack([self.axes[0].slope[0] @ bridges, bridges @ self.axes[1].slope[0]], axis=1)[..., 1:]
