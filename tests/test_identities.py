"""Seeded property tests: relations between methods that take different routes."""

import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp

from corrdiff import Diffusion
from draws import ALL_RHOS, IMAGE_RHOS, PLANAR_RHOS, assert_logs_close, hard, integral, log_uniform, typical

inf = np.inf


def logs_of_everything(p, t, x, own=0):
    """With `own` = 1, the same quantities for exchanged coordinates."""
    y = x[..., 1 - own]
    found = {
        "survival": p.survival(t, log=True),
        "marginal_pdf": p.marginal_pdf(x[..., own], t, own, log=True),
        "exit_pdf": p.exit_pdf(t, own, log=True),
        "exit_cdf": p.exit_cdf(t, own, log=True),
        "hit_cdf": p.hit_cdf(t, own, log=True),
    }
    if abs(p.rho) < 1:
        found |= {"pdf": p.pdf(x, t, log=True), "exit_joint_pdf": p.exit_joint_pdf(t, own, y, log=True)}
    return found


def points(n):
    return -log_uniform(np.random.default_rng(5), 1e-4, 5, (n, 2))


@pytest.mark.parametrize("rho", ALL_RHOS)
@pytest.mark.parametrize("draw", [typical, hard])
def test_mass_balance(draw, rho):
    p, t = draw(rho, 150)
    for time in (t, inf):
        np.testing.assert_allclose(p.survival(time) + p.exit_cdf(time, 0) + p.exit_cdf(time, 1), 1, rtol=1e-11)


@pytest.mark.parametrize("rho", ALL_RHOS)
def test_survival_is_the_mass_in_the_domain(rho):
    """To relative accuracy. Without images, one is an integral over time and the other over space."""
    p, t = hard(rho, 25, seed=1)
    assert_logs_close(p.cdf([inf, inf], t, log=True), p.survival(t, log=True))


@pytest.mark.parametrize("rho", ALL_RHOS)
def test_exchange_of_the_coordinates(rho):
    (p, t), x = hard(rho, 100, seed=2), points(100)
    exchanged = logs_of_everything(Diffusion(p.drift[:, ::-1], p.start[:, ::-1], rho=rho), t, x[:, ::-1], own=1)
    for name, expected in logs_of_everything(p, t, x).items():
        assert_logs_close(exchanged[name], expected)


@pytest.mark.parametrize("rho", [-1, -0.5, -0.2, 0.6, 1])
@pytest.mark.parametrize("flip", [(1, 1), (-1, -1), (1, -1)])
def test_units_and_sides(rho, flip):
    """Rescaling space and time, shifting and mirroring change only the densities' Jacobians."""
    (p, t), x = typical(rho, 40), points(40)
    scale, pace, bound = np.array([0.25, 8]) * flip, 16, np.array([0.5, -2])
    absorb = tuple("upper" if sign > 0 else "lower" for sign in flip)
    q = Diffusion(
        p.drift * scale * pace, bound + p.start * scale, bound,
        rho=rho * np.prod(flip), sigma=np.abs(scale) * np.sqrt(pace), absorb=absorb,
    )  # fmt: skip
    jacobians = {"pdf": 2, "marginal_pdf": 0.25, "exit_pdf": 1 / pace, "exit_joint_pdf": 8 / pace}
    moved = logs_of_everything(q, t / pace, bound + x * scale)
    for name, expected in logs_of_everything(p, t, x).items():
        assert_logs_close(moved[name] + np.log(jacobians.get(name, 1)), expected, 1e-10)
    limits = np.sort(bound[1] + np.array([-2.1, -0.7]) * scale[1])
    assert_logs_close(q.exit_cdf(t / pace, 0, loser=limits, log=True), p.exit_cdf(t, 0, loser=(-2.1, -0.7), log=True))


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
def test_cdf_with_lower_bounds(rho):
    (p, t), x = typical(rho, 12), points(12)
    below = [p.cdf(np.where(mask, x, inf), t) for mask in ([1, 0], [0, 1], [1, 1])]
    mixed = Diffusion(p.drift * [1, -1], p.start * [1, -1], rho=-rho, absorb=("upper", "lower"))
    np.testing.assert_allclose(mixed.cdf(x * [1, -1], t), below[0] - below[2], atol=1e-12)
    both = Diffusion(-p.drift, -p.start, rho=rho, absorb="lower")
    np.testing.assert_allclose(both.cdf(-x, t), p.survival(t) - below[0] - below[1] + below[2], atol=1e-12)


