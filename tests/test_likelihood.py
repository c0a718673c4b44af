import math

import numpy as np
import pytest
from scipy.stats import norm

from corrdiff import Diffusion
from draws import assert_logs_close, integral, typical

inf = math.inf
MODEL = {"drift": (1.4, -0.3), "start": (0.1, 2.2), "bound": (1.2, 0.5), "sigma": (0.9, 1.3)}
RT, WINNER = np.array([0.35, 0.6, 0.9, 1.7, 4.0]), np.array([0, 1, 0, 1, 0])
OPTIONS = [
    {},
    {"loser": (0.8, 2.5)},
    {"t0_range": 0.2},
    {"t0_range": 0.2, "loser": (0.8, 2.5), "lapse": 0.1, "lapse_max": 3},
    {"t0_range": 1e-4},
    {"t0_sd": 0.1, "loser": (0.8, 2.5)},
    {"t0_sd": 1e-4},
    {"censored": True, "lapse": 0.1, "lapse_max": 3},
    {"censored": True, "t0_range": 0.2},
    {"censored": True, "t0_sd": 0.1},
]


def evaluate(method, rho, values, **extra):
    model = Diffusion(**{name: values[name] for name in MODEL}, rho=rho, absorb=("upper", "lower"))
    return getattr(model, method)(RT, WINNER, **{k: v for k, v in values.items() if k not in MODEL}, **extra)


def assert_gradients_match_differences(rho, values, names, tolerance):
    found, gradients = evaluate("loglik_grad", rho, values, wrt=names)
    is_cut_at_kinks = callable(values.get("loser")) and "t0_sd" in values  # and the two may then take different rules
    assert_logs_close(found, evaluate("loglik", rho, values), 1e-10 if is_cut_at_kinks else 1e-11)
    possible = found > -inf
    for name in names:
        for direction in np.eye(2) if np.ndim(values[name]) else [1]:
            h = min(1e-4, 0.005 * np.min(np.abs(values[name])))
            at = [
                evaluate("loglik", rho, values | {name: values[name] + n * h * direction})[possible]
                for n in (-2, -1, 1, 2)
            ]
            expected = np.array([1, -8, 8, -1]) @ at / (12 * h)
            slope = gradients[name] @ direction if np.ndim(direction) else gradients[name]
            np.testing.assert_allclose(slope[possible], expected, rtol=tolerance, atol=tolerance, err_msg=name)
            assert not np.any(slope[~possible])


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("rho", [-1, -0.9, -0.2, 0, 0.5, 0.97, 1])
def test_gradients_in_the_users_units(rho, options):
    values = {**MODEL, "t0": 0.21, **options}
    assert_gradients_match_differences(rho, values, [n for n in values if n not in ("censored", "lapse_max")], 2e-7)


@pytest.mark.parametrize("drift", [(-0.3, 0.2), (0.0001, 0.3)])
@pytest.mark.parametrize("rho", [-1, -0.4, 0.5, 1])
def test_gradients_of_rare_survival_with_drifts_away(rho, drift):
    values = {**MODEL, "drift": drift, "start": (1.1995, 0.501), "t0": 0.21, "censored": True}
    assert_gradients_match_differences(rho, values, ["drift", "sigma", "t0"], 2e-7)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4])
@pytest.mark.parametrize("rt", [0.33, 0.9])
def test_non_decision_time_against_scipy(rho, rt):
    p = Diffusion((1.5, 0.2), bound=0.6, rho=rho)
    for censored, of_time in ((False, lambda t: p.exit_pdf(t, 1)), (True, p.survival)):
        uniform = integral(of_time, *sorted([rt - 0.5, max(rt - 0.5, 0), rt - 0.3])) / 0.2
        assert p.loglik(rt, 1, t0=0.3, t0_range=0.2, censored=censored) == pytest.approx(math.log(uniform), abs=1e-9)
        normal = integral(lambda t, f=of_time: f(t) * norm.pdf(rt - t, 0.3, 0.1), -1.5, 0, 0.3, 0.7, 2.5)
        assert p.loglik(rt, 1, t0=0.3, t0_sd=0.1, censored=censored) == pytest.approx(math.log(normal), abs=1e-9)


