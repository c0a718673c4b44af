"""Every derivative that the table names, against differences, under every combination of options."""

import collections
import math

import numpy as np
import pytest

from corrdiff import Diffusion
from corrdiff._runtime.parameters import PARAMETERS, WITH_SLOPES
from draws import assert_logs_close, hard, typical
from sweeps import EXTRAS, OPTIONS, RHOS, call, draw_trials, wider_options


def directions(name, values):
    """At rho = -1 and +1 the drifts' deviations and sigma may change only by a common factor."""
    if name in ("drift_sd", "sigma") and "drift_sd" in values and "drift_rho" not in values:
        return [np.ones(2)]
    return np.eye(2) if PARAMETERS[name].width == 2 else [1]


def compare(values, sizes):
    """Asserts that each slope is its differences', and counts the trials in which that says something.

    It does not if the trial is impossible, or if the values' rounding could hide a wrong slope.
    """
    found, gradients = call("loglik_grad", values, wrt=list(sizes))
    assert_logs_close(found, call("loglik", values), 1e-9 if "start_range" in values else 1e-10)
    possible, counts = found > -math.inf, collections.Counter(trials=found.size)
    for name, size in sizes.items():
        assert not np.any(gradients[name][~possible])
        for direction in directions(name, values):
            scale = np.dot(size, direction)
            slope = np.dot(gradients[name] * size, direction) / scale
            miss, is_telling = np.where(possible, np.inf, 0), np.zeros(found.shape, bool)
            for share in (2e-3, 1e-4, 1e-2, 3e-6, 1e-7):
                step = share * size * direction
                at = [call("loglik", values | {name: values[name] + i * step}) for i in (-2, -1, 1, 2)]
                with np.errstate(invalid="ignore"):
                    expected = np.array([1, -8, 8, -1]) @ at / (12 * share * scale)
                    noise = 2e-14 * np.maximum(1, np.abs(found)) / (share * scale)
                    miss = np.fmin(miss, (np.abs(slope - expected) - noise) / np.maximum(1, np.abs(expected)))
                    is_telling |= possible & (np.abs(slope - expected) + noise < 1e-4 * np.abs(expected))
                if miss.max() < 1e-7:
                    break
            assert miss.max() < 1e-7, (name, miss, list(values))
            counts[name] += is_telling.sum()
    counts["possible"] = possible.sum()
    return counts


def assert_gradients_match(draws, unmoved=(), spared=0):
    """Of each (values, sizes). Every name must be put to the test, but the `unmoved` and `spared` others."""
    counts = collections.Counter()
    for values, sizes in draws:
        counts.update(compare(values, sizes))
    assert len(counts) > 2 and counts["possible"] >= counts["trials"] / 3, counts
    assert sum(not count for name, count in counts.items() if name not in unmoved) <= spared, counts


@pytest.mark.parametrize("rho", RHOS, ids="{:.3f}".format)
@pytest.mark.parametrize("draw", [typical, hard])
def test_gradients_match_differences(draw, rho):
    assert_gradients_match(draw_trials(draw, rho, options, 4, seed) for seed, options in enumerate(OPTIONS))


@pytest.mark.parametrize("rho", [-1, -math.cos(math.pi / 8), -0.6, -0.5, 0, 0.7, 1], ids="{:.3f}".format)
def test_gradients_with_variability_and_ways_of_recording(rho):
    swept = wider_options(4 if rho < 1 else 10, int(10 * rho) + 10)
    draws = (draw_trials(typical, rho, options, 1, seed) for seed, options in enumerate(swept))
    assert_gradients_match(draws, spared=2)  # so few trials may be lapses, or have a loser whose place is certain


@pytest.mark.parametrize("rho", RHOS, ids="{:.3f}".format)
@pytest.mark.parametrize("option", EXTRAS)
def test_hard_gradients_with_each_of_those(option, rho):
    swept = [(option,), (option, "loser", "lapse")]
    draws = (draw_trials(hard, rho, options, 2, seed) for seed, options in enumerate(swept))
    assert_gradients_match(draws, ["loser"])  # the first test sees to that


@pytest.mark.parametrize("k", [2, 3, 4, 7, 33, 72, 73, 200, 1000])
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_slope_by_rho_at_whole_k(draw, k):
    """The diffraction integral vanishes there, but its derivative does not."""
    swept = [(), ("loser",), ("censored",), ("drift_sd",)]
    draws = (draw_trials(draw, -math.cos(math.pi / k), options, 6, seed) for seed, options in enumerate(swept))
    assert_gradients_match((values, {"rho": sizes["rho"]}) for values, sizes in draws)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
