"""`fit` with a column of ratings."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import corrdiff
import corrdiff.plot
from corrdiff import Diffusion

pytestmark = pytest.mark.once

LEVEL, STRENGTHS = np.tile([0, 1], 300), np.array([0.3, 1.0])
LIMITS = {"gain": (0, 5), "criteria": ([-4, -4], 8)}
FIXED = {"t0": 0.3, "after": 0.5}


def race(level, gain):
    return {"drift": 1 + gain * np.outer(STRENGTHS[level], [1, -1]), "bound": 1, "k": 3}


TRIALS = Diffusion(**race(LEVEL, 1.5)).sample(1, **FIXED, criteria=[1, 3], rng=0)
DATA = {"level": LEVEL, "rt": TRIALS.time[0], "winner": TRIALS.winner[0], "sure": TRIALS.rating[0]}


def fitted(model=race, limits=LIMITS, fixed=FIXED, starts=2, **columns):
    return corrdiff.fit(model, DATA | columns, limits, fixed=fixed, rating="sure", starts=starts)


def loglik(data, gain, **keywords):
    p = Diffusion(**race(data["level"], gain))
    return p.loglik(data["rt"], data["winner"], rating=data["sure"], **FIXED | keywords).sum()


@pytest.fixture(scope="module")
def found():
    return fitted()


def test_it_finds_what_a_search_without_derivatives_does(found):
    search = minimize(lambda x: -loglik(DATA, x[0], criteria=x[1:]), [1.5, 1, 3], method="Nelder-Mead")
    assert found.loglik == pytest.approx(-search.fun, abs=1e-4)
    assert_allclose(np.r_[found.estimates["gain"], found.estimates["criteria"]], search.x, atol=2e-3)


def test_criteria_of_other_names_and_of_each_response_stay_in_order(found):
    def model(level, gain, high, low, others):
        return race(level, gain) | {"criteria": {0: [low, high], 1: 2 * others}}

    limits = {"gain": (0, 5), "high": (-4, 8), "low": (-4, 8), "others": ([-2, -2], 4)}
    both = fitted(model, limits, starts=4)
    assert found.loglik <= both.loglik < found.loglik + 6
    assert_allclose([both.estimates["low"], both.estimates["high"]], [1, 3], atol=0.3)


def curves(gain, theta, power, size):
    def criteria(t):
        return theta * (t[:, None] + 0.5) ** power - gain * STRENGTHS[:, None, None] * t[:, None]

    return {"criteria": criteria, "readout_sd": lambda t: size * np.sqrt(t + 0.5), "condition": LEVEL}


@pytest.mark.parametrize("delay", [{}, {"t0_range": 0.15}], ids=str)
def test_the_optimum_of_curves_is_level(delay):
    def model(level, gain, theta, power, size):
        return race(level, gain) | curves(gain, theta, power, size)

    def total(x):
        return loglik(data, x[0], **curves(x[0], x[1:3], *x[3:]), **delay)

    trials = Diffusion(**race(LEVEL, 1.5)).sample(1, **FIXED, **delay, **curves(1.5, np.array([1, 3]), 0.6, 1), rng=1)
    data = DATA | {"rt": trials.time[0], "winner": trials.winner[0], "sure": trials.rating[0]}
    limits = {"gain": (0, 5), "theta": ([-2, -2], 6), "power": (-1, 2), "size": (0, 3)}
    best = fitted(model, limits, FIXED | delay, starts=1, **data)
    x = np.hstack(list(best.estimates.values()))
    assert best.loglik == pytest.approx(total(x), abs=1e-6)
    assert_allclose([(total(x + step) - total(x - step)) / 2e-5 for step in 1e-5 * np.eye(5)], 0, atol=0.02)


def test_a_rating_that_nobody_gave(found):
    limits = LIMITS | {"criteria": ([-4, -4, -4], 30)}
    middle, top = fitted(limits=limits, sure=np.array([0, 1, 3])[DATA["sure"]]), fitted(limits=limits)
    assert_allclose([middle.loglik, top.loglik], found.loglik, atol=1e-3)
    assert middle.estimates["criteria"][1] == middle.estimates["criteria"][2]
    assert "No trial has the rating 2" in str(middle) and "No trial has the rating 3" in str(top)
    with pytest.warns(UserWarning, match=r"counts from 1, fit data\['sure'\] - 1"):
        fitted(limits=limits, sure=DATA["sure"] + 1)


REFUSED = {
    r"coded from 1, use data\['sure'\] - 1": DATA["sure"] + 1,
    "one criterion fewer than there are ratings": DATA["sure"] * 2,
    r"holds text \('high', 'low', 'middle'\)": np.array(["low", "middle", "high"])[DATA["sure"]],
    r"astype\(int\)": DATA["sure"].astype(str),
    "into bins": DATA["sure"] / 2,
    r"fillna\(-1\)": np.where(LEVEL, DATA["sure"], np.nan),
}


@pytest.mark.parametrize("message", REFUSED)
def test_other_codes_get_a_cure(message):
    with pytest.raises((TypeError, ValueError), match=message):
        fitted(sure=REFUSED[message])


def test_other_mistakes_are_named():
    with pytest.raises(TypeError, match="must give criteria"):
        fitted(limits={"gain": (0, 5)})
    with pytest.raises(TypeError, match="rating="):
        corrdiff.fit(race, DATA, LIMITS, fixed=FIXED)
    with pytest.raises(ValueError, match=r"starts.*must not decrease"):
        fitted(starts=[{"criteria": [3, 1]}])
    with pytest.raises(ValueError, match="rating that the model cannot give"):
        fitted(limits={"gain": (0, 5)}, fixed={"t0": 0.3, "criteria": [-2, -1]})


def test_samples_have_ratings_and_need_no_outcomes(found):
    trials = found.sample(20_000, {"level": np.array([0, 1])}, rng=0)
    p = Diffusion(**race(np.array([0, 1]), found.estimates["gain"]))
    chances = p.exit_cdf(np.inf, rating=2, criteria=found.estimates["criteria"], after=0.5)
    assert_allclose((trials.rating == 2).mean(axis=0), chances, atol=0.012)


def test_the_picture_has_a_panel_of_ratings(found):
    plt.switch_backend("agg")
    [panel] = corrdiff.plot.fit(found, by="level", panels=["rating"])
    means = [DATA["sure"][(level == LEVEL) & (DATA["winner"] == 0)].mean() for level in (0, 1)]
    assert_allclose(panel.containers[0].lines[0].get_ydata(), means)
    assert_allclose(panel.lines[0].get_ydata(), means, atol=0.12)
    plt.close("all")


def test_format_3_still_opens():
    """Never regenerate this file: it stands for what users have saved. The model is saved by name, as `race` above."""
    stored = (Path(__file__).parent / "data/format_3.pickle").read_bytes()
    opened, data, trials, fields = pickle.loads(stored)
    assert b"corrdiff._" not in stored
    assert opened.loglik == pytest.approx(loglik(data, **opened.estimates), abs=1e-8)
    assert opened.interval("gain")[0] < opened.estimates["gain"] and opened.sample(1).rating.shape == (1, 100)
    for name in "time", "decision_time", "lapsed", "readout", "rating":
        np.testing.assert_array_equal(getattr(trials, name), fields[name])
