"""Limits on the loser that are a function of decision time. The kernels ask for them, and this module answers."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._runtime.dispatch import kernels
from .arrays import Floats, Numbers, as_limits, common_shape

Limits: TypeAlias = Callable[[Any], Any]

_TIMES_A_CALL = 1 << 15  # few enough that the function's own arrays stay in cache
_SMALL_BLOCK = 1 << 13
_LARGE_BLOCK_TIMES = 5 << 18  # with their limits, 30 MB


def _filled_in(times: Floats) -> Floats:
    """A copy, with a harmless time where a trial has never asked."""
    return times.copy() if times.all() else np.where(times > 0, times, 1)


class LoserFunction:
    """A caller's function, which gets times whose last axes are the trials'.

    One that holds arrays of its own for the trials must be given all trials in every call. One that treats them all
    alike `is_shared`, and is given just the times that are needed.
    """

    def __init__(self, function: Limits, shape: tuple[int, ...]) -> None:
        self.function = function
        lo, hi = self._limits_at_one(shape)
        self.shape = common_shape({"the trials": shape, "loser's lo": np.shape(lo), "loser's hi": np.shape(hi)})
        self.size = math.prod(self.shape)
        self.is_shared = self.size > _SMALL_BLOCK and np.min(lo) == np.max(lo) and np.min(hi) == np.max(hi)
        if self.is_shared:
            try:
                self.is_shared = all(np.size(limit) == 1 for limit in self._limits(np.ones((1,) * len(self.shape))))
            except Exception:  # whatever it raises, it has just worked on all the trials
                self.is_shared = False

    def _limits(self, times: Floats) -> tuple[Numbers, Numbers]:
        with np.errstate(all="ignore"):  # an integral's outermost times are extreme, and of no weight
            return as_limits(self.function(times))

    def _limits_at_one(self, shape: tuple[int, ...]) -> tuple[Numbers, Numbers]:
        if math.prod(shape) > _SMALL_BLOCK:
            try:
                return self._limits(np.broadcast_to(1.0, shape))
            except (ValueError, TypeError):  # it may need times that it can write to
                pass
        return self._limits(np.ones(shape))

    def _broadcast_limits(self, times: Floats) -> list[Floats]:
        try:
            return [np.broadcast_to(limit, times.shape) for limit in self._limits(times)]
        except ValueError as error:
            error.add_note(f"The loser function was given times of shape {times.shape}; it must broadcast.")
            raise

    def _answer_shared(self, block: kernels.Block, nodes: int) -> None:
        waiting, step = np.flatnonzero(block.states > 0), _TIMES_A_CALL // nodes
        for first in range(0, len(waiting), step):
            trials = slice(first, first + step) if len(waiting) == len(block.states) else waiting[first : first + step]
            times = _filled_in(block.times[:nodes, trials])
            lo, hi = self._broadcast_limits(times.reshape(-1, *(1,) * len(self.shape)))
            block.lo[:nodes, trials], block.hi[:nodes, trials] = lo.reshape(times.shape), hi.reshape(times.shape)

    def _answer_each(self, block: kernels.Block, trials: slice, nodes: int, with_leading_axis: bool) -> None:
        step = max(_TIMES_A_CALL // self.size, 1) if with_leading_axis else 1
        for first in range(0, nodes, step):
            rows, count = slice(first, min(first + step, nodes)), min(step, nodes - first)
            times = _filled_in(block.times[rows])
            if times.shape[1] < self.size:
                times = np.pad(times, ((0, 0), (trials.start, self.size - trials.stop)), constant_values=1)
            times = times.reshape((count, *self.shape) if with_leading_axis else self.shape)
            for answers, limit in zip((block.lo, block.hi), self._broadcast_limits(times), strict=True):
                answers[rows] = limit.reshape(count, -1)[:, trials]
            del times, limit  # before the next ones are made

    def run(self, evaluation: kernels.Evaluation) -> None:
        most_nodes = kernels.nodes_at_once(evaluation)
        step = _SMALL_BLOCK if self.is_shared else _LARGE_BLOCK_TIMES // most_nodes
        for begin in range(0, self.size, step):
            end = min(begin + step, self.size)
            block = kernels.Block(evaluation, begin, end)
            while block.run_round():
                nodes = int(block.states.max())
                if nodes > 0 and self.is_shared:
                    self._answer_shared(block, nodes)
                elif nodes > 0:
                    self._answer_each(
                        block, slice(begin, end), nodes, with_leading_axis=most_nodes == kernels.PANEL_SIZE
                    )
            del block
