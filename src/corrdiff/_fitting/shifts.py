"""What a fit must see to if its likelihood is solved numerically: the solution's limits, and kinks that move."""

import numpy as np

from .._arguments.arrays import Floats, as_floats
from .._process.horizon import PastHorizon
from .keywords import Keywords, has_solves
from .likelihood import Impossible, Likelihood
from .search import Point, scales_at

_NEARBY = 3.0  # standard errors


def shifted_parts(likelihood: Likelihood, flat: Floats) -> list[Keywords]:
    return [keywords for keywords in likelihood.design.components(flat) if "shift" in keywords]


def _to_either_side(likelihood: Likelihood, flat: Floats, step: Floats) -> list[Floats]:
    parameters = likelihood.parameters
    return [likelihood.order.clipped(flat + sign * step, parameters.lo, parameters.hi) for sign in (-1, 1)]


def _runs_past_t_max(likelihood: Likelihood, flat: Floats) -> bool:
    try:
        likelihood.values(flat)
    except Impossible as error:
        return isinstance(error.__cause__, PastHorizon)
    return False


def is_solved(likelihood: Likelihood, flat: Floats) -> bool:
    return any(map(has_solves, likelihood.design.components(flat)))


def notes_on_solves(likelihood: Likelihood, best: Point) -> list[str]:
    if not is_solved(likelihood, best.flat):
        return []
    notes, held, scales, parts = [], [], scales_at(likelihood, best), shifted_parts(likelihood, best.flat)
    for name, places, _ in likelihood.groups if parts else ():
        step = _NEARBY * scales * np.isin(np.arange(len(scales)), places)
        if any(_runs_past_t_max(likelihood, flat) for flat in _to_either_side(likelihood, best.flat, step)):
            held.append(name if len(places) > 1 else likelihood.parameters.labels[places[0]])
    if held:
        notes.append(
            f"t_max, {min(part['t_max'] for part in parts):g}, is too short for the slowest response, and holds back "
            f"{', '.join(held)}. So these estimates are wrong. Make it longer than that response."
        )
    counts: list[int] = []
    likelihood.values(best.flat, lambda count, _: counts.append(count))
    if counts:
        notes.append(
            f"{max(counts)} trials lie beyond what the numerical solution resolves, so the log-likelihood may be off. "
            f"Allow lapses, and keep {'the shift from all but jumping' if parts else 'the correlations moderate'}."
        )
    return notes


def _corners(keywords: Keywords) -> Floats:
    shift = keywords["shift"]
    return as_floats(keywords.get("kinks", ()), "kinks") if callable(shift) else as_floats(shift[0], "shift")


def moves_a_kink(likelihood: Likelihood, flat: Floats, step: Floats) -> bool:
    """Every response just after a kink then puts a cusp into the likelihood."""
    ends = (shifted_parts(likelihood, end) for end in _to_either_side(likelihood, flat, step))
    return not all(np.array_equal(_corners(a), _corners(b), equal_nan=True) for a, b in zip(*ends, strict=True))
