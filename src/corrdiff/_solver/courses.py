"""From a model's rows to their courses: all that a bridge factor depends on. Rows that agree in that share a solve."""

from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats, require
from .._arguments.model import Model
from .._arguments.rows import distinct_rows
from .._arguments.shift import Shifts

HIGHEST_RHO = 0.9
_OUT_OF_REACH = 12.0  # deviations
_FARTHEST = 1e3  # times that reach. A bound beyond is moved in to there, so that positions keep their digits.
_SAME_SUM = 1e-10  # of two rows' drifts at rho = -1, as a share of the starting width over t_max

# The columns of a course, as kernels/strip/course.pxi has them. Those from RHO on are only for Python.
SHIFT, START, GAIN, CLOSING, EXCESS, LONE, PLANE, RHO, RANGE, SHARED, COLUMNS = 0, 1, 3, 5, 6, 8, 9, 10, 11, 13, 14


class Courses(NamedTuple):
    table: Floats  # with a row for each
    numbers: Floats  # of the model's rows' courses
    bound: Floats  # as the kernels are to see it


def _reaches(model: Model, shifts: Shifts) -> Floats:
    """For each coordinate, a distance that no path of any row comes near."""
    t, rows = shifts.t_max, tuple(range(len(model.batch_shape)))
    spreads = np.broadcast_to(model.operands.get("drift_sd", 0) / model.sigma, (*model.batch_shape, 2))
    ways = np.abs(model.standard()[1]) * t + (shifts.sizes + model.operands.get("start_range", 0)) / model.sigma
    reaches: Floats = (ways + _OUT_OF_REACH * np.sqrt(t + (spreads * t) ** 2)).max(axis=rows, initial=0)
    return reaches


def _closing(model: Model, gain: Floats, is_strip: Any, step: float) -> Any:
    """Sums of drifts that differ by rounding alone share a solve."""
    drift = model.operands["drift"]
    closing = np.asarray((drift[..., 0] * gain[..., 0] + drift[..., -1] * gain[..., 1]) * is_strip)
    first = closing.flat[0]
    if closing.max() - closing.min() < step / 2:
        return first
    return first + step * np.round((closing - first) / step)


def courses_of(model: Model, shifts: Shifts, condition: Any) -> Courses:
    """The model must have rows."""
    sign, gain = 1 if model.absorb[0] == model.absorb[1] else -1, model.gain
    start, bound, rho = model.operands["start"], model.operands["bound"], sign * np.asarray(model.correlation.rho)
    distances, excess, lone = (bound - start) * gain, np.zeros(2), np.array(-1.0)
    if distances.max() > _OUT_OF_REACH * shifts.t_max**0.5:
        reaches = _reaches(model, shifts)
        farthest, is_apart = _FARTHEST * reaches, distances > 2 * distances[..., ::-1]
        is_moved = is_apart & (distances > farthest)
        is_far = is_moved | (is_apart & (distances > reaches) & (rho != -1)[..., None])
        lone = np.where(is_far[..., 1], 0.0, np.where(is_far[..., 0], 1.0, -1.0))
        excess, bound = np.where(is_moved, distances - farthest, 0), np.where(is_moved, start + farthest / gain, bound)
        distances = np.where(is_moved, farthest, distances)
    if rho.max() > HIGHEST_RHO:
        opposite = f"at least {-HIGHEST_RHO}, as the bounds lie on opposite sides"
        limit = f"at most {HIGHEST_RHO}" if sign > 0 else opposite
        require((rho <= HIGHEST_RHO) | (lone >= 0), "rho", model.correlation.rho, f"with a shift it must be {limit}")
    is_strip, closing = (rho == -1) & (lone < 0), 0.0
    if is_strip.any():
        closing = _closing(model, gain, is_strip, _SAME_SUM * distances.min() / shifts.t_max)
    ranges, shared = np.zeros(2), np.zeros(())
    if "start_range" in model.operands:
        ranges = model.operands["start_range"] * np.abs(gain)
        shared = sign * model.operands["start_rho"] if "start_rho" in model.operands else rho * (np.abs(rho) == 1)
    columns: list[Any] = [-1.0] * COLUMNS
    columns[SHIFT], columns[CLOSING], columns[LONE] = 0 if shifts.conditions is None else condition, closing, lone
    columns[RHO], columns[SHARED] = np.where(lone < 0, rho, -1), shared
    for place, pair in ((START, distances), (GAIN, gain), (EXCESS, excess), (RANGE, ranges)):
        columns[place : place + 2] = pair[..., 0], pair[..., -1]
    table, numbers = distinct_rows(columns)
    return Courses(table, numbers.astype(float), bound)
