"""`hit_cdf` under a shift. One coordinate's hits are the exits of a process without the other's bound.

The chance that both have hit is P(0) + P(1) - P(either).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments.construction import make_model
from .._arguments.model import SIDES, Arguments, Model
from .._solver.solver import CONTRACT
from .doubts import OnDoubt
from .process import Process

_FOR_BOTH = 1e-7  # the tolerance, which leaves room for the sum to cancel
_NOISE = 3e-7  # of that sum, as a share of its terms
_PAIRED = ("drift", "start", "bound", "sigma", "drift_sd", "start_range")


def _alone(model: Model, axis: int) -> Model:
    """The other coordinate is its mirror image, without a bound unless this one has none."""
    own = {name: model.operands[name][..., -axis, None] for name in _PAIRED if name in model.operands}
    spreads = {name: own[name] for name in ("drift_sd", "start_range") if name in own}
    side, sigma, is_own = SIDES[model.absorb[axis]], own.get("sigma", np.ones(1)), np.arange(2) == axis
    beyond_starts = own["start"] + side * (sigma + spreads.get("start_range", 0))
    bound = np.where(is_own, own["bound"], np.where(np.isinf(own["bound"]), beyond_starts, side * np.inf))
    drift = np.where(is_own, own["drift"], -own["drift"])
    start = np.broadcast_to(own["start"], (*model.batch_shape, 1))
    return make_model(drift, start, bound, None, -1, None, sigma, model.absorb[axis], spreads)


def log_hit_cdf(
    shifted: Callable[[Model, float], Process], model: Model, arguments: Arguments, on_doubt: OnDoubt
) -> Any:
    """`shifted` gives a model the shift, at a tolerance."""
    t: Any = arguments["t"]

    def lone(axis: int, tolerance: float) -> Any:
        return shifted(_alone(model, axis), tolerance).exit_cdf(t, axis, log=True)

    if (which := arguments.get("which")) is not None:
        return lone(int(which), CONTRACT)
    race, hits = shifted(model, _FOR_BOTH), [lone(axis, _FOR_BOTH) for axis in range(2)]
    with np.errstate(all="ignore"):
        # Each coordinate's hits, less those that came first.
        seconds = [
            hit + np.log(-np.expm1(race.exit_cdf(t, axis, log=True) - hit).clip(max=0)) for axis, hit in enumerate(hits)
        ]
        logs = np.minimum(np.logaddexp(*np.where(np.isnan(seconds), -np.inf, seconds)), np.minimum(*hits))
        noise = np.log(_NOISE) + np.maximum(*hits)
        is_doubtful = (noise > logs + np.log(0.01 * np.abs(noise).clip(1))) & (np.minimum(*hits) > -np.inf)
    if on_doubt is not None and is_doubtful.any():
        on_doubt(int(is_doubtful.sum()), is_doubtful.size)
    return logs[()]
