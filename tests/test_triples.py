"""A block of three, which is solved numerically: against exact images, pairs and identities."""

import tracemalloc
import warnings

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from corrdiff import Diffusion
from corrdiff._solver import triples
from larger import assert_within_contract, exit_pdf_by_images, log_pdf_by_images, matrix, reflecting, slope_of

DISTANCES, DRIFTS = np.array([0.7, 1.5, 1.1]), np.array([0.9, 1.8, -0.3])
TIMES, WINNERS = np.array([0.06, 0.15, 0.3, 0.6, 1.2, 2.5]), np.arange(3)[:, None]
SINGULAR = matrix(3, r01=-0.5, r02=-0.5, r12=-0.5)


def race(cov, drifts=DRIFTS, distances=DISTANCES, **others):
    return Diffusion(drifts, bound=distances, cov=np.array(cov, float), dim=3, **others)


@pytest.mark.parametrize("k", [3, pytest.param(4, marks=pytest.mark.once), 5, None])
def test_exits_agree_with_the_images(k):
    order = np.roll(np.arange(3), k or 0)
    cov = reflecting(k).astype(float)[np.ix_(order, order)] if k else SINGULAR
    times, drifts = (TIMES, DRIFTS) if k else (TIMES[1:5], DRIFTS - 0.7)
    true = [[exit_pdf_by_images(cov, DISTANCES, drifts, t, winner) for t in times] for winner in range(3)]
    assert_within_contract(race(cov, drifts).exit_pdf(times, WINNERS), true)


@pytest.mark.once
def test_the_log_density_stays_right_where_120_images_cancel():
    ends, times = np.array([[0.5, 0.9, 0.4], [1e-4, 0.3, 2.0], [0.01, 0.02, 0.6]]), np.array([0.3, 2, 30, 1000])
    with mp.workdps(120):
        cov = reflecting(5)
        true = [[log_pdf_by_images(cov, DISTANCES, DRIFTS / 100, x, t) for t in times] for x in ends]
    assert np.min(true) < -100
    assert_allclose(race(cov, DRIFTS / 100).pdf(DISTANCES - ends[:, None], times, log=True), true, 2e-3)


def test_late_exits_from_a_triangle_fall_at_its_first_eigenvalue():
    """Between walls of height h apart from the far corner, that is 2 pi^2 / h^2. All three then win equally often."""
    logs = race(SINGULAR, 0).exit_pdf([20, 60], WINNERS, log=True)
    assert_allclose((logs[:, 0] - logs[:, 1]) / 40, 2 * np.pi**2 / DISTANCES.sum() ** 2, 1e-4)
    assert_allclose(logs, logs[[1, 2, 0]], 1e-4)


@pytest.mark.once
def test_a_walk_in_a_triangle_has_its_known_chances_and_mean():
    """Each distance is a martingale, and their product over their sum solves the equation of the mean."""
    p = race(SINGULAR, 0)
    assert p.mean_exit_time() == pytest.approx(2 * DISTANCES.prod() / DISTANCES.sum(), rel=1e-5)
    assert_allclose(race(SINGULAR, 0, 1.0).exit_cdf(np.inf, np.arange(3)), 1 / 3, 1e-5)


@pytest.mark.once
def test_no_exit_comes_after_a_triangle_has_closed():
    p, closes = race(SINGULAR), DISTANCES.sum() / DRIFTS.sum()
    assert np.all(p.exit_pdf(closes * np.array([1.0001, 2]), WINNERS, log=True) == -np.inf)
    assert p.exit_quantile(1) == pytest.approx(closes) and p.exit_cdf(closes) == pytest.approx(1, abs=1e-5)


@pytest.mark.once
@pytest.mark.parametrize("far", [25, 1e9])
def test_a_far_bound_leaves_the_pair(far):
    cov, times = matrix(3, r01=0.5, r02=-0.4, r12=0.2), TIMES[:5]
    three = race(cov, distances=(0.7, far, 1.1), drift_sd=0.5)
    two = Diffusion(DRIFTS[::2], bound=DISTANCES[::2], rho=-0.4, drift_sd=0.5)
    assert_within_contract(three.exit_pdf(times, 2 * WINNERS[:2]), two.exit_pdf(times, WINNERS[:2]))
    assert_within_contract(three.survival(times), two.survival(times))


