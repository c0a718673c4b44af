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
    assert_logs_close(found, evaluate("loglik", rho, values))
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
        ({"wrt": ["rho"]}, "wrt names 'rho'"),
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
@pytest.mark.parametrize("rho", [0.5, -0.3])
def test_gradients_with_moving_limits(rho, options):
    values = {**MODEL, "t0": 0.21, "loser": wandering, **options}
    names = [name for name in values if name not in ("censored", "lapse_max", "loser")]
    assert_gradients_match_differences(rho, values, names, 1e-3 if options else 2e-7)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_constant_functions_match_fixed_limits(options):
    values, names = {**MODEL, "t0": 0.21, **options}, ["drift", "start", "bound", "sigma", "t0"]
    fixed, by_fixed = evaluate("loglik_grad", 0.5, values | {"loser": (0.8, 2.5)}, wrt=names)
    moving, by_moving = evaluate("loglik_grad", 0.5, values | {"loser": lambda t: (0.8, 2.5)}, wrt=names)
    assert_logs_close(moving, fixed, 1e-7)
    for name in names:
        np.testing.assert_allclose(by_moving[name], by_fixed[name], rtol=1e-5, atol=1e-5)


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


def test_an_opaque_function_is_refused_only_for_t0():
    p, loser = Diffusion(1, -1, k=3), lambda t: (-np.asarray(t) - 1, 0)
    with pytest.raises(ValueError, match="leave 't0' out of wrt"):
        p.loglik_grad(0.5, 0, loser=loser)
    assert p.loglik_grad(0.5, 0, loser=loser, wrt="drift")[0] == p.loglik(0.5, 0, loser=(-1.5, 0))
