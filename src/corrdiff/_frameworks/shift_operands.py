"""A shift's table in a framework's tensors, and the checks on as much of it as is known when the graph is built."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments.options import OF_SAMPLE
from .._arguments.shift import shaped_values
from .._process.diffusion import Diffusion
from .._process.horizon import least_delay, require_in_time
from .._process.shifted import read_for
from .._runtime.parameters import NON_DECISION
from .layout import END, KNOTS, LEVELS
from .reader import Reader


def _any_process(dim: int) -> Diffusion:
    return Diffusion(0, bound=1, rho=0, dim=dim)


def read_shift(reader: Reader, table: Any, t_max: Any) -> dict[str, Any]:
    if table is None and t_max is None:
        return {}
    if table is None or t_max is None:
        raise TypeError("shift and t_max, the latest decision time, go together; give both or neither")
    if not (isinstance(table, tuple | list) and len(table) == 2):
        raise TypeError("shift must be a table (times, values) here, as a graph cannot hold a function")
    times = reader.numbers(table[0], "shift's times", may_nest=True)
    values, end = reader.numbers(table[1], "shift's values", may_nest=True), reader.numbers(t_max, "t_max")
    if times.ndim not in (1, 2) or values.ndim not in (1, 2, 3) or end.ndim:
        raise ValueError(
            "the table of shift has the wrong number of axes in its times or in its values, or t_max has any"
        )
    shapes: Any = reader.shape(times), reader.shape(values)
    if None not in (*shapes[0], *shapes[1]):
        shaped_values(blank := np.zeros(shapes[1]), shapes[0][-1], reader.dim)
        known = [reader.peek(part) for part in (times, values, end)]
        if known[0] is not None and known[2] is not None:
            levels = blank if known[1] is None else known[1]
            until = known[2] * (1 - 1e-6)  # as float32 may round it
            read_for(_any_process(reader.dim), (known[0], levels), until, condition=0)
    values = values[:, None] if values.ndim == 1 else values
    return {KNOTS: times[(None,) * (2 - times.ndim)], LEVELS: values[(None,) * (3 - values.ndim)], END: end}


def check_shift(reader: Reader, operands: Mapping[str, Any]) -> None:
    """The conditions, and that the trials end in time."""
    if LEVELS not in operands:
        return
    count, condition = reader.shape(operands[LEVELS])[0], reader.peek(operands.get("condition"))
    if count not in (None, 1) and (condition is not None or "condition" not in operands):
        read_for(_any_process(reader.dim), ([0, 1], np.zeros((count, 2, 1))), 1, condition=condition)
    known = {name: reader.peek(operands[name]) for name in ("t", END, *NON_DECISION) if name in operands}
    if "t" in known and all(values is not None for values in known.values()):
        delay = least_delay({name: values for name, values in known.items() if name in OF_SAMPLE})
        require_in_time(float(known[END]) * (1 + 1e-6), known["t"], "rt", delay)
