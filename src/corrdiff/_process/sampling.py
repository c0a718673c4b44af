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
from .decisions import Decisions, make_trials, read_out, shape_of_rows
from .trials import Trials

MOST_TRIALS = 10**10
_BYTES_A_COORDINATE = 32
_MOST_REDRAWS = 1000
_CAST_AT_ONCE = 1 << 16


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def trial_shape(batch_shape: tuple[int, ...], n: Any, dim: int, recorded: int = 0) -> tuple[int, ...]:
    count = as_scalar(n, "n")
    if isinstance(n, bool | np.bool_) or not (count >= 0 and count.is_integer()):
        raise ValueError(f"n is {n!r}, but it must be a whole number >= 0")
    total = count * max(math.prod(batch_shape), 1)
    if total > MOST_TRIALS:
        raise ValueError(f"n is {n!r}, which makes {total:.3g} trials; the limit is {MOST_TRIALS:.0e} a call")
    if (size := total * dim * (_BYTES_A_COORDINATE + 8 * recorded)) > _memory():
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


def exact_decisions(model: Model, deadlines: Floats, key: int) -> Decisions:
    model = drawn_for_trials(model, deadlines.shape, key)
    time, winner, position = model.evaluate("sample", {"t_max": deadlines}, outputs=("t", "winner", "x"), key=key)
    return Decisions(time, _as_integers(winner), position, model)


def _add_lapses(
    decisions: Decisions, fields: dict[str, Any], options: dict[str, Any], deadline: float, key: int
) -> None:
    rng = np.random.default_rng([key, 3])
    chance, when, side = np.moveaxis(rng.random((*decisions.time.shape, 3)), -1, 0)
    lapsed, guessed = chance < options["lapse"], when * options["lapse_max"]
    responses = decisions.model.dim - 1 - (side * decisions.model.dim).astype(np.int64)
    winner = np.where(lapsed, np.where(guessed <= deadline, responses, -1), decisions.winner)
    fields |= {
        "time": np.where(lapsed, np.minimum(guessed, deadline), fields["time"]),
        "winner": winner,
        "lapsed": lapsed,
    }
    decisions.time[lapsed] = decisions.position[lapsed] = np.nan
    if "readout" in fields:
        fields["readout"][lapsed] = np.nan
    if "rating" in fields:
        guesses = rng.integers(options["report"].counts(winner) + 1, size=winner.shape)
        fields["rating"][lapsed] = np.where(winner < 0, -1, guesses)[lapsed]


def sample(
    model: Model,
    n: Any,
    t_max: Any,
    rng: Any,
    options: dict[str, Any],
    decide: Callable[[Model, Floats, int], Decisions] = exact_decisions,
) -> Trials:
    shape = trial_shape(shape_of_rows(model, options), n, model.dim)
    deadline = as_duration(t_max, "t_max", may_be_infinite=True)
    model.correlation.usable()  # a refusal must come before the caller's generator is advanced
    key = draw_key(rng)
    delays = _delays(options, shape, np.random.default_rng([key, 2])) if options else 0.0
    decisions = decide(model, np.broadcast_to(np.maximum(deadline - delays, 0), shape), key)
    fields = read_out(decisions, options, key)
    if options:
        fields["time"] = np.where(decisions.winner < 0, deadline, np.minimum(decisions.time + delays, deadline))
    if np.any(options.get("lapse", 0)):
        _add_lapses(decisions, fields, options, deadline, key)
    return make_trials(decisions, **fields)


def overwrite(trials: Trials, others: Trials, chosen: NDArray[np.bool_]) -> None:
    for name, new in vars(others).items():
        if new is not None and (old := getattr(trials, name)) is not None:
            old[chosen] = new[chosen]


def redrawn_outside(limits: tuple[Numbers, Numbers], draw: Callable[[], Trials]) -> tuple[Trials, NDArray[np.bool_]]:
    """Trials whose times lie in (lo, hi], and which of them still do not, as they have all but no chance to."""
    trials, (lo, hi) = draw(), limits
    for redraws in range(_MOST_REDRAWS + 1):
        outside = (trials.time <= lo) | (trials.time > hi)
        if redraws == _MOST_REDRAWS or not outside.any():
            break
        overwrite(trials, draw(), outside)
    return trials, outside
