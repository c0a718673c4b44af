"""`Diffusion.shifted` against the cases that have exact answers, differences, and the simulator."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from corrdiff import Diffusion
from corrdiff._runtime.parameters import WITH_SLOPES

TIMES, WINNERS = np.geomspace(0.02, 2, 40), np.array([[0], [1]])
DRIFTS = np.array([[0.3, 0.3], [2.2, -1.6], [-2.5, 3.1]])[:, None, None]


def assert_within_contract(found, true):
    assert np.all(found >= 0)
    assert np.all(np.abs(found - true) <= 1e-5 * (true + true.max(axis=-1, keepdims=True) / 100))


def urgency(t):
    return 0.7 * t / (t + 0.4)


def nodes_between(ends, count=24):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    ends = np.asarray(ends, float)
    return (ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2).ravel(), np.outer(
        np.diff(ends), weights / 2
    ).ravel()


@pytest.mark.parametrize("drift_sd", [0, 0.8])
@pytest.mark.parametrize("rho", [-1, -0.8, 0, 0.5, 0.9])
def test_a_straight_shift_is_a_drift(rho, drift_sd):
    """In the user's units, with a lower bound."""
    gain, slope = np.array([0.5, -2]), np.array([0.4, 0.3])
    model = {"bound": np.array([1.1, 0.9]) * gain, "sigma": abs(gain), "rho": -rho, "absorb": ("upper", "lower")}
    model["drift_sd"] = drift_sd * abs(gain)
    shifted = Diffusion(DRIFTS * gain, **model).shifted(lambda t: np.outer(t, slope * gain), t_max=2)
    plain, window = Diffusion((DRIFTS + slope) * gain, **model), (0, 2.5)
    calls = [
        lambda p: p.exit_pdf(TIMES, WINNERS),
        lambda p: p.exit_pdf(TIMES, 0, loser=window),
        lambda p: p.exit_cdf(TIMES[3::4]),
        lambda p: p.exit_cdf(TIMES[3::4], 0, loser=window),
        lambda p: p.survival(TIMES[::4]),
        lambda p: p.cdf([0.1, 0.5], TIMES[::4]),
        lambda p: p.marginal_pdf([[-0.4], [0.3]], TIMES, 0),
        lambda p: p.marginal_pdf([[-0.4], [0.6]], TIMES, 1),
        lambda p: p.hit_cdf(TIMES[3::4], 0),
        lambda p: p.hit_cdf(TIMES[3::4], 1),
        lambda p: np.exp(p.loglik(TIMES, WINNERS, t0=0.1, t0_range=0.2)),
        lambda p: np.exp(p.loglik(TIMES, WINNERS, t0=0.3, t0_sd=0.05)),
        lambda p: np.exp(p.loglik(TIMES[::4], 0, t0=0.3, t0_sd=0.05, censored=True)),
        lambda p: np.exp(p.loglik(TIMES[3::4], 1, t0=0.1, t0_range=0.1, untimed=True, truncate=(0.3, np.inf))),
        lambda p: np.exp(p.loglik(TIMES[::2], 0, t0=0.1, t0_range=0.1, loser=lambda t: (-0.3 * np.sqrt(t), 3 + t))),
    ]
    if rho > -1:
        calls += [lambda p: p.exit_joint_pdf(TIMES, 0, 0.1), lambda p: p.pdf([0, 0.2], TIMES)]
        calls += [lambda p: np.moveaxis(p.pdf_grid([-0.3, 0], [0.2, 1, 2], TIMES), 3, -1)]
    for call in calls:
        assert_within_contract(call(shifted), call(plain))


