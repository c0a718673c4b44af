"""How the readout after a decision becomes a rating: the criteria, the ratings, and the conditions of any curves."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .arrays import Floats, Numbers, as_array, as_floats, common_shape, require
from .curves import Curves, Indices
from .given_curves import GivenCurve, as_curve, is_curve

Criteria: TypeAlias = Floats | GivenCurve
NO_CRITERIA = np.zeros(0)


def by_response(criteria: Any) -> dict[str, Any]:
    """One entry if both responses have the same, and else two. They are under the names by which errors call them."""
    if not isinstance(criteria, Mapping):
        return {"criteria": criteria}
    if set(criteria) != {0, 1}:
        raise ValueError(f"criteria has the keys {list(criteria)!r}, but a dictionary needs the two responses, 0 and 1")
    return {f"criteria[{response}]": criteria[response] for response in (0, 1)}


def as_criteria(name: str, value: Any) -> Criteria:
    if is_curve(value):
        return as_curve(name, value)
    values = np.atleast_1d(as_floats(value, name))
    if not values.shape[-1]:
        raise ValueError(f"{name} has shape {values.shape}, but it needs at least one value along its last axis")
    require(values == values, name, values, "it must be a number, which may be infinite")
    if np.any(values[..., 1:] < values[..., :-1]):
        rises = np.insert(values[..., 1:] >= values[..., :-1], 0, True, axis=-1)
        require(rises, name, values, "criteria must not decrease along their last axis")
    return values


def count_of(criteria: Criteria) -> int:
    return criteria.columns if isinstance(criteria, GivenCurve) else criteria.shape[-1]


def as_indices(values: Any, name: str, lowest: int, highest: Any, rule: str) -> Indices:
    values = np.asarray(values)
    if (
        values.dtype.kind == "f"
        or np.ndim(highest)
        or not (values.size and lowest <= values.min() <= values.max() <= highest)
    ):
        is_whole = values == np.floor(values) if values.dtype.kind == "f" else True
        require((values >= lowest) & (values <= highest) & is_whole, name, values, rule)
    indices: Indices = values.astype(np.intp, copy=False)
    return indices


def checked_ratings(rating: Any, counts: Any, censored: Numbers | None) -> Indices:
    """`counts` are those of each trial's criteria. A censored trial's rating becomes -1."""
    if censored is not None and np.any(censored):
        rating = np.where(censored, -1, rating.astype(float) if rating.dtype.kind == "u" else rating)
    top = np.max(counts)
    rule = (
        f"it must be a whole number from 0 to the number of criteria, {top}"
        if not np.ndim(counts)
        else "it must be a whole number from 0 to the number of its response's criteria"
    )
    advice = "; for ratings coded from 1, use rating - 1" * bool(rating.size and np.max(rating) == top + 1)
    return as_indices(rating, "rating", -1, counts, f"{rule}, or -1 for a trial without a rating{advice}")


def checked_conditions(condition: Any, curves: list[GivenCurve]) -> Indices | None:
    counts = {curve.name: curve.conditions for curve in curves if curve.conditions is not None}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} {count}" for name, count in counts.items())
        raise ValueError(f"these curves have different numbers of conditions: {listed}")
    name, count = next(iter(counts.items()), ("", 2**53))
    if condition is None and counts and count > 1:
        raise ValueError(f"{name} has a leading axis of {count} conditions, so give condition, a number for each trial")
    if condition is None:
        return None
    rule = f"it must be a whole number from 0 to {count - 1}, as {name} has {count} conditions"
    return as_indices(
        as_array(condition, "condition"),
        "condition",
        0,
        count - 1,
        rule if counts else "it must be a whole number from 0 on",
    )


class Reading(NamedTuple):
    criteria: tuple[Criteria, ...]  # for both responses, or for each
    noise: GivenCurve | None  # `readout_sd`, if it is a curve
    condition: Indices | None
    rating: Any  # an array that is not yet checked, or None
    # For a change of `curves` by each of these in turn, the slopes by criteria and readout_sd get a leading axis.
    directions: Sequence[Sequence[Curves]] = ()
    tolerance: float = 0.0  # for curves, if it is wider than the usual one
    moved_in: Floats | None = None  # how far the solver of a shift has moved each bound

    @property
    def curves(self) -> list[GivenCurve]:
        return [curve for curve in (*self.criteria, self.noise) if isinstance(curve, GivenCurve)]

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the trials, as each part has them."""
        numbers = (values for values in self.criteria if not isinstance(values, GivenCurve))
        criteria = common_shape({f"criteria[{j}]": values.shape[:-1] for j, values in enumerate(numbers)})
        condition = () if self.condition is None else self.condition.shape
        return {"criteria": criteria, "condition": condition, "rating": np.shape(self.rating)}

    def shape_with(self, trials: tuple[int, ...]) -> tuple[int, ...]:
        try:
            return common_shape({"the trials": trials, **self.shapes})
        except ValueError as error:
            has_rows = any(isinstance(part, np.ndarray) and part.ndim > 1 for part in self.criteria)
            if self.condition is None or not has_rows:
                raise
            raise ValueError(f"{error}. Only curves use condition; for numbers, pass criteria[condition]") from None

    def for_responses(self, winner: Any, parts: list[Any]) -> Any:
        """From one for each of `criteria`."""
        return parts[0] if len(parts) == 1 else np.where(winner == 1, parts[1], parts[0])

    def counts(self, winner: Any) -> Any:
        counts = [count_of(criteria) for criteria in self.criteria]
        return counts[0] if counts[0] == counts[-1] else self.for_responses(winner, counts)


def take_reading(given: dict[str, Any]) -> Reading | None:
    """From the keywords, out of which it takes those that are no operands as they stand."""
    criteria, rating, condition = (given.pop(name, None) for name in ("criteria", "rating", "condition"))
    noise = as_curve("readout_sd", given.pop("readout_sd")) if is_curve(given.get("readout_sd")) else None
    if criteria is None and noise is None and condition is None:
        return None
    parts = (NO_CRITERIA,) if criteria is None else tuple(as_criteria(*item) for item in by_response(criteria).items())
    reading = Reading(parts, noise, None, None if rating is None else as_array(rating, "rating"))
    return reading._replace(condition=checked_conditions(condition, reading.curves))
