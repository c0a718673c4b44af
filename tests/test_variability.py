"""Drifts and starts that vary between trials, against mpmath, identities and averages of the plain model."""

import math

import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp

from corrdiff import Diffusion
from draws import assert_logs_close, hard, log_uniform
from mixtures import BOUND, SIDES, SIGMA, Case, log_integral, log_rule, pieces
from reference.variability import log_value

inf = math.inf
K4 = -math.cos(math.pi / 4)
SD, RANGE = (0.5, 0.3), (0.6, 0.4)
SPREADS = [
    (-0.5, {"drift_sd": SD}),
    (K4, {"drift_sd": SD, "drift_rho": -1}),
    (0, {"drift_sd": SD, "drift_rho": 0.6}),
    (0.4, {"drift_sd": SD, "drift_rho": -0.5}),
    (-0.8, {"drift_sd": SD, "drift_rho": 1}),
    (0.4, {"drift_sd": (0, 0.5), "drift_rho": 0.7}),
    (-0.5, {"drift_sd": (0.5, 0)}),
    (-1, {"drift_sd": 0.5}),
    (1, {"drift_sd": 0.5}),
    (-0.5, {"start_range": RANGE}),
    (0.4, {"start_range": RANGE}),
    (K4, {"start_range": RANGE, "start_rho": -1}),
    (-0.8, {"start_range": RANGE, "start_rho": 1}),
    (0.4, {"start_range": (0, 0.6), "start_rho": -1}),
    (-1, {"start_range": 0.6}),
    (1, {"start_range": 0.6}),
    (-0.5, {"drift_sd": SD, "drift_rho": -1, "start_range": RANGE, "start_rho": 1}),
    (0.4, {"drift_sd": (0.4, 0), "start_range": RANGE, "start_rho": -1}),
    (-1, {"drift_sd": 0.5, "start_range": 0.6}),
    (1, {"drift_sd": 0.5, "start_range": 0.6}),
]
CASES = [Case(rho, SIDES[i % 4], **spreads) for i, (rho, spreads) in enumerate(SPREADS)]
T, X, Y, WINDOW = 0.7, (-0.5, -0.45), -0.6, (-1.3, -0.45)
METHODS = {
    "pdf": lambda p, c: p.pdf(c.point(X), T, log=True),
    "exit_joint_pdf": lambda p, c: p.exit_joint_pdf(T, 1, c.place(Y, 0), log=True),
    "cdf": lambda p, c: p.cdf(c.point(X), T, log=True),
    "marginal_pdf 0": lambda p, c: p.marginal_pdf(c.place(Y, 0), T, 0, log=True),
    "marginal_pdf 1": lambda p, c: p.marginal_pdf(c.place(Y, 1), T, 1, log=True),
    "survival": lambda p, c: p.survival(T, log=True),
    "exit_pdf": lambda p, c: p.exit_pdf(T, log=True),
    "exit_pdf, limits 0": lambda p, c: p.exit_pdf(T, 0, loser=c.limits(*WINDOW, 0), log=True),
    "exit_pdf, limits 1": lambda p, c: p.exit_pdf(T, 1, loser=c.limits(*WINDOW, 1), log=True),
    "exit_pdf, function": lambda p, c: p.exit_pdf(T, 0, loser=lambda t: c.limits(-inf, Y * t / T, 0), log=True),
    "exit_cdf": lambda p, c: p.exit_cdf(T, 0, log=True),
    "exit_cdf, limits": lambda p, c: p.exit_cdf(T, 1, loser=c.limits(*WINDOW, 1), log=True),
    "hit_cdf": lambda p, c: p.hit_cdf(T, 1, log=True),
    "hit_cdf, both": lambda p, c: p.hit_cdf(T, "both", log=True),
    "loglik": lambda p, c: p.loglik(T + 0.2, 0, t0=0.2, lapse=0.1, lapse_max=3),
}
OF_THE_PLANE = ("pdf", "exit_joint_pdf")


def methods_of(case):
    return {name: method for name, method in METHODS.items() if abs(case.rho) < 1 or name not in OF_THE_PLANE}


