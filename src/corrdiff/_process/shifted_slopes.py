"""The derivatives of a shifted process's likelihood that need a new solve. Each is a difference of the likelihood.

The second solve follows the first one's choices, so their errors cancel. Every row moves its own parameter at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, Result
from .._arguments.correlation import describe_rows
from .._arguments.model import Model
from .._runtime.dispatch import kernels
from .._runtime.parameters import TRIAL

OF_KERNELS = (*kernels.Solutions.WITH_SLOPES, *(row.name for row in TRIAL if row.has_slope))
_STEP = 3e-5  # as a share of the parameter's own scale


def _is_strip(model: Model) -> Any:
    return np.asarray(model.correlation.rho) == (-1 if model.absorb[0] == model.absorb[1] else 1)


def changes_a_strip(model: Model, change: Floats) -> bool:
    """Whether this change of the drifts would make the bounds close in at another speed, beyond rounding."""
    speeds = np.atleast_1d(change) * model.gain
    return bool(np.any(_is_strip(model) & (np.abs(speeds.sum(axis=-1)) > 1e-5 * np.abs(speeds).max())))


class Differences:
    def __init__(self, model: Model, values: Result, loglik: Callable[[Model], Result]) -> None:
        self.model, self.values, self.loglik = model, values, loglik
        rooms = model.operands["bound"] - model.operands["start"]
        self.rooms = np.where(np.isinf(rooms), np.abs(rooms[..., ::-1]) * np.sign(rooms), rooms)

    def _change(self, model: Model) -> Floats:
        with np.errstate(invalid="ignore"):
            change = self.loglik(model) - self.values
        return np.where(np.isinf(change) | np.isinf(self.values), 0.0, change)

    def _moved(self, name: str, step: Floats) -> Floats:
        given = self.model.sigma if name == "sigma" else self.model.operands[name]
        return self._change(self.model._replace(operands=self.model.operands | {name: given + step}))

    def _by_pair(self, name: str, scales: Floats) -> Floats:
        """A step of each scale's sign leaves a valid model."""
        steps = _STEP * scales + np.zeros(2)
        changes = [self._moved(name, steps * axis) for axis in np.eye(2)]
        slopes: Floats = np.stack(changes, axis=-1) / np.where(steps == 0, 1, steps) + 0.0
        return slopes

    def _by_sigma(self) -> Floats:
        """On a line, drifts that vary must keep to it. Only a common change then has a slope, as without a shift."""
        slopes, sigma = self._by_pair("sigma", self.model.sigma), self.model.sigma
        is_common = np.asarray(self.model.correlation.is_collinear)[..., None] & (
            self.model.operands.get("drift_sd", 0) > 0
        )
        return np.where(is_common, (slopes * sigma).mean(axis=-1, keepdims=True) / sigma, slopes)

    def _by_rho(self) -> Floats:
        rho, is_mirrored = np.asarray(self.model.correlation.rho), self.model.absorb[0] != self.model.absorb[1]
        step = np.where(rho > 0, -_STEP, _STEP) * np.sqrt(1 - rho**2)
        correlation = describe_rows(np.asarray(rho + step), is_mirrored)
        moved = self.model._replace(
            operands=self.model.operands | {"rho": np.asarray(rho + step)}, correlation=correlation
        )
        slopes: Floats = self._change(moved) / step
        return slopes[()]

    def _by_drift(self, slopes: Floats) -> Floats:
        """On a strip, the kernels' slopes hold only for changes that keep the drifts' sum."""
        if not (is_strip := _is_strip(self.model)).any():
            return slopes
        gain = self.model.gain
        step = -_STEP * is_strip[..., None] / (gain * (self.rooms * gain).sum(axis=-1, keepdims=True))
        missing = self._moved("drift", step) - (slopes * step).sum(axis=-1)
        completed: Floats = slopes + missing[..., None] / np.where(step == 0, np.inf, 2 * step)
        return completed

    def completed(self, names: tuple[str, ...], known: dict[str, Any], has_report: bool) -> dict[str, Result]:
        """Without a report of the loser, only the distance from a start to its bound matters."""
        slopes, operands = dict(known), self.model.operands
        if "drift" in names:
            slopes["drift"] = self._by_drift(slopes["drift"])
        if "bound" in names:
            slopes["bound"] = self._by_pair("bound", self.rooms)
        if "start" in names:
            is_mirrored = "bound" in names and not has_report
            slopes["start"] = 0 - slopes["bound"] if is_mirrored else self._by_pair("start", -self.rooms)
        if "start_range" in names and "start_range" in operands:
            slopes["start_range"] = self._by_pair("start_range", -operands["start_range"])
        elif "start_range" in names:
            slopes["start_range"] = np.zeros((*np.shape(self.values), 2))
        if "sigma" in names:
            slopes["sigma"] = self._by_sigma()
        if "rho" in names:
            slopes["rho"] = self._by_rho()
        return {name: slopes[name] for name in names}
