"""The Shifted class: a Diffusion with input that changes within a trial."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, Result, common_shape, require
from .._arguments.model import Arguments, Model
from .._arguments.options import delay_sizes
from .._arguments.reading import Reading
from .._arguments.shift import Shift, read_shift
from .._runtime import storage
from .._runtime.dispatch import kernels
from .._runtime.parameters import PARAMETERS, TRIAL, operand_names
from .._solver.rows import solved
from .._solver.solver import CONTRACT
from . import sampling, simulation
from .decisions import Decisions
from .process import Process
from .rated import Shifting
from .trial_methods import TrialMethods
from .trials import Trials

WITH_SLOPES = (*kernels.Solutions.WITH_SLOPES, *(row.name for row in TRIAL if row.has_slope))
_NORMAL_TAIL = 5  # deviations of a normal non-decision time that must fit within t_max
_SUM_STEP = 1e-3  # for the slope by the drifts' sum at rho = -1, as a share of 1 / width
_STRAYING = 1e-5  # deviations, by which a straight step of `sample` may leave the shift


def _least_delay(options: dict[str, Any]) -> Any:
    t0, deviation = options.get("t0", 0.0), delay_sizes(options)[0]
    common_shape({"t0": np.shape(t0), "its spread": np.shape(deviation)})
    return t0 - _NORMAL_TAIL * deviation


def _is_strip(model: Model) -> Any:
    return np.asarray(model.correlation.rho) == (-1 if model.absorb[0] == model.absorb[1] else 1)


def changes_a_strip(model: Model, change: Floats) -> bool:
    """Whether this change of the drifts would make the bounds close in at another speed, beyond rounding."""
    speeds = np.atleast_1d(change) * model.gain
    return bool(np.any(_is_strip(model) & (np.abs(speeds.sum(axis=-1)) > 1e-5 * np.abs(speeds).max())))


def read_for(plain: Process, shift: Any, t_max: Any, kinks: Any = ()) -> Shift:
    return read_shift(shift, sampling.as_duration(t_max, "t_max"), kinks, plain._model.least_sigma)


class Shifted(TrialMethods):
    """A process with a shift, as `Diffusion.shifted` makes it. It is immutable and picklable.

    It has `batch_shape` and these methods of `Diffusion`: `pdf`, `survival`, `exit_pdf`, `exit_cdf`,
    `exit_joint_pdf`, `loglik`, `loglik_grad`, `simulate` and `sample`. Their error is at most
    ``1e-5 * (value + peak / 100)``, where the peak is that of the same curve over time. A decision time past
    `t_max` is an error, and so is a readout then, as the shift goes on during ``after``.

    `wrt` may name ``drift``, ``drift_sd``, and those keywords of `loglik` that have derivatives. At rho = -1
    the drifts' sum moves the bounds together, so ``drift`` then takes two more solves.

    `sample` takes steps so short that the shift is straight within each to 1e-5 of the noise. By default its
    deadline is the latest response time that `loglik` accepts. If the non-decision time varies, a censored
    trial has no position.

    Examples
    --------
    >>> from corrdiff import Diffusion
    >>> p = Diffusion((2, 1), bound=1.5, k=3)
    >>> straight = p.shifted(lambda t: 0.5 * t, t_max=2)
    >>> print(f"{straight.exit_pdf(0.5, 0):.5f} {Diffusion((2.5, 1.5), bound=1.5, k=3).exit_pdf(0.5, 0):.5f}")
    1.32961 1.32961
    """

    __slots__ = ("_plain", "_shift", "_tolerance")
    _with_slopes, _usual_wrt = WITH_SLOPES, ("drift", "t0")

    def __init__(self, plain: Process, shift: Shift, tolerance: float = CONTRACT) -> None:
        """Not public. Only the searches of `fit` ask for a wider tolerance."""
        self._plain, self._shift, self._tolerance = plain, shift, tolerance
        self._model = solved(plain._model, shift, tolerance)

    @property
    def t_max(self) -> float:
        """The latest decision time."""
        return self._shift.t_max

    def __repr__(self) -> str:
        return f"<{self._plain!r}, shifted until t_max={self.t_max!r}>"

    def __getstate__(self) -> dict[str, Any]:
        return storage.stamped(diffusion=self._plain, **dataclasses.asdict(self._shift))

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = storage.opened(state, "Shifted")
        Shifted.__init__(self, saved.pop("diffusion"), Shift(**saved))

    def _require_in_time(self, times: Any, name: str, delay: Any = 0.0, after: Any = 0.0) -> None:
        common_shape({name: np.shape(times), "the non-decision time": np.shape(delay), "after": np.shape(after)})
        what = "a readout, with after," if np.any(after) else "a decision time"
        rule = f"that needs {what} past t_max, {self.t_max:g}; make the shifted process with a longer one"
        require(np.logical_not(times > self.t_max * (1 + 1e-12) + delay - after), name, times, rule)

    @property
    def _shifting(self) -> Shifting:
        true, solved = self._plain._model.operands["bound"], self._model.operands["bound"]
        with np.errstate(invalid="ignore"):
            return Shifting(self._shift, np.where(true == solved, 0, np.abs(true - solved)))

    def _evaluate(
        self,
        operation: str,
        arguments: Arguments,
        log: bool = True,
        outputs: tuple[str, ...] = ("value",),
        report: Any = None,
    ) -> list[Any]:
        name, delay = "rt" if "rt" in arguments else "t", _least_delay(arguments)
        self._require_in_time(arguments[name], name, delay)
        if isinstance(report, Reading) and report.rating is not None and (after := arguments.get("after")) is not None:
            flags = {"rating": report.rating >= 0, "censored": np.asarray(arguments.get("censored", 0)) == 0}
            common_shape({"after": np.shape(after)} | {key: np.shape(flag) for key, flag in flags.items()})
            self._require_in_time(arguments[name], name, delay, after * np.logical_and(*flags.values()))
        for limit in map(arguments.get, operand_names(PARAMETERS["truncate"])):
            if limit is not None:
                self._require_in_time(np.where(np.isinf(limit), -np.inf, limit), "truncate", delay)
        return super()._evaluate(operation, arguments, log, outputs, report)

    def _complete_slopes(self, slopes: dict[str, Result], rt: Any, winner: Any, keywords: dict[str, Any]) -> None:
        """On a strip, the kernels' slopes by the drifts hold only for changes that keep their sum."""
        model = self._plain._model
        if "drift" not in slopes or not (is_strip := _is_strip(model)).any():
            return
        step = np.where(is_strip[..., None], _SUM_STEP / model.standard()[0].min(initial=1e30) / model.gain, 0)
        ends = []
        for drift in (model.operands["drift"] - step, model.operands["drift"] + step):
            moved = Process(model._replace(operands=model.operands | {"drift": drift}))
            ends.append(Shifted(moved, self._shift, self._tolerance).loglik(rt, winner, **keywords))
        with np.errstate(invalid="ignore", divide="ignore"):
            missing = (ends[1] - ends[0]) / 2 - (slopes["drift"] * step).sum(axis=-1)
            slopes["drift"] = slopes["drift"] + np.nan_to_num(missing[..., None] / (2 * step), posinf=0, neginf=0)

    def _time_to_decide(self, options: dict[str, Any]) -> float:
        """The latest decision whose lead is read by `t_max`."""
        after = options.get("after", 0.0)
        require(np.less(after, self.t_max), "after", after, f"it must be shorter than t_max, {self.t_max:g}")
        return self.t_max - float(np.max(after, initial=0))

    def _simulate(self, n: Any, dt: Any, t_max: Any, options: dict[str, Any], **others: Any) -> Trials:
        latest = self._time_to_decide(options)
        t_max = latest if t_max is None else sampling.as_duration(t_max, "t_max")
        self._require_in_time(t_max, "t_max", after=self.t_max - latest)
        steps = [(kink, np.inf) for kink in self._shift.kinks.tolist()]
        return simulation.simulate(self._plain._model, n, dt, t_max, options, shift=self._shift, steps=steps, **others)

    def _sample(self, n: Any, t_max: Any, rng: Any, options: dict[str, Any]) -> Trials:
        earliest, latest = float(np.min(_least_delay(options), initial=1e100)), self._time_to_decide(options)
        if t_max is not None:
            deadline = sampling.as_duration(t_max, "t_max", may_be_infinite=True)
            self._require_in_time(deadline, "t_max", earliest, self.t_max - latest)
        decide = functools.partial(self._decisions, latest)
        return sampling.sample(
            self._plain._model, n, latest + earliest if t_max is None else t_max, rng, options, decide
        )

    def _decisions(self, latest: float, model: Model, deadlines: Floats, key: int) -> Decisions:
        horizon = min(max(float(deadlines.max(initial=0)), 1e-90), latest)
        steps = self._shift.straight_steps(_STRAYING * model.least_sigma)
        paths, _ = simulation.stepped_decisions(
            model, deadlines.shape, horizon / 64, horizon, key, shift=self._shift, steps=steps
        )
        is_late = (paths.time > deadlines) & (deadlines < horizon)
        position, winner = np.where(is_late[..., None], np.nan, paths.position), np.where(is_late, -1, paths.winner)
        return paths._replace(time=np.minimum(paths.time, deadlines), winner=winner, position=position)
