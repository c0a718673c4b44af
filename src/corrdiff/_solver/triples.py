"""The solution for a block of three: finer grids until two agree, and their tables.

It depends on the correlations and on the ratios of the starting distances, and serves every drift, time and `drift_sd`.
"""

import functools
from typing import Any

import numpy as np

from .._arguments.arrays import Floats
from .._runtime.dispatch import kernels
from .blas import on_one_thread
from .triple_equation import Grid, solve_grid
from .triple_limits import NO_WINNER, OTHERS, Limits
from .triple_tables import Known, Tables, log_ratios, tables_of

SMOOTHNESS = 1e-6  # of the kernels' means over a table
_LOOSE = 1e-3  # a tolerance that the smallest grid may meet
_SIZES = (12, 16, 20, 25, 32, 40, 50)
# Of the difference between two grids, in tolerances. Small grids ripple, which the kernels' rule feels in both alike.
# Of the finest two, the finer is some three times better.
_ENOUGH, _ROUGH = 0.5, 3
_HOPELESS = 0.03  # as a share of the density
_MOST_CORRELATED = 0.995
_WIDEST_GAP = 1e6  # between two distances, as a ratio. Any wider changes the solution by less than the tolerance.
_LEAST_STRETCH = 0.2
_RARE = 1e-5  # a winner whose density peaks this far below another's is held only to the contract on logs
_TRIED_DRIFTS = np.array([[0, 0, 0], [1.5, 1.5, 1.5], [-0.5, 2, 1], [2, -0.5, 2], [1, 2, -0.5]])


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
        self.stretches = guide.stretches if guide else self.stretches
        self._known: dict[int, Known] = {}
        self.grids: list[Grid] = []
        self.faces: list[Tables] = []
        self.is_rough: bool = False
        if np.abs(matrix[np.triu_indices(3, 1)]).max() > _MOST_CORRELATED:
            raise self._refusal(f"no two may have a correlation beyond {_MOST_CORRELATED} in size")
        with on_one_thread():
            self._limits = Limits(matrix, self.distances, self.stretches)
            if guide is None:
                self._refine(tolerance)
                return
            self.is_rough = guide.is_rough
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
            self.grids = self.grids[:1]
            self.grids.insert(0, solve_grid(self.matrix, self.distances, self.stretches, size, *self.grids))
            if len(self.grids) == 2:
                self.faces = self._faces()
                miss = self._miss() if self.grids[0].has_converged else np.inf
                if miss <= _ENOUGH * tolerance:
                    return
        self.is_rough = not miss <= _ROUGH * tolerance
        if not miss < _HOPELESS:
            raise self._refusal("its finest grids do not agree")

    def _tables(self, winner: int) -> Tables:
        if winner == NO_WINNER:
            parts, rhos = [grid.values for grid in self.grids], [self.matrix[pair] for pair in OTHERS[:3]]
        else:
            parts, rhos = [grid.fluxes[winner] for grid in self.grids], list(self.matrix[winner, OTHERS[winner][::-1]])
        with np.errstate(all="ignore"):  # where a grid is noise
            if winner not in self._known:
                self._known[winner] = self._limits.known(winner)
            guide = (self.guide.inside if winner == NO_WINNER else self.guide.faces[winner]) if self.guide else None
            ratios = np.stack([log_ratios(part, rhos) for part in parts])
            return tables_of(ratios, self._known[winner], guide.trust if guide else None)

    def _faces(self) -> list[Tables]:
        """Those that are alike, as under one rho and one bound, share their tables."""
        found: dict[tuple[float, ...], Tables] = {}
        orders = [[winner, *OTHERS[winner]] for winner in range(3)]
        keys = [(*self.matrix[np.ix_(x, x)].flat, *self.distances[x], *self.stretches[x]) for x in orders]
        for winner, key in enumerate(keys):
            found[key] = found.get(key) or self._tables(winner)
        return [found[key] for key in keys]

    @functools.cached_property
    def inside(self) -> Tables:
        """The bridge factor itself, which only survival and the density of positions need."""
        with on_one_thread():
            tables = self._tables(NO_WINNER)
        self._known.clear()
        return tables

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
