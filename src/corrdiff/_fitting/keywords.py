"""The keywords that a model gives for one process, and the process that they make."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import as_dim, as_floats, as_limits
from .._arguments.curves import Indices
from .._arguments.given_curves import is_curve
from .._arguments.options import OF_LOGLIK
from .._arguments.reading import by_response
from .._process.blocks import Blocks
from .._process.diffusion import Diffusion
from .._process.doubts import OnDoubt, warn_of_doubts
from .._process.keywords import KEYWORDS, OF_DIFFUSION, OF_SHIFTED
from .._process.shifted import Shifted, read_for
from .._runtime.parameters import MODEL, PARAMETERS
from .._solver.solver import CONTRACT
from .levels import distinct_combinations

Keywords: TypeAlias = dict[str, Any]
Call: TypeAlias = tuple[Diffusion | Shifted, Keywords]  # with the options of its likelihood

KNOWN = tuple(dict.fromkeys([*KEYWORDS, *OF_SHIFTED]))
PAIRS = frozenset(row.name for row in MODEL if row.width == 2)
LIMITS = frozenset(name for name, row in PARAMETERS.items() if row.parts) - {"criteria"}
_OF_ALL_ROWS = {"absorb", *OF_SHIFTED} - PARAMETERS.keys()


def dim_in(keywords: Keywords) -> int:
    return as_dim(keywords.get("dim", 2))


def has_solves(keywords: Keywords) -> bool:
    """Whether the likelihood is numerical, under a shift or for a block of three."""
    if "shift" in keywords or dim_in(keywords) == 2:
        return "shift" in keywords
    if "cov" in keywords:
        return bool(np.any(np.count_nonzero(np.atleast_1d(as_floats(keywords["cov"], "cov")), axis=-1) > 2))
    return bool(np.any(keywords.get("rho", 0)) or keywords.get("k", 2) != 2)


def as_pairs(value: Any, rows: int, dim: int) -> Any:
    """The model may give a pair as ``(a, b)`` even where those have a value for each row."""
    if not (isinstance(value, tuple | list) and len(value) == dim):
        return value
    if {getattr(part, "shape", ()) for part in value} - {()} != {(rows,)}:
        return value
    return np.stack(np.broadcast_arrays(*value), axis=-1)


def split_keywords(
    keywords: Keywords, tolerance: float = CONTRACT, on_doubt: OnDoubt = warn_of_doubts, near: Any = None
) -> Call:
    """The rest are for any solves, which follow those of the process `near`."""
    of_plain, of_shift, options = (
        {name: value for name, value in keywords.items() if name in names}
        for names in (OF_DIFFUSION, OF_SHIFTED, OF_LOGLIK)
    )
    plain = Diffusion(**of_plain)
    if "shift" not in of_shift:
        if plain.dim > 2:
            plain._blocks = Blocks(plain._model, None, tolerance, on_doubt, near and near._blocks)
        return plain, options
    options.pop("condition", None)  # which the process supplies
    return Shifted(plain, read_for(plain, **of_shift), tolerance, on_doubt, near), options


def trial_shape(name: str, value: Any) -> tuple[int, ...]:
    """Of an option of the likelihood."""
    if name in LIMITS:
        return () if callable(value) else np.broadcast_shapes(*map(np.shape, as_limits(value, name)))
    if name == "criteria":
        return np.broadcast_shapes(*(np.shape(part)[:-1] for part in by_response(value).values() if not is_curve(part)))
    return () if is_curve(value) else np.shape(value)


def check_rows(keywords: Keywords, call: Call, rows: int) -> None:
    shapes = {"condition": np.shape(keywords.get("condition", 0)), "drift, start or bound": call[0].batch_shape}
    shapes |= {name: trial_shape(name, value) for name, value in call[1].items()}
    for name, shape in shapes.items():
        if shape not in ((), (1,), (rows,)):
            raise TypeError(f"model gives {name} for trials of shape {shape}, but data has {rows} rows")


def _map_rows(keywords: Keywords, rows: int, function: Callable[[NDArray[Any]], Any]) -> Keywords:
    """With the function applied to each array that has a value for every row."""

    def mapped(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {response: mapped(name, part) for response, part in value.items()}
        if name in LIMITS:
            return tuple(mapped("", part) for part in as_limits(value, name))
        if name in _OF_ALL_ROWS or (name not in PAIRS and is_curve(value)):
            return value
        own_axes = 2 if name == "cov" else int(name in PAIRS or name == "criteria")
        return function(np.asarray(value)) if np.ndim(value) > own_axes and len(value) == rows else value

    return {name: mapped(name, value) for name, value in keywords.items()}


def for_rows(keywords: Keywords, rows: int, chosen: Indices) -> Keywords:
    return _map_rows(keywords, rows, lambda values: values[chosen])


def distinct_rows(components: list[Keywords], rows: int) -> tuple[Indices, Indices]:
    """One row of each kind, and each row's place among those."""
    arrays: list[NDArray[Any]] = [np.zeros(rows)]
    for keywords in components:
        _map_rows(keywords, rows, arrays.append)
    return distinct_combinations(np.vstack([array.astype(float).reshape(rows, -1).T for array in arrays]))
