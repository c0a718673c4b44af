"""Limits on the loser that are a function of decision time."""

import math

import numpy as np
import pytest
from scipy import special

from corrdiff import Diffusion
from draws import assert_logs_close, hard, integral, typical
from sweeps import OPTIONS, RHOS, call, draw_trials
from test_inputs import peak_memory

inf = math.inf
P = Diffusion((2, 1), start=-1.5, k=3)


@pytest.mark.parametrize("rho", RHOS, ids="{:.3f}".format)
@pytest.mark.parametrize("draw", [typical, hard])
def test_a_constant_function_equals_fixed_limits(draw, rho):
    for seed, options in enumerate(OPTIONS):
        values, sizes = draw_trials(draw, rho, (*options, "loser"), 6, seed)
        lo, hi = values["loser"].T
        names = [name for name in sizes if name != "loser"]
        expected, by_fixed = call("loglik_grad", values, wrt=names)
        found, by = call("loglik_grad", values | {"loser": lambda t, lo=lo, hi=hi: (lo, hi)}, wrt=names)
        assert_logs_close(found, expected, 1e-9)
        for name in names:
            np.testing.assert_allclose(by[name], by_fixed[name], rtol=1e-7, atol=1e-7, err_msg=f"{name} {options}")


@pytest.mark.parametrize("rho", RHOS, ids="{:.3f}".format)
@pytest.mark.parametrize("winner", [None, 1])
def test_a_constant_function_in_the_exit_methods(rho, winner):
    p, t = typical(rho, 30)
    for method in (p.exit_pdf, p.exit_cdf):
        expected = method(t, winner, loser=(-2, -0.3), log=True)
        assert_logs_close(method(t, winner, loser=lambda t: (-2, -0.3), log=True), expected, 1e-9)


def test_an_open_end_that_is_computed():
    by = P.loglik_grad(0.8, 0, t0=0.3, loser=lambda t: (np.maximum(-np.inf * np.sqrt(t), -4), -1.0))[1]
    assert by["t0"] == pytest.approx(2.560347477659, rel=1e-11)


@pytest.mark.parametrize(
    ("limit", "slope"),
    [
        (lambda t: np.log10(t) - 0.5, lambda t: 1 / (t * math.log(10))),
        (lambda t: -np.clip(t, a_min=0, a_max=1), lambda t: -1.0 * (t < 1)),
        (lambda t: -special.gammaln(t + 2), lambda t: -special.digamma(t + 2)),
        (lambda t: -np.asarray(t) - 0.1, lambda t: -1),
        (lambda t: -1 + 0.5 * np.tanh(300 * (t - 0.5)), lambda t: 150 * (1 - np.tanh(300 * (t - 0.5)) ** 2)),
        (lambda t: np.where(t > 0.5, -t, -0.2), lambda t: -1.0 * (t > 0.5)),
    ],
)
def test_any_function_has_a_gradient_by_t0(limit, slope):
    t = np.array([0.1, 0.499, 0.5, 0.5 + 1e-9, 0.502, 1 - 1e-9, 1 + 1e-6, 2.5])
    by = P.loglik_grad(t, 0, loser=(-inf, limit(t)), wrt=["t0", "loser"])[1]
    found = P.loglik_grad(t, 0, loser=lambda t: (-inf, limit(t)), wrt="t0")[1]["t0"]
    np.testing.assert_allclose(found, by["t0"] - by["loser"][:, 1] * slope(t), rtol=1e-7, atol=1e-7)


def test_a_window_that_opens_far_from_the_delays_mean():
    p = Diffusion((1.5, 0.5), start=-1.5, rho=-1)
    assert p.loglik(0.6, 0, t0=0.3, t0_sd=0.02, loser=lambda t: (-0.5, 0)) == pytest.approx(-1135.29480876776, 1e-12)


def test_the_gradient_by_a_small_deviation():
    by = P.loglik_grad(1, 0, t0_sd=9e-6, loser=lambda t: (-1, 0), wrt="t0_sd")[1]
    assert by["t0_sd"] == pytest.approx(1.4702e-4, rel=1e-4)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.3])
def test_a_window_that_shuts_and_opens_again(rho):
    p = Diffusion((3, -3), bound=1, rho=rho)
    found = p.exit_cdf(inf, 0, loser=lambda t: (-inf, np.where((t > 0.05) & (t < 3), -inf, inf)))
    assert found == pytest.approx(p.exit_cdf(0.05, 0) + integral(lambda t: p.exit_pdf(t, 0), 3, 40), rel=1e-7)


def test_a_staircase():
    def limits(t):
        return -inf, -np.floor(10 * t) / 20

    expected = integral(lambda t: P.exit_pdf(t, 0, loser=limits), *np.arange(21) / 10)
    assert P.exit_cdf(2, 0, loser=limits) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("rho", [-1, -0.5])
