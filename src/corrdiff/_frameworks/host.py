"""The likelihood of operands that have become NumPy arrays. Every backend comes here with a call that has tables."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._arguments.arrays import Floats
from .layout import LEVELS, part_of
from .shifted_call import ShiftedCall
from .tabled import with_source


def has_tables(names: Iterable[str]) -> bool:
    return any(map(part_of, names))


def evaluate(operands: Mapping[str, Any], outputs: tuple[str, ...]) -> list[Floats]:
    """An invalid trial gives -inf, and slopes of 0."""
    return ShiftedCall(operands, outputs).evaluate(outputs) if LEVELS in operands else with_source(operands, outputs)
