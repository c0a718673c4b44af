"""The likelihood of one trial, with non-decision time, censoring and lapses."""

from mpmath import mp, mpf

from . import normal
from .problem import Pair, Problem, Window


def _response(p: Problem, t: mpf, winner: int, loser: Pair | None, t0_range: mpf, t0_sd: mpf) -> mpf:
    if t0_range:
        return p.exit_mass(Window(max(t - t0_range, mp.zero), t), winner, loser) / t0_range
    if t0_sd:
        window = Window(mp.zero, mp.inf, lambda u: normal.density(u - t, t0_sd**2), (t - t0_sd, t, t + t0_sd))
        return p.exit_mass(window, winner, loser)
    return p.exit_pdf(t, winner, loser)


def _no_response(p: Problem, t: mpf, t0_range: mpf, t0_sd: mpf) -> mpf:
    """Undecided at the latest time that could matter, or decided earlier with the response still to come."""
    if t0_range:
        first = t - t0_range
        return p.survival(t) + p.exit_mass(Window(max(first, mp.zero), t, lambda u: (u - first) / t0_range))
    if t0_sd:
        last = t + t0_sd * mp.sqrt(5 * mp.dps)
        window = Window(mp.zero, last, lambda u: normal.below((u - t) / t0_sd), (t - t0_sd, t, t + t0_sd))
        return p.survival(last) + p.exit_mass(window)
    return p.survival(t)


def likelihood(
    p: Problem,
    rt: mpf,
    winner: int,
    *,
    t0: mpf = 0,
    t0_range: mpf = 0,
    t0_sd: mpf = 0,
    loser: Pair | None = None,
    censored: bool = False,
    lapse: mpf = 0,
    lapse_max: mpf | None = None,
    lapse_share: mpf = 0.5,
) -> mpf:
    if censored:
        value = _no_response(p, rt - t0, t0_range, t0_sd)
    else:
        value = _response(p, rt - t0, winner, loser, t0_range, t0_sd)
    value *= 1 - lapse
    if lapse and 0 <= rt <= lapse_max:
        value += lapse * (1 - rt / lapse_max if censored else lapse_share / lapse_max)
    return value
