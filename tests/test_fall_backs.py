"""Whatever a quick sum accepts must agree with the positive integral behind it."""

import numpy as np
import pytest

from corrdiff import Diffusion
from draws import PLANAR_RHOS, assert_logs_close, hard, log_uniform, needs_probes, typical

METHODS = ["exit_pdf", "marginal_pdf", "survival", "cdf", "pdf"]


def fall_back(p, method, t, lo, hi, x=-1.0):
    return p._evaluate("fall_back", {"t": t, "x": x, "which": float(METHODS.index(method))}, report=(lo, hi))[0]


def both_routes(draw, rho, n, seed):
    p, t = draw(rho, n, seed)
    rng = np.random.default_rng(seed)
    x, hi = -log_uniform(rng, 1e-3, 5, (2, n))
    hi = np.where(rng.random(n) < 0.4, -1e-300, hi)
    lo = np.where(rng.random(n) < 0.6, -np.inf, hi - log_uniform(rng, 1e-3, 5, n))
    point = np.c_[x, hi]
    quick = {
        "exit_pdf": np.where(
            (lo == -np.inf) & (hi > -1e-200), p.exit_pdf(t, 0, log=True), p.exit_pdf(t, 0, loser=(lo, hi), log=True)
        ),
        "marginal_pdf": p.marginal_pdf(x, t, 0, log=True),
        "survival": p.survival(t, log=True),
        "cdf": p.cdf(point, t, log=True),
        "pdf": p.pdf(point, t, log=True),
    }
    return (p, t, x, lo, hi), {name: (quick[name], fall_back(p, name, t, lo, hi, x)) for name in METHODS}


@needs_probes
@pytest.mark.parametrize("rho", PLANAR_RHOS)
@pytest.mark.parametrize("draw", [typical, hard])
def test_quick_sums_agree_with_their_fall_backs(draw, rho):
    for quick, careful in both_routes(draw, rho, 60, seed=10)[1].values():
        assert_logs_close(quick, careful)


@needs_probes
@pytest.mark.parametrize(("k", "drift_sd"), [(np.inf, 0), (np.inf, 0.8), (2, (0.1, 3)), (4, 0.8), (9, (2, 0))])
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_images_masses_on_a_strip_and_where_drifts_vary(draw, k, drift_sd):
    plain, t = draw(0, 200, seed=16)
    p = Diffusion(plain.drift, plain.start, k=k, drift_sd=drift_sd, drift_rho=None if k == np.inf else 0.5)
    x = -log_uniform(np.random.default_rng(5), 1e-3, 3, (200, 2))
    assert_logs_close(p.cdf(x, t, log=True), fall_back(p, "cdf", t, -np.inf, x[:, 1], x[:, 0]))
    assert_logs_close(p.survival(t, log=True), fall_back(p, "survival", t, -np.inf, 0.0))


@needs_probes
@pytest.mark.parametrize("k", [2, 3, 4, 6])
@pytest.mark.parametrize("draw", [typical, hard])
def test_four_exponentials_give_every_image(draw, k):
    p, t = draw(-np.cos(np.pi / k), 3000, seed=13)
    x = -log_uniform(np.random.default_rng(k), 1e-3, 5, (3000, 2))
    assert_logs_close(p.pdf(x, t, log=True), fall_back(p, "pdf", t, -np.inf, x[:, 1], x[:, 0]))


@needs_probes
@pytest.mark.parametrize("rho", [-0.99, -0.6, -0.5001, 1e-9, 0.6, 0.87, 0.9, 0.97, 0.995, 0.9999])
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_waves_give_the_marginal_density(draw, rho):
    p, t = draw(rho, 1500, seed=14)
    x = -log_uniform(np.random.default_rng(3), 1e-3, 5, 1500)
    assert_logs_close(p.marginal_pdf(x, t, 0, log=True), fall_back(p, "marginal_pdf", t, -np.inf, 0.0, x))


