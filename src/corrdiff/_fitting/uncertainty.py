"""Standard errors from the observed information, and intervals from the profile likelihood."""

import math
import warnings
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .scores import Likelihood
from .search import Box, Point, climb, is_at_limit, point_at, polish, scales_at
from .shifts import moves_a_kink

_FLAT = 1e-7  # an eigenvalue of the scores' correlations below this is rounding: that direction changes nothing
_ALL_BUT_ONE = 0.998  # a correlation between two estimates
_STEP, _STEP_WITH_A_SHIFT = 0.02, 0.3  # for the curvature, in standard errors. A solve is less smooth.
_FALL_ACROSS_CUSPS, _MOST_WIDENINGS = 16.0, 6  # in log-likelihood, for a parameter that moves a kink
_MOST_PROFILES = 25


def _ends_about(likelihood: Likelihood, best: Point, step: Floats) -> list[Point]:
    flats = (np.clip(best.flat + sign * step, likelihood.design.lo, likelihood.design.hi) for sign in (-1, 1))
    return [point_at(likelihood, flat) or best for flat in flats]


def _across_cusps(likelihood: Likelihood, best: Point, j: int, step: Floats) -> tuple[list[Point], float]:
    """Ends that lie far enough apart to see past them, and the curvature by j that the values there give."""
    for _ in range(_MOST_WIDENINGS):
        ends = _ends_about(likelihood, best, step)
        falls = np.abs([best.loglik - end.loglik for end in ends])
        lengths = np.array([end.flat[j] - best.flat[j] for end in ends])
        if falls.mean() > 0.5 * _FALL_ACROSS_CUSPS:
            break
        step = step * min(np.sqrt(_FALL_ACROSS_CUSPS / max(falls.mean(), 1e-9)), 3)
    return ends, float(2 * falls.sum() / (lengths @ lengths or math.nan))


def _curvature(likelihood: Likelihood, best: Point, free: list[int], scales: Floats) -> Floats:
    """Minus the second derivatives, in units of `scales`. Parameters that have met move together."""
    rows, length = [], _STEP_WITH_A_SHIFT if "shift" in likelihood.design.keywords(best.flat) else _STEP
    ties = likelihood.order.ties(best.flat)
    is_cusped = np.array([moves_a_kink(likelihood, best, j, scales[j]) for j in free], bool)
    for j, has_cusps in zip(free, is_cusped, strict=True):
        if has_cusps:
            ends, own = _across_cusps(likelihood, best, j, 4 * scales * ties[j])
        else:
            ends = _ends_about(likelihood, best, length * scales * ties[j])
        step = (ends[1].flat[j] - ends[0].flat[j]) / (scales[j] * ties[j, j]) or math.nan
        rows.append(((ends[0].scores.sum(axis=0) - ends[1].scores.sum(axis=0)) * scales)[free] / step)
        if has_cusps:
            rows[-1][free.index(j)] = own * scales[j] ** 2
    matrix: Floats = np.reshape(rows, (len(free), len(free)))
    matrix = np.where(is_cusped & ~is_cusped[:, None], matrix.T, matrix)  # their own scores are all spikes
    return (matrix + matrix.T) / 2


def _entangled(labels: NDArray[np.str_], cov: Floats) -> list[str]:
    """A note for each group of estimates that are all but functions of one another."""
    from scipy.sparse.csgraph import connected_components

    errors = np.sqrt(np.diag(cov))
    count, groups = connected_components(np.abs(cov) > _ALL_BUT_ONE * np.outer(errors, errors))
    return [
        f"The data can hardly tell {', '.join(names)} apart: their estimates correlate beyond {_ALL_BUT_ONE}."
        for group in range(count)
        if len(names := labels[groups == group]) > 1
    ]


