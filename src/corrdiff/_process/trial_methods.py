"""The methods that every process has for trials: their likelihood, and draws of them."""

import functools
import math
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.arrays import Result, as_numbers, require
from .._arguments.correlation import Correlation
from .._arguments.given_curves import is_curve
from .._arguments.options import OF_LOGLIK, OF_SAMPLE, OF_SIMULATE, names_in
from .._arguments.reading import by_response
from .._runtime.dispatch import kernels
from .._runtime.parameters import PARAMETERS, READING, RESPONSE, TRIAL, WITH_SLOPES
from .._runtime.signatures import with_keywords
from . import sampling, simulation
from .leaps import decisions_of_blocks
from .process import Process
from .trials import Trials

_CORRELATIONS = frozenset(name for name, row in PARAMETERS.items() if row.kind == "correlation")


@functools.lru_cache(maxsize=32)
def _request(names: tuple[str, ...]) -> tuple[tuple[str, ...], bool]:
    """The kernels' outputs, and whether any of them depends on what else is given."""
    for name in names:
        if name not in WITH_SLOPES:
            raise ValueError(f"wrt names {name!r}, but it may name only {', '.join(WITH_SLOPES)}")
    return ("value", *dict.fromkeys(names)), not (
        _CORRELATIONS | {"lapse", "loser", "criteria", "readout_sd"}
    ).isdisjoint(names)


def _check_request(names: tuple[str, ...], correlation: Correlation, keywords: dict[str, Any]) -> None:
    if correlation.is_collinear is not False and not _CORRELATIONS.isdisjoint(names):
        rule = f"wrt names {max(_CORRELATIONS.intersection(names))!r}, which has no derivative at rho = -1 or +1"
        require(np.logical_not(correlation.is_collinear), "rho", correlation.rho, rule)
    if "lapse" in names and keywords.get("lapse_max") is None:
        raise ValueError("wrt names 'lapse', which needs lapse_max")
    if "loser" in names and callable(keywords.get("loser")):
        raise ValueError("wrt names 'loser', which needs fixed limits, not a function of time")
    if "criteria" in names and keywords.get("criteria") is None:
        raise ValueError("wrt names 'criteria', which needs criteria")
    for name in {"criteria", "readout_sd"}.intersection(names):
        if any(map(is_curve, by_response(keywords.get(name)).values())):
            raise ValueError(f"wrt names {name!r}, which needs numbers, not a curve")


