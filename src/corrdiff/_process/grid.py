"""Checks and allocation for the density on a tensor grid."""

from typing import Any

import numpy as np

from .._arguments.arrays import Floats, as_floats
from .._arguments.model import Model
from .._arguments.options import OF_VARIABILITY
from .._runtime.dispatch import kernels
from .._runtime.parameters import PARAMETERS
from .process import Process

_POINTS_AT_ONCE = 1 << 20
_BY_POINTS = OF_VARIABILITY.keys() - {"drift_sd", "drift_rho"} | {"solution"}  # tiles know only those two


def _as_axis(value: Any, name: str) -> Floats:
    axis = as_floats(value, name)
    if axis.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional; got shape {axis.shape}")
    return axis.copy()  # contiguous, and safe from a write to `out`


def _check_out(out: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise ValueError(f"out must be a NumPy array without a mask; got {type(out).__name__}")
    if out.shape != shape:
        raise ValueError(f"out must have shape {shape}; got shape {out.shape}")
    if out.dtype != np.float64:
        raise ValueError(f"out must hold native float64; got {out.dtype.str}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if not (out.flags.c_contiguous and out.flags.aligned):
        raise ValueError("out must be C-contiguous and aligned")


def _before_axes(model: Model, count: int) -> dict[str, Floats]:
    """The operands, with that many new axes after those of the batch."""
    return {
        name: values[(..., *(None,) * count, *(slice(None),) * (PARAMETERS[name].width - 1))]
        for name, values in model.operands.items()
    }


def _fill_by_points(process: Process, rows: Floats, columns: Floats, times: Floats, out: Floats) -> None:
    """A few rows at a time, as `out` may be larger than memory. In a call, the batch's axes come last."""
    count, step = len(process.batch_shape), max(_POINTS_AT_ONCE * len(rows) // out.size, 1)
    ahead = (..., *(None,) * count)
    for begin in range(0, len(rows), step):
        part = slice(begin, begin + step)
        points = {"t": times[..., None, None], "x[..., 0]": rows[part, None], "x[..., 1]": columns}
        values = process._evaluate("pdf", {name: x[ahead] for name, x in points.items()}, log=False)[0]
        out[..., part, :] = np.moveaxis(values, range(-count, 0), range(count))


def pdf_grid(process: Process, x1: Any, x2: Any, t: Any, out: Floats | None) -> Floats:
    model = process._model
    model.require_pair("pdf_grid")
    model.refuse_collinear("pdf_grid")
    correlation = model.correlation.usable()
    rows, columns, times = _as_axis(x1, "x1"), _as_axis(x2, "x2"), as_floats(t, "t")
    shape = (*model.batch_shape, *times.shape, len(rows), len(columns))
    if out is None:
        out = np.empty(shape)
    else:
        _check_out(out, shape)
        times = times.copy() if np.may_share_memory(times, out) else times
    if out.size and (correlation is None or not _BY_POINTS.isdisjoint(model.operands)):
        _fill_by_points(process, rows, columns, times, out)
    elif out.size and correlation is not None:
        operands = _before_axes(model, times.ndim)
        kernels.fill_grid(correlation, operands, times, rows, columns, np.asarray(out).reshape(-1))
    return out
