"""More than two coordinates in blocks of one or two, which are exact."""

import pickle
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from corrdiff import Diffusion
from larger import lone_by_mpmath, matrix, slope_of

DRIFT, BOUND = np.array([1.2, -0.3, 0.8, 2.0, 0.1]), np.array([1.0, 0.7, 1.4, 1.9, 1.1])
SIGMA, SIDES = np.array([1.0, 0.8, 1.3, 0.9, 1.1]), ("upper", "lower", "upper", "upper", "lower")
SIGNS = np.where(np.array(SIDES) == "upper", 1, -1)
MIXED = {
    "drift": DRIFT * SIGNS, "start": 0.1 * DRIFT, "bound": BOUND * SIGNS, "absorb": SIDES, "dim": 5,
    "cov": matrix(5, r03=-0.6, r14=0.4) * np.outer(SIGMA, SIGMA),
}  # fmt: skip
ALONE = {"drift": DRIFT[:3], "bound": BOUND[:3], "rho": 0, "dim": 3}
SPREADS = {"drift_sd": np.array([0.5, 0.3, 0.8, 0.4, 0.6]), "start_range": np.array([0.4, 0.2, 0.9, 0.5, 0.3])}
TIMES = np.array([0.05, 0.3, 1.0, 4.0])


def part(model, axes):
    """Two of its coordinates. If both are the same, the second has no bound."""
    given = {name: np.array(x)[axes] for name, x in model.items() if name not in ("dim", "cov")}
    cov = model["cov"][np.ix_(axes, axes)]
    if axes[0] == axes[1]:
        given["bound"], cov = given["bound"] * [1, np.inf], cov * np.eye(2)
    return Diffusion(**given, cov=cov)


@pytest.mark.parametrize("names", [(), ("drift_sd",), ("start_range",), ("drift_sd", "start_range")])
def test_the_density_is_the_winners_blocks_times_the_others_survivals(names):
    model = MIXED | {name: SPREADS[name] for name in names}
    p, blocks = Diffusion(**model), [[0, 3], [1, 4], [2, 2]]
    survivals = [part(model, axes).survival(TIMES, log=True) for axes in blocks]
    assert_allclose(p.survival(TIMES, log=True), sum(survivals), 1e-9, 1e-12)
    for axes, survival in zip(blocks, survivals, strict=True):
        for winner in set(axes):
            own = part(model, axes).exit_pdf(TIMES, axes.index(winner), log=True)
            assert_allclose(p.exit_pdf(TIMES, winner, log=True), sum(survivals) - survival + own, 1e-9, 1e-9)
            assert_allclose(p.hit_cdf(TIMES, winner), part(model, axes).hit_cdf(TIMES, axes.index(winner)), 1e-9)
    x = model["start"] - 0.3 * SIGNS
    logs = sum(part(model, axes).pdf(x[axes], TIMES, log=True) for axes in blocks[:2])
    assert_allclose(p.pdf(x, TIMES, log=True), logs + part(model, [2, 2]).marginal_pdf(x[2], TIMES, 0, log=True), 1e-9)


@pytest.mark.parametrize(("has_sd", "has_range"), [(0, 0), (1, 0), (0, 1)])
def test_lone_coordinates_agree_with_mpmath_at_all_magnitudes(has_sd, has_range):
    rng, n = np.random.default_rng(has_sd + 2 * has_range), 10 if has_range else 60
    reach = 1.2 if has_range else 4
    a, t = 10 ** rng.uniform(-reach, reach / 2, (n, 3)), 10 ** rng.uniform(-reach / 2, reach, n)
    v, s = rng.normal(size=(n, 3)) * 10 ** rng.uniform(-4, 1, (n, 3)), has_sd * rng.uniform(0, 2, (n, 3))
    width, winner = (
        has_range * a * 1.9 * 10 ** (rng.uniform(-5, 0, (n, 3)) * rng.integers(2, size=(n, 3))),
        np.arange(n) % 3,
    )
    p = Diffusion(v, bound=a, rho=0, drift_sd=s, start_range=width, dim=3)
    with mp.workdps(40):
        true = [
            float(
                sum(
                    mp.log(lone_by_mpmath(a[i, j], v[i, j], s[i, j], width[i, j], t[i], j == winner[i]))
                    for j in range(3)
                )
            )
            for i in range(n)
        ]
    tolerance = 1e-9 if has_range else 1e-11
    for found in (p.loglik(t, winner), p.loglik_grad(t, winner)[0]):
        assert_allclose(found, true, tolerance, tolerance)