def test_a_function_too_rough_to_integrate_is_refused(rho):
    with pytest.raises(ValueError, match="too many jumps"):
        Diffusion((1, -1), bound=1, rho=rho).exit_cdf(2, 0, loser=lambda t: (-inf, -1 + np.sign(np.sin(1e5 * t))))


def test_nan_counts_only_where_the_density_does():
    expected = P.exit_cdf(inf, 0, loser=lambda t: (-inf, -special.expit(t)))
    assert P.exit_cdf(inf, 0, loser=lambda t: (-inf, -np.exp(t) / (1 + np.exp(t)))) == pytest.approx(expected, rel=1e-9)
    assert np.isnan(P.exit_cdf(inf, 0, loser=lambda t: (-inf, -np.sqrt(1 - t))))


def test_a_trial_without_a_decision_needs_no_limits():
    options = {"t0": 0.2, "lapse": 0.1, "lapse_max": 5, "loser": lambda t: (-inf, -np.sqrt(0.8 - t))}
    for found in (P.loglik([0.1, 0.5], 0, **options), P.loglik_grad([0.1, 0.5], 0, **options)[0]):
        assert found[0] == pytest.approx(math.log(0.01))


def test_an_error_in_the_function_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        P.exit_cdf(1, 0, loser=lambda t: (-1, 0 if np.all(t == 1) else 1 // 0))


@pytest.mark.once
@pytest.mark.parametrize("options", [{}, {"t0_range": 0.1}])
def test_many_blocks_give_what_one_does(options):
    rng = np.random.default_rng(0)
    rt, criterion = rng.uniform(0.2, 1.5, 40_000), rng.uniform(0.2, 1, 40_000)
    for each in (criterion, np.full(40_000, 0.5), np.array(0.5)):

        def evaluate(part, each=each):
            own = each[part] if each.ndim else each
            return P.loglik_grad(rt[part], 0, loser=lambda t: (-inf, -own * np.sqrt(t)), **options)

        (values, by), (expected, by_part) = evaluate(slice(None)), evaluate(slice(None, None, 997))
        assert_logs_close(values[::997], expected, 1e-9 if "t0_range" in options else 1e-12)  # by their company
        np.testing.assert_allclose(by["t0"][::997], by_part["t0"], rtol=1e-7 if "t0_range" in options else 1e-9)


@pytest.mark.once
def test_temporaries_do_not_grow_with_the_trials():
    p, extra = Diffusion((1, -1), bound=1, rho=-1), []
    for n in (20_000, 60_000):
        t = np.linspace(0.1, 2, n)
        result, peak = peak_memory(lambda t=t: p.exit_cdf(t, 0, loser=lambda t: (-inf, -0.5 * t)))
        extra.append(peak - result.nbytes)
    assert extra[1] < min(1.1 * extra[0], 30e6)


def by_quadrature(p, limits, rt, t0_range, *kinks):
    ends = np.unique(np.clip([0, rt, *kinks], max(rt - t0_range, 0), rt))
    return math.log(integral(lambda t: p.exit_pdf(t, 0, loser=limits(np.float64(t))), *ends) / t0_range)


@pytest.mark.parametrize("step", [0.4, 0.4 + 1e-9, 0.5, 0.7 - 1e-9, 0.7])
def test_a_step_on_or_near_the_edge_of_the_range(step):
    p = Diffusion((1, 0.5), -1.2, rho=0.3)
    found = p.loglik(0.9, 0, t0=0.2, t0_range=0.3, loser=lambda t: (np.where(t < step, -9.0, 0), 0 * t))
    expected = integral(lambda t: p.exit_pdf(t, 0, loser=(-9, 0)), 0.4, step) / 0.3
    assert math.exp(found) == pytest.approx(expected, rel=1e-9, abs=1e-15)


@pytest.mark.parametrize(
    ("limit", "kinks"),
    [
        (lambda t: -np.floor(8 * t) / 16, np.arange(17) / 8),
        (lambda t: -0.3 - np.abs(t - 1), [1]),
        (lambda t: -0.8 + 0.4 * np.sin(25 * t), np.arange(20) / 10),
        (lambda t: -0.8 + 0.3 / (1 + (9 * (t - 0.5)) ** 2), [0.5]),
        (lambda t: np.where(np.abs(t - 0.7) < 0.02, 0, -3), [0.68, 0.72]),
        (lambda t: -1 / np.abs(t - 0.6), [0.6]),
        (lambda t: 0.3 - t, [0.3]),
    ],
)
@pytest.mark.parametrize("is_shared", [False, True])
def test_steps_kinks_and_turns_are_found(limit, kinks, is_shared):
    rt, lo = np.array([0.35, 1.1, 1.9]), -9 - np.arange(3) * (not is_shared)
    found = P.loglik(rt, 0, t0_range=1.5, loser=lambda t: (-9 if is_shared else lo, limit(t)))
    expected = [by_quadrature(P, lambda t, j=j: (lo[j], limit(t)), rt[j], 1.5, *kinks) for j in range(3)]
    assert_logs_close(found, expected, 1e-8)


@pytest.mark.parametrize("width", [0.25, 0.5, 1])
def test_even_stairs_are_not_taken_for_a_polynomial(width):
    """Over a range that holds four of them, the last two terms can both vanish."""
    rt = width * np.linspace(3.3, 3.8, 21)

    def limits(t):
        return -9 - rt, -np.floor(4 * t / width) / 16

    edges = np.clip(np.arange(17)[:, None] * width / 4, rt - width, rt)
    exits = [
        P.exit_cdf(ends, 0, loser=limits(np.arange(0.5, 16)[:, None] * width / 4)) for ends in (edges[1:], edges[:-1])
    ]
    found = np.exp(P.loglik(rt, 0, t0_range=width, loser=limits))
    np.testing.assert_allclose(found, np.subtract(*exits).sum(axis=0) / width, rtol=1e-6)


def test_roughness_that_cannot_matter_is_let_pass():
    found = P.exit_cdf(2, 0, loser=lambda t: (-30 + np.sign(np.sin(1e5 * t)), -0.5))
    assert found == pytest.approx(P.exit_cdf(2, 0, loser=(-inf, -0.5)), rel=1e-9)


@pytest.mark.parametrize("options", [{"t0_range": 0.2}, {"t0_sd": 0.04}, {"untimed": True}], ids=str)
@pytest.mark.parametrize("differing", [0, 1, 400])
def test_trials_share_a_curve_only_if_their_limits_agree(differing, options):
    """Some take their step a little later, which shows at no usual time."""
    rng = np.random.default_rng(1)
    rt, rating = rng.uniform(0.45, 0.6, 1200), np.arange(1200) % 2
    steps = 0.42 + np.where(np.arange(1200) < differing, rng.uniform(0.001, 0.01, 1200), 0)

    def evaluate(part):
        return P.loglik(rt[part], 0, **options, loser=lambda t: (-inf, -0.3 * rating[part] - (t < steps[part])))

    assert_logs_close(evaluate(slice(None))[::100], evaluate(slice(None, None, 100)), 1e-8)


@pytest.mark.parametrize("earliest", np.linspace(0.1, 0.11, 6))
def test_trials_that_each_take_their_own_step(earliest):
    """The delay is so narrow that each sees just one side of its step, while a curve read from them all is noise."""
    rng = np.random.default_rng(0)
    steps, rt = np.r_[rng.uniform(earliest, 0.2, 299), 0.4], np.r_[rng.uniform(0.6, 0.9, 299), 0.35]
    found = P.loglik(rt, 0, t0_sd=1e-4, loser=lambda t: (-inf, np.where(t < steps, -1, -0.3)))
    assert_logs_close(found, P.loglik(rt, 0, t0_sd=1e-4, loser=(-inf, np.where(rt < steps, -1, -0.3))), 1e-8)


@pytest.mark.parametrize("options", [{"t0_range": 0.15}, {"t0_sd": 0.04}, {"untimed": True, "t0_sd": 0.04}], ids=str)
def test_crowds_with_a_function(options):
    rt, rating = np.random.default_rng(2).uniform(0.1, 1.5, 3000), np.arange(3000) % 2

    def evaluate(part):
        edges = [np.array([-inf, -1, 0])[rating[part] + j] for j in range(2)]
        return P.loglik_grad(rt[part], 0, **options, loser=lambda t: [edge * np.sqrt(t + 0.3) for edge in edges])

    (values, by), (expected, by_few) = evaluate(slice(None)), evaluate(slice(None, None, 151))
    assert_logs_close(values[::151], expected, 1e-8)
    for name in by:
        np.testing.assert_allclose(by[name][::151], by_few[name], rtol=1e-6, atol=1e-6, err_msg=name)


def test_a_function_is_not_asked_about_impossible_times():
    asked = []
    P.loglik([0.9, 1.0], 0, t0=0.2, t0_range=0.3, loser=lambda t: asked.append(t[t != 1]) or (-inf, -t))
    times = np.concatenate(asked)
    assert (times.min(), times.max()) == pytest.approx((0.4, 0.8), rel=1e-12)
    P.loglik([0.5, 0.9], 0, t0_sd=0.03, loser=lambda t: asked.append(t.ravel()) or (-inf, -t))
    assert np.concatenate(asked).max() < 1.2


@pytest.mark.once
def test_the_work_for_a_trial_does_not_grow_with_their_number():
    """Where the function holds a rating for each, and so gets them all in every call."""
    calls = []
    for n in (20_000, 120_000):
        rating, sizes = np.arange(n) % 4, []

        def limits(t, rating=rating, sizes=sizes):
            sizes.append(t.size)
            return -inf, -rating * np.sqrt(t)

        P.loglik(np.linspace(0.4, 2, n), 0, t0_range=0.1, loser=limits)
        calls.append(sum(sizes) / n)
    assert calls[1] <= calls[0] < 12
