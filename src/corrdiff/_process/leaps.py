"""Drawing trials of more than two coordinates, in a few long steps.

The simulator's bridge settles a step of any length, since it halves one in which two coordinates may have crossed. So
each path leaps by its own time scale, and then by as long as it has already run.
"""

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .._arguments.model import Model
from .._arguments.variability import drawn_for_trials
from .._runtime.dispatch import kernels
from .decisions import Decisions
from .simulation import OUT_OF_REACH, noise_of

_NEVER = -40  # the log of a chance of ever reaching a bound that counts as none
_LATEST = 1e290
_AT_ONCE = 1 << 15  # numbers


def _race(noise: Floats, rows: list[Floats], deadlines: Floats, key: int) -> tuple[Floats, NDArray[np.int64], Floats]:
    """The times, the winners and the positions. `rows` has the drifts, the starts, the bounds and the gains."""
    drifts, positions, bounds, gains = rows
    times, winners, running = np.zeros(len(deadlines)), np.full(len(deadlines), -1), np.flatnonzero(deadlines > 0)
    for leap in range(2**31):
        if not len(running):
            break
        gain, bound, now, deadline = gains[running], bounds[running], times[running], deadlines[running]
        distances, speeds = (bound - positions[running]) * gain, drifts[running] * gain
        scales = np.fmin.reduce(distances * distances / (1 + distances * np.maximum(speeds, 0)), axis=1)
        lengths = np.minimum(np.maximum(scales, now).clip(1e-200), deadline - now)
        roots = np.sqrt(lengths)[:, None]
        before = np.minimum(distances / roots, np.maximum(speeds * roots, 0) + OUT_OF_REACH)
        after, shares, won = before.copy(), np.ones(len(running)), np.full(len(running), -1)
        kernels.advance_paths(
            noise, speeds * roots, key, True, (0, len(won)), (leap, 1), (0, 1, 1, 1), after, shares, won
        )
        moved = positions[running] + (before - after) * roots / gain
        is_there = (won[:, None] == np.arange(gain.shape[1])) | ((bound - moved) * gain < 0)
        positions[running], winners[running] = np.where(is_there, bound, moved), won
        is_last = (won < 0) & (lengths == deadline - now)
        times[running] = np.where(is_last, deadline, np.minimum(now + shares * lengths, deadline))
        pulls = np.fmax.reduce(np.where(np.isinf(bound), -np.inf, 2 * (bound - moved) * gain * speeds), axis=1)
        is_endless = (won < 0) & (deadline == np.inf) & ((pulls < _NEVER) | (now > _LATEST))
        times[running[is_endless]], positions[running[is_endless]] = np.inf, np.nan
        running = running[(won < 0) & ~is_last & ~is_endless]
    return times, winners, positions


def decisions_of_blocks(model: Model, deadlines: Floats, key: int) -> Decisions:
    shape, dim = deadlines.shape, model.dim
    model = drawn_for_trials(model, shape, key)
    given = [*(model.operands[name] for name in ("drift", "start", "bound")), model.gain]
    time, winner, position = np.empty(shape), np.empty(shape, np.int64), np.empty((*shape, dim))
    numbers = np.broadcast_to(model.correlation.numbers, shape).ravel()
    order, keys = numbers.argsort(kind="stable"), np.random.default_rng([key, 5])
    cuts = np.union1d(np.flatnonzero(np.diff(numbers[order])) + 1, np.arange(0, len(order), _AT_ONCE // dim))
    for trials in np.split(order, cuts)[1:]:
        places = np.unravel_index(trials, shape)
        rows = [np.broadcast_to(values, (*shape, dim))[places] for values in given]
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            drawn = _race(noise_of(model, numbers[trials[0]]), rows, deadlines[places], int(keys.integers(2**63)))
        time[places], winner[places], position[places] = drawn
    return Decisions(time, winner, position, model)
