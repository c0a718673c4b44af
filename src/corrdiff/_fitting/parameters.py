"""The parameters of a fit, which are kept as one flat vector. One that depends on a column has a value a level."""

import json
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, as_floats
from .._arguments.curves import Indices
from .levels import ByLevel, Levels, name_of


class Group(NamedTuple):
    """Places in the flat vector that can be differenced at once, because no row depends on more than one of them."""

    name: str
    places: Indices
    of_rows: Indices | int  # each row's own among them


def _limits_of(name: str, limits: Any) -> tuple[Floats, Floats]:
    try:
        if isinstance(limits, str | Mapping | set):
            raise TypeError
        given_lo, given_hi = limits
    except (TypeError, ValueError):
        raise ValueError(
            f"limits[{name!r}] is {limits!r}, but it must be a pair (lo, hi); to hold a value, put it in fixed"
        ) from None
    if given_lo is None or given_hi is None:
        raise ValueError(f"limits[{name!r}] has None as an end; write an open end as -inf or inf")
    lo, hi = (as_floats(end, f"limits[{name!r}]") for end in (given_lo, given_hi))
    try:
        lo, hi = np.broadcast_arrays(lo, hi)
    except ValueError:
        raise ValueError(f"limits[{name!r}] has ends of shapes {lo.shape} and {hi.shape}, which differ") from None
    if not (lo.size and np.all(lo < hi)):
        raise ValueError(f"limits[{name!r}] is {limits!r}, but lo must lie below hi; to hold a value, put it in fixed")
    return lo.copy(), hi.copy()


def for_levels(given: Mapping[Any, Any], levels: Levels) -> list[Any]:
    """A value for each level, or None."""
    named = {name_of(key) if isinstance(key, tuple) else key: value for key, value in given.items()}
    return [named.get(name, named.get(json.dumps(name))) for name in levels.names]  # JSON turns every key into text


class Parameters:
    def __init__(self, limits: Mapping[str, Any], levels: Mapping[str, Levels]) -> None:
        self.limits = {name: _limits_of(name, pair) for name, pair in limits.items()}
        self.levels = {name: levels[name] for name in limits if name in levels}
        self.layout: dict[str, Indices] = {}  # each parameter's places, with a leading axis for any levels
        self.labels: list[str] = []
        for name, (lo, _) in self.limits.items():
            keys = self.levels[name].keys if name in self.levels else [()]
            shape = (len(keys), *lo.shape) if name in self.levels else lo.shape
            self.layout[name] = len(self.labels) + np.arange(math.prod(shape)).reshape(shape)
            indices = [(*key, *index) for key in keys for index in np.ndindex(lo.shape)]
            self.labels += [f"{name}[{name_of(index)}]" if index else name for index in indices]
        self.lo, self.hi = np.empty((2, len(self.labels)))
        for name, places in self.layout.items():
            self.lo[places], self.hi[places] = self.limits[name]
        # The limits, with an open end replaced by one from which starting values can be drawn
        lo = np.where(np.isfinite(self.lo), self.lo, np.minimum(self.hi, 0) - 5 * np.maximum(-self.hi, 1))
        self.spans = lo, np.where(self.hi < math.inf, self.hi, np.maximum(lo, 0) + 5 * np.maximum(lo, 1))
        self.ranges: Floats = self.spans[1] - lo

    def by_name(self, flat: Floats) -> dict[str, Any]:
        """For the user: a float, an array, or a dictionary of plain values by level."""
        values: dict[str, Any] = {}
        for name, places in self.layout.items():
            if name in self.levels:
                kind = ByLevel if len(self.levels[name].columns) > 1 else dict
                values[name] = kind(zip(self.levels[name].names, flat[places].tolist(), strict=True))
            else:
                values[name] = flat[places] if places.ndim else float(flat[places])
        return values

    def places(self, name: str) -> Indices:
        """Of a parameter, or of one element such as ``criteria[2]`` or ``v[easy]``."""
        if name in self.layout:
            return self.layout[name].ravel()
        if name not in self.labels:
            known = self.labels if len(self.labels) < 20 else self.limits
            raise ValueError(f"{name!r} is not among the fitted parameters, which are {', '.join(known)}")
        return np.array([self.labels.index(name)])

    def listed(self, places: Iterable[int]) -> str:
        """For a message."""
        labels = [self.labels[j] for j in places]
        return ", ".join(labels) if len(labels) <= 12 else f"{', '.join(labels[:10])} and {len(labels) - 10} more"

    def groups(self, crossing: Collection[str]) -> list[Group]:
        """All levels go together, unless the parameter is among those that act across the rows."""
        groups = []
        for name, places in self.layout.items():
            if name in self.levels and name not in crossing:
                groups += [Group(name, own, self.levels[name].of_rows) for own in places.reshape(len(places), -1).T]
            else:
                groups += [Group(name, own, 0) for own in places.reshape(-1, 1)]
        return groups

    def is_at_limit(self, flat: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.minimum(flat - self.lo, self.hi - flat) <= 1e-9 * self.ranges)