@pytest.mark.once
@pytest.mark.parametrize("rho", [-0.8, 0.7])
def test_a_hair_of_correlation_leaves_a_pair_and_a_lone_coordinate(rho):
    given = {
        "drift_sd": (0.3, 0, 1),
        "start": 0.05,
        "absorb": ("upper", "lower", "upper"),
        "distances": DISTANCES * [1, -1, 1],
    }
    three, exact = race(matrix(3, r02=rho, r01=1e-12), **given), race(matrix(3, r02=rho), **given)
    x = [0.2, -0.4, -0.1]
    for call in (lambda p: p.exit_pdf(TIMES, WINNERS), lambda p: p.survival(TIMES), lambda p: p.pdf(x, TIMES)):
        assert_within_contract(call(three), call(exact))
    assert_allclose(three.exit_pdf([10, 300], WINNERS, log=True), exact.exit_pdf([10, 300], WINNERS, log=True), 1e-3)


@pytest.mark.parametrize("rho", [-0.3, pytest.param(0.5, marks=pytest.mark.once)])
def test_survival_and_the_exits_add_up_to_one(rho):
    """They come from different tables, by different integrals."""
    p, times = Diffusion(DRIFTS - 1, bound=DISTANCES, rho=rho, drift_sd=0.4, dim=3), [0.2, 1.5, np.inf]
    assert_allclose(p.survival(times) + p.exit_cdf(times), 1, 0, 5e-6)
    many = np.geomspace(0.05, 5, 400)  # which are read from tables
    for method in (p.survival, lambda t: p.exit_pdf(t, 1)):
        assert_within_contract(method(many)[::80], method(many[::80]))


@pytest.mark.once
def test_a_triple_may_stand_among_other_blocks():
    cov, order = np.eye(6), [4, 0, 2]
    cov[np.ix_(order, order)], cov[1, 5], cov[5, 1] = reflecting(3), 0.5, 0.5
    drifts, distances = np.full(6, 0.4), np.full(6, 1.3)
    drifts[order], distances[order] = DRIFTS, DISTANCES
    p, three = Diffusion(drifts, bound=distances, cov=cov, dim=6), race(reflecting(3))
    others = Diffusion(0.4, bound=1.3, cov=matrix(3, r02=0.5), dim=3)
    assert_allclose(p.exit_pdf(TIMES, 0), three.exit_pdf(TIMES, 1) * others.survival(TIMES), 1e-6)
    assert_allclose(p.exit_pdf(TIMES, 3), three.survival(TIMES) * others.exit_pdf(TIMES, 1), 1e-6)


@pytest.mark.parametrize("rho", [-0.3, *(pytest.param(rho, marks=pytest.mark.once) for rho in (0, -0.5))])
def test_gradients_agree_with_differences(rho):
    model = {
        "drift": DRIFTS - 0.6,
        "bound": DISTANCES,
        "sigma": np.array([1, 1.2, 0.9]),
        "drift_sd": np.array([0.5, 0.2, 0.3]),
    }
    rt, winner, censored = np.array([0.5, 0.9, 1.4, 1.0]), np.array([0, 1, 2, 0]), np.arange(4) == 3

    def loglik(t0=0.1, **changes):
        return Diffusion(**{"rho": rho} | model | changes, dim=3).loglik(rt, winner, t0=t0, censored=censored)

    censored &= rho == -0.3  # survival's table is the dearest part of a solve
    wrt = ["drift", "drift_sd", "t0", *(["bound", "sigma", "rho"] if rho > -0.3 else [])]
    slopes = Diffusion(**model, rho=rho, dim=3).loglik_grad(rt, winner, t0=0.1, censored=censored, wrt=wrt)[1]
    for name in wrt:
        at, way = ({"t0": 0.1, "rho": rho} | model)[name], np.array([0.5, -1, 0.7]) if name in model else 1
        true = slope_of(lambda x, name=name: loglik(**{name: x}), at, way, 1e-2)
        assert_allclose(slopes[name] @ way if name in model else slopes[name], true, 1e-3, 1e-3)


