"""The Shifted class: a Diffusion with input that changes within a trial."""

import functools
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, Result, as_array, common_shape, require
from .._arguments.model import Arguments, Model
from .._arguments.reading import Reading, as_indices
from .._arguments.shift import Shifts, rounding_of
from .._arguments.shift_functions import read_function
from .._arguments.shift_tables import read_table
from .._runtime import storage
from .._runtime.parameters import Parameter
from .._solver.solutions import Solutions, solved
from .._solver.solver import CONTRACT
from . import differences, sampling, shifted_hits, simulation
from .blocks import Blocks
from .decisions import Decisions, Shifting
from .doubts import OnDoubt, report_doubts, share_allowed, warn_of_doubts
from .exit_methods import ExitMethods
from .horizon import CURE, NORMAL_TAIL, PastHorizon, check_times, least_delay, require_in_time
from .position_methods import PositionMethods
from .process import Process
from .trial_methods import TrialMethods
from .trials import Trials

_STRAYING = 1e-5  # deviations, by which a straight step of `sample` may leave the shift
_UNDECIDED = 1e-6  # of the exits: so many paths may outlast t_max, if all later times count


def read_for(plain: Process, shift: Any, t_max: Any, kinks: Any = (), condition: Any = None) -> Shifting:
    t_max, times = sampling.as_duration(t_max, "t_max"), as_array(kinks, "kinks").astype(float).ravel()
    noise = plain._model.least_sigma * np.full(plain._model.dim, t_max**0.5)
    if len(times):
        require(times >= 0, "kinks", times, "it must be a time from 0 on")
        times = np.sort(times[(times > 1e-12 * t_max) & (times < t_max * (1 - 1e-12))])
        times = times[np.diff(times, prepend=0) > rounding_of(times)]
    shifts = read_function(shift, t_max, times, noise) if callable(shift) else read_table(shift, t_max, noise)
    count = shifts.conditions or 2**53
    if condition is None and shifts.conditions not in (None, 1):
        raise ValueError(f"shift has a leading axis of {count} conditions, so give condition, a number for each row")
    if condition is None:
        return Shifting(shifts._replace(conditions=None), None)
    rule = f"to {count - 1}, as shift has {count} conditions" if shifts.conditions else "on"
    numbers = as_indices(
        as_array(condition, "condition"), "condition", 0, count - 1, f"it must be a whole number from 0 {rule}"
    )
    return Shifting(shifts, numbers.copy())


