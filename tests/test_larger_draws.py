"""Draws of more than two coordinates, against the densities and against facts that need no density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

from corrdiff import Diffusion
from larger import matrix

MODELS = {
    "alone": {"rho": 0, "drift_sd": 0.8, "start_range": 0.5},
    "a line": {"cov": matrix(3, r02=-1), "drift_sd": 0.5, "start_range": 0.4},
    "twins": {"cov": matrix(3, r12=1)},
    "three": {"cov": matrix(3, r01=0.5, r02=-0.4, r12=0.2) * 1.5, "drift_sd": 0.4},
    "singular": {"rho": -0.5},
}
N = 30_000


def process(name):
    return Diffusion((0.8, 1.1, -0.2), bound=(1.0, 1.3, 0.7), dim=3, **MODELS[name])


def assert_shares(events, chances):
    assert np.all(
        np.abs(events.mean(axis=-1) - chances) <= 4.5 * np.sqrt(chances * (1 - chances) / events.shape[-1]) + 1e-9
    )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["sample", "simulate"])
def test_exits_follow_the_density(name, method):
    p, winners, times = process(name), np.arange(3)[:, None], np.array([0.2, 0.6, 2.0])
    trials = p.sample(N, rng=0) if method == "sample" else p.simulate(N, dt=0.1, t_max=2.5, rng=1)
    assert_shares((trials.winner == winners[..., None]) & (trials.time <= times[:, None]), p.exit_cdf(times, winners))
    assert np.isnan(trials.loser).all() and not trials.lapsed.any()
    done = ~trials.censored
    assert_array_equal(trials.position[done, trials.winner[done]], p.bound[trials.winner[done]])
    assert np.all(trials.position[done] <= p.bound)


@pytest.mark.parametrize("method", ["sample", "simulate"])
def test_positions_at_the_exit_keep_walds_identities(method):
    """At any stopping time the noise has the mean 0, and the covariance of the mean time."""
    dim = 3 if method == "sample" else 6
    root = np.random.default_rng(0).normal(size=(dim, 4))  # of a covariance that is singular if dim is 6
    drift, signs = np.linspace(-0.5, 1, dim), np.resize([1, -1], dim)
    bound, absorb = signs * np.r_[np.inf, np.full(dim - 1, 1.5)], np.where(signs > 0, "upper", "lower")
    p = Diffusion(drift, bound=bound, cov=root @ root.T, absorb=absorb, dim=dim)
    trials = p.sample(N, t_max=0.8, rng=0) if method == "sample" else p.simulate(N, dt=0.2, t_max=0.8, rng=0)
    noise = trials.position - drift * trials.time[:, None]
    products = noise[:, :, None] * noise[:, None] - p.cov * trials.time[:, None, None]
    for values in (noise, products):
        assert np.all(np.abs(values.mean(axis=0)) < 4.5 * values.std(axis=0) / np.sqrt(N))


def test_trials_that_never_end_lapse_or_come_late_follow_the_likelihood():
    p = Diffusion((-1, -0.5, -2), bound=(0.8, 1, 0.5), cov=matrix(3, r01=0.5), dim=3)
    trials = p.sample(N, rng=0)
    assert_shares(trials.censored, p.survival(np.inf))
    assert np.isinf(trials.time[trials.censored]).all() and np.isnan(trials.position[trials.censored]).all()
    options = {"t0": 0.2, "t0_range": 0.3, "lapse": 0.3, "lapse_max": 2}
    trials = p.sample(N, t_max=1.2, rng=1, **options)
    assert_shares(trials.winner == np.arange(3)[:, None], np.exp(p.loglik(1.2, np.arange(3), untimed=True, **options)))


def test_shifted_draws_follow_the_shifted_density():
    def shift(t):
        return np.array([np.c_[t / (t + 0.3), 0 * t, np.sin(3 * t)], np.c_[-t, t * t, 0 * t]])

    p = Diffusion((0.5, 0.2, 0.1), bound=1.2, rho=0, dim=3).shifted(shift, t_max=1.5, condition=[1, 0])
    winners = np.arange(3)[:, None]
    assert_shares(winners[..., None] == p.sample(N // 3, rng=0).winner.T, p.exit_cdf(1.5, winners))


def test_rows_keep_their_own_correlations_and_scales():
    scales = np.array([1e-12, 1, 1e12])[:, None]
    p = Diffusion(np.array([1, 0.5, 0]) / scales, bound=scales, rho=[0.6, 0, -0.45], dim=3)
    trials = p.sample(N // 3, rng=0)
    assert_shares((trials.time < 0.5 * scales[:, 0] ** 2).T, p.exit_cdf(0.5 * scales[:, 0] ** 2))


def test_a_seed_gives_the_same_paths_at_any_thread_count():
    p, found = Diffusion(1, bound=1, rho=0.3, dim=5), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(p.simulate(3000, dt=0.02, record=[0, 0.1], rng=0))
    assert_array_equal(found[0].path, found[1].path)
    assert_array_equal(found[0].time, found[1].time)
    assert_allclose(found[0].path[:, 0], np.zeros((3000, 5)))
