"""Drawing trials by stepping their paths."""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, as_floats, require
from .._arguments.correlation import root_of
from .._arguments.model import Model, signs_of
from .._arguments.shift import Shift
from .._arguments.variability import drawn_for_trials
from .._runtime.dispatch import kernels
from .._runtime.progress import progress_bar
from .decisions import Decisions, Shifting, make_trials, read_out, shape_of_rows
from .sampling import as_duration, draw_key, trial_shape
from .trials import Trials

Steps: TypeAlias = Sequence[tuple[float, float]]  # times at which a step must end, each with the longest step before it

MOST_STEPS = 10**10
OUT_OF_REACH = 1000  # deviations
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
    reach = np.maximum(drift * model.gain, 0) * t_max + OUT_OF_REACH * math.sqrt(t_max)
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


def _noise_keys(model: Model) -> Any:
    """Rows with one key have the same correlations."""
    return model.correlation.rho if model.dim == 2 else model.correlation.numbers


def noise_of(model: Model, key: Any) -> Floats:
    """The correlations in the standard problem, and their root."""
    signs = signs_of(model.absorb)
    if model.dim > 2:
        matrix = model.correlation.matrices[key] * np.outer(signs, signs)
        return np.stack([matrix, root_of(matrix)])
    rho = key * signs[0] * signs[1]
    return np.array([[[1, rho], [rho, 1]], [[1, 0], [rho, math.sqrt((1 - rho) * (1 + rho))]]])


def _sorted(model: Model, keys: list[Any], shape: tuple[int, ...]) -> tuple[Model, list[Any], NDArray[np.intp]]:
    """The model with one flat row for each trial, in the order of the keys, with those keys and that order."""
    keys = [np.broadcast_to(key, shape).ravel() for key in keys]
    order = np.lexsort(keys)
    return model.taken({}, shape, np.unravel_index(order, shape))[0], [key[order] for key in keys], order


def _batches(keys: list[Any], size: int, longest: int) -> Iterator[tuple[slice, Any, Any]]:
    """Runs of trials that share a shift and their correlations, with the keys of those."""
    begins = set(range(0, size, longest))
    for key in keys:
        begins.update((np.flatnonzero(np.diff(key)) + 1).tolist() if np.ndim(key) else ())
    for begin, end in itertools.pairwise([*sorted(begins), size]):
        number, noise = (key[begin] if np.ndim(key) else key for key in keys)
        yield slice(begin, end), number, noise


class _Paths:
    """All trials of one call. Each is kept as its distances from the bounds, in units of sigma."""

    def __init__(self, model: Model, shape: tuple[int, ...], times: Floats, t_max: float) -> None:
        self.model, self.shape, self.t_max, size = model, shape, t_max, math.prod(shape)
        self.recorded = [(time, column) for column, time in enumerate(times.tolist())]
        self.follow(None, ())
        self.time, self.winner = np.full(size, t_max), np.full(size, -1, dtype=np.int64)
        self.distances, self.path = np.empty((*shape, model.dim)), np.full((size, len(times), model.dim), np.nan)
        self.drifts = self._by_row(model.operands["drift"] * model.gain)
        np.subtract(self.model.operands["bound"], self.model.operands["start"], out=self.distances)
        self.distances *= self.model.gain

    def _by_row(self, values: Floats) -> Floats:
        """For the trials' last axes, as far as it has those."""
        shape = (*self.shape[len(self.shape) + 1 - values.ndim :], self.model.dim)
        return np.ascontiguousarray(np.broadcast_to(values, shape)).reshape(-1, self.model.dim)

    @functools.cached_property
    def gains(self) -> Floats:
        return self._by_row(self.model.gain + np.zeros(self.model.operands["drift"].shape))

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

    def run(self, batch: slice, noise: Floats, dt: float, bridge: bool, key: int) -> None:
        now, taken, distances = 0.0, 0, self.distances.reshape(-1, self.model.dim)
        for stop, column in self.stops:
            _, longest = self.steps[bisect.bisect_left(self.steps, (stop,))]
            for steps, stretch in _stretches(now, stop, min(dt, longest)):
                kernels.advance_paths(
                    noise, self.drifts, key, bridge, (batch.start, batch.stop), (taken, steps), stretch, distances,
                    self.time, self.winner, self.gains if self.shift else None, self._speeds(steps, *stretch[:3]),
                )  # fmt: skip
                taken += steps
                if self.winner[batch].min() >= 0:
                    return
            if column >= 0:
                running = self.winner[batch, None] < 0
                np.copyto(self.path[batch, column], distances[batch], where=running)
            now = stop

    def results(self) -> list[NDArray[Any]]:
        """The times, winners, positions and recorded paths, each with the trials along its first axis."""
        bound, gain, path = self.model.operands["bound"], self.model.gain, self.path
        _to_positions(path.reshape(*self.shape, *path.shape[1:]), bound[..., None, :], gain[..., None, :])
        return [self.time, self.winner, _to_positions(self.distances, bound, gain).reshape(-1, self.model.dim), path]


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
    size, order, followed = math.prod(shape), None, None
    keys = [0 if shifting is None else shifting.numbers, _noise_keys(model)]
    if model.correlation.standard is not None:  # which all rows share
        keys[1] = np.ravel(keys[1])[0]
    with progress_bar(progress, size, "path") as advance:
        key = draw_key(rng)
        model = drawn = drawn_for_trials(model, shape, key)
        if any(map(np.ndim, keys)):
            model, keys, order = _sorted(model, keys, shape)
        recorded = np.zeros(0) if times is None else times
        paths = _Paths(_with_near_bounds(model, t_max, shifting), shape if order is None else (size,), recorded, t_max)
        longest = min(_PATHS_A_BATCH, max(size // 20, 4096)) if progress else _PATHS_A_BATCH
        for batch, number, noise in _batches(keys, size, longest):
            if shifting is not None and number != followed:
                shift, followed = shifting.shifts.of(number), number
                paths.follow(shift, shift.straight_steps(straying))
            paths.run(batch, noise_of(model, noise), dt, bridge, key)
            advance(batch.stop - batch.start)
    results = paths.results() if order is None else [array[np.argsort(order)] for array in paths.results()]
    time, winner, position, path = (array.reshape(shape + array.shape[1:]) for array in results)
    return Decisions(time, winner, position, drawn, shifting, None if times is None else path), key


def simulate(model: Model, n: Any, dt: Any, t_max: Any, options: dict[str, Any], record: Any, **others: Any) -> Trials:
    dt, t_max = as_duration(dt, "dt"), as_duration(t_max, "t_max")
    if t_max / dt > MOST_STEPS:
        raise ValueError(f"dt is {dt!r} and t_max {t_max!r}, but a path may take at most {MOST_STEPS:.0e} steps")
    times = None if record is None else _record_times(record, t_max)
    shape = trial_shape(shape_of_rows(model, options), n, model.dim, 0 if times is None else len(times))
    decisions, key = stepped_decisions(model, shape, dt, t_max, times=times, **others)
    return make_trials(decisions, **read_out(decisions, options, key))
