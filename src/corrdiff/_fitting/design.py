"""What a fit is about: the user's model, with its columns and its parameters.

The model gives the keywords of one process, or of several with a `weight` each. Here it is always a list of
components.
"""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, as_floats
from .._arguments.correlation import split_covariance
from . import frames, mixture
from .keywords import KNOWN, PAIRS, Keywords, as_pairs, dim_in
from .levels import Levels, distinct_values, matched, read_conditions, twins_in
from .parameters import Parameters, for_levels
from .tables import Table

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_MOST_LEVELS = 2000  # of one parameter. The search solves for all its values at once.


class BadIndex(IndexError, ValueError):
    """The model's own IndexError, explained."""


def check_settings(model: Any, limits: Any, fixed: Any, depends: Any) -> None:
    if not callable(model):
        raise TypeError(f"model must be a function that returns keywords, not {type(model).__name__}")
    for label, mapping in (("limits", limits), ("fixed", fixed), ("depends", depends)):
        if not (isinstance(mapping, Mapping) and all(isinstance(name, str) for name in mapping)):
            raise TypeError(f"{label} must be a dictionary by the parameters' names; got {mapping!r:.60}")
    for name in depends:
        if name not in limits and name not in fixed:
            raise ValueError(
                f"depends names {name!r}, which has no limits. It maps a parameter to a column, as in "
                f"depends={{'v': 'difficulty'}}{frames.near_miss(name, limits)}"
            )


def _held_by_level(name: str, given: Mapping[Any, Any], levels: Levels) -> Floats:
    values = for_levels(given, levels)
    if missing := [level for level, value in zip(levels.names, values, strict=True) if value is None]:
        raise ValueError(f"fixed[{name!r}] has no value for the level {missing[0]!r}; it must hold them all")
    return as_floats(values, f"fixed[{name!r}]")


