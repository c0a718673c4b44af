"""Seeded draws over the whole float range: no crash, hang, warning, NaN or impossible value."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from corrdiff import Diffusion, bvn_cdf
from corrdiff._runtime.parameters import FLAG, PARAMETERS, WITH_SLOPES
from draws import assert_logs_close, log_uniform
from sweeps import EXTRAS, KINDS_OF_DELAY, call

RHOS = [-1, -1 + 1e-9, -np.cos(np.pi / 1000), -0.8, -0.5, 0, 0.3, 1 - 1e-9, 1]


def anything(rng, size, largest=1e308):
    """Positive, and of any size: a third each are ordinary, large or small, and extreme."""
    reach = rng.choice([1e2, 1e20, largest], size)
    return np.minimum(reach, largest) ** rng.uniform(-1, 1, size)


def wild(rho, n, seed):
    rng = np.random.default_rng(seed)
    drift = anything(rng, (n, 2), 1e29) * rng.choice([-1, 0, 1, 1], (n, 2))
    t = np.r_[5e-324, 1.7e308, anything(rng, n - 2)]
    return Diffusion(drift, -anything(rng, (n, 2), 1e29), rho=rho), t, -anything(rng, (n, 2)), rng


def assert_within(values, lo, hi):
    assert np.all((values >= lo) & (values <= hi)), values[~((values >= lo) & (values <= hi))]


@pytest.mark.parametrize("rho", RHOS)
def test_densities(rho):
    p, t, x, _ = wild(rho, 400, 0)
    found = [p.exit_pdf(t), p.exit_pdf(t, 0, loser=np.sort(x).T), p.marginal_pdf(x[:, 0], t, 1)]
    if abs(rho) < 1:
        found += [p.pdf(x, t), p.exit_joint_pdf(t, 1, x[:, 0]), p.pdf_grid(x[:3, 0], x[:5, 1], t[:8])]
    for values in found:
        assert_within(values, 0, np.inf)


@pytest.mark.parametrize("rho", RHOS)
def test_probabilities_balance(rho):
    p, t, x, _ = wild(rho, 100, 1)
    survival, exits = p.survival(t), p.exit_cdf(t)
    for values in (survival, exits, p.hit_cdf(t, 0), p.exit_cdf(t, 1, loser=np.sort(x).T)):
        assert_within(values, 0, 1)
    np.testing.assert_allclose(survival + exits, 1, rtol=1e-9)


@pytest.mark.parametrize("rho", RHOS)
def test_nested_integrals(rho):
    p, t, x, rng = wild(rho, 16, 2)
    assert_within(p.cdf(x, t), 0, 1)
    assert_within(p.hit_cdf(t, "both"), 0, 1)
    assert_within(p.exit_quantile(rng.random(16)), 0, np.inf)
    assert_within(p.mean_exit_time(), 0, np.inf)


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("delay", KINDS_OF_DELAY)
def test_likelihood(rho, delay):
    check_likelihood(rho, [delay], 3, 60)


@pytest.mark.parametrize("seed", [4, 14, 21, 23])
def test_likelihood_as_the_bounds_of_a_strip_meet(seed):
    check_likelihood(-1, ["t0_sd"], seed, 60)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.3, 1])
@pytest.mark.parametrize("extra", EXTRAS)
def test_likelihood_with_each_other_option(extra, rho):
    check_likelihood(rho, [extra], 7, 24)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.3, 1])
@pytest.mark.parametrize("delay", KINDS_OF_DELAY)
def test_a_loser_function(delay, rho):
    p, t, x, rng = wild(rho, 24, 8)
    values = {"rt": t, "winner": 0, "drift": p.drift, "start": p.start, "rho": rho, "untimed": rng.random(24) < 0.3}
    values |= {delay: wild_values(PARAMETERS[delay], rng, p)} if delay else {}
    fixed = call("loglik", values | {"loser": (-np.inf, x[:, 0])})
    found, by = call("loglik_grad", values | {"loser": lambda t: (-np.inf, x[:, 0])})
    assert_logs_close(found, fixed, 1e-6)
    assert_within(by["t0"], -np.inf, np.inf)


def wild_values(row, rng, p):
    """Any that the row allows, and that suit this model."""
    rows = len(p.drift)
    shape = (rows, *(1 if abs(p.rho) == 1 and not row.parts else 2,) * (row.width - 1))
    if row.allowed is FLAG:
        return rng.random(rows) < 0.5
    if row.allowed.highest <= 1:
        return rng.choice([row.allowed.lowest, 1e-300, 0.3, 1], shape)
    if row.kind == "size" and not row.time:
        return -p.start.max(axis=1, keepdims=True) * rng.choice([1e-12, 0.1, 1.99], shape)
    return np.sort(anything(rng, shape, 1e29 if row.length else 1e308)) if row.width == 2 else anything(rng, shape)


def check_likelihood(rho, options, seed, rows):
    p, t, x, rng = wild(rho, rows, seed)
    values = {"rt": t, "winner": 0, "drift": p.drift, "start": p.start, "rho": rho, "lapse_max": 10}
    values |= {"censored": rng.random(rows) < 0.3, "lapse": rng.choice([0, 0.1], rows)}
    values |= {"loser": (np.where(rng.random(rows) < 0.5, -np.inf, x.min(axis=1)), x.max(axis=1))}
    values |= {name: wild_values(PARAMETERS[name], rng, p) for name in options if name and name != "criteria"}
    if "criteria" in options:
        del values["loser"]
        values |= {name: anything(rng, rows) * rng.integers(2, size=rows) for name in ("after", "readout_sd")}
        values["criteria"] = np.sort(anything(rng, (rows, 3)) * rng.choice([-1, 0, 1, 1, np.inf], (rows, 3)))
        values |= {"rating": rng.integers(-1, 4, rows), "from_start": rng.random(rows) < 0.5}
    values["censored"] &= ~values.get("untimed", np.False_)
    names = [name for name in WITH_SLOPES if PARAMETERS[name].kind != "correlation"]
    found, gradients = call("loglik_grad", values, wrt=[name for name in names if name != "criteria" or name in values])
    assert_within(found, -np.inf, 1e4)
    assert np.isfinite(found).any()
    for slopes in gradients.values():
        assert_within(slopes, -np.inf, np.inf)


@pytest.mark.parametrize("rho", RHOS)
def test_drawing(rho):
    p, _, _, rng = wild(rho, 300, 4)
    for t_max in log_uniform(rng, 1e-90, 1e90, 4):
        for trials in (p.sample(2, t_max=t_max, rng=0), p.simulate(2, dt=t_max / 5, t_max=t_max, rng=0)):
            assert_within(trials.time, 0, t_max)
            assert_within(trials.position, -np.inf, 0)
    assert_within(p.sample(2, rng=0).time, 0, np.inf)


@pytest.mark.parametrize("rho", RHOS)
def test_drifts_that_vary(rho):
    plain, t, x, rng = wild(rho, 200, 6)
    spreads = {"drift_sd": anything(rng, (200, 1 if abs(rho) == 1 else 2), 1e29)}
    spreads |= {} if abs(rho) == 1 else {"drift_rho": rng.choice([-1, 0, 0.5, 1], 200)}
    p = Diffusion(plain.drift, plain.start, rho=rho, **spreads)
    assert_within(p.exit_pdf(t, 0, loser=np.sort(x).T), 0, np.inf)
    assert_within(p.hit_cdf(t, 0), 0, 1)
    assert_within(p.sample(2, rng=0).time, 0, np.inf)
    if abs(rho) < 1:
        assert_within(p.pdf(x, t), 0, np.inf)
    values, gradients = p.loglik_grad(t, 0, wrt=["drift", "start", "sigma", "t0", *spreads])
    assert_within(values, -np.inf, 1e4)
    for slopes in gradients.values():
        assert_within(slopes, -np.inf, np.inf)


@pytest.mark.parametrize("deviation", [1e6, 1e10, 1e17])
def test_a_huge_spread_of_drifts_decides_at_once_or_never(deviation):
    """To first order in 1 / deviation; the next term is of third order."""
    p = Diffusion(0, (-0.859, -0.128), rho=0.9, drift_sd=(0, deviation))
    expected = 0.5 + norm.pdf(0) * (1 / (2 * 0.128) - 0.128) / deviation
    assert p.hit_cdf(1, 1) == pytest.approx(expected, rel=1e-11)


def test_bvn():
    rng = np.random.default_rng(5)
    h, k = anything(rng, (2, 20000)) * rng.choice([-1, 1], (2, 20000))
    rho = (1 - np.minimum(anything(rng, 20000, 1e20), 1)) * rng.choice([-1, 1], 20000)
    assert_within(bvn_cdf(h, k, rho), 0, 1)
    assert_within(bvn_cdf(h, -h, rho, log=True), -np.inf, 0)
    assert_within(bvn_cdf(h, k, -0.6), 0, 1)


def test_a_mean_position_that_overflows():
    p, never_hit = Diffusion((-1, -1e10), -1, k=2), -np.expm1(-2)
    assert p.cdf((-1, -1), 1e300) == pytest.approx(never_hit, rel=1e-12)
    at_the_mean = np.log(never_hit) - np.log(2 * np.pi * 1e300) / 2
    assert p.marginal_pdf(-1e300, 1e300, 0, log=True) == pytest.approx(at_the_mean, rel=1e-12)


def test_an_open_window_is_open_beside_a_closed_one():
    p = Diffusion([528.0, 0], [-6e-17, -3e24], k=32)
    t, hi = 4e-159, -1e-89
    assert p.loglik(t, 0, loser=([-np.inf, -1], hi))[0] == pytest.approx(-(6e-17**2) / (2 * t), rel=1e-12)


def test_a_very_sharp_decision_under_a_very_long_delay():
    p, rt = Diffusion((1.7e20, -1e-10), (-464201.0, -4.7e-23), k=4), 6e212
    delay = -50 - np.log(0.1 * rt * np.sqrt(2 * np.pi))
    assert p.loglik(rt, 0, t0_sd=0.1 * rt) == pytest.approx(p.exit_cdf(np.inf, 0, log=True) + delay, rel=1e-9)


def test_a_sharp_peak_far_from_the_first_guess():
    """Against a plain sum over a fine grid about the peak."""
    p, rt, deviation = Diffusion((322.75, -0.02), (-823.56, -1e-8), k=4), np.linspace(1.4e-4, 1.8e-4, 100), 1.58e-5

    def logs(t):
        return p.exit_pdf(t, 0, log=True) + norm.logpdf(t, rt, deviation)

    coarse = np.linspace(0.02, 0.08, 2001)[:, None]
    fine = coarse[np.argmax(logs(coarse), axis=0), 0] + 1e-6 * np.arange(-200, 201)[:, None]
    np.testing.assert_allclose(p.loglik(rt, 0, t0_sd=deviation), logsumexp(logs(fine), axis=0) + np.log(1e-6), 1e-11)


def test_a_strip_decays_at_its_slowest_rate_for_ever():
    p, t = Diffusion(0, bound=0.5, rho=-1), np.geomspace(1e15, 1e300, 20)
    for logs in (p.exit_pdf(t, 0, log=True), p.survival(t, log=True), p.marginal_pdf(0.1, t, 0, log=True)):
        np.testing.assert_allclose(logs, -(np.pi**2) / 2 * t, rtol=1e-11)
    _, slopes = p.loglik_grad(t, 0, wrt=["drift", "sigma", "t0"])
    np.testing.assert_allclose(slopes["t0"][t < 1e100], np.pi**2 / 2, rtol=1e-7)
    assert_within(slopes["sigma"], -np.inf, 0)


def test_survival_stays_finite_in_logs():
    p, t = Diffusion((0, 3.42e-3), (-1.76e-27, -3.71e-4), k=4), np.geomspace(1e24, 1e40, 200)
    np.testing.assert_allclose(p.survival(t, log=True), p.exit_pdf(t, log=True), rtol=1e-11)


@pytest.mark.parametrize(("rt", "expected"), [(0.1001, -np.inf), (0.2, np.inf)])
def test_a_slope_by_the_lapse_that_overflows_has_the_right_sign(rt, expected):
    """A guess is likelier than a decision, given that the trial was kept, only at the later time."""
    by = Diffusion(200, -0.1, k=3).loglik_grad(rt, 0, lapse_max=10, truncate=(0.1, 5), wrt="lapse")[1]
    assert by["lapse"] == expected
