"""Drawing trials by stepping their paths."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, as_floats, require
from .._arguments.model import Model
from .._arguments.shift import Shift
from .._arguments.variability import drawn_for_trials
from .._runtime.dispatch import kernels
from .._runtime.parameters import PARAMETERS
from .._runtime.progress import progress_bar
from .decisions import Decisions, Shifting, make_trials, read_out, shape_of_rows
from .sampling import as_duration, draw_key, trial_shape
from .trials import Trials

Steps: TypeAlias = Sequence[tuple[float, float]]  # times at which a step must end, each with the longest step before it

MOST_STEPS = 10**10
_OUT_OF_REACH = 1000  # deviations
_PATHS_A_BATCH = 1 << 16  # between updates of the progress bar
_STEPS_A_CALL = 1 << 13  # keeps a chunk of paths to some tens of milliseconds, for Ctrl-C


def _to_positions(distances: Floats, bound: Floats, gain: Floats) -> Floats:
    """In place."""
    with np.errstate(over="ignore"):
        distances /= gain
        return np.subtract(bound, distances, out=distances)


def _with_near_bounds(model: Model, t_max: float, shifting: Shifting | None) -> Model:
    """Paths are kept as distances from the bounds, so a bound that none can reach is moved in to keep their digits."""
    drift, start, bound = (model.operands[name] for name in ("drift", "start", "bound"))
    reach = np.maximum(drift * model.gain, 0) * t_max + _OUT_OF_REACH * math.sqrt(t_max)
    if shifting is not None:
        reach = reach + shifting.shifts.sizes / model.sigma
    reach = np.maximum(reach, np.abs(start * model.gain))  # or rounding could put the bound on the start
    is_far = (bound - start) * model.gain > reach
    if not is_far.any():
        return model
    return model._replace(operands=model.operands | {"bound": np.where(is_far, start + reach / model.gain, bound)})


def _stretches(begin: float, end: float, dt: float) -> Iterator[tuple[int, tuple[float, float, float, float]]]:
    """Runs of steps from `begin` to `end`: how many, and their times. Only the very last step is shorter."""
    count = max(math.ceil((end - begin) / dt * (1 - 1e-12)), int(end > begin))
    last = (end - begin) - (count - 1) * dt
    for done in range(0, count, _STEPS_A_CALL):
        steps = min(_STEPS_A_CALL, count - done)
        is_short = done + steps == count and not math.isclose(last, dt, rel_tol=1e-9)
        yield steps, (begin + done * dt, dt, last if is_short else dt, end)


def _record_times(record: Any, t_max: float) -> Floats:
    times = np.atleast_1d(as_floats(record, "record"))
    if times.ndim != 1:
        raise ValueError(f"record must be one-dimensional; got shape {times.shape}")
    in_range = (times >= 0) & (times <= t_max * (1 + 1e-12))  # 3 * 0.1 is just above 0.3
    require(in_range, "record", times, f"it must lie between 0 and t_max, {t_max!r}")
    return np.minimum(times, t_max)


def _sorted(model: Model, numbers: Any, shape: tuple[int, ...]) -> tuple[Model, NDArray[np.intp]]:
    """The model with one flat row for each trial, by their rhos and the numbers of their shifts, and that order."""
    order = np.lexsort([np.broadcast_to(key, shape).ravel() for key in (numbers, model.correlation.rho)])
    place, operands = np.unravel_index(order, shape), dict(model.operands)
    for name, values in model.operands.items():
        if name == "rho" or values.ndim > 1:
            operands[name] = np.broadcast_to(values, (*shape, *values.shape[-1:][: PARAMETERS[name].width - 1]))[place]
    return model._replace(operands=operands), order


def _batches(model: Model, numbers: Any, size: int, longest: int) -> Iterator[tuple[slice, float, int]]:
    """Runs of trials that share a rho and a shift, with that rho in the standard problem and that shift's number."""
    begins = set(range(0, size, longest))
    if np.ndim(numbers):
        begins.update((np.flatnonzero(np.diff(numbers)) + 1).tolist())
    if model.correlation.standard is None:
        rhos = model.operands["rho"] * (1 if model.absorb[0] == model.absorb[1] else -1)
        begins.update((np.flatnonzero(np.diff(rhos)) + 1).tolist())
    else:
        rhos = np.broadcast_to(model.correlation.standard.rho, size)
    for begin, end in itertools.pairwise([*sorted(begins), size]):
        yield slice(begin, end), float(rhos[begin]), int(numbers[begin]) if np.ndim(numbers) else numbers