@pytest.mark.parametrize("kind", ["untimed", "censored"])
@pytest.mark.parametrize("spread", [None, "drift_sd"])
def test_gradients_of_the_choice_and_of_never_choosing(spread, kind, rho):
    values, sizes = draw_trials(typical, rho, (spread, kind), 3, 1)
    drift = -np.abs(values["drift"]) * [0.3, -0.3] if kind == "censored" else values["drift"] - [0.9, -0.9]
    if kind == "censored" and rho == -1:  # a path can escape only between bounds that part
        drift = np.array([-0.6, 0.6]) * values["sigma"]
    assert_gradients_match([(values | {"rt": math.inf, "drift": drift}, sizes)], ["t0"])


@pytest.mark.parametrize(
    ("start_rho", "options"),
    [(0, ()), (1, ()), (1, ("loser", "drift_sd")), (1, ("t0_range",)), (1, ("truncate",))],
    ids=str,
)
@pytest.mark.parametrize("rho", [-1, 1])
def test_gradients_with_starts_that_leave_the_line(rho, start_rho, options):
    values, sizes = draw_trials(typical, rho, (*options, "start_range"), 2, 6 if "loser" in options else 5)
    values |= {"start_rho": start_rho * rho, "start_range": np.abs(values["start"] - values["bound"]) * [1.3, 0.9]}
    if "loser" in options:  # wide enough to hold the loser, whose place is all but certain
        values["loser"] = values["loser"].mean(axis=1, keepdims=True) + np.array([-3.0, 3.0])
    assert_gradients_match([(values, {name: sizes[name] for name in ("drift", "start", "start_range")})])


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
def test_gradients_with_one_infinite_bound(rho):
    swept = [("drift_sd", "t0_range"), ("start_range", "censored"), ("untimed", "truncate")]
    draws = [draw_trials(typical, rho, options, 1, seed) for seed, options in enumerate(swept)]
    for values, _ in draws:
        values |= {"winner": 0, "bound": values["bound"] * [1, 0] - [0, math.inf]}
    assert_gradients_match(draws, ["rho", "drift_rho"])


def test_censored_with_a_normal_delay_after_the_coordinates_cross():
    assert_gradients_match([draw_trials(typical, 1, ("t0_sd", "censored", "lapse", "drift_sd"), 2, 140)])


def test_a_sweep_that_compares_nothing_fails():
    values, sizes = draw_trials(typical, -0.5, (), 4, 0)
    for draws in ([(values | {"rt": 0.1}, sizes)], [(values, {})], []):
        with pytest.raises(AssertionError):
            assert_gradients_match(draws)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
@pytest.mark.parametrize("options", [{}, {"censored": True}, {"untimed": True}, {"t0_range": 0.05}], ids=str)
def test_a_spread_of_zero_has_no_slope(options, rho):
    p, t = typical(rho, 5)
    values, by = p.loglik_grad(t, 0, wrt=["drift", "drift_sd", "start_range"], **options)
    expected, plain = p.loglik_grad(t, 0, wrt="drift", **options)
    assert_logs_close(values, expected)
    np.testing.assert_allclose(by["drift"], plain["drift"], rtol=1e-9, atol=1e-9)
    assert not np.any([by["drift_sd"], by["start_range"]])


def test_the_sweep_covers_the_table():
    swept = OPTIONS + [(extra,) for extra in EXTRAS]
    assert {name for options in swept for name in draw_trials(typical, 0, options, 1, 0)[1]} == set(WITH_SLOPES)


def test_a_censored_trial_far_in_the_tail():
    by = Diffusion(1, bound=0.5, k=50).loglik_grad(1.0, 0, t0_range=0.3, censored=True, wrt=["t0", "t0_range"])[1]
    assert by["t0"] == pytest.approx(343.501028962238, rel=1e-9)
    assert by["t0_range"] == pytest.approx(340.1677, rel=1e-7)


@pytest.mark.parametrize("deviation", [1e-14, 1e-12, 1e-10, 1e-8])
@pytest.mark.parametrize("censored", [False, True])
def test_a_tiny_deviation_has_a_tiny_derivative(censored, deviation):
    """It is the deviation times the second derivative in time."""
    p, t = typical(-0.5, 40)
    by = p.loglik_grad(t, 0, t0_sd=deviation, censored=censored, wrt="t0_sd")[1]["t0_sd"]
    assert np.max(np.abs(by)) < 1e5 * deviation + 1e-10
