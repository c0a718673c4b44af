"""Each shortcut through the likelihood must agree with the longer way round."""

import numpy as np
import pytest
from scipy.special import softmax

from corrdiff import Diffusion
from draws import assert_logs_close, hard, log_uniform, typical

K4 = -np.cos(np.pi / 4)


@pytest.mark.parametrize("drift_sd", [0, 0.7])
@pytest.mark.parametrize("rho", [-1, K4, -np.cos(np.pi / 7), 0.3])
@pytest.mark.parametrize("draw", [typical, hard])
def test_fast_trials_are_those_of_the_whole_chain(draw, rho, drift_sd):
    """An array of flags rules out the fast paths, even if none is set."""
    plain, t = draw(rho, 501, seed=20)
    p = Diffusion(plain.drift, plain.start, rho=rho, sigma=1.3, drift_sd=drift_sd)
    winner, keywords = np.arange(501) % 2, {"t0": 0.002, "lapse": 1e-30, "lapse_max": 1}
    wrt = ["drift", "start", "bound", "t0", "drift_sd" if drift_sd else "sigma"]
    values, slopes = p.loglik_grad(t, winner, wrt=wrt, **keywords)
    expected, expected_slopes = p.loglik_grad(t, winner, wrt=wrt, untimed=np.zeros(501, bool), **keywords)
    assert_logs_close(values, expected)
    assert_logs_close(p.loglik(t, winner, **keywords), expected)
    for name in wrt:
        np.testing.assert_allclose(slopes[name], expected_slopes[name], rtol=1e-7, atol=1e-7)


def assert_responses_fill_the_window(p, t, wrt, tolerance):
    """Their chances are integrals of the exit density, while the window's is a difference of survivals."""
    rng, n = np.random.default_rng(0), len(t)
    lo, hi = t * log_uniform(rng, 0.01, 0.99, n), t * log_uniform(rng, 1.01, 30, n)
    values, slopes = p.loglik_grad(hi, [[0], [1]], untimed=True, truncate=(lo, hi), wrt=["drift", "start", "t0", wrt])
    size = np.maximum(1, -p.survival(lo, log=True)) * np.maximum(1, -p.exit_cdf(hi, log=True))
    assert np.all(np.abs(np.logaddexp(*values)) < 2 * tolerance * size)
    for by in slopes.values():
        shares = softmax(values, axis=0).reshape(2, n, -1)
        assert np.all(np.abs((shares * by.reshape(2, n, -1)).sum(axis=0)) < 2e-7 * size[:, None])


@pytest.mark.parametrize("drift_sd", [0, 0.7])
@pytest.mark.parametrize("rho", [-1, -0.995, K4, -0.6, 0.5])
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_two_responses_fill_a_truncated_window(draw, rho, drift_sd):
    plain, t = draw(rho, 120, seed=21)
    p = Diffusion(plain.drift[:, :1] * [1, -1] if rho == -1 else plain.drift, plain.start, rho=rho, drift_sd=drift_sd)
    assert_responses_fill_the_window(p, t, "drift_sd", 1e-11)


@pytest.mark.parametrize("drift_sd", [0, 0.7])
@pytest.mark.parametrize(("rho", "n"), [(-1, 60), (K4, 12)])
def test_they_fill_it_where_starts_vary_too(rho, n, drift_sd):
    plain, t = typical(rho, n, seed=22)
    ranges = -plain.start.max(axis=1, keepdims=True) * np.linspace(0.1, 1.6, n)[:, None]
    p = Diffusion(plain.drift[:, :1] * [1, -1], plain.start, rho=rho, drift_sd=drift_sd, start_range=ranges)
    assert_responses_fill_the_window(p, t, "start_range", 1e-9)


def test_no_model_can_write_to_the_start_that_all_share():
    base = Diffusion(1, bound=1, k=3).start.base
    with pytest.raises(ValueError, match="WRITEABLE"):
        base.flags.writeable = True
