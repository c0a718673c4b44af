"""What a fit found."""

import math
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, as_limits, as_scalar
from .._arguments.options import OF_SAMPLE
from .._process import sampling
from .._process.trials import Trials
from .._runtime import storage
from . import frames
from .design import Design, split_keywords
from .order import Order
from .scores import Likelihood, Outcomes
from .search import SAME_OPTIMUM, Point, is_at_limit
from .uncertainty import profile_interval


class Fit:
    """What `fit` returns. It prints as a table that says what is doubtful, and it pickles if the model does.

    Attributes
    ----------
    estimates, errors : dict
        For each fitted parameter, a float or an array. The standard errors come from the observed
        information. One is NaN at a limit, and inf if the data do not determine that parameter.
    cov : ndarray
        The estimates' covariance, in the order of the printed table.
    loglik, aic, bic : float
        The greatest log-likelihood, and Akaike's and Schwarz's criteria, of which lower is better.
    n : int
        The number of trials.
    at_limits : tuple of str
        The parameters that ended at a limit.
    agreeing : int
        How many starts reached the best optimum.

    Examples
    --------
    >>> import corrdiff
    >>> trials = corrdiff.Diffusion((1, -1), bound=1, rho=-1).sample(2000, t0=0.3, rng=0)
    >>> data = {"rt": trials.time, "winner": trials.winner}
    >>> found = corrdiff.fit(lambda v: dict(drift=(v, -v), bound=1, rho=-1), data, dict(v=(-5, 5), t0=(0, 1)))
    >>> lo, hi = found.interval("v")
    >>> lo < 1 < hi, found.sample(5, rng=0).time.shape
    (True, (5, 2000))
    """

    def __init__(
        self, likelihood: Likelihood, flat: Floats, loglik: float, cov: Floats, optima: list[float], notes: list[str]
    ) -> None:
        design = likelihood.design
        self._likelihood, self._flat, self._optima, self._notes = likelihood, flat, optima, notes
        self.estimates, self.errors = design.by_name(flat), design.by_name(np.sqrt(np.diag(cov)))
        self.cov, self.loglik, self.n = cov, loglik, design.rows
        self.aic, self.bic = 2 * len(flat) - 2 * loglik, len(flat) * math.log(self.n) - 2 * loglik
        self._is_at_limit = is_at_limit(likelihood, flat)
        self.at_limits = tuple(name for name in design.limits if self._is_at_limit[design.places(name)].any())
        self.agreeing = sum(optimum > max(optima) - SAME_OPTIMUM for optimum in optima)

    def _doubts(self) -> list[str]:
        design, doubts, count = self._likelihood.design, [], len(self._optima)
        if self.at_limits:
            names = ", ".join(np.array(design.labels)[self._is_at_limit])
            doubts.append(f"At a limit: {names}. The other errors take that as known. Widen the limit if you can.")
        if self.agreeing < count:
            gap = self.loglik - sorted(self._optima)[-self.agreeing - 1]
            advice = " A better optimum may exist, so try more starts." * (self.agreeing < 2)
            doubts.append(
                f"The starts disagree: {count - self.agreeing} of {count} ended lower, by {gap:.3g} or more.{advice}"
            )
        return doubts + self._notes

    def __repr__(self) -> str:
        design = self._likelihood.design
        width = max(map(len, ["parameter", *design.labels]))
        lines = [f"{'parameter':{width}} {'estimate':>11} {'error':>10}  limits"]
        for j, (label, variance) in enumerate(zip(design.labels, np.diag(self.cov), strict=True)):
            error = "at limit" if self._is_at_limit[j] else f"{math.sqrt(variance):#.2g}".rstrip(".")
            lines.append(f"{label:{width}} {self._flat[j]:#11.4g} {error:>10}  {design.lo[j]:g} to {design.hi[j]:g}")
        lines.append(f"{self.n} trials; log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}")
        lines.append(f"{self.agreeing} of {len(self._optima)} starts reached this optimum")
        return "\n".join(lines + [f"! {doubt}" for doubt in self._doubts()])

    def interval(self, name: str, level: float = 0.95) -> tuple[Any, Any]:
        """The values of one parameter that a likelihood-ratio test would not reject, with the others refitted.

        Parameters
        ----------
        name : str
            A fitted parameter, or one element of a vector, such as ``"criteria[0]"``.
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        lo, hi : float, or arrays for a vector
            An end that the data leave open is the parameter's limit.
        """
        design, likelihood = self._likelihood.design, self._likelihood
        if not 0 < as_scalar(level, "level") < 1:
            raise ValueError(f"level is {level!r}, but it must lie between 0 and 1, as 0.95 does")
        places, best = design.places(name), Point(self._flat, self.loglik, likelihood.scores(self._flat)[1])
        ends = np.array([profile_interval(likelihood, best, self.cov, j, level) for j in places])
        shape = design.limits[name][0].shape if name in design.limits else ()
        lo, hi = (end.reshape(shape) if shape else float(end[0]) for end in ends.T)
        return lo, hi

    def sample(self, n: int, data: Any = None, rng: Any = None) -> Trials:
        """Draw `n` new experiments from the fitted model, with its delays, lapses, truncation and ratings.

        Parameters
        ----------
        n : int
        data : optional
            A table with the columns that the model takes. By default it is the one that was fitted.
        rng : optional
            Whatever `numpy.random.default_rng` takes.

        Returns
        -------
        Trials
            Of shape ``(n, rows)``. A trial is censored only if it never ends, or outlasts the `t_max` of a shift.
        """
        design = self._likelihood.design
        if data is not None:
            design = Design(design.model, frames.read_table(data), design.limits, design.fixed)
        process, options = split_keywords(design.keywords(self._flat))
        delays = {name: value for name, value in options.items() if name in OF_SAMPLE}
        delays["t0"], generator = np.broadcast_to(options.get("t0", 0), design.rows), np.random.default_rng(rng)
        limits = as_limits(options.get("truncate", (-np.inf, np.inf)), "truncate")
        trials, outside = sampling.redrawn_outside(limits, lambda: process.sample(n, rng=generator, **delays))
        if outside.any():
            raise ValueError("the model so seldom responds within the limits of truncate that it cannot be sampled")
        return trials

    def __getstate__(self) -> dict[str, Any]:
        likelihood, design = self._likelihood, self._likelihood.design
        return storage.stamped(
            model=design.model, columns=design.columns, limits=design.limits, fixed=design.fixed, rt=likelihood.rt,
            winner=likelihood.winner, estimates=self._flat, loglik=self.loglik, cov=self.cov, optima=self._optima,
            notes=self._notes, rating=likelihood.rating, order=likelihood.order.pairs,
        )  # fmt: skip

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = storage.opened(state, "Fit")
        design = Design(saved["model"], saved["columns"], saved["limits"], saved["fixed"], len(saved["rt"]))
        order = Order(saved.get("order", []), [], design.spans[1] - design.spans[0])
        likelihood = Likelihood(design, Outcomes(saved["rt"], saved["winner"], saved.get("rating")), order)
        Fit.__init__(self, likelihood, *(saved[name] for name in ("estimates", "loglik", "cov", "optima", "notes")))
