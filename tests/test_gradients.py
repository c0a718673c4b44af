"""Every derivative that the table names, against differences, under every combination of options."""

import itertools
import math

import numpy as np
import pytest

from corrdiff import Diffusion
from corrdiff._runtime.parameters import MODEL, PARAMETERS, WITH_SLOPES
from draws import assert_logs_close, hard, log_uniform, typical

OF_THE_MODEL = {row.name for row in MODEL} | {"absorb"}
RHOS = [-1, -math.cos(math.pi / 50), -0.99, -math.cos(math.pi / 8), -0.6, -0.5, 0, 0.7, 1]
OPTIONS = list(itertools.product([None, "t0_range", "t0_sd"], [None, "loser", "censored"], [None, "lapse"]))
VARIED = [("drift_sd",), ("start_range",), ("drift_sd", "start_range")]
RECORDED = [("untimed",), ("truncate",), ("untimed", "truncate")]
BOTH = [varied + recorded for varied in VARIED for recorded in RECORDED]


def wider_options(count, seed):
    """A seeded choice from the product with variability and with ways of recording, which is too slow in full."""
    rng, chosen = np.random.default_rng(seed), []
    for extra in rng.permutation(np.array([*VARIED, *RECORDED, *BOTH], object))[:count]:
        allowed = [options for options in OPTIONS if "untimed" not in extra or "censored" not in options]
        chosen.append(allowed[rng.integers(len(allowed))] + extra)
    return chosen


def draw_trials(draw, rho, options, n, seed):
    """In the user's units, with the second bound a lower one. Each length's size comes too, for the steps."""
    p, t = draw(rho, n, seed)
    rng, side = np.random.default_rng(seed), np.array([1, -1])
    sigma, bound, winner = rng.uniform(0.5, 2, (n, 2)), rng.uniform(-1, 1, (n, 2)), rng.integers(2, size=n)
    length = np.minimum(-p.start, np.sqrt(t)[:, None]) * sigma
    values = {"drift": p.drift * sigma * side, "start": bound + p.start * sigma * side, "bound": bound, "sigma": sigma}
    values |= {
        "rho": np.full(n, -rho),
        "absorb": ("upper", "lower"),
        "rt": t + 0.3,
        "winner": winner,
        "t0": np.full(n, 0.3),
    }
    sizes = {"drift": sigma / np.sqrt(t)[:, None], "start": length, "bound": length, "sigma": sigma, "t0": t}
    for name in {"t0_range", "t0_sd"} & set(options):
        values[name] = sizes[name] = t * log_uniform(rng, 0.01, 2 if name == "t0_range" else 0.5, n)
    if "loser" in options:
        unit = (sigma * side)[np.arange(n), 1 - winner, None]
        ends = np.cumsum(log_uniform(rng, 0.05, 3, (n, 2)), axis=1)
        values["loser"] = np.sort(bound[np.arange(n), 1 - winner, None] - ends * unit)
        sizes["loser"] = 0.05 * np.abs(unit) * np.ones(2)
    if "lapse" in options:
        values |= {"lapse": log_uniform(rng, 1e-4, 0.2, n), "lapse_max": 2.0}
        sizes["lapse"] = values["lapse"]
    if abs(rho) < 1:
        sizes["rho"] = np.full(n, 1 - abs(rho))
    if "drift_sd" in options:
        scaled = log_uniform(rng, 0.05, 3, (n, 2 if abs(rho) < 1 else 1))
        values["drift_sd"] = sizes["drift_sd"] = scaled * sigma
        if abs(rho) < 1:
            values["drift_rho"], sizes["drift_rho"] = rng.uniform(-0.9, 0.9, n), np.ones(n)
    if "start_range" in options:
        if abs(rho) < 1:
            scaled, values["start_rho"] = -p.start, rng.choice([-1, 0, 1], n)
        else:
            scaled = -p.start.max(axis=1, keepdims=True)
        values["start_range"] = rng.uniform(0.05, 1.8, scaled.shape) * scaled * sigma
        sizes["start_range"] = np.minimum(values["start_range"], length)
    if "truncate" in options:
        ends = 0.3 + t[:, None] * np.c_[rng.uniform(0, 0.9, n), rng.uniform(1.1, 4, n)]
        values["truncate"] = np.where(rng.random((n, 2)) < 0.25, [-np.inf, np.inf], ends)
    return values | dict.fromkeys({"censored", "untimed"} & set(options), True), sizes


def call(method, values, **extra):
    trial = {name: value for name, value in values.items() if name not in OF_THE_MODEL}
    for name in ("loser", "truncate"):
        if isinstance(trial.get(name), np.ndarray):
            trial[name] = tuple(trial[name].T)
    model = Diffusion(**{name: value for name, value in values.items() if name in OF_THE_MODEL})
    return getattr(model, method)(**trial, **extra)


def directions(name, values):
    """At rho = -1 and +1 the drifts' deviations and sigma may change only by a common factor."""
    if name in ("drift_sd", "sigma") and "drift_sd" in values and "drift_rho" not in values:
        return [np.ones(2)]
    return np.eye(2) if PARAMETERS[name].width == 2 else [1]


