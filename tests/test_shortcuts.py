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


@pytest.mark.parametrize("drift_sd", [0, 0.7])
@pytest.mark.parametrize("rho", [-1, K4, -0.6, 0.5])
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_two_responses_fill_a_truncated_window(draw, rho, drift_sd):
    """Their chances are integrals of the exit density, while the window's is a difference of survivals."""
    plain, t = draw(rho, 120, seed=21)
    p = Diffusion(plain.drift[:, :1] * [1, -1] if rho == -1 else plain.drift, plain.start, rho=rho, drift_sd=drift_sd)
    rng = np.random.default_rng(0)
    lo, hi = t * log_uniform(rng, 0.01, 0.99, 120), t * log_uniform(rng, 1.01, 30, 120)
    wrt = ["drift", "start", "t0", "drift_sd"]
    values, slopes = p.loglik_grad(hi, [[0], [1]], untimed=True, truncate=(lo, hi), wrt=wrt)
    size = np.maximum(1, -p.survival(lo, log=True)) * np.maximum(1, -p.exit_cdf(hi, log=True))
    assert np.all(np.abs(np.logaddexp(*values)) < 2e-11 * size)
    for by in slopes.values():
        shares = softmax(values, axis=0).reshape(2, 120, -1)
        assert np.all(np.abs((shares * by.reshape(2, 120, -1)).sum(axis=0)) < 2e-7 * size[:, None])


def test_no_model_can_write_to_the_start_that_all_share():
    base = Diffusion(1, bound=1, k=3).start.base
    with pytest.raises(ValueError, match="WRITEABLE"):
        base.flags.writeable = True
