"""`hit_cdf` under a shift. One coordinate's hits are the exits of a process without the other's bound.

The chance that both have hit is P(0) + P(1) - P(either).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments.model import Arguments, Model
from .._arguments.parts import alone
from .._solver.solver import CONTRACT
from .doubts import OnDoubt
from .process import Process

_FOR_BOTH = 1e-7  # the tolerance, which leaves room for the sum to cancel
_NOISE = 3e-7  # of that sum, as a share of its terms


def log_hit_cdf(
    shifted: Callable[[Model, float, tuple[int, int]], Process], model: Model, arguments: Arguments, on_doubt: OnDoubt
) -> Any:
    """`shifted` gives a model the shift of two coordinates, at a tolerance."""
    t: Any = arguments["t"]

    def lone(axis: int, tolerance: float) -> Any:
        return shifted(alone(model, axis), tolerance, (axis, axis)).exit_cdf(t, 0, log=True)

    if (which := arguments.get("which")) is not None:
        return lone(int(which), CONTRACT)
    race, hits = shifted(model, _FOR_BOTH, (0, 1)), [lone(axis, _FOR_BOTH) for axis in range(2)]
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
