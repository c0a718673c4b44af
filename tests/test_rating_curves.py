"""Criteria and noise that change with the decision time, against numbers for each trial and against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from corrdiff import Diffusion
from rated import over_delay, slope_errors

RACE = {"drift": np.array([1.2, 0.4]), "bound": np.array([1, 1.3]), "rho": -0.5}
LINE = {"drift": np.array([1.0, -1.0]), "bound": 1.0, "rho": -1, "drift_sd": np.array([0.7, 0.7])}
CRITERIA, TIMES = np.array([0.4, 1.3, 2.5]), np.array([0.2, 0.5, 0.6, 0.9, 1.4])
VALUES = CRITERIA + np.outer([0, 1, 0.3, 0.9, 1], [0.2, 0.5, 0.9])
RNG = np.random.default_rng(0)
T, WINNER = RNG.uniform(0.05, 2, 400), RNG.integers(2, size=400)
RATING, CONDITION = RNG.integers(4, size=400), RNG.integers(2, size=400)


def smooth(t):
    return np.stack([CRITERIA * np.sqrt(t[:, None] + 0.3), CRITERIA - t[:, None]])


def noise(t):
    return np.sqrt(0.1 + t)


def straight(times, values, t):
    """By hand: the segment that holds each time, or else the nearest."""
    j = np.clip(np.searchsorted(times, t) - 1, 0, len(times) - 2)
    return values[j] + ((t - times[j]) / (times[j + 1] - times[j]))[:, None] * (values[j + 1] - values[j])


@pytest.mark.parametrize("model", [RACE, LINE])
def test_a_curve_is_read_at_the_decision_time(model):
    def loglik(**keywords):
        return Diffusion(**model).loglik(T + 0.3, WINNER, t0=0.3, rating=RATING, after=0.4, **keywords)

    wanted = loglik(criteria=smooth(T)[CONDITION, np.arange(400)], readout_sd=noise(T))
    assert_allclose(loglik(criteria=smooth, readout_sd=noise, condition=CONDITION), wanted, 1e-9, 1e-9)
    own = np.where(WINNER[:, None], straight(TIMES, VALUES, T), CRITERIA)
    assert_allclose(loglik(criteria={0: CRITERIA, 1: (TIMES, VALUES)}), loglik(criteria=own), 1e-11, 1e-11)
    padded = np.array([TIMES, [0.2, 0.5, 0.5, np.nan, np.nan]]), np.stack([VALUES, VALUES[[0, 1, 1, 1, 1]]])
    own = np.where(CONDITION[:, None], straight(TIMES[:2], VALUES[:2], T), straight(TIMES, VALUES, T))
    assert_allclose(loglik(criteria=padded, condition=CONDITION), loglik(criteria=own), 1e-11, 1e-11)


CURVES = {
    "functions": {"criteria": smooth, "readout_sd": noise, "condition": 1},
    "a table": {"criteria": (TIMES, VALUES), "after": 0.3},
    "a kink": {"criteria": lambda t: CRITERIA + np.abs(t - 0.6)[:, None], "after": 0.3},
    "a jump": {"criteria": lambda t: CRITERIA + (t > 0.6)[:, None], "after": 0.3},
}


@pytest.mark.parametrize("delay", [{"t0_range": 0.35}, {"t0_sd": 0.1}], ids=str)
@pytest.mark.parametrize("curves", CURVES)
@pytest.mark.parametrize("model", [RACE, LINE])
def test_under_an_integral_alone_and_in_a_crowd(model, curves, delay):
    p, read = Diffusion(**model), CURVES[curves] | {"rating": 2}
    crowd = p.loglik(np.r_[0.7, 1.0, T], 0, **read, **delay)
    for t, among_many in zip([0.7, 1.0], crowd, strict=False):
        wanted = over_delay(model, read, t, 0, **delay, marks=TIMES, panels=11)
        assert_allclose([p.loglik(t, 0, **read, **delay), among_many], wanted, 1e-9, 1e-9)


@pytest.mark.parametrize("curves", ["functions", "a table"])
@pytest.mark.parametrize("model", [RACE, LINE])
def test_slopes_follow_the_curves(model, curves):
    errors = slope_errors(model, CURVES[curves] | {"rating": 1, "t0": 0.2, "t0_range": 0.3}, 0.95, 1)
    assert max(errors.values()) < 1e-6, errors


def test_a_rating_that_only_the_earliest_decisions_can_give():
    """The function is first read over the likely times, so those trials are done again."""

    def criteria(t):
        return 1 + np.outer(np.maximum(0.004 - t, 0), [0, 100])

    def scaled_density(t):
        return np.exp(p.loglik(t, 0, rating=1, criteria=criteria(np.array([t]))[0], after=0.3) + 130)

    p, rt, rating = Diffusion(**RACE), np.r_[0.3, 0.2, T + 0.4], np.r_[1, 1, 2 * WINNER]
    read = {"criteria": criteria, "after": 0.3, "t0_range": 0.35}
    wanted = np.log(quad(scaled_density, 0.002, 0.004, epsabs=0, epsrel=1e-11)[0] / 0.35) - 130
    values, slopes = p.loglik_grad(rt, 0, rating=rating, wrt="drift", **read)
    assert_allclose([*values[:2], p.loglik(0.3, 0, rating=1, **read)], wanted, 1e-9)
    assert_allclose(slopes["drift"][0], p.loglik_grad(0.3, 0, rating=1, wrt="drift", **read)[1]["drift"], 1e-6)
    assert_allclose(values[2:], p.loglik(rt[2:], 0, rating=rating[2:], **read | {"criteria": [1, 1]}), 1e-9, 1e-9)


def test_a_table_must_hold_only_where_a_trial_of_its_condition_needs_it():
    p, values = Diffusion(**RACE), np.array([[[0, 2], [0.5, 2]], [[0, 2], [0.1, 2]]])  # they meet at 4 and at 20
    read = {"criteria": ([0, 1], values), "rating": 1, "after": 0.2}
    wanted = p.loglik([3, 10], 0, **read | {"criteria": [[1.5, 2], [1, 2]]})
    assert_allclose(p.loglik([3, 10], 0, condition=[0, 1], **read), wanted, 1e-12)
    with pytest.raises(ValueError, match=r"needed at t = 10 in condition 0.* cross at t = 4\. Add a row"):
        p.loglik([3, 10], 0, condition=[1, 0], **read)
    with pytest.raises(ValueError, match=r"readout_sd is needed at t = 0\.1.* negative at t = 0\.5"):
        p.loglik(0.1, 0, rating=0, criteria=1, readout_sd=([1, 2], [1, 3]))


REFUSED = {
    r"shape \(3, 5\)": {"criteria": (TIMES, VALUES.T)},
    r"add \[:, None\]": {"criteria": lambda t: t},
    r"readout_sd has values of shape": {"readout_sd": lambda t: 0.3},
    "must not decrease": {"criteria": lambda t: CRITERIA * (0.5 - t[:, None])},
    "none may be NaN": {"criteria": lambda t: CRITERIA * np.sqrt(0.5 - t[:, None])},
    "readout_sd is -": {"readout_sd": lambda t: 0.5 - t},
    "must not fall": {"criteria": (TIMES[::-1], VALUES)},
    "jumps at t = 0.5": {"criteria": ([0, 0.5, 0.5, 1, 2], VALUES)},
    "give condition": {"criteria": smooth},
    "condition is 2, but": {"criteria": smooth, "condition": 2},
    "condition is -1, but": {"criteria": smooth, "condition": -1},
    "different numbers of conditions": {"criteria": smooth, "readout_sd": (TIMES, np.ones((3, 5))), "condition": 0},
}


@pytest.mark.parametrize("message", REFUSED)
def test_mistakes_are_named(message):
    with pytest.raises(ValueError, match=message):
        Diffusion(**RACE).loglik(1, 0, **{"criteria": CRITERIA, "rating": 1} | REFUSED[message])
