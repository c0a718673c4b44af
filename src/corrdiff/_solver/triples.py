"""The solution for a block of three: finer grids until two agree, and their tables.

It depends on the correlations and on the ratios of the starting distances, and serves every drift, time and `drift_sd`.
"""

import functools
from typing import Any

import numpy as np

from .._arguments.arrays import Floats
from .._runtime.dispatch import kernels
from .blas import on_one_thread
from .cone import corner_power
from .triple_equation import Grid, solve_grid
from .triple_tables import LATTICE, Tables, Trust, log_pair, log_ratios, tables_of

SMOOTHNESS = 1e-6  # of the kernels' means over a table
NO_WINNER = 3
_LOOSE = 1e-3  # a tolerance that the smallest grid may meet
_SIZES = (12, 16, 20, 25, 32, 40, 50)
_MISS_ALLOWED = 1.5  # times the tolerance, between two grids. The finer is then some three times better.
_HOPELESS = 0.03  # the same in the finest two, as a share of the density
_MOST_CORRELATED = 0.995
_WIDEST_GAP = 1e6  # between two distances, as a ratio. Any wider changes the solution by less than the tolerance.
_LEAST_STRETCH = 0.2
_RARE = 1e-5  # a winner whose density peaks this far below another's is held only to the contract on logs
_TRIED_DRIFTS = np.array([[0, 0, 0], [1.5, 1.5, 1.5], [-0.5, 2, 1], [2, -0.5, 2], [1, 2, -0.5]])
_OTHERS = ((1, 2), (0, 2), (0, 1))


def direction_of(distances: Floats) -> Floats:
    """For each row, all that a solution depends on: the logs of their ratios to the least."""
    order = distances.argsort(axis=-1)
    gaps = np.diff(np.log(np.take_along_axis(distances, order, -1)), axis=-1).clip(max=np.log(_WIDEST_GAP))
    logs = np.zeros(distances.shape)
    np.put_along_axis(logs, order[..., 1:], gaps.cumsum(axis=-1).round(12), -1)
    return logs


