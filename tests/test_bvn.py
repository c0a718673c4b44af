import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

from corrdiff import bvn_cdf
from draws import assert_logs_close

RHOS = [-1 + 1e-12, -0.999, -0.924, -0.74, -0.29, 0.1, 0.29, 0.74, 0.924, 0.926, 1 - 1e-12]
H, K = np.random.default_rng(0).normal(size=(2, 20000)) * np.geomspace(0.1, 12, 20000)


@pytest.mark.parametrize("rho", RHOS)
def test_identities(rho):
    assert bvn_cdf(0, 0, rho) == pytest.approx(np.arccos(-rho) / (2 * np.pi), rel=1e-12)
    assert_logs_close(bvn_cdf(H, K, rho, log=True), bvn_cdf(K, H, rho, log=True))
    assert_logs_close(np.logaddexp(bvn_cdf(H, K, rho, log=True), bvn_cdf(H, -K, -rho, log=True)), log_ndtr(H))


@pytest.mark.parametrize("rho", RHOS)
def test_genz_agrees_with_the_wedge_form(rho):
    """An array of correlations never takes Genz's rule."""
    assert_logs_close(bvn_cdf(H, K, rho, log=True), bvn_cdf(H, K, np.full(H.shape, rho), log=True))


def test_independence_and_the_two_ends():
    assert_logs_close(bvn_cdf(H, K, 0, log=True), log_ndtr(H) + log_ndtr(K))
    assert_logs_close(bvn_cdf(H, K, 1, log=True), log_ndtr(np.minimum(H, K)))
    np.testing.assert_allclose(bvn_cdf(H, K, -1), np.maximum(ndtr(H) - ndtr(-K), 0), atol=2e-15, rtol=1e-12)


def test_a_narrow_strip_keeps_its_mass():
    width = 2.0**-45
    assert_logs_close(bvn_cdf(-30, 30 + width, -1, log=True), np.log(width / np.sqrt(2 * np.pi)) - 450)


@pytest.mark.parametrize("rho", [-1, -0.95, -0.5, 0, 0.6, 1])
def test_infinite_and_unknown_limits(rho):
    assert_logs_close(bvn_cdf(np.inf, 4 * K, rho, log=True), log_ndtr(4 * K))
    assert_logs_close(bvn_cdf(-1e120, np.inf, rho, log=True), -5e239)
    found = bvn_cdf([np.inf, -np.inf, -np.inf, np.nan, np.nan], [np.inf, np.inf, 0, 0, -np.inf], rho)
    np.testing.assert_array_equal(found, [1, 0, 0, np.nan, np.nan])


def test_correlation_is_checked():
    with pytest.raises(ValueError, match=r"rho\[1\] is 1.5"):
        bvn_cdf(0, 0, [0, 1.5])
    with pytest.raises(ValueError, match=r"h \(2,\), k \(3,\)"):
        bvn_cdf([0, 0], [0, 0, 0], 0)
    assert np.isnan(bvn_cdf(0, 0, np.nan))
