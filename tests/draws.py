"""Seeded parameters and small numerical helpers that the tests share."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import quad

from corrdiff import Diffusion
from corrdiff._runtime.dispatch import kernels

needs_probes = pytest.mark.skipif(kernels.BUILD.split()[1] == "release,", reason="a released build has no probes")

IMAGE_RHOS = [-math.cos(math.pi / k) for k in (2, 3, 4, 8, 33)]
OTHER_RHOS = [-0.9999, -0.8, -0.2, 0.3, 0.9, 0.9999]
PLANAR_RHOS = IMAGE_RHOS + OTHER_RHOS
ALL_RHOS = [*PLANAR_RHOS, -1.0, 1.0]


def log_uniform(rng, lo, hi, size=None):
    return np.exp(rng.uniform(math.log(lo), math.log(hi), size))


def typical(rho, n, seed=0):
    """Decision-model parameters, and a time for each."""
    rng = np.random.default_rng(seed)
    drift = rng.uniform(0, 1.5, (n, 1)) + rng.uniform(-3, 3, (n, 1)) * [1, -1]
    return Diffusion(drift, -rng.uniform(0.5, 2, (n, 2)), rho=rho), log_uniform(rng, 0.1, 2, n)


def hard(rho, n, seed=0):
    """Where an optimiser wanders."""
    rng = np.random.default_rng(seed)
    drift = log_uniform(rng, 0.01, 25, (n, 2)) * rng.choice([-1, 0, 1, 1], (n, 2))
    return Diffusion(drift, -log_uniform(rng, 0.01, 8, (n, 2)), rho=rho), log_uniform(rng, 1e-3, 100, n)


def assert_logs_close(found, expected, tolerance=1e-11):
    """The accuracy contract."""
    found, expected = np.broadcast_arrays(found, expected)
    differ = found != expected
    errors = np.abs(found[differ] - expected[differ]) / np.clip(np.abs(expected[differ]), 1, 1e308)
    assert np.all(errors <= tolerance), f"worst error {np.max(errors):.2e} among {errors.size}"


def integral(f, *points):
    pieces = itertools.pairwise(points)
    return sum(quad(f, a, b, epsabs=1e-14, epsrel=1e-11, limit=200)[0] for a, b in pieces)


def z_score(hits, probability):
    """Of the share of true values in `hits`, along its first axis."""
    return (np.mean(hits, axis=0) - probability) / np.sqrt(probability * (1 - probability) / len(hits) + 1e-13)
