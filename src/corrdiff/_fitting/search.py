"""Climbing to a maximum of the likelihood within the limits."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .scores import Impossible, Likelihood

_MOST_STEPS = 150
_MOST_POLISHINGS = 4
_STIFFNESS = 1e4
_WORTH_FINISHING = 10.0  # a search that ends further below the best than this is at another optimum
SAME_OPTIMUM = 0.1  # in log-likelihood


class Point(NamedTuple):
    flat: Floats
    loglik: float
    scores: Floats  # a row for each trial


class Box(NamedTuple):
    """A parameter whose two limits are equal is held."""

    lo: Floats
    hi: Floats


def point_at(likelihood: Likelihood, flat: Floats, rough: bool = False) -> Point | None:
    try:
        values, scores = likelihood.scores(flat, rough)
    except Impossible:
        return None
    return Point(flat, float(values.sum()), scores)


def scales_at(likelihood: Likelihood, point: Point) -> Floats:
    """About each parameter's standard error if the others were known, and at most its range. Ties share theirs."""
    lo, hi = likelihood.design.spans
    scales: Floats = 1 / (
        likelihood.order.ties(point.flat) @ np.maximum(np.linalg.norm(point.scores, axis=0), 1 / (hi - lo))
    )
    return scales


def _gaps(likelihood: Likelihood, flat: Floats, free: NDArray[np.bool_], scales: Floats) -> tuple[Floats, Floats]:
    """Between the parameters that must stay in order, with their derivatives by a step."""
    rates = np.zeros((len(likelihood.order.pairs), len(flat)))
    for row, pair in zip(rates, likelihood.order.pairs, strict=True):
        row[list(pair)] = -1, 1
    sizes = np.maximum(np.abs(rates[:, free]) @ scales, 1e-300)
    return np.minimum(rates @ flat / sizes, 1e6), rates[:, free] * scales / sizes[:, None]


def _damped_step(
    information: Floats, gradient: Floats, damping: float, room: Box, gaps: tuple[Floats, Floats]
) -> Floats:
    """Each new gap is one more unknown, which may not be negative and is held to the step by a stiff equation."""
    from scipy.optimize import lsq_linear

    root, (widths, rates) = np.linalg.cholesky(information + damping * np.eye(len(gradient))), gaps
    stiffness = _STIFFNESS * np.sqrt(1 + damping)
    matrix = np.block([[root.T, np.zeros(rates.T.shape)], [stiffness * rates, -stiffness * np.eye(len(widths))]])
    target = np.r_[np.linalg.solve(root, gradient), np.zeros(len(widths))]
    bounds = np.r_[room.lo, -widths], np.r_[room.hi, np.full(len(widths), np.inf)]
    step: Floats = lsq_linear(matrix, target, bounds=bounds, method="bvls").x[: len(gradient)]
    return step


def climb(likelihood: Likelihood, point: Point, box: Box, enough: float) -> Point:
    """Damped steps that take the scores' spread for the curvature (Berndt, Hall, Hall and Hausman, 1974).

    They need no scale from the user, and a step into impossible values is simply shortened. It stops when a step
    promises less than `enough`.
    """
    free, damping, least_damping = box.lo < box.hi, 0.1, 1e-7
    lo, hi = likelihood.design.spans
    for _ in range(_MOST_STEPS if free.any() else 0):
        scales, flat = scales_at(likelihood, point)[free], point.flat.copy()
        scaled, reach = point.scores[:, free] * scales, 0.25 * np.maximum(hi - lo, np.abs(flat))[free]
        information, gradient = scaled.T @ scaled, scaled.sum(axis=0)
        room = Box(
            np.maximum((box.lo - flat)[free], -reach) / scales, np.minimum((box.hi - flat)[free], reach) / scales
        )
        step = _damped_step(information, gradient, damping, room, _gaps(likelihood, flat, free, scales))
        promise = gradient @ step - 0.5 * step @ information @ step
        if promise < enough and damping <= least_damping:
            break
        if promise < enough:  # damping hides a long, gentle ridge
            damping = max(damping / 30, least_damping)
            continue
        flat[free] += step * scales
        tried = point_at(likelihood, likelihood.order.clipped(flat, *box), rough=True)
        gained = tried.loglik - point.loglik if tried else -np.inf
        # Far from the top, the scores' spread overstates the curvature and the step is too short.
        for stretch in (3, 9) if gained > 1.6 * promise > 10 else ():
            further = likelihood.order.clipped(point.flat + stretch * (flat - point.flat), *box)
            if not (
                likelihood.total(further) - point.loglik > gained and (found := point_at(likelihood, further, True))
            ):
                break
            tried, gained = found, found.loglik - point.loglik
        damping = (
            max(damping / 6, 1e-9) if gained > 0.5 * promise else damping if gained > 0.2 * promise else 5 * damping
        )
        if gained <= 0:
            damping = max(damping, 1e-3) if promise > 1 else 2 * damping
            least_damping = damping if promise < 20 * enough else least_damping
        point = tried if tried and gained > 0 else point
    return point