@pytest.mark.parametrize("case", CASES, ids=repr)
def test_each_method_is_the_average_of_the_plain_models(case):
    drifts = 40 if abs(case.spreads.get("drift_rho", 0)) == 1 else 14
    for name, method in methods_of(case).items():
        expected = case.log_mean(lambda p, method=method: method(p, case), drifts=drifts, starts=8)
        found = method(case.model, case)
        assert found == pytest.approx(expected, rel=case.tolerance, abs=case.tolerance), name


@pytest.mark.parametrize("drift_sd", [0, 0.5])
@pytest.mark.parametrize(("start_rho", "start_range"), [(0, (0.9, 0.6)), (1, (0.9, 0.3)), (-1, (0.2, 0.9))])
@pytest.mark.parametrize(("rho", "drift"), [(-1, (0.9, 0.4)), (1, (0.4, 0.7))])
def test_starts_that_leave_the_line(rho, drift, start_rho, start_range, drift_sd):
    """The gap between the two coordinates then differs between trials, and the plain model jumps as it does."""
    side = SIDES[start_rho]
    case = Case(rho, side, drift, drift_sd=drift_sd, start_range=start_range, start_rho=start_rho)
    gaps = np.array([0, X[0] - rho * X[1], *(sign * x for x in (*X, Y, *WINDOW) for sign in (1, -1))])
    cuts = np.r_[gaps, gaps - (drift[0] - rho * drift[1]) * T]
    for name, method in methods_of(case).items():
        if (drift_sd and "cdf" in name) or not (start_rho or name.startswith(("exit_pdf", "loglik"))):
            continue  # too many integrals within one another
        expected = case.log_mean(lambda p, method=method: method(p, case), drifts=10, starts=8, cuts=cuts)
        assert method(case.model, case) == pytest.approx(expected, rel=1e-9, abs=1e-9), name


@pytest.mark.parametrize("rho", [-0.5, 0.4])
def test_all_four_spreads_at_once(rho):
    case = Case(rho, drift_sd=SD, drift_rho=0.3, start_range=RANGE)
    starts, weights = Case(rho, start_range=RANGE).nodes(starts=8)
    fixed_starts = Diffusion(**case.keywords | {"start": starts.start, "start_range": 0})
    for name in ("pdf", "exit_joint_pdf", "exit_pdf, limits 1", "marginal_pdf 0", "survival", "exit_cdf", "hit_cdf"):
        expected = logsumexp(METHODS[name](fixed_starts, case), b=weights)
        assert METHODS[name](case.model, case) == pytest.approx(expected, rel=1e-9, abs=1e-9), name


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
@pytest.mark.parametrize("t", [0.004, 0.3, 9.0])
def test_starts_that_almost_reach_the_bounds(rho, t):
    case = Case(rho, drift=(0.7, 0.7 * rho), start=(-0.8, -0.9), start_range=1.599, start_rho=1 if rho > 0 else -1)
    for winner in (0, 1):
        expected = case.log_mean(lambda p, winner=winner: p.exit_pdf(t, winner, log=True), starts=120)
        assert_logs_close(case.model.exit_pdf(t, winner, log=True), expected, 1e-9)


@pytest.mark.parametrize(
    ("drift", "start", "start_range", "t", "winner"),
    [((0.134, -0.0684), (-0.241, -0.0271), (0.477, 0.0537), 0.00274, 1),
     ((0.57, -0.119), (-0.19, -0.402), (0.376, 0.796), 0.166, 0)],
)  # fmt: skip
def test_two_independent_starts_that_almost_reach_the_corner(drift, start, start_range, t, winner):
    case = Case(0.9, drift=drift, start=start, start_range=start_range)
    expected = case.log_mean(lambda p: p.exit_pdf(t, winner, log=True), starts=90)
    assert_logs_close(case.model.exit_pdf(t, winner, log=True), expected, 1e-9)