class Design:
    def __init__(
        self,
        model: Callable[..., Any],
        table: Table,
        limits: Mapping[str, Any],
        fixed: Mapping[str, Any],
        depends: Mapping[str, Any],
        rows: int,
    ) -> None:
        self.model, self.fixed, self.rows = model, dict(fixed), rows
        self.levels = {
            name: read_conditions(table, given, f"depends[{name!r}]", rows)
            for name, given in depends.items()
            if name not in fixed or isinstance(fixed[name], Mapping)
        }
        for name, levels in self.levels.items():
            if len(levels.keys) > min(_MOST_LEVELS, max(rows / 2, 10)):
                raise ValueError(
                    f"depends[{name!r}] makes {len(levels.keys)} levels of {rows} trials, which is too many to fit. "
                    f"Put the column into bins, or have the model take it and work {name} out from it"
                )
        self._held = {
            name: _held_by_level(name, fixed[name], self.levels[name]) for name in self.levels.keys() & fixed.keys()
        }
        self.parameters = Parameters({name: pair for name, pair in limits.items() if name not in fixed}, self.levels)
        self.taken, used = self._match_arguments(table.columns)
        self.columns = {name: frames.find_column(table.columns, name, "the model", rows) for name in used}

    def _match_arguments(self, columns: Mapping[str, NDArray[Any]]) -> tuple[set[str], list[str]]:
        """The parameters that the model takes, and the columns."""
        arguments, parameters = inspect.signature(self.model).parameters, [*self.parameters.limits, *self.fixed]
        named = {name: argument for name, argument in arguments.items() if argument.kind in _NAMED}
        takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
        for name, argument in named.items():
            if name not in parameters and name not in columns and argument.default is argument.empty:
                hint = frames.near_miss(name, parameters) or frames.missing_column(name, columns)
                raise ValueError(
                    f"model takes {name!r}, which has no limits, is not fixed, and is not a column. If it is a "
                    f"parameter, add it to limits. If it is in the data, check its name{hint}"
                )
        for name in parameters:
            if not (takes_any or name in named or name in KNOWN):
                raise ValueError(
                    f"{'fixed' if name in self.fixed else 'limits'} names {name!r}, but model does not take it, and it "
                    f"is no keyword of Diffusion, loglik or shifted. Remove it, or add it to the model's arguments"
                    f"{frames.near_miss(name, [*named, *KNOWN])}"
                )
        used = [name for name in named if name not in parameters and name in columns]
        return {name for name in parameters if takes_any or name in named}, used

    @property
    def conditions(self) -> list[str]:
        """The columns on which the model depends, in either way."""
        return list(
            dict.fromkeys([*(name for levels in self.levels.values() for name in levels.columns), *self.columns])
        )

    def check_columns(self) -> list[str]:
        """It refuses those that cannot be used, and says what is doubtful about the others."""
        doubts = []
        for name, values in self.columns.items():
            frames.check_column(name, values)
            if values.ndim == 1 and values.dtype.kind in "OUT" and isinstance(values[0], str):
                doubts.append(twins_in(name, [x for x in distinct_values(values)[0] if isinstance(x, str)]))
        return [f"The {doubt}." for doubt in doubts if doubt]

    def for_table(self, table: Table, rows: int | None = None) -> "Design":
        """The same model and levels, for other trials."""
        other, columns = copy.copy(self), table.columns
        other.columns, other.levels = {}, {}
        for name in self.columns:
            other.columns[name] = frames.find_column(columns, name, "the model", rows)
            rows = len(other.columns[name])
        for name, levels in self.levels.items():
            other.levels[name] = matched(levels, table, f"depends[{name!r}]", rows)
            rows = len(other.levels[name].of_rows)
        other.rows = rows or max((len(values) for values in columns.values() if values.ndim), default=1)
        if not other.rows:
            raise ValueError("data has no rows")
        return other

    def _with_another_row(self) -> "Design":
        other, rows = copy.copy(self), [*range(self.rows), self.rows - 1]
        other.columns, other.rows = {name: values[rows] for name, values in self.columns.items()}, len(rows)
        other.levels = {name: levels._replace(of_rows=levels.of_rows[rows]) for name, levels in self.levels.items()}
        return other

    @property
    def reminder(self) -> str:
        """For an error that may come of a model which was written for numbers."""
        names = [name for name in self.levels if name in self.taken]
        return f"With depends, the model gets {' and '.join(names)} as a value for each row." * bool(names)

    def _explained(self, error: IndexError, values: dict[str, Any]) -> BadIndex:
        vectors = {name: len(values[name]) for name in values if np.ndim(values[name]) and name not in self.levels}
        for name, column in self.columns.items():
            for vector, length in vectors.items():
                cure = f"give {vector} plain limits and depends={{{vector!r}: {name!r}}}, which needs no index"
                if column.ndim > 1 or len(distinct := distinct_values(column)[0]) != length:
                    continue
                if column.dtype.kind == "i" and distinct == list(range(1, length + 1)):
                    cause = f"counts from 1, but {vector} counts from 0. Write {vector}[{name} - 1], or"
                elif column.dtype.kind != "i" or distinct != list(range(length)):
                    cause = f"does not hold the integers 0 to {length - 1}, by which {vector} is indexed. Recode it, or"
                else:
                    continue
                return BadIndex(f"the model raised IndexError: {error}. Column {name!r} {cause} {cure}")
        return BadIndex(
            f"the model raised IndexError: {error}. An index counts from 0, and a parameter is a vector only if a "
            "limit is an array, as in ([0, 0, 0], 5). One that is in depends already has a value for each row"
        )

    def _returned(self, values: dict[str, Any]) -> list[Keywords]:
        try:
            with np.errstate(all="ignore"):  # a search tries extreme values, and those that give NaN are passed over
                returned = self.model(**self.columns, **{name: values[name] for name in self.taken})
        except IndexError as error:
            raise self._explained(error, {name: values[name] for name in values if name in self.taken}) from error
        except (TypeError, ValueError) as error:
            if self.reminder:
                error.add_note(self.reminder)
            raise
        components = mixture.as_components(returned)
        for name in (name for keywords in components for name in keywords if name != "weight"):
            if name not in KNOWN:
                hint = frames.near_miss(str(name), KNOWN) or f"; those are {', '.join(KNOWN)}"
                raise TypeError(f"model returns {name!r}, which is no keyword of Diffusion, loglik or shifted{hint}")
            if name in values and name not in self.taken:
                raise TypeError(f"{name!r} is a parameter that is passed on, and model returns it too; keep one")
        return components

    def _is_by_row(self, flat: Floats, part: int, name: str) -> bool:
        """As many numbers as there are rows and coordinates could be for either. One more row shows which."""
        try:
            return np.shape(self._with_another_row().components(flat)[part][name]) == (self.rows + 1, 1)
        except ValueError:  # the model has arrays of its own, for just these rows
            return False

    def _completed(self, flat: Floats, part: int, keywords: Keywords) -> Keywords:
        keywords = {name: value for name, value in keywords.items() if value is not None}
        if "drift" not in keywords:
            raise TypeError("neither the model nor a parameter gives drift, which a Diffusion needs")
        if "shift" in keywords and "t_max" not in keywords:
            raise TypeError("a shift needs t_max, the latest decision time; have the model return that too")
        dim = dim_in(keywords)
        if dim == 2 and "cov" in keywords and not {"sigma", "rho", "k"} & set(keywords):  # whose slopes are known
            keywords["sigma"], keywords["rho"] = split_covariance(keywords.pop("cov"))
        for name in PAIRS.intersection(keywords):
            keywords[name] = value = as_pairs(keywords[name], self.rows, dim)
            may_be_by_row = self.rows > 1 and getattr(value, "shape", ()) == (self.rows,)
            if may_be_by_row and (self.rows != dim or self._is_by_row(flat, part, name)):
                keywords[name] = np.asarray(value)[:, None]
        return keywords

    def components(self, flat: Floats) -> list[Keywords]:
        # NumPy's floats, so that a division by 0 or a negative number's root in the model gives inf or NaN
        values: dict[str, Any] = {name: flat[places] for name, places in self.parameters.layout.items()}
        values |= self.fixed | self._held
        for name, levels in self.levels.items():
            values[name] = values[name][levels.of_rows]
        passed = {name: value for name, value in values.items() if name not in self.taken}
        if "criteria" in passed and "criteria" in self.levels:
            passed["criteria"] = passed["criteria"].reshape(self.rows, -1)
        return [self._completed(flat, part, passed | own) for part, own in enumerate(self._returned(values))]

    def marked(self, keywords: Keywords, name: str) -> NDArray[np.bool_]:
        """`censored` or `untimed`, for each row."""
        if np.shape(keywords.get(name, False)) not in ((), (1,), (self.rows,)):
            raise ValueError(f"model gives {name} of shape {np.shape(keywords[name])}, but data has {self.rows} rows")
        return np.broadcast_to(np.asarray(keywords.get(name, False)) != 0, self.rows)