@pytest.mark.parametrize("model", [ALONE, ALONE | {"drift_sd": 0.7}, MIXED], ids=["alone", "varied", "mixed"])
def test_the_distribution_of_the_exit_time_follows_from_the_density(model):
    p, winners = Diffusion(**model), np.arange(model["dim"])
    chances = p.exit_cdf(np.inf, winners)
    assert chances.sum() + p.survival(np.inf) == pytest.approx(1, abs=1e-11)
    assert_allclose(p.exit_cdf(TIMES) + p.survival(TIMES), 1, 0, 1e-11)
    assert_allclose(p.exit_pdf(TIMES), p.exit_pdf(TIMES, winners[:, None]).sum(axis=0), 1e-12)
    assert p.exit_cdf(0.7, 2) == pytest.approx(quad(p.exit_pdf, 0, 0.7, (2,), epsabs=1e-12)[0], rel=1e-9)
    assert_allclose(p.exit_cdf(p.exit_quantile([0.1, 0.9], 1), 1) / chances[1], [0.1, 0.9], 1e-9)
    assert_allclose(p.exit_cdf(p.exit_quantile([0.1, 0.9])) / chances.sum(), [0.1, 0.9], 1e-9)
    if "drift_sd" not in model:
        assert p.mean_exit_time() == pytest.approx(quad(p.survival, 0, np.inf)[0], rel=1e-8)
    many = np.geomspace(0.02, 5, 600)  # which are read from tables
    for method in (p.survival, p.exit_cdf, lambda t: p.exit_cdf(t, 2)):
        assert_allclose(method(many)[::150], method(many[::150]), 1e-9)


def test_no_exit_comes_after_a_strip_has_closed():
    p = Diffusion((0.8, 1.1, -0.2), bound=(1.0, 1.3, 0.7), cov=matrix(3, r02=-1), dim=3)
    assert_allclose(p.exit_quantile(1, [0, 1, 2]), 1.7 / 0.6)
    assert p.shifted(lambda t: 0.55 * t * t, t_max=2).exit_quantile(1) == pytest.approx(1, abs=1e-6)
    assert p.exit_cdf(3) == pytest.approx(1, abs=1e-11) and p.survival(3) == 0


def test_a_mean_exists_only_if_the_tail_is_thin_enough():
    """Without drifts the survival of n coordinates falls as t^(-n/2)."""
    assert Diffusion(0, bound=(1, 1, np.inf), rho=0, dim=3).mean_exit_time() == np.inf
    assert Diffusion((0, -1, -1), bound=1, rho=0, dim=3).mean_exit_time(0) == np.inf
    true = mp.quad(lambda t: mp.erf(1 / mp.sqrt(2 * t)) ** 3, [0, 1, 100, 1e4, 1e8, mp.inf])
    assert Diffusion(0, bound=1, rho=0, dim=3).mean_exit_time() == pytest.approx(float(true), rel=1e-7)


OPTIONS = [
    {"t0": 0.2},
    {"t0": 0.1, "t0_range": 0.2},
    {"t0": 0.2, "t0_sd": 0.05, "lapse": 0.1, "lapse_max": 3},
    {"t0": 0.1, "t0_range": 0.2, "censored": True},
    {"t0": 0.2, "untimed": True},
    {"t0": 0.2, "t0_sd": 0.1, "truncate": (0.3, 2.0), "lapse": 0.1, "lapse_max": 3},
]


@pytest.mark.parametrize("options", OPTIONS, ids="+".join)
def test_a_third_coordinate_without_a_bound_leaves_the_pairs_likelihood(options):
    rt, winner, cov = np.array([0.5, 0.9, 1.7]), np.array([0, 1, 1]), matrix(3, r02=-0.6, r01=0.3, r12=0.2)
    options = options | ({"lapse_share": 0.5} if "lapse" in options else {})
    wrt = ["drift", "bound", *options.keys() & {"t0", "t0_range", "t0_sd", "lapse"}]
    three = Diffusion((1, 5, 0.3), bound=(1, np.inf, 0.8), cov=cov, dim=3).loglik_grad(
        rt, 2 * winner, wrt=wrt, **options
    )
    two = Diffusion((1, 0.3), bound=(1, 0.8), rho=-0.6).loglik_grad(rt, winner, wrt=wrt, **options)
    assert_allclose(three[0], two[0], 1e-8)
    for name in wrt:
        assert_allclose(
            three[1][name], np.insert(two[1][name], 1, 0, 1) if name in ("drift", "bound") else two[1][name], 1e-6, 1e-7
        )


