"""A model's solutions under a shift: those in the plane are found here, and the kernels find the others at need."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.construction import make_model
from .._arguments.model import Model
from .._arguments.shift import Shifts
from .._runtime.dispatch import kernels
from .bases import load_bases
from .blends import draws_of, with_nodes
from .courses import CLOSING, COLUMNS, GAIN, LONE, PLANE, RHO, SHIFT, START, Courses, courses_of
from .equations import Unresolved
from .march import Problem
from .solver import CONTRACT, MOST_BYTES, Solved, solve

_MARCH, _SMOOTHNESS = 0.2, 0.02  # of the tolerance: for the kernels' marches, and for tables and integrals
FEW_STRIPS = 32  # these are marched even if they are straight between kinks, as reading is then cheaper
# The nodes of a draw of the starts, each with the most by which half of them may miss. All do a hundred times better.
_NODES = ((5, 3e-4), (9, 8e-4), (17, 5e-4), (33, 5e-4))
_MOST_NODES = 17**2
_TRIED_COURSES = 16


class Solutions(NamedTuple):
    model: Model  # whose operand `solution` numbers them, and whose source is still to be set
    compiled: kernels.Solutions
    planes: list[Solved]
    shifts: Shifts
    table: Floats  # of the courses
    nodes: tuple[int, int]
    is_blend_rough: bool

    def source(self, is_probe: bool = False) -> kernels.SolvedSource:
        return kernels.SolvedSource(self.compiled, self.is_blend_rough, is_probe)

    def moved_in(self, given: Model) -> Floats:
        """How far the solver has moved each bound of the given model towards its start."""
        true, seen = given.operands["bound"], self.model.operands["bound"]
        with np.errstate(invalid="ignore"):
            return np.where(true == seen, 0, np.abs(true - seen))


class _Solver:
    def __init__(self, model: Model, shifts: Shifts, courses: Courses, tolerance: float) -> None:
        self.model, self.shifts, self.courses, self.tolerance = model, shifts, courses, tolerance
        self.planes: list[Solved] = []
        self.known: dict[bytes, int] = {}

    def _plane(self, course: Floats, guide: Solved | None) -> int:
        fractions, exponents = np.frexp(course[: RHO + 1])  # courses that differ by rounding alone share a solve
        if (key := fractions.round(13).tobytes() + exponents.tobytes()) not in self.known:
            curve = self.shifts.of(int(course[SHIFT])).scaled(course[GAIN : GAIN + 2])
            starts = course[START : START + 2]
            try:
                self.planes.append(solve(Problem(curve, starts, course[RHO]), self.tolerance, guide))
            except Unresolved as error:
                rho = course[RHO] * np.sign(course[GAIN] * course[GAIN + 1])
                raise ValueError(
                    f"the solver cannot resolve this shift, from distances of {starts[0]:.3g} and {starts[1]:.3g} "
                    f"times sigma at rho = {rho:g}: {error}. A smoother shift or a shorter t_max may help"
                ) from None
            self.known[key] = len(self.planes) - 1
        return self.known[key]

    def _require_room(self, count: int) -> None:
        if (size := count * self.planes[0].bridges.nbytes) > MOST_BYTES:
            raise ValueError(
                f"these rows need {count} solves in the plane, which would take {size / 1e9:.2g} GB. Each start, "
                "bound, sigma, rho and condition needs its own, so pass fewer rows at a time"
            )

    def solutions(self, nodes: tuple[int, int], guides: list[Solved | None] | None = None) -> Solutions:
        table = self.courses.table if nodes == (1, 1) else with_nodes(self.courses.table, nodes)
        for j in (in_plane := np.flatnonzero(table[:, RHO] > -1)):
            table[j, PLANE] = self._plane(table[j], guides[j] if guides else None)
            self._require_room(len(in_plane))
        by_stages = self.shifts.is_straight and len(self.courses.table) > FEW_STRIPS
        tolerances = _MARCH * self.tolerance, _SMOOTHNESS * self.tolerance
        compiled = kernels.Solutions(self.shifts, table[:, :RHO].copy(), self.planes, *tolerances, by_stages, nodes)
        numbers = np.broadcast_to(self.courses.numbers * (nodes[0] * nodes[1]), self.model.batch_shape)
        operands = self.model.operands | {"bound": self.courses.bound, "solution": numbers}
        model = self.model._replace(operands=operands)
        return Solutions(model, compiled, self.planes, self.shifts, table, nodes, False)

    def _miss_of_half(self, found: Solutions) -> float:
        """By how much every other node misses the exit density of them all, from some starts between the nodes."""
        table, draws = self.courses.table, draws_of(self.courses.table)
        widest = np.argsort(-(np.abs(draws).sum(axis=1) / table[:, START : START + 2]).max(axis=1))[:_TRIED_COURSES]
        table, places = table[widest], np.array([[-0.47, 0.43], [0.21, -0.47], [0.47, 0.19]])
        starts = table[:, START : START + 2] + np.einsum("pd,cdj->pcj", places, draws[widest])
        drift = np.where(table[:, LONE, None] < 0, table[:, CLOSING, None] / 2, 0)
        model = make_model(drift, -starts, 0, None, table[:, RHO], None, None, "upper")
        times = self.shifts.t_max * np.linspace(0.03, 1, 32)[:, None, None, None] ** 2
        arguments = {"t": times, "winner": np.arange(2)[:, None, None], "solution": widest * math.prod(found.nodes)}

        def logs_by(source: kernels.SolvedSource) -> Any:
            return model._replace(source=source).evaluate("exit_pdf", {**arguments})[0]

        whole, half = logs_by(source := found.source()), logs_by(found._replace(is_blend_rough=True).source(True))
        if source.has_doubted:  # more nodes cannot help where the solves themselves gave up
            half[logs_by(found.source(is_probe=True)) > whole + 1] = np.nan
        with np.errstate(invalid="ignore", over="ignore"):
            depths = np.where(table[:, RHO] > -1, np.exp(whole.max(axis=0) - whole).clip(0, 1e9) / 100, -whole / 20)
            misses = np.abs(whole - half) / np.maximum(depths, 1)
        return float(misses.max(initial=0, where=np.isfinite(misses)))

    def blended(self) -> Solutions:
        moves, allowance = np.abs(draws_of(self.courses.table)).max(axis=(0, 2)), self.tolerance / CONTRACT
        for count, allowed in _NODES:
            nodes = (count if moves[0] else 1, count if moves[1] else 1)
            if math.prod(nodes) > _MOST_NODES:
                break
            found = self.solutions(nodes)
            if not moves.any() or self._miss_of_half(found) <= allowed * allowance:
                return found
        return found._replace(is_blend_rough=True)


def solved(model: Model, shifts: Shifts, condition: Any, tolerance: float, guide: Solutions | None = None) -> Solutions:
    """A `guide` has the solutions of a nearby model with the same rows. Its choices are followed, for differences."""
    load_bases()
    if not math.prod(model.batch_shape):
        nowhere = np.r_[0, 1, 1, 1, 1, np.zeros(3), -np.ones(COLUMNS - LONE)][None]
        courses = Courses(nowhere, np.zeros(()), model.operands["bound"])
        return _Solver(model, shifts, courses, tolerance).solutions((1, 1))
    solver = _Solver(model, shifts, courses_of(model, shifts, condition), tolerance)
    if guide is None:
        return solver.blended() if "start_range" in model.operands else solver.solutions((1, 1))
    guides: list[Solved | None] = []
    if guide.planes and shifts.has_the_corners_of(guide.shifts):
        firsts, count = np.zeros(len(solver.courses.table), int), math.prod(guide.nodes)
        numbers, known = np.broadcast_arrays(solver.courses.numbers, guide.model.operands["solution"])
        firsts[numbers.astype(int)] = known
        planes = guide.table[(firsts[:, None] + np.arange(count)).ravel(), PLANE].astype(int)
        guides = [guide.planes[number] if number >= 0 else None for number in planes]
    return solver.solutions(guide.nodes, guides)._replace(is_blend_rough=guide.is_blend_rough)
