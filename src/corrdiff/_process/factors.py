"""Rows of more than two coordinates that have the same blocks and the same solves, as a product of those blocks."""

from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.model import Model, signs_of
from .._arguments.parts import alone, blocks_of, pair_of, refuse_for_three, refuse_large
from .._arguments.variability import value_of
from .._runtime.dispatch import kernels
from .._runtime.parameters import PARAMETERS, PROCESS, SLOTS, VARIABILITY
from .._solver.solutions import Solutions, solved
from .._solver.triple_tables import log_table_at
from .._solver.triples import SMOOTHNESS, Triple, direction_of, solved_triple
from .decisions import Shifting

_TRAITS, _NONE = ("start", "drift", "drift_sd", "start_range"), np.zeros(1)
_PROBLEM_SLOTS = sum(row.width for row in PROCESS + VARIABILITY)


class Pair(NamedTuple):
    """Two coordinates, or one that is paired with its mirror image."""

    model: Model
    solutions: Solutions | None  # if it has a shift

    def with_source(self, is_probe: bool) -> Model:
        return self.model._replace(source=self.solutions and self.solutions.source(is_probe))

    @property
    def problems(self) -> Floats:
        """For each row, its values in the standard problem by their slots, and then the number of its solution."""
        model, problems = self.model, np.zeros((*self.model.batch_shape, _PROBLEM_SLOTS + 1))
        values = dict(zip(("start", "drift"), model.standard(), strict=True))
        for row in VARIABILITY:
            values[row.name] = value_of(model, row.name) * (
                np.abs(model.gain) if row.width == 2 else signs_of(model.absorb).prod()
            )
        for name, value in values.items():
            problems[:, SLOTS[name] : SLOTS[name] + PARAMETERS[name].width] = value
        problems[:, -1] = model.operands.get("solution", 0)
        return problems


def pair_with(model: Model, axes: tuple[int, ...], shifting: Shifting | None, tolerance: float, guide: Any) -> Pair:
    """`model` is that of these coordinates. It is exact if the shift leaves them alone."""
    shifts = shifting and shifting.shifts.of_coordinates((axes[0], axes[-1]))
    if shifting is None or shifts is None or not shifts.terms.any():
        return Pair(model, None)
    solutions = solved(model, shifts, shifting.condition, tolerance, guide.solutions if guide else None)
    return Pair(solutions.model, solutions)