def test_k_2_is_a_product_of_lone_laws():
    (p, t), x = hard(0, 2000, seed=3), points(2000)
    a, mu, time = -p.start, p.drift, t[:, None]
    density = -((x + a - mu * time) ** 2) / (2 * time) - np.log(2 * np.pi * time) / 2
    density += np.log(-np.expm1(2 * a * x / time))
    passage = np.log(a / np.sqrt(2 * np.pi * time**3)) - (a - mu * time) ** 2 / (2 * time)
    free, mirror = log_ndtr((a - mu * time) / np.sqrt(time)), 2 * mu * a + log_ndtr(-(a + mu * time) / np.sqrt(time))
    alive, sound = free + np.log(-np.expm1(mirror - free)), np.all((free - mirror > 1e-2) & (free > -50), axis=1)
    assert_logs_close(p.pdf(x, t, log=True), density.sum(axis=1))
    assert_logs_close(p.exit_joint_pdf(t, 0, x[:, 1], log=True), passage[:, 0] + density[:, 1])
    assert_logs_close(p.hit_cdf(t, 0, log=True), np.logaddexp(log_ndtr((mu * time - a) / np.sqrt(time)), mirror)[:, 0])
    assert sound.sum() > 500
    assert_logs_close(p.survival(t, log=True)[sound], alive.sum(axis=1)[sound])
    assert_logs_close(p.exit_pdf(t, 1, log=True)[sound], (passage[:, 1] + alive[:, 0])[sound])
    assert_logs_close(p.marginal_pdf(x[:, 0], t, 0, log=True)[sound], (density[:, 0] + alive[:, 1])[sound])


@pytest.mark.parametrize("rho", ALL_RHOS)
def test_plain_and_log_forms_agree(rho):
    (p, t), x = hard(rho, 40, seed=4), points(40)
    calls = [(p.survival, t), (p.exit_pdf, t), (p.exit_cdf, t), (p.marginal_pdf, x[:, 0], t, 0), (p.hit_cdf, t, 1)]
    calls += [(p.pdf, x, t), (p.exit_joint_pdf, t, 1, x[:, 0])] if abs(rho) < 1 else [(p.cdf, x, t)]
    for method, *args in calls:
        np.testing.assert_allclose(method(*args), np.exp(method(*args, log=True)), rtol=1e-12, atol=1e-305)


@pytest.mark.parametrize("rho", ALL_RHOS)
def test_windows_partition_the_exits(rho):
    p, t = hard(rho, 300, seed=6)
    cuts = np.r_[[np.full(300, -inf)], np.sort(points(300).T, axis=0), [np.full(300, inf)]]
    assert_logs_close(
        logsumexp(p.exit_pdf(t, 1, loser=(cuts[:-1], cuts[1:]), log=True), axis=0), p.exit_pdf(t, 1, log=True)
    )


@pytest.mark.parametrize("rho", PLANAR_RHOS)
def test_a_very_narrow_window_keeps_its_mass(rho):
    (p, t), y, width = typical(rho, 30), -1.25, 2.0**-50
    expected = p.exit_joint_pdf(t, 0, y, log=True) + np.log(width)
    assert_logs_close(p.exit_pdf(t, 0, loser=(y - width, y), log=True), expected)


@pytest.mark.parametrize("rho", [-0.5, -0.8, 0.6])
def test_against_scipy_quadrature(rho):
    p = Diffusion((1.2, 0.4), (-1, -0.7), rho=rho)
    assert p.marginal_pdf(-0.6, 0.8, 1) == pytest.approx(integral(lambda x: p.pdf([x, -0.6], 0.8), -12, 0), rel=1e-10)
    assert p.cdf([inf, -0.3], 0.8) == pytest.approx(integral(lambda x: p.marginal_pdf(x, 0.8, 1), -12, -0.3), rel=1e-10)
    assert p.exit_pdf(0.8, 0) == pytest.approx(integral(lambda y: p.exit_joint_pdf(0.8, 0, y), -12, 0), rel=1e-10)
    moment = integral(lambda t: t * p.exit_pdf(t, 1), 0, 1, 10, 150)
    assert p.mean_exit_time(1) == pytest.approx(moment / p.exit_cdf(inf, 1), rel=1e-10)


def roughness(values):
    """Sixth differences of a smooth function on a fine grid show only its errors, times at most 64."""
    return np.max(np.abs(np.diff(values, 6)) / np.maximum(1, np.abs(values[3:-3]))) / 64


