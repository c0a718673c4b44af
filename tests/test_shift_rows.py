"""Shifts that differ by condition or by trial, starts that vary under a shift, and the rarer methods."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from corrdiff import Diffusion

OPPOSED, WINNERS, TIMES = np.array([1, -1]), np.array([[0], [1]]), np.geomspace(0.02, 2, 12)
SLOPES = np.array([[0.5, -0.2], [-1.0, 0.6], [0.0, 0.3]])


def straight(t):
    return t[:, None] * SLOPES[:, None]


def fixations(rng, trials, most=8):
    """Padded tables, some of whose stages are very short or empty."""
    lengths = np.exp(rng.uniform(-9, 0, (trials, most))) * (rng.random((trials, most)) > 0.1)
    lengths[:, 0], lengths[:, -1] = rng.uniform(0.01, 0.4, trials), 0.1
    lengths[np.arange(most) > rng.integers(most, size=(trials, 1))] = np.nan
    speeds = rng.normal(0, 2, (trials, most, 1)) * OPPOSED + rng.normal(0, 0.3, (trials, most, 2))
    return [np.insert(x, 0, 0, axis=1).cumsum(axis=1) for x in (lengths, lengths[..., None] * speeds)]


@pytest.mark.parametrize("rho", [-1, -0.5])
@pytest.mark.parametrize("shift", [straight, ([0, 3], straight(np.array([0, 3])))], ids=["function", "table"])
def test_each_row_gets_the_shift_of_its_condition(shift, rho):
    condition, drift = np.array([2, 0, 1, 0]), np.array([[[1, -1]], [[-0.5, 0.5]]])
    shifted = Diffusion(drift, bound=1, rho=rho).shifted(shift, t_max=3, condition=condition)
    plain = Diffusion(drift + SLOPES[condition], bound=1, rho=rho)
    assert shifted.batch_shape == (2, 4)
    criteria = ([0, 3], np.array([0.5, 1, 2])[:, None, None] * np.ones((2, 1)))
    rated = {"rating": 1, "criteria": criteria, "after": 0.4}
    assert_allclose(shifted.loglik(0.7, 0, **rated), plain.loglik(0.7, 0, **rated, condition=condition), 1e-5, 1e-5)
    assert_allclose(shifted.survival(0.7), plain.survival(0.7), 1e-5)
    assert_allclose(shifted.hit_cdf(0.7, 1), plain.hit_cdf(0.7, 1), 1e-5)
    chances = np.exp(plain.loglik(1, 0, untimed=True, **rated, condition=condition))
    for draw in shifted.sample, shifted.simulate:
        trials = draw(4000, t_max=1, criteria=criteria, after=0.4, rng=0)
        seen = ((trials.winner == 0) & (trials.rating == 1)).mean(axis=0)
        assert np.all(abs(seen - chances) < 4 * np.sqrt(chances / 4000))


def test_trials_with_their_own_tables_get_what_each_gets_alone():
    """Together they go by stages, and alone each is marched."""
    rng = np.random.default_rng(0)
    (times, values), start, winner = fixations(rng, 120), -rng.uniform(0.4, 2, (120, 2)), rng.integers(2, size=120)
    rt, options = np.nanmax(times, axis=1) * rng.uniform(0.3, 1.2, 120), {"wrt": "t0", "censored": np.arange(120) < 9}
    together = Diffusion((0.5, -0.3), start, rho=-1).shifted((times, values), t_max=9, condition=np.arange(120))
    logs, slopes = together.loglik_grad(rt, winner, **options)
    for i in range(120):
        alone = Diffusion((0.5, -0.3), start[i], rho=-1).shifted((times[i, None], values[i, None]), t_max=rt[i])
        log, slope = alone.loglik_grad(rt[i], winner[i], **options | {"censored": i < 9})
        assert logs[i] == pytest.approx(log, rel=3e-6, abs=3e-6)
        assert slopes["t0"][i] == pytest.approx(slope["t0"], rel=1e-2, abs=1e-2)


@pytest.mark.once
def test_many_tables_take_little_memory():
    times, values = fixations(np.random.default_rng(1), 20_000)
    tracemalloc.start()
    Diffusion(0, bound=1, rho=-1).shifted((times, values), t_max=9, condition=np.arange(20_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 800


@pytest.mark.once
def test_rows_may_need_more_solves_than_are_kept():
    """Their positions fill the store."""
    bound = np.linspace(0.8, 1.5, 2500)[:, None]
    shifted = Diffusion((1, -1), bound=bound, rho=-1).shifted(lambda t: 0.2 * t, t_max=1)
    assert_allclose(shifted.survival(0.8), Diffusion((1.2, -0.8), bound=bound, rho=-1).survival(0.8), 1e-5)


@pytest.mark.parametrize(
    "model",
    [
        {"rho": -1, "start_range": 1.2},
        {"rho": -1, "start_range": (0.2, 0.5), "drift_sd": 0.5},
        {"rho": 0.3, "start_range": 0.8, "bound": (1, np.inf)},
        {"rho": -0.5, "start_range": 0.3, "start_rho": 1},
    ],
    ids=str,
)
def test_starts_may_vary(model):
    """A mixture of processes whose starts do not, by Gauss's rule."""

    def shifted(**changes):
        return Diffusion((0.8, -0.6), **{"bound": 1} | model | changes).shifted(lambda t: 0.5 * t / (t + 0.4), t_max=2)

    nodes, weights = np.polynomial.legendre.leggauss(12 if model["rho"] == -0.5 else 40)
    starts = np.outer(nodes / 2, np.multiply(model["start_range"], [1, model.get("start_rho", -1)]))
    whole, parts = shifted(), shifted(start=starts[:, None, None], start_range=0)
    calls = [
        lambda p: p.exit_pdf(TIMES, WINNERS, log=True),
        lambda p: p.loglik(TIMES[4::3], WINNERS, t0_range=0.1),
        lambda p: p.survival(TIMES[None, 5::3], log=True),
        lambda p: p.loglik(TIMES[None, 6:7], 0, rating=1, criteria=[1.0], after=0.3, from_start=True),
    ]
    for call in calls:
        with np.errstate(divide="ignore"):
            assert_allclose(call(whole), np.log(np.tensordot(weights / 2, np.exp(call(parts)), 1)), 1e-5, 1e-5)