@pytest.mark.parametrize("rho", [-0.7, 0.4])
def test_one_switch_of_drift_is_the_density_integrated_against_the_exits(rho):
    before, after, switch, later = np.array([1, -0.5]), np.array([-1, 2]), 0.3, np.array([0.02, 0.1, 0.4, 1.2])
    p = Diffusion(before, start=(-1, -1.2), rho=rho)
    x, weights = nodes_between([-6, -3, -1.5, -0.6, -0.2, -0.04, -0.005, 0], 10)
    points = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1)
    exits = Diffusion(after, start=points, rho=rho).exit_pdf(later[:, None, None], WINNERS[..., None, None])
    true = exits * p.pdf(points, switch) @ weights @ weights
    table = [0, switch, 2], np.outer([0, 0, 2 - switch], after - before)
    function = p.shifted(lambda t: np.outer(np.maximum(t - switch, 0), after - before), t_max=2, kinks=[switch])
    for shifted in function, p.shifted(table, t_max=2):
        assert_within_contract(shifted.exit_pdf(switch + later, WINNERS), true)
        assert_within_contract(shifted.exit_pdf(TIMES[:20], WINNERS), p.exit_pdf(TIMES[:20], WINNERS))


def images_and_their_curve(places, weights):
    """Daniels (1969): a sum of Gaussians is the density under the curve on which it vanishes. Returns that curve's
    height, and the exit density through it."""

    def terms(x, t):
        return np.array(weights) * np.exp(np.array(places) * (x - np.array(places) / 2) / t)

    def height(t):
        return (
            optimize.brentq(lambda x: terms(x, t).sum(), 0, places[1] / 2 + 20 * t, xtol=1e-15) if t else places[1] / 2
        )

    def density(t):
        return (
            0.5
            * stats.norm.pdf(height(t), 0, math.sqrt(t))
            * (terms(height(t), t) @ (height(t) - np.array(places)))
            / t
        )

    return np.vectorize(height), np.vectorize(density)


@pytest.mark.parametrize(("other_bound", "rho"), [(1.3, 0), (np.inf, 0.99), (1e9, -1)])
def test_daniels_curve(other_bound, rho):
    height, density = images_and_their_curve([0, 2, 4], [1, -0.5, -0.5])
    p = Diffusion((0, 0.4), bound=(1, other_bound), rho=rho)
    shifted = p.shifted(lambda t: np.c_[1 - height(t), 0 * t], t_max=2)
    assert_within_contract(shifted.exit_pdf(TIMES, 0), density(TIMES) * (1 - p.hit_cdf(TIMES, 1)))


def test_daniels_curves_that_meet():
    height, density = images_and_their_curve([0, 2, -2], [1, -1.5, -1.5])
    meeting = 2 / math.log(3)
    shifted = Diffusion(0, bound=1, rho=-1).shifted(lambda t: 1 - height(t), t_max=0.999 * meeting)
    times = np.linspace(0.01, 0.999, 60) * meeting
    x = height(times)
    images = np.arange(-2, 3, 2)[:, None]
    assert_allclose(([-1.5, 1, -1.5] * stats.norm.pdf(x - images, 0, np.sqrt(times)).T).sum(axis=1), 0, atol=1e-12)
    # These three images vanish on both curves, and the two outer ones lie beyond them.
    assert_within_contract(shifted.exit_pdf(times, WINNERS), np.array([density(times)] * 2))


def test_bounds_that_meet_end_every_trial():
    shifted = Diffusion((0.7, -0.7), bound=1, rho=-1).shifted(lambda t: t**2, t_max=2)
    assert shifted.exit_cdf(2) == pytest.approx(1, abs=1e-6)
    assert_array_equal(shifted.exit_pdf([1.01, 2]), 0)
    assert shifted.survival(1.01) == 0
    assert not shifted.sample(2000, rng=0).censored.any()


SHIFTS = {
    "urgency": urgency,
    "conflict": lambda t: np.outer(t / 0.1 * np.exp(1 - t / 0.1), [0.4, -0.4]),
    "a root": lambda t: 0.4 * np.sqrt(t),
    "a table": (np.linspace(0, 2, 41), 0.3 * np.sin(4 * np.linspace(0, 2, 41))),
}


