"""The arguments of `loglik` and `loglik_grad`, checked and passed on."""

import functools
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from . import _moving_likelihood
from ._inputs import Numbers, Result, as_limits, as_numbers, as_ranged, require
from ._parameters import Model
from ._results import GRADIENTS, VALUE

Arguments = dict[str, Numbers | None]
_DEFAULT = 0
_LARGEST = sys.float_info.max


def _spread(value: Any, name: str) -> Numbers | None:
    """None for a plain zero, which lets the kernel skip the integrals."""
    spread = as_ranged(value, name, 0, _LARGEST, "it must be finite and not negative")
    return None if isinstance(spread, float) and spread == 0 else spread


def _probability(value: Any, name: str) -> Numbers:
    return as_ranged(value, name, 0, 1, "it must lie in [0, 1]")


def _flags(value: Any) -> Numbers:
    flags = as_ranged(value, "censored", 0, 1, "it must be true or false")
    if isinstance(flags, float) or flags.dtype.kind == "f":
        require((flags == 0) | (flags == 1), "censored", flags, "it must be true or false")
    return flags


def trial_arguments(
    rt: Any, winner: Any, t0: Any, t0_range: Any, t0_sd: Any, loser: Any, censored: Any,
    lapse: Any, lapse_max: Any, lapse_share: Any,
) -> Arguments:  # fmt: skip
    """In the kernel's order. The limits are left out if `loser` is a function."""
    # A fit comes through here on every step, so arguments left at their defaults are not looked at.
    lo, hi = (None, None) if loser is None or callable(loser) else as_limits(loser)
    t0 = 0.0 if t0 is _DEFAULT else as_ranged(t0, "t0", -_LARGEST, _LARGEST, "it must be finite")
    span = None if t0_range is _DEFAULT else _spread(t0_range, "t0_range")
    deviation = None if t0_sd is _DEFAULT else _spread(t0_sd, "t0_sd")
    if span is not None and deviation is not None and np.any(span) and np.any(deviation):
        raise ValueError("give t0_range or t0_sd, not both: the non-decision time is uniform or normal")
    lapse = 0.0 if lapse is _DEFAULT else _probability(lapse, "lapse")
    if type(lapse_share) is not float or not 0 <= lapse_share <= 1:
        lapse_share = _probability(lapse_share, "lapse_share")
    if lapse_max is not None:
        lapse_max = as_ranged(lapse_max, "lapse_max", sys.float_info.min, _LARGEST, "it must be positive and finite")
    elif lapse if isinstance(lapse, float) else lapse.any():
        raise ValueError("lapse needs lapse_max, the latest time at which a lapse gives a response")
    return {
        "rt": as_numbers(rt, "rt"),
        "winner": as_numbers(winner, "winner"),
        "loser's lo": lo,
        "loser's hi": hi,
        "t0": t0,
        "t0_range": span,
        "t0_sd": deviation,
        "censored": None if censored is False else _flags(censored),
        "lapse": lapse,
        "lapse_max": lapse_max,
        "lapse_share": lapse_share,
    }


def loglik(model: Model, arguments: Arguments, loser: Any) -> Result:
    if callable(loser):
        return _moving_likelihood.evaluate(model, arguments, loser, ())[0]
    return model.evaluate("loglik", arguments)[0]


@functools.lru_cache(maxsize=32)
def _outputs(names: tuple[str, ...]) -> tuple[tuple[int, int], ...]:
    for name in names:
        if name not in GRADIENTS:
            raise ValueError(f"wrt names {name!r}, but it may name only {', '.join(GRADIENTS)}")
    return (VALUE, *(GRADIENTS[name] for name in names))


def loglik_grad(
    model: Model, arguments: Arguments, loser: Any, wrt: str | Iterable[str]
) -> tuple[Result, dict[str, Result]]:
    try:
        names = (wrt,) if isinstance(wrt, str) else tuple(dict.fromkeys(wrt))
    except TypeError:
        raise ValueError(f"wrt is {wrt!r}, but it must be a sequence of names") from None
    outputs = _outputs(names)
    if "lapse" in names and arguments["lapse_max"] is None:
        raise ValueError("wrt names 'lapse', which needs lapse_max")
    if not callable(loser):
        values, *slopes = model.evaluate("loglik_grad", arguments, outputs=outputs)
        return values, dict(zip(names, slopes, strict=True))
    if "loser" in names:
        raise ValueError("wrt names 'loser', which needs fixed limits, not a function of time")
    return _moving_likelihood.evaluate(model, arguments, loser, names)
