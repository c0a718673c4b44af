"""The rows of more than two coordinates, in groups that share their correlations and the solves of their triples."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .._arguments.model import Arguments, Model
from .._arguments.parts import blocks_of, unlinked
from .._arguments.rows import distinct_rows
from .._solver.triples import direction_of
from .decisions import Shifting
from .factors import Factors

Run: TypeAlias = Callable[[Factors, Arguments], tuple[list[Any], bool]]  # the results, and whether any is in doubt

_MOST_SOLVES = 2000


@functools.lru_cache(maxsize=1)
def _counting(size: int) -> Floats:
    """Kept, as a search asks for the same again, and new memory is slow to touch."""
    return np.arange(float(size))


def _members(numbers: NDArray[np.intp]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    order = numbers.argsort(kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        yield int(numbers[places[0]]), places


def _flat(values: Any, shape: tuple[int, ...], pair: tuple[int, ...] = ()) -> Any:
    """With one axis of rows, unless they all share it."""
    if values is None or values.ndim == len(pair) or values.shape == (math.prod(shape), *pair):
        return values
    return np.broadcast_to(values, shape + pair).reshape(-1, *pair)


def _group_numbers(model: Model, is_endless: NDArray[np.bool_] | None) -> NDArray[np.intp]:
    """Of flat rows. It has no axis if there is one group."""
    columns = [model.correlation.numbers, *(() if is_endless is None else is_endless.T)]
    linked = {axes for matrix in model.correlation.matrices for axes in blocks_of(matrix) if len(axes) > 2}
    for axes in linked:
        distances = np.abs(model.operands["bound"] - model.operands["start"]) / model.sigma + np.zeros(model.dim)
        columns += list(direction_of(distances[..., axes].clip(max=1e300)).T)
    numbers = distinct_rows(columns)[1] if any(column.ndim for column in columns) else columns[0]
    if linked and numbers.max() >= _MOST_SOLVES:
        raise ValueError(
            f"these rows need {numbers.max() + 1} solves for blocks of three, and the limit is {_MOST_SOLVES}. Each "
            "set of correlations needs its own, and so does each ratio of the starts' distances from the bounds"
        )
    return numbers


class Groups:
    def __init__(self, model: Model, shifting: Shifting | None, tolerance: float, guide: "Groups | None") -> None:
        """The model must have rows. The solves follow those of a `guide` with all but the same ones."""
        self.model, self.shifting, shape, size = model, shifting, model.batch_shape, math.prod(model.batch_shape)
        operands = {name: _flat(x, shape, x.shape[-1:]) for name, x in model.operands.items()}
        correlation = model.correlation._replace(numbers=_flat(model.correlation.numbers, shape))
        flat, is_endless = Model(operands, model.absorb, correlation, (size,)), np.isinf(operands["bound"])
        has_endless = bool(is_endless.any())
        self.numbers = _group_numbers(flat, is_endless if has_endless else None)
        self.places = np.empty(size) if self.numbers.ndim else _counting(size)  # of each row in its group
        self.factors: list[Factors] = []
        for rows in (rows for _, rows in _members(self.numbers)) if self.numbers.ndim else [None]:
            part, first, condition = flat, 0, _flat(shifting and shifting.condition, shape)
            if rows is not None:
                part, first = flat.taken({}, (size,), (rows,))[0]._replace(batch_shape=(len(rows),)), rows[0]
                self.places[rows], condition = range(len(rows)), condition[rows] if np.ndim(condition) else condition
            matrix = correlation.matrices[correlation.numbers[first if correlation.numbers.ndim else ()]]
            if has_endless:
                matrix = unlinked(matrix, np.broadcast_to(is_endless, (size, model.dim))[first])
            near = guide.factors[guide.numbers[first] if guide.numbers.ndim else 0] if guide else None
            self.factors.append(
                Factors(part, matrix, shifting and shifting._replace(condition=condition), tolerance, near)
            )

    @functools.cached_property
    def shared_places(self) -> Floats:
        """For each row, the place of one that stands for all that equal it. Those can then share tables."""
        model, condition = self.model, self.shifting and self.shifting.condition
        columns = [x[..., j] for x in model.operands.values() for j in range(x.shape[-1])]
        numbers = distinct_rows([*columns, model.correlation.numbers, 0 if condition is None else condition])[1]
        numbers = np.broadcast_to(numbers, model.batch_shape).ravel()
        places = np.zeros(numbers.max() + 1)
        places[numbers] = self.places
        return places[numbers]

    def run(self, run: Run, arguments: Arguments, places: Floats) -> tuple[list[Any], bool]:
        """For each group and its trials. Their operand `solution` is their row's number among the `places`."""
        arguments = arguments | {"solution": places.reshape(self.model.batch_shape)}
        if len(self.factors) == 1:
            return run(self.factors[0], arguments)
        shape, has_doubted = self.model.shape_with(arguments), False
        flat = {
            name: np.broadcast_to(x, shape).ravel() for name, x in arguments.items() if x is not None and np.ndim(x)
        }
        numbers = np.broadcast_to(self.numbers.reshape(self.model.batch_shape), shape).ravel()
        results: list[Any] = []
        for number, trials in _members(numbers) if len(numbers) else [(0, numbers)]:
            parts, doubts = run(self.factors[number], arguments | {name: x[trials] for name, x in flat.items()})
            results = results or [np.empty((len(numbers), *part.shape[1:])) for part in parts]
            for result, part in zip(results, parts, strict=True):
                result[trials] = part
            has_doubted |= doubts
        return [result.reshape(shape + result.shape[1:]) for result in results], has_doubted