def test_a_prompt_decision_with_a_long_delay_is_not_missed():
    p = Diffusion(0, bound=0.1, k=20)
    expected = integral(lambda t: p.exit_pdf(t, 0) * norm.pdf(100 - t, 0, 8), 0, 0.01, 0.1, 1, 10, 200)
    assert p.loglik(100, 0, t0_sd=8) == pytest.approx(math.log(expected), abs=1e-6)


@pytest.mark.parametrize("name", ["t0_range", "t0_sd"])
def test_a_vanishing_spread_is_none(name):
    p, t = typical(-0.5, 20)
    for censored in (False, True):
        sharp, by = p.loglik_grad(t, 0, censored=censored, wrt=["t0", name])
        for spread in (1e-13, 1e-300):
            values, gradients = p.loglik_grad(t, 0, censored=censored, wrt=["t0", name], **{name: spread})
            assert_logs_close(values, sharp)
            np.testing.assert_allclose(gradients["t0"], by["t0"], rtol=1e-7, atol=1e-9)


def test_lapses_and_impossible_trials():
    p, rt = Diffusion((1, 0.5), bound=1, k=4), np.array([-1, 0.1, 0.8, 3, inf, np.nan])
    values, gradients = p.loglik_grad(rt, 0, t0=0.2)
    np.testing.assert_array_equal(np.isneginf(values), [1, 1, 0, 0, 1, 0])
    assert all(not np.any(slope[[0, 1, 4]]) and np.isnan(slope[5]).all() for slope in gradients.values())
    options = {"t0": 0.2, "lapse": 0.1, "lapse_max": 2, "lapse_share": 0.25}
    values, gradients = p.loglik_grad(rt, 0, **options)
    np.testing.assert_allclose(np.exp(values), 0.9 * p.exit_pdf(rt - 0.2, 0) + 0.1 * 0.25 / 2 * ((rt > 0) & (rt < 2)))
    assert not any(np.any(slope[1]) for slope in gradients.values())
    expected = 0.9 * p.survival(rt - 0.2) + 0.1 * np.clip(1 - rt / 2, 0, 1)
    np.testing.assert_allclose(np.exp(p.loglik(rt, -1, censored=True, **options)), expected)
    assert p.loglik(1, 0, lapse=1, lapse_max=2) == pytest.approx(math.log(0.25))


def test_an_outlier_is_finite_with_or_without_lapses():
    p = Diffusion((4, 3), bound=1, k=4)
    alone = p.exit_pdf(165, 0, log=True)
    assert -1e5 < alone < -1e3
    assert p.loglik(165, 0, lapse=0.02, lapse_max=5) == pytest.approx(alone + math.log(0.98), rel=1e-14)


def test_a_large_call_gives_what_its_parts_do():
    p, t = typical(-0.5, 5003)
    winner = np.arange(5003) % 2
    values, slopes = p.loglik_grad(t, winner)
    for part in (slice(3), slice(-70, None)):
        expected, expected_slopes = Diffusion(p.drift[part], p.start[part], k=3).loglik_grad(t[part], winner[part])
        assert_logs_close(values[part], expected, 1e-14)
        for name, slope in slopes.items():
            np.testing.assert_allclose(slope[part], expected_slopes[name], rtol=1e-12)
    assert not any(np.shares_memory(values, slope) for slope in slopes.values())


@pytest.mark.parametrize("wrong", [2, -1, 0.5, 5e-324, np.inf, np.nan])
@pytest.mark.parametrize("place", [0, 63, 64, 130])
def test_one_wrong_winner_among_many(wrong, place):
    winner = np.arange(131.0) % 2
    winner[place] = wrong
    with pytest.raises(ValueError, match=rf"winner\[{place}\]"):
        Diffusion((1, 0), -1, k=4).loglik(0.5, winner)


