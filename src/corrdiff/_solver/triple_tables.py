"""From a triple's grids to tables of logs, which kernels/blocks/chances.pxi reads.

A grid is accurate beside 1, and a likelihood needs relative accuracy where the chances vanish. So a grid gives only
its ratio to its own limits at infinity, which are pairs, and the exact pairs restore the edges' power laws. Near the
corner the cone's series takes over, from the radius at which it becomes the better.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .._arguments.series import basis_at, chebyshev_points, points_at
from .._runtime.dispatch import kernels
from .triple_equation import along, places_of

SIZE, LOWEST, STEP, CORNER = kernels.LATTICE_LAYOUT
LATTICE = np.exp(LOWEST + STEP * np.arange(SIZE))  # as y / stretch. The last stands for infinity.
_MARGIN = 10  # points at the low end, where a spline feels that it was mirrored
_AGREEMENT = 0.15  # of two grids, in logs
_SHARPEST_EDGE = -0.55  # at a lower rho a pair's own grid is mere noise at the first points, and cannot divide
_RING = 4  # steps in the log of the radius, over which the series gives way to the grid
_BETTER, _UNHIDDEN = 0.3, 0.1


class Known(NamedTuple):
    """What a table takes from elsewhere than the grids."""

    edges: Floats  # the logs, as if only pairs of coordinates met
    places: NDArray[np.intp]  # of the points that the series reaches
    series: Floats  # its logs there
    series_errors: Floats
    depths: Floats  # by how many steps their radii lie within its reach
    degree: float  # the power with which the chances vanish at the corner
    degree_error: float  # how far from that power they may be at CORNER, as a share


class Table(NamedTuple):
    terms: Floats
    errors: Floats
    degree: float


class Trust(NamedTuple):
    is_filled: NDArray[np.bool_]  # along an edge
    depth: int  # at which the series begins to take over


class Tables(NamedTuple):
    fine: Table
    probe: Table  # moved by what the first may be off
    trust: Trust

    def chosen(self, is_probe: bool) -> Table:
        return self.probe if is_probe else self.fine


@functools.cache
def _to_lattice(size: int) -> Floats:
    places = np.r_[places_of(size, LATTICE[:-1]), 1]
    return basis_at(places, size - 1) @ points_at(chebyshev_points(size).places[1:]).to_terms


def log_ratios(values: Floats, rhos: Sequence[float]) -> Floats:
    """Of a grid or a face, on the lattice. `rhos` has that of the pair which is left as each axis goes to infinity."""
    size, axes = len(values) + 1, range(-values.ndim, 0)
    values = values / functools.reduce(np.multiply.outer, [chebyshev_points(size).places[1:]] * values.ndim)
    for axis, rho in zip(axes, rhos, strict=True):
        values = values / values.take([-1], axis) if rho > _SHARPEST_EDGE else values
    for axis in axes:
        values = along(_to_lattice(size), values, axis)
    for axis in axes:
        values /= values.take([-1], axis)
    return np.log(values, out=values)


def _fill_edges(ratios: Floats, is_filled: NDArray[np.bool_]) -> None:
    """In place. Towards an edge the ratio levels off, so a point at which the grids disagree takes that of the next.

    So do all behind it. The second grid's is then moved by as much as the ratio may still have changed.
    """
    axes = is_filled.ndim
    for level in range(min(int(functools.reduce(np.minimum, is_filled.nonzero()).max(initial=-1)), SIZE - 3), -1, -1):
        for axis in range(axes):
            here, outer, beyond = (
                (..., *(level + steps if j == axis else slice(level, None) for j in range(axes))) for steps in range(3)
            )
            is_filled[here] |= is_filled[outer]
            np.copyto(ratios[here], ratios[outer], where=is_filled[here])
            ratios[1][here] += (
                is_filled[here] * np.abs(ratios[0][outer] - ratios[0][beyond]) * (~is_filled[outer] / STEP)
            )


def _mismatches(logs: Floats, known: Known, is_filled: NDArray[np.bool_]) -> Floats:
    """Of the fine grid with the series and with the coarse grid, in the ring that begins at each depth.

    Points count by their share of a mean over the ring. Such a mean hides most of a miss whose sign changes.
    """
    rings, fine = known.depths.astype(np.intp), logs[0].take(known.places)
    masses = known.series + STEP * sum(np.unravel_index(known.places, is_filled.shape))
    tops = np.full(rings.max(initial=0) + _RING, -np.inf)
    np.maximum.at(tops, rings, masses)
    weights = np.exp(masses - tops[rings]) * ~is_filled.take(known.places)
    weights /= np.bincount(rings, weights)[rings]

    def size_of(misses: Floats) -> Floats:
        mean, square = (np.bincount(rings, weights * x, len(tops)) for x in (misses, misses**2))
        sizes = np.where(tops > -np.inf, np.abs(mean) + _UNHIDDEN * np.sqrt(square), 1)
        return np.convolve(np.nan_to_num(sizes, nan=1), np.full(_RING, 1 / _RING), "valid")

    return np.array([size_of((other - fine).clip(-1, 1)) for other in (known.series, logs[1].take(known.places))])


def _first_ring(by_series: Floats, by_grid: Floats) -> int:
    """The outermost in which the series is clearly better than the coarse grid, or else the best."""
    is_better = by_series < _BETTER * by_grid
    return int(is_better.argmax() if is_better.any() else (by_series / np.sqrt(by_grid)).argmin())


def _as_terms(logs: Floats) -> Floats:
    from scipy.ndimage import spline_filter

    terms: Floats = spline_filter(logs, 5, logs).ravel()
    return terms


def tables_of(ratios: Floats, known: Known, trust: Trust | None = None) -> Tables:
    """From the log ratios of a fine and a coarse grid, which it overwrites."""
    is_filled = ~(np.abs(ratios[0] - ratios[1]) < _AGREEMENT) if trust is None else trust.is_filled.copy()
    _fill_edges(ratios, is_filled)
    fine, probe = np.add(np.nan_to_num(ratios, copy=False, neginf=0, posinf=0), known.edges, out=ratios)
    mismatches, disagreements = _mismatches(ratios, known, is_filled)
    trust = trust or Trust(is_filled, _first_ring(mismatches, disagreements))
    shares = np.sin(np.pi / 2 * ((known.depths - trust.depth) / _RING).clip(0, 1)) ** 2
    shares[is_filled.take(known.places) & (known.depths > trust.depth)] = 1
    doubts = mismatches[min(trust.depth, len(mismatches) - 1)] + known.series_errors
    for logs, series in ((fine, known.series), (probe, known.series + doubts)):
        logs.put(known.places, shares * series + (1 - shares) * logs.take(known.places))
    errors, lower = np.abs(probe - fine).ravel(), (1 - known.degree_error) * known.degree
    return Tables(Table(_as_terms(fine), errors, known.degree), Table(_as_terms(probe), errors, lower), trust)


def log_table_at(table: Table, logs: Floats) -> Floats:
    """The bridge factor, at logs of y / stretch along a last axis. Beside a face it is linear."""
    from scipy.ndimage import map_coordinates

    moved = np.maximum(CORNER - logs.max(axis=-1), 0)
    places = (logs + moved[..., None] - LOWEST) / STEP
    within = np.moveaxis(places.clip(_MARGIN, SIZE - 3), -1, 0)
    values = map_coordinates(table.terms.reshape((SIZE,) * 3), within.reshape(3, -1), order=5, prefilter=False)
    found: Floats = values.reshape(moved.shape) + STEP * np.minimum(places - _MARGIN, 0).sum(axis=-1)
    found -= table.degree * moved
    return found
