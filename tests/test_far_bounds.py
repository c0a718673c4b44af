"""A bound that no path reaches changes nothing, however far it is. The references are the one-barrier formulas."""

import math

import numpy as np
import pytest
from mpmath import mp, mpf
from scipy.stats import invgauss, norm

from corrdiff import Diffusion, bvn_cdf
from draws import assert_logs_close, z_score

inf = math.inf
DRIFT, START, SIGMA, T = np.array([0.7, 0.4]), np.array([0.2, -0.1]), np.array([1.3, 0.8]), np.array([0.05, 0.6, 3.0])
DISTANCE, SPEED = (1 - START[0]) / SIGMA[0], DRIFT[0] / SIGMA[0]
RHOS = [-1, -0.9, -0.5, 0, 0.6, 1]
far_bounds = pytest.mark.parametrize("far", [1e4, 1e9, 1e20, inf])
either_way = pytest.mark.parametrize("order", [[0, 1], [1, 0]], ids=["second is far", "first is far"])


def model(far, rho, order=(0, 1), mirror=1):
    """Before they are put in `order`, coordinate 0 has its bound at 1."""
    order, sides = list(order), np.array(["upper", "upper" if mirror > 0 else "lower"])
    bound = np.array([1, mirror * far])
    return Diffusion(DRIFT[order], START[order], bound[order], rho=rho, sigma=SIGMA[order], absorb=sides[order])


def passage(t):
    return invgauss(1 / (DISTANCE * SPEED), scale=DISTANCE**2).logpdf(t)


def other_given(rho, own, t):
    """The far coordinate's distribution, given the near one's position."""
    mean = START[1] + DRIFT[1] * t + rho * SIGMA[1] / SIGMA[0] * (own - START[0] - DRIFT[0] * t)
    return norm(mean, SIGMA[1] * np.sqrt((1 - rho**2) * t))


def own_density(x, t):
    free = norm(START[0] + DRIFT[0] * t, SIGMA[0] * np.sqrt(t)).logpdf(x)
    return free + np.log(-np.expm1(-2 * DISTANCE * (1 - x) / SIGMA[0] / t))


def test_the_cdf_beside_a_far_bound():
    assert Diffusion(0, bound=(1, 1e20), rho=0).cdf((inf, 0.3), 1) == pytest.approx(0.4218416349998805, rel=1e-12)


@far_bounds
@either_way
@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("rho", [-0.9, -0.5, 0, 0.6])
def test_positions(rho, far, order, mirror):
    p, near, (x, y) = model(far, rho, order, mirror), order[0], (0.4, 0.3)
    point, expected = np.array([x, y])[order], own_density(x, T) + other_given(rho, x, T).logpdf(y)
    assert_logs_close(p.pdf(point, T, log=True), expected)
    assert_logs_close(np.log(p.pdf_grid(point[:1], point[1:], T)[:, 0, 0]), expected)
    assert_logs_close(p.marginal_pdf(x, T, near, log=True), own_density(x, T))
    assert_logs_close(p.exit_joint_pdf(T, near, y, log=True), passage(T) + other_given(rho, 1, T).logpdf(y))

    root, mirrored = np.sqrt(T), np.exp(2 * DISTANCE * SPEED)
    h, k = (((at - START[i] - DRIFT[i] * T) / SIGMA[i]) / root for i, at in enumerate((x, y)))
    h_image, k_image = h - 2 * DISTANCE / root, k - 2 * rho * DISTANCE / root
    expected = bvn_cdf(h, k, rho) - mirrored * bvn_cdf(h_image, k_image, rho)
    assert_logs_close(p.cdf(point, T, log=True), np.log(expected))
    edge = (DISTANCE - SPEED * T) / root
    expected = norm.pdf(k) * norm.cdf((edge - rho * k) / math.sqrt(1 - rho**2))
    expected -= (
        mirrored * norm.pdf(k_image) * norm.cdf((edge - 2 * DISTANCE / root - rho * k_image) / (1 - rho**2) ** 0.5)
    )
    assert_logs_close(p.marginal_pdf(y, T, 1 - near, log=True), np.log(expected / (SIGMA[1] * root)))


@far_bounds
@either_way
@pytest.mark.parametrize("rho", RHOS)
def test_times(rho, far, order):
    p, near, wald = model(far, rho, order), order[0], invgauss(1 / (DISTANCE * SPEED), scale=DISTANCE**2)
    for winner in (None, near):
        assert_logs_close(p.exit_pdf(T, winner, log=True), passage(T))
        assert_logs_close(p.exit_cdf(T, winner, log=True), wald.logcdf(T))
        np.testing.assert_allclose(wald.cdf(p.exit_quantile([0.1, 0.9], winner)), [0.1, 0.9], rtol=1e-10)
        assert p.mean_exit_time(winner) == pytest.approx(DISTANCE / SPEED, rel=1e-11)
    assert_logs_close(p.survival(T, log=True), wald.logsf(T))
    assert not np.any([p.exit_pdf(T, 1 - near), p.exit_cdf(T, 1 - near), p.hit_cdf(T, 1 - near), p.hit_cdf(T, "both")])


