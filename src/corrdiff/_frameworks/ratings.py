"""Criteria and curves in a framework's tensors.

The framework itself picks the two criteria that enclose each rating, and so has the derivatives by them all.
"""

import functools
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments.given_curves import Table, is_curve
from .._arguments.reading import Criteria, Reading, as_criteria, by_response, checked_conditions, checked_ratings
from .layout import CORRELATIONS, LEVELS, OF_SHIFT, SIDES, owners_of, part_of, trial_axes
from .reader import Framework, Reader

_OF_CRITERIA = ("criteria", "criteria[0]", "criteria[1]")


def _read_table(reader: Reader, name: str, table: Any) -> dict[str, Any]:
    if callable(table):
        raise TypeError(f"{name} must be numbers or a table (times, values) here, as a graph cannot hold a function")
    times = reader.numbers(table[0], f"the times of {name}", may_nest=True)
    values = reader.numbers(table[1], f"the values of {name}", may_nest=True)
    if None not in (*reader.shape(times), *reader.shape(values)):
        _stand_in(reader, name, times, values)
    values = values[..., None] if name == "readout_sd" else values
    if times.ndim not in (1, 2) or values.ndim not in (2, 3):
        raise ValueError(f"the table of {name} has the wrong number of axes in its times or in its values")
    return {
        f"{name}'s times": times[(None,) * (2 - times.ndim)],
        f"{name}'s values": values[(None,) * (3 - values.ndim)],
    }


def _stand_in(reader: Reader, name: str, times: Any, values: Any) -> Table:
    """With the same shapes, and any times that are known. Making it checks those."""
    if (known := reader.peek(times)) is None:
        shape: Any = reader.shape(times)
        known = np.broadcast_to(np.arange(shape[-1]), shape) if shape else 0
    return Table(name, (known, np.zeros(reader.shape(values))), is_checked=False)


def read_reading(reader: Reader, keyword: str, given: Any) -> dict[str, Any]:
    """The operands for `criteria`, or for a `readout_sd` that is a curve."""
    operands: dict[str, Any] = {}
    for name, value in (by_response(given) if keyword == "criteria" else {keyword: given}).items():
        if is_curve(value):
            operands |= _read_table(reader, name, value)
        else:
            numbers = reader.numbers(value, name)
            operands[f"{name}'s numbers"] = numbers = numbers if numbers.ndim else numbers[None]
            if reader.shape(numbers)[-1] == 0:
                as_criteria(name, ())
    return operands


def criteria_of(operands: Mapping[str, Any]) -> dict[str, Any]:
    """The numbers, or else a table's values: one entry for both responses, or one for each."""
    names = (f"{owner}'s {part}" for owner in _OF_CRITERIA for part in ("numbers", "values"))
    return {name: operands[name] for name in names if name in operands}


def check_reading(reader: Reader, operands: Mapping[str, Any]) -> None:
    """The conditions and the ratings, as far as they and the shapes are known."""
    tables = []
    for name in owners_of("values", operands):
        lengths = {reader.shape(operands[f"{name}'s {part}"])[0] or 1 for part in ("times", "values")} - {1}
        values = np.zeros((*lengths, 2) if name == "readout_sd" else (*lengths, 2, 1))
        tables.append(Table(name, ((0, 1), values), is_checked=False))
    if (condition := reader.peek(operands.get("condition"))) is not None or "condition" not in operands:
        checked_conditions(condition, list(tables))
    counts = [reader.shape(criteria)[-1] for criteria in criteria_of(operands).values()]
    data = {name: reader.peek(operands[name]) for name in ("rating", "winner", "censored") if name in operands}
    if "rating" in data and None not in counts and all(values is not None for values in data.values()):
        blanks: tuple[Criteria, ...] = tuple(np.zeros(count or 0) for count in counts)
        checked_ratings(data["rating"], Reading(blanks, None, None, None).counts(data["winner"]), data.get("censored"))


def _enclosing(xp: Any, numbers: Any, rating: Any) -> tuple[Any, Any]:
    count = numbers.shape[-1]
    places = rating[..., None] - xp.arange(count)
    lo, hi = (xp.where(xp.equal(places, place), numbers, 0).sum(axis=-1) for place in (1, 0))
    return xp.where(rating > 0, lo, -np.inf), xp.where((rating >= 0) & (rating < count), hi, np.inf)


def _rows(reader: Reader, name: str, operands: Mapping[str, Any]) -> Any:
    values, condition = operands[name], operands.get("condition")
    values = reader.framework.numpy.squeeze(values, axis=tuple(range(trial_axes(name, values))))
    if condition is None or reader.shape(values)[0] == 1:
        return values[0]
    xp = reader.framework.numpy
    return values[xp.where((condition > 0) & (condition < values.shape[0]), condition, 0).astype("int32")]


def for_kernel(framework: Framework, operands: Mapping[str, Any]) -> dict[str, Any]:
    """With the pair `criteria`, which is NaN for invalid criteria or ratings. Only tables stay in parts."""
    kept = {name: x for name, x in operands.items() if not part_of(name) and name not in ("rating", "condition")}
    kept |= {name: operands[name] for name in (SIDES, CORRELATIONS) if name in operands}
    if LEVELS in operands:
        kept |= {name: operands[name] for name in (*OF_SHIFT, "condition") if name in operands}
    if "rating" not in operands:
        return kept
    reader = Reader(framework)
    criteria, winner, censored = criteria_of(operands), operands["winner"], operands.get("censored")
    xp = reader.numpy_for(operands["rating"], winner, censored, *criteria.values())

    def own(parts: list[Any]) -> Any:
        return parts[0] if len(parts) == 1 else xp.where(xp.equal(winner, 1), parts[1], parts[0])

    rating = operands["rating"].astype("float32")
    rating = rating if censored is None else xp.where(censored, -1, rating)
    count = own([x.shape[-1] for x in criteria.values()])
    checks, pairs = [(rating >= -1) & (rating <= count) & xp.equal(xp.floor(rating), rating)], []
    for name, x in criteria.items():
        pairs.append(_enclosing(xp, x, rating) if part_of(name) == "numbers" else (-np.inf, np.inf))
        if part_of(name) == "numbers":
            checks.append((x[..., 1:] >= x[..., :-1]).all(axis=-1) & ~xp.isnan(x[..., 0]))
    is_valid = functools.reduce(operator.and_, checks)
    ends = [xp.where(is_valid, own(list(end)), np.nan) for end in zip(*pairs, strict=True)]
    kept["criteria"] = xp.stack(ends, axis=-1)
    if "lapse_max" in kept and "lapse_share" not in kept:
        kept["lapse_share"] = xp.where(rating < 0, 0.5, 0.5 / (count + 1))
    if not owners_of("values", operands):
        return kept
    kept |= {name: x for name, x in operands.items() if part_of(name) in ("times", "values") or name == "condition"}
    for owner in owners_of("values", operands):
        if reader.has_tensors(operands[f"{owner}'s values"]):
            kept[f"{owner}'s rows"] = _rows(reader, f"{owner}'s values", operands)
    return kept | {"rating": xp.where(is_valid, rating, -1)}
