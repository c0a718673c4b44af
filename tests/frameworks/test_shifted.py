"""Shifts in JAX and PyMC, against `Shifted` and differences of it."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import LATE, RT, WINNER
from numpy.testing import assert_allclose

import corrdiff.jax
import corrdiff.pymc
from corrdiff import Diffusion
from corrdiff._frameworks import shift_gradient

pytestmark = pytest.mark.once
TIMES, CONDITION = np.array([0, 0.2, 0.5, 0.55, 1.1, 2.5]), np.array([1, 0, 0, 1, 1, 0, 1])
VALUES = np.c_[0.6 * TIMES / (TIMES + 0.4), 0.3 * np.sin(2 * TIMES)]
PADDED = np.array([TIMES, [0, 0.3, 0.7, 0.9, np.nan, np.nan]])
BASE = {"drift": np.outer(RT - 1, [2, -2]), "bound": 1.1, "rho": -1, "t0": 0.2, "t_max": 2.5}
BY_CONDITION = np.array([VALUES, -VALUES[:, ::-1]])

# The table's times and values, the other keywords, and whether one sweep serves.
CASES = {
    "both coordinates alike": (TIMES, VALUES[:, 0], {}, True),
    "units and lapses": (
        TIMES,
        VALUES,
        {"bound": (1, -2), "sigma": (1, 2), "absorb": ("upper", "lower"), "rho": 1, "lapse": 0.2, "lapse_max": 3},
        True,
    ),
    "an early response": (TIMES, VALUES, {"t0": RT.min() - 0.01, "drift_sd": 0.8}, True),
    "padded conditions": (PADDED, BY_CONDITION, {"condition": CONDITION, "t0_range": 0.15}, True),
    "as recorded": (TIMES, VALUES, {"t0_sd": 0.05, "censored": LATE, "untimed": np.roll(LATE, 1) & ~LATE}, True),
    "ratings": (
        PADDED,
        BY_CONDITION,
        {"condition": CONDITION, "rating": WINNER, "criteria": [2.0], "after": 0.3},
        False,
    ),
    "the plane": (TIMES[[0, 2, 5]], VALUES[[0, 2, 5], 0], {"rho": -0.5}, True),
    "the plane with all that it sweeps": (
        TIMES[[0, 2, 4, 5]],
        np.outer(TIMES[[0, 2, 4, 5]], [0.2, -0.1]),
        {"rho": -0.3, "bound": (1, -2), "absorb": ("upper", "lower"), "sigma": (1, 1.5), "t0_range": 0.1}
        | {"drift_sd": (0.5, 0.9), "drift_rho": 0.4, "censored": LATE},
        True,
    ),
    "one bound": (TIMES, VALUES, {"bound": (1, np.inf), "rho": 0.2, "censored": WINNER == 1}, True),
    "the second bound alone": (
        TIMES,
        VALUES,
        {"bound": (np.inf, -1), "absorb": ("upper", "lower"), "rho": 0, "start_range": 0.5, "censored": WINNER == 0},
        True,
    ),
    "a range of starts": (TIMES, VALUES, {"start_range": 0.6, "drift_sd": 0.7, "t0_range": 0.1}, True),
    "truncated": (TIMES, VALUES, {"truncate": (0.25, 2.6)}, False),
}


def reference(times, values, keywords):
    keywords, of_process = BASE | keywords, inspect.signature(Diffusion).parameters
    p = Diffusion(**{name: keywords.pop(name) for name in of_process if name in keywords})
    shifted = p.shifted((times, values), t_max=keywords.pop("t_max"), condition=keywords.pop("condition", None))
    return shifted.loglik(RT, WINNER, **keywords)


def directions(times, values):
    """Two that leave the first row at 0."""
    steps = np.random.default_rng(0).normal(size=(2, *values.shape))
    return steps * (times > 0).reshape(times.shape + (1,) * (values.ndim - times.ndim))


def assert_gradient(found, times, values, keywords):
    for step in directions(times, values):
        ends = [reference(times, values + sign * 2e-4 * step, keywords) @ RT for sign in (1, -1)]
        assert np.sum(found * step) == pytest.approx(np.subtract(*ends) / 4e-4, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("case", CASES)
def test_jax_has_the_values_and_the_gradient_by_a_table(case, monkeypatch):
    times, values, keywords, is_swept = CASES[case]
    if is_swept:
        monkeypatch.delattr(shift_gradient, "_by_differences")

    def loglik(values):
        return corrdiff.jax.loglik(RT, WINNER, shift=(times, values), **BASE | keywords)

    assert_allclose(loglik(values), reference(times, values, keywords), 1e-7)
    assert_gradient(jax.jit(jax.grad(lambda values: loglik(values) @ RT))(values), times, values, keywords)


@pytest.mark.parametrize("bound", [(2.5, 2.5), (3, np.inf)])
def test_the_gradient_by_a_fine_table_for_early_and_repeated_trials(bound):
    times, rt = np.linspace(0, 2, 81), np.array([0.06, 0.2, 0.3, 0.5, 1, 1, 1, 1])
    values, weights, censored = 0.8 * times / (times + 0.5), np.arange(1.0, 9), rt == 1
    keywords = {"drift": np.outer([1, 1, 1, 1, 1, -1, 1, 1], [1, -1]), "bound": bound, "rho": -1}

    def total(values):
        return corrdiff.jax.loglik(rt, 0, shift=(times, values), t_max=2, censored=censored, **keywords) @ weights

    found, rows = jax.grad(total)(values), [1, 2, 3, 7, 8, 12, 20, 39]
    for row in rows:
        tables = [(times, values + step * (times == times[row])) for step in (5e-4, -5e-4)]
        ends = [Diffusion(**keywords).shifted(table, t_max=2).loglik(rt, 0, censored=censored) for table in tables]
        assert found[row] == pytest.approx(np.subtract(*ends) @ weights / 1e-3, rel=1e-3, abs=5e-3)


def test_jax_has_the_other_derivatives_and_maps_over_tables():
    def total(values, bound, t0):
        return corrdiff.jax.loglik(RT, WINNER, shift=(TIMES, values), **BASE | {"bound": bound, "t0": t0}).sum()

    bounds, gradient = np.array([1.0, 1.3]), jax.grad(total, (0, 1, 2))
    together = jax.vmap(gradient, (0, 0, None))(BY_CONDITION, bounds, 0.2)
    for j, (values, bound) in enumerate(zip(BY_CONDITION, bounds, strict=True)):
        shifted = Diffusion(BASE["drift"], bound=bound, rho=-1).shifted((TIMES, values), t_max=2.5)
        slopes = shifted.loglik_grad(RT, WINNER, t0=0.2, wrt=("bound", "t0"))[1]
        assert_allclose([together[1][j], together[2][j]], [slopes["bound"].sum(), slopes["t0"].sum()], 1e-6)
        assert_allclose(together[0][j], gradient(values, bound, 0.2)[0], 1e-9)
    assert_allclose(jax.jacfwd(total, 1)(VALUES, 1.0, 0.2), together[1][0], 1e-6)


def test_invalid_trials_are_impossible_and_harm_no_others():
    def loglik(values, bound, t0):
        keywords = BASE | {"bound": bound[:, None], "t0": t0, "condition": CONDITION}
        return corrdiff.jax.loglik(RT, WINNER, shift=(TIMES, values), **keywords)

    given = BY_CONDITION + np.array([0.1, 0])[:, None, None], np.r_[-1, np.full(6, 1.1)], np.r_[np.full(6, 0.2), -9]
    found, is_valid = jax.jit(loglik)(*given), np.isin(np.arange(7), [3, 4])
    assert_allclose(found, np.where(is_valid, reference(TIMES, BY_CONDITION[1], {}), -np.inf), 1e-7)
    by_values, by_bound = jax.jit(jax.grad(lambda *given: jnp.exp(loglik(*given)).sum(), (0, 1)))(*given)
    assert not by_values[0].any() and by_values[1].any() and np.array_equal(by_bound != 0, is_valid)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"shift": np.sin}, "must be a table"),
        ({"shift": (TIMES, VALUES), "t_max": None}, "go together"),
        ({"shift": (TIMES, VALUES), "t_max": 3}, "must cover 0 to 3"),
        ({"shift": (TIMES, VALUES), "t_max": 1}, "past t_max"),
        ({"shift": (TIMES, VALUES + 1)}, "must start at 0"),
        ({"shift": (TIMES, BY_CONDITION)}, "give condition"),
        ({"shift": (TIMES, BY_CONDITION), "condition": 2}, "from 0 to 1"),
    ],
)
def test_what_is_known_to_be_wrong_is_refused(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        corrdiff.jax.loglik(RT, WINNER, **BASE | keywords)


@pytest.mark.parametrize(
    "mode", [pytensor.compile.Mode("py", "fast_run"), "NUMBA", "JAX"], ids=["Python", "Numba", "JAX"]
)
def test_pytensor_has_the_gradient_by_a_table(mode):
    times, values, keywords, _ = CASES["padded conditions"]
    table = pt.tensor(shape=values.shape)
    total = (corrdiff.pymc.loglik(RT, WINNER, shift=(times, table), **BASE | keywords) * RT).sum()
    found, gradient = pytensor.function([table], [total, pt.grad(total, table)], mode=mode)(values)
    assert found == pytest.approx(reference(times, values, keywords) @ RT)
    assert_gradient(gradient, times, values, keywords)


def test_race_draws_and_weighs_shifted_trials():
    keywords = {"drift": (1, -1), "bound": 1.1, "rho": -1, "t0": 0.2, "t_max": 2.5, "condition": np.array([1, 0])}
    race = corrdiff.pymc.Race.dist(shift=(TIMES, BY_CONDITION), size=(3000, 2), **keywords)
    shifted = Diffusion((1, -1), bound=1.1, rho=-1).shifted((TIMES, BY_CONDITION), t_max=2.5, condition=[1, 0])
    mode = pytensor.compile.Mode("py", None)
    rt, winner = np.moveaxis(pm.draw(race, random_seed=0, mode=mode), -1, 0)
    assert_allclose(((rt < 1) & (winner == 0)).mean(axis=0), shifted.exit_cdf(0.8, 0), atol=0.035)
    assert_allclose(np.isinf(rt).mean(axis=0), shifted.survival(2.5), atol=0.025)
    logs = pm.logp(race, np.broadcast_to([0.9, 0], (3000, 2, 2))).eval(mode=mode)
    assert_allclose(logs[0], shifted.loglik(0.9, 0, t0=0.2), 1e-7)


def test_nuts_recovers_a_collapse():
    times, fixed = np.array([0, 0.5, 1, 3]), {"drift": (1, -1), "bound": 1.5, "rho": -1}
    shape = times / (times + 0.8)
    trials = Diffusion(**fixed).shifted((times, 1.2 * shape), t_max=3).sample(500, rng=0)

    def model():
        shift = times, numpyro.sample("height", numpyro.distributions.Uniform(0, 1.5)) * shape
        numpyro.factor("trials", corrdiff.jax.loglik(trials.time, trials.winner, shift=shift, t_max=3, **fixed).sum())

    sampler = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=60, num_samples=100, progress_bar=False)
    sampler.run(jax.random.PRNGKey(0))
    heights = sampler.get_samples()["height"]
    assert abs(heights.mean() - 1.2) < 3 * heights.std() < 0.15