@pytest.mark.parametrize("rho", [*IMAGE_RHOS, -0.8, 0.3, 0.9])
@pytest.mark.parametrize(("drift", "start"), [((0.5, 0.3), (-1, -1.5)), ((3, -0.5), (-0.01, -1))])
def test_no_jump_where_regimes_switch(rho, drift, start):
    """Time sweeps each method from images through cancellation to its fall-back."""
    p, t = Diffusion(drift, start, rho=rho), np.geomspace(0.02, 200, 3000)
    assert roughness(p.pdf([-0.8, -0.3], t, log=True)) < 3e-12
    assert roughness(p.exit_pdf(t, 1, log=True)) < 3e-12
    assert roughness(p.marginal_pdf(-0.4, t, 0, log=True)) < 3e-12
    assert roughness(p.survival(t, log=True)) < 3e-12
    assert roughness(p.exit_cdf(t, 0, log=True)) < 3e-12


@pytest.mark.parametrize("rho", ALL_RHOS)
def test_distribution_functions_are_monotonic(rho):
    p, t = Diffusion((2, 0.5), (-1, -0.4), rho=rho), np.geomspace(1e-3, 1e3, 500)
    assert np.all(np.diff(p.exit_cdf(t, 0)) >= 0)
    assert np.all(np.diff(p.survival(t)) <= 0)
    x = np.stack([np.linspace(-8, 0.5, 40), np.full(40, -0.2)], axis=-1)
    assert np.all(np.diff(p.cdf(x, 0.7)) >= -1e-14)


@pytest.mark.parametrize("rho", ALL_RHOS)
@pytest.mark.parametrize("winner", [0, None])
def test_quantiles_invert_the_cdf(rho, winner):
    p, q = hard(rho, 12, seed=7)[0], np.array([1e-12, 0.1, 0.5, 0.9, 1 - 1e-6])[:, None]
    t, total = p.exit_quantile(q, winner), p.exit_cdf(inf, winner, log=True)
    possible = total > -inf
    np.testing.assert_array_equal(np.isnan(t), np.broadcast_to(~possible, t.shape))
    before, after = (p.exit_cdf(t * (1 + shift), winner, log=True)[:, possible] for shift in (-1e-9, 1e-9))
    target, slack = np.log(q) + total[possible], 1e-11 * np.maximum(1, -total[possible])
    assert np.all((before <= target + slack) & (after >= target - slack))


@pytest.mark.parametrize("rho", [-1, -0.5, 0.3, 1])
def test_special_evaluation_points(rho):
    p, t = Diffusion((-0.5, -0.2), (-1, -1.5), rho=rho), [np.nan, -inf, -1, 0, inf]
    never = 1 - p.exit_cdf(inf)
    np.testing.assert_allclose(p.survival(t), [np.nan, 1, 1, 1, never])
    np.testing.assert_allclose(p.cdf([inf, 5], t), [np.nan, 1, 1, 1, never])
    np.testing.assert_array_equal(p.cdf([-1.2, 5], t), [np.nan, 0, 0, 0, p.survival(inf)])
    np.testing.assert_array_equal(p.cdf([[-inf, 0], [0, np.nan]], 1), [0, np.nan])
    np.testing.assert_array_equal(p.exit_cdf(t[:4], 0), [np.nan, 0, 0, 0])
    np.testing.assert_allclose(p.hit_cdf(t, 0), [np.nan, 0, 0, 0, np.exp(-1)])
    for found in (p.exit_pdf(t), p.marginal_pdf(-1, t, 0), p.marginal_pdf([np.nan, -inf, 0, 1, inf], 1, 0)):
        np.testing.assert_array_equal(found, [np.nan, 0, 0, 0, 0])
    lo, hi = [np.nan, 1, -1, -inf, inf, -inf], [0, 2, -2, -inf, inf, inf]
    np.testing.assert_allclose(p.exit_pdf(1, 0, loser=(lo, hi)), [np.nan, 0, 0, 0, 0, p.exit_pdf(1, 0)])
    np.testing.assert_allclose(p.exit_cdf(1, 0, loser=(lo, hi)), [np.nan, 0, 0, 0, 0, p.exit_cdf(1, 0)])
    last = 0.5 / 0.3 if rho == 1 else inf  # there the other coordinate overtakes
    np.testing.assert_allclose(p.exit_quantile([np.nan, -0.1, 0, 1, 1.1], 0), [np.nan, np.nan, 0, last, np.nan])
