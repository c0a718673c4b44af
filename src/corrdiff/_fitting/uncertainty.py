"""Standard errors from the observed information."""

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .edge import edges, pulled_inside, touching
from .likelihood import Likelihood
from .parameters import Parameters
from .search import Point, dense, point_at, scales_at
from .shifts import is_solved, moves_a_kink
from .step import Box

_FLAT = 1e-7  # an eigenvalue of the scores' correlations below this is rounding: that direction changes nothing
_ALL_BUT_ONE = 0.998  # a correlation between two estimates
_STEP, _STEP_WITH_SOLVES = 0.02, 0.3  # for the curvature, in standard errors. A solve is less smooth.
_FALL_ACROSS_CUSPS, _MOST_WIDENINGS = 16.0, 6  # in log-likelihood, for a parameter that moves a kink
# Starts that come within this share of the way to a bound need long steps, or else the scores' spread must serve.
_SPIKY, _ACROSS_SPIKES = 0.05, [1.5, 4.0]
_CLEARANCE = 0.01  # from the edge of the starts' range, so that the curvature's steps fit


def _ends_about(likelihood: Likelihood, best: Point, step: Floats) -> list[Point]:
    flats = (np.clip(best.flat + sign * step, likelihood.parameters.lo, likelihood.parameters.hi) for sign in (-1, 1))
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
    return ends, float(2 * falls.sum() / (lengths @ lengths or np.nan))


def _curvature(
    likelihood: Likelihood, best: Point, is_free: NDArray[np.bool_], scales: Floats, length: float
) -> Floats:
    """Minus the second derivatives, in units of `scales`, from steps of this `length`.

    Parameters that have met move together. So do the levels of a group, as the change of each row's scores belongs to
    its own level.
    """
    count, ties = len(scales), likelihood.order.ties(best.flat)
    matrix, is_cusped = np.zeros((count, count)), np.zeros(count, bool)
    for column, group in enumerate(likelihood.groups):
        if not len(places := group.places[is_free[group.places]]):
            continue
        is_cusped[places] = has_cusps = moves_a_kink(likelihood, best.flat, scales * ties[places].sum(axis=0))
        for own in places[:, None] if has_cusps or np.any(ties[places, places] < 1) else [places]:
            direction = scales * ties[own].sum(axis=0)
            if has_cusps:
                ends, across = _across_cusps(likelihood, best, own[0], 4 * direction)
            else:
                ends = _ends_about(likelihood, best, length * direction)
            falls = ends[0].gradient - ends[1].gradient
            if len(own) > 1:
                levels = likelihood.spread(np.zeros(best.scores.shape) + (np.arange(len(likelihood.groups)) == column))
                falls = dense(levels.T @ likelihood.spread(ends[0].scores - ends[1].scores))[own]
            steps = (ends[1].flat - ends[0].flat)[own] / direction[own]
            matrix[own] = falls * scales / np.where(steps == 0, np.nan, steps)[:, None]
            if has_cusps:
                matrix[own, own] = across * scales[own] ** 2
    matrix = np.where(is_cusped & ~is_cusped[:, None], matrix.T, matrix)  # their own scores are all spikes
    return np.asarray((matrix + matrix.T)[np.ix_(is_free, is_free)] / 2)


def _entangled(parameters: Parameters, places: NDArray[np.intp], cov: Floats) -> list[str]:
    """A note for each group of estimates that are all but functions of one another."""
    errors = np.sqrt(np.diag(cov)[places])
    is_linked = np.abs(cov[np.ix_(places, places)]) > _ALL_BUT_ONE * np.outer(errors, errors)
    if not np.triu(is_linked, 1).any():
        return []
    from scipy.sparse.csgraph import connected_components

    count, groups = connected_components(is_linked)
    return [
        f"The data can hardly tell {parameters.listed(own)} apart: their estimates correlate beyond {_ALL_BUT_ONE}."
        for group in range(count)
        if len(own := places[groups == group]) > 1
    ]


def _is_positive(matrix: Floats) -> bool:
    return bool(np.isfinite(matrix).all() and np.all(np.linalg.eigvalsh(matrix) > 0))


def covariance(likelihood: Likelihood, best: Point) -> tuple[Floats, list[str]]:
    """With what is doubtful about it. It is NaN for a parameter at its limit, and inf for an undetermined one."""
    parameters, scales, notes = likelihood.parameters, scales_at(likelihood, best), []
    cov, is_free = np.full(best.information.shape, np.nan), ~parameters.is_at_limit(best.flat)
    free, square, near = np.flatnonzero(is_free), np.ix_(is_free, is_free), best
    allowed = likelihood.order.ties(best.flat)[square]  # the projection onto the steps that keep every constraint
    if len(normals := (touching(likelihood, best.flat) * scales)[:, free] @ allowed):
        allowed = allowed - np.linalg.pinv(normals, rcond=1e-4) @ normals
        box = Box(*(np.where(is_free, end, best.flat) for end in (parameters.lo, parameters.hi)))
        near = point_at(likelihood, pulled_inside(likelihood, best.flat, box, scales, _CLEARANCE)) or best
    spread = allowed @ (best.information * np.outer(scales, scales))[square] @ allowed
    sizes, directions = np.linalg.eigh(spread + allowed - np.eye(len(free)))  # -1 where a constraint would break
    loose = free[np.linalg.norm(directions[:, np.abs(sizes) < _FLAT], axis=1) > 1e-3]
    if len(loose):
        names = parameters.listed(loose)
        what = f"cannot tell {names} apart" if len(loose) > 1 else f"say nothing of {names}"
        notes.append(f"The data {what}. Put one such parameter in fixed, or change the model.")
    kept = directions[:, sizes >= _FLAT]
    is_spiky = len(edges(likelihood, best.flat, _SPIKY).widths) > 0
    lengths = _ACROSS_SPIKES if is_spiky else [_STEP_WITH_SOLVES if is_solved(likelihood, best.flat) else _STEP]
    tries = (kept.T @ _curvature(likelihood, near, is_free, scales, length) @ kept for length in lengths)
    information = next(filter(_is_positive, tries), kept.T @ spread @ kept if is_spiky else None)
    if information is not None:
        cov[square] = kept @ np.linalg.solve(information, kept.T) * np.outer(scales[free], scales[free])
        slope = kept.T @ (best.gradient * scales)[free]
        if is_spiky:
            notes.append(
                f"The range of the starts {'reaches' if len(normals) else 'all but reaches'} a bound, so some trials "
                "end at once. That makes the likelihood spiky, and the errors rough. Fast guesses often cause it; "
                "allow lapses, or put start_range in fixed."
            )
        elif slope @ np.linalg.solve(information, slope) > 0.1:
            notes.append("The search stopped where the likelihood still rises, so this may not be the maximum.")
    else:
        notes.append(
            "The likelihood does not fall in every direction here, so this may be no maximum, and has no errors."
        )
    unknown = np.r_[loose, free[np.diag(allowed) < 1e-8]]
    cov[unknown] = cov[:, unknown] = np.nan
    apart = np.unique(likelihood.order.ties(best.flat).argmax(axis=1)) if len(scales) else free
    notes += [] if is_spiky else _entangled(parameters, apart, cov)
    cov[loose, loose] = np.inf
    return cov, notes
