"""One panel in time of the equation for the bridge factor B, by collocation at all its stages together.

    t^2 dB/dt = (1/2) C : grad grad B + b . grad B,        b = start - shift + t shift'

B is 0 on the bounds and 1 far from both. Without a shift it does not move, and that is where the march begins.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .axes import Axis

_MOST_ITERATIONS, _RESTARTS = 100, 12


class Stages(NamedTuple):
    clock: Floats  # t^2 d/dt at each stage, from the values at the panel's beginning and at the stages
    pulls: Floats  # b at each, for the two coordinates
    widths: Floats | None  # of a strip, in e


class Unresolved(Exception):
    """With the reason."""


def _line(axis: Axis, stages: Stages, pulls: Floats, before: Floats, ends: Floats) -> Floats:
    """Q = 1 - B for one bound alone, of shape (stage, point, case). On the bound it is `ends`, (stage, case).

    Only the first case begins from `before`, and the others from 0.
    """
    from scipy.linalg.lapack import dgesv  # not before it is needed, as SciPy is slow to import

    count, inner = len(pulls), len(axis.e) - 2
    operators = (axis.diffusion + pulls[:, None, None] * axis.slope)[:, 1:-1]
    transposed = np.zeros((count, inner, count, inner))  # which is LAPACK's order
    np.einsum("aibi->iab", transposed)[...] = stages.clock[:, 1:].T
    np.einsum("aiaj->aji", transposed)[...] -= operators[..., 1:-1]
    known = operators[..., :1] * ends[:, None]
    known[..., 0] -= stages.clock[:, :1] * before[1:-1]
    values = np.zeros((count, inner + 2, ends.shape[1]))
    solved = dgesv(transposed.reshape(count * inner, -1).T, known.reshape(count * inner, -1), overwrite_a=True)[2]
    values[:, 0], values[:, 1:-1] = ends, solved.reshape(known.shape)
    return values


class Lines:
    """B = 1 - Q0(e0) - Q1(e1), for bounds that cannot both be felt, or for a strip.

    On a strip e0 + e1 is its width, and each Q's value on its own bound makes B vanish there.
    """

    def __init__(self, axes: list[Axis], is_symmetric: bool) -> None:
        """Where the two coordinates are alike, as under one urgency signal, one Q serves for both."""
        self.axes, self.solved = axes, axes[: 2 - is_symmetric]
        self.across: list[Floats] = []  # for each Q, the rows that read it on the far bound at the last step's stages

    def step(self, stages: Stages, before: Floats) -> Floats:
        """The two Q at each stage."""
        count, states = len(stages.pulls), np.empty((len(stages.pulls), *before.shape))
        ends = np.ones((count, 1)) if stages.widths is None else np.eye(count, count + 1, 1)
        cases = [_line(axis, stages, stages.pulls[:, j], before[j], ends) for j, axis in enumerate(self.solved)]
        weights = np.ones((2, ends.shape[1]))
        if stages.widths is not None:
            self.across = [axis.reading(stages.widths) for axis in self.solved]
            far = [(rows[:, None] @ case)[:, 0] for rows, case in zip(self.across, cases, strict=True)]
            coupling = np.eye(2 * count)
            coupling[:count, count:], coupling[count:, :count] = far[-1][:, 1:], far[0][:, 1:]
            weights[:, 1:] = np.linalg.solve(coupling, 1 - np.concatenate([far[-1][:, 0], far[0][:, 0]])).reshape(2, -1)
        states[:, 0] = cases[0] @ weights[0]
        states[:, 1] = cases[1] @ weights[1] if len(cases) > 1 else states[:, 0]
        return states

    def bridges(self, states: Floats) -> Floats:
        return states

    def fluxes(self, states: Floats, stages: Stages) -> Floats:
        """Of the last step, with the shape (stage, winner, 1)."""
        fluxes, slopes = np.empty((len(states), 2, 1)), [states[:, j] @ a.slope.T for j, a in enumerate(self.solved)]
        for j in range(len(slopes)):
            fluxes[:, j:, 0] = -slopes[j][:, :1]
            if stages.widths is not None:
                fluxes[:, j:, 0] += (
                    (self.across[j - 1] * slopes[j - 1]).sum(axis=1) * (stages.widths < self.axes[j - 1].e[-1])
                )[:, None]
        return fluxes


def _least_residual(apply: Callable[[Floats], Floats], residual: Floats, enough: float) -> tuple[Floats, bool]:
    """A cycle of GMRES (Saad and Schultz, 1986). SciPy's spends longer in Python than these products take."""
    size = float(np.sqrt(residual @ residual))
    if size <= enough:
        return np.zeros_like(residual), True
    basis, arnoldi = np.empty((_MOST_ITERATIONS + 1, len(residual))), np.zeros((_MOST_ITERATIONS + 1, _MOST_ITERATIONS))
    basis[0], normal = residual / size, np.ones(_MOST_ITERATIONS + 1)
    for j in range(1, _MOST_ITERATIONS + 1):
        vector = apply(basis[j - 1])
        arnoldi[:j, j - 1] = parts = basis[:j] @ vector
        vector -= parts @ basis[:j]
        arnoldi[j, j - 1] = length = np.sqrt(vector @ vector) + 1e-100
        basis[j], normal[j] = vector / length, -(normal[:j] @ parts) / length
        if is_done := bool(size**2 <= enough**2 * (normal[: j + 1] @ normal[: j + 1])):  # the residual lies along it
            break
    rotation, triangle = np.linalg.qr(arnoldi[: j + 1, :j])
    return np.linalg.solve(triangle, size * rotation[0]) @ basis[:j], is_done


