"""A user's table, and results as tables of the same kind."""

import importlib
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments.curves import Indices
from . import frames

_CONSTRUCTORS = {"pandas": "DataFrame", "polars": "DataFrame", "pyarrow": "table"}
Index: TypeAlias = list[tuple[Any, NDArray[Any]]]  # the name and labels of each level of a pandas frame's


class Table(NamedTuple):
    columns: dict[str, NDArray[Any]]
    categories: dict[str, list[str]]  # as text, in their order, for the columns that have them
    library: str | None  # None for plain arrays
    row_labels: Index

    def taken(self, rows: Indices, count: int) -> "Table":
        """These of its `count` rows. What has another length is no column of trials, and stays whole."""
        columns = {name: x[rows] if x.shape[:1] == (count,) else x for name, x in self.columns.items()}
        for values in columns.values():
            values.flags.writeable = False
        return self._replace(columns=columns, row_labels=[(name, own[rows]) for name, own in self.row_labels])


def read_table(data: Any) -> Table:
    columns, categories, index = frames.read_columns(data), {}, []
    for name in columns:
        if hasattr(own := getattr(getattr(data[name], "dtype", None), "categories", None), "to_list"):
            categories[name] = [str(category) for category in own.to_list()]  # type: ignore[union-attr]
    libraries = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    if (library := next((name for name in libraries if name in _CONSTRUCTORS), None)) == "pandas":
        index = [(name, np.array(data.index.get_level_values(j))) for j, name in enumerate(data.index.names)]
    return Table(columns, categories, library, index)


def as_table(library: str | None, columns: dict[str, NDArray[Any]], index: Index | None = None) -> Any:
    if library is None:
        return columns
    frame = getattr(module := importlib.import_module(library), _CONSTRUCTORS[library])(columns)
    if library != "pandas":
        return frame
    if index:
        names, labels = zip(*index, strict=True)
        levels = module.MultiIndex.from_arrays(labels, names=names)
        frame.index = levels if len(index) > 1 else levels.get_level_values(0)
    # R's reticulate cannot convert pandas' own type of text.
    return frame.astype({name: object for name, values in columns.items() if values.dtype.kind in "UO"})
