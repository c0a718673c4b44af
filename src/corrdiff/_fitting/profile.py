"""Intervals from the profile likelihood, and whether a fit needs them."""

import math
import warnings
from statistics import NormalDist

import numpy as np

from .._arguments.arrays import Floats
from .edge import pulled_inside
from .likelihood import Likelihood
from .search import Point, climb, point_at, scales_at
from .step import Box

_MOST_PROFILES = 25
_USUAL = NormalDist().inv_cdf(0.975)
_NEAR_ENOUGH = 0.9, 1.15  # times that many errors, by the profile. The tail beyond is then 3.9 to 1.2%, and not 2.5%.
_MOST_CORRECTIONS = 3


def _held_at(likelihood: Likelihood, near: Point, j: int, value: float, trend: Floats) -> Point | None:
    """The maximum with parameter j at `value`. The others start along their `trend` with it."""
    parameters, is_held = likelihood.parameters, np.arange(len(near.flat)) == j
    box = Box(np.where(is_held, value, parameters.lo), np.where(is_held, value, parameters.hi))
    guesses = [likelihood.order.clipped(near.flat + share * trend * (value - near.flat[j]), *box) for share in (1, 0)]
    guesses = [pulled_inside(likelihood, guess, box, scales_at(likelihood, near)) for guess in guesses]
    start = point_at(likelihood, max(guesses, key=likelihood.total), rough=True)
    return climb(likelihood, start, box, 2e-4) if start else None


def _end_of_interval(likelihood: Likelihood, best: Point, j: int, step: float, target: float, trend: Floats) -> float:
    """The root of twice the fall is nearly straight in the parameter, so secants find where it reaches `target`."""
    limit = (likelihood.parameters.hi if step > 0 else likelihood.parameters.lo)[j]
    centre, near, room = best.flat[j], best, abs(limit - best.flat[j])
    inside, outside, distance = (0.0, 0.0), None, min(abs(step), room)
    for _ in range(_MOST_PROFILES if room else 0):
        value = limit if distance == room else centre + math.copysign(distance, step)
        point = _held_at(likelihood, near, j, value, trend)
        if point and point.loglik > best.loglik + 0.05:
            warnings.warn(
                f"the log-likelihood is {point.loglik - best.loglik:.3g} higher at {likelihood.parameters.labels[j]} = "
                f"{value:.6g}, so the fit is not the maximum; fit again with more starts",
                stacklevel=4,
            )
        root = math.sqrt(2 * max(best.loglik - point.loglik, 0)) if point else math.inf
        if abs(root - target) < 2e-3 or (root < target and distance == room):
            return float(value)
        if root < target and point:
            inside, near = (distance, root), point
        else:
            outside = (distance, root)
        if outside is None:
            distance = min(distance * min(target / max(root, 1e-9), 4), room)
        elif outside[0] - inside[0] < 1e-4 * abs(step):
            break
        else:
            share = (target - inside[1]) / (outside[1] - inside[1]) if outside[1] < 4 * target else 0.5
            distance = inside[0] + (outside[0] - inside[0]) * min(max(share, 0.01), 0.99)
    return float(centre + math.copysign(distance, step) if outside else limit)


def profile_interval(likelihood: Likelihood, best: Point, cov: Floats, j: int, level: float) -> tuple[float, float]:
    target = NormalDist().inv_cdf(0.5 + level / 2)
    lo, hi = likelihood.parameters.spans
    error, trend = 0.05 * (hi[j] - lo[j]), np.zeros(len(lo))
    if 0 < cov[j, j] < np.inf:
        error, trend = math.sqrt(cov[j, j]), np.nan_to_num(cov[j] / cov[j, j])
    below, above = (_end_of_interval(likelihood, best, j, sign * target * error, target, trend) for sign in (-1, 1))
    return below, above


def _is_parabolic(likelihood: Likelihood, best: Point, cov: Floats, j: int, sign: int) -> bool:
    """Whether the profile has fallen as a parabola would, at this end of the usual interval.

    The other parameters follow their trend with j. If that falls too far, Newton's steps seek their best values.
    """
    least, most = (0.5 * (_USUAL * share) ** 2 for share in _NEAR_ENOUGH)
    box, error = Box(likelihood.parameters.lo, likelihood.parameters.hi), math.sqrt(cov[j, j])
    flat = likelihood.order.clipped(best.flat + sign * _USUAL * cov[j] / error, *box)
    if (fall := best.loglik - likelihood.total(flat)) <= most:
        return fall >= least
    given_j = cov - np.outer(cov[j], cov[j]) / cov[j, j]
    for _ in range(_MOST_CORRECTIONS):
        if (point := point_at(likelihood, flat, rough=True)) is None:
            return False
        step = given_j @ point.gradient
        if (promise := 0.5 * step @ point.gradient) < 0.3:
            return bool(least <= best.loglik - point.loglik - promise <= most)
        flat = likelihood.order.clipped(flat + step, *box)
    return False


def notes_on_profiles(likelihood: Likelihood, best: Point, cov: Floats) -> list[str]:
    """Of a parameter's levels only the least certain is tried, and it speaks for them all."""
    parameters, skewed = likelihood.parameters, []
    cov = np.nan_to_num(cov, posinf=0)
    errors = np.sqrt(np.diag(cov))
    is_cut = np.minimum(best.flat - parameters.lo, parameters.hi - best.flat) < _USUAL * errors
    for _, places, _ in likelihood.groups:
        skewed += places[is_cut[places]].tolist()
        j = places[np.argmax(np.where(is_cut, 0, errors)[places])]
        if errors[j] > 0 and not is_cut[j] and not all(_is_parabolic(likelihood, best, cov, j, s) for s in (-1, 1)):
            skewed.append(j)
    if not skewed:
        return []
    names = parameters.listed(sorted(skewed))
    return [f"The errors of {names} are rough, as the peak is lopsided or near a limit. Use interval instead."]