@pytest.mark.parametrize(
    "correlation",
    [{"k": 2}, {"k": 3}, {"k": 20}, {"rho": -0.999}, {"rho": -0.8}, {"rho": 0.4}, {"rho": 0.999}],
    ids=str,
)
def test_hard_normal_drifts_against_mpmath(correlation):
    rho = correlation.get("rho") or -math.cos(math.pi / correlation["k"])
    rng = np.random.default_rng(int(1000 * rho) % 997)
    for side, drift_rho in zip(SIDES, (-1, 0.5, 1), strict=False):
        model = {"drift": rng.normal(0, 4, 2), "start": -np.ceil(log_uniform(rng, 10, 4000, 2)) / 1024}
        model |= {"drift_sd": log_uniform(rng, 0.05, 6, 2), "drift_rho": drift_rho}
        case, t, winner = Case(rho, side, **model), log_uniform(rng, 0.01, 50).item(), int(rng.integers(2))
        model = {name: np.asarray(value).tolist() for name, value in model.items()} | correlation
        x = (-np.ceil(log_uniform(rng, 10, 4000, 2)) / 1024).tolist()
        assert_logs_close(case.model.pdf(case.point(x), t, log=True), log_value(model, "pdf", [x, t]))  # unit Jacobian
        found = case.model.exit_joint_pdf(t, winner, case.place(x[0], 1 - winner), log=True)
        assert_logs_close(found + math.log(SIGMA[1 - winner]), log_value(model, "exit_joint_pdf", [t, winner, x[0]]))
    found = case.model.exit_pdf(t, winner, loser=case.limits(-inf, x[0], winner), log=True)
    assert_logs_close(found, log_value(model, "exit_pdf", [t, winner], {"loser": [-inf, x[0]]}))


def test_the_published_value_of_the_seven_parameter_model():
    """From WienR, by way of Stan's tests."""
    a, v, w, sw = 1.5, 3, 0.5, 0.2
    p = Diffusion((v, -v), bound=(a * (1 - w), a * w), rho=-1, drift_sd=0.5, start_range=a * sw)
    value, by = p.loglik_grad(1, 0, t0=0.1, wrt=["drift", "bound", "t0", "drift_sd", "start_range"])
    assert value == pytest.approx(-3.1448097740735, abs=1e-9)
    by_a = by["bound"] @ [1 - w, w] + sw * by["start_range"].sum()
    found = [by_a, by["drift"] @ [1, -1], by["bound"] @ [-a, a], by["t0"], by["drift_sd"].sum()]
    expected = [2.63200041459657, -1.57639220567218, -3.74870310978083, 5.68799957241344, 0.877556017134384]
    np.testing.assert_allclose([*found, a * by["start_range"].sum()], [*expected, 0.0827817310725268], rtol=1e-7)


@pytest.mark.parametrize("rho", [-1, -0.99, K4, 0.4, 0.95, 1])
@pytest.mark.parametrize(("drift", "deviation"), [((0.9, 0.4), 1.5), ((-2, -1), 0.7), ((9, 7), 0.1)])
def test_drifts_that_vary_as_the_noise_does_only_change_the_clock(rho, drift, deviation):
    case, t = Case(rho, drift=drift, drift_sd=deviation, drift_rho=rho), np.array([0.01, 0.4, 30, 1e6, inf])
    p, plain = case.model, case.plain(case.drift - deviation**2 * case.start, case.start)
    clock = 1 / (1 / t + deviation**2)
    assert_logs_close(p.survival(t, log=True), plain.survival(clock, log=True))
    assert_logs_close(p.exit_cdf(t, 1, log=True), plain.exit_cdf(clock, 1, log=True))
    assert_logs_close(p.exit_pdf(t, 0, log=True), plain.exit_pdf(clock, 0, log=True) - 2 * np.log1p(deviation**2 * t))
    for which in (0, 1, "both"):
        assert_logs_close(p.hit_cdf(t, which, log=True), plain.hit_cdf(clock, which, log=True))


