"""Values and gradients close to rho = -1 and +1, and at a tie on the line."""

import math

import numpy as np
import pytest
from mpmath import mp, mpf
from scipy.special import logsumexp

from corrdiff import Diffusion
from draws import assert_logs_close, hard, typical
from mixtures import log_rule
from reference.gradient import loglik_grad


def test_a_tie_within_rounding_is_the_winner_alone():
    _, slopes = Diffusion((2, 1), bound=(0.1 + 0.2, 0.3), rho=1).loglik_grad(1.0, 0, wrt="bound")
    np.testing.assert_allclose(slopes["bound"], [1 / 0.3 + 2 - 0.3, 0], atol=1e-12)


@pytest.mark.parametrize("gap", [2e-16, 1e-13, 1e-10, 1e-7])
@pytest.mark.parametrize("options", [{}, {"t0_range": 0.3}, {"t0_sd": 0.2}, {"censored": True}], ids=str)
@pytest.mark.parametrize("drift", [(2, 1), (-0.5, -3)])
def test_the_slower_coordinate_starts_just_ahead(drift, options, gap):
    """It hardly has a chance, so the faster one might as well be alone."""
    names = ["start", "drift", "sigma"]
    _, tied = Diffusion(drift, (-0.7, -0.7 + gap), rho=1).loglik_grad(1.0, 0, wrt=names, **options)
    _, alone = Diffusion(drift, -0.7, (0, np.inf), rho=0).loglik_grad(1.0, 0, wrt=names, **options)
    for name in names:
        np.testing.assert_allclose(tied[name], alone[name], atol=1e-8 + 100 * gap)


@pytest.mark.parametrize("t", [0.50001, 0.6, 3])
def test_after_the_lines_have_crossed(t):
    model = {"drift": [2, 1], "start": [-1.25, -0.75], "rho": 1}
    expected = loglik_grad(model, [t, 0], {})
    for name, slope in Diffusion(**model).loglik_grad(t, 0, wrt=list(expected))[1].items():
        np.testing.assert_allclose(slope, expected[name], 1e-9, 1e-9)


def log_exit_density(rho, drift, distance, t, deviation, shared):
    """By the images that count in a thin wedge, or None. Normal drifts widen the free Gaussian, and nothing else."""
    own_variance, spread = t + (deviation * t) ** 2, (deviation * t) ** 2
    covariance, lead = rho * t + shared * spread, distance[0] - drift[0] * t
    mean = distance[1] - drift[1] * t - covariance / own_variance * lead
    variance, c, beta = own_variance - covariance**2 / own_variance, mp.sqrt(1 - rho**2), mp.acos(-rho)
    start = mp.mpc((distance[1] - rho * distance[0]) / c, distance[0])

    def term(n):
        image = start * mp.expj(2 * n * beta)
        rate = (image.real - start.real) / (c * t)
        inside = mp.ncdf((mean + rate * variance) / mp.sqrt(variance))
        return image.imag / t * mp.exp(rate * (mean + rate * variance / 2)) * inside

    total = term(0)
    for n in range(1, 25):
        total += (ahead := term(n)) + (behind := term(-n))
        if abs(ahead) + abs(behind) < 1e-40 * total:
            return mp.log(total * mp.npdf(lead, 0, mp.sqrt(own_variance)))
    return None


@pytest.mark.parametrize(("deviation", "shared"), [(0, 0), (0.7, -1), (0.7, -0.5)])
@pytest.mark.parametrize("rho", [-0.99999, -1 + 1e-7])
def test_the_slope_by_rho_in_a_thin_wedge(rho, deviation, shared):
    compared = 0
    for draw in typical, hard:
        p, times = draw(rho, 25, seed=1)
        varied = Diffusion(p.drift, p.start, rho=rho, drift_sd=deviation, drift_rho=shared)
        for drift, start, t, slope in zip(
            p.drift, p.start, times, varied.loglik_grad(times, 0, wrt="rho")[1]["rho"], strict=True
        ):
            with mp.workdps(70):
                given = [*map(mpf, drift)], [*map(mpf, -start)], mpf(t), mpf(deviation), mpf(shared)
                below, above = (log_exit_density(mpf(rho) + step, *given) for step in (-1e-20, 1e-20))
                if below is not None and above is not None and below > -1e8:
                    assert math.isclose(slope, (above - below) / 2e-20, rel_tol=2e-8, abs_tol=2e-8), given
                    compared += 1
    assert compared >= 15


@pytest.mark.parametrize("lo", [-np.inf, -3])
@pytest.mark.parametrize("rho", [-0.9975, -0.998, -0.9999, -math.cos(math.pi / 100)])
def test_varied_drifts_carry_the_loser_towards_a_thin_wedges_corner(rho, lo):
    """More images count there than the tables hold. The joint density does not come from their sum."""
    plain, t = typical(rho, 40, seed=2)
    p = Diffusion(plain.drift, plain.start, rho=rho, drift_sd=0.8)
    distances, weights = log_rule(1e-3, min(-lo, 40), 60)
    joint = p.exit_joint_pdf(t, 0, -distances[:, None], log=True)
    assert_logs_close(p.loglik(t, 0, loser=(lo, np.inf)), logsumexp(joint, axis=0, b=weights[:, None]))


def difference_by_rho(model, t, winner):
    step = (1 + model["rho"]) / 100
    values = [Diffusion(**model | {"rho": model["rho"] + j * step}).loglik(t, winner) for j in range(-3, 4)]
    return np.dot([-1, 9, -45, 0, 45, -9, 1], values) / (60 * step)


@pytest.mark.parametrize("rho", [-0.99516, -0.9985])
def test_the_slope_by_rho_where_a_thin_wedges_images_cancel(rho):
    model = {"drift": (4.945, -0.824), "start": (-0.031, -5.81), "drift_sd": (0.307, 0.975), "drift_rho": 0.82}
    model, t = model | {"rho": rho}, np.linspace(3, 7, 30)
    slopes = Diffusion(**model).loglik_grad(t, 1, wrt="rho")[1]["rho"]
    np.testing.assert_allclose(slopes, difference_by_rho(model, t, 1), rtol=1e-7, atol=1e-7)
