"""The edge of what is possible, where the range of the starts reaches a bound.

Unlike `t0`'s, this edge may be where the likelihood is highest, and the limits cannot express it. So a search takes it
as a constraint, and slides along it.
"""

import numpy as np

from .._arguments.arrays import Floats, as_floats
from .keywords import dim_in
from .levels import distinct_combinations
from .likelihood import Likelihood
from .step import Box, Gaps, best_step

# The share of the way to the bound that the starts leave clear. The differences of a shift's solves need more.
_MARGIN, _MARGIN_WITH_A_SHIFT = 1e-4, 3e-3
_NEAR = 0.3  # a wider gap is left out, until a step has crossed it
_STEP, _ROUNDING = 1e-7, 1e-14
_MOST_MENDINGS = 8


def _gaps(likelihood: Likelihood, flat: Floats, margin: float) -> Floats:
    """As shares of the way to the bound, with a row for each trial."""
    gaps = [np.ones((likelihood.design.rows, 0))]
    for keywords in (keywords for keywords in likelihood.design.components(flat) if "start_range" in keywords):
        bound, start, width = (as_floats(keywords.get(name, 0), name) for name in ("bound", "start", "start_range"))
        clear = margin + (_MARGIN_WITH_A_SHIFT if "shift" in keywords else _MARGIN)
        with np.errstate(all="ignore"):
            gaps.append(
                np.broadcast_to(1 - clear - width / (2 * np.abs(bound - start)), (len(gaps[0]), dim_in(keywords)))
            )
    return np.hstack(gaps)


def edges(likelihood: Likelihood, flat: Floats, within: float = _NEAR, margin: float = 0.0) -> Gaps:
    """The narrowest of the gaps that are `within` some width, and that the parameters move."""
    parameters, gaps = likelihood.parameters, _gaps(likelihood, flat, margin)
    rows, sides = np.nonzero((gaps < within) & (gaps > -np.inf))
    if not len(rows):
        return Gaps(np.zeros(0), np.zeros((0, len(flat))))
    distinct = distinct_combinations([gaps[rows, sides], sides, *likelihood.places[rows].T])[0][: 2 * len(flat)]
    rows, sides, rates = rows[distinct], sides[distinct], np.zeros((len(distinct), len(flat)))
    for j, group in enumerate(likelihood.groups):
        moved, step = flat.copy(), _STEP * likelihood.size_of(flat, group)
        moved[group.places] += np.where(flat + step < parameters.hi, step, -step)[group.places]
        changes, places = (_gaps(likelihood, moved, margin) - gaps)[rows, sides], likelihood.places[rows, j]
        counts = np.isfinite(changes) & (np.abs(changes) > _ROUNDING)
        rates[np.arange(len(rows)), places] = np.where(counts, changes, 0) / (moved - flat)[places]
    return Gaps(gaps[rows, sides][rates.any(axis=1)], rates[rates.any(axis=1)])


def touching(likelihood: Likelihood, flat: Floats) -> Floats:
    """The derivatives of the gaps that have closed."""
    return edges(likelihood, flat, _MARGIN).rates


def pulled_inside(likelihood: Likelihood, flat: Floats, box: Box, scales: Floats, margin: float = 0.0) -> Floats:
    """The nearest values, in units of `scales`, that leave the starts clear by a further `margin`."""
    free = box.lo < box.hi
    for _ in range(_MOST_MENDINGS):
        try:
            if not len(edges(likelihood, flat, -0.1 * _MARGIN, margin).widths):
                break
            gaps = edges(likelihood, flat, _NEAR, margin).scaled(scales * free)
        except ValueError:  # the likelihood will say what is wrong with these values
            break
        room, moved = Box(*(((end - flat) / scales)[free] for end in box)), flat.copy()
        moved[free] += scales[free] * best_step(np.eye(free.sum()), np.zeros(free.sum()), room, gaps)
        flat = likelihood.order.clipped(moved, *box)
    return flat