def log_lone(start, drift, deviation, t):
    """The log chances that one coordinate has, and has not, reached its bound."""
    clock, tilted = 1 / (1 / t + deviation**2), drift - deviation**2 * start
    free = (start + tilted * clock) / np.sqrt(clock)
    returned = -2 * tilted * start + log_ndtr((start - tilted * clock) / np.sqrt(clock))
    return np.logaddexp(log_ndtr(free), returned), log_ndtr(-free) + np.log1p(-np.exp(returned - log_ndtr(-free)))


@pytest.mark.parametrize("drift", [(0.9, 0.4), (-3, -2), (8, -0.5), (6, 9)])
def test_independent_coordinates_multiply_far_into_the_tails(drift):
    case, t = Case(0, drift=drift, drift_sd=(0.4, 1.3)), np.array([0.005, 0.5, 20, 1e5, inf])
    hit, alive = log_lone(case.start, case.drift, np.array([0.4, 1.3]), t[:, None])
    assert_logs_close(case.model.survival(t, log=True), alive.sum(axis=1))
    assert_logs_close(case.model.hit_cdf(t, "both", log=True), hit.sum(axis=1))
    assert_logs_close(case.model.hit_cdf(t, 0, log=True), hit[:, 0])


@pytest.mark.parametrize("rho", [-0.5, 0.4])
@pytest.mark.parametrize(("drift", "drift_rho"), [((0.2, -0.3), 0.3), ((4, 3), -0.6), ((-0.5, -0.2), -1)])
def test_late_survival_is_what_is_yet_to_exit_and_what_never_will(rho, drift, drift_rho):
    p = Case(rho, drift=drift, drift_sd=SD, drift_rho=drift_rho).model
    later = log_integral(lambda t: p.exit_pdf(t, log=True), 5, 1e15, panels=20)
    assert_logs_close(p.survival(5, log=True), np.logaddexp(later, p.survival(inf, log=True)))
    for winner in (0, 1):
        expected = log_integral(lambda t, winner=winner: p.exit_pdf(t, winner, log=True), 1e-3, 1e15, panels=40)
        assert_logs_close(p.exit_cdf(inf, winner, log=True), expected)
    assert p.survival(inf) + p.exit_cdf(inf) == pytest.approx(1, abs=1e-11)


ESCAPES = [  # a time, at which few are left in most, and the model
    (
        4.6,
        {"drift": (-0.55, -0.017), "start": (-0.16, -0.018), "rho": 0.97, "drift_sd": (0.0135, 0.12), "drift_rho": -1},
    ),
    (34, {"drift": (3.9, 8.7), "start": (-2.1, -0.73), "rho": -0.48, "drift_sd": (4.5, 1.5), "drift_rho": 1}),
    (8, {"drift": (-2.5, 2.5), "start": (-1.4, -1.8), "rho": -0.5, "drift_sd": (0.67, 0.9), "drift_rho": 0.9999}),
    (4.7, {"drift": (0, 0), "start": (-0.025, -1.7), "rho": 0.59, "drift_sd": (0.038, 0.032), "drift_rho": 0}),
    (2, {"drift": (4, 3), "start": (-1, -1), "rho": -0.4, "drift_sd": (1, 1), "drift_rho": 0.3}),
    (2.1, {"drift": (0, -1e-4), "start": (-0.016, -0.066), "rho": -0.999, "drift_sd": (0.096, 1e-4), "drift_rho": 0}),
    (72, {"drift": (0, 0), "start": (-0.075, -0.25), "rho": 0.9, "drift_sd": (0.032, 0.1), "drift_rho": 1}),
    (8, {"drift": (2.3, 2.3), "start": (-1, -0.8), "rho": 0.8, "drift_sd": (0.57, 0.57), "drift_rho": 1}),
    (4.3, {"drift": (1.5, -1.5), "start": (-0.6, -1), "rho": 0.4, "drift_sd": (0.5, 0.5), "drift_rho": -1}),
    (0.7, {"drift": (1, 0.4), "start": (-1, -0.7), "rho": -0.5, "drift_sd": (0.5, 1.5), "drift_rho": -0.6}),
    (1.5, {"drift": (1, -0.6), "start": (-1, -0.7), "rho": -1, "drift_sd": 0.9}),
    (150, {"drift": (0, 0), "start": (-0.02, -0.5), "rho": 1, "drift_sd": (0.05, 0.05)}),
]