class Plane:
    """B = (1 - Q0) (1 - Q1) + V, where V is what the correlation adds, and vanishes on all four edges.

    A state is V, with the two Q in two further rows.
    """

    def __init__(self, lines: Lines, rho: float, starts: Floats, tolerance: float) -> None:
        axes = self.axes = lines.axes
        self.rho, self.lines, self.tolerance = rho, lines, tolerance
        self.slopes = [np.ascontiguousarray(axis.slope[1:-1, 1:-1]) for axis in axes]
        self.diffusions = [np.ascontiguousarray(axis.diffusion[1:-1, 1:-1]) for axis in axes]
        alone = [-np.expm1(-2 * start * axis.e[1:-1]) for start, axis in zip(starts, axes, strict=True)]
        self.scale = np.minimum.outer(*alone)  # errors beside a bound must be small, for the flux

    def _preconditioner(self, stages: Stages) -> Callable[[Floats], Floats]:
        """Without the mixed term, and with b at its mean, the equation separates."""
        operators = np.array(self.diffusions) + stages.pulls.mean(axis=0)[:, None, None] * self.slopes
        (first, second), modes = np.linalg.eig(operators)
        rates, in_time = np.linalg.eig(stages.clock[:, 1:])
        kept = rates.imag >= 0  # the others are their conjugates
        into, back = np.linalg.inv(in_time)[kept] + 0j, (in_time * np.where(rates.imag > 0, 2, 1))[:, kept]
        per_rate = 1 / (rates[kept, None] - first[:, None, None] - second + 0j)
        modes, count = modes + 0j, len(first)
        inverses = np.linalg.inv(modes)

        def across(left: Any, values: Any, right: Any) -> Any:
            return (left @ (values.reshape(-1, count) @ right.T).reshape(count, -1)).reshape(values.shape)

        def solve(values: Floats) -> Floats:
            found = across(inverses[0], into @ values, inverses[1]) * per_rate
            return np.asarray((back @ across(modes[0], found, modes[1])).real)

        return solve

    def step(self, stages: Stages, before: Floats) -> Floats:
        """Within it, V has the axes (e0, stage, e1), so that a product along either is a single one of matrices."""
        alone, clock = self.lines.step(stages, before[-2:]), np.ascontiguousarray(stages.clock[:, 1:])
        count, scale, earlier = len(self.scale), self.scale[:, None], before[1:-3, None, 1:-1]
        first, second = (stages.pulls[:, j, None] for j in range(2))
        from_left = np.vstack([self.diffusions[0], self.slopes[0]])

        def operator(values: Floats) -> Any:
            spread, slope = (from_left @ values.reshape(count, -1)).reshape(2, *values.shape)
            along = (self.rho * slope + second * values).reshape(-1, count) @ self.slopes[1].T
            along += values.reshape(-1, count) @ self.diffusions[1].T
            return clock @ values - (spread + first * slope + along.reshape(values.shape))

        slopes = [alone[:, j] @ axis.slope[1:-1].T for j, axis in enumerate(self.axes)]
        known = self.rho * slopes[0].T[..., None] * slopes[1] - stages.clock[:, :1] * earlier
        values, solve = np.repeat(earlier, len(clock), axis=1), self._preconditioner(stages)
        for _ in range(_RESTARTS):
            change, is_done = _least_residual(
                lambda vector: (solve(operator(vector.reshape(known.shape) * scale)) / scale).ravel(),
                (solve(known - operator(values)) / scale).ravel(),
                self.tolerance * np.sqrt(values.size),
            )
            values += change.reshape(values.shape) * scale
            if is_done:
                states = np.zeros((len(clock), *before.shape))
                states[:, 1:-3, 1:-1], states[:, -2:] = values.transpose(1, 0, 2), alone
                return states
        raise Unresolved("its equations do not converge")

    def bridges(self, states: Floats) -> Floats:
        return (1 - states[:, -2, :, None]) * (1 - states[:, -1, None]) + states[:, :-2]

    def fluxes(self, states: Floats, stages: Stages) -> Floats:
        """Of shape (stage, winner, point of the other axis but the corner)."""
        bridges = self.bridges(states)
        return np.stack([self.axes[0].slope[0] @ bridges, bridges @ self.axes[1].slope[0]], axis=1)[..., 1:]
