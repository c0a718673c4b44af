"""The Shifted class: a Diffusion with input that changes within a trial."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import options as _likelihood
from .._arguments.arrays import Floats, Result, as_limits, as_numbers, common_shape, require
from .._arguments.model import Model
from .._arguments.shift import Curve, read_shift
from .._runtime import storage
from .._runtime.parameters import TRIAL
from .._solver.rows import solved
from .._solver.solver import CONTRACT
from . import sampling, simulation
from .exit_methods import Loser
from .trials import Trials

if TYPE_CHECKING:
    from .diffusion import Diffusion

WITH_SLOPES = ("drift", "drift_sd", *(row.name for row in TRIAL if row.has_slope))
_NORMAL_TAIL = 5  # deviations of a normal non-decision time that must fit within t_max
_SUM_STEP = 1e-3  # for the slope by the drifts' sum at rho = -1, as a share of 1 / width
_STRAYING = 1e-5  # deviations, by which a straight step of `sample` may leave the shift


def _least_delay(options: dict[str, Any]) -> Any:
    t0, deviation = options.get("t0", 0.0), options.get("t0_sd", 0.0)
    common_shape({"t0": np.shape(t0), "t0_sd": np.shape(deviation)})
    return t0 - _NORMAL_TAIL * deviation


def _is_strip(model: Model) -> Any:
    return np.asarray(model.correlation.rho) == (-1 if model.absorb[0] == model.absorb[1] else 1)


def changes_a_strip(model: Model, change: Floats) -> bool:
    """Whether this change of the drifts would make the bounds close in at another speed, beyond rounding."""
    speeds = np.atleast_1d(change) * model.gain
    return bool(np.any(_is_strip(model) & (np.abs(speeds.sum(axis=-1)) > 1e-5 * np.abs(speeds).max())))


def _least_sigma(model: Model) -> Floats:
    least: Floats = model.sigma.reshape(-1, model.sigma.shape[-1]).min(axis=0, initial=1e30)
    return least


def read_for(plain: "Diffusion", shift: Any, t_max: Any, kinks: Any = ()) -> Curve:
    return read_shift(shift, sampling.as_duration(t_max, "t_max"), kinks, _least_sigma(plain._model))


class Shifted:
    """A process with a shift, as `Diffusion.shifted` makes it. It is immutable and picklable.

    Its methods take the arguments of `Diffusion`'s. Their error is at most ``1e-5 * (value + peak / 100)``,
    where the peak is that of the same curve over time. A decision time past `t_max` is an error.

    Examples
    --------
    >>> from corrdiff import Diffusion
    >>> p = Diffusion((2, 1), bound=1.5, k=3)
    >>> straight = p.shifted(lambda t: 0.5 * t, t_max=2)
    >>> print(f"{straight.exit_pdf(0.5, 0):.5f} {Diffusion((2.5, 1.5), bound=1.5, k=3).exit_pdf(0.5, 0):.5f}")
    1.32961 1.32961
    """

    __slots__ = ("__weakref__", "_curve", "_plain", "_solved", "_tolerance")

    def __init__(self, plain: "Diffusion", curve: Curve, tolerance: float = CONTRACT) -> None:
        """Not public. Only the searches of `fit` ask for a wider tolerance."""
        self._plain, self._curve, self._tolerance = plain, curve, tolerance
        self._solved = self._with_model(solved(plain._model, curve, tolerance))

    def _with_model(self, model: Model) -> "Diffusion":
        process = object.__new__(type(self._plain))
        process._model = model
        return process

    @property
    def t_max(self) -> float:
        """The latest decision time."""
        return self._curve.t_max

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """That of the `Diffusion`."""
        return self._plain.batch_shape

    def __repr__(self) -> str:
        return f"<{self._plain!r}, shifted until t_max={self.t_max!r}>"

    def __getstate__(self) -> dict[str, Any]:
        return storage.stamped(diffusion=self._plain, **dataclasses.asdict(self._curve))

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = storage.opened(state, "Shifted")
        Shifted.__init__(self, saved.pop("diffusion"), Curve(**saved))

    def _in_time(self, times: Any, name: str, delay: Any = 0.0) -> Any:
        times, t_max = as_numbers(times, name), self.t_max
        common_shape({name: np.shape(times), "the non-decision time": np.shape(delay)})
        rule = f"that needs a decision time past t_max, {t_max:g}; make the shifted process with a longer one"
        require(np.logical_not(times > t_max * (1 + 1e-12) + delay), name, times, rule)
        return times

    def _check_trials(self, rt: Any, options: dict[str, Any]) -> None:
        delay = _least_delay(_likelihood.delay_options(t0=options.get("t0", 0), t0_sd=options.get("t0_sd", 0)))
        self._in_time(rt, "rt", delay)
        for limit in as_limits(options["truncate"], "truncate") if options.get("truncate") is not None else ():
            self._in_time(np.where(np.isinf(limit), -np.inf, limit), "truncate", delay)

    def pdf(self, x: ArrayLike, t: ArrayLike, *, log: bool = False) -> Result:
        """The density of the paths not yet absorbed, as in `Diffusion.pdf`."""
        return self._solved.pdf(x, self._in_time(t, "t"), log=log)

    def survival(self, t: ArrayLike, *, log: bool = False) -> Result:
        """The chance of no exit by `t`, as in `Diffusion.survival`."""
        return self._solved._model.evaluate("shifted_survival", {"t": self._in_time(t, "t")}, log)[0]

    def exit_pdf(
        self, t: ArrayLike, winner: ArrayLike | None = None, *, loser: Loser = None, log: bool = False
    ) -> Result:
        """The density of an exit, as in `Diffusion.exit_pdf`."""
        return self._solved.exit_pdf(self._in_time(t, "t"), winner, loser=loser, log=log)

    def exit_cdf(
        self, t: ArrayLike, winner: ArrayLike | None = None, *, loser: Loser = None, log: bool = False
    ) -> Result:
        """The chance of an exit by `t`, as in `Diffusion.exit_cdf`."""
        arguments = {"t": self._in_time(t, "t"), "winner": None if winner is None else as_numbers(winner, "winner")}
        return self._solved._model.evaluate("shifted_exit_cdf", arguments, log, loser=loser)[0]

    def exit_joint_pdf(self, t: ArrayLike, winner: ArrayLike, y: ArrayLike, *, log: bool = False) -> Result:
        """The density of an exit with the loser at `y`, as in `Diffusion.exit_joint_pdf`."""
        return self._solved.exit_joint_pdf(self._in_time(t, "t"), winner, y, log=log)

    def loglik(self, rt: ArrayLike, winner: ArrayLike, **options: Any) -> Result:
        """The log-likelihood of each trial, with the options of `Diffusion.loglik`."""
        self._check_trials(rt, options)
        return self._solved.loglik(rt, winner, **options)

    def loglik_grad(
        self, rt: ArrayLike, winner: ArrayLike, *, wrt: str | Iterable[str] = ("drift", "t0"), **options: Any
    ) -> tuple[Result, dict[str, Result]]:
        """`loglik` with its derivatives, as in `Diffusion.loglik_grad`.

        `wrt` may name ``drift``, ``drift_sd``, ``loser``, ``t0``, ``t0_range``, ``t0_sd`` and ``lapse``.
        At rho = -1 the drifts' sum moves the bounds together, so ``drift`` then takes two more solves.
        """
        values, slopes = self._slopes_at_fixed_sum(rt, winner, wrt, options)
        model = self._plain._model
        is_strip = _is_strip(model)
        if "drift" in slopes and is_strip.any():
            distances = model.standard()[0]
            step = np.where(is_strip[..., None], _SUM_STEP / distances.min(initial=1e30) / model.gain, 0)
            moved = (model._replace(operands=model.operands | {"drift": self._plain.drift + s * step}) for s in (-1, 1))
            ends = [
                self._with_model(solved(m, self._curve, self._tolerance)).loglik(rt, winner, **options) for m in moved
            ]
            with np.errstate(invalid="ignore", divide="ignore"):
                missing = (ends[1] - ends[0]) / 2 - (slopes["drift"] * step).sum(axis=-1)
                slopes["drift"] = slopes["drift"] + np.nan_to_num(missing[..., None] / (2 * step), posinf=0, neginf=0)
        return values, slopes

    def _slopes_at_fixed_sum(
        self, rt: Any, winner: Any, wrt: str | Iterable[str], options: dict[str, Any]
    ) -> tuple[Result, dict[str, Result]]:
        """At rho = -1, those by the drifts hold only for changes that keep their sum."""
        names = _likelihood.names_in(wrt)
        for name in names:
            if name not in WITH_SLOPES:
                raise ValueError(f"wrt names {name!r}, but with a shift it may name only {', '.join(WITH_SLOPES)}")
        self._check_trials(rt, options)
        return self._solved.loglik_grad(rt, winner, wrt=names, **options)

    def simulate(
        self,
        n: int,
        *,
        dt: float = 1e-3,
        t_max: float | None = None,
        bridge: bool = True,
        record: ArrayLike | None = None,
        rng: Any = None,
        progress: bool = False,
    ) -> Trials:
        """Trials from stepped paths, as in `Diffusion.simulate`. By default `t_max` is the process's own."""
        t_max = self.t_max if t_max is None else self._in_time(sampling.as_duration(t_max, "t_max"), "t_max")
        steps = [(kink, np.inf) for kink in self._curve.kinks.tolist()]
        return simulation.simulate(self._plain._model, n, dt, t_max, bridge, record, rng, progress, self._curve, steps)

    def sample(self, n: int, *, t_max: float | None = None, rng: Any = None, **options: Any) -> Trials:
        """Trials with non-decision time and lapses, as in `Diffusion.sample`.

        The paths take steps so short that the shift is straight within each to 1e-5 of the noise. By default
        the deadline `t_max` is the latest response time that `loglik` accepts. If the non-decision time
        varies, a censored trial has no position.
        """
        checked = _likelihood.delay_options(**options)
        earliest = float(np.min(_least_delay(checked), initial=1e100))
        deadline = (
            self.t_max + earliest if t_max is None else sampling.as_duration(t_max, "t_max", may_be_infinite=True)
        )
        self._in_time(deadline, "t_max", earliest)

        def decide(model: Model, deadlines: Floats, key: int) -> list[Any]:
            horizon = min(max(float(deadlines.max(initial=0)), 1e-90), self.t_max)
            rows = model._replace(batch_shape=deadlines.shape[1:])
            steps = self._curve.straight_steps(_STRAYING * _least_sigma(model))
            paths = simulation.simulate(
                rows, len(deadlines), horizon / 64, horizon, True, None, key, False, self._curve, steps
            )
            is_late = (paths.time > deadlines) & (deadlines < horizon)
            position = np.where(is_late[..., None], np.nan, paths.position)
            return [np.minimum(paths.time, deadlines), np.where(is_late, -1, paths.winner), position]

        return sampling.sample(self._plain._model, n, deadline, rng, checked, decide)
