"""The likelihood of a rating, against quadrature, identities and differences."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from corrdiff import Diffusion
from rated import draw_rated, log_chance, over_delay, over_starts, rated_exit, slope_errors, with_start_range

RHOS = [-1, -math.cos(math.pi / 7), -0.5, 0, -0.9, -0.3, 0.6, 1]
CRITERIA = np.array([0.4, 1.3, 2.5])
READ = {"criteria": CRITERIA, "after": 0.4, "readout_sd": 0.3}
RATINGS = np.arange(4)[:, None]
RACE = Diffusion((1.2, 0.4), bound=(1, 1.3), rho=-0.6, sigma=(0.9, 1.2), drift_sd=(0.5, 0.3))


def close(found, wanted, tolerance=1e-9):
    assert_allclose(found, wanted, tolerance, tolerance)


@pytest.mark.parametrize("rho", RHOS)
def test_the_density_is_the_joint_density_weighted_by_the_readout(rho):
    rng = np.random.default_rng(0)
    for case in range(8):
        model, read, t, winner = draw_rated(rng, rho, case % 2, case % 4 > 1, noise=1 if case < 6 else 1e-3)
        close(Diffusion(**model).exit_pdf(t, winner, log=True, **read), rated_exit(model, read, t, winner))


def test_2dsd_as_pleskac_and_busemeyer_have_it():
    """The evidence goes on from the bound as a free Brownian motion."""
    p, theta = Diffusion((0.8, -0.8), bound=(0.7, 1.1), rho=-1), np.r_[-np.inf, CRITERIA, np.inf]
    for winner, mean in enumerate([0.7 + 0.8 * 0.5, 1.1 - 0.8 * 0.5]):
        found = p.loglik(0.9, winner, rating=range(4), criteria=2 * CRITERIA, after=0.5, from_start=True)
        close(found, p.loglik(0.9, winner) + log_chance(theta[:-1] - mean, theta[1:] - mean, math.sqrt(0.5)), 1e-13)


def test_the_mappings_in_the_manual_give_the_densities_in_dynconfirs_readme():
    """Those are rough, at that package's default precision."""

    def of_a_race(t):
        return (np.array([-0.5, 2]) - 0.2 / np.sqrt(t[:, None])) / (0.5 + 0.3 / np.sqrt(t[:, None]))

    for rho, wanted in [(0, 0.07616855), (-0.5, 0.08346152)]:
        p = Diffusion((0.5, -0.5), bound=(0.8, 0.5), rho=rho)
        close(p.loglik(1.2, 1, t0=0.3, t0_range=0.2, rating=1, criteria=of_a_race), math.log(wanted), 1e-6)
    read = {"rating": 1, "after": 1, "from_start": True, "criteria": lambda t: 2 * np.outer(np.sqrt(t + 1), [1, 2.5])}
    close(Diffusion((0.7, -0.7), bound=1, rho=-1).loglik(0.7, 1, t0_range=0.1, **read), math.log(0.02387629), 1e-5)


@pytest.mark.parametrize("rho", RHOS[:-1])
def test_with_a_variable_delay_or_start(rho):
    rng = np.random.default_rng(1)
    for case, name in enumerate(["t0_range", "t0_sd"]):
        model, read, t, winner = draw_rated(rng, rho, varies=case)
        delay = {name: rng.uniform(0.05, 0.4)}
        close(Diffusion(**model).loglik(t, winner, **read, **delay), over_delay(model, read, t, winner, **delay))
        model = with_start_range(rng, model, -1 if case or rho == -1 else 1)
        close(Diffusion(**model).loglik(t, winner, **read), over_starts(model, read, t, winner))


@pytest.mark.parametrize("rho", RHOS[:-1])
def test_slopes(rho):
    rng = np.random.default_rng(2)
    for case in range(4):
        model, read, t, winner = draw_rated(rng, rho, varies=case % 2)
        model = with_start_range(rng, model, -1 if rho == -1 else 0) if case == 2 else model
        errors = slope_errors(model, read | {"t0": 0.2, "t0_range": 0.15 * (case == 3)}, t + 0.2, winner)
        assert max(errors.values()) < 1e-6, errors


TRIALS = {
    "plain": {},
    "uniform delay": {"t0": 0.1, "t0_range": 0.2},
    "normal delay": {"t0": 0.2, "t0_sd": 0.1},
    "lapses and cut-offs": {"lapse": 0.1, "lapse_max": 3, "truncate": (0.2, 2.5)},
    "untimed": {"untimed": True, "t0": 0.1, "lapse": 0.1, "lapse_max": 3},
}
PROCESSES = {
    "race": RACE,
    "line": Diffusion((1, -1), bound=1, rho=-1, drift_sd=0.7, start_range=0.5),
    "independent starts": Diffusion((1, 0.3), bound=1, k=3, start_range=(0.5, 0.3)),
    "no bound for the loser": Diffusion((1, 0.3), bound=(1, np.inf), rho=-0.4),
}


@pytest.mark.parametrize("trial", TRIALS)
@pytest.mark.parametrize("process", PROCESSES)
def test_the_ratings_add_up_to_the_trial_without_one(process, trial):
    p, rt, keywords = PROCESSES[process], [0.3, 1.7], TRIALS[trial]
    rated = p.loglik(rt, 0, rating=RATINGS, **READ, from_start=True, **keywords)
    assert np.isfinite(rated).all()
    close(logsumexp(rated, axis=0), p.loglik(rt, 0, **keywords))
    close(p.loglik(rt, 0, rating=-1, **READ, **keywords), p.loglik(rt, 0, **keywords))


