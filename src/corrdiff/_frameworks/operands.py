"""From the keywords of `Diffusion` and `loglik` to operands, in any framework's tensors.

Shapes, options and data are checked here, as the graph is built. The parameters' values are left to the kernel, which
gives -inf for a trial whose values make no model.
"""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments import arrays
from .._arguments.given_curves import is_curve
from .._arguments.model import as_sides
from .._arguments.options import check_combinations, check_noise, check_report, checked_options
from .._process.keywords import KEYWORDS as _OF_PLAIN
from .._runtime.parameters import ANY, PARAMETERS, TRIAL, VARIABILITY
from .layout import trial_axes
from .ratings import check_reading, read_reading
from .reader import Framework, Reader
from .shift_operands import check_shift, read_shift

KEYWORDS = (*_OF_PLAIN, "shift", "t_max")
_ABSENT_AT_ZERO = {row.name for row in VARIABILITY + TRIAL if not (row.default or row.optional)}
_DATA = [row for row in VARIABILITY + TRIAL if (row.discrete or row.parts) and row.width and not row.has_slope]


def _check_data(reader: Reader, operands: Mapping[str, Any]) -> None:
    rt, winner = reader.peek(operands.get("t")), reader.peek(operands.get("winner"))
    if rt is not None:
        arrays.require(rt == rt, "rt", rt, f"{ANY.rule}; leave out trials whose time is missing")
    known = {row: values for row in _DATA if (values := reader.peek(operands.get(row.name))) is not None}
    given = {row.name: np.moveaxis(values, -1, 0) if row.parts else values for row, values in known.items()}
    censored = checked_options(given, PARAMETERS, "loglik").get("censored")
    if winner is not None and (censored is not None or "censored" not in operands):
        arrays.check_winner(winner, censored)


def _check_names(keywords: Mapping[str, Any]) -> None:
    for name in keywords:
        if name not in KEYWORDS:
            close = difflib.get_close_matches(name, KEYWORDS, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"those are {', '.join(KEYWORDS)}"
            raise TypeError(f"{name!r} is no keyword of Diffusion or loglik; {hint}")
    if "drift" not in keywords:
        raise TypeError("drift is missing")
    check_noise(*map(keywords.get, ("k", "rho", "cov", "sigma")))
    check_report(keywords)


def read_operands(framework: Framework, keywords: Mapping[str, Any], **data: Any) -> dict[str, Any]:
    """In the table's order, and then the parts of criteria and curves. `data` are any `t` and `winner`."""
    reader, given = Reader(framework), {name: value for name, value in keywords.items() if value is not None}
    _check_names(given)
    sides = as_sides(given.pop("absorb", "upper"))
    operands = {"side": np.array([1.0 if side == "upper" else -1.0 for side in sides])}
    operands |= {name: reader.numbers(value, "rt" if name == "t" else name) for name, value in data.items()}
    operands |= read_shift(reader, given.pop("shift", None), given.pop("t_max", None))
    for name, value in given.items():
        if name == "k":
            operands["rho"] = reader.rho_from_k(value)
        elif name == "cov":
            operands["sigma"], operands["rho"] = reader.covariance(value)
        elif name == "criteria" or (name == "readout_sd" and is_curve(value)):
            operands |= read_reading(reader, name, value)
        elif PARAMETERS[name].parts:
            operands[name] = reader.limits(value, name)
        else:
            operand = (reader.pair if PARAMETERS[name].width == 2 else reader.numbers)(value, name)
            is_zero = isinstance(operand, np.ndarray) and not (trial_axes(name, operand) or operand.any())
            if not (is_zero and name in _ABSENT_AT_ZERO):  # which lets the kernels take their fast paths
                operands[name] = operand
    check_combinations(operands, lambda name: not isinstance(operands[name], np.ndarray) or bool(operands[name].any()))
    shapes = {name: reader.shape(operand)[: trial_axes(name, operand)] for name, operand in operands.items()}
    reader.require_broadcast({"rt" if name == "t" else name: shape for name, shape in shapes.items()})
    _check_data(reader, operands)
    check_reading(reader, operands)
    check_shift(reader, operands)
    return {name: operands[name] for name in (*PARAMETERS, *sorted(operands)) if name in operands}