@pytest.mark.parametrize("rho", [-1, -0.6])
@pytest.mark.parametrize("name", SHIFTS)
def test_the_simulator_agrees_and_no_probability_is_lost(name, rho):
    shifted = Diffusion((0.8, -0.4), bound=(1, 0.9), rho=rho, drift_sd=0.5).shifted(SHIFTS[name], t_max=2)
    times = np.array([0.1, 0.3, 0.7, 2])
    assert_allclose(shifted.survival(times) + shifted.exit_cdf(times), 1, atol=2e-6)
    paths = shifted.simulate(100_000, dt=4e-3, rng=1)
    chances = shifted.exit_cdf(times, WINNERS, loser=(-0.8, 0.5))
    seen = (paths.time <= times[:, None]) & (paths.winner == WINNERS[..., None]) & (abs(paths.loser + 0.15) < 0.65)
    assert np.all(abs(seen.mean(axis=-1) - chances) < 4 * np.sqrt(chances / 1e5) + 1e-5)
    delays = {"t0": 0.2, "t0_range": 0.1, "lapse": 0.1, "lapse_max": 3}
    trials, chances = (
        shifted.sample(100_000, rng=2, **delays),
        np.exp(shifted.loglik(times + 0.2, 0, untimed=True, **delays)),
    )
    seen = (trials.time <= times[:, None] + 0.2) & (trials.winner == 0)
    assert np.all(abs(seen.mean(axis=-1) - chances) < 4 * np.sqrt(chances / 1e5))
    assert trials.censored.mean() == pytest.approx(np.exp(shifted.loglik(2.2, 0, censored=True, **delays)), abs=3e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loser": (-0.9, 0.3), "t0_range": 0.15, "lapse": 0.05, "lapse_max": 3},
        {"t0_sd": 0.05, "truncate": (0.3, 1.8)},
        {"censored": True},
        {"untimed": True, "t0_range": 0.1},
        {"loser": lambda t: (-1.5 + 0.2 * t, 0.4 - 0.3 * t)},
    ],
    ids=lambda options: " ".join(options),
)
@pytest.mark.parametrize("rho", [-1, -0.6])
def test_gradients_match_differences(rho, options):
    rt, winner, step = np.array([0.4, 0.55, 0.9, 1.4]), np.array([0, 1, 0, 1]), 2e-3
    process = {"drift": [0.9, -0.4], "drift_sd": [0.6, 0.6], "start": [0.1, 0], "bound": [1, 1.2], "sigma": [1, 1]}
    process = {name: np.array(pair, float) for name, pair in process.items()} | {"rho": rho}
    values = process | {"t0": 0.2} | options

    def evaluate(method, **changes):
        given = values | changes
        p = Diffusion(**{name: given.pop(name) for name in process})
        return getattr(p.shifted(urgency, t_max=2), method)(rt, winner, **given)

    names = [name for name in values if name in WITH_SLOPES and not callable(values[name])]
    names, on_line = [name for name in names if name != "rho" or rho > -1], ("drift_sd", "sigma") if rho == -1 else ()
    slopes = evaluate("loglik_grad", wrt=names)[1]
    for name in names:
        for direction in [1.0] if np.ndim(values[name]) == 0 else [np.ones(2)] if name in on_line else np.eye(2):
            size = step * (1 if np.ndim(direction) else 0.1)
            ends = [evaluate("loglik", **{name: values[name] + sign * size * direction}) for sign in (-1, 1)]
            possible = np.isfinite(ends[0])
            differences = (ends[1][possible] - ends[0][possible]) / (2 * size)
            assert_allclose(np.dot(slopes[name], direction)[possible], differences, 1e-3, 1e-3, err_msg=name)


@pytest.mark.parametrize("rho", [-1, -0.6])
def test_a_crowd_gets_what_its_trials_get_alone(rho):
    rng = np.random.default_rng(0)
    rt, winner, drift = (
        rng.uniform(0.35, 1.6, 3000),
        rng.integers(2, size=3000),
        np.outer(rng.integers(3, size=3000), [1, -1]),
    )
    options = {"t0": 0.2, "t0_range": 0.1, "wrt": ["t0", "t0_range"], "censored": rng.random(3000) < 0.3}
    values, slopes = Diffusion(drift, bound=1, rho=rho).shifted(urgency, t_max=2).loglik_grad(rt, winner, **options)
    options["censored"] = options["censored"][:20]
    alone = (
        Diffusion(drift[:20], bound=1, rho=rho).shifted(urgency, t_max=2).loglik_grad(rt[:20], winner[:20], **options)
    )
    assert_allclose(values[:20], alone[0], 2e-6, 2e-6)
    assert_allclose(slopes["t0"][:20], alone[1]["t0"], 1e-3, 1e-3)