def _quasi_newton(likelihood: Likelihood, start: Point, box: Box) -> Point:
    from scipy.optimize import Bounds, minimize

    scales, best, ties = scales_at(likelihood, start), start, likelihood.order.ties(start.flat)

    def cost(steps: Floats) -> tuple[float, Floats]:
        nonlocal best
        flat = likelihood.order.clipped(start.flat + steps * scales, *box)
        point = point_at(likelihood, flat, rough=True) if steps.any() else start
        if point is None:  # high enough to turn the line search back, which an infinite value would end
            return 10.0 + float(steps @ steps), 2 * steps
        best = point if point.loglik > best.loglik else best
        return start.loglik - point.loglik, -ties @ point.scores.sum(axis=0) * scales

    bounds = Bounds((box.lo - start.flat) / scales, (box.hi - start.flat) / scales)
    options: Any = {"maxfun": 40 + 10 * len(scales), "ftol": 1e-6, "gtol": 1e-3, "maxcor": 30}
    minimize(cost, np.zeros(len(scales)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best


def polish(likelihood: Likelihood, point: Point, box: Box) -> Point:
    """Where the model is not the truth, the scores' spread is not the curvature, so a quasi-Newton method finishes."""
    for _ in range(_MOST_POLISHINGS if np.any(box.lo < box.hi) else 0):
        before, point = point, _quasi_newton(likelihood, point, box)
        if point.loglik - before.loglik < 0.05:
            break
    return point


def _why_unfinished(likelihood: Likelihood, flat: Floats) -> str:
    try:
        likelihood.scores(flat)
    except Impossible as error:
        if error.__cause__ is not None:
            return str(error)
    return "some trial has no chance under the model's functions of time; allow lapses"


def finish(likelihood: Likelihood, ends: list[Point]) -> tuple[Point, list[float]]:
    """From where searches on a sketch of the likelihood ended, to the best maximum and the height that each reaches."""
    finished: list[Point] = []
    optima: list[float] = []
    whole, last = Box(likelihood.design.lo, likelihood.design.hi), np.inf
    ends = sorted(ends, key=lambda end: -end.loglik)
    for end in ends:
        if end.loglik > last - SAME_OPTIMUM:
            optima.append(optima[-1])
            continue
        is_worth = not finished or end.loglik > ends[0].loglik - _WORTH_FINISHING
        if point := point_at(likelihood, end.flat, rough=True) if is_worth else None:
            finished.append(polish(likelihood, climb(likelihood, point, whole, 3e-4), whole))
        optima.append(finished[-1].loglik if point else likelihood.total(end.flat))
        last = end.loglik
    if not finished:
        raise ValueError(f"wherever a search ended, {_why_unfinished(likelihood, ends[0].flat)}")
    best = max(finished, key=lambda point: point.loglik)
    return point_at(likelihood, best.flat) or best, optima


def is_at_limit(likelihood: Likelihood, flat: Floats) -> NDArray[np.bool_]:
    design = likelihood.design
    lo, hi = design.spans
    at_limit: NDArray[np.bool_] = np.minimum(flat - design.lo, design.hi - flat) <= 1e-9 * (hi - lo)
    return at_limit
