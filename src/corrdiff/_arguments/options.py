"""The arguments of `loglik` and `loglik_grad`, checked and passed on."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._runtime.dispatch import kernels
from .._runtime.parameters import ANY, FLAG, PARAMETERS, WITH_SLOPES
from .arrays import Numbers, Result, as_limits, as_numbers, common_shape, require, require_allowed
from .model import Arguments, Model

# In the order of `trial_options`, with each one's default in the signatures.
EVEN_SHARE = PARAMETERS["lapse_share"].default
_ABSENT = {
    "t0": 0, "t0_range": 0, "t0_sd": 0, "lapse": 0, "lapse_max": None,
    "lapse_share": EVEN_SHARE, "censored": False, "untimed": False, "truncate": None,
}  # fmt: skip


def _truncation(limits: Any) -> dict[str, Numbers]:
    lo, hi = as_limits(limits, "truncate")
    common_shape({"truncate's lo": np.shape(lo), "truncate's hi": np.shape(hi)})
    require(hi == hi, "truncate's hi", hi, ANY.rule)
    require(lo < hi, "truncate's lo", lo, "it must lie below truncate's hi")
    return {"truncate's lo": lo, "truncate's hi": hi}


def trial_options(*options: Any) -> dict[str, Numbers]:
    """Those that are at their defaults are left out, which lets the kernels skip them."""
    checked: dict[str, Numbers] = {}
    for name, given in kernels.changed_options(_ABSENT, options):
        if name == "truncate":
            checked |= _truncation(given)
            continue
        values = checked[name] = as_numbers(given, name)
        require_allowed(name, values)
        if PARAMETERS[name].allowed is FLAG and (isinstance(values, float) or values.dtype.kind == "f"):
            require((values == 0) | (values == 1), name, values, FLAG.rule)
    if len(checked) > 1 or "lapse" in checked:
        _check_combinations(checked)
    return checked


def delay_options(
    t0: Any = 0, t0_range: Any = 0, t0_sd: Any = 0, lapse: Any = 0, lapse_max: Any = None
) -> dict[str, Numbers]:
    """Those that `sample` takes."""
    return trial_options(t0, t0_range, t0_sd, lapse, lapse_max)


def trials(rt: Any, winner: Any, options: dict[str, Numbers]) -> Arguments:
    return {"rt": as_numbers(rt, "rt"), "winner": as_numbers(winner, "winner"), **options}


def _check_combinations(options: dict[str, Numbers]) -> None:
    if _are_both_used(options, "t0_range", "t0_sd"):
        raise ValueError("give t0_range or t0_sd, not both: the non-decision time is uniform or normal")
    if "lapse_max" not in options and np.any(options.get("lapse", 0)):
        raise ValueError("lapse needs lapse_max, the latest time at which a lapse gives a response")
    if _are_both_used(options, "untimed", "censored"):
        untimed, censored = options["untimed"], options["censored"]
        common_shape({"untimed": np.shape(untimed), "censored": np.shape(censored)})
        rule = "that trial is censored too. An untimed trial has a response, and a censored one has none"
        require(~np.logical_and(untimed, censored), "untimed", np.not_equal(untimed, 0), rule)


def _are_both_used(arguments: dict[str, Any], first: str, second: str) -> bool:
    return first in arguments and second in arguments and bool(np.any(arguments[first]) and np.any(arguments[second]))


@functools.lru_cache(maxsize=32)
def _outputs(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name not in WITH_SLOPES:
            raise ValueError(f"wrt names {name!r}, but it may name only {', '.join(WITH_SLOPES)}")
    return ("value", *names)


def names_in(wrt: str | Iterable[str]) -> tuple[str, ...]:
    try:
        return (wrt,) if isinstance(wrt, str) else tuple(dict.fromkeys(wrt))
    except TypeError:
        raise ValueError(f"wrt is {wrt!r}, but it must be a sequence of names") from None


def loglik_grad(
    model: Model, arguments: Arguments, loser: Any, wrt: str | Iterable[str]
) -> tuple[Result, dict[str, Result]]:
    names = names_in(wrt)
    outputs = _outputs(names)
    if "lapse" in names and "lapse_max" not in arguments:
        raise ValueError("wrt names 'lapse', which needs lapse_max")
    if "loser" in names and callable(loser):
        raise ValueError("wrt names 'loser', which needs fixed limits, not a function of time")
    for name in ("rho", "drift_rho"):
        if name in names:
            rule = f"wrt names {name!r}, which has no derivative at rho = -1 or +1"
            require(np.logical_not(model.correlation.is_collinear), "rho", model.correlation.rho, rule)
    values, *slopes = model.evaluate("loglik", arguments, True, outputs, loser)
    return values, dict(zip(names, slopes, strict=True))
