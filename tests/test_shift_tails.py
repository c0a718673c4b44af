"""The logs under a shift, far into the tails and under wild shifts. Where they cannot be right, there is a warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep_shifts as sweeps
from corrdiff import Diffusion

OPPOSED, WINNERS = sweeps.OPPOSED, sweeps.WINNERS


def assert_logs_agree(found, true, share=1e-5):
    assert_allclose(found, true, rtol=share, atol=share)


@pytest.mark.parametrize(
    ("name", "seeds"),
    [
        ("rho = -1, wild shifts", range(10, 70)),
        ("One bound, wild shifts", range(10, 50)),
        ("rho = -1, straight shifts", range(20)),
        ("rho = -1, reversals", range(12)),
    ],
)
def test_a_strip_is_neither_refused_nor_missed(name, seeds):
    warned, _, of_log, of_value = np.transpose([sweeps.SWEEPS[name][0](np.random.default_rng(seed)) for seed in seeds])
    assert not warned.any() and of_log.max() < 1e-5 and of_value.max() < 1e-5


def test_in_the_plane_a_log_is_right_or_warned_of():
    outcomes = [sweeps.against_a_drift(np.random.default_rng(seed), rho) for seed in (2, 5) for rho in (-0.98, -0.6)]
    warned, points, of_log, _ = np.transpose(outcomes)
    assert 0 < warned.sum() < points.sum() / 2 and of_log.max() < 0.01


def test_bounds_that_decay_keep_the_late_tail():
    """Late, the lowest mode is all that is left, and it decays at the rate pi^2 / 2 W^2."""
    shifted = Diffusion((1, -1), -1.2, rho=-1).shifted(lambda t: 1.2 * (1 - np.exp(-t / 0.7)), t_max=4)
    assert_logs_agree(shifted.loglik([2, 3], 0), [-87.80626, -1578.16047], 1e-6)
    times = np.array([3.0, 4.0])
    widths = 2.4 * np.exp(-times / 0.7)
    expected = np.diff(-(np.pi**2) * 0.7 / (4 * widths**2) - 1.5 * np.log(widths) - times / 2)
    assert_allclose(np.diff(shifted.loglik(times, 0)), expected, rtol=1e-5)
    assert_allclose(np.diff(shifted.survival(times, log=True)), expected + np.diff(2 * np.log(widths)), rtol=1e-5)


def test_straight_bounds_are_right_until_they_meet():
    times = 2.485 / 4.12 * (1 - np.geomspace(0.5, 1e-7, 30))
    shifted = Diffusion((-1.38, 1.38), bound=(0.385, 2.1), rho=-1).shifted(lambda t: 2.06 * t, t_max=1.19)
    plain = Diffusion((0.68, 3.44), bound=(0.385, 2.1), rho=-1)
    assert_logs_agree(shifted.loglik(times, WINNERS), plain.loglik(times, WINNERS))


STEEP = {
    "a low power": lambda t: 0.5 * t**0.2,
    "Weibull's": lambda t: -0.7 * np.expm1(-((t / 0.8) ** 0.3)),
    "a pulse": lambda t: np.outer(0.3 * np.exp(-t / 0.1) * (t * np.e / 0.005) ** 0.05, OPPOSED),
    "a root after a kink": lambda t: 0.4 * np.maximum(t - 0.25, 0) ** 0.4,
}


@pytest.mark.parametrize(("name", "rho"), [(name, -1) for name in STEEP] + [(name, -0.5) for name in list(STEEP)[:3]])
def test_a_shift_may_start_steeply(name, rho):
    kinks = [0.25] if "kink" in name else []
    shifted = Diffusion((1, -1), bound=1, rho=rho).shifted(STEEP[name], t_max=1.5, kinks=kinks)
    times = np.array([0.1, 0.3, 0.7, 1.5])
    chances, trials = shifted.exit_cdf(times, WINNERS), shifted.sample(20_000, rng=0)
    assert_allclose(shifted.survival(times) + chances.sum(axis=0), 1, atol=3e-6)
    seen = (trials.time <= times[:, None]) & (trials.winner == WINNERS[..., None])
    assert np.all(abs(seen.mean(axis=-1) - chances) < 4 * np.sqrt(chances / 2e4) + 1e-4)


def test_a_table_may_have_thousands_of_rows():
    times, plain = np.linspace(0, 2, 3000), Diffusion((1, -1), bound=1, rho=-1)
    table, function = (
        plain.shifted(shift, t_max=2) for shift in [(times, 0.5 * np.sin(times)), lambda t: 0.5 * np.sin(t)]
    )
    assert_logs_agree(table.loglik([0.1, 0.5, 2], WINNERS), function.loglik([0.1, 0.5, 2], WINNERS), 2e-5)


def test_a_bound_that_overruns_the_start_is_warned_of_unless_lapses_hide_it():
    shifted = Diffusion(0, bound=0.3, rho=-1).shifted(([0, 1e-4, 2e-4, 2], np.outer([0, 1, 0, 0], OPPOSED)), t_max=2)
    assert shifted.exit_cdf(1e-4, 0) == pytest.approx(1, abs=1e-5)
    with pytest.warns(RuntimeWarning, match="2 of 3 results"):
        logs = shifted.loglik([3e-5, 0.5, 1], 0)
    assert_allclose(logs[1:], -(0.7**2) / 2e-4, rtol=0.1)
    assert_allclose(shifted.loglik([0.5, 1], 0, lapse=0.1, lapse_max=5), np.log(0.01))


@pytest.mark.parametrize("bound", [1, (1, np.inf)])
def test_a_shift_that_all_but_jumps_is_warned_of_in_spite_of_lapses(bound):
    shifted = Diffusion((1, -1), bound=bound, rho=-1).shifted(([0, 0.3, 0.3 + 1e-7, 2], [0, 0, -0.3, -0.3]), t_max=2)
    with pytest.warns(RuntimeWarning, match="1 of 2 results"):
        shifted.exit_cdf([0.2, 1])
    with pytest.warns(RuntimeWarning, match="1 of 2 results"):
        shifted.loglik([0.2, 1], 0, lapse=0.02, lapse_max=2)


@pytest.mark.parametrize("rho", [-1, -0.5])
def test_times_that_differ_by_rounding_are_one(rho):
    plain, times = Diffusion((1, 0), bound=1, rho=rho), np.array([0, 0.3, 0.1 + 0.2, 2])
    table = plain.shifted((times, 0.4 * times + [0, 0, 1e-15, 0]), t_max=2)
    function = plain.shifted(lambda t: 0.4 * t, t_max=2, kinks=[1e-300, 0.3, 0.1 + 0.2])
    true = Diffusion((1.4, 0.4), bound=1, rho=rho).survival(0.6)
    assert_allclose([table.survival(0.6), function.survival(0.6)], true, 1e-5)
    with pytest.raises(ValueError, match="cannot jump"):
        plain.shifted((times, [0, 0, 0.5, 0.5]), t_max=2)


def test_a_coordinate_without_a_bound_never_wins():
    plain, sped = (Diffusion(np.add((0.3, 3), more), bound=(np.inf, 1), rho=0.5) for more in (0, 0.5))
    shifted = plain.shifted(lambda t: 0.5 * t, t_max=8)
    assert shifted.exit_cdf(1, 0) == 0
    assert_allclose(shifted.exit_quantile([0.1, 0.9]), sped.exit_quantile([0.1, 0.9]), 1e-5)


@pytest.mark.parametrize("rho", [-1, -0.6])
def test_the_likelihood_is_smooth_through_a_shift_of_zero(rho):
    def loglik(height):
        shifted = Diffusion((1, -1), bound=1, rho=rho).shifted(lambda t: height * t / (t + 0.4), t_max=2)
        return shifted.loglik([0.2, 0.6, 1.5], WINNERS)

    slopes = (loglik(1e-3) - loglik(-1e-3)) / 2e-3
    for step in 1e-8, -1e-8, 1e-6, 1e-5:
        assert_allclose((loglik(step) - loglik(0)) / step, slopes, rtol=3e-3, atol=3e-3)
