"""The pickle format: a dictionary of public values, with a version.

Format 2 is format 1 with the variability between trials, and with a `rho` that may be an array. Format 3 adds the
ratings of `Trials` and `Fit`. Each class has defaults for those values. Format 4 gives `Shifted` a shift for each
condition, and so lays its pieces out anew. Format 5 adds `Fits`, and gives `Fit` its levels and its columns' names.
Format 6 gives `Diffusion` its `dim`, which is 2 by default, and `Fit` the labels of its responses.
"""

from typing import Any

import numpy as np

FORMAT = 6


def stamped(**values: Any) -> dict[str, Any]:
    return {"format": FORMAT, **values}


def _with_conditions(diffusion: Any, breaks: Any, terms: Any, kinks: Any) -> dict[str, Any]:
    pieces = {"breaks": breaks, "terms": np.ascontiguousarray(terms), "is_kink": np.isin(breaks[:-1], kinks)}
    single = {"firsts": np.array([0, len(terms)], np.int64), "conditions": None, "condition": None}
    return {"diffusion": diffusion, "t_max": float(breaks[-1]), **pieces, **single}


def _column_of(columns: dict[str, Any], values: Any, usual: str) -> str | None:
    """The one that agrees with these outcomes in the most rows, as a censored trial's cell may have held anything.

    It is "" if that cannot be told.
    """

    def matches(name: str) -> tuple[int, bool]:
        cells = zip(columns[name].tolist(), values.tolist(), strict=True) if columns[name].shape == values.shape else ()
        return sum((cell == value) is True for cell, value in cells), name == usual

    if values is None:
        return None
    best, second = sorted([*((matches(name), name) for name in columns), ((0, False), "")], reverse=True)[:2]
    return best[1] if best[0] > second[0] else ""


def _with_levels(values: dict[str, Any]) -> dict[str, Any]:
    values = {"rating": None, "order": [], "depends": {}, "crossing": (), "at_edge": ()} | values
    names = tuple(_column_of(values["columns"], values[name], name) for name in ("rt", "winner", "rating"))
    return values | {"names": names, "categories": {}, "library": None, "row_labels": []}


def opened(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """The values in today's format. A migration from an older one belongs here."""
    values = dict(state)
    version = values.pop("format", None)
    if version not in range(1, FORMAT + 1):
        raise ValueError(
            f"this {kind} was saved in format {version}, and this corrdiff reads formats up to {FORMAT}; upgrade it"
        )
    if kind == "Fit":
        return {"labels": ()} | (_with_levels(values) if version < 5 else values)
    return _with_conditions(**values) if kind == "Shifted" and version < 4 else values
