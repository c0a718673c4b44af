"""How often the 95% intervals of `fit` hold the truth, over simulated experiments.

Usage: measure_coverage.py [EXPERIMENTS]
"""

import re
import sys
from typing import Any

import numpy as np
from tqdm import trange

import corrdiff

TRUTH = {"urgency": 2, "gain": 15, "bound": 1.35, "rho": -0.5, "t0": 0.2, "t0_range": 0.25, "lapse": 0.02}
LIMITS = {
    "urgency": (0, 10), "gain": (0, 50), "bound": (0.1, 5), "rho": (-1, 1),
    "t0": (0, 0.5), "t0_range": (0, 0.5), "lapse": (0, 0.2),
}  # fmt: skip
COHERENCES = np.tile([0, 0.032, 0.064, 0.128, 0.256, 0.512], 500)


def race(coh: Any, urgency: float, gain: float) -> dict[str, Any]:
    return {"drift": np.c_[urgency + gain * coh, urgency - gain * coh], "lapse_max": 2}


def covered(seed: int) -> list[list[bool]]:
    """For each parameter: by 1.96 standard errors and by the profile, and whether the fit asked for the profile."""
    drift = race(COHERENCES, TRUTH["urgency"], TRUTH["gain"])["drift"]
    process = corrdiff.Diffusion(drift, bound=TRUTH["bound"], rho=TRUTH["rho"])
    trials = process.sample(1, rng=seed, lapse_max=2, **{name: TRUTH[name] for name in ("t0", "t0_range", "lapse")})
    found = corrdiff.fit(race, {"coh": COHERENCES, "rt": trials.time[0], "winner": trials.winner[0]}, LIMITS)
    intervals = {name: found.interval(name) for name in TRUTH}
    rough = re.findall(r"\w+", " ".join([*found.at_limits, *(flag for flag in found.flags if "interval" in flag)]))
    return [
        [abs(found.estimates[name] - TRUTH[name]) < 1.96 * found.errors[name], lo < TRUTH[name] < hi, name in rough]
        for name, (lo, hi) in intervals.items()
    ]


if __name__ == "__main__":
    shares = np.mean([covered(seed) for seed in trange(int(sys.argv[1]) if sys.argv[1:] else 400)], axis=0)
    for name, (by_errors, by_profile, flagged) in zip(TRUTH, shares, strict=True):
        print(f"{name:9} by errors {by_errors:.1%}, by profile {by_profile:.1%}, flagged {flagged:.1%}")
