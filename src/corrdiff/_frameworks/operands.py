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
from .._arguments.model import as_sides, signs_of
from .._arguments.options import OF_EXITS, check_combinations, check_noise, check_report, checked_options
from .._arguments.parts import blocks_of, refuse_for_three, refuse_large
from .._arguments.variability import CORRELATION_OF
from .._fitting.responses import is_text, read_responses
from .._fitting.tables import read_table
from .._process.keywords import KEYWORDS as _OF_PLAIN
from .._runtime.parameters import ANY, PARAMETERS, TRIAL, VARIABILITY
from .layout import CORRELATIONS, LEVELS, SIDES, trial_axes
from .ratings import check_reading, read_reading
from .reader import Framework, Reader
from .shift_operands import check_shift, read_shift

KEYWORDS = (*_OF_PLAIN, "shift", "t_max")
_ABSENT_AT_ZERO = {row.name for row in VARIABILITY + TRIAL if not (row.default or row.optional)}
_OF_PAIRS = {*OF_EXITS, *CORRELATION_OF.values()} - {"condition"}
_DATA = [row for row in VARIABILITY + TRIAL if (row.discrete or row.parts) and row.width and not row.has_slope]


def _check_data(reader: Reader, operands: Mapping[str, Any]) -> None:
    rt, winner = reader.peek(operands.get("t")), reader.peek(operands.get("winner"))
    if rt is not None:
        arrays.require(rt == rt, "rt", rt, f"{ANY.rule}; leave out trials whose time is missing")
    known = {row: values for row in _DATA if (values := reader.peek(operands.get(row.name))) is not None}
    given = {row.name: np.moveaxis(values, -1, 0) if row.parts else values for row, values in known.items()}
    censored = checked_options(given, PARAMETERS, "loglik").get("censored")
    if winner is not None and (censored is not None or "censored" not in operands):
        arrays.check_winner(winner, censored, reader.dim)


def _numbered(reader: Reader, winner: Any, censored: Any) -> Any:
    """Labels become numbers, as in `fit`."""
    if reader.has_tensors(winner) or not is_text(np.asarray(arrays.readable_column(winner))):
        return winner
    table, marks = read_table({"winner": winner}), reader.peek(reader.numbers(censored, "censored"))
    is_censored = np.broadcast_to(marks is not None and marks != 0, len(table.columns["winner"]))
    return read_responses("winner", table, is_censored, reader.dim)[0]


def _check_blocks(reader: Reader, operands: Mapping[str, Any]) -> None:
    """What more than two coordinates rule out. A rho that is a tensor links them all."""
    dim, noise = reader.dim, operands.get("rho", operands.get(CORRELATIONS))
    for name in sorted({name.partition("'")[0].partition("[")[0] for name in operands} & _OF_PAIRS):
        arrays.require_pair(name, dim)
    if "rho" in operands:
        links = np.ones((dim, dim)) if not isinstance(noise, np.ndarray) or noise.any() else np.eye(dim)
    elif isinstance(noise, np.ndarray) and noise.size == dim * dim:
        links = np.nan_to_num(noise.reshape(dim, dim)) + np.eye(dim)
    else:
        return
    for axes in blocks_of(links):
        refuse_large(axes, "the likelihood")
        if len(axes) == dim and (LEVELS in operands or "start_range" in operands):
            refuse_for_three(axes, LEVELS in operands)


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
    given = {name: value for name, value in keywords.items() if value is not None}
    _check_names(given)
    if framework.is_tensor(given.get("dim")):
        raise TypeError("dim must be a fixed whole number, as it sets the shapes")
    reader = Reader(framework, arrays.as_dim(given.pop("dim", 2)))
    operands = {
        "side" if reader.dim == 2 else SIDES: signs_of(as_sides(given.pop("absorb", "upper"), reader.dim)).copy()
    }
    if reader.dim > 2 and "winner" in data:
        data["winner"] = _numbered(reader, data["winner"], given.get("censored", False))
    operands |= {name: reader.numbers(value, "rt" if name == "t" else name) for name, value in data.items()}
    operands |= read_shift(reader, given.pop("shift", None), given.pop("t_max", None))
    for name, value in given.items():
        if name == "k":
            operands["rho"] = reader.rho_from_k(value)
        elif name == "cov":
            operands["sigma"], matrices = reader.covariance(value)
            operands |= {"rho": matrices[..., 0, 1]} if reader.dim == 2 else {CORRELATIONS: matrices}
        elif name == "criteria" or (name == "readout_sd" and is_curve(value)):
            operands |= read_reading(reader, name, value)
        elif PARAMETERS[name].parts:
            operands[name] = reader.limits(value, name)
        else:
            operand = (reader.pair if PARAMETERS[name].width == 2 else reader.numbers)(value, name)
            is_zero = isinstance(operand, np.ndarray) and not (trial_axes(name, operand) or operand.any())
            if not (is_zero and name in _ABSENT_AT_ZERO):  # which lets the kernels take their fast paths
                operands[name] = operand
    if reader.dim > 2:
        _check_blocks(reader, operands)
    check_combinations(operands, lambda name: not isinstance(operands[name], np.ndarray) or bool(operands[name].any()))
    shapes = {name: reader.shape(operand)[: trial_axes(name, operand)] for name, operand in operands.items()}
    reader.require_broadcast({"rt" if name == "t" else name: shape for name, shape in shapes.items()})
    _check_data(reader, operands)
    check_reading(reader, operands)
    check_shift(reader, operands)
    return {name: operands[name] for name in (*PARAMETERS, *sorted(operands)) if name in operands}
