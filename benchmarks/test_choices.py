"""Races of three: what a trial costs, and what a triple's solve adds to a call."""

import itertools

import numpy as np
import pytest

from combinations import make_call
from corrdiff import Diffusion

TRIALS = 6000
RACES = {
    "Independent": {"rho": 0},
    "Independent, `start_range`": {"rho": 0, "start_range": 0.5},
    "A pair at rho = -0.5, and a third": {"cov": [[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 1]]},
    "rho = -0.3": {"rho": -0.3},
    "rho = -0.5": {"rho": -0.5},
    "rho = 0.4, unequal bounds": {"rho": 0.4, "bound": (1, 1.2, 1.5)},
    "rho = 0.8": {"rho": 0.8},
}


def keywords(name, sets):
    drifts = np.random.default_rng(0).normal((1.5, 1, 0.5), 0.4, (sets, 3))
    return {"drift": np.resize(drifts, (TRIALS, 3)), "bound": 1.2, "dim": 3} | RACES[name]


@pytest.mark.parametrize("name", RACES)
@pytest.mark.parametrize(("column", "sets"), [("Separate", TRIALS), ("Shared", 12)])
def test_a_trial(measure, ratio, benchmark, name, column, sets):
    given = keywords(name, sets)
    trials = Diffusion(**given).sample(1, rng=0)

    def call():
        return Diffusion(**given).loglik(trials.time[0], trials.winner[0])

    measure("choices", name, column, TRIALS, call)
    benchmark.extra_info["ratio"] = ratio(call, make_call((), 20_000)) * 20_000 / TRIALS


@pytest.mark.parametrize("name", [name for name, given in RACES.items() if given.get("rho")])
def test_a_solve(measure, ratio, benchmark, name):
    given, nudges = keywords(name, 1) | {"drift": 1}, itertools.count()

    def call():  # a new rho each time, so that no solve is kept
        return Diffusion(**given | {"rho": given["rho"] + 1e-13 * next(nudges)}).loglik(1, 0)

    measure("choices", name, "A solve", 1, call)
    benchmark.extra_info["ratio"] = ratio(call, make_call((), 20_000)) * 20_000
