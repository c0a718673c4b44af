"""The likelihood and its gradient when the loser's limits are a function of decision time."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._dispatch import kernels
from ._inputs import Floats, Numbers, Result, check_winner
from ._moving_limits import Limits, MovingTrials, limits_at, valid_times
from ._parameters import Model
from ._results import GRADIENTS, VALUE
from ._slopes import limit_slopes

_PAIRED = ("drift", "start", "bound", "sigma")
_Part = tuple[Floats, dict[str, Floats]]


def _by_name(averages: Floats, paired: list[str]) -> dict[str, Floats]:
    return {name: averages[:, 2 * i : 2 * i + 2] for i, name in enumerate(paired)}


def _uniformly_delayed(trials: MovingTrials, time: Floats, span: Floats, paired: list[str]) -> _Part:
    ends = np.maximum([time - span, time], 0)
    logs, averages = trials.integrate(trials.edges(ends[0], ends[1]), outputs=tuple(GRADIENTS[n] for n in paired))
    logs -= np.log(span)
    earliest, latest = np.exp(trials.densities(ends, np.arange(len(time)), ())[0] - logs)
    by_t0 = (earliest - latest) / span
    return logs, {**_by_name(averages, paired), "t0": by_t0, "t0_range": (earliest - 1) / span, "t0_sd": 0 * span}


def _normally_delayed(trials: MovingTrials, time: Floats, deviation: Floats, paired: list[str]) -> _Part:
    def bell(t: Floats, owner: NDArray[np.intp]) -> tuple[Floats, list[Floats]]:
        z = (t - time[owner]) / deviation[owner]
        return -z * z / 2, [z, z * z - 1]

    edges = trials.edges(0 * time, np.maximum(time, 0) + 40 * deviation, time, 6 * deviation)
    logs, averages = trials.integrate(edges, bell, tuple(GRADIENTS[name] for name in paired), extra=2)
    by_t0, by_deviation = -averages[:, -2] / deviation, averages[:, -1] / deviation
    slopes = {**_by_name(averages, paired), "t0": by_t0, "t0_range": by_t0 / 2, "t0_sd": by_deviation}
    return logs - np.log(deviation * math.sqrt(2 * math.pi)), slopes


def _sharp_trials(
    model: Model, arguments: dict[str, Any], loser: Limits, names: tuple[str, ...], time: Floats, sharp: Any
) -> _Part:
    """The censored trials, and those with one decision time, where the limits are numbers."""
    outputs = (VALUE, *(GRADIENTS[name] for name in (*names, "loser"))) if names else (VALUE,)
    values, *found = map(np.array, model.evaluate("loglik_grad" if names else "loglik", arguments, outputs=outputs))
    slopes = dict(zip(names, found, strict=False))
    if {"t0", "t0_range"} & set(names) and np.any(sharp):
        motions = limit_slopes(loser, valid_times(time, values.shape))
        by_time = sum(np.where(found[-1][..., j] == 0, 0.0, found[-1][..., j] * motions[j]) for j in range(2))
        for name, share in (("t0", 1.0), ("t0_range", 0.5)):
            if name in slopes:
                slopes[name] -= share * by_time
    return values, slopes


def evaluate(
    model: Model, given: dict[str, Numbers | None], loser: Limits, names: tuple[str, ...]
) -> tuple[Result, dict[str, Result]]:
    arguments: dict[str, Any] = dict(given)
    span, deviation, censored = (
        0.0 if arguments[name] is None else arguments[name] for name in ("t0_range", "t0_sd", "censored")
    )
    shape, rt = model.shape_with(arguments), arguments["rt"]
    check_winner(arguments["winner"], censored)
    with np.errstate(over="ignore"):
        time = np.subtract(rt, arguments["t0"], dtype=np.float64)
    arguments["loser's lo"], arguments["loser's hi"] = limits_at(loser, time, shape)
    shape = model.shape_with(arguments)
    is_normal = bool(np.any(deviation))
    spread: Any = deviation if is_normal else span

    with np.errstate(all="ignore"):
        # A smaller spread cannot show within 1e-6.
        blurred = np.broadcast_to((spread > 1e-9 * np.abs(time)) & (spread > 0) & (censored == 0), shape)
        arguments["rt"] = np.where(blurred, np.nan, rt)
        for name in ("t0_range", "t0_sd"):
            if arguments[name] is not None:
                arguments[name] = np.where(censored, arguments[name], 0.0)
        values, slopes = _sharp_trials(model, arguments, loser, names, time, ~blurred & (censored == 0))
        trials = MovingTrials(model, loser, shape, np.flatnonzero(blurred), arguments["winner"])
        if len(trials.chosen):
            paired = [name for name in names if name in _PAIRED]
            if paired and abs(model.correlation.rho) == 1:
                raise ValueError(
                    "at rho = -1 or +1 a loser function makes the density jump, so with t0_range or t0_sd the "
                    f"gradient by {paired[0]} is not available; give fixed limits"
                )
            delayed = _normally_delayed if is_normal else _uniformly_delayed
            logs, found = delayed(trials, trials.take(time), trials.take(spread), paired)
            kept = np.where(logs == -np.inf, 0.0, 1.0)
            if arguments["lapse_max"] is not None:
                lapses = [trials.take(arguments[name]) for name in ("lapse", "lapse_max", "lapse_share")]
                logs, kept, by_lapse = kernels.evaluate(
                    "lapse", None, (), (logs, trials.take(rt), *lapses), outputs=((0, 1), (1, 1), (2, 1))
                )
                found["lapse"] = np.where(logs == -np.inf, 0.0, by_lapse)
            values[blurred] = logs
            for name in names:
                share = kept[:, None] if name in _PAIRED else kept
                slopes[name][blurred] = found[name] if name == "lapse" else np.where(share == 0, 0, share * found[name])
    return values[()], {name: slope[()] for name, slope in slopes.items()}