class Shifted(PositionMethods, ExitMethods, TrialMethods):
    """A process with a shift, as `Diffusion.shifted` makes it. It is immutable and picklable.

    It has `batch_shape` and every method of `Diffusion` but `images` and `shifted`. Their error is at most
    ``1e-5 * (value + peak / 100)``, where the peak is that of the same curve over time. At rho = -1 and with one
    bound, the log is also within 1e-5 of its size or of 1, and elsewhere within 1%. A call that cannot vouch for that
    gives a `RuntimeWarning`.

    A decision time past `t_max` is an error, and so is a readout then, as the shift goes on during ``after``.
    `exit_quantile` and `mean_exit_time` need a `t_max` by which all but a millionth of the paths have exited.

    In `loglik_grad`, each coordinate of ``start``, ``bound``, ``sigma`` and ``start_range`` takes a further solve, and
    so do ``rho`` and, at rho = -1, ``drift``. The default `wrt` is ``drift`` and ``t0``.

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

    __slots__ = ("_on_doubt", "_plain", "_rows", "_shifting", "_solutions", "_tolerance")
    _usual_wrt = ("drift", "t0")

    def __init__(
        self,
        plain: Process,
        shifting: Shifting,
        tolerance: float = CONTRACT,
        on_doubt: OnDoubt = warn_of_doubts,
        guide: "Shifted | None" = None,
    ) -> None:
        """Not public. The searches of `fit` ask for a wider tolerance, and look for no doubts."""
        self._plain, self._shifting, self._tolerance, self._on_doubt = plain, shifting, tolerance, on_doubt
        self._rows = plain._model
        if shifting.condition is not None:
            shape = common_shape({"batch_shape": plain.batch_shape, "condition": shifting.condition.shape})
            self._rows = plain._model._replace(batch_shape=shape)
        if self._rows.dim > 2:
            super().__init__(
                self._rows, Blocks(self._rows, shifting, tolerance, on_doubt, guide._blocks if guide else None)
            )
        else:
            self._solutions: Solutions = solved(self._rows, *shifting, tolerance, guide._solutions if guide else None)
            super().__init__(self._solutions.model)

    @property
    def t_max(self) -> float:
        """The latest decision time."""
        return self._shifting.shifts.t_max

    def __repr__(self) -> str:
        return f"<{self._plain!r}, shifted until t_max={self.t_max!r}>"

    def __getstate__(self) -> dict[str, Any]:
        shifts, condition = self._shifting
        return storage.stamped(diffusion=self._plain, condition=condition, **shifts._asdict())

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = storage.opened(state, "Shifted")
        plain, condition = saved.pop("diffusion"), saved.pop("condition")
        Shifted.__init__(self, plain, Shifting(Shifts(**saved), condition))

    def _with(self, model: Model, tolerance: float, axes: tuple[int, int]) -> "Shifted":
        """Another process, with the shift of these coordinates."""
        shifting = self._shifting._replace(shifts=self._shifting.shifts.of_coordinates(axes))
        return Shifted(Process(model), shifting, tolerance, self._on_doubt)

    def _checked(self, keywords: dict[str, Any], known: dict[str, Parameter], caller: str) -> dict[str, Any]:
        has_curves = keywords.get("criteria") is not None or "readout_sd" in keywords
        if has_curves and keywords.get("condition") is None:
            keywords = keywords | {"condition": self._shifting.condition}
        elif not has_curves and keywords.get("condition") is not None and self._shifting.shifts.conditions:
            raise TypeError(f"{caller}'s condition only picks curves of criteria; give the shift's to shifted()")
        return super()._checked(keywords, known, caller)

    def _require_all_exits(self, operation: str, winner: Any) -> None:
        left, exits = self.survival(self.t_max, log=True), self.exit_cdf(self.t_max, winner, log=True)
        if np.any(is_short := (left > exits + np.log(_UNDECIDED)) & (exits > -np.inf)):
            raise PastHorizon(
                f"{operation} needs times past t_max, {self.t_max:g}, by which a share of "
                f"{np.exp(np.where(is_short, left, -np.inf).max()):.2g} has not exited; {CURE}"
            )

    def _evaluate(
        self,
        operation: str,
        arguments: Arguments,
        log: bool = True,
        outputs: tuple[str, ...] = ("value",),
        report: Any = None,
    ) -> list[Any]:
        if operation in ("exit_quantile", "mean_exit_time"):
            self._require_all_exits(operation, arguments["winner"])
        else:
            check_times(self.t_max, arguments, report)
        if operation in ("lone_hit", "both_hit"):
            logs = shifted_hits.log_hit_cdf(self._with, self._rows, arguments, self._on_doubt)
            return [logs if log else np.exp(logs)]
        if self._blocks:
            return super()._evaluate(operation, arguments, log, outputs, report)

        def run(source: Any, log: bool, outputs: tuple[str, ...]) -> list[Any]:
            process = Process(self._model._replace(source=source))
            return process._evaluate(operation, arguments.copy(), log, outputs, report)

        if isinstance(report, Reading):
            report = report._replace(moved_in=self._solutions.moved_in(self._rows))
        results = run(source := self._solutions.source(), log, outputs)
        if source.has_doubted and self._on_doubt is not None:
            logs = results[0] if log else run(source, True, ("value",))[0]
            probed = run(self._solutions.source(is_probe=True), True, ("value",))[0]
            report_doubts(share_allowed(self._solutions.planes), logs, probed, self._on_doubt)
        return results

    def _slopes(self, rt: Any, winner: Any, wrt: Any, keywords: dict[str, Any]) -> tuple[Result, dict[str, Result]]:
        if self._blocks:
            return self._kernel_slopes(rt, winner, wrt, keywords)

        def nearby(model: Model) -> Result:
            return Shifted(Process(model), self._shifting, self._tolerance, None, self).loglik(rt, winner, **keywords)

        names = self._outputs(wrt, keywords)[1:]
        values, slopes = self._kernel_slopes(rt, winner, [n for n in names if n in differences.OF_KERNELS], keywords)
        has_report = any(keywords.get(name) is not None for name in ("loser", "criteria"))
        return values, differences.Differences(self._rows, values, nearby).completed(names, slopes, has_report)

    def _time_to_decide(self, options: dict[str, Any]) -> float:
        """The latest decision whose lead is read by `t_max`."""
        after = options.get("after", 0.0)
        require(np.less(after, self.t_max), "after", after, f"it must be shorter than t_max, {self.t_max:g}")
        return self.t_max - float(np.max(after, initial=0))

    def _simulate(self, n: Any, dt: Any, t_max: Any, options: dict[str, Any], **others: Any) -> Trials:
        latest = self._time_to_decide(options)
        t_max = latest if t_max is None else sampling.as_duration(t_max, "t_max")
        require_in_time(self.t_max, t_max, "t_max", after=self.t_max - latest)
        return simulation.simulate(self._rows, n, dt, t_max, options, shifting=self._shifting, **others)

    def _sample(self, n: Any, t_max: Any, rng: Any, options: dict[str, Any]) -> Trials:
        earliest, latest = float(np.min(least_delay(options), initial=1e100)), self._time_to_decide(options)
        if t_max is not None:
            deadline = sampling.as_duration(t_max, "t_max", may_be_infinite=True)
            require_in_time(self.t_max, deadline, "t_max", earliest, self.t_max - latest)
        elif latest + earliest <= 0:
            raise PastHorizon(
                f"the non-decision time may be as low as {earliest:g}, which is t0 less {NORMAL_TAIL} times t0_sd, so "
                f"every response needs a decision time past t_max, {self.t_max:g}; {CURE}"
            )
        return self._drawn(n, latest + earliest if t_max is None else t_max, rng, options)

    def _drawn(self, n: Any, deadline: Any, rng: Any, options: dict[str, Any]) -> Trials:
        """Trials that outlast the shift are censored at the deadline, however late that is."""
        decide = functools.partial(self._decisions, self._time_to_decide(options))
        return sampling.sample(self._rows, n, deadline, rng, options, decide)

    def _decisions(self, latest: float, model: Model, deadlines: Floats, key: int) -> Decisions:
        horizon, straying = min(max(float(deadlines.max(initial=0)), 1e-90), latest), _STRAYING * model.least_sigma
        paths, _ = simulation.stepped_decisions(
            model, deadlines.shape, horizon / 64, horizon, key, shifting=self._shifting, straying=straying
        )
        is_late = (paths.time > deadlines) & (deadlines < horizon)
        position, winner = np.where(is_late[..., None], np.nan, paths.position), np.where(is_late, -1, paths.winner)
        return paths._replace(time=np.minimum(paths.time, deadlines), winner=winner, position=position)
