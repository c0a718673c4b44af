"""What a fit must see to if its model has a shift: the limits of the solution, and kinks that move."""

import numpy as np

from .._arguments.arrays import Floats, as_floats
from .._process.horizon import PastHorizon
from .design import Keywords
from .scores import Impossible, Likelihood
from .search import Point, scales_at

_NEARBY = 3.0  # standard errors


def _stepped(likelihood: Likelihood, flat: Floats, j: int, step: float) -> Floats:
    moved = flat + step * (np.arange(len(flat)) == j)
    return likelihood.order.clipped(moved, likelihood.design.lo, likelihood.design.hi)


def _runs_past_t_max(likelihood: Likelihood, flat: Floats) -> bool:
    try:
        likelihood.values(flat)
    except Impossible as error:
        return isinstance(error.__cause__, PastHorizon)
    return False


def notes_on_shift(likelihood: Likelihood, best: Point) -> list[str]:
    notes, keywords = [], likelihood.design.keywords(best.flat)
    if "shift" not in keywords:
        return []
    held = [
        likelihood.design.labels[j]
        for j, step in enumerate(_NEARBY * scales_at(likelihood, best))
        if any(_runs_past_t_max(likelihood, _stepped(likelihood, best.flat, j, sign * step)) for sign in (-1, 1))
    ]
    if held:
        notes.append(
            f"t_max, {keywords['t_max']:g}, is too short for the slowest response, and holds back {', '.join(held)}. "
            "So these estimates are wrong. Make it longer than that response."
        )
    if count := likelihood.count_doubts(best.flat):
        notes.append(
            f"{count} trials lie beyond what the shift's solution resolves, so the log-likelihood may be off. "
            "Allow lapses, and keep the shift from all but jumping."
        )
    return notes


def _corners(keywords: Keywords) -> Floats:
    shift = keywords["shift"]
    return as_floats(keywords.get("kinks", ()), "kinks") if callable(shift) else as_floats(shift[0], "shift")


def moves_a_kink(likelihood: Likelihood, best: Point, j: int, step: float) -> bool:
    """Every response just after a kink then puts a cusp into the likelihood."""
    before, after = (likelihood.design.keywords(_stepped(likelihood, best.flat, j, sign * step)) for sign in (-1, 1))
    return "shift" in before and not np.array_equal(_corners(before), _corners(after), equal_nan=True)
