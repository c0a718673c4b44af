"""The likelihood of operands that have become NumPy arrays. Tables or many coordinates bring every backend here."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._arguments.arrays import Floats
from .blocks_call import BlocksCall
from .layout import LEVELS, SIDES, part_of
from .shifted_call import ShiftedCall
from .tabled import with_source


def needs_python(names: Iterable[str]) -> bool:
    return any(map(part_of, names))


def evaluate(operands: Mapping[str, Any], outputs: tuple[str, ...]) -> list[Floats]:
    """An invalid trial gives -inf, and slopes of 0."""
    if SIDES in operands:
        return BlocksCall(operands, outputs).evaluate(outputs)
    return ShiftedCall(operands, outputs).evaluate(outputs) if LEVELS in operands else with_source(operands, outputs)
