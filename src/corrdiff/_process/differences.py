"""The derivatives of a likelihood that need a new solve. Each is a difference of the likelihood.

The second solve follows the first one's choices, so their errors cancel. Every row moves its own parameter at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, Result
from .._arguments.correlation import describe_common, describe_rows
from .._arguments.model import Model
from .._runtime.dispatch import kernels
from .._runtime.parameters import TRIAL

OF_KERNELS = (*kernels.Solutions.WITH_SLOPES, *(row.name for row in TRIAL if row.has_slope))
_STEP, _CENTRAL_STEP = 3e-5, 2e-4  # as shares of the parameter's own scale


def _is_strip(model: Model) -> Any:
    """Of two coordinates."""
    return np.asarray(model.correlation.rho) == (-1 if model.absorb[0] == model.absorb[1] else 1)


def changes_a_strip(model: Model, change: Floats) -> bool:
    """Whether this change of the drifts would make the bounds close in at another speed, beyond rounding."""
    speeds = np.atleast_1d(change) * model.gain
    return bool(np.any(_is_strip(model) & (np.abs(speeds.sum(axis=-1)) > 1e-5 * np.abs(speeds).max())))


class Differences:
    def __init__(
        self, model: Model, values: Result, loglik: Callable[[Model], Result], is_central: bool = False
    ) -> None:
        self.model, self.values, self.loglik, self.is_central = model, values, loglik, is_central
        self.step = _CENTRAL_STEP if is_central else _STEP
        rooms = model.operands["bound"] - model.operands["start"]
        self.rooms = np.where(np.isinf(rooms), np.abs(rooms).min(axis=-1, keepdims=True) * np.sign(rooms), rooms)

    def change(self, moved: Callable[[float], Model]) -> Floats:
        """Over one step. `moved` gives the model at so many steps from the given one."""
        later = self.loglik(moved(0.5 if self.is_central else 1))
        with np.errstate(invalid="ignore"):
            change = later - (self.loglik(moved(-0.5)) if self.is_central else self.values)
        return np.where(np.isinf(change) | np.isinf(self.values), 0.0, change)

    def _moved(self, name: str, step: Floats) -> Floats:
        given, operands = self.model.sigma if name == "sigma" else self.model.operands[name], self.model.operands
        return self.change(lambda steps: self.model._replace(operands=operands | {name: given + steps * step}))

    def _by_pair(self, name: str, scales: Floats) -> Floats:
        """A step of each scale's sign leaves a valid model."""
        steps = self.step * scales + np.zeros(self.model.dim)
        changes = [self._moved(name, steps * axis) for axis in np.eye(self.model.dim)]
        slopes: Floats = np.stack(changes, axis=-1) / np.where(steps == 0, 1, steps) + 0.0
        return slopes

    def _by_sigma(self) -> Floats:
        """On a line, drifts that vary must keep to it. Only a common change then has a slope, as without a shift."""
        slopes, sigma = self._by_pair("sigma", self.model.sigma), self.model.sigma
        is_common = np.asarray(self.model.correlation.is_collinear)[..., None] & (
            self.model.operands.get("drift_sd", 0) > 0
        )
        return np.where(is_common, (slopes * sigma).mean(axis=-1, keepdims=True) / sigma, slopes)

    def _with_rho(self, rho: Floats) -> Model:
        model = self.model
        if model.dim > 2:
            return model._replace(correlation=describe_common(rho, model.dim))
        correlation = describe_rows(rho, model.absorb[0] != model.absorb[1])
        return model._replace(operands=model.operands | {"rho": rho}, correlation=correlation)

    def _by_rho(self) -> Floats:
        rho = np.asarray(self.model.correlation.rho)
        step = np.where(rho > 0, -self.step, self.step) * np.sqrt(1 - rho**2)
        middle = np.maximum(rho, step / 2 - 1 / (self.model.dim - 1)) if self.is_central else rho
        slopes: Floats = self.change(lambda steps: self._with_rho(np.asarray(middle + steps * step))) / step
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
            speeds = self.model.sigma**2 / self.rooms
            slopes["drift"] = self._by_drift(known["drift"]) if "drift" in known else self._by_pair("drift", speeds)
        if "bound" in names:
            slopes["bound"] = self._by_pair("bound", self.rooms)
        if "start" in names:
            is_mirrored = "bound" in names and not has_report
            slopes["start"] = 0 - slopes["bound"] if is_mirrored else self._by_pair("start", -self.rooms)
        if "start_range" in names and "start_range" in operands:
            slopes["start_range"] = self._by_pair("start_range", -operands["start_range"])
        elif "start_range" in names:
            slopes["start_range"] = np.zeros((*np.shape(self.values), self.model.dim))
        if "sigma" in names:
            slopes["sigma"] = self._by_sigma()
        if "rho" in names:
            slopes["rho"] = self._by_rho()
        return {name: slopes[name] for name in names}