@pytest.mark.parametrize("far", [1e3, 1e20, np.inf])
@pytest.mark.parametrize("spreads", [{}, {"drift_sd": 0.5}, {"start_range": 0.3}], ids="+".join)
def test_a_lone_coordinate_with_a_far_bound_has_no_slopes(far, spreads):
    wrt = ["drift", "bound", "sigma", *spreads]
    three = Diffusion((1, 0.3, 5), bound=(1, 0.8, far), rho=0, dim=3, **spreads).loglik_grad(TIMES, 1, wrt=wrt)[1]
    two = Diffusion((1, 0.3), bound=(1, 0.8), rho=0, **spreads).loglik_grad(TIMES, 1, wrt=wrt)[1]
    for name in wrt:
        assert_allclose(three[name], np.insert(two[name], 2, 0, 1), 1e-6, 1e-7)


@pytest.mark.parametrize("options", [OPTIONS[2], OPTIONS[5]], ids="+".join)
def test_all_responses_add_up_to_one(options):
    assert np.exp(Diffusion(**MIXED).loglik(np.inf, np.arange(5), untimed=True, **options)).sum() == pytest.approx(
        1, abs=1e-9
    )


@pytest.mark.parametrize("names", [(), ("drift_sd",), ("start_range",)])
@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[3]], ids="+".join)
def test_gradients_agree_with_differences(names, options):
    model = {name: x for name, x in MIXED.items() if name != "cov"} | {"sigma": SIGMA} | {n: SPREADS[n] for n in names}
    rt, winner, rng = np.linspace(0.4, 2, 5), np.arange(5), np.random.default_rng(0)
    correlations = matrix(5, r03=-0.5)

    def process(sigma, **others):
        return Diffusion(**others, cov=correlations * np.outer(sigma, sigma))

    _, slopes = process(**model).loglik_grad(
        rt, winner, wrt=["drift", "start", "bound", "sigma", "t0", *names], **options
    )
    for name in slopes.keys() - {"t0"}:
        way = rng.normal(size=5)
        true = slope_of(
            lambda x, n=name: process(**model | {n: x}).loglik(rt, winner, **options), model[name], way, 1e-3
        )
        assert_allclose(slopes[name] @ way, true, 1e-6, 1e-6)
    true = slope_of(lambda t0: process(**model).loglik(rt, winner, **options | {"t0": t0}), options["t0"], 1, 3e-4)
    assert_allclose(slopes["t0"], true, 1e-6, 1e-6)


@pytest.mark.parametrize("rho", [0, -1, -0.5])
def test_a_straight_shift_is_a_change_of_drift(rho):
    model, speeds = {"bound": BOUND[:4], "cov": matrix(4, r02=rho), "dim": 4}, np.array([0.5, -0.2, 0.3, 0.0])
    shifted = Diffusion(DRIFT[:4], **model).shifted(lambda t: t[:, None] * speeds, t_max=2)
    plain, t, winners = Diffusion(DRIFT[:4] + speeds, **model), np.array([0.2, 0.6, 1.5]), np.arange(4)[:, None]
    x = np.array([0.1, -0.5, -0.1 if rho > -1 else 0.3, 0.2])
    calls = [lambda p: p.exit_pdf(t, winners), lambda p: p.survival(t), lambda p: p.hit_cdf(t, 1)]
    for call in calls + [lambda p: p.pdf(x, t)] * (rho > -1):
        assert_allclose(call(shifted), call(plain), 2e-5, 1e-7)
    found, true = (p.loglik_grad(t + 0.1, winners, t0=0.1, wrt=("drift", "bound", "t0"))[1] for p in (shifted, plain))
    for name in true:
        assert_allclose(found[name], true[name], 1e-3, 2e-3)


@pytest.mark.parametrize("name", ["drift_sd", "start_range"])
def test_a_shifted_lone_coordinate_has_the_whole_slope_by_its_spread(name):
    plain, t = Diffusion(**ALONE | {"drift": DRIFT[:3] + 0.4, name: 0.5}), np.array([0.3, 1.1, 0.7])
    shifted = Diffusion(**ALONE | {name: 0.5}).shifted(lambda t: 0.4 * t, t_max=2)
    assert_allclose(*(p.loglik_grad(t, [0, 1, 2], wrt=name)[1][name] for p in (shifted, plain)), 1e-3, 1e-4)