def test_rows_with_their_own_bounds_correlations_and_sums_of_drifts():
    rows = [{"drift": (1, 0), "bound": (1, 1), "rho": -1}, {"drift": (1, -1), "bound": (1, 1), "rho": -1}]
    rows += [{"drift": (1, 0), "bound": (1, 0.7), "rho": -0.3}, {"drift": (0, 2), "bound": (1, np.inf), "rho": 0.2}]
    together = Diffusion(**{name: [row[name] for row in rows] for name in rows[0]}).shifted(urgency, t_max=2)
    apart = [Diffusion(**row).shifted(urgency, t_max=2).exit_pdf(TIMES, WINNERS) for row in rows]
    assert_allclose(np.moveaxis(together.exit_pdf(TIMES[:, None], WINNERS[..., None]), -1, 0), apart, 1e-6, 1e-9)
    assert not apart[3][1].any()


@pytest.mark.parametrize("rho", [-1, -0.6, 0.5])
def test_very_fast_responses_keep_a_finite_likelihood(rho):
    p, times = Diffusion((1, 0), bound=1, rho=rho), np.array([1e-100, 1e-12, 1e-6, 1e-3])
    shifted = p.shifted(lambda t: t**3, t_max=1)
    assert_allclose(shifted.loglik(times, 0), p.loglik(times, 0), 1e-6)
    assert_allclose(shifted.loglik(times[1:], 0, t0_range=0.1), p.loglik(times[1:], 0, t0_range=0.1), 1e-6)
    assert_array_equal(shifted.exit_pdf([-1, 0, np.nan]), [0, 0, np.nan])
    assert_array_equal(shifted.survival([-1, 0, np.nan]), [1, 1, np.nan])


def test_it_is_read_once_and_pickles():
    height = [0.7]
    shifted = Diffusion((1, 0), bound=1, k=3).shifted(lambda t: height[0] * t / (t + 0.4), t_max=2)
    before, height[0] = shifted.exit_pdf(TIMES), 5
    assert_array_equal(pickle.loads(pickle.dumps(shifted)).exit_pdf(TIMES), before)
    with pytest.raises(AttributeError):
        shifted.t_max = 3


