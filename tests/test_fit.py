"""`fit` against optimisers that know nothing of it, differences of the likelihood, and the truth of simulations."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import corrdiff
from corrdiff import Diffusion
from corrdiff._fitting.component import Outcomes
from corrdiff._fitting.design import Design
from corrdiff._fitting.likelihood import Likelihood
from corrdiff._fitting.order import Order
from corrdiff._fitting.tables import read_table

pytestmark = pytest.mark.once

TRUTH = {"urgency": 1.5, "gain": 9, "bound": 1.2, "rho": -0.5, "t0": 0.25, "t0_range": 0.15, "lapse": 0.02}
LIMITS = {
    "urgency": (0, 10), "gain": (0, 50), "bound": (0.1, 5), "rho": (-1, 1),
    "t0": (0, 0.5), "t0_range": (0, 0.5), "lapse": (0, 0.2),
}  # fmt: skip


def race(coh, urgency, gain):
    return {"drift": np.c_[urgency + gain * coh, urgency - gain * coh], "lapse_max": 2}


def race_loglik(data, urgency, gain, bound, rho, **options):
    p = Diffusion(race(data["coh"], urgency, gain)["drift"], bound=bound, rho=rho)
    return p.loglik(data["rt"], data["winner"], lapse_max=2, **options).sum()


@pytest.fixture(scope="module")
def data():
    coh = np.tile([0, 0.03, 0.1, 0.25], 750)
    p = Diffusion(race(coh, 1.5, 9)["drift"], bound=1.2, rho=-0.5)
    trials = p.sample(1, t0=0.25, t0_range=0.15, lapse=0.02, lapse_max=2, rng=1)
    return {"coh": coh, "rt": trials.time[0], "winner": trials.winner[0]}


@pytest.fixture(scope="module")
def found(data):
    return corrdiff.fit(race, data, LIMITS)


def simplex_maximum(function, start):
    options = {"xatol": 1e-4, "fatol": 1e-4, "adaptive": True}
    return -optimize.minimize(lambda x: -function(x), start, method="Nelder-Mead", options=options).fun


def test_it_finds_what_a_simplex_finds_from_the_truth(data, found):
    best = simplex_maximum(lambda x: race_loglik(data, **dict(zip(TRUTH, x, strict=True))), list(TRUTH.values()))
    assert best - 1e-3 < found.loglik < best + 0.05
    assert found.loglik == pytest.approx(race_loglik(data, **found.estimates), abs=1e-6)
    assert all(abs(found.estimates[name] - TRUTH[name]) < 3.5 * found.errors[name] for name in TRUTH)
    assert (found.n, found.at_limits) == (3000, ())
    assert (found.aic, found.bic) == pytest.approx((14 - 2 * found.loglik, 7 * np.log(3000) - 2 * found.loglik))


def test_the_covariance_is_the_inverse_of_the_curvature(data, found):
    centre, steps = np.array(list(found.estimates.values())), 0.1 * np.linalg.cholesky(found.cov).T

    def fall(step):
        ends = [race_loglik(data, **dict(zip(TRUTH, centre + s * step, strict=True))) for s in (-1, 1)]
        return 2 * found.loglik - sum(ends)

    curvature = [[(fall(a + b) - fall(a - b)) / 4 for a in steps] for b in steps]
    np.testing.assert_allclose(100 * np.array(curvature), np.eye(7), atol=0.05)


def test_an_interval_ends_where_a_likelihood_ratio_test_rejects(data, found):
    for end in found.interval("rho", 0.9):
        held = corrdiff.fit(race, data, LIMITS, fixed={"rho": end}, starts=2)
        assert "rho" not in held.estimates
        assert 2 * (found.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.03)


def test_a_seed_gives_one_result_and_others_the_same_optimum(data, found, capsys):
    again, other = (corrdiff.fit(race, data, LIMITS, starts=3, rng=5, progress=shown) for shown in (False, True))
    assert again.estimates == other.estimates
    assert again.loglik == pytest.approx(found.loglik, abs=0.01)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("trap", [{"t0_range": 0}, {"lapse": 0.2, "bound": 5, "urgency": 0}, {"t0": 0.5, "lapse": 0}])
def test_a_start_in_a_trap_gets_out(data, found, trap):
    assert corrdiff.fit(race, data, LIMITS, starts=TRUTH | trap).loglik == pytest.approx(found.loglik, abs=0.01)


@pytest.mark.parametrize(("spread", "size"), [("drift_sd", 1.2), ("start_range", 0.9), ("t0_sd", 0.05)])
def test_spreads_leave_their_stationary_point_at_zero(spread, size):
    delay = {spread: size} if spread == "t0_sd" else {}
    p = Diffusion((1.5, -1.5), bound=0.8, rho=-1, **({} if delay else {spread: size}))
    trials = p.sample(6000, t0=0.3, **delay, rng=2)
    limits = {"v": (-5, 5), "bound": (0.2, 3), "t0": (0, 1), spread: (0, 3)}
    table = {"rt": trials.time, "winner": trials.winner}
    found = corrdiff.fit(lambda v: {"drift": (v, -v), "rho": -1}, table, limits, starts=2)
    assert abs(found.estimates[spread] - size) < 3 * found.errors[spread] < size


def moving_criterion(high, v, c, q):
    def loser(t):
        criterion = -c * np.sqrt(t) / (np.sqrt(t) + q)
        return np.where(high, -np.inf, criterion), np.where(high, criterion, 0)

    return {"drift": (1 + v, 1 - v), "start": -1, "k": 3, "loser": loser}


def learner(reward, rate, scale):
    value = np.convolve(reward, rate * (1 - rate) ** np.arange(len(reward)))[: len(reward)]
    return {"drift": np.c_[scale * value, 1 - value], "cov": [[1 + rate, -0.3], [-0.3, 1]], "truncate": (0.1, scale)}


def grouped(group, v, latest):
    return {"drift": np.c_[v[group], -v[group]], "rho": -1, "bound": 1, "lapse": 0.1, "lapse_max": latest}


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (moving_criterion, {"v": 0.6, "c": 2.0, "q": 0.5, "t0": 0.2}),
        (moving_criterion, {"v": 0.6, "c": 2.0, "q": 0.5, "t0": 0.2, "t0_range": 0.1}),
        (moving_criterion, {"v": 0.6, "c": 2.0, "q": 0.5, "t0": 0.2, "t0_sd": 0.04}),
        (learner, {"rate": 0.2, "scale": 3.0, "bound": np.array([1, 1.3]), "drift_sd": 0.4, "start_range": 0.3}),
        (grouped, {"v": np.array([0.5, 1, 2]), "latest": 3.0, "sigma": 0.8}),
    ],
)
def test_the_chain_rule_matches_differences_of_the_likelihood(model, values):
    rng = np.random.default_rng(3)
    columns = {"high": rng.random(40) < 0.5, "reward": rng.random(40), "group": rng.integers(3, size=40)}
    design = Design(
        model, read_table(columns), {name: (0.5 * value, 2 * value) for name, value in values.items()}, {}, {}, 40
    )
    likelihood = Likelihood(
        design, Outcomes(rng.uniform(0.4, 1.5, 40), rng.integers(2, size=40) * 1.0), Order([], [], design.parameters.hi)
    )
    flat = 2 * design.parameters.lo
    differences = [likelihood.values(flat + step) - likelihood.values(flat - step) for step in 1e-5 * np.eye(len(flat))]
    np.testing.assert_allclose(likelihood.scores(flat)[1], np.transpose(differences) / 2e-5, rtol=1e-4, atol=1e-4)


def test_a_criterion_that_moves_with_time_is_recovered_under_a_delay():
    rng = np.random.default_rng(4)
    trials = Diffusion((1.6, 0.4), start=-1, k=3).sample(2000, rng=rng)
    high = trials.position.min(axis=-1) < moving_criterion(True, 0.6, 2.5, 0.6)["loser"](trials.time)[1]
    table = {"rt": trials.time + rng.uniform(0.2, 0.4, 2000), "winner": trials.winner, "high": high}
    limits = {"v": (-3, 3), "c": (0, 10), "q": (0, 5), "t0": (0, 1), "t0_range": (0, 1)}
    found = corrdiff.fit(moving_criterion, table, limits, starts=2)
    truth = {"v": 0.6, "c": 2.5, "q": 0.6, "t0": 0.2, "t0_range": 0.2}
    assert all(abs(found.estimates[name] - truth[name]) < 3 * found.errors[name] for name in truth)
    keywords = moving_criterion(high, *(found.estimates[name] for name in "vcq"))
    options = {"loser": keywords.pop("loser"), "t0": found.estimates["t0"], "t0_range": found.estimates["t0_range"]}
    assert found.loglik == pytest.approx(Diffusion(**keywords).loglik(table["rt"], trials.winner, **options).sum())


def test_a_vector_parameter_with_censored_trials():
    group, v = np.arange(3000) % 3, np.array([-0.5, 0.3, 1.5])
    trials = Diffusion(np.c_[v[group], -v[group]], bound=1, rho=-1).sample(1, t_max=1.2, t0=0.2, rng=5)
    table = {"rt": trials.time[0], "winner": trials.winner[0], "group": group, "late": trials.censored[0]}

    def model(group, late, v):
        return {"drift": np.c_[v[group], -v[group]], "rho": -1, "censored": late}

    found = corrdiff.fit(model, table, {"v": (np.full(3, -5), 5), "bound": (0.2, 3), "t0": (0, 1)}, starts=2)
    assert np.all(np.abs(found.estimates["v"] - v) < 3.5 * found.errors["v"])
    lo, hi = found.interval("v")
    np.testing.assert_allclose((hi - lo) / 3.92, found.errors["v"], rtol=0.05)
    assert "v[2]" in str(found)


def test_the_table_flags_a_limit(data):
    found = corrdiff.fit(race, data, LIMITS | {"gain": (0, 5)}, starts=2)
    assert found.estimates["gain"] == 5
    assert "gain" in found.at_limits
    assert np.isnan(found.errors["gain"])
    assert "At a limit: gain" in str(found)


def test_the_table_flags_what_the_data_cannot_tell_apart(data):
    found = corrdiff.fit(race, data, LIMITS | {"start": (-1, 0)}, starts=TRUTH | {"start": -0.3, "bound": 0.9})
    assert found.errors["start"] == found.errors["bound"] == np.inf
    assert np.isfinite(found.errors["gain"])
    assert "cannot tell bound, start apart" in str(found)


def test_the_table_flags_starts_that_disagree(data):
    def two_hills(coh, x):
        return race(coh, 1.5, 8 * np.cos(x) ** 2 * (1 - 0.1 * x))

    fixed = {name: TRUTH[name] for name in ("bound", "rho", "t0", "t0_range", "lapse")}
    found = corrdiff.fit(two_hills, data, {"x": (-0.5, 4)}, fixed=fixed, starts=[{"x": 3}, {"x": 0.3}])
    assert found.agreeing == 1
    assert abs(found.estimates["x"]) < 0.5
    assert "The starts disagree: 1 of 2" in str(found)


def test_samples_come_from_the_fitted_model(found):
    trials, e = found.sample(100_000, {"coh": [0.0, 0.2]}, rng=0), found.estimates
    p = Diffusion(race(np.array([0, 0.2]), e["urgency"], e["gain"])["drift"], bound=e["bound"], rho=e["rho"])
    chance = np.exp(p.loglik(0.7, 0, untimed=True, t0=e["t0"], t0_range=e["t0_range"], lapse=e["lapse"], lapse_max=2))
    np.testing.assert_allclose(((trials.time <= 0.7) & (trials.winner == 0)).mean(axis=0), chance, atol=0.006)
    assert found.sample(2).time.shape == (2, 3000)


def test_a_fit_pickles(found):
    opened = pickle.loads(pickle.dumps(found))
    assert (str(opened), opened.estimates) == (str(found), found.estimates)
    np.testing.assert_array_equal(opened.sample(1, rng=0).time, found.sample(1, rng=0).time)


def test_a_stored_fit_and_a_stored_shift_still_open():
    """Never regenerate this file: it stands for what users have saved. The model is saved by name, as `race` above."""
    stored = (Path(__file__).parent / "data/format_2_fit.pickle").read_bytes()
    opened, data, estimates, shifted = pickle.loads(stored)
    assert b"corrdiff._" not in stored and opened.estimates == estimates
    assert opened.loglik == pytest.approx(race_loglik(data, **estimates, rho=-0.5), abs=1e-8)
    assert opened.interval("gain")[0] < estimates["gain"] and opened.sample(1).time.shape == (1, 100)
    expected = Diffusion((2.5, 1), bound=1.5, k=3).exit_pdf([0.3, 0.9], 0)
    np.testing.assert_allclose(shifted.exit_pdf([0.3, 0.9], 0), expected, rtol=1e-5)