@far_bounds
@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("limits", [(-inf, 0.3), (0.3, inf), (-0.2, 0.3)], ids=str)
@pytest.mark.parametrize("rho", RHOS)
def test_the_loser_and_the_gradients(rho, limits, far, mirror):
    """A bound at 60 is out of reach too, and near enough to need no special care."""
    p, nearer, names = (
        model(far, rho, mirror=mirror),
        model(60, rho, mirror=mirror),
        ["drift", "start", "bound", "sigma", "t0"],
    )
    for options in ({}, {"t0_range": 0.2}, {"t0_sd": 0.05}, {"censored": True, "t0_range": 0.1}):
        expected, by_nearer = nearer.loglik_grad(T, 0, loser=limits, wrt=names, **options)
        for loser in (limits, lambda t: limits):
            found, by = p.loglik_grad(T, 0, loser=loser, wrt=names, **options)
            assert_logs_close(found, expected, 1e-9)
            for name in names:
                np.testing.assert_allclose(by[name], by_nearer[name], rtol=1e-7, atol=1e-7, err_msg=f"{name} {options}")


@far_bounds
@either_way
@pytest.mark.parametrize("rho", [-1, 0, 0.6])
def test_drawn_positions(rho, far, order):
    p, near = model(far, rho, order), order[0]
    for trials in (p.sample(20_000, t_max=1, rng=0), p.simulate(20_000, dt=0.02, t_max=1, rng=0)):
        assert abs(z_score(trials.loser < 0.1, p.exit_cdf(1, near, loser=(-inf, 0.1)))) < 4
        below = trials.censored & (trials.position[:, 1 - near] < 0.5)
        assert abs(z_score(below, p.cdf(np.array([inf, 0.5])[order], 1))) < 4
        assert np.all(trials.position[~trials.censored, near] == 1)


@pytest.mark.parametrize("rho", RHOS)
def test_an_infinite_bound_never_ends_a_trial(rho):
    p, hits = Diffusion((-0.5, 3), bound=(1, inf), rho=rho), math.exp(-1)
    np.testing.assert_allclose([p.survival(inf), p.exit_cdf(inf), p.exit_cdf(inf, 1)], [1 - hits, hits, 0], rtol=1e-11)
    assert np.isnan(p.exit_quantile(0.5, 1)) and np.isnan(p.mean_exit_time(1))
    assert Diffusion((0, 3), bound=(1, inf), rho=rho).mean_exit_time() == inf
    assert abs(z_score(p.sample(20_000, rng=0).censored, 1 - hits)) < 4
    value, by = p.loglik_grad(inf, 0, censored=True, wrt=["drift", "sigma"])
    np.testing.assert_allclose(by["drift"], [-2 * hits / (1 - hits), 0], atol=1e-10)
    assert value == pytest.approx(math.log(1 - hits)) and np.all(np.isfinite(by["sigma"]))


def test_what_is_refused():
    with pytest.raises(ValueError, match="only one of the two bounds may be infinite"):
        Diffusion(1, bound=inf, rho=0)
    with pytest.raises(ValueError, match="must lie below its bound, -inf"):
        Diffusion(1, bound=(1, -inf), rho=0)
    with pytest.raises(ValueError, match="two finite bounds"):
        Diffusion(1, bound=(1, inf), rho=0).images()


def log_lone_survival(distance, drift, deviation, t):
    """Of one coordinate whose drift is normal."""
    with mp.workdps(100):
        d, v, pull = mpf(distance), mpf(drift), 2 * mpf(distance) * mpf(deviation) ** 2
        root = mp.sqrt(t + (mpf(deviation) * t) ** 2)
        mirror = mp.exp(d * (2 * v + pull)) * mp.ncdf((-d - (v + pull) * t) / root)
        return float(mp.log(mp.ncdf((d - v * t) / root) - mirror))


@pytest.mark.parametrize("rho", [-0.5, -0.3, 0.95, 0.99999])
@pytest.mark.parametrize(
    ("distances", "drifts", "drift_sd", "t"),
    [
        ((3590, 6.5e-4), (0, 0), 0.3, 17),
        ((1e4, 1.2e-6), (0, -0.05), 5600, 1.5e-3),
        ((1e14, 1.5e-10), (3e8, 0), 3.5e5, 7e-4),
        ((3e11, 3.4e-10), (-2.6e12, 0), 5e-13, 1.5e-5),
    ],
)
def test_varied_drifts_beside_a_far_bound(distances, drifts, drift_sd, t, rho):
    p = Diffusion(drifts, bound=distances, rho=rho, drift_sd=drift_sd)
    expected = log_lone_survival(distances[1], drifts[1], drift_sd, t)
    assert_logs_close(p.survival(t, log=True), expected)
    if not drifts[0]:
        assert_logs_close(p.cdf(distances, t, log=True), expected)


@pytest.mark.parametrize("k", [4, 6])
def test_survival_keeps_its_value_in_huge_units(k):
    """The noise counts for nothing, so a trial survives if both of its drifts lead away from their bounds."""
    rng = np.random.default_rng(0)
    drift_sd, bound = rng.uniform(1e13, 2e13, (200, 1)), 5e10 * rng.uniform(0.999, 1.001, (200, 2))
    p = Diffusion((1.5e12, 0), bound=bound, k=k, drift_sd=drift_sd)
    assert_logs_close(p.survival(1.7e12, log=True), norm.logcdf(-1.5e12 / drift_sd[:, 0]) + math.log(0.5))