@pytest.mark.once
def test_slopes_that_need_a_solve_agree_with_the_images():
    cov, way = reflecting(3).astype(float), np.array([0.5, -1, 0.7])
    found = race(cov).loglik_grad(0.6, 1, wrt="bound")[1]["bound"] @ way
    true = slope_of(lambda d: np.log(exit_pdf_by_images(cov, d, DRIFTS, 0.6, 1)), DISTANCES, way, 1e-3)
    assert found == pytest.approx(true, rel=1e-4)


@pytest.mark.once
def test_one_solve_serves_every_drift_and_scale_and_fits_in_100_mb(monkeypatch):
    sizes, solve_grid = [], triples.solve_grid
    monkeypatch.setattr(triples, "solve_grid", lambda *given: sizes.append(given[3]) or solve_grid(*given))
    drifts, scales = np.random.default_rng(0).normal(size=(50, 3)), np.linspace(0.5, 2, 50)[:, None]
    tracemalloc.start()
    try:
        Diffusion(drifts, bound=scales * DISTANCES, rho=0.88, dim=3)._blocks.groups.factors[0].sources(True, False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sizes == [16, 20, 25, 32, 40, 50] and peak < 100e6


def test_extreme_parameters_give_no_nan_and_nothing_above_the_lone_density():
    rng, n = np.random.default_rng(1), 150
    drifts, t = rng.normal(size=(n, 3)) * 10 ** rng.uniform(-6, 6, (n, 1)), 10 ** rng.uniform(-8, 12, n)
    spreads, winner = 10 ** rng.uniform(-6, 3, (n, 3)) * (np.arange(n) % 2)[:, None], np.arange(n) % 3
    alone = Diffusion(drifts, bound=np.where(np.eye(3)[winner], DISTANCES, np.inf), rho=0, drift_sd=spreads, dim=3)
    ceiling = alone.exit_pdf(t, winner, log=True)
    for cov in (SINGULAR, reflecting(3)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "\\d+ of \\d+ results", RuntimeWarning)
            logs, slopes = race(cov, drifts, drift_sd=spreads).loglik_grad(t, winner, wrt=("drift", "t0"))
        assert np.all(logs <= ceiling + 1e-5 * (1 + np.abs(ceiling))) and np.isfinite(slopes["drift"]).all()
    assert_array_equal(race(cov).loglik([0, np.inf, np.nan], 0), [-np.inf, -np.inf, np.nan])


@pytest.mark.once
def test_what_the_solution_cannot_vouch_for_is_counted_in_a_warning():
    with pytest.warns(RuntimeWarning, match="3 of 5 results lie beyond"):
        logs = race(SINGULAR, 0).exit_pdf([100, 200, 1e4, 1e5, 1e7], 0, log=True)
    assert logs[1] - logs[0] == pytest.approx(-200 * np.pi**2 / DISTANCES.sum() ** 2, rel=2e-3)  # the triangle's mode


@pytest.mark.once
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Diffusion(1, bound=1, rho=1, dim=3).survival(1), "cannot resolve .* simulate takes them"),
        (lambda: Diffusion(1, bound=1, rho=0.3, start_range=0.1, dim=3).loglik(1, 0), "cannot have start_range"),
        (lambda: Diffusion(1, bound=1, rho=0.3, dim=3).shifted(np.sin, t_max=1).loglik(1, 0), "cannot have a shift"),
        (lambda: race(SINGULAR).pdf([0, 0, 0], 1), "singular"),
        (lambda: Diffusion(1, bound=1, rho=np.linspace(0.1, 0.2, 3000), dim=3).survival(1), "3000 solves"),
    ],
)
def test_what_cannot_be_solved_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
