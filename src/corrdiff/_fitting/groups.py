"""Fitting each group of a table alone, so that one group's failure costs no other its fit."""

import functools
import re
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments.curves import Indices
from .._runtime.progress import progress_bar
from . import frames, workers
from .fits import Fits
from .levels import Levels, column_names, distinct_values, read_levels, refuse_twins
from .problem import Names, Problem, Solution, solve
from .result import TABLE_COLUMNS, Fit
from .tables import Table

if TYPE_CHECKING:
    from concurrent.futures import Executor


def read_groups(table: Table, by: Any, names: Names, depends: Mapping[str, Any]) -> Levels:
    groups = read_levels(table, by, "by", len(frames.find_column(table.columns, names.rt, "rt", None)))
    if clashes := set(groups.columns) & set(TABLE_COLUMNS):
        raise ValueError(f"by names {min(clashes)!r}, which is a column of the table of estimates too; rename it")
    if outcomes := set(groups.columns).intersection(names):
        raise ValueError(f"by names {min(outcomes)!r}, which is an outcome; the groups must be set before each trial")
    for parameter, given in depends.items():  # whose twins may lie in different groups
        for name in column_names(given, role := f"depends[{parameter!r}]"):
            if (values := frames.find_column(table.columns, name, role, None)).ndim == 1:
                refuse_twins(name, distinct_values(values[~frames.missing_cells(values)])[0])
    return groups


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


def fit_groups(
    problem_of: Callable[[Table], Problem],
    table: Table,
    names: Names,
    groups: Levels,
    executor: "Executor | None",
    shown: bool,
) -> Fits:
    keys = [key[0] if len(key) == 1 else key for key in groups.keys]
    rows = np.split(np.argsort(groups.of_rows, kind="stable"), np.cumsum(np.bincount(groups.of_rows))[:-1])
    tables = {key: table.taken(own, len(groups.of_rows)) for key, own in zip(keys, rows, strict=True)}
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
    return Fits(groups.columns, fits, failures)
