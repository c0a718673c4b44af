"""From a table of trials to a `Fit`, or to one for each of its groups."""

import functools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, overload

import numpy as np

from .._arguments.curves import Indices
from .._process.sampling import draw_key
from .._runtime.progress import progress_bar
from . import frames, workers
from .design import Design, check_settings
from .fits import Fits
from .levels import column_names, read_levels, refuse_twins
from .problem import Names, Problem, Solution, prepare, solve
from .result import TABLE_COLUMNS, Fit
from .tables import Table, read_table


def _renumbered(error: BaseException, rows: Indices) -> BaseException:
    """A message about a group's row names it by its place in the whole table."""

    def in_whole(match: re.Match[str]) -> str:
        return f"row {rows[int(match[1])]}" if int(match[1]) < len(rows) else match[0]

    if isinstance(error, ValueError | TypeError) and len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (re.sub(r"\brow (\d+)", in_whole, error.args[0]),)
    return error


def _report(failures: dict[Any, BaseException], count: int) -> None:
    """If no group is left, the fault is the call's."""
    group, error = next(iter(failures.items()))
    if len(failures) == count:
        error = next((other for other in failures.values() if isinstance(other, KeyboardInterrupt)), error)
        error.add_note(f"None of the {count} groups could be fitted, and this is the error of the first, {group!r}.")
        raise error
    why = "was interrupted" if isinstance(error, KeyboardInterrupt) else f"raised {type(error).__name__}: {error}"
    warnings.warn(
        f"{len(failures)} of {count} groups were not fitted, and are in failures. The first, {group!r}, {why}",
        RuntimeWarning,
        stacklevel=4,
    )


def _fit_groups(
    problem_of: Callable[[Table], Problem], table: Table, names: Names, by: Any, executor: Executor | None, shown: bool
) -> Fits:
    count = len(frames.find_column(table.columns, names.rt, "rt", None))
    levels = read_levels(table, by, "by", count)
    if clashes := set(levels.columns) & set(TABLE_COLUMNS):
        raise ValueError(f"by names {min(clashes)!r}, which is a column of the table of estimates too; rename it")
    if ends := set(levels.columns).intersection(names):
        raise ValueError(f"by names {min(ends)!r}, which is an outcome; the groups must be set before each trial")
    keys = [key[0] if len(key) == 1 else key for key in levels.keys]
    rows = np.split(np.argsort(levels.of_rows, kind="stable"), np.cumsum(np.bincount(levels.of_rows))[:-1])
    tables = {key: table.taken(own, count) for key, own in zip(keys, rows, strict=True)}
    problems: dict[Any, Problem] = {}
    outcomes: dict[Any, Solution | BaseException] = {}
    for key, own in tables.items():
        try:
            problems[key] = problem_of(own)
        except Exception as error:  # a model may raise anything
            outcomes[key] = error
    if not problems:
        problem_of(table)  # whose error is the clearest, as when one bad cell has turned a whole column into text
    try:
        with progress_bar(shown, len(problems), "fit") as advance:
            workers.run(
                {key: functools.partial(solve, own) for key, own in problems.items()}, executor, outcomes, advance
            )
    except KeyboardInterrupt:
        outcomes |= {key: KeyboardInterrupt() for key in keys if key not in outcomes}
    fits, failures = {}, {}
    for key, own_rows in zip(keys, rows, strict=True):
        if isinstance(outcome := outcomes[key], BaseException):
            failures[key] = _renumbered(outcome, own_rows)
        else:
            fits[key] = Fit(problems[key].likelihood(outcome.crossing), tables[key], names, outcome)
    if failures:
        _report(failures, len(keys))
    return Fits(levels.columns, fits, failures)