def misses(values, sizes):
    """For each name, every trial's least miss over several steps, beyond what the values' rounding explains."""
    found, gradients = call("loglik_grad", values, wrt=list(sizes))
    assert_logs_close(found, call("loglik", values), 1e-9 if "start_range" in values else 1e-10)
    possible = found > -math.inf
    for name, size in sizes.items():
        assert not np.any(gradients[name][~possible])
        for direction in directions(name, values):
            scale = np.dot(size, direction)
            slope = np.dot(gradients[name] * size, direction) / scale
            miss = np.where(possible, np.inf, 0)
            for share in (2e-3, 1e-4, 1e-2, 3e-6, 1e-7):
                step = share * size * direction
                at = [call("loglik", values | {name: values[name] + i * step}) for i in (-2, -1, 1, 2)]
                with np.errstate(invalid="ignore"):
                    expected = np.array([1, -8, 8, -1]) @ at / (12 * share * scale)
                    noise = 2e-14 * np.maximum(1, np.abs(found)) / (share * scale)
                    miss = np.fmin(miss, (np.abs(slope - expected) - noise) / np.maximum(1, np.abs(expected)))
                if miss.max() < 1e-7:
                    break
            yield name, miss


@pytest.mark.parametrize("rho", RHOS, ids="{:.3f}".format)
@pytest.mark.parametrize("draw", [typical, hard])
def test_gradients_match_differences(draw, rho):
    for seed, options in enumerate(OPTIONS):
        for name, miss in misses(*draw_trials(draw, rho, options, 4, seed)):
            assert miss.max() < 1e-7, (options, name, miss)


@pytest.mark.parametrize("rho", [-1, -math.cos(math.pi / 8), -0.6, -0.5, 0, 0.7, 1], ids="{:.3f}".format)
def test_gradients_with_variability_and_ways_of_recording(rho):
    for seed, options in enumerate(wider_options(4, int(10 * rho) + 10)):
        for name, miss in misses(*draw_trials(typical, rho, options, 1, seed)):
            assert miss.max() < 1e-7, (options, name, miss)


@pytest.mark.parametrize("rho", RHOS, ids="{:.3f}".format)
@pytest.mark.parametrize("option", ["drift_sd", "start_range", "untimed", "truncate"])
def test_hard_gradients_with_each_of_those(option, rho):
    for seed, options in enumerate([(option,), (option, "loser", "lapse")]):
        for name, miss in misses(*draw_trials(hard, rho, options, 2, seed)):
            assert miss.max() < 1e-7, (options, name, miss)


@pytest.mark.parametrize("k", [2, 3, 4, 7, 33, 64, 65, 200, 1000])
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_slope_by_rho_at_whole_k(draw, k):
    """The diffraction integral vanishes there, but its derivative does not."""
    for seed, options in enumerate([(), ("loser",), ("censored",), ("drift_sd",)]):
        values, sizes = draw_trials(draw, -math.cos(math.pi / k), options, 6, seed)
        for _, miss in misses(values, {"rho": sizes["rho"]}):
            assert miss.max() < 1e-7, (options, miss)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
@pytest.mark.parametrize("kind", ["untimed", "censored"])
@pytest.mark.parametrize("spread", [None, "drift_sd"])
def test_gradients_of_the_choice_and_of_never_choosing(spread, kind, rho):
    values, sizes = draw_trials(typical, rho, (spread, kind), 3, 1)
    for name, miss in misses(values | {"rt": math.inf, "drift": values["drift"] - [0.9, -0.9]}, sizes):
        assert miss.max() < 1e-7, (name, miss)


@pytest.mark.parametrize(
    ("start_rho", "options"),
    [(0, ()), (1, ()), (1, ("loser", "drift_sd")), (1, ("t0_range",)), (1, ("truncate",))],
    ids=str,
)
@pytest.mark.parametrize("rho", [-1, 1])
def test_gradients_with_starts_that_leave_the_line(rho, start_rho, options):
    values, sizes = draw_trials(typical, rho, (*options, "start_range"), 2, 5)
    values |= {"start_rho": start_rho * rho, "start_range": np.abs(values["start"] - values["bound"]) * [1.3, 0.9]}
    for name, miss in misses(values, {name: sizes[name] for name in ("drift", "start", "start_range")}):
        assert miss.max() < 1e-7, (name, miss)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
def test_gradients_with_one_infinite_bound(rho):
    for seed, options in enumerate([("drift_sd", "t0_range"), ("start_range", "censored"), ("untimed", "truncate")]):
        values, sizes = draw_trials(typical, rho, options, 1, seed)
        values |= {"winner": 0, "bound": values["bound"] * [1, 0] - [0, math.inf]}
        for name, miss in misses(values, sizes):
            assert miss.max() < 1e-7, (options, name, miss)


def test_censored_with_a_normal_delay_after_the_coordinates_cross():
    values, sizes = draw_trials(typical, 1, ("t0_sd", "censored", "lapse", "drift_sd"), 2, 140)
    for name, miss in misses(values, sizes):
        assert miss.max() < 1e-7, (name, miss)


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
    swept = OPTIONS + wider_options(15, 0)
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