@pytest.mark.parametrize(
    ("shift", "options", "message"),
    [
        (lambda t: t + 0.1, {}, "0.1 at t = 0, but it must start at 0"),
        (lambda t: 0.3 * (t > 0.7), {}, "jumps at t = 0.7,"),
        (lambda t: 0.3 * (t > 0.7), {"kinks": [0.7]}, "jumps at t = 0.7,"),
        (lambda t: 0.3 * (t >= 1), {}, "jumps at t = 1,"),
        (lambda t: 0.3 * (t > 0), {}, "jumps at t = 0,"),
        (lambda t: np.maximum(t - 0.7, 0), {}, r"kink at t = 0\.(7|69999)"),
        (lambda t: np.maximum(t - 0.7, 0), {"kinks": [0.71]}, r"kink at t = 0\.(7|69999)"),
        (lambda t: t * np.sqrt(1.5 - t), {}, r"nan at t = 1\.5"),
        (lambda t: (t, -t), {}, r"shape \(2, \d+\) .* np.c_\[a, b\]"),
        (lambda t: 0.0, {}, r"must have shape \(n,\) or \(n, 2\)"),
        (lambda t: np.sin(t).astype("float32"), {}, "not smooth, from t = .* float64"),
        (lambda t: 0.5 * np.sin(3000 * t), {}, "cannot resolve this shift.* t = "),
        (([0, 1], [0, 1]), {}, "must cover 0 to 2"),
        (([0, 1, 1, 2], [0, 0, 1, 1]), {}, r"times\[2\] is 1.0, but they must rise"),
        (([0, 1, 2], [0, np.nan, 1]), {}, "nan at t = 1,"),
        (0.5, {}, "a function of time, or a table"),
        (lambda t: np.array([t, -t, t])[..., None], {}, "leading axis of 3 conditions, so give condition"),
        (lambda t: np.array([t, -t, t]), {"condition": 0}, r"for one a condition, add \[\.\.\., None\]"),
        (lambda t: np.array([t, t + 1])[..., None], {"condition": 0}, "1.0 at t = 0 in condition 1"),
        (lambda t: np.array([t, -t])[..., None], {"condition": [0, 2]}, r"condition\[1\] is 2.* from 0 to 1"),
        (([[0, 1, 2], [0, np.nan, 2]], np.zeros((2, 3, 1))), {"condition": 0}, r"times\[1, 2\] .* only pad the end"),
        (([[0, 1, 2], [0, 0, np.nan]], np.zeros((2, 3, 1))), {"condition": 0}, "no time after 0 in condition 1"),
        (([[0, 1], [0.1, 1]], np.zeros((2, 2, 1))), {"condition": 0}, "begins at t = 0.1 in condition 1"),
        (([[0, 1], [0, 1]], [0, 1]), {"condition": 0}, r"values need the shape \(2, 2, 1\)"),
        (urgency, {"kinks": [-1]}, r"kinks\[0\] is -1"),
        (urgency, {"t_max": np.inf}, "t_max is inf"),
    ],
)
def test_a_bad_shift_is_refused_with_its_time(shift, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Diffusion((1, 0), bound=1, k=3).shifted(shift, **{"t_max": 2} | options)


def test_a_kink_that_falls_between_two_panels_is_found():
    p = Diffusion((1, -1), bound=1, rho=-1)
    found, told = (p.shifted(lambda t: np.maximum(t - 0.5, 0), t_max=2, kinks=kinks) for kinks in ([], [0.5]))
    assert_within_contract(found.exit_pdf(0.5 + TIMES / 10), told.exit_pdf(0.5 + TIMES / 10))


def test_what_a_shift_cannot_do_is_refused():
    shifted = Diffusion((1, 0), bound=1, k=3).shifted(urgency, t_max=2)
    for call in (
        lambda: shifted.exit_pdf([1, 2.1]),
        lambda: shifted.exit_cdf(np.inf),
        lambda: shifted.survival(3),
        lambda: shifted.loglik(2.4, 0, t0=0.3),
        lambda: shifted.loglik(2.2, 0, t0=0.3, t0_sd=0.1),
        lambda: shifted.loglik(1, 0, truncate=(0, 5)),
        lambda: shifted.simulate(1, t_max=3),
        lambda: shifted.sample(1, t_max=3),
        lambda: shifted.sample(1, t0_sd=1),
        lambda: shifted.hit_cdf(3, "both"),
        lambda: shifted.cdf([0, 0], 3),
        lambda: shifted.marginal_pdf(0, 3, 0),
        lambda: shifted.pdf_grid([0], [0], 3),
        lambda: shifted.mean_exit_time(),
        lambda: shifted.exit_quantile(0.5),
    ):
        with pytest.raises(ValueError, match="past t_max, 2"):
            call()
    with pytest.raises(ValueError, match=r"rho is 0\.95, but with a shift"):
        Diffusion(1, bound=1, rho=0.95).shifted(urgency, t_max=2)


@pytest.mark.parametrize("shift", [None, urgency])
def test_trials_censored_at_one_deadline_equal_each_one_alone(shift):
    """There are enough in each condition to share work, and too few for a table. Some rows break the run."""

    def censored(drift, rt):
        p = Diffusion(drift, bound=1.2, rho=-0.6)
        p = p.shifted(shift, t_max=2) if shift else p
        return p.loglik_grad(rt, 0, t0=0.3, censored=True, wrt=("drift", "t0"))

    rng = np.random.default_rng(0)
    drifts, times = np.array([[1, 0], [0.2, -0.5]]), np.array([2.0, 1.1])
    condition, deadline = rng.integers(2, size=301), (rng.random(301) < 0.05).astype(int)
    values, slopes = censored(drifts[condition], times[deadline])
    expected, expected_slopes = censored(drifts[:, None], times)
    np.testing.assert_allclose(values, expected[condition, deadline], rtol=1e-9)
    for name in slopes:
        np.testing.assert_allclose(slopes[name], expected_slopes[name][condition, deadline], rtol=1e-7)