def test_each_trial_can_have_its_own_everything():
    p, t = typical(0.3, 11)
    rng = np.random.default_rng(0)
    options = {
        "t0": rng.uniform(0, 0.1, 11), "t0_range": rng.choice([0, 0.1], 11), "censored": rng.random(11) < 0.3,
        "lapse": rng.choice([0, 0.1], 11), "lapse_max": rng.uniform(1, 3, 11), "lapse_share": rng.random(11),
    }  # fmt: skip
    winner, lo = rng.integers(2, size=11), rng.uniform(-3, -1, 11)
    together, by = p.loglik_grad(t, winner, loser=(lo, -0.2), **options)
    for i in range(11):
        one = Diffusion(p.drift[i], p.start[i], rho=0.3)
        value, alone = one.loglik_grad(t[i], winner[i], loser=(lo[i], -0.2), **{k: v[i] for k, v in options.items()})
        assert_logs_close(together[i], value)
        np.testing.assert_allclose(by["bound"][i], alone["bound"], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"winner": [1, 2]}, r"winner\[1\] is 2.*coded 1/2, recode with winner - 1"),
        ({"winner": [-1, 1]}, r"winner\[0\] is -1.*recode with \(winner \+ 1\) // 2"),
        ({"winner": [0, 0.5]}, r"winner\[1\] is 0.5"),
        ({"winner": [0, np.nan], "censored": [True, False]}, r"winner\[1\] is nan"),
        ({"winner": [0, 1, 0]}, r"rt \(2,\), winner \(3,\)"),
        ({"t0": np.nan}, "t0 is nan"),
        ({"t0_range": [0, -1]}, r"t0_range\[1\] is -1"),
        ({"t0_range": 0.1, "t0_sd": 0.1}, "not both"),
        ({"lapse": 0.1}, "lapse needs lapse_max"),
        ({"lapse": 1.5, "lapse_max": 2}, "lapse is 1.5"),
        ({"lapse": 0.1, "lapse_max": 0}, "lapse_max is 0"),
        ({"censored": [0, np.nan]}, r"censored\[1\] is nan"),
        ({"loser": 0.5}, "loser must be a pair"),
        ({"loser": (None, 0)}, "open end"),
        ({"wrt": ["start_rho"]}, "wrt names 'start_rho'"),
        ({"untimed": [0, 0.5]}, r"untimed\[1\] is 0.5"),
        ({"untimed": [1, 1], "censored": [0, 1]}, r"untimed\[1\] is .*censored too"),
        ({"untimed": True, "winner": [0, -1]}, r"winner\[1\] is -1"),
        ({"truncate": 2}, "truncate must be a pair"),
        ({"truncate": ([0, 2], 2)}, r"truncate's lo\[1\] is 2.*below truncate's hi"),
        ({"truncate": (np.nan, 2)}, "truncate's lo is nan"),
        ({"truncate": (0, [2, np.nan])}, r"truncate's hi\[1\] is nan"),
        ({"truncate": (0, [1, 2, 3])}, r"rt \(2,\).*truncate's hi \(3,\)"),
        ({"wrt": "lapse"}, "needs lapse_max"),
        ({"wrt": "loser", "loser": lambda t: (-t, 0)}, "needs fixed limits"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        Diffusion(1, -1, k=3).loglik_grad([0.5, 0.6], **{"winner": 0, **options})


def wandering(t):
    return 0.7 + 0.2 * np.sqrt(t), np.where(t > 0.55, 2.5, np.clip(3 - t, 2.55, 2.9)) + np.interp(t, [0, 1], [0, 0.1])


@pytest.mark.parametrize(
    "options", [{}, {"t0_range": 0.2}, {"t0_sd": 0.05, "lapse": 0.1, "lapse_max": 3, "censored": RT > 3}], ids=str
)
@pytest.mark.parametrize("rho", [0.5, -0.3, 1, -1])
def test_gradients_with_moving_limits(rho, options):
    values = {**MODEL, "t0": 0.21, "loser": wandering, **options}
    names = [name for name in values if name not in ("censored", "lapse_max", "loser")]
    assert_gradients_match_differences(rho, values, names, 1e-5 if options else 2e-7)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4])
