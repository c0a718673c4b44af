"""From a triple's grids to tables of logs, which kernels/blocks/chances.pxi reads.

A grid is accurate beside 1, and a likelihood needs relative accuracy where the chances vanish. So a grid gives only
its ratio to its own limits at infinity, which are pairs, and the exact pairs restore the edges' power laws. Where two
grids disagree even on that ratio, it is carried on from where they agree.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .._arguments.construction import make_model
from .._arguments.series import basis_at, chebyshev_points, points_at
from .._runtime.dispatch import kernels
from .triple_equation import along, first_point, places_of

SIZE, LOWEST, STEP, CORNER = kernels.LATTICE_LAYOUT
LATTICE = np.exp(LOWEST + STEP * np.arange(SIZE))  # as y / stretch. The last stands for infinity.
_MARGIN = 10  # points at the low end, where a spline feels that it was mirrored
_AGREEMENT = 0.03  # in logs
_MODEL_ERROR = 0.03  # of the fall towards the corner that is carried on
_SHARPEST_EDGE = -0.55  # at a lower rho a pair's own grid is mere noise at the first points, and cannot divide


class Table(NamedTuple):
    terms: Floats
    errors: Floats
    degree: float


class Trust(NamedTuple):
    is_filled: NDArray[np.bool_]  # along an edge
    corner: int  # below this on all axes, the fall is a model's


class Tables(NamedTuple):
    fine: Table
    probe: Table  # moved by what the first may be off
    trust: Trust

    def chosen(self, is_probe: bool) -> Table:
        return self.probe if is_probe else self.fine


def log_pair(rho: float, distances: Floats, first: Floats, second: Floats) -> Floats:
    """The exact bridge factor, as the chance that drifts of e away from the bounds never let them be reached."""
    model = make_model(-np.stack(np.broadcast_arrays(first, second), -1), -distances, 0, None, rho, None, None, "upper")
    logs: Floats = model.evaluate("survival", {"t": np.inf})[0]
    return logs


@functools.cache
def _to_lattice(size: int) -> Floats:
    places = np.r_[places_of(size, LATTICE[:-1]), 1]
    return basis_at(places, size - 1) @ points_at(chebyshev_points(size).places[1:]).to_terms


def log_ratios(values: Floats, rhos: Sequence[float]) -> Floats:
    """Of a grid or a face, on the lattice. `rhos` has that of the pair which is left as each axis goes to infinity."""
    size, axes = len(values) + 1, range(-values.ndim, 0)
    values = values / functools.reduce(np.multiply.outer, [chebyshev_points(size).places[1:]] * values.ndim)
    with np.errstate(all="ignore"):
        for axis, rho in zip(axes, rhos, strict=True):
            values = values / values.take([-1], axis) if rho > _SHARPEST_EDGE else values
        for axis in axes:
            values = along(_to_lattice(size), values, axis)
        for axis in axes:
            values /= values.take([-1], axis)
        return np.log(values, out=values)


def _fill_edges(ratios: Floats, is_filled: NDArray[np.bool_]) -> None:
    """In place, for both grids. Towards an edge the ratio levels off, and what lies behind a filled point is filled."""
    axes = is_filled.ndim
    highest = min(int(functools.reduce(np.minimum, is_filled.nonzero()).max(initial=-1)), SIZE - 2)
    for level in range(highest, -1, -1):
        for axis in range(axes):
            here, outer = (
                (..., *(place if j == axis else slice(level, None) for j in range(axes)))
                for place in (level, level + 1)
            )
            is_filled[here] |= is_filled[outer]
            np.copyto(ratios[here], ratios[outer], where=is_filled[here])


def _fall_to_corner(logs: Floats, corner: int, degree: float) -> Floats:
    """Overwrites the points below `corner`, and returns how far each has fallen from where its ray left them.

    Along a ray the slope in log r is taken as hypot(degree, z) - z, as for a Bessel function of z.
    """
    cube = (slice(corner),) * logs.ndim
    steps = corner - functools.reduce(np.maximum.outer, [np.arange(corner)] * logs.ndim)
    diagonal = sum(SIZE**j for j in range(logs.ndim))
    places = np.arange(logs.size).reshape(logs.shape)[cube] + diagonal * steps
    known = logs.take(places)
    slopes = np.maximum((logs.take(places + 2 * diagonal) - known) / (2 * STEP), 1e-4)
    outer = (degree**2 - slopes**2) / (2 * slopes) * np.exp(-STEP)
    inner = outer * np.exp(-STEP * steps)
    outer_size, inner_size = np.hypot(degree, outer), np.hypot(degree, inner)
    falls: Floats = degree * (STEP * steps - np.log((degree + outer_size) / (degree + inner_size)))
    falls += (outer_size - outer) - (inner_size - inner)
    logs[cube] = known - falls
    return falls


def _as_terms(logs: Floats) -> Floats:
    from scipy.ndimage import spline_filter

    terms: Floats = spline_filter(logs, 5, logs).ravel()
    return terms


def tables_of(ratios: Floats, exact: Floats, degree: float, coarse_size: int, trust: Trust | None = None) -> Tables:
    """From the log ratios of a fine and a coarse grid, which it overwrites."""
    if trust is None:
        with np.errstate(invalid="ignore"):
            is_filled = ~(np.abs(ratios[0] - ratios[1]) < _AGREEMENT)
    else:
        is_filled = trust.is_filled.copy()
    _fill_edges(ratios, is_filled)
    if trust is None:
        corner = int(is_filled[np.diag_indices(SIZE, exact.ndim)].sum()) + 1
        trust = Trust(is_filled, min(max(corner, int(LATTICE.searchsorted(1.5 * first_point(coarse_size)))), SIZE - 4))
    fine, probe = np.add(np.nan_to_num(ratios, copy=False, neginf=0, posinf=0), exact, out=ratios)
    _fall_to_corner(fine, trust.corner, degree)
    falls = _fall_to_corner(probe, trust.corner, degree)
    cube = (slice(trust.corner),) * exact.ndim
    probe[cube] = fine[cube] + np.abs(probe[cube] - fine[cube]) + _MODEL_ERROR * falls
    errors = np.abs(probe - fine).ravel()
    lower = (1 - _MODEL_ERROR) * degree
    return Tables(Table(_as_terms(fine), errors, degree), Table(_as_terms(probe), errors, lower), trust)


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
