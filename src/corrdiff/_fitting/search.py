"""Climbing to a maximum of the likelihood within the limits."""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .edge import edges, pulled_inside
from .likelihood import Impossible, Likelihood
from .step import Box, Gaps, best_step

_MOST_STEPS = 150
_MEMORY = 12  # steps, from which the curvature is learnt
_LOCAL = 20.0  # a step that changes the log-likelihood by more says little of the curvature at its end
_WORTH_FINISHING = 10.0  # a search that ends further below the best than this is at another optimum
SAME_OPTIMUM = 0.1  # in log-likelihood


class Point(NamedTuple):
    flat: Floats
    loglik: float
    scores: Floats  # by row and group
    gradient: Floats
    information: Floats  # the sum of the scores' outer products


def dense(matrix: Any) -> Floats:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def point_at(likelihood: Likelihood, flat: Floats, rough: bool = False) -> Point | None:
    try:
        values, scores = likelihood.scores(flat, rough)
    except Impossible:
        return None
    matrix = likelihood.spread(scores)
    return Point(flat, float(values.sum()), scores, np.ones(len(values)) @ matrix, dense(matrix.T @ matrix))


def scales_at(likelihood: Likelihood, point: Point) -> Floats:
    """About each parameter's standard error if the others were known, and at most its range. Ties share theirs."""
    sizes = np.maximum(np.sqrt(np.diag(point.information)), 1 / likelihood.parameters.ranges)
    scales: Floats = 1 / (likelihood.order.ties(point.flat) @ sizes)
    return scales


def _curvature(information: Floats, memory: Iterable[tuple[Floats, Floats]]) -> Floats:
    """Mended by BFGS's formula, so that it agrees with the fall of the gradient over each recent step."""
    curvature = information
    for step, fall in memory:
        expected = curvature @ step
        size, seen = step @ expected, step @ fall
        if size <= 1e-12:
            continue
        if seen < 0.2 * size:  # Powell's damping keeps it positive
            share = 0.8 * size / (size - seen)
            fall, seen = share * fall + (1 - share) * expected, 0.2 * size
        curvature = curvature - np.outer(expected, expected / size) + np.outer(fall, fall / seen)
    return curvature


def climb(likelihood: Likelihood, point: Point, box: Box, enough: float) -> Point:
    """Damped steps that take the scores' spread for the curvature (Berndt, Hall, Hall and Hausman, 1974).

    They need no scale from the user, and a step into impossible values is simply shortened. Where the model is not
    the truth the spread is not the curvature, so the last few steps correct it. It stops when a step promises less
    than `enough`.
    """
    free, damping, least_damping = box.lo < box.hi, 0.1, 1e-7
    memory: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    gaps = None
    for _ in range(_MOST_STEPS if free.any() else 0):
        scales, flat = scales_at(likelihood, point), point.flat.copy()
        if gaps is None:
            both = zip(likelihood.order.gaps(flat), edges(likelihood, flat), strict=True)
            gaps = Gaps(*map(np.concatenate, both)).scaled(scales * free)
        own, reach = scales[free], 0.25 * np.maximum(likelihood.parameters.ranges, np.abs(flat))
        recent = [(step[free] / own, fall[free] * own) for step, fall in memory]
        curvature = _curvature(point.information[free][:, free] * np.outer(own, own), recent)
        gradient = point.gradient[free] * own
        room = Box(np.maximum(box.lo - flat, -reach)[free] / own, np.minimum(box.hi - flat, reach)[free] / own)
        step = best_step(curvature + damping * np.eye(len(own)), gradient, room, gaps)
        promise = gradient @ step - 0.5 * step @ curvature @ step
        if promise < enough and damping <= least_damping:
            break
        if promise < enough:  # damping hides a long, gentle ridge
            damping = max(damping / 30, least_damping)
            continue
        flat[free] += step * own
        flat = pulled_inside(likelihood, likelihood.order.clipped(flat, *box), box, scales)
        tried = point_at(likelihood, flat, rough=True)
        gained = tried.loglik - point.loglik if tried else -np.inf
        # Far from the top, the scores' spread overstates the curvature and the step is too short.
        for stretch in (3, 9) if gained > 1.6 * promise > 10 else ():
            further = likelihood.order.clipped(point.flat + stretch * (flat - point.flat), *box)
            if not (
                likelihood.total(further) - point.loglik > gained and (found := point_at(likelihood, further, True))
            ):
                break
            tried, gained = found, found.loglik - point.loglik
        if tried and abs(gained) < _LOCAL:
            memory.append((tried.flat - point.flat, point.gradient - tried.gradient))
        elif gained > 0:
            memory.clear()
        damping = (
            max(damping / 6, 1e-9) if gained > 0.5 * promise else damping if gained > 0.2 * promise else 5 * damping
        )
        if tried and gained > 0:
            point, gaps = tried, None
        else:
            damping = max(damping, 1e-3) if promise > 1 else 2 * damping
            least_damping = damping if promise < 20 * enough else least_damping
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
    whole, last = Box(likelihood.parameters.lo, likelihood.parameters.hi), np.inf
    ends = sorted(ends, key=lambda end: -end.loglik)
    for end in ends:
        if end.loglik > last - SAME_OPTIMUM:
            optima.append(optima[-1])
            continue
        is_worth = not finished or end.loglik > ends[0].loglik - _WORTH_FINISHING
        if point := point_at(likelihood, end.flat, rough=True) if is_worth else None:
            finished.append(climb(likelihood, point, whole, 2e-5))
        optima.append(finished[-1].loglik if point else likelihood.total(end.flat))
        last = end.loglik
    if not finished:
        raise ValueError(f"wherever a search ended, {_why_unfinished(likelihood, ends[0].flat)}")
    best = max(finished, key=lambda point: point.loglik)
    return point_at(likelihood, best.flat) or best, optima
