"""The paper's images (its Table I), in the user's coordinates."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.model import Model
from .._runtime.dispatch import kernels


class Images(NamedTuple):
    """The density is the sum of ``signs * exp(log_weights)`` times free densities that start at `sources`."""

    sources: Floats
    signs: Floats
    log_weights: Floats


def _wedge_images(distance: Floats, drift: Floats, k: int) -> tuple[Floats, Floats]:
    """Reflections in the bounds of coordinates 1 and 0 in turn."""
    ratios = np.sin(np.arange(-1, 2 * k + 1) * (math.pi / k)) / math.sin(math.pi / k)
    heights = distance[..., 1:] * ratios[1:] + distance[..., :1] * ratios[:-1]
    # Image j is `ahead` of the bound that it is reflected in next, and `behind` the one it came through.
    ahead, behind, odd = heights[..., 1:], -heights[..., :-1], np.arange(2 * k) % 2 == 1
    distances = np.stack([np.where(odd, ahead, behind), np.where(odd, behind, ahead)], axis=-1)
    gains = 2 * ahead * np.where(odd, drift[..., :1], drift[..., 1:])
    return distances, np.cumsum(np.concatenate([np.zeros_like(gains[..., :1]), gains[..., :-1]], -1), axis=-1)


def _line_images(distance: Floats, drift: Floats) -> tuple[Floats, Floats]:
    """At k = 1, the start and its reflection in the bound that stays the nearer."""
    if np.any(np.diff(distance) * np.diff(drift) > 0):
        raise ValueError(
            "at rho = +1 there is no finite image set once the farther coordinate overtakes the nearer; "
            "use marginal_pdf or exit_pdf"
        )
    nearest, fastest = distance.min(axis=-1, keepdims=True), drift.max(axis=-1, keepdims=True)
    weight = 2 * nearest * fastest
    return np.stack([distance, distance - 2 * nearest], axis=-2), np.concatenate([0 * weight, weight], axis=-1)


def images_of(model: Model) -> Images:
    model.require_pair("images")
    if model.varies:
        raise ValueError("images needs drifts and starts that do not vary: drift_sd and start_range must be 0")
    if model.correlation.standard is None:
        raise ValueError("images needs one rho for all rows, as their number depends on it")
    rho, k, standard = float(np.max(model.correlation.rho)), model.correlation.k, model.correlation.standard.rho
    start, bound = model.operands["start"], model.operands["bound"]
    if not np.all(np.isfinite(bound)):
        raise ValueError("images needs two finite bounds, as those in an infinite one lie at infinity")
    if k is None:
        nearest = ""
        if standard > -1:
            order = math.floor(math.pi / math.acos(-standard))
            sign = -1 if model.absorb[0] != model.absorb[1] else 1
            below, above = (sign * kernels.solvable_rho(each) for each in (order, order + 1))
            nearest = f" (the nearest that do are {below:.6g} and {above:.6g})"
        raise ValueError(
            f"rho = {rho!r} has no finite image set with these bounds{nearest}; "
            "marginal_pdf, exit_pdf and the other methods need none"
        )
    distance, drift = model.standard()
    distances, log_weights = _line_images(distance, drift) if k == 1 else _wedge_images(distance, drift, k)
    sources = bound[..., None, :] - distances / model.gain[..., None, :]
    sources[..., 0, :] = start
    return Images(sources, np.resize([1.0, -1.0], 2 * k), log_weights)
