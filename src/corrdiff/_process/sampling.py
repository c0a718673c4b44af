"""Drawing trials exactly, and what that shares with the simulator."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, Numbers, as_scalar, require
from .._arguments.model import Model
from .._arguments.variability import drawn_for_trials
from .._runtime.dispatch import kernels
from .._runtime.parameters import DELAYS, SLOTS, operand_names
from .trials import Trials

MOST_TRIALS = 10**10
_BYTES_A_TRIAL = 56
_MOST_REDRAWS = 1000
_CAST_AT_ONCE = 1 << 16


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def trial_shape(batch_shape: tuple[int, ...], n: Any, recorded: int = 0) -> tuple[int, ...]:
    count = as_scalar(n, "n")
    if isinstance(n, bool | np.bool_) or not (count >= 0 and count.is_integer()):
        raise ValueError(f"n is {n!r}, but it must be a whole number >= 0")
    total = count * max(math.prod(batch_shape), 1)
    if total > MOST_TRIALS:
        raise ValueError(f"n is {n!r}, which makes {total:.3g} trials; the limit is {MOST_TRIALS:.0e} a call")
    if (size := total * (_BYTES_A_TRIAL + 16 * recorded)) > _memory():
        raise ValueError(f"n is {n!r}, and the result would take {size / 1e9:.3g} GB, more than all memory")
    return (int(count), *batch_shape)


def as_duration(value: Any, name: str, may_be_infinite: bool = False) -> float:
    duration = as_scalar(value, name)
    valid = 1e-100 <= duration <= 1e100 or (may_be_infinite and duration == math.inf)
    require(valid, name, duration, "it must lie between 1e-100 and 1e100" + ", or be inf" * may_be_infinite)
    return duration


def draw_key(rng: Any) -> int:
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng is {rng!r}, which numpy.random.default_rng refuses: {error}") from None
    return int(generator.integers(2**64, dtype=np.uint64))


def make_trials(time: Floats, winner: NDArray[np.int64], position: Floats, path: Floats | None) -> Trials:
    loser, censored = np.where(winner == 0, position[..., 1], position[..., 0]), winner < 0
    loser[censored] = np.nan
    return Trials(time, winner, loser, censored, position, path)


def _delays(options: dict[str, Numbers], shape: tuple[int, ...], generator: np.random.Generator) -> Numbers:
    delays = np.asarray(options.get("t0", 0.0), dtype=np.float64)
    for row in DELAYS:
        parts = [options.get(name, 0) for name in operand_names(row)]
        if np.any(parts[0]):
            delays = delays + kernels.DELAY_DRAWS[SLOTS[row.name]](generator, shape, *parts)
    return delays


def _as_integers(whole_floats: Floats) -> NDArray[np.int64]:
    """In place, to spare the memory."""
    integers, flat = whole_floats.view(np.int64), whole_floats.reshape(-1)
    for begin in range(0, flat.size, _CAST_AT_ONCE):
        integers.reshape(-1)[begin : begin + _CAST_AT_ONCE] = flat[begin : begin + _CAST_AT_ONCE]
    return integers


def exact_decisions(model: Model, deadlines: Floats, key: int) -> list[Any]:
    """The times, the winners and the positions."""
    time, winner, position = drawn_for_trials(model, deadlines.shape, key).evaluate(
        "sample", {"t_max": deadlines}, outputs=("t", "winner", "x"), key=key
    )
    return [time, _as_integers(winner), position]


def sample(
    model: Model,
    n: Any,
    t_max: Any,
    rng: Any,
    options: dict[str, Numbers],
    decide: Callable[[Floats, int], list[Any]],
) -> Trials:
    shape, deadline = trial_shape(model.shape_with({**options}), n), as_duration(t_max, "t_max", may_be_infinite=True)
    model.correlation.usable()  # a refusal must come before the caller's generator is advanced
    key = draw_key(rng)
    delays = _delays(options, shape, np.random.default_rng([key, 2])) if options else 0.0
    deadlines = np.broadcast_to(np.maximum(deadline - delays, 0), shape)
    time, winner, position = decide(deadlines, key)
    if options:
        time = np.where(winner < 0, deadline, np.minimum(time + delays, deadline))
    if np.any(options.get("lapse", 0)):
        chance, when, side = np.moveaxis(np.random.default_rng([key, 3]).random((*shape, 3)), -1, 0)
        lapsed, guessed = chance < options["lapse"], when * options["lapse_max"]
        time, position[lapsed] = np.where(lapsed, np.minimum(guessed, deadline), time), np.nan
        winner = np.where(lapsed, np.where(guessed <= deadline, side < 0.5, -1), winner)
    return make_trials(time, winner, position, None)


def redrawn_outside(limits: tuple[Numbers, Numbers], draw: Callable[[], Trials]) -> tuple[Trials, NDArray[np.bool_]]:
    """Trials whose times lie in (lo, hi], and which of them still do not, as they have all but no chance to."""
    trials, (lo, hi) = draw(), limits
    for redraws in range(_MOST_REDRAWS + 1):
        outside = (trials.time <= lo) | (trials.time > hi)
        if redraws == _MOST_REDRAWS or not outside.any():
            break
        new = draw()
        time, winner = np.where(outside, new.time, trials.time), np.where(outside, new.winner, trials.winner)
        trials = make_trials(time, winner, np.where(outside[..., None], new.position, trials.position), None)
    return trials, outside