def test_moving_limits_against_scipy(rho):
    slopes, p = np.array([0.3, 1.0]), Diffusion((1.2, -0.4), bound=1, rho=rho)

    def loser(t):
        assert t.shape[-1:] in ((2,), (1,), ()) and np.all((t > 0) & (t < inf))
        return -inf, np.where(t < 0.7, 0.2, -0.1) - slopes * t

    cdf, blurred = p.exit_cdf([[1.5], [inf]], 0, loser=loser), p.loglik(1, 0, t0=0.2, t0_range=0.3, loser=loser)
    for i, slope in enumerate(slopes):
        edges = [0, 0.5, 0.7, 0.8, 1.2 / (0.8 + slope), 0.9 / (0.8 + slope), 1.5, 2.5, 60]

        def between(a, b, i=i, edges=edges):
            return integral(lambda t: p.exit_pdf(t, 0, loser=loser)[i], *sorted(e for e in edges if a <= e <= b))

        np.testing.assert_allclose(cdf[:, i], [between(0, 1.5), between(0, 60)], rtol=1e-6)
        assert math.exp(blurred[i]) == pytest.approx(between(0.5, 0.8) / 0.3, rel=1e-6)


def test_moving_limits_at_special_times():
    p = Diffusion((0, 0), -1, rho=0.2)
    found = p.exit_cdf([np.nan, -1, 0, 1e-3, inf], loser=lambda t: (-inf, np.sqrt(t)), log=True)
    np.testing.assert_allclose(found, p.exit_cdf([np.nan, -1, 0, 1e-3, inf], log=True), atol=1e-6)
    assert np.isnan(p.exit_cdf(1, 0, loser=lambda t: (np.nan, t)))
    assert p.loglik(0.1, 0, t0=0.2, t0_range=0.1, loser=lambda t: (-t, 0)) == -inf


