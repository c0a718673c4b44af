"""The axes of operands, and which of the kernel's slopes belongs to each.

Most operands are rows of the table of parameters. Criteria and curves come in parts, as in "criteria[0]'s times".
"""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._runtime.parameters import PARAMETERS, WITH_SLOPES

# The axes that follow those of the trials, for m conditions, n times and c columns.
_AXES_OF_PARTS = {
    "numbers": 1,  # (c,)
    "times": 2,  # (m, n)
    "values": 3,  # (m, n, c)
    "rows": 2,  # (n, c): the values of each trial's own condition. Nothing reads them, but they carry the slopes.
    "knots": 2,  # a shift's times, as (m, n)
    "levels": 3,  # its values, as (m, n, c). Their derivatives are not a trial's own, and are pulled back apart.
    "end": 0,  # its t_max
    "sides": 1,  # (dim,): in place of `side`, and so the mark of more than two coordinates
    "correlations": 2,  # (dim, dim): in place of `rho`, if those were given a cov
}
SIDES, CORRELATIONS = "absorb's sides", "cov's correlations"
KNOTS, LEVELS, END = OF_SHIFT = ("shift's knots", "shift's levels", "shift's end")


def part_of(name: str) -> str:
    return name.partition("'s ")[2]


def owners_of(part: str, names: Iterable[str]) -> list[str]:
    return [name.partition("'s ")[0] for name in names if part_of(name) == part]


def core_axes(name: str) -> int:
    return int(PARAMETERS[name].width == 2) if name in PARAMETERS else _AXES_OF_PARTS[part_of(name)]


def trial_axes(name: str, operand: Any) -> int:
    return int(operand.ndim) - core_axes(name)


def shape_of_trials(operands: Mapping[str, Any]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(x.shape[: trial_axes(name, x)] for name, x in operands.items()))


def absorb_of(operands: Mapping[str, Any]) -> Any:
    """The keyword that the sides came from."""
    sides = operands[SIDES if SIDES in operands else "side"]
    return tuple("upper" if side > 0 else "lower" for side in sides.ravel()[: sides.shape[-1]])


def dim_of(shapes: Mapping[str, tuple[Any, ...]]) -> Any:
    return shapes[SIDES][-1] if SIDES in shapes else 2


def with_axes(operands: Mapping[str, Any], least: int = 0) -> dict[str, Any]:
    """All with as many axes of trials as any has."""
    axes = max(least, *(trial_axes(name, operand) for name, operand in operands.items()))
    missing = {name: axes - trial_axes(name, operand) for name, operand in operands.items()}
    return {name: operand[(None,) * missing[name]] if missing[name] else operand for name, operand in operands.items()}


def slope_axes(name: str, shapes: Mapping[str, tuple[Any, ...]]) -> tuple[Any, ...]:
    """The lengths of those that follow the trials' in the output of that name. `shapes` are the operands'."""
    if name not in PARAMETERS:
        return tuple(shapes[name][-core_axes(name) :])
    return (2 if PARAMETERS[name].parts else dim_of(shapes),) * core_axes(name)


def passes_no_slope(name: str) -> bool:
    return PARAMETERS[name].discrete if name in PARAMETERS else part_of(name) in ("values", "levels", "end", "sides")


@functools.cache
def slope_for(name: str, names: tuple[str, ...]) -> tuple[str, int]:
    """The kernel's slope that gives the derivative by this operand among those, and its sign."""
    if name in WITH_SLOPES or part_of(name) in ("rows", "correlations"):
        return name, 1
    if name == "t" and "truncate" not in names and not ("lapse" in names and {"censored", "untimed"} & set(names)):
        return "t0", -1  # nothing else is tied to the clock
    what = "rt under truncate, or under lapses with censored or untimed trials; give t0" if name == "t" else name
    raise NotImplementedError(f"corrdiff has no derivative by {what}")
