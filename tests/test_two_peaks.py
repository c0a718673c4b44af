"""A normal non-decision time where a prompt decision and a late one both explain the response, against long sums."""

import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp

from corrdiff import Diffusion
from draws import assert_logs_close, log_uniform

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def long_sum(p, rt, t0_sd, censored=False, loser=None):
    last = rt + 12 * t0_sd
    edges = np.union1d(np.geomspace(1e-10, last, 600), np.linspace(0, last, 600)[1:])
    half = np.diff(edges)[:, None] / 2
    t = edges[:-1, None] + half * (1 + NODES)
    z, weights = (t - rt) / t0_sd, np.log(half * WEIGHTS)
    if censored:
        return np.logaddexp(logsumexp(p.exit_pdf(t, log=True) + log_ndtr(z) + weights), p.survival(last, log=True))
    return logsumexp(p.exit_pdf(t, 0, loser=loser, log=True) - z * z / 2 + weights) - np.log(t0_sd * (2 * np.pi) ** 0.5)


CASES = [
    (Diffusion((2.45, -2.87), bound=(0.00206, 0.109), rho=-1, drift_sd=4.51), 2.453, 0.178, False),
    (Diffusion((-5.11, -0.36), (-0.061, -0.219), rho=-1), 2.73, 0.272, False),
    (Diffusion((-12.83, 9.143), bound=(0.01865, 0.091), rho=-1), 1.0546, 0.07948, False),
    (Diffusion((13.48, -16.11), bound=(0.01337, 0.0545), rho=1), 0.4887, 0.04569, False),
    (Diffusion((18.08, 0.252), bound=(0.44, 0.0879), rho=-0.999, drift_sd=0.262), 0.3449, 0.007462, False),
    (Diffusion((4.822, -0.453), bound=(0.00675, 0.407), rho=-0.999, drift_sd=0.23), 4.4, 0.2543, False),
    (Diffusion((0.1307, -0.1446), bound=(0.01139, 0.00844), rho=-1), 2.995, 0.0192, True),
    (Diffusion((6.518, -5.334), bound=(0.0316, 0.00312), rho=-0.999), 2.746, 0.05262, True),
    (Diffusion((-0.1418, 2.176), bound=(0.00629, 0.00649), rho=-0.99), 1.1647, 0.0524, True),
]


@pytest.mark.parametrize(("p", "rt", "t0_sd", "censored"), CASES, ids=range(len(CASES)))
def test_the_value_and_its_slope(p, rt, t0_sd, censored):
    expected = long_sum(p, rt, t0_sd, censored)
    value, slopes = p.loglik_grad(rt, 0, t0_sd=t0_sd, censored=censored, wrt="t0_sd")
    assert_logs_close([value, p.loglik(rt, 0, t0_sd=t0_sd, censored=censored)], expected, 1e-10)
    below, above = (long_sum(p, rt, t0_sd * (1 + step), censored) for step in (-1e-6, 1e-6))
    assert slopes["t0_sd"] == pytest.approx((above - below) / (2e-6 * t0_sd), rel=1e-6)


@pytest.mark.parametrize("deviations", [1.1, 3, 5, 12])
@pytest.mark.parametrize(("drift", "bound"), [((3e11, -2e11), (9e10, 1)), ((-2.6e-4, -1.2), (1.4e-14, 2e-14))])
def test_a_decision_that_is_over_at_once_leaves_the_delay_alone(drift, bound, deviations):
    p, rt = Diffusion(drift, bound=bound, rho=-0.999), 7e12
    delay = -0.5 * deviations**2 - np.log(rt / deviations * np.sqrt(2 * np.pi))
    assert_logs_close(p.loglik(rt, 0, t0_sd=rt / deviations), p.exit_cdf(np.inf, 0, log=True) + delay, 1e-9)


def test_in_a_crowd_and_with_a_loser_function():
    p, rt, t0_sd, _ = CASES[0]
    expected = long_sum(p, rt, t0_sd)
    assert_logs_close(p.loglik(np.linspace(rt, 3, 400), 0, t0_sd=t0_sd)[0], expected, 1e-9)
    assert_logs_close(p.loglik(rt, 0, t0_sd=t0_sd, loser=lambda t: (-99 - t, np.inf)), expected, 1e-6)


@pytest.mark.parametrize("rho", [-1, -0.999, -0.9, 0.3])
def test_draws_in_which_both_peaks_are_about_as_high(rho):
    rng = np.random.default_rng(0)
    for _ in range(25):
        drift = log_uniform(rng, 1, 15) * rng.choice([-1, 1]) * np.array([1, -1]) - rng.uniform(0, 1)
        p = Diffusion(drift, bound=log_uniform(rng, 0.002, 0.2, 2), rho=rho, drift_sd=rng.choice([0, 0.3, 4]))
        rt = log_uniform(rng, 0.3, 4)
        t0_sd = rt / np.sqrt(2 * np.clip(rng.uniform(-10, 10) - p.exit_pdf(rt, 0, log=True), 1, 2000))
        assert_logs_close(p.loglik(rt, 0, t0_sd=t0_sd), long_sum(p, rt, t0_sd), 1e-9)