class _Paths:
    """All trials of one call. Each is kept as its distances from the bounds, in units of sigma."""

    def __init__(self, model: Model, shape: tuple[int, ...], times: Floats, t_max: float) -> None:
        self.model, self.shape, self.t_max, size = model, shape, t_max, math.prod(shape)
        self.recorded = [(time, column) for column, time in enumerate(times.tolist())]
        self.follow(None, ())
        self.time, self.winner = np.full(size, t_max), np.full(size, -1, dtype=np.int64)
        self.distances, self.path = np.empty((*shape, 2)), np.full((size, len(times), 2), np.nan)
        np.subtract(self.model.operands["bound"], self.model.operands["start"], out=self.distances)
        self.distances *= self.model.gain

    def follow(self, shift: Shift | None, steps: Steps) -> None:
        self.shift, self.steps = shift, [*steps, (math.inf, math.inf)]
        self.stops = [*sorted(self.recorded + [(end, -1) for end, _ in steps if end < self.t_max]), (self.t_max, -1)]

    def _speeds(self, steps: int, begin: float, dt: float, last: float) -> Floats | None:
        """The shift's mean speed in each step."""
        if self.shift is None:
            return None
        lengths = np.full(steps + 1, dt)
        lengths[0], lengths[-1] = 0, last
        shifts = self.shift(begin + lengths.cumsum())
        speeds: Floats = (shifts[1:] - shifts[:-1]) / lengths[1:, None]
        return speeds

    def run(self, batch: slice, rho: float, dt: float, bridge: bool, key: int) -> None:
        now, taken, layout = 0.0, 0, np.broadcast_to(0.0, self.shape)
        for stop, column in self.stops:
            _, longest = self.steps[bisect.bisect_left(self.steps, (stop,))]
            for steps, stretch in _stretches(now, stop, min(dt, longest)):
                kernels.advance_paths(
                    self.model.operands, layout, rho, key, bridge, (batch.start, batch.stop),
                    (taken, steps), stretch, self.distances.reshape(-1), self.time, self.winner,
                    self._speeds(steps, *stretch[:3]),
                )  # fmt: skip
                taken += steps
                if self.winner[batch].min() >= 0:
                    return
            if column >= 0:
                running = self.winner[batch, None] < 0
                np.copyto(self.path[batch, column], self.distances.reshape(-1, 2)[batch], where=running)
            now = stop

    def results(self) -> list[NDArray[Any]]:
        """The times, winners, positions and recorded paths, each with the trials along its first axis."""
        bound, gain, path = self.model.operands["bound"], self.model.gain, self.path
        _to_positions(path.reshape(*self.shape, *path.shape[1:]), bound[..., None, :], gain[..., None, :])
        return [self.time, self.winner, _to_positions(self.distances, bound, gain).reshape(-1, 2), path]


def stepped_decisions(
    model: Model,
    shape: tuple[int, ...],
    dt: float,
    t_max: float,
    rng: Any,
    *,
    bridge: bool = True,
    times: Floats | None = None,
    progress: bool = False,
    shifting: Shifting | None = None,
    straying: Floats | None = None,
) -> tuple[Decisions, int]:
    """With the key that they were drawn by. `times` are those to record, and `straying` sets a shift's steps."""
    size, order, numbers, followed = math.prod(shape), None, 0 if shifting is None else shifting.numbers, None
    with progress_bar(progress, size, "path") as advance:
        key = draw_key(rng)
        model = drawn = drawn_for_trials(model, shape, key)
        if model.correlation.standard is None or np.ndim(numbers):
            model, order = _sorted(model, numbers, shape)
            numbers = np.broadcast_to(numbers, shape).ravel()[order]
        recorded = np.zeros(0) if times is None else times
        paths = _Paths(_with_near_bounds(model, t_max, shifting), shape if order is None else (size,), recorded, t_max)
        longest = min(_PATHS_A_BATCH, max(size // 20, 4096)) if progress else _PATHS_A_BATCH
        for batch, rho, number in _batches(model, numbers, size, longest):
            if shifting is not None and number != followed:
                shift, followed = shifting.shifts.of(number), number
                paths.follow(shift, shift.straight_steps(straying))
            paths.run(batch, rho, dt, bridge, key)
            advance(batch.stop - batch.start)
    results = paths.results() if order is None else [array[np.argsort(order)] for array in paths.results()]
    time, winner, position, path = (array.reshape(shape + array.shape[1:]) for array in results)
    return Decisions(time, winner, position, drawn, shifting, None if times is None else path), key


def simulate(model: Model, n: Any, dt: Any, t_max: Any, options: dict[str, Any], record: Any, **others: Any) -> Trials:
    dt, t_max = as_duration(dt, "dt"), as_duration(t_max, "t_max")
    if t_max / dt > MOST_STEPS:
        raise ValueError(f"dt is {dt!r} and t_max {t_max!r}, but a path may take at most {MOST_STEPS:.0e} steps")
    times = None if record is None else _record_times(record, t_max)
    shape = trial_shape(shape_of_rows(model, options), n, 0 if times is None else len(times))
    decisions, key = stepped_decisions(model, shape, dt, t_max, times=times, **others)
    return make_trials(decisions, **read_out(decisions, options, key))
