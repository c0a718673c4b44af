"""What a fit found."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments.arrays import as_scalar
from .._process.doubts import warn_of_doubts
from .._process.trials import Trials
from .._runtime import storage
from . import mixture, prediction, saving
from .component import Outcomes
from .design import Design
from .likelihood import Impossible, Likelihood
from .order import Order
from .problem import Names, Solution, read_outcomes, read_times
from .profile import profile_interval
from .search import SAME_OPTIMUM, point_at
from .tables import Table, as_table, read_table

TABLE_COLUMNS = ("parameter", "estimate", "error", "at_limit")


class Fit:
    """What `fit` returns. It prints as a table that says what is doubtful, and it pickles.

    Attributes
    ----------
    estimates, errors : dict
        For each fitted parameter, a float or an array. For one in `depends` it is a dictionary by level, and a
        level of several columns is a label such as ``"easy, speed"``. The standard errors come from the observed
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
    flags : tuple of str
        The doubts that are printed under the table.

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

    def __init__(self, likelihood: Likelihood, table: Table, names: Names, solution: Solution) -> None:
        self._likelihood, self._table, self._names, self._solution = likelihood, table, names, solution
        parameters, flat, self._flat = likelihood.parameters, solution.estimates, solution.estimates
        self.cov, self.loglik, self.n = solution.cov, solution.loglik, likelihood.design.rows
        self.estimates, self.errors = parameters.by_name(flat), parameters.by_name(np.sqrt(np.diag(self.cov)))
        self.aic, self.bic = 2 * len(flat) - 2 * self.loglik, len(flat) * math.log(self.n) - 2 * self.loglik
        self._is_at_limit = parameters.is_at_limit(flat) | np.isin(np.arange(len(flat)), solution.at_edge)
        self.at_limits = tuple(name for name, places in parameters.layout.items() if self._is_at_limit[places].any())
        self.agreeing = sum(optimum > max(solution.optima) - SAME_OPTIMUM for optimum in solution.optima)
        self.flags = (*self._doubts(), *solution.notes)

    def _doubts(self) -> list[str]:
        parameters, optima, doubts = self._likelihood.parameters, self._solution.optima, []
        if names := parameters.listed(np.flatnonzero(parameters.is_at_limit(self._flat))):
            doubts.append(f"At a limit: {names}. The other errors take that as known. Widen the limit if you can.")
        if len(optima) == 1 and len(self._flat):
            doubts.append("Only one search was run, so nothing shows that this is the best optimum. Try more starts.")
        if lower := len(optima) - self.agreeing:
            gap = self.loglik - sorted(optima)[lower - 1]
            advice = " A better optimum may exist, so try more starts." * (self.agreeing < 2)
            doubts.append(f"The starts disagree: {lower} of {len(optima)} ended lower, by {gap:.3g} or more.{advice}")
        return doubts

    def __repr__(self) -> str:
        parameters = self._likelihood.parameters
        width = max(map(len, ["parameter", *parameters.labels]))
        lines = [f"{'parameter':{width}} {'estimate':>11} {'error':>10}  limits"]
        for j, (label, variance) in enumerate(zip(parameters.labels, np.diag(self.cov), strict=True)):
            error = "at limit" if self._is_at_limit[j] else f"{math.sqrt(variance):#.2g}".rstrip(".")
            limits = f"{parameters.lo[j]:g} to {parameters.hi[j]:g}"
            lines.append(f"{label:{width}} {self._flat[j]:#11.4g} {error:>10}  {limits}")
        if labels := self._likelihood.outcomes.labels:
            lines.append(f"responses, from 0 on: {', '.join(labels)}")
        lines.append(f"{self.n} trials; log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}")
        lines.append(f"{self.agreeing} of {len(self._solution.optima)} starts reached this optimum")
        return "\n".join(lines + [f"! {flag}" for flag in self.flags])

    def _lines(self) -> dict[str, NDArray[Any]]:
        labels, errors = np.array(self._likelihood.parameters.labels, str), np.sqrt(np.diag(self.cov))
        return dict(zip(TABLE_COLUMNS, (labels, self._flat.copy(), errors, self._is_at_limit.copy()), strict=True))

    def table(self) -> Any:
        """The estimates, a line for each, in the columns ``parameter``, ``estimate``, ``error`` and ``at_limit``.

        Returns
        -------
        table
            A frame of the library that the data came in, or else a dictionary of arrays.
        """
        return as_table(self._table.library, self._lines())

    def interval(self, name: str, level: float = 0.95) -> tuple[Any, Any]:
        """The values of one parameter that a likelihood-ratio test would not reject, with the others refitted.

        Parameters
        ----------
        name : str
            A fitted parameter, or one of its elements or levels, such as ``"criteria[0]"`` or ``"v[easy]"``.
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        lo, hi : float, or arrays or dictionaries as in `estimates`
            An end that the data leave open is the parameter's limit.
        """
        likelihood, parameters = self._likelihood, self._likelihood.parameters
        if not 0 < as_scalar(level, "level") < 1:
            raise ValueError(f"level is {level!r}, but it must lie between 0 and 1, as 0.95 does")
        places, ends = parameters.places(name), np.full((2, len(self._flat)), np.nan)
        if (best := point_at(likelihood, self._flat)) is None:
            raise ValueError("the model no longer gives the fitted trials a chance; has it changed since the fit?")
        for j in places:
            ends[:, j] = profile_interval(likelihood, best, self.cov, j, level)
        lo, hi = (parameters.by_name(end).get(name, float(end[places[0]])) for end in ends)
        return lo, hi

    def _for_data(self, data: Any, rows: int | None = None) -> tuple[Design, Table]:
        design = self._likelihood.design
        if data is None:
            return design, self._table
        table = data if isinstance(data, Table) else read_table(data)
        design = design.for_table(table, rows)
        design.check_columns()
        return design, table

    def pointwise(self, data: Any = None) -> Any:
        """Each trial's log-likelihood, and the chance that it was a guess. On new trials this is cross-validation.

        Parameters
        ----------
        data : optional
            A table with the columns that were fitted. By default it is that very table.

        Returns
        -------
        table
            A line for each trial, with ``loglik`` and ``lapse``. A pandas frame has the index of the data. A trial
            that the model rules out has ``-inf`` and NaN.
        """
        likelihood, table = self._likelihood, self._table
        if data is not None and "" in self._names:
            raise ValueError(
                "this fit was saved without the names of its outcomes' columns; fit again to score new data"
            )
        if data is not None:
            times = read_times(table := read_table(data), self._names.rt)
            design = self._for_data(table, len(times))[0]
            outcomes = read_outcomes(
                design, table, self._names, times, [design.components(self._flat)], likelihood.outcomes.labels
            )
            likelihood = Likelihood(design, outcomes, likelihood.order)
        try:
            logs = likelihood.values(self._flat, warn_of_doubts)
        except Impossible as error:
            raise ValueError(f"the fitted model cannot take these trials: {error}") from None
        return as_table(
            table.library, {"loglik": logs, "lapse": likelihood.lapse_chances(self._flat)}, table.row_labels
        )

    def predict(self, data: Any = None, quantiles: ArrayLike = (0.1, 0.3, 0.5, 0.7, 0.9)) -> Any:
        """What the fitted model expects of each row, with its lapses and truncation. It is computed, not simulated.

        Parameters
        ----------
        data : optional
            A table with the columns that the model takes or depends on. By default it is the one that was fitted.
        quantiles : sequence of float
            Each lies between 0 and 1.

        Returns
        -------
        table
            A line for each ``row``, counted from 0, and each ``winner``. It has that response's ``chance``, the
            ``mean_rt`` and the quantiles of its times, as ``q10`` and so on, and ``mean_rating`` if there are ratings.
            These are NaN for an impossible response. They leave out the trials that never end, or, with a warning,
            that outlast a shift's ``t_max``. A mean is ``inf`` if the times have too long a tail for one.
            If the responses were labels, ``label`` names each.
        """
        design, table = self._for_data(data)
        times = self._likelihood.outcomes.rt
        usual = float(np.median(times[np.isfinite(times)])) if np.isfinite(times).any() else 1.0
        columns = prediction.predict(design.components(self._flat), design.rows, quantiles, usual)
        if labels := self._likelihood.outcomes.labels:
            columns["label"] = np.array(labels)[columns["winner"]]
        return as_table(table.library, columns)

    def sample(self, n: int, data: Any = None, rng: Any = None) -> Trials:
        """Draw `n` new experiments from the fitted model, with its delays, lapses, truncation and ratings.

        Parameters
        ----------
        n : int
        data : optional
            A table with the columns that the model takes or depends on. By default it is the one that was fitted.
        rng : optional
            Whatever `numpy.random.default_rng` takes.

        Returns
        -------
        Trials
            Of shape ``(n, rows)``. A trial is censored only if it never ends, or outlasts the `t_max` of a shift.
        """
        design = self._for_data(data)[0]
        return mixture.sample(design.components(self._flat), design.rows, n, np.random.default_rng(rng))

    def __getstate__(self) -> dict[str, Any]:
        likelihood, design = self._likelihood, self._likelihood.design
        return storage.stamped(
            **saving.stored_model(design.model, design.fixed), **self._table._asdict(), **self._solution._asdict(),
            **likelihood.outcomes._asdict(), limits=design.parameters.limits, names=tuple(self._names),
            depends={name: levels.columns for name, levels in design.levels.items()}, order=likelihood.order.pairs,
        )  # fmt: skip

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = storage.opened(state, "Fit")
        kinds: list[Any] = [Table, Outcomes, Solution]
        table, outcomes, solution = (kind(*(saved[name] for name in kind._fields)) for kind in kinds)
        model, fixed = saving.opened_model(saved["model"], saved["fixed"])
        design = Design(model, table, saved["limits"], fixed, saved["depends"], len(outcomes.rt))
        likelihood = Likelihood(
            design, outcomes, Order(saved["order"], [], design.parameters.ranges), solution.crossing
        )
        Fit.__init__(self, likelihood, table, Names(*saved["names"]), solution)
