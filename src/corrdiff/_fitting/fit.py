"""From a table of trials to a `Fit`, or to one for each of its groups."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

from .._process.sampling import draw_key
from .._runtime.progress import progress_bar
from . import workers
from .design import Design, check_settings
from .fits import Fits
from .groups import fit_groups, read_groups
from .problem import Names, prepare, solve
from .responses import with_categories
from .result import Fit
from .tables import read_table

if TYPE_CHECKING:
    from concurrent.futures import Executor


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
    executor: "Executor | None" = None,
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
        The columns of the response times, and of the responses, from 0 to ``dim - 1``. Above two they may be
        labels, which take the order of the column's categories, or else of the alphabet.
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
        How many searches to run, by default 8, or 4 with a shift or a block of three. Or their starting values,
        with any that are left out drawn.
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
        table = with_categories(table, winner)
        return fit_groups(problem_of, table, names, read_groups(table, by, names, depends), executor, progress)
    problem = problem_of(table)
    with progress_bar(progress, len(problem.starts) + 1, "search") as advance:
        solution = solve(problem, executor, advance)
    return Fit(problem.likelihood(solution.crossing), table, names, solution)
