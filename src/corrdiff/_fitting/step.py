"""The best step on a quadratic, within a box and some linear constraints."""

from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats

_SOFTNESS = 1e-11  # of a constraint, so that one which repeats others leaves the equations solvable
_ROUNDING = 1e-9
_PATIENCE = 3


class Box(NamedTuple):
    """A parameter whose two limits are equal is held."""

    lo: Floats
    hi: Floats


class Gaps(NamedTuple):
    """Quantities that may not be negative, with their derivatives by the parameters."""

    widths: Floats
    rates: Floats

    def scaled(self, scales: Floats) -> "Gaps":
        """For steps in these units. A scale of 0 drops its parameter, and a gap that no other moves is dropped too."""
        rates = (self.rates * scales)[:, scales > 0]
        sizes = np.linalg.norm(rates, axis=1)
        return Gaps(self.widths[sizes > 0] / sizes[sizes > 0], rates[sizes > 0] / sizes[sizes > 0, None])


def best_step(curvature: Floats, gradient: Floats, room: Box, gaps: Gaps) -> Floats:
    """By block pivoting (Júdice and Pires, 1994), which takes few solves however many constraints bind.

    It guesses which of them bind, and turns over all the wrong guesses at once. Where that stops helping it turns only
    the last, which cannot cycle.
    """
    count, (widths, rates) = len(gradient), gaps
    side = np.where((room.lo == 0) & (gradient < 0), -1, (room.hi == 0) & (gradient > 0))
    binds, fewest, tries = np.zeros(len(widths), bool), np.inf, 0
    for _ in range(50 + 5 * count):
        step, pulls, free = np.choose(side + 1, [room.lo, 0.0, room.hi]), np.zeros(len(widths)), side == 0
        normals = rates[binds][:, free]
        matrix = np.block([[curvature[free][:, free], -normals.T], [normals, _SOFTNESS * np.eye(len(normals))]])
        solved = np.linalg.solve(matrix, np.r_[(gradient - curvature @ step)[free], -(widths + rates @ step)[binds]])
        step[free], pulls[binds] = np.split(solved, [free.sum()])
        force = gradient - curvature @ step + pulls @ rates
        beyond = (step > room.hi + _ROUNDING).astype(int) - (step < room.lo - _ROUNDING)
        is_wrong = np.r_[
            np.where(free, beyond != 0, side * force < -_ROUNDING),
            np.where(binds, pulls < -_ROUNDING, widths + rates @ step < -_ROUNDING),
        ]
        if not is_wrong.any():
            break
        fewest, tries = (is_wrong.sum(), 0) if is_wrong.sum() < fewest else (fewest, tries + 1)
        if tries > _PATIENCE:
            is_wrong[: np.flatnonzero(is_wrong)[-1]] = False
        side, binds = np.where(is_wrong[:count], beyond, side), binds ^ is_wrong[count:]
    return np.asarray(np.clip(step, *room))