class Triple:
    """`is_rough` says that even the finest grids did not agree to the tolerance."""

    def __init__(self, matrix: Floats, direction: Floats, tolerance: float, guide: "Triple | None" = None) -> None:
        """It follows the choices of a `guide`, which has all but the same problem."""
        self.matrix, self.direction, self.guide, self.distances = matrix, direction, guide, np.exp(direction)
        self.stretches: Floats = np.maximum(np.sqrt(self.distances / self.distances.max()), _LEAST_STRETCH)
        self.grids: list[Grid] = []
        self.faces: list[Tables] = []
        self.is_rough: bool = False
        if np.abs(matrix[np.triu_indices(3, 1)]).max() > _MOST_CORRELATED:
            raise self._refusal(f"no two may have a correlation beyond {_MOST_CORRELATED} in size")
        with on_one_thread():
            self.power = corner_power(matrix)
            if guide is None:
                self._refine(tolerance)
                return
            self.stretches, self.is_rough = guide.stretches, guide.is_rough
            self.grids = [solve_grid(matrix, self.distances, self.stretches, len(g.values) + 1, g) for g in guide.grids]
            self.faces = self._faces()

    def _refusal(self, reason: str) -> ValueError:
        rhos, ratios = (
            ", ".join(f"{x:.4g}" for x in xs) for xs in (self.matrix[np.triu_indices(3, 1)], self.distances)
        )
        return ValueError(
            f"the solver cannot resolve three coordinates with the correlations {rhos}, at distances from their bounds "
            f"in the ratios {ratios}: {reason}. simulate takes them"
        )

    def _refine(self, tolerance: float) -> None:
        for size in _SIZES[tolerance < _LOOSE :]:
            self.grids = [solve_grid(self.matrix, self.distances, self.stretches, size), *self.grids[:1]]
            if len(self.grids) == 2:
                self.faces = self._faces()
                self.is_rough = not (miss := self._miss()) <= _MISS_ALLOWED * tolerance
                if not self.is_rough:
                    return
        if not miss < _HOPELESS:
            raise self._refusal(f"its finest grids differ by {miss:.1%}")

    def _log_pair(self, axes: tuple[int, int], first: Floats, second: Floats) -> Floats:
        """At these points of the lattice."""
        units = (self.stretches / self.distances)[list(axes)]
        return log_pair(self.matrix[axes], self.distances[list(axes)], first * units[0], second * units[1])

    @functools.cached_property
    def _exact_faces(self) -> list[Floats]:
        """For each winner, as if the losers met only it, and not each other."""
        on_face = np.array(1e-30)
        edges = [[self._log_pair((w, j), on_face, LATTICE) for j in _OTHERS[w]] for w in range(3)]
        return [np.add.outer(first - first[-1], second - second[-1]) for first, second in edges]

    def _tables(self, winner: int, exact: Floats, trust: Trust | None) -> Tables:
        if winner == NO_WINNER:
            parts, rhos, degree = [g.values for g in self.grids], [self.matrix[x] for x in _OTHERS], self.power
        else:
            parts, rhos = (
                [g.fluxes[winner] for g in self.grids],
                [self.matrix[winner, j] for j in _OTHERS[winner][::-1]],
            )
            degree = self.power - 1
        ratios = np.stack([log_ratios(part, rhos) for part in parts])
        return tables_of(ratios, exact, degree, len(parts[1]) + 1, trust)

    def _faces(self) -> list[Tables]:
        return [
            self._tables(w, self._exact_faces[w], self.guide.faces[w].trust if self.guide else None) for w in range(3)
        ]

    @functools.cached_property
    def inside(self) -> Tables:
        """The bridge factor itself, which only survival and the density of positions need."""
        pairs = [self._log_pair(axes, LATTICE[:, None], LATTICE) for axes in _OTHERS]
        exact = (pairs[0] - pairs[0][:, -1:]) + (pairs[1] - pairs[1][-1])[:, None]  # each coordinate alone counts once
        exact += (pairs[2] - pairs[2][:, -1:])[..., None]
        with on_one_thread():
            return self._tables(NO_WINNER, exact, self.guide.inside.trust if self.guide else None)

    def for_kernels(self, axes: tuple[int, ...], with_survival: bool, is_probe: bool) -> tuple[Any, ...]:
        tables = [
            *(face.chosen(is_probe) for face in self.faces),
            self.inside.chosen(is_probe) if with_survival else None,
        ]
        return axes, self.matrix.tolist(), self.stretches.tolist(), tables

    def _miss(self) -> float:
        """Between the two grids' exit densities, in the contract's terms, for some drifts and all times that matter."""
        drifts = np.r_[_TRIED_DRIFTS, _TRIED_DRIFTS[1:2] * self.distances]
        traits = self.distances[None], drifts, np.zeros((1, 1)), np.zeros((1, 1))
        times = np.geomspace(0.2, 20 * min(np.median(self.distances), 10) ** 2, 7)[:, None, None]
        arguments = {"t": times, "winner": np.arange(3)[:, None], "solution": np.arange(len(drifts))}

        def densities(is_probe: bool) -> Any:
            triple = self.for_kernels((0, 1, 2), False, is_probe)
            source = kernels.ProductSource(len(drifts), traits, [], [], [triple], SMOOTHNESS)
            return kernels.Evaluation(
                "exit_pdf", None, {"bound": np.ones(1)}, arguments, False, source=source
            ).evaluate()

        (fine,), (coarse,) = densities(False), densities(True)
        peaks = fine.max(axis=0)
        peaks = np.maximum(peaks, _RARE * peaks.max(axis=0))
        return float((np.abs(fine - coarse) / (fine + peaks / 100)).max())


@functools.lru_cache(maxsize=4)
def _known(matrix: bytes, direction: bytes, tolerance: float) -> Triple:
    return Triple(np.frombuffer(matrix).reshape(3, 3), np.frombuffer(direction), tolerance)


def solved_triple(matrix: Floats, direction: Floats, tolerance: float, guide: Triple | None = None) -> Triple:
    """The last few are kept, as a search often changes only what a solution does not depend on."""
    if guide is None:
        return _known(matrix.tobytes(), direction.tobytes(), tolerance)
    if np.array_equal(matrix, guide.matrix) and np.array_equal(direction, guide.direction):
        return guide
    return Triple(matrix, direction, tolerance, guide)