class Factors:
    def __init__(
        self, model: Model, matrix: Floats, shifting: Shifting | None, tolerance: float, guide: "Factors | None"
    ) -> None:
        """The model has one axis of rows. `matrix` holds their correlations."""
        self.model, self.matrix, self.tolerance = model, matrix, tolerance
        guide = guide if guide and guide.model.batch_shape == model.batch_shape else None
        given = model.operands | {"start": model.operands["bound"] - model.operands["start"]}
        if "sigma" in given or "lower" in model.absorb:
            gain = model.gain
            given = {
                name: given[name] * (gain if name in _TRAITS[:2] else abs(gain)) for name in given.keys() & _TRAITS
            }
        # By row and coordinate, where either axis may have length 1.
        self.traits = tuple(given.get(name, _NONE).reshape(-1, given.get(name, _NONE).shape[-1]) for name in _TRAITS)
        self.lones: list[int] = []
        self.pairs: dict[tuple[int, ...], Pair] = {}
        self.triples: dict[tuple[int, ...], Triple] = {}
        for axes in blocks_of(matrix):
            refuse_large(axes, "this method")
            is_shifted = shifting is not None and shifting.shifts.terms[..., axes].any()
            if len(axes) == 3:
                self.triples[axes] = self._triple(axes, is_shifted, guide.triples.get(axes) if guide else None)
            elif len(axes) == 1 and not (is_shifted and self._trait("start", axes)[0, 0] < np.inf):
                self.lones.append(axes[0])
            else:
                part = pair_of(model, axes, matrix[axes]) if len(axes) == 2 else alone(model, axes[0])
                self.pairs[axes] = pair_with(part, axes, shifting, tolerance, guide and guide.pairs.get(axes))
                part.correlation.usable()
        self.is_quick = not (self.pairs or self.triples)
        self.is_rough = any(triple.is_rough for triple in self.triples.values())

    def _trait(self, name: str, axes: tuple[int, ...]) -> Floats:
        return np.broadcast_to(self.traits[_TRAITS.index(name)], (*self.model.batch_shape, self.model.dim))[:, axes]

    def _triple(self, axes: tuple[int, ...], is_shifted: Any, guide: Triple | None) -> Triple:
        if is_shifted or self._trait("start_range", axes).any():
            refuse_for_three(axes, is_shifted)
        signs = signs_of(self.model.absorb)[list(axes)]
        matrix = self.matrix[np.ix_(axes, axes)] * np.outer(signs, signs) + 0.0
        return solved_triple(matrix, direction_of(self._trait("start", axes)[0]), self.tolerance, guide)

    @property
    def is_loose(self) -> bool:
        """Whether its logs are held only to a hundredth in the tails."""
        return bool(self.triples) or any(pair.solutions and pair.solutions.planes for pair in self.pairs.values())

    def sources(self, with_survival: bool, is_probe: bool, focus: int = 0) -> list[Any]:
        """That of the product, and then those of its shifted pairs, all of which note their doubts."""
        pairs = [
            ((*axes, -1)[:2], pair.model.correlation.standard, pair.with_source(is_probe).source, pair.problems)
            for axes, pair in self.pairs.items()
        ]
        with_survival |= self.model.dim > 3
        triples = [triple.for_kernels(axes, with_survival, is_probe) for axes, triple in self.triples.items()]
        rows, smoothness = self.model.batch_shape[0], SMOOTHNESS * bool(triples)
        product = kernels.ProductSource(rows, self.traits, self.lones, pairs, triples, smoothness, focus)
        return [product, *(source for _, _, source, _ in pairs if source)]

    def _log_triple_pdf(self, axes: tuple[int, ...], rows: Any, t: Any, x: Floats, is_probe: bool) -> Floats:
        """The free density times the bridge factor."""
        triple, shape = self.triples[axes], (*self.model.batch_shape, self.model.dim)
        if np.linalg.eigvalsh(triple.matrix)[0] < 1e-12:
            raise ValueError(
                f"pdf has no meaning for coordinates {axes[0]}, {axes[1]} and {axes[2]}, whose covariance is singular: "
                "they keep to a plane and have no density in space; use exit_pdf or survival"
            )
        start, bound, gain, distance, drift, deviation = (
            np.broadcast_to(values, shape)[:, axes][rows]
            for values in (
                self.model.operands["start"],
                self.model.operands["bound"],
                self.model.gain,
                *self.traits[:3],
            )
        )
        is_known = (t > 0) & (t < np.inf) & np.all(((bound - x) * gain > 0) & np.isfinite(x), axis=-1)
        is_unknown = np.isnan(t) | np.isnan(x).any(axis=-1)
        t, x = np.where(is_known, t, 1)[..., None], np.where(is_known[..., None], x, start)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            misses = ((x - start) * gain - drift * t) / np.sqrt(t)
            spreads = np.sqrt(1 + deviation**2 * t) if deviation.any() else np.ones(3)
            matrices = np.where(np.eye(3, dtype=bool), 1, triple.matrix / spreads[..., None] / spreads[..., None, :])
            misses /= spreads
            squares = np.einsum("...i,...ij,...j->...", misses, np.linalg.inv(matrices), misses)
            logs = np.log(np.abs(gain) / (spreads * np.sqrt(2 * np.pi * t))).sum(axis=-1)
            logs = logs - (squares + np.linalg.slogdet(matrices)[1]) / 2
            places = np.log((bound - x) * gain) + np.log(distance / triple.stretches) - np.log(t)
            logs = logs + np.minimum(log_table_at(triple.inside.chosen(is_probe), places), 0)
        return np.where(is_unknown, np.nan, np.where(is_known & (logs == logs), logs, -np.inf))

    def log_pdf(self, rows: Any, t: Any, x: list[Any], is_probe: bool) -> tuple[Any, bool]:
        """Of these rows, and whether any is in doubt. No bound may be infinite."""
        total: Any = 0.0
        has_doubted = bool(self.triples)
        for axes, pair in (self.pairs | {(j,): Pair(alone(self.model, j), None) for j in self.lones}).items():
            model = pair.with_source(is_probe).taken({}, self.model.batch_shape, (rows,))[0]
            if len(axes) == 1:
                total = total + model.evaluate("marginal_pdf", {"t": t, "axis": 0.0, "x": x[axes[0]]})[0]
            else:
                model.refuse_collinear("pdf")
                total = total + model.evaluate("pdf", {"t": t, "x[..., 0]": x[axes[0]], "x[..., 1]": x[axes[1]]})[0]
            has_doubted |= bool(getattr(model.source, "has_doubted", False))
        for axes in self.triples:
            points = np.stack(np.broadcast_arrays(*(x[axis] for axis in axes)), axis=-1).astype(np.float64)
            total = total + self._log_triple_pdf(axes, rows, np.asarray(t, np.float64), points, is_probe)
        return total, has_doubted