@needs_probes
@pytest.mark.parametrize("rho", [0.9, 0.99, 0.9999])
def test_the_waves_on_both_sides_of_the_bisector(rho):
    """Near rho = +1 the paths straddle it only if the two coordinates keep close together."""
    rng, c = np.random.default_rng(6), np.sqrt(1 - rho**2)
    drift = rng.uniform(-2, 2, (1500, 1)) + c * rng.normal(size=(1500, 2))
    start = -log_uniform(rng, 0.05, 3, (1500, 1)) * np.exp(c * rng.normal(size=(1500, 2)))
    p, t, x = Diffusion(drift, start, rho=rho), log_uniform(rng, 0.05, 5, 1500), -log_uniform(rng, 1e-3, 3, 1500)
    assert_logs_close(p.marginal_pdf(x, t, 0, log=True), fall_back(p, "marginal_pdf", t, -np.inf, 0.0, x))


@pytest.mark.parametrize("rho", [-0.8, -0.2, 0.4, 0.9, 0.995])
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_four_parts_about_a_point_add_up_to_survival(draw, rho):
    """With lower bounds, `cdf` is the mass between the point and them. Survival comes from the exits instead."""
    p, t = draw(rho, 40, seed=15)
    x, parts = p.start * np.random.default_rng(4).uniform(0.3, 2, (40, 2)), []
    for side in np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]):
        absorb = tuple("upper" if sign > 0 else "lower" for sign in side)
        mirrored = Diffusion(p.drift * side, p.start * side, rho=rho * side.prod(), absorb=absorb)
        parts.append(mirrored.cdf(x * side, t, log=True))
    assert_logs_close(np.logaddexp.reduce(parts), p.survival(t, log=True))


@pytest.mark.parametrize("k", [6, 8, 11.3, 12, 15.7, 16, 32, 1000])
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_late_series_agrees_with_the_integral_over_a_wide_window(draw, k):
    p, t = draw(-np.cos(np.pi / k), 400, seed=11)
    values, slopes = p.loglik_grad(t, 0, wrt="drift")
    expected, expected_slopes = p.loglik_grad(t, 0, wrt="drift", loser=(-1e9, 0))
    assert_logs_close(values, expected)
    assert_logs_close(p.loglik(t, 0), expected)
    np.testing.assert_allclose(slopes["drift"], expected_slopes["drift"], rtol=1e-8, atol=1e-8)


@needs_probes
@pytest.mark.parametrize("rho", PLANAR_RHOS)
def test_a_limit_a_hair_from_the_bound(rho):
    """The derivative by the limit is the joint density there."""
    p, t = typical(rho, 200)
    hi = -log_uniform(np.random.default_rng(1), 1e-18, 1, 200)
    values, slopes = p.loglik_grad(t, 0, loser=(-np.inf, hi), wrt="loser")
    assert_logs_close(values, fall_back(p, "exit_pdf", t, -np.inf, hi), 1e-12)
    expected = np.exp(p.exit_joint_pdf(t, 0, hi, log=True) - values)
    np.testing.assert_allclose(slopes["loser"][:, 1], expected, rtol=1e-7, atol=1e-7)


def test_the_gradient_in_a_narrow_window_on_the_bound():
    """The values are from mpmath."""
    p = Diffusion([-0.4130825786194852, -1.010117290736363], [-0.01232397770249092, -0.019641966288893448], rho=0.95)
    slopes = p.loglik_grad(55.84000341697679, 0, loser=(-8.010933676718666e-05, 0))[1]
    np.testing.assert_allclose(slopes["start"], [-74.67783130547, -6.96218739424], rtol=1e-8)


@needs_probes
@pytest.mark.parametrize("rho", [0.6, 0.87, 0.99])
def test_gradients_in_narrow_windows_match_differences_of_the_fall_back(rho):
    p, t = hard(rho, 300, seed=12)
    width = np.sqrt(t * (1 - rho**2)) * log_uniform(np.random.default_rng(2), 1e-4, 1e-2, 300)
    slope = p.loglik_grad(t, 0, loser=(-width, 0), wrt="start")[1]["start"][:, 1]

    def careful(factor):
        return fall_back(Diffusion(p.drift, p.start * [1, factor], rho=rho), "exit_pdf", t, -width, 0.0)

    step = 1e-4
    near, far = (careful(1 + h) - careful(1 - h) for h in (step, 2 * step))
    expected = (8 * near - far) / (12 * step * p.start[:, 1])
    modest = careful(1) > -100  # a larger log's rounding would hide the difference
    np.testing.assert_allclose(slope[modest], expected[modest], rtol=1e-7, atol=1e-7)