@pytest.mark.parametrize("process", ["race", "line"])
def test_the_chances_of_all_ratings_add_up(process):
    p, t = PROCESSES[process], [0.5, np.inf]
    close(p.exit_cdf(t, 1, rating=RATINGS, **READ).sum(axis=0), p.exit_cdf(t, 1))
    close(p.exit_cdf(t, rating=RATINGS, **READ).sum(axis=0), 1 - p.survival(t))


@pytest.mark.parametrize("keywords", [{}, {"t0_range": 0.3}, {"untimed": True}], ids=str)
def test_without_noise_a_rating_is_a_window_on_the_loser(keywords):
    ends = 1.3 - np.r_[0, CRITERIA, np.inf]
    found = RACE.loglik(0.8, 0, rating=range(4), criteria=CRITERIA, **keywords)
    close(found, RACE.loglik(0.8, 0, loser=(ends[1:], ends[:-1]), **keywords))


def test_a_crowd_agrees_with_single_trials():
    rng = np.random.default_rng(3)
    rt, winner, rating = 0.21 + rng.gamma(2, 0.4, 3000), rng.integers(2, size=3000), rng.integers(4, size=3000)
    p, keywords = PROCESSES["line"], READ | {"t0": 0.2, "t0_range": 0.2, "wrt": ["drift", "after", "criteria"]}
    values, slopes = p.loglik_grad(rt, winner, rating=rating, **keywords)
    for i in [*range(10), rt.argmin(), rt.argmax()]:
        value, slope = p.loglik_grad(rt[i], winner[i], rating=rating[i], **keywords)
        close(values[i], value)
        for name in slope:
            close(slopes[name][i], slope[name], 1e-6)


def test_each_response_may_have_its_own_criteria():
    winner, rating, own = np.array([0, 0, 1, 1]), np.array([3, 1, 1, 0]), [CRITERIA, [0.9]]
    keywords = {"after": 0.4, "lapse": 0.2, "lapse_max": 2, "wrt": "criteria"}
    values, slopes = RACE.loglik_grad(0.7, winner, rating=rating, criteria=dict(enumerate(own)), **keywords)
    for i, response in enumerate(winner):
        value, slope = RACE.loglik_grad(0.7, response, rating=rating[i], criteria=own[response], **keywords)
        close(np.r_[values[i], slopes["criteria"][i]], np.r_[value, slope["criteria"], [0, 0] * response])


def test_a_guess_gives_each_rating_equally_often():
    close(RACE.loglik(0.1, 0, t0=0.3, rating=[2, -1], **READ, lapse=0.2, lapse_max=2), np.log([0.1 / 8, 0.1 / 2]))


def test_a_censored_trial_has_no_rating():
    close(RACE.loglik(1, np.nan, censored=True, rating=[np.nan, 9, 2], **READ), RACE.survival(1, log=True))


def test_empty_and_whole_ranges():
    values = RACE.loglik(1, 0, rating=range(5), criteria=[-np.inf, -np.inf, np.inf, np.inf], after=0.3)
    assert values.tolist() == [-np.inf, -np.inf, pytest.approx(RACE.loglik(1, 0)), -np.inf, -np.inf]
    assert RACE.loglik(1, 0, rating=1, criteria=[1, 1], after=0.3) == -np.inf


@pytest.mark.parametrize("rho", RHOS)
def test_extreme_values_give_no_nan_and_nothing_too_high(rho):
    rng, n = np.random.default_rng(4), 300

    def sizes(reach, *shape):
        return 10 ** rng.uniform(-reach, reach, (n, *shape))

    drift = sizes(3, 2) * rng.choice([-1, 1], (n, 2))
    p = Diffusion(drift, bound=sizes(3, 2), rho=rho, drift_sd=sizes(3, 1) * rng.integers(2, size=(n, 1)))
    t, winner, criteria = sizes(4), rng.integers(2, size=n), np.sort(sizes(6, 3) * rng.choice([-1, 1], (n, 3)))
    read = {"after": sizes(8) * (rng.random(n) < 0.7), "readout_sd": sizes(8) * (rng.random(n) < 0.7)}
    values, slopes = p.loglik_grad(
        t, winner, rating=RATINGS, criteria=criteria, **read, wrt=["drift", "bound", "criteria", *read]
    )
    close(logsumexp(values, axis=0), p.loglik(t, winner))
    assert all(np.isfinite(slope).all() for slope in slopes.values())


REFUSED = {
    r"criteria\[1\] is 0.5, but criteria must not decrease": {"criteria": [1, 0.5]},
    r"criteria\[0\] is nan": {"criteria": [np.nan, 1]},
    "needs at least one value": {"criteria": []},
    "use rating - 1": {"rating": [1, 4]},
    "rating is 0.5": {"rating": 0.5},
    "rating is -2": {"rating": -2},
    "rating is nan": {"rating": np.nan},
    "after is -0.1": {"after": -0.1},
    "readout_sd is -1": {"readout_sd": -1},
    "from_start is 2": {"from_start": 2},
    "rating needs criteria": {"criteria": None},
    "rating or loser, not both": {"loser": (0, 1)},
    "the two responses, 0 and 1": {"criteria": {1: CRITERIA, 2: CRITERIA}},
    "number of criteria, 1,": {"criteria": {0: [1], 1: CRITERIA}, "rating": 2},
    r"criteria\[condition\]": {"criteria": [CRITERIA, CRITERIA + 1], "condition": [0, 1, 0]},
}


@pytest.mark.parametrize("message", REFUSED)
def test_mistakes_are_named(message):
    with pytest.raises(ValueError, match=message):
        RACE.loglik(1, 0, **READ | {"rating": 1} | REFUSED[message])
