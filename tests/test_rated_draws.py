"""Ratings that are drawn or simulated, and those of a process with a shift."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from corrdiff import Diffusion

pytestmark = pytest.mark.once

CRITERIA = np.array([0.4, 1.3, 2.5])
WINNERS, RATINGS = np.indices((2, 4))
MIRRORED = Diffusion(
    (1.2, -0.4), (0.1, 0.2), (1, -1), rho=0.6, sigma=(0.9, 1.2), drift_sd=(0.8, 0.5), drift_rho=0.5,
    absorb=("upper", "lower"),
)  # fmt: skip
LINE = Diffusion((1, -1), bound=(0.8, 1), rho=-1, drift_sd=0.9, start_range=0.9)
RACE = Diffusion((1.2, 0.4), bound=(1, 1.3), k=3)


def bend(t):
    return np.c_[0.8 * t / (t + 0.4), -0.3 * t * t]


CASES = {
    "mirrored": lambda: (MIRRORED, {"criteria": CRITERIA, "after": 0.5, "readout_sd": 0.4}),
    "from each trial's own start": lambda: (LINE, {"criteria": 2 * CRITERIA, "after": 0.5, "from_start": True}),
    "curves by response": lambda: (
        LINE,
        {"criteria": {0: lambda t: CRITERIA + t[:, None], 1: CRITERIA}, "readout_sd": ([0, 1], [0.5, 1.5])},
    ),
    "a shift": lambda: (RACE.shifted(bend, t_max=2.5), {"criteria": CRITERIA, "after": 0.5}),
    "a shift on the line": lambda: (
        Diffusion((1, -1), bound=1.2, rho=-1).shifted(lambda t: 0.8 * t / (t + 0.4), t_max=2.5),
        {"criteria": CRITERIA, "after": 0.5, "from_start": True},
    ),
}


def shares(trials):
    return np.histogram2d(trials.winner, trials.rating, [range(3), range(5)])[0] / len(trials.time)


@pytest.mark.parametrize("case", CASES)
def test_ratings_come_as_often_as_the_formula_says(case):
    (p, read), n = CASES[case](), 60_000
    chances = p.exit_cdf(1.5, WINNERS, rating=RATINGS, **read)
    for trials in p.sample(n, t_max=1.5, rng=0, **read), p.simulate(n, t_max=1.5, dt=0.004, rng=1, **read):
        assert np.all(np.abs(shares(trials) - chances) < 4.5 * np.sqrt(chances / n) + 2 / n)
        assert np.array_equal(trials.rating == -1, trials.censored)
        assert np.array_equal(np.isnan(trials.readout), trials.censored)


def test_the_fields_of_rated_trials():
    read = {"criteria": CRITERIA, "after": 0.3, "t0": 0.25, "lapse": 0.2, "lapse_max": 2}
    trials = RACE.sample(60_000, rng=0, **read)
    decided = ~trials.lapsed
    assert_allclose(trials.time[decided], trials.decision_time[decided] + 0.25)
    assert np.array_equal(trials.rating[decided], np.searchsorted(CRITERIA, trials.readout[decided]))
    assert np.isnan([trials.decision_time[~decided], trials.readout[~decided]]).all()
    assert_allclose(shares(trials), np.exp(RACE.loglik(50, WINNERS, rating=RATINGS, untimed=True, **read)), atol=0.006)
    plain = RACE.sample(9, rng=0)
    assert (plain.readout, plain.rating, RACE.sample(1, after=0.1).rating) == (None, None, None)
    assert np.array_equal(plain.time, RACE.sample(9, rng=0, criteria=CRITERIA).time)


@pytest.mark.parametrize("from_start", [False, True])
@pytest.mark.parametrize(
    "noise",
    [{"k": 3}, {"rho": -1, "drift_sd": 0.5}, {"rho": -0.3, "drift_sd": (0.5, 0.2)}, {"rho": 0, "bound": (1, 40)}],
    ids=str,
)
def test_a_straight_shift_is_a_drift(noise, from_start):
    model, speeds = {"bound": (1, 1.3)} | noise, np.array([0.5, -0.3])
    shifted = Diffusion((1, -0.4), **model).shifted(lambda t: np.outer(t, speeds), t_max=2)
    criteria = CRITERIA + (not from_start) * (model["bound"][1] - 1.3)
    read = {"rating": RATINGS, "criteria": criteria, "after": 0.5, "from_start": from_start, "t0_range": 0.1}
    wrt = ["drift", "t0", "after", "criteria"]
    values, slopes = shifted.loglik_grad(0.8, 0, wrt=wrt, **read)
    wanted, wanted_slopes = Diffusion((1.5, -0.7), **model).loglik_grad(0.8, 0, wrt=wrt, **read)
    assert_allclose(values, wanted, 2e-5, 2e-5)
    for name in wrt:
        assert_allclose(slopes[name], wanted_slopes[name], 1e-3, 1e-3)
