"""A column of responses, as the numbers of the coordinates. Of more than two, they may be labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, NotNumbers, coordinates_of
from . import frames
from .levels import distinct_values, refuse_twins
from .tables import Table


def _listed(labels: Sequence[Any]) -> str:
    return ", ".join(map(repr, labels[:8])) + ", ..." * (len(labels) > 8)


def is_text(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "OUT" and any(isinstance(item, str) for item in values.ravel().tolist())


def with_categories(table: Table, name: str) -> Table:
    """So that all groups number the labels alike, even one that lacks some."""
    values = table.columns.get(name) if isinstance(name, str) else None
    if values is None or name in table.categories or values.ndim != 1 or not is_text(values):
        return table
    labels = distinct_values(values[~frames.missing_cells(values)])[0]
    return table._replace(categories=table.categories | {name: list(map(str, labels))})


def _labels_of(name: str, table: Table, censored: NDArray[np.bool_], dim: int) -> tuple[str, ...]:
    """In the order of the column's categories, or else sorted. What only marks censored trials is none."""
    values, categories = table.columns[name], table.categories.get(name, [])
    refuse_twins(name, given := distinct_values(values[~censored], categories)[0])
    given, marks = list(map(str, given)), set(map(str, values[censored].tolist()))
    for labels in ([label for label in categories if label in given or label not in marks], given):
        if len(labels) == dim:
            return tuple(labels)
    cure = "correct them" if len(given) > dim else "make the column a categorical that lists them all, in their order"
    raise ValueError(f"column {name!r} has {len(given)} responses ({_listed(given)}), but dim is {dim}; {cure}")


def _refuse_code(name: str, values: NDArray[Any], wrong: NDArray[np.bool_], codes: set[float], dim: int) -> None:
    rule = f"a response must be {coordinates_of(dim)}"
    cure = f"{rule}, and {frames.DROP_OR_FILL}"
    if codes <= set(range(1, dim + 1)):
        cure = f"{rule}, so for the codes {'1/2' if dim == 2 else f'1 to {dim}'} use data[{name!r}] - 1"
    elif dim == 2 and codes <= {-1, 1}:
        cure = f"{rule}, so for the codes -1/+1 use data[{name!r}] > 0"
    elif len(codes) > dim and codes <= set(range(len(codes) + 1)):
        cure += f". For {len(codes)} choices, have the model return dim={len(codes)}"
    frames.refuse_rows(name, values, wrong, "another code", cure)


def read_responses(
    name: str, table: Table, censored: NDArray[np.bool_], dim: int, labels: tuple[str, ...] = ()
) -> tuple[Floats, tuple[str, ...]]:
    """With their labels, if any, which an earlier table may have settled. A censored trial's cell may hold anything."""
    values, winners = frames.find_column(table.columns, name, "winner", len(censored)), np.zeros(len(censored))
    if (missing := frames.missing_cells(values) & ~censored).any():
        cure = "remove those rows, or have the model return censored=True for trials with no response"
        frames.refuse_rows(name, values, missing, "empty cells", cure)
    if not is_text(values[~censored]):
        winners[~censored] = frames.flat_numbers(name, values[~censored])
        if (wrong := ~np.isin(winners, range(dim))).any():
            _refuse_code(name, values, wrong, set(winners[~censored].tolist()), dim)
        return winners, labels
    if dim == 2:
        texts = sorted({item for item in values[~censored].ravel().tolist() if isinstance(item, str)})
        raise NotNumbers(
            f"column {name!r} holds text ({_listed(texts[:5])}), but a response must be 0 or 1, the "
            f"accumulator that won; make such a column, as with data[{name!r}] == {texts[-1]!r}"
            + f". For {len(texts)} choices, have the model return dim={len(texts)}"
            * (len(texts) > 2)
        )
    frames.check_labels(name, values[~censored])
    labels = labels or _labels_of(name, table, censored, dim)
    numbers = {label: number for number, label in enumerate(labels)}
    winners[~censored] = [numbers.get(str(item), -1) for item in values[~censored].tolist()]
    if (winners < 0).any():
        frames.refuse_rows(name, values, winners < 0, "another label", f"the fitted ones are {_listed(labels)}")
    return winners, labels