@pytest.mark.parametrize(("t", "model"), ESCAPES)
def test_the_slopes_of_a_small_survival_are_its_differences(t, model):
    """Without images, survival is the mass of the running paths, while its slopes come from exits and escapes."""
    names = [name for name in ("drift", "start", "drift_rho") if name in model]
    names += ["drift_sd"] * (abs(model["rho"]) < 0.99)
    slopes = Diffusion(**model).loglik_grad(t, 0, censored=True, wrt=names)[1]
    for name in names:
        for axis, unit in enumerate(np.eye(2) if name != "drift_rho" else [-1 if model[name] > 0 else 1]):
            step = 1e-5 if name != "drift_rho" else 1e-3
            moved = [model | {name: model[name] + k * step * unit} for k in range(5)]
            logs = [Diffusion(**keywords).survival(t, log=True) for keywords in moved]
            expected = np.dot([-25, 48, -36, 16, -3], logs) / (12 * step * np.sum(unit))
            assert np.ravel(slopes[name])[axis] == pytest.approx(expected, rel=2e-7, abs=2e-7)


@pytest.mark.parametrize("room", [0.2, 1e-3, 1e-9])
@pytest.mark.parametrize("t", [0.004, 0.5, 6])
def test_independent_starts_near_their_bounds_multiply(t, room):
    """At rho = 0, the winner's density times the loser's survival. Each is a mean over one start, in its log."""
    drift, ranges = np.array([1.2, -0.4]), 2 * (1 - room) * np.array([1, 0.5])
    values, slopes = Diffusion(drift, (-1, -0.5), rho=0, start_range=ranges).loglik_grad(t, 0, wrt="start_range")
    expected, expected_slopes = 0, []
    for axis, middle in enumerate([1, 0.5]):
        u, weights = pieces(np.linspace(*np.log(middle + ranges[axis] * np.array([-0.5, 0.5])), 200), 16)
        lone = Diffusion(drift[axis], -np.exp(u)[:, None], (0, np.inf), rho=0)
        logs, by = lone.loglik_grad(t, 0, censored=bool(axis), wrt="start")
        logs += u + np.log(weights / ranges[axis])
        expected += logsumexp(logs)
        expected_slopes.append(np.exp(logs - logsumexp(logs)) @ (by["start"][:, 0] * (middle - np.exp(u))))
    assert_logs_close(values, expected, 1e-9)
    np.testing.assert_allclose(slopes["start_range"], expected_slopes / ranges, rtol=1e-7, atol=1e-7)


def test_a_small_survival_near_rho_1():
    p = Case(0.999, drift=(0.0272, 9.84), start=(-0.146, -0.18), drift_sd=(0, 14.4), drift_rho=0.5).model
    assert_logs_close(p.survival(8.24, log=True), log_integral(lambda t: p.exit_pdf(t, log=True), 8.24, 1e6, 30))


@pytest.mark.parametrize("case", [CASES[i] for i in (0, 4, 7, 8, 9, 13, 14, 16)], ids=repr)
def test_quantiles_invert_the_distribution(case):
    q, p = np.array([1e-6, 0.3, 0.99]), case.model
    for winner in (0, None):
        shares = p.exit_cdf(p.exit_quantile(q, winner), winner, log=True) - p.exit_cdf(inf, winner, log=True)
        assert_logs_close(shares, np.log(q), 10 * case.tolerance)