class TrialMethods(Process):
    """What is private here is for constant drifts, and another source overrides it."""

    __slots__ = ()
    _usual_wrt: ClassVar[tuple[str, ...]] = ("drift", "start", "bound", "t0")

    def _likelihood(
        self, rt: Any, winner: Any, keywords: dict[str, Any], outputs: tuple[str, ...], caller: str
    ) -> list[Any]:
        arguments = self._checked(keywords, OF_LOGLIK, caller)
        arguments["rt"] = rt if kernels.is_readable(rt) else as_numbers(rt, "rt")
        arguments["winner"] = winner if kernels.is_readable(winner) else as_numbers(winner, "winner")
        return self._evaluate("loglik", arguments, True, outputs, arguments.pop("report", None))

    def _outputs(self, wrt: Any, keywords: dict[str, Any]) -> tuple[str, ...]:
        """The value, and then the names in `wrt`."""
        names = self._usual_wrt if wrt is None else names_in(wrt)
        outputs, needs_check = _request(names)
        if needs_check:
            _check_request(names, self._model.correlation, keywords)
        return outputs

    def _kernel_slopes(
        self, rt: Any, winner: Any, wrt: Any, keywords: dict[str, Any]
    ) -> tuple[Result, dict[str, Result]]:
        outputs = self._outputs(wrt, keywords)
        results = self._likelihood(rt, winner, keywords, outputs, "loglik_grad")
        slopes = dict(zip(outputs, results))  # noqa: B905, as strict is slow
        return slopes.pop("value"), slopes

    _slopes = _kernel_slopes  # another source may have to add to them

    def _simulate(self, n: Any, dt: Any, t_max: Any, options: dict[str, Any], **others: Any) -> Trials:
        return simulation.simulate(self._model, n, dt, 10.0 if t_max is None else t_max, options, **others)

    def _sample(self, n: Any, t_max: Any, rng: Any, options: dict[str, Any]) -> Trials:
        decide = decisions_of_blocks if self._blocks else sampling.exact_decisions
        return sampling.sample(self._model, n, math.inf if t_max is None else t_max, rng, options, decide)

    @with_keywords(TRIAL)
    def loglik(self, rt: ArrayLike, winner: ArrayLike, **keywords: Any) -> Result:
        """The log-likelihood of each trial. All arguments broadcast, so each trial can have its own.

        Parameters
        ----------
        rt : array_like
            Response time: the decision time plus the non-decision time.
        winner : array_like
            The response, from 0 to ``dim - 1``. Ignored on a censored trial.
        t0, t0_range, t0_sd : array_like
            The non-decision time is uniform on ``[t0, t0 + t0_range]``, or normal with mean `t0` and
            deviation `t0_sd`, not truncated. Give at most one of the last two.
        loser : (lo, hi) or callable, optional
            The interval in which the other coordinate ended, as a confidence report tells it, or a
            function of decision time that returns one.
        rating : array_like of int, optional
            How many `criteria` the readout exceeded, from 0 on, or -1 for a trial without a rating. It
            cannot go with `loser`, and is ignored on a censored trial.
        criteria : array_like, curve or dict, optional
            Values that do not decrease, along a last axis. A curve changes with the decision time: it is
            a function from n times to an array of shape ``(n, c)``, or a table ``(times, values)``. A
            dictionary has one of those for each response, under the keys 0 and 1.
        after : array_like
            How long both coordinates move on after the decision, without bounds, until their lead is
            read. It is not part of the response time.
        from_start : array_like of bool
            By default the lead is the winner's distance past its bound plus the loser's distance short of
            its own. With this, it is the winner's travel since the trial's own start, less the loser's.
        readout_sd : array_like or curve
            The readout is the lead plus normal noise of this deviation. A curve gives the shape ``(n,)``.
        condition : array_like of int, optional
            Each trial's place, from 0 on, on the further leading axis of a curve that has one.
        censored : array_like of bool
            The trial had no response by `rt`.
        untimed : array_like of bool
            The response is known, and of its time only that it came by `rt`, which may be infinite.
        truncate : (lo, hi), optional
            Trials outside ``lo < rt <= hi`` were discarded, so each probability is conditioned on a
            response, or a lapse, inside. A trial that never ends counts as one at infinity.
        lapse, lapse_max, lapse_share : array_like
            With probability `lapse` a trial is a guess, at a time uniform on ``[0, lapse_max]``, which
            gives this trial's response with chance `lapse_share`. By default a guess gives each response
            and each `rating` equally often. With `loser` it is one half, so divide that by the number
            of reports.

        Returns
        -------
        float or ndarray
            ``-inf`` for an impossible trial.

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((2, 1), bound=1.5, k=3)
        >>> p.loglik([0.8, 1.1, 0.2], [0, 1, 0], t0=0.3).round(4).tolist()
        [0.2144, -1.3241, -inf]
        """
        return self._likelihood(rt, winner, keywords, ("value",), "loglik")[0]

    @with_keywords(TRIAL)
    def loglik_grad(
        self, rt: ArrayLike, winner: ArrayLike, *, wrt: str | Iterable[str] | None = None, **keywords: Any
    ) -> tuple[Result, dict[str, Result]]:
        """`loglik`, with its analytic partial derivatives for each trial.

        Parameters
        ----------
        wrt : sequence of str
            Any of the pairs ``drift``, ``start``, ``bound``, ``sigma``, ``drift_sd``, ``start_range``
            and ``loser`` (fixed limits), and of ``rho``, ``drift_rho``, ``t0``, ``t0_range``, ``t0_sd``,
            ``lapse`` and ``after``; also ``readout_sd`` and ``criteria``, if they are numbers. The two
            correlations are refused at rho = -1 and +1. The default is ``drift``, ``start``, ``bound`` and
            ``t0``; for a `Shifted` it is ``drift`` and ``t0``. The other parameters are those of `loglik`.

        Returns
        -------
        values : float or ndarray
        gradients : dict
            For each name, an array of the shape of `values`; a pair has a further last axis
            of `dim`, and ``criteria`` one for those of the trial's own response. They are 0 for an impossible
            trial. The results of a large call are parts of one block of memory, so copy one that is to outlive
            the rest.

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((2, 1), bound=1.5, k=3)
        >>> values, by = p.loglik_grad([0.8, 1.1, 0.9], [0, 1, 0], t0=0.3, wrt=("drift", "t0"))
        >>> by["drift"].shape, by["t0"].shape
        ((3, 2), (3,))
        """
        return self._slopes(rt, winner, wrt, keywords)

    @with_keywords(READING)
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
        **keywords: Any,
    ) -> Trials:
        """Draw `n` trials for each parameter set by stepping their paths, with none of the closed forms.

        Parameters
        ----------
        n : int
        dt : float
            The time step.
        t_max : float, optional
            Trials still running then are censored. It is 10 by default, or that of a `Shifted`.
        bridge : bool
            Catch crossings between steps, and place each exit within its step. False gives the plain
            Euler scheme, whose exits are late by an amount of order ``sqrt(dt)``.
        record : array_like, optional
            Times, up to `t_max`, at which to keep the positions, in `Trials.path`.
        rng : optional
            Whatever `numpy.random.default_rng` takes. A seed gives the same trials at any thread count.
        progress : bool
            Show a progress bar. Needs tqdm.
        after, from_start, readout_sd, criteria, condition
            As for `loglik`. Each path then runs on past its bound, with its own drifts and new noise, to
            give `Trials.readout` and `Trials.rating`.

        Returns
        -------
        Trials

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((2, 1), bound=1.5, k=3)
        >>> trials = p.simulate(100_000, dt=0.01, t_max=1, rng=0)
        >>> print(f"{trials.censored.mean():.2f} {p.survival(1):.2f}")
        0.06 0.06
        """
        options = self._checked(keywords, OF_SIMULATE, "simulate")
        return self._simulate(n, dt, t_max, options, bridge=bridge, record=record, rng=rng, progress=progress)

    @with_keywords(RESPONSE + READING)
    def sample(self, n: int, *, t_max: float | None = None, rng: Any = None, **keywords: Any) -> Trials:
        """Draw `n` trials for each parameter set exactly, with no time step.

        Above two coordinates, the draws are exact but for chances below about one in a million.

        Parameters
        ----------
        n : int
        t_max : float, optional
            Trials with no response by then are censored, as are those that never exit. By default there
            is no deadline, except for a `Shifted`.
        rng : optional
            Whatever `numpy.random.default_rng` takes. A seed gives the same trials at any thread count.
        t0, t0_range, t0_sd, lapse, lapse_max : array_like
            As for `loglik`, so that `Trials.time` is a response time. They broadcast with `batch_shape`.
            A lapse gives each response equally often, and NaN positions.
        after, from_start, readout_sd, criteria, condition
            As for `loglik`, to give `Trials.readout` and `Trials.rating`. A lapse gives each rating
            equally often.

        Returns
        -------
        Trials

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((2, 1), bound=1.5, k=3)
        >>> trials = p.sample(1_000_000, rng=0)
        >>> print(f"{trials.time.mean():.2f} {p.mean_exit_time():.2f}")
        0.58 0.58
        """
        options = self._checked(keywords, OF_SAMPLE, "sample")
        if self._blocks:
            self._blocks.require_small("sample")
        return self._sample(n, t_max, rng, options)
