"""Drifts and starts that vary between trials: their checks, and draws of them."""

from typing import Any

import numpy as np

from .._runtime.parameters import LIMIT, LINE_ROUNDING
from .arrays import Floats, require, require_allowed
from .model import Model
from .options import OF_VARIABILITY

CORRELATION_OF = {"drift_sd": "drift_rho", "start_range": "start_rho"}


def value_of(model: Model, name: str) -> Floats:
    """As it was given, or its default."""
    if name in model.variability:
        return model.variability[name]
    if name not in CORRELATION_OF.values():
        return np.full((1,) * (OF_VARIABILITY[name].width - 1), float(OF_VARIABILITY[name].default))
    return np.where(model.correlation.is_collinear, model.correlation.rho, 0.0)


def _lines(model: Model) -> tuple[Any, Floats]:
    """For each of more than two coordinates, the first with which it keeps to a line, or itself, and their rho."""
    matrices, numbers = model.correlation.matrices, model.correlation.numbers
    leaders = (np.abs(matrices) == 1).argmax(axis=-1)
    return leaders[numbers], np.take_along_axis(matrices, leaders[..., None], -1)[..., 0][numbers]


def _of_leaders(values: Floats, leaders: Any) -> Floats:
    values, leaders = np.broadcast_arrays(values, leaders)
    return np.take_along_axis(values, leaders, -1)


def _check_drifts(model: Model) -> None:
    deviations, on_line = value_of(model, "drift_sd"), model.correlation.is_collinear
    with np.errstate(over="ignore", under="ignore"):
        scaled = deviations / model.sigma
    require(scaled <= LIMIT, "drift_sd", deviations, f"it must be at most {LIMIT:.0e} times sigma")
    why = "at rho = -1 and +1 the drifts may vary only along the line, so"
    rule = f"{why} drift_sd / sigma must be the same for both coordinates"
    if model.dim > 2:
        leading = _of_leaders(scaled, _lines(model)[0])
        require(np.abs(scaled - leading) <= LINE_ROUNDING * leading, "drift_sd", deviations, rule)
    elif np.any(on_line):
        are_equal = np.abs(scaled - scaled[..., :1]) <= LINE_ROUNDING * scaled[..., :1]
        require(are_equal | ~np.asarray(on_line)[..., None], "drift_sd", deviations, rule)
        shared = value_of(model, "drift_rho")
        is_off = on_line & (shared != model.correlation.rho) & (scaled[..., 0] > 0)
        require(~is_off, "drift_rho", shared, f"{why} it must equal rho")


def _check_starts(model: Model) -> None:
    ranges = value_of(model, "start_range")
    room = np.abs(model.operands["bound"] - model.operands["start"])
    rule = "start +- start_range / 2 must not reach the bound: the range must be under twice their distance"
    require(ranges / 2 < room, "start_range", ranges, rule)
    require(ranges / LIMIT <= model.sigma, "start_range", ranges, f"it must be at most {LIMIT:.0e} times sigma")


def check_variability(model: Model) -> None:
    for name, values in model.variability.items():
        require_allowed(name, values[0] if OF_VARIABILITY[name].width == 2 and values.shape == (1,) else values)
    if "drift_sd" in model.operands:
        _check_drifts(model)
    if "start_range" in model.operands:
        _check_starts(model)


def _correlated(model: Model, draws: Floats, name: str) -> Floats:
    """The correlation of that name is 0, -1 or +1 for any draws but normal ones."""
    if model.dim > 2:
        leaders, signs = _lines(model)
        return signs * _of_leaders(draws, leaders)
    shared = value_of(model, name)
    draws[..., 1] = shared * draws[..., 0] + np.sqrt((1 - shared) * (1 + shared)) * draws[..., 1]
    return draws


def drawn_for_trials(model: Model, shape: tuple[int, ...], key: int) -> Model:
    """The plain model that has one draw of the drifts and the starts for each trial."""
    if not model.varies:
        return model
    operands = {name: value for name, value in model.operands.items() if name not in OF_VARIABILITY}
    if "drift_sd" in model.operands:
        draws = _correlated(model, np.random.default_rng([key, 0]).standard_normal((*shape, model.dim)), "drift_rho")
        operands["drift"] = operands["drift"] + model.operands["drift_sd"] * draws
    if "start_range" in model.operands:
        draws = _correlated(model, np.random.default_rng([key, 1]).uniform(-0.5, 0.5, (*shape, model.dim)), "start_rho")
        starts = operands["start"] + model.operands["start_range"] * draws
        operands["start"] = np.where(starts == operands["bound"], operands["start"], starts)  # by rounding alone
    return model._replace(operands=operands)
