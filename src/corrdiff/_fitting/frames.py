"""A user's table as arrays, or a message that names the column, the cause and the cure."""

import difflib
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, NotNumbers, as_array, readable_column

_MISSING_CODES = (-99, -999, -9999, -99999, 999, 9999, 99999, -(2**31))  # the last is an integer NA from R
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
DROP_OR_FILL = "fit drops no row by itself, so remove those rows or fill them in"
_WITHOUT_A_TIME = (
    f"{DROP_OR_FILL}. For a response that has no time, give inf and have the model return untimed=True. For no "
    "response, give the deadline and censored=True"
)


def near_miss(name: str, known: Iterable[str]) -> str:
    """A hint at the known name that was probably meant, or nothing."""
    folded = {other.strip(" \t\ufeff\xa0").casefold(): other for other in known}
    close = difflib.get_close_matches(name.strip().casefold(), folded, n=1, cutoff=0.75)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""


def _is_missing(item: Any) -> bool:
    if isinstance(item, str):
        return not item.strip()
    return item is None or type(item).__name__ in ("NAType", "NaTType") or bool(np.any(item != item))


def _as_column(values: Any) -> NDArray[Any]:
    """Whole numbers stay whole, so that a model can index with them. They are widened, or its sums could wrap round."""
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        values = values.tolist()  # with None for what is masked
    values = readable_column(values)
    try:
        array = np.array(values)
    except ValueError:  # its cells differ in length
        return np.fromiter(values, object)
    if array.dtype.kind == "O" and array.ndim == 1:
        items = array.tolist()
        if all(isinstance(item, int | float | Decimal | np.number | np.bool_) for item in items):
            array = np.array(items)
            array = as_array(array, "a column") if array.dtype.kind == "O" else array
        elif all(isinstance(item, np.ndarray) and item.shape == items[0].shape for item in items):
            array = np.stack(items)
    if array.dtype.kind in "iu":
        return array.astype(np.int64 if array.max(initial=0) < 2**63 else np.float64, copy=False)
    return array


def read_columns(data: Any) -> dict[str, NDArray[Any]]:
    """Read-only copies of all columns. They are checked when they are used."""
    if isinstance(data, np.ndarray) and data.dtype.names:
        names = list(data.dtype.names)
    elif isinstance(data, Mapping):
        names = list(data)
    elif hasattr(type(data), "collect"):  # of the type, as pandas makes each column an attribute
        raise TypeError("data is a lazy frame; pass data.collect()")
    elif hasattr(type(data), "column_names"):
        names = list(data.column_names)
    elif hasattr(data, "columns"):
        names = list(data.columns)
    else:
        kinds = "a pandas or polars frame, an Arrow table or a mapping of arrays"
        raise TypeError(f"data must be {kinds}, not {type(data).__name__}")
    columns = {}
    for name in (name for name in names if isinstance(name, str)):
        if names.count(name) > 1:
            raise ValueError(f"data has {names.count(name)} columns named {name!r}; rename or drop the others")
        columns[name] = _as_column(data[name])
        columns[name].flags.writeable = False
    return columns


def missing_column(name: str, columns: Mapping[str, Any]) -> str:
    """The end of a message about a name that is no column."""
    joined = [other for other in columns if re.search(rf"(^|[;\t|,])\W*{re.escape(name)}\W*($|[;\t|,])", other)]
    if joined and (separator := re.search(r"[;\t|,]", joined[0])):
        return f"; its column {joined[0]!r} holds several, so read the file with sep={separator[0]!r}"
    if hint := near_miss(name, columns):
        return hint
    if len(columns) == 1 or "Unnamed: 1" in columns:
        return (
            f"; its first column is {next(iter(columns))!r}. If that is a title, skip the file's rows above the header"
        )
    return f"; its columns are {', '.join(map(repr, list(columns)[:20]))}"


def refuse_rows(name: str, values: NDArray[Any], rows: NDArray[np.bool_], what: str, cure: str) -> NoReturn:
    first, count = int(np.argmax(rows)), np.count_nonzero(rows)
    shown = values[first : first + 1].tolist()[0]
    where = f"in {count} rows, first in row {first}" if count > 1 else f"in row {first}"
    raise ValueError(f"column {name!r} has {what} {where} ({shown!r}, counting rows from 0); {cure}")