@pytest.mark.parametrize("rho", [-1, pytest.param(1, marks=pytest.mark.once)])
def test_a_line_with_unequal_ranges_of_starts_has_chances_that_add_up(rho):
    p = Diffusion((1, 1.5, 0.5), bound=(1, 1.2, 1), cov=matrix(3, r01=rho), start_range=(0.2, 1, 0.5), dim=3)
    assert p.exit_cdf(0.45, [0, 1, 2]).sum() + p.survival(0.45) == pytest.approx(1, abs=1e-8)


def test_a_coordinate_without_a_bound_joins_no_block_in_a_sample():
    trials = Diffusion(1, bound=[[1, 1, 1, np.inf], [np.inf, 1, 1, 1]], rho=0.3, dim=4).sample(100, rng=0)
    assert [set(row) for row in trials.winner.T] == [{0, 1, 2}, {1, 2, 3}]


def test_rows_may_differ_in_their_blocks_and_in_their_bounds():
    covs = np.array([matrix(3), matrix(3, r01=0.5), matrix(3, r12=-0.7), matrix(3, r01=0.5)])
    drifts, bounds = np.random.default_rng(0).normal(size=(2, 4, 3)), np.ones((4, 3))
    bounds[3, 0] = np.inf
    t = np.array([0.3, 1.1])[:, None, None]

    def results(p, t):
        return p.loglik_grad(t, 1)[1]["drift"], p.survival(t), p.pdf([0.1, 0, -0.2], t)

    together = results(Diffusion(drifts, bound=bounds, cov=covs, dim=3), t)
    for i, j in np.ndindex(2, 4):
        apart = results(Diffusion(drifts[i, j], bound=bounds[j], cov=covs[j], dim=3), t.ravel())
        for whole, own in zip(together, apart, strict=True):
            assert_allclose(whole[:, i, j], own, 1e-11)


def test_special_times_and_empty_arrays():
    p = Diffusion(**ALONE)
    assert_array_equal(p.loglik([-1, 0, np.inf, np.nan], 1), [-np.inf, -np.inf, -np.inf, np.nan])
    assert_array_equal(p.survival([-1, 0, np.inf, np.nan]), [1, 1, 0, np.nan])
    assert p.loglik(1.0, np.nan, censored=True) == pytest.approx(p.survival(1.0, log=True))
    assert p.exit_pdf([], 0).shape == (0,) and isinstance(p.exit_pdf(1, 0), float)
    empty = Diffusion(np.zeros((0, 3)), bound=1, rho=np.zeros(0), dim=3)
    assert empty.loglik_grad(1.0, 0)[1]["drift"].shape == (0, 3) and empty.sample(2).position.shape == (2, 0, 3)


def test_the_largest_dim_is_a_power_of_one_coordinate():
    one, p = Diffusion(0.1, bound=(2, np.inf), rho=0), Diffusion(0.1, bound=2, rho=0, dim=256)
    true = one.exit_pdf(TIMES, 0, log=True) + 255 * one.survival(TIMES, log=True)
    assert_allclose(p.loglik(TIMES, 200), true, 1e-11)
    assert p.exit_cdf(np.inf, 255) == pytest.approx(1 / 256, rel=1e-9)


@pytest.mark.once
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dim": 2}, "last axis must have length 2 or 1; for 3 coordinates, pass dim=3"),
        ({"dim": 2, "drift": 0, "bound": 1, "rho": None, "cov": np.eye(3)}, "pass dim=3"),
        ({"drift": (1, 2)}, "drift has shape .2,., but its last axis must have length 3 or 1"),
        ({"rho": -0.51}, "cannot all share a correlation below -1 / .dim - 1. = -0.5"),
        ({"rho": None, "k": 4}, "cannot all share"),
        ({"rho": None, "cov": matrix(3, r01=0.9, r02=0.9, r12=-0.9)}, "not positive semi-definite"),
        ({"rho": None, "cov": np.tri(3) / 2}, "not symmetric"),
        ({"rho": None, "cov": np.eye(2)}, "cov must have shape .3, 3."),
        ({"absorb": ("upper", "lower")}, "or 3 of these"),
        ({"bound": np.inf}, "at least one bound must be finite"),
        ({"start": (0, 0, 2)}, "start.2. is 2.0, but it must lie below"),
        ({"start_range": (0, 3, 0)}, "must not reach the bound"),
        ({"drift_rho": 0.3}, "drift_rho needs two coordinates"),
        ({"rho": None, "cov": matrix(3, r02=-1), "drift_sd": (1, 1, 2)}, "only along the line"),
        *(({"dim": dim}, "whole number from 2 to 256") for dim in (1, 0, -3, 2.5, 10**9, np.nan, True, "3", None)),
    ],
)
def test_a_bad_model_is_refused_by_name(given, message):
    with pytest.raises(ValueError, match=message):
        Diffusion(**ALONE | given)