@pytest.mark.parametrize(
    ("rho", "drift", "spreads", "finite"),
    [
        (-0.5, (2, 1), {"drift_sd": SD}, (False, False)),
        (0.4, (2, 1), {"drift_sd": SD, "drift_rho": -1}, (True, True)),
        (-0.5, (0.5, -1), {"drift_sd": 0.5, "drift_rho": -1}, (False, False)),
        (-0.5, (1, -1), {"drift_sd": 0.5, "drift_rho": -1}, (True, True)),
        (-0.5, (2, 1), {"drift_sd": 0.5, "drift_rho": 1}, (False, True)),
        (0.4, (1, 0.8), {"drift_sd": (0.5, 0)}, (True, True)),
        (-0.5, (1, -0.8), {"drift_sd": (0.5, 0)}, (False, True)),
        (-0.5, (1, 0), {"drift_sd": (0.5, 0)}, (True, False)),
        (-1, (1, -1), {"drift_sd": 1.5, "start_range": 0.6}, (True, True)),
        (-1, (1, 0.5), {"drift_sd": 1.5}, (True, True)),
        (-1, (1, -1.5), {"drift_sd": 1.5}, (False, False)),
        (1, (1, 0.5), {"drift_sd": 0.5}, (False, None)),
        (1, (0.5, 1), {"drift_sd": 0.5}, (True, False)),
        (-0.5, (0.9, 0.4), {"start_range": RANGE}, (True, True)),
        (0.4, (-0.9, -0.4), {"start_range": RANGE, "start_rho": -1}, (True, True)),
        (0.4, (0, 0), {"start_range": RANGE, "start_rho": 1}, (False, False)),
    ],
    ids=str,
)
def test_the_mean_time_and_when_it_is_infinite(rho, drift, spreads, finite):
    """It is infinite if a drift of 0 is possible for the winner while the loser's points away."""
    case = Case(rho, drift=drift, **spreads)
    for winner, is_finite in enumerate(finite):
        found = case.model.mean_exit_time(winner)
        if not is_finite:
            np.testing.assert_equal(found, np.nan if is_finite is None else inf)
            continue
        t, weights = pieces([0, 0.05, 0.3, 0.6], 60) if rho == 1 else log_rule(1e-3, 1e12, 100)  # they cross at 0.6
        masses = weights * case.model.exit_pdf(t, winner)
        assert_logs_close(math.log(found), math.log(t @ masses / masses.sum()), case.tolerance)
    if False in finite:
        assert case.model.mean_exit_time() == inf


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
@pytest.mark.parametrize(("start_rho", "share"), [(0, 0.25 * 0.75), (1, 0.25), (-1, 0.0)])
def test_at_first_the_process_is_spread_over_its_starts(rho, start_rho, share):
    given = {"sigma": SIGMA, "absorb": ("upper", "lower"), "start_range": (0.5, 1), "start_rho": start_rho}
    p = Diffusion((1, 2), (0, 1), BOUND, rho=rho, drift_sd=SIGMA, **given)
    x = [(-0.125, 1.25), (0.125, 1.25), (0, inf), (inf, inf), (-0.3, inf)]
    expected = [share, {0: 0.75**2, 1: 0.75, -1: 0.5}[start_rho], 0.5, 1, 0]
    for t in (0, -1):
        np.testing.assert_allclose(p.cdf(x, t), expected, atol=1e-12)
        assert (p.survival(t), p.exit_cdf(t), p.exit_pdf(t), p.hit_cdf(t, "both")) == (1, 0, 0, 0)


@pytest.mark.parametrize("spreads", [{"drift_sd": SD, "drift_rho": 0.3}, {"start_range": RANGE}], ids=str)
@pytest.mark.parametrize("side", SIDES, ids=str)
def test_in_the_end_the_survivors_are_infinitely_far_from_the_bounds(side, spreads):
    case = Case(-0.5, side, (-0.4, -0.2), **spreads)
    never = case.model.survival(inf)
    assert 0.01 < never == pytest.approx(1 - case.model.exit_cdf(inf), rel=1e-9)
    found = case.model.cdf([case.point(X), (inf, inf), (inf, case.place(Y, 1))], inf)
    np.testing.assert_allclose(found, [never * (min(side) > 0), never, never * (side[1] > 0)], rtol=1e-9)