@pytest.mark.parametrize("options", [{}, {"t0_range": 0.1}, {"t0_sd": 0.05}], ids=str)
@pytest.mark.parametrize("drift", [(0, -2), (1e-12, -1), (-1e-7, -1), (0, 0)])
@pytest.mark.parametrize("rho", [-1, -0.8, 0, 0.6, 1])
def test_gradients_of_rare_survival_near_zero_drift(rho, drift, options):
    model, h = {"bound": (4e-4, 1e-3) if rho > -1 else (0.3, 0.5), "rho": rho}, 1e-5
    found = Diffusion(drift, **model).loglik_grad(5, 0, censored=True, **options)[1]["drift"]
    at = [Diffusion(drift + s * h * np.eye(2), **model).loglik(5, 0, censored=True, **options) for s in (-1, 1)]
    np.testing.assert_allclose(found, (at[1] - at[0]) / (2 * h), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("rho", [-0.8, -0.2, 0, 0.3, 0.6, 0.9, 0.99])
def test_gradients_in_a_narrow_window_are_the_joint_densitys(rho):
    """Such a window takes the fall-back, so this checks the bridge factor's derivatives."""
    (p, t), y, h = typical(rho, 300), -np.geomspace(0.02, 4, 300), 1e-5
    found = p.loglik_grad(3 * t, 1, loser=(y - 1e-10, y))[1]["start"]
    for axis, step in enumerate(h * np.eye(2)):
        at = [Diffusion(p.drift, p.start + s * step, rho=rho).exit_joint_pdf(3 * t, 1, y, log=True) for s in (-1, 1)]
        np.testing.assert_allclose(found[:, axis], (at[1] - at[0]) / (2 * h), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("width", [1e-6, 1e-9, 1e-13])
@pytest.mark.parametrize("delay", [{}, {"t0_range": 0.2}, {"t0_range": 1e-5}])
@pytest.mark.parametrize("rho", [-0.8, -0.5, 0.6])
def test_slopes_that_move_both_ends_of_a_narrow_window(rho, delay, width):
    """Each end's own slope is about 1 / width, so their sum cannot be had by adding them."""
    y, span, h = -0.4, delay.get("t0_range", 0), 1e-4

    def model(bound=0.0, sigma=0.0):
        return Diffusion((1.4, -0.3), (-0.7, -1.1), (bound, 0), sigma=(1 + sigma, 1), rho=rho)

    def joint(t0=0.0, **changes):
        nodes, weights = np.polynomial.legendre.leggauss(20)
        return math.log(weights @ model(**changes).exit_joint_pdf(0.6 - t0 - span * (nodes + 1) / 2, 1, y - width / 2))

    found = model().loglik_grad(0.6, 1, loser=(y - width, y), wrt=("bound", "sigma", "t0"), **delay)[1]
    for name, slope in found.items():
        near, far = (joint(**{name: step}) - joint(**{name: -step}) for step in (h, 2 * h))
        assert np.ravel(slope)[0] == pytest.approx((8 * near - far) / (12 * h), rel=1e-7, abs=1e-7)


def test_a_normal_delay_reaches_absurdly_late_times_unharmed():
    p = Diffusion((1, 19), bound=(1.1, 1.2), k=1000)
    expected = integral(lambda t: p.exit_pdf(t, 0) * norm.pdf(0.05 - t, 0, 0.04), 0, 0.02, 0.06, 0.115, 0.5)
    assert p.loglik(0.05, 0, t0_sd=0.04) == pytest.approx(math.log(expected), abs=1e-9)
    assert np.all(np.diff(p.exit_pdf(np.geomspace(1, 1e30, 300), 0, log=True)) < 0)


@pytest.mark.parametrize("loser", [None, lambda t: (-inf, inf)])
def test_a_normal_delay_just_after_its_mean(loser):
    found = Diffusion((2, 1), bound=1.5, k=3).loglik([0, 1e-300, 1e-30], 0, t0_sd=0.1, loser=loser)
    np.testing.assert_allclose(found, found[0], rtol=1e-7)


@pytest.mark.parametrize(("rho", "drift", "bound"), [(-1, (1, 0), 1), (1, (1, 2), (1, 1.5))])
def test_a_function_finds_the_certain_loser_in_a_narrow_window(rho, drift, bound):
    p, lo = Diffusion(drift, bound=bound, rho=rho), np.linspace(-0.93, 1.37, 24)
    for call in (lambda **kw: p.exit_cdf(inf, 0, log=True, **kw), lambda **kw: p.loglik(0.5, 0, t0_sd=0.2, **kw)):
        fixed = call(loser=(lo, lo + 0.01))
        assert np.sum(fixed > -inf) > 2
        assert_logs_close(call(loser=lambda t: (lo, lo + 0.01)), fixed, 1e-6)


@pytest.mark.parametrize("spread", [1e-12, 1e-9, 1e-8, 1e-6])
def test_moving_limits_with_a_vanishing_spread(spread):
    p, names = Diffusion((2, 1), bound=1.5, k=3), ["t0", "t0_range", "t0_sd"]
    sharp = p.loglik_grad(0.7, 0, loser=lambda t: (-inf, 1 - t), wrt=names)[1]
    for name in names[1:]:
        found = p.loglik_grad(0.7, 0, loser=lambda t: (-inf, 1 - t), wrt=names, **{name: spread})[1]
        assert found == pytest.approx(sharp, abs=1e-4)
