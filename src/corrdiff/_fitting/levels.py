"""The distinct values of some columns, which set conditions or participants apart."""

import contextlib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments.curves import Indices
from . import frames
from .tables import Table

_FOR_MISSING = {"na", "n/a", "#n/a", "nan", "<na>", "null", "", "?"}  # once folded


class Levels(NamedTuple):
    columns: tuple[str, ...]
    keys: list[tuple[Any, ...]]  # for each level, a plain Python value from each column
    of_rows: Indices

    @property
    def names(self) -> list[Any]:
        """As keys that JSON can hold."""
        return [name_of(key) for key in self.keys]


class ByLevel(dict[Any, Any]):
    """A level of several columns is under its label, "easy, speed", but the tuple of its parts finds it too."""

    def __missing__(self, key: Any) -> Any:
        if key not in self:
            raise KeyError(key)
        return self[name_of(key)]

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(name_of(key) if isinstance(key, tuple) else key)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __reduce__(self) -> Any:
        return dict, (dict(self),)  # so that what a user stores names nothing private


def name_of(key: tuple[Any, ...]) -> Any:
    return key[0] if len(key) == 1 else ", ".join(map(str, key))


def column_names(given: Any, role: str) -> tuple[str, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set)
    names = tuple(given) if is_list else (given,)
    if not (names and all(isinstance(name, str) for name in names) and len(set(names)) == len(names)):
        raise TypeError(f"{role} must be the name of a column, or a list of different names; got {given!r:.60}")
    return tuple(map(str, names))


def _plain(value: Any) -> Any:
    if isinstance(value, np.floating):
        return float(str(value)) + 0.0  # so that 0.1 in single precision reads 0.1
    if isinstance(value, np.bool_ | np.str_ | np.integer) and not isinstance(value, np.timedelta64):
        return value.item()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return value if type(value) in (bool, int, float, str) else str(value)


def distinct_values(values: NDArray[Any], categories: Sequence[str] = ()) -> tuple[list[Any], Indices]:
    """In order, with each row's place among them. Labels take the order of any categories."""
    if values.dtype.kind not in "OUT":
        distinct, of_rows = np.unique(values, return_inverse=True)
        return [_plain(value) for value in distinct], of_rows
    items, ranks = [_plain(value) for value in values.tolist()], {name: j for j, name in enumerate(categories)}
    ordered = sorted(set(items), key=lambda item: (ranks.get(str(item), 0), isinstance(item, str), item))
    places = {item: place for place, item in enumerate(ordered)}
    return ordered, np.array([places[item] for item in items], np.intp)


def distinct_combinations(columns: Any) -> tuple[Indices, Indices]:
    """The first row of each, in the order of the first column and then the next, and each row's place among those."""
    table = np.asarray(columns)
    order, of_rows = np.lexsort(table[::-1]), np.empty(table.shape[1], np.intp)
    is_first = np.r_[True, (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)]
    of_rows[order] = np.cumsum(is_first) - 1
    return order[is_first], of_rows


def _folded(label: Any) -> Any:
    if isinstance(label, str):
        letters = unicodedata.normalize("NFKC", label).casefold()
        return "".join(letter for letter in letters if unicodedata.category(letter)[0] not in "CZ").rstrip(".,;")
    if isinstance(label, float) and not label.is_integer():
        label = float(f"{label:.12g}")
    with contextlib.suppress(OverflowError, ValueError):
        label = int(label) if label == int(label) else label
    return str(label)


def twins_in(name: str, labels: list[Any]) -> str | None:
    """A sentence about two labels that were probably meant as one."""
    seen: dict[Any, Any] = {}
    for label in labels:
        if (first := seen.setdefault(_folded(label), label)) is label:
            continue
        how, cure = "spaces, letter case or a final stop", ".str.strip(' .,;').str.lower()"
        if not (isinstance(first, str) and isinstance(label, str)):
            how, cure = "rounding or type", ".astype(float).round(6)"
        return (
            f"column {name!r} has both {first!r} and {label!r}, which differ only in {how}. If they are one, join "
            f"them, as with data[{name!r}]{cure}; if not, rename one"
        )
    return None


def refuse_twins(name: str, labels: list[Any]) -> None:
    if twins := twins_in(name, labels):
        raise ValueError(twins)


def read_levels(table: Table, given: Any, role: str, rows: int | None) -> Levels:
    names, labels, places = column_names(given, role), [], []
    for name in names:
        rows = len(values := frames.find_column(table.columns, name, role, rows))
        frames.check_labels(name, values)
        distinct, of_rows = distinct_values(values, table.categories.get(name, ()))
        refuse_twins(name, distinct)
        labels.append(distinct)
        places.append(of_rows)
    firsts, of_rows = distinct_combinations(places)
    keys = [tuple(own[codes[row]] for own, codes in zip(labels, places, strict=True)) for row in firsts]
    return Levels(names, keys, of_rows)


def read_conditions(table: Table, given: Any, role: str, rows: int | None) -> Levels:
    """Levels, of which none may be a mark for a missing value. A participant may well be called 999 or NA."""
    levels, columns = read_levels(table, given, role, rows), table.columns
    for place, name in enumerate(levels.columns):
        is_mark = np.array([_folded(key[place]) in _FOR_MISSING for key in levels.keys])[levels.of_rows]
        if is_mark.any():
            cure = "remove those rows, or if it is a condition, give it another name"
            frames.refuse_rows(name, columns[name], is_mark, "what looks like a mark for a missing value", cure)
        frames.check_codes(name, columns[name])
    return levels


def matched(fitted: Levels, table: Table, role: str, rows: int | None) -> Levels:
    """The fitted levels, for the rows of another table."""
    found, known = read_levels(table, fitted.columns, role, rows), {key: j for j, key in enumerate(fitted.keys)}
    if new := [key for key in found.keys if key not in known]:
        raise ValueError(
            f"data has the level {name_of(new[0])!r} in {' and '.join(map(repr, fitted.columns))}, for which there is "
            f"no estimate; the fitted levels are {', '.join(map(repr, fitted.names[:20]))}"
        )
    return fitted._replace(of_rows=np.array([known[key] for key in found.keys])[found.of_rows])
