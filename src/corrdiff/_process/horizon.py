"""A shift is known only until t_max. These check that a call needs no later time."""

from typing import Any

import numpy as np

from .._arguments.arrays import common_shape, require
from .._arguments.model import Arguments
from .._arguments.options import delay_sizes
from .._arguments.reading import Reading
from .._runtime.parameters import PARAMETERS, operand_names

NORMAL_TAIL = 5  # deviations of a normal non-decision time that must fit within t_max
CURE = "make the shifted process with a longer one"


class PastHorizon(ValueError):
    """A time lies past t_max."""


def least_delay(options: Any) -> Any:
    t0, deviation = options.get("t0", 0.0), delay_sizes(options)[0]
    common_shape({"t0": np.shape(t0), "its spread": np.shape(deviation)})
    return t0 - NORMAL_TAIL * deviation


def require_in_time(t_max: float, times: Any, name: str, delay: Any = 0.0, after: Any = 0.0) -> None:
    common_shape({name: np.shape(times), "the non-decision time": np.shape(delay), "after": np.shape(after)})
    if (is_late := np.greater(times, t_max * (1 + 1e-12) + delay - after)).any():
        what = "a readout, with after," if np.any(after) else "a decision time"
        try:
            require(~is_late, name, times, f"that needs {what} past t_max, {t_max:g}; {CURE}")
        except ValueError as error:
            raise PastHorizon(*error.args) from None


def check_times(t_max: float, arguments: Arguments, report: Any) -> None:
    name, delay = "rt" if "rt" in arguments else "t", least_delay(arguments)
    require_in_time(t_max, arguments[name], name, delay)
    if isinstance(report, Reading) and report.rating is not None and (after := arguments.get("after")) is not None:
        flags = {"rating": report.rating >= 0, "censored": np.asarray(arguments.get("censored", 0)) == 0}
        common_shape({"after": np.shape(after)} | {key: np.shape(flag) for key, flag in flags.items()})
        require_in_time(t_max, arguments[name], name, delay, after * np.logical_and(*flags.values()))
    for limit in map(arguments.get, operand_names(PARAMETERS["truncate"])):
        if limit is not None:
            require_in_time(t_max, np.where(np.isinf(limit), -np.inf, limit), "truncate", delay)