@pytest.mark.parametrize("case", [CASES[i] for i in (0, 3, 9, 17)], ids=repr)
def test_a_grid_holds_the_density(case):
    x1, x2, t = case.place(np.linspace(-3, 0.2, 5), 0), case.place(np.linspace(-3, 0, 4), 1), np.array([0.2, 1.5])
    points = np.stack(np.meshgrid(x1, x2, indexing="ij"), axis=-1)[..., None, :]
    expected = np.exp(case.log_mean(lambda p: p.pdf(points, t[:, None, None, None], log=True), drifts=24, starts=12))
    np.testing.assert_allclose(case.model.pdf_grid(x1, x2, t), expected, atol=case.tolerance * expected.max(), rtol=0)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
@pytest.mark.parametrize("spreads", [{"drift_sd": 0.5}, {"start_range": 0.6}, {"drift_sd": 0.5, "start_range": 0.6}])
@pytest.mark.parametrize("free", [0, 1])
def test_with_one_infinite_bound_the_other_is_met_alone(free, spreads, rho):
    case, t, winner = Case(rho, **spreads), np.array([0.05, 0.7, 40, inf]), 1 - free
    p = Diffusion(**case.keywords | {"bound": np.where(np.arange(2) == free, inf * case.side, BOUND)})
    nodes, weights = np.polynomial.legendre.leggauss(30)
    starts = case.start[winner] + spreads.get("start_range", 0) * nodes / 2
    deviation = spreads.get("drift_sd", 0)
    finite = slice(None) if deviation else slice(3)
    lone = log_lone(starts, case.drift[winner], deviation, t[finite, None])
    hit, alive = logsumexp(lone, b=weights / 2, axis=-1)
    assert_logs_close(p.survival(t[finite], log=True), alive, case.tolerance)
    assert_logs_close(p.exit_cdf(t[finite], winner, log=True), hit, case.tolerance)
    assert_logs_close(p.hit_cdf(t[finite], winner, log=True), hit, case.tolerance)
    assert not np.any([p.exit_cdf(t, free), p.exit_pdf(t, free), p.hit_cdf(t, free), p.hit_cdf(t, "both")])
    far = Diffusion(**case.keywords | {"bound": np.where(np.arange(2) == free, 60 * case.unit, BOUND)})
    for name in ("cdf", "marginal_pdf 0", "marginal_pdf 1", "exit_pdf", f"exit_pdf, limits {winner}"):
        assert_logs_close(METHODS[name](p, case), METHODS[name](far, case), case.tolerance)
    assert (p.mean_exit_time() == inf) == bool(deviation)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
def test_a_spread_of_zero_changes_no_bit(rho):
    case = Case(rho)
    zero = Diffusion(**case.keywords, drift_sd=(0.0, 0.0), drift_rho=0.3, start_range=np.zeros(2), start_rho=1)
    for method in methods_of(case).values():
        assert method(zero, case) == method(case.model, case)
    for draw in (lambda p: p.sample(50, rng=1), lambda p: p.simulate(50, dt=0.01, rng=1)):
        np.testing.assert_array_equal(draw(zero).position, draw(case.model).position)
    assert (zero.mean_exit_time(), zero.exit_quantile(0.3)) == (
        case.model.mean_exit_time(),
        case.model.exit_quantile(0.3),
    )


@pytest.mark.parametrize("rho", [-1, -0.5, 0.4, 1])
@pytest.mark.parametrize("name", ["drift_sd", "start_range"])
def test_a_vanishing_spread_is_none(name, rho):
    plain, t = hard(rho, 6)
    p = Diffusion(plain.drift, plain.start, rho=rho, **{name: np.array([0, 1e-300, 1e-12])[:, None, None]})
    for method in ("exit_pdf", "survival", "exit_cdf"):
        assert_logs_close(getattr(p, method)(t, log=True), getattr(plain, method)(t, log=True))


@pytest.mark.once
def test_images_refuse_variability():
    for spread in ({"drift_sd": (0, 0.1)}, {"start_range": 0.1}):
        with pytest.raises(ValueError, match="var"):
            Diffusion(1, -1, k=3, **spread).images()
    np.testing.assert_equal(Diffusion(1, -1, k=3, drift_sd=0.0).images(), Diffusion(1, -1, k=3).images())