@overload
def fit(model: Callable[..., Any], data: Any, limits: Mapping[str, Any], *, by: None = None, **others: Any) -> Fit: ...
@overload
def fit(
    model: Callable[..., Any], data: Any, limits: Mapping[str, Any], *, by: str | Sequence[str], **others: Any
) -> Fits: ...
def fit(  # type: ignore[misc]  # the overloads leave the other keywords unspelt
    model: Callable[..., Any],
    data: Any,
    limits: Mapping[str, Any],
    *,
    rt: str = "rt",
    winner: str = "winner",
    rating: str | None = None,
    depends: Mapping[str, str | Sequence[str]] | None = None,
    by: str | Sequence[str] | None = None,
    executor: Executor | None = None,
    fixed: Mapping[str, Any] | None = None,
    starts: Any = None,
    rng: Any = 0,
    progress: bool = False,
) -> Fit | Fits:
    """Fit a model to a table of trials by maximum likelihood.

    Parameters
    ----------
    model : callable
        Each of its arguments is a column of `data`, which it gets as an array, or a parameter. It returns
        a dictionary of keywords for `Diffusion`, `Diffusion.loglik` and `Diffusion.shifted`, with one value or
        one for each row. It is ordinary NumPy, and needs no derivatives. A list of such dictionaries, each with a
        ``weight``, is a mixture of processes.
    data : pandas or polars frame, Arrow table, or mapping of arrays
        One row for each trial. No row is ever dropped. In a mapping, a column may have further axes, and NaN may pad
        its short rows.
    limits : dict
        For each parameter, the pair ``(lo, hi)`` within which it is sought. Arrays there make a vector
        parameter. One that `model` does not take, but that is one of those keywords, is passed on as it is.
    rt, winner : str
        The columns of the response times, and of the responses as 0 or 1.
    rating : str, optional
        The column of the ratings, numbered from 0, with -1 for a trial that has none. The model then gives
        ``criteria``. Parameters that each set one of those are kept in order.
    depends : dict, optional
        Maps a parameter to a column, or a list of columns. It is then fitted for each level, within the same
        limits, and the model gets an array with its value for each row.
    by : str or list of str, optional
        Each group of rows that these columns set apart is fitted alone. A group that fails, or that Ctrl-C leaves
        unfinished, goes into `Fits.failures` with a warning.
    executor : concurrent.futures.Executor, optional
        Runs the groups, or else the searches, side by side. It does not change the result.
    fixed : dict, optional
        Values for parameters that are not to be fitted. These override `limits`. One that is in `depends` may
        map each level to a value.
    starts : int, or a dict or list of dicts, optional
        How many searches to run, by default 8, or 4 with a shift. Or their starting values, with any that
        are left out drawn.
    rng : optional
        Whatever `numpy.random.default_rng` takes. The same seed gives the same result.
    progress : bool
        Show a progress bar. Needs tqdm.

    Returns
    -------
    Fit, or Fits if `by` is given

    Raises
    ------
    ValueError, TypeError
        If the table, the limits and the model do not go together. The message says how to mend that.

    Examples
    --------
    >>> import numpy as np
    >>> import corrdiff
    >>> def race(coh, urgency, gain):
    ...     return dict(drift=np.c_[urgency + gain * coh, urgency - gain * coh], k=4)
    >>> coh = np.tile([0.0, 0.05, 0.2], 1000)
    >>> trials = corrdiff.Diffusion(**race(coh, 1, 8), bound=1.2).sample(1, t0=0.3, rng=0)
    >>> data = {"coh": coh, "rt": trials.time[0], "winner": trials.winner[0]}
    >>> found = corrdiff.fit(race, data, dict(urgency=(0, 10), gain=(0, 50), bound=(0.1, 5), t0=(0, 1)))
    >>> print(f"{found.estimates['gain']:.0f} {found.estimates['t0']:.1f}")
    8 0.3
    """
    table, names = read_table(data), Names(rt, winner, rating)
    fixed, depends = ({} if given is None else given for given in (fixed, depends))
    check_settings(model, limits, fixed, depends)
    workers.check_executor(executor)
    make_design = functools.partial(Design, model, limits=limits, fixed=fixed, depends=depends)
    problem_of = functools.partial(prepare, make_design, names, starts, draw_key(rng))
    if by is not None:
        for name in (name for own in depends.values() for name in column_names(own, "a value of depends")):
            refuse_twins(name, frames.find_column(table.columns, name, "depends", None))  # even in different groups
        return _fit_groups(problem_of, table, names, by, executor, progress)
    problem = problem_of(table)
    with progress_bar(progress, len(problem.starts) + 1, "search") as advance:
        solution = solve(problem, executor, advance)
    return Fit(problem.likelihood(solution.crossing), table, names, solution)