@pytest.mark.parametrize("model", [{"rho": -1, "start_range": 0.6}, {"rho": -0.5, "drift_sd": 0.7, "drift_rho": 0.3}])
def test_every_derivative_under_a_straight_shift_is_the_exact_one(model):
    model = model | {"bound": (1, -2), "sigma": (1, 1.5), "absorb": ("upper", "lower"), "rho": -model["rho"]}
    wrt = ["drift", "start", "bound", "t0", *model.keys() & {"start_range", "drift_sd", "drift_rho"}]
    wrt += ["sigma", "rho"] if abs(model["rho"]) < 1 else []
    shifted = Diffusion((1, 0.4), **model).shifted(lambda t: np.outer(t, SLOPES[0]), t_max=2)
    found = shifted.loglik_grad(TIMES[3:], WINNERS, wrt=wrt, t0_range=0.05)[1]
    true = Diffusion(SLOPES[0] + (1, 0.4), **model).loglik_grad(TIMES[3:], WINNERS, wrt=wrt, t0_range=0.05)[1]
    for name in wrt:
        assert_allclose(found[name], true[name], 3e-4, 3e-4, err_msg=name)


@pytest.mark.parametrize("rho", [-1, 0.3])
def test_quantiles_and_means_once_all_have_exited(rho):
    shifted, plain = (
        Diffusion((1, -1), bound=1, rho=rho).shifted(lambda t: 2 * t, t_max=5),
        Diffusion((3, 1), bound=1, rho=rho),
    )
    assert_allclose(
        shifted.exit_quantile([0.01, 0.5, 0.99], WINNERS), plain.exit_quantile([0.01, 0.5, 0.99], WINNERS), 1e-5
    )
    assert_allclose(shifted.mean_exit_time([0, 1]), plain.mean_exit_time([0, 1]), 1e-5)


def test_joint_default_under_barriers_that_move():
    model, years = {"start": (2.5, 3), "rho": 0.4, "absorb": "lower"}, np.array([1, 2, 5, 10])
    shifted = Diffusion(0.1, **model).shifted(lambda t: np.outer(t, [-0.2, -0.05]), t_max=10)
    assert_allclose(shifted.hit_cdf(years, "both"), Diffusion((-0.1, 0.05), **model).hit_cdf(years, "both"), 1e-5)
    with pytest.warns(RuntimeWarning, match="1 of 2 results"):
        Diffusion(0, bound=1, rho=-0.6).shifted(lambda t: t, t_max=1).hit_cdf([0.03, 1], "both")


def test_a_process_without_rows():
    shifted = Diffusion(np.zeros((0, 2)), bound=1, rho=-1).shifted(lambda t: t, t_max=1)
    assert shifted.loglik(0.5, 0).shape == shifted.survival(0.5).shape == (0,)


def test_format_4_still_opens():
    """Never regenerate this file: it stands for what users have saved."""
    stored = (Path(__file__).parent / "data/format_4.pickle").read_bytes()
    shifted, plain = pickle.loads(stored), Diffusion(SLOPES[[2, 0]] + (1, -1), bound=1, rho=-1, start_range=0.2)
    assert b"corrdiff._" not in stored
    assert_allclose(shifted.loglik(0.7, 0), plain.loglik(0.7, 0), 1e-5)
    assert_array_equal(pickle.loads(pickle.dumps(shifted)).loglik(0.7, 0), shifted.loglik(0.7, 0))


def test_a_methods_condition_does_not_pass_for_the_shifts():
    table = [0, 2], np.array([[0, 0.4], [0, -0.4]])[..., None]
    with pytest.raises(TypeError, match="only picks curves of criteria"):
        Diffusion((1, -1), bound=1, rho=-1).shifted(table, t_max=2, condition=0).loglik(1, 0, condition=[0, 1])
