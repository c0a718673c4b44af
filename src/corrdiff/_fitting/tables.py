"""A user's table, and results as tables of the same kind."""

import importlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments.curves import Indices
from . import frames

_CONSTRUCTORS = {"pandas": "DataFrame", "polars": "DataFrame", "pyarrow": "table"}


class Table(NamedTuple):
    columns: dict[str, NDArray[Any]]
    library: str | None = None  # None for plain arrays
    labels: NDArray[Any] | None = None  # the index of a pandas frame

    def taken(self, rows: Indices, count: int) -> "Table":
        """These of its `count` rows. What has another length is no column of trials, and stays whole."""
        columns = {name: x[rows] if x.shape[:1] == (count,) else x for name, x in self.columns.items()}
        for values in columns.values():
            values.flags.writeable = False
        return Table(columns, self.library, None if self.labels is None else self.labels[rows])


def read_table(data: Any) -> Table:
    columns = frames.read_columns(data)
    libraries = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    library = next((name for name in libraries if name in _CONSTRUCTORS), None)
    return Table(columns, library, np.array(data.index) if library == "pandas" else None)


def as_table(library: str | None, columns: dict[str, NDArray[Any]], labels: NDArray[Any] | None = None) -> Any:
    if library is None:
        return columns
    frame = getattr(importlib.import_module(library), _CONSTRUCTORS[library])(columns)
    if library != "pandas":
        return frame
    # R's reticulate cannot convert pandas' own type of text.
    frame = frame.astype({name: object for name, values in columns.items() if values.dtype.kind == "U"})
    return frame if labels is None else frame.set_axis(labels.tolist())
