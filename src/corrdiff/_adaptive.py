"""Adaptive quadrature of many integrals at once, for integrands that call back into Python.

Each round halves the worst panel of every unfinished integral, so the integrand is always asked for one
panel a trial, and can pass a caller's function an array whose last axes are the trials'.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._inputs import Floats

# (nodes, owners) -> the log integrand there, and other quantities to average, along a last axis
Integrand = Callable[[Floats, NDArray[np.intp]], tuple[Floats, Floats]]

TOLERANCE = 3e-8
_MOST_ROUNDS = 400
_DEGREE = 24
_ANGLES = np.pi * np.arange(_DEGREE + 1) / _DEGREE
_NODES = (1 - np.cos(_ANGLES)) / 2
_TO_CHEBYSHEV = np.linalg.inv(np.cos(np.outer(_ANGLES, np.arange(_DEGREE + 1))))
_WEIGHTS = (1 / (1 - np.arange(0, _DEGREE + 1, 2) ** 2.0)) @ _TO_CHEBYSHEV[::2]  # Clenshaw-Curtis
_RULES = np.vstack([_WEIGHTS, _TO_CHEBYSHEV[-3:]])


class _Panels(NamedTuple):
    owner: NDArray[np.intp]
    lo: Floats
    hi: Floats
    log_value: Floats
    log_error: Floats
    averages: Floats


def _measure(integrand: Integrand, owner: NDArray[np.intp], lo: Floats, hi: Floats, at_once: int) -> _Panels:
    top, sums, moments = np.full(len(owner), -1e300), np.zeros((len(_RULES), len(owner))), np.zeros((1, 1))
    for first in range(0, len(_NODES), at_once):
        part = slice(first, first + at_once)
        logs, others = integrand(lo + (hi - lo) * _NODES[part, None], owner)
        previous, top = top, np.maximum(top, logs.max(axis=0))
        heights, rescale = np.exp(logs - top), np.exp(previous - top)
        sums = sums * rescale + np.einsum("rn,nt->rt", _RULES[:, part], heights)
        moments = moments * rescale[:, None] + np.einsum("nt,ntq->tq", _WEIGHTS[part, None] * heights, others)
    scale = top + np.log(hi - lo)
    averages = np.where(sums[0, :, None] > 0, moments / sums[0, :, None], 0.0)
    return _Panels(owner, lo, hi, scale + np.log(sums[0]), scale + np.log(np.abs(sums[1:]).max(axis=0)), averages)


def _join(parts: list[_Panels]) -> _Panels:
    return _Panels(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _totals(panels: _Panels, count: int) -> tuple[Floats, Floats]:
    """The log of each integral, and each panel's share of its own."""
    top = np.full(count, -1e300)
    np.maximum.at(top, panels.owner, panels.log_value)
    heights = np.exp(panels.log_value - top[panels.owner])
    sums = np.bincount(panels.owner, heights, count)
    return top + np.log(sums), np.where(heights > 0, heights / sums[panels.owner], 0.0)


def integrate(integrand: Integrand, edges: Floats, quantities: int, at_once: int) -> tuple[Floats, Floats]:
    """The log of the integral over each column of `edges`, and the averages of the integrand's quantities.

    The integrand gets at most `at_once` rows of nodes in a call.
    """
    count = edges.shape[1]
    logs, averages = np.full(count, -np.inf), np.zeros((count, quantities))
    with np.errstate(all="ignore"):
        parts = [
            _measure(integrand, owner, lo[owner], hi[owner], at_once)
            for lo, hi in itertools.pairwise(edges)
            if len(owner := np.flatnonzero(hi > lo))
        ]
        for _ in range(_MOST_ROUNDS):
            if not parts:
                return logs, averages
            panels = _join(parts)
            totals, shares = _totals(panels, count)
            errors = np.where(panels.log_error > -np.inf, np.exp(panels.log_error - totals[panels.owner]), 0.0)
            errors[panels.hi - panels.lo < 1e-15 * np.abs(panels.lo)] = 0  # as narrow as floats allow
            allowed = np.maximum(TOLERANCE, 1e-11 * np.abs(totals))  # the integrand is no better than this
            finished = ~(np.bincount(panels.owner, errors, count) > allowed)[panels.owner]
            logs[panels.owner[finished]] = totals[panels.owner[finished]]
            np.add.at(averages, panels.owner[finished], shares[finished, None] * panels.averages[finished])

            order = np.flatnonzero(~finished)
            order = order[np.lexsort((-errors[order], panels.owner[order]))]
            is_worst = np.diff(panels.owner[order], prepend=-1) != 0
            owner, lo, hi = (column[order[is_worst]] for column in panels[:3])
            middle = (lo + hi) / 2
            parts = []
            if len(owner):
                parts = [_measure(integrand, owner, a, b, at_once) for a, b in ((lo, middle), (middle, hi))]
                parts.append(_Panels(*(column[order[~is_worst]] for column in panels)))
    raise ValueError("the loser function has too many jumps or turns for its integral to reach 1e-6")
