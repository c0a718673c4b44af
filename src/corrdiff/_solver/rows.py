"""From a model's rows to the few solves that serve them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, require
from .._arguments.model import Model
from .._arguments.shift import Shift
from .._runtime.dispatch import kernels
from .equations import Unresolved
from .march import Problem
from .solver import solve

HIGHEST_RHO = 0.9
_MOST_SOLVES = 2000
_OUT_OF_REACH = 12.0  # deviations
_SAME_SUM = 1e-10  # of two rows' drifts at rho = -1, as a share of the starting width over t_max


def _reaches(model: Model, curve: Shift) -> Floats:
    """For each coordinate, a distance that no path of any row comes near."""
    t, rows = curve.t_max, tuple(range(len(model.batch_shape)))
    spreads = np.broadcast_to(model.operands.get("drift_sd", 0) / model.sigma, (*model.batch_shape, 2))
    ways = np.abs(model.standard()[1]) * t + curve.sizes / model.sigma
    reaches: Floats = (ways + _OUT_OF_REACH * np.sqrt(t + (spreads * t) ** 2)).max(axis=rows, initial=0)
    return reaches


def _distinct(columns: Sequence[Any]) -> tuple[Floats, Floats]:
    """The distinct rows, and each one's number among them. Columns that do not vary cost no sorting."""
    columns = [column.flat[:1] if column.size and column.min() == column.max() else column for column in columns]
    shape = np.broadcast_shapes(*(column.shape for column in columns))
    rows = np.stack([np.broadcast_to(column, shape).ravel() for column in columns], axis=1)
    if len(rows) == 1:
        return rows, np.zeros(())
    distinct, numbers = np.unique(rows, axis=0, return_inverse=True)
    return distinct, numbers.reshape(shape).astype(float)


def _own(values: Floats) -> Floats:
    return values[tuple(slice(None if stride else 1) for stride in values.strides)]


def solved(model: Model, curve: Shift, tolerance: float) -> Model:
    """The model with its solutions. A bound that cannot be felt is moved in, so that positions keep their digits."""
    if "start_range" in model.operands:
        raise ValueError("a shift cannot go with start_range, as every start would need a solve of its own")
    sign, gain = 1 if model.absorb[0] == model.absorb[1] else -1, model.gain
    start, bound, rho = model.operands["start"], model.operands["bound"], sign * np.asarray(model.correlation.rho)
    distances, is_far = (bound - start) * gain, np.zeros(2, bool)
    if np.any(distances > _OUT_OF_REACH * np.sqrt(curve.t_max)):
        reaches = _reaches(model, curve)
        is_far = (distances > reaches) & (distances > 2 * distances[..., ::-1])
        distances, bound = np.where(is_far, reaches, distances), np.where(is_far, start + reaches / gain, bound)
    is_separate = is_far.any(axis=-1)
    limit = f"at most {HIGHEST_RHO}" if sign > 0 else f"at least {-HIGHEST_RHO}, as the bounds lie on opposite sides"
    require((rho <= HIGHEST_RHO) | is_separate, "rho", model.correlation.rho, f"with a shift it must be {limit}")
    closing, is_strip = np.zeros(()), (rho == -1) & ~is_separate
    if is_strip.any():  # sums that differ by rounding alone share a solve
        drift, step = model.operands["drift"], _SAME_SUM * distances.min(initial=1e30) / curve.t_max
        closing = (drift[..., 0] * gain[..., 0] + drift[..., -1] * gain[..., 1]) * is_strip
        first = closing.flat[0] if closing.size else 0.0
        is_one = closing.max(initial=first) - closing.min(initial=first) < step / 2
        closing = np.array(first) if is_one else first + step * np.round((closing - first) / step)
    is_free = np.broadcast_to(np.isinf(model.operands["bound"]), distances.shape)
    pairs = [_own(pair)[..., j] for pair in (distances, gain, is_free) for j in (0, -1)]
    distinct, numbers = _distinct([*pairs, rho, closing, is_separate])
    if len(distinct) > _MOST_SOLVES:
        raise ValueError(
            f"these rows need {len(distinct)} solves, but the limit is {_MOST_SOLVES}. Each start, bound, sigma and "
            "rho needs its own, and at rho = -1 so does each sum of the two drifts"
        )
    found = []
    for row in distinct:
        try:
            solution = solve(Problem(curve.scaled(row[2:4]), row[:2], row[6], row[7], bool(row[8])), tolerance)
        except Unresolved as error:
            raise ValueError(
                f"the solver cannot resolve this shift, from distances of {row[0]:.3g} and {row[1]:.3g} times sigma at "
                f"rho = {sign * row[6]:g}: {error}. A smoother shift or a shorter t_max may help"
            ) from None
        found.append(solution._replace(floors=np.where(row[4:6], 0, solution.floors).tolist()))
    operands = model.operands | {"bound": bound, "solution": numbers}
    return model._replace(operands=operands, source=kernels.Solutions(found))