def _check_text(name: str, values: NDArray[Any], must_be_numbers: bool) -> None:
    """Text is fine as labels, but not as numbers that the file's reader has failed to recognise."""
    texts = [str(item).strip() for item in values.tolist()]
    has_comma = np.array([bool(_COMMA_NUMBER.fullmatch(text)) for text in texts])
    is_number = has_comma | [bool(_NUMBER.fullmatch(text)) for text in texts]
    if has_comma.any() and is_number.mean() > 0.5:
        refuse_rows(name, values, has_comma, "numbers with a decimal comma", "read the file with decimal=','")
    if not is_number.all() and (must_be_numbers or is_number.mean() > 0.8):
        cure = "correct that, or if it marks a missing value, remove those rows"
        refuse_rows(name, values, ~is_number, "text that is no number", cure)
    if must_be_numbers or (is_number.all() and any("." in text for text in texts)):
        raise NotNumbers(f"column {name!r} holds its numbers as text; convert it, as with astype(float)")


def missing_cells(values: NDArray[Any]) -> NDArray[np.bool_]:
    if values.dtype.kind in "OUT":
        missing = np.array([_is_missing(item) for item in values.flat], bool).reshape(values.shape)
    else:
        missing = values != values
    return np.asarray(missing.reshape(len(values), -1).any(axis=1))


def check_codes(name: str, values: NDArray[Any], cure: str = DROP_OR_FILL) -> None:
    if values.dtype.kind not in "fi":
        return
    is_code = np.isin(values, _MISSING_CODES)
    others = np.abs(values[~is_code & np.isfinite(values)].astype(float))
    if is_code.any() and others.size and np.abs(values[is_code]).min() > 5 * others.max():
        refuse_rows(name, values, is_code, "what looks like a code for a missing value", cure)


def find_column(columns: Mapping[str, NDArray[Any]], name: str, role: str, rows: int | None) -> NDArray[Any]:
    if not isinstance(name, str):
        raise TypeError(f"{role} must be the name of a column, not {type(name).__name__}")
    if name not in columns:
        raise ValueError(f"data has no column {name!r} for {role}{missing_column(name, columns)}")
    values = columns[name]
    if values.ndim == 0 or not len(values):
        raise ValueError(f"column {name!r} has no rows; it must be a list or array, with a value for each trial")
    if rows is not None and len(values) != rows:
        raise ValueError(f"column {name!r} has {len(values)} rows, but the others have {rows}")
    return values


def check_filled(name: str, values: NDArray[Any]) -> None:
    """Along a further axis, NaN may pad the end of a short row."""
    if values.ndim > 1 and values.dtype.kind == "f":
        is_gap = np.isnan(values[:, :-1]) & ~np.isnan(values[:, 1:])
        if (rows := is_gap.any(axis=tuple(range(1, values.ndim)))).any():
            refuse_rows(name, values, rows, "a gap", "NaN may only pad the end of a row, so fill it in or close it up")
    elif (missing := missing_cells(values)).any():
        refuse_rows(name, values, missing, "empty cells", DROP_OR_FILL)


def check_column(name: str, values: NDArray[Any], must_be_numbers: bool = False, cure: str = DROP_OR_FILL) -> None:
    """The cure is that for a code such as 999."""
    check_filled(name, values)
    if values.ndim == 1 and values.dtype.kind in "OUT" and any(isinstance(item, str) for item in values.tolist()):
        _check_text(name, values, must_be_numbers)
    elif values.ndim == 1:
        check_codes(name, values, cure)


def _check_flat(name: str, values: NDArray[Any]) -> None:
    if values.ndim != 1:
        raise ValueError(f"column {name!r} has shape {values.shape}, but it needs one value for each trial")


def check_labels(name: str, values: NDArray[Any]) -> None:
    _check_flat(name, values)
    check_filled(name, values)
    if values.dtype.kind == "f" and (rounded := np.isfinite(values) & (np.abs(values) > 2.0**53)).any():
        refuse_rows(name, values, rounded, "a number too long to tell from its neighbours", "read the column as text")


def flat_numbers(name: str, values: NDArray[Any]) -> Floats:
    _check_flat(name, values)
    return as_array(values, f"column {name!r}").astype(np.float64)


def response_times(name: str, values: NDArray[Any]) -> Floats:
    check_column(name, values, True, _WITHOUT_A_TIME)
    times = flat_numbers(name, values)
    if len(np.unique(times[times < 0])) > 2:
        cure = f"if the sign gives the response, make a column of 0 and 1 from it, and take abs({name})"
        refuse_rows(name, times, times < 0, "negative times", cure)
    if (times <= 0).any():
        cure = f"if that is a code for a missing value: {_WITHOUT_A_TIME}"
        refuse_rows(name, times, times <= 0, "a time that is not positive", cure)
    return times
