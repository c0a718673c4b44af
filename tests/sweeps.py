"""Combinations of options and values for them, from the table of parameters. A new row joins them unasked."""

import itertools
import math

import numpy as np

from corrdiff import Diffusion
from corrdiff._runtime.parameters import DELAYS, FLAG, MODEL, PARAMETERS, SPREAD, TRIAL, VARIABILITY
from draws import log_uniform

OF_THE_MODEL = {row.name for row in MODEL} | {"absorb"}
RHOS = [-1, -math.cos(math.pi / 50), -0.99, -math.cos(math.pi / 8), -0.6, -0.5, 0, 0.7, 1]
# These must suit the other values. The second set comes along with them, or with every trial.
DRAWN_WITH_CARE = {"drift_sd", "start_range", "loser", "lapse", "truncate", "criteria"}
COMPANIONS = {"drift_rho", "start_rho", "lapse_max", "t0", "after", "from_start", "readout_sd", "rating", "condition"}

KINDS_OF_DELAY = [None, *(row.name for row in DELAYS)]
OPTIONS = list(itertools.product(KINDS_OF_DELAY, [None, "loser", "censored"], [None, "lapse"]))
EXTRAS = [row.name for row in VARIABILITY + TRIAL if row.name not in COMPANIONS.union(*OPTIONS)]


def wider_options(count, seed):
    """A seeded choice from the product of OPTIONS with any set of EXTRAS, which is too slow in full."""
    rng, chosen = np.random.default_rng(seed), []
    sets = [extra for size in range(len(EXTRAS)) for extra in itertools.combinations(EXTRAS, size + 1)]
    for extra in (sets[j] for j in rng.permutation(len(sets))[:count]):
        allowed = [options for options in OPTIONS if "untimed" not in extra or "censored" not in options]
        chosen.append(allowed[rng.integers(len(allowed))] + extra)
    return chosen


def by_its_row(row, rng, t, lengths):
    """Values within the row's range, of the size that its units give with these times and pairs of lengths."""
    if row.allowed is FLAG:
        return True
    lowest, highest, _ = row.allowed
    shape = (len(t), *(2,) * (row.width - 1))
    if highest <= 1:
        return lowest + (highest - lowest) * rng.uniform(0.05, 0.95, shape)
    unit = (t[:, None] ** row.time * lengths**row.length)[:, : row.width].reshape(shape)
    return unit * log_uniform(rng, 0.01, 2, shape) if row.allowed is SPREAD else unit * rng.uniform(0.1, 1, shape)


def draw_trials(draw, rho, options, n, seed):
    """In the user's units, with the second bound a lower one. Each length's size comes too, for the steps."""
    p, t = draw(rho, n, seed)
    rng, side = np.random.default_rng(seed), np.array([1, -1])
    sigma, bound, winner = rng.uniform(0.5, 2, (n, 2)), rng.uniform(-1, 1, (n, 2)), rng.integers(2, size=n)
    length = np.minimum(-p.start, np.sqrt(t)[:, None]) * sigma
    values = {"drift": p.drift * sigma * side, "start": bound + p.start * sigma * side, "bound": bound, "sigma": sigma}
    values |= {
        "rho": np.full(n, -rho),
        "absorb": ("upper", "lower"),
        "rt": t + 0.3,
        "winner": winner,
        "t0": np.full(n, 0.3),
    }
    sizes = {"drift": sigma / np.sqrt(t)[:, None], "start": length, "bound": length, "sigma": sigma, "t0": t}
    for row in (PARAMETERS[name] for name in options if name and name not in DRAWN_WITH_CARE):
        values[row.name] = by_its_row(row, rng, t, length)
        sizes |= {row.name: np.abs(values[row.name])} if row.has_slope else {}
    if "criteria" in options:  # the middle rating, so that they are the kernels' pair as well
        unit = np.sqrt(t) * sigma.max(axis=1)
        values |= {"after": t * log_uniform(rng, 0.05, 2, n), "readout_sd": unit * log_uniform(rng, 0.05, 2, n)}
        values |= {"criteria": unit[:, None] * np.cumsum(rng.uniform(0.3, 4, (n, 2)), axis=1), "rating": 1}
        values |= {"from_start": rng.random(n) < 0.5, "lapse_share": values.get("lapse_share", 1 / 6)}
        sizes |= {"after": values["after"], "readout_sd": values["readout_sd"], "criteria": 0.1 * np.c_[unit, unit]}
    elif "loser" in options:
        unit = (sigma * side)[np.arange(n), 1 - winner, None]
        ends = np.cumsum(log_uniform(rng, 0.05, 3, (n, 2)), axis=1)
        values["loser"] = np.sort(bound[np.arange(n), 1 - winner, None] - ends * unit)
        sizes["loser"] = 0.05 * np.abs(unit) * np.ones(2)
    if "lapse" in options:
        values |= {"lapse": log_uniform(rng, 1e-4, 0.2, n), "lapse_max": 2.0}
        sizes["lapse"] = values["lapse"]
    if abs(rho) < 1:
        sizes["rho"] = np.full(n, 1 - abs(rho))
    if "drift_sd" in options:
        scaled = log_uniform(rng, 0.05, 3, (n, 2 if abs(rho) < 1 else 1))
        values["drift_sd"] = sizes["drift_sd"] = scaled * sigma
        if abs(rho) < 1:
            values["drift_rho"], sizes["drift_rho"] = rng.uniform(-0.9, 0.9, n), np.ones(n)
    if "start_range" in options:
        if abs(rho) < 1:
            scaled, values["start_rho"] = -p.start, rng.choice([-1, 0, 1], n)
        else:
            scaled = -p.start.max(axis=1, keepdims=True)
        values["start_range"] = rng.uniform(0.05, 1.8, scaled.shape) * scaled * sigma
        sizes["start_range"] = np.minimum(values["start_range"], length)
    if "truncate" in options:
        ends = 0.3 + t[:, None] * np.c_[rng.uniform(0, 0.9, n), rng.uniform(1.1, 4, n)]
        values["truncate"] = np.where(rng.random((n, 2)) < 0.25, [-np.inf, np.inf], ends)
    return values, sizes


def call(method, values, **extra):
    trial = {name: value for name, value in values.items() if name not in OF_THE_MODEL}
    for name, value in trial.items():
        if name in ("loser", "truncate") and isinstance(value, np.ndarray):
            trial[name] = tuple(value.T)
    model = Diffusion(**{name: value for name, value in values.items() if name in OF_THE_MODEL})
    return getattr(model, method)(**trial, **extra)
