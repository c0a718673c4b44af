"""Closed forms for particular correlations, and continuity between the routes."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy.special import ive

from corrdiff import Diffusion
from draws import assert_logs_close, hard, integral, typical, z_score

inf = math.inf


@pytest.mark.parametrize("rho", [-0.95, -0.5, -0.3, 0.2, 0.7, 0.99])
def test_iyengars_driftless_survival(rho):
    """Iyengar (1985), as corrected by Metzler (2010)."""
    a, b, t = 1.0, 1.7, np.array([0.3, 1, 5, 100, 1e6])
    beta, along = np.arccos(-rho), (a - rho * b) / np.sqrt(1 - rho**2)
    radius, angle, n = np.hypot(along, b), np.arctan2(b, along), np.arange(1, 600, 2)[:, None]
    order, z = n * np.pi / beta, radius**2 / (4 * t)
    terms = np.sin(order * angle) / n * (ive((order + 1) / 2, z) + ive((order - 1) / 2, z))
    expected = 2 * radius / np.sqrt(2 * np.pi * t) * terms.sum(axis=0)
    p = Diffusion(0, (-a, -b), rho=rho)
    np.testing.assert_allclose(p.survival(t), expected, rtol=1e-10)
    assert p.exit_cdf(inf, 0) == pytest.approx(angle / beta, rel=1e-11)


@pytest.mark.parametrize("rho", [-1, -0.9, -0.5, -0.01])
def test_driftless_mean(rho):
    """The product of the distances, less rho t, is a martingale."""
    assert Diffusion(0, (-1, -1.7), rho=rho).mean_exit_time() == pytest.approx(-1.7 / rho, rel=1e-11)


def test_means_that_do_not_exist():
    assert Diffusion(0, -1, rho=0).mean_exit_time(0) == inf
    assert Diffusion(0, -1, rho=0.5).mean_exit_time() == inf
    away = Diffusion((0, -1), -1, k=3).mean_exit_time([0, 1])
    assert away[0] == inf > away[1]
    assert np.isnan(Diffusion(1, (-1, -2), rho=1).mean_exit_time(1))


@pytest.mark.parametrize("drift", [-8, -0.5, 1e-3, 2])
def test_wiener_choice_probability_and_mean(drift):
    a, b = 0.7, 1.1
    upper = math.expm1(-2 * drift * b) / math.expm1(-2 * drift * (a + b))
    p = Diffusion((drift, -drift), bound=(a, b), k=inf)
    assert p.exit_cdf(inf, 0) == pytest.approx(upper, rel=1e-12)
    assert p.mean_exit_time() == pytest.approx(((a + b) * upper - b) / drift, rel=1e-11)


def test_wiener_at_late_times():
    def exact(t):
        modes = mp.nsum(lambda n: n * mp.sin(n * mp.pi / 4) * mp.exp(-((n * mp.pi) ** 2 - mp.pi**2) * t / 2), [1, 30])
        return float(mp.log(mp.pi * modes) - mp.pi**2 * t / 2)

    t = [0.2, 1, 3, 50, 1e6, 1e20]
    assert_logs_close(Diffusion(0, bound=(0.25, 0.75), rho=-1).exit_pdf(t, 0, log=True), [exact(x) for x in t])


def test_converging_lines_end_every_trial():
    p = Diffusion((1.5, 0.5), bound=1, rho=-1)
    assert p.survival(0.99) > 0 == p.survival(1) == p.exit_pdf(1.2)
    assert p.exit_quantile(1) == 1


def test_coinciding_coordinates_share_the_wins():
    p = Diffusion(1, bound=1, k=1)
    np.testing.assert_allclose(p.exit_cdf(0.8, [0, 1]), p.hit_cdf(0.8, 0) / 2)
    assert p.hit_cdf(0.8, "both") == pytest.approx(p.hit_cdf(0.8, 0))


def summary(p, t):
    return np.array([p.exit_pdf(t, 0), p.exit_cdf(t, 1), p.survival(t), p.marginal_pdf(-0.8, t, 0)])


@pytest.mark.parametrize("k", [2, 3, 4, 7, 20])
@pytest.mark.parametrize("offset", [-1e-13, 1e-13])
def test_continuous_through_a_solvable_rho(k, offset):
    p, t = hard(-math.cos(math.pi / k), 60)
    q = Diffusion(p.drift, p.start, rho=p.rho + offset)
    assert (p.k, q.k) == (k, None)
    for method, args in [("exit_pdf", (t, 0)), ("survival", (t,)), ("pdf", ([-0.3, -1e-5], t))]:
        assert_logs_close(getattr(q, method)(*args, log=True), getattr(p, method)(*args, log=True), 2e-10)


@pytest.mark.parametrize("end", [-1, 1])
def test_approaches_the_ends(end):
    p, t = typical(end, 30)
    errors = [
        np.abs(summary(Diffusion(p.drift, p.start, rho=end * (1 - gap)), t) - summary(p, t)).max()
        for gap in (1e-5, 1e-7, 1e-9)
    ]
    assert errors[2] < 0.1 * errors[1] < 0.01 * errors[0] < 1e-4


@pytest.mark.parametrize("rho", [-1, 1])
def test_the_ends_refuse_what_has_no_meaning(rho):
    p = Diffusion(1, -1, rho=rho)
    for call in (lambda: p.pdf([-1, -1], 1), lambda: p.pdf_grid([-1], [-1], 1), lambda: p.exit_joint_pdf(1, 0, -1)):
        with pytest.raises(ValueError, match="marginal_pdf or exit_pdf"):
            call()


def test_past_the_limit_only_simulate_works():
    p = Diffusion(1, -1, rho=1 - 1e-13)
    with pytest.raises(ValueError, match=r"only simulate takes a rho within 4\.9e-10"):
        p.survival(1)
    assert abs(z_score(p.simulate(2000, dt=0.1, t_max=1, rng=0).censored, Diffusion(1, -1, k=1).survival(1))) < 4


def test_joint_default_of_independent_firms_is_a_product():
    p, t = hard(0, 25, seed=8)
    assert_logs_close(p.hit_cdf(t, "both", log=True), p.hit_cdf(t, 0, log=True) + p.hit_cdf(t, 1, log=True), 1e-9)


@pytest.mark.parametrize("rho", [-0.7, 0.4])
def test_joint_default_is_an_exit_and_then_a_passage(rho):
    p, t = Diffusion((0.2, -0.1), (-1, -1.3), rho=rho), 2.0
    nodes, weights = np.polynomial.legendre.leggauss(200)
    y, weights = -(((nodes + 1) * 1.5) ** 2), weights * (nodes + 1) * 4.5

    def followed(time):
        alone = [Diffusion(p.drift[1 - w], y[:, None], k=2).hit_cdf(t - time, 0) for w in (0, 1)]
        return weights @ (p.exit_joint_pdf(time, 0, y) * alone[0] + p.exit_joint_pdf(time, 1, y) * alone[1])

    assert p.hit_cdf(t, "both") == pytest.approx(integral(followed, 0, 1, t), rel=1e-8)