@pytest.mark.once
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.loglik(1, 3), "whole number from 0 to 2"),
        (lambda p: p.exit_cdf(1, 0.5), "whole number from 0 to 2"),
        (lambda p: p.hit_cdf(1, 3), "whole number from 0 to 2"),
        (lambda p: p.pdf([0, 0], 1), "last axis of length 3"),
        (lambda p: p.loglik([1, 2], [0, 1, 2]), "do not broadcast"),
        (lambda p: p.cdf([0, 0, 0], 1), "cdf needs two"),
        (lambda p: p.marginal_pdf(0, 1, 0), "marginal_pdf needs two"),
        (lambda p: p.pdf_grid([0], [0], 1), "pdf_grid needs two"),
        (lambda p: p.exit_joint_pdf(1, 0, 0), "exit_joint_pdf needs two"),
        (lambda p: p.hit_cdf(1, "both"), "needs two"),
        (lambda p: p.images(), "images needs two"),
        (lambda p: p.exit_pdf(1, 0, loser=(0, 1)), "loser needs two"),
        (lambda p: p.loglik(1, 0, rating=0, criteria=[1]), "criteria needs two"),
        (lambda p: p.sample(1, after=0.1), "after needs two"),
        (lambda p: p.loglik_grad(1, 0, wrt="after"), "after needs two"),
        (lambda p: p.shifted(lambda t: np.c_[t, t], t_max=1), "or .n, 3."),
        (lambda p: p.shifted(lambda t: t, t_max=1).loglik(2, 0), "past t_max"),
        (lambda p: Diffusion(1, bound=1, rho=0.2, dim=4).loglik(1, 0), "link 4 of them .0, 1, 2, 3."),
        (lambda p: Diffusion(1, bound=1, cov=matrix(5, r04=0.1, r24=0.1, r23=0.1), dim=5).sample(1), "0, 2, 3, 4"),
        (lambda p: p.shifted(np.sin, t_max=1).loglik_grad(1, 0, wrt="rho"), "cannot have a shift"),
        (lambda p: Diffusion(1, bound=1, rho=0, dim=4).loglik_grad(1, 0, wrt="rho"), "needs dim=3"),
    ],
)
def test_a_bad_call_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call(Diffusion(**ALONE))


@pytest.mark.once
def test_it_shows_and_pickles_what_it_was_given():
    for model in (ALONE | {"rho": np.array([0, -0.2])}, MIXED | SPREADS):
        opened = pickle.loads(pickle.dumps(p := Diffusion(**model)))
        for name in ("dim", "drift", "bound", "sigma", "cov", "rho", "absorb", "start_range", "batch_shape"):
            assert_array_equal(getattr(opened, name), getattr(p, name))
    assert_allclose(p.cov, MIXED["cov"], 1e-15)
    assert_array_equal(opened.loglik(1, 3), p.loglik(1, 3))
    assert repr(Diffusion(1, bound=2, rho=-0.2, dim=3)) == "Diffusion(drift=1.0, start=0.0, bound=2.0, rho=-0.2, dim=3)"


@pytest.mark.once
def test_format_6_still_opens():
    """Never regenerate this file: it stands for what users have saved."""
    processes, logs, trials, found = pickle.loads((Path(__file__).parent / "data/format_6.pickle").read_bytes())
    assert_allclose([p.loglik(0.8, 2) for p in processes], logs, 1e-5)
    assert trials.position.shape == (3, 5) and not trials.lapsed.any()
    assert found.predict()["label"][:3].tolist() == ["a", "b", "c"]
    assert found.pointwise()["loglik"].sum() == pytest.approx(found.loglik, abs=1e-8)