def covariance(likelihood: Likelihood, best: Point) -> tuple[Floats, list[str]]:
    """With what is doubtful about it. It is NaN for a parameter at its limit, and inf for an undetermined one."""
    labels, scales, notes = np.array(likelihood.design.labels), scales_at(likelihood, best), []
    cov = np.full((len(labels), len(labels)), np.nan)
    free = np.flatnonzero(~is_at_limit(likelihood, best.flat))
    ties = likelihood.order.ties(best.flat)[np.ix_(free, free)]
    scaled = (best.scores * scales)[:, free] @ ties
    sizes, directions = np.linalg.eigh(scaled.T @ scaled + ties - np.eye(len(free)))  # -1 where ties would part
    is_loose = np.linalg.norm(directions[:, np.abs(sizes) < _FLAT], axis=1) > 1e-3
    if is_loose.any():
        names = ", ".join(labels[free[is_loose]])
        what = f"cannot tell {names} apart" if is_loose.sum() > 1 else f"say nothing of {names}"
        notes.append(f"The data {what}. Put one such parameter in fixed, or change the model.")
    kept = directions[:, sizes >= _FLAT]
    information = kept.T @ _curvature(likelihood, best, free.tolist(), scales) @ kept
    if np.isfinite(information).all() and np.all(np.linalg.eigvalsh(information) > 0):
        cov[np.ix_(free, free)] = kept @ np.linalg.solve(information, kept.T) * np.outer(scales[free], scales[free])
        slope = kept.T @ scaled.sum(axis=0)
        if slope @ np.linalg.solve(information, slope) > 0.1:
            notes.append("The search stopped where the likelihood still rises, so this may not be the maximum.")
    else:
        notes.append(
            "The likelihood does not fall in every direction here, so this may be no maximum, and has no errors."
        )
    cov[free[is_loose]] = cov[:, free[is_loose]] = np.nan
    apart = np.unique(likelihood.order.ties(best.flat).argmax(axis=1)) if len(labels) else free
    notes += _entangled(labels[apart], cov[np.ix_(apart, apart)])
    cov[free[is_loose], free[is_loose]] = np.inf
    return cov, notes


def _held_at(likelihood: Likelihood, near: Point, j: int, value: float, trend: Floats) -> Point | None:
    """The maximum with parameter j at `value`. The others start along their `trend` with it."""
    design, is_held = likelihood.design, np.arange(len(near.flat)) == j
    box = Box(np.where(is_held, value, design.lo), np.where(is_held, value, design.hi))
    guesses = [likelihood.order.clipped(near.flat + share * trend * (value - near.flat[j]), *box) for share in (1, 0)]
    start = point_at(likelihood, max(guesses, key=likelihood.total), rough=True)
    return polish(likelihood, climb(likelihood, start, box, 0.002), box) if start else None


def _end_of_interval(likelihood: Likelihood, best: Point, j: int, step: float, target: float, trend: Floats) -> float:
    """The root of twice the fall is nearly straight in the parameter, so secants find where it reaches `target`."""
    limit = (likelihood.design.hi if step > 0 else likelihood.design.lo)[j]
    centre, near, room = best.flat[j], best, abs(limit - best.flat[j])
    inside, outside, distance = (0.0, 0.0), None, min(abs(step), room)
    for _ in range(_MOST_PROFILES if room else 0):
        value = limit if distance == room else centre + math.copysign(distance, step)
        point = _held_at(likelihood, near, j, value, trend)
        if point and point.loglik > best.loglik + 0.05:
            warnings.warn(
                f"the log-likelihood is {point.loglik - best.loglik:.3g} higher at {likelihood.design.labels[j]} = "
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
    lo, hi = likelihood.design.spans
    error, trend = 0.05 * (hi[j] - lo[j]), np.zeros(len(lo))
    if 0 < cov[j, j] < np.inf:
        error, trend = math.sqrt(cov[j, j]), np.nan_to_num(cov[j] / cov[j, j])
    below, above = (_end_of_interval(likelihood, best, j, sign * target * error, target, trend) for sign in (-1, 1))
    return below, above
