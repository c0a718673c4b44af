"""Three or more choices in JAX and PyMC, against `Diffusion` and differences of it."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import RT
from numpy.testing import assert_allclose

import corrdiff.jax
import corrdiff.pymc
from corrdiff import Diffusion

pytestmark = pytest.mark.once
WINNER, DRIFT, TIMES = np.arange(len(RT)) % 3, np.array([1.5, 0.3, 0.8]), np.array([0, 0.4, 2.5])
BASE = {"drift": DRIFT, "bound": np.array([1.0, 0.8, 1.2]), "t0": 0.2, "dim": 3}
PAIRED = np.array([[1.2, 0, -0.4], [0, 0.8, 0], [-0.4, 0, 1.0]])

# The keywords, and those to differentiate by.
CASES = {
    "alone": (
        {"rho": 0, "sigma": np.array([1, 2, 0.7]), "start_range": 0.3, "lapse": 0.1, "lapse_max": 3, "t0_sd": 0.05},
        ("drift", "bound", "sigma", "start_range", "lapse", "t0_sd"),
    ),
    "a pair, and a lower bound": (
        {"cov": PAIRED, "bound": np.array([1, 0.8, -1.2]), "absorb": ("upper", "upper", "lower"), "start_range": 0.2},
        ("drift", "bound", "cov", "t0"),
    ),
    "a triple": ({"rho": -0.3, "drift_sd": 0.5, "truncate": (0.25, 3)}, ("drift", "rho", "drift_sd")),
    "four": ({"drift": np.outer(RT, [1, 0, -1, 2]), "bound": 1.0, "rho": 0, "dim": 4}, ("drift", "bound")),
    "shifted": ({"rho": 0, "shift": np.outer(np.sqrt(TIMES), [0.5, 0.1, -0.2]), "t_max": 2.5}, ("drift", "shift")),
}


def with_table(keywords):
    return keywords | ({"shift": (TIMES, keywords["shift"])} if "shift" in keywords else {})


def reference(keywords):
    keywords = with_table(keywords)
    p = Diffusion(**{name: keywords.pop(name) for name in inspect.signature(Diffusion).parameters if name in keywords})
    p = p.shifted(keywords.pop("shift"), t_max=keywords.pop("t_max")) if "shift" in keywords else p
    return p.loglik(RT, WINNER, **keywords)


def assert_gradients(found, keywords):
    """Along a direction that keeps a covariance symmetric, and its zeros and a shift's in place."""
    for name, gradient in found.items():
        step = np.random.default_rng(0).normal(size=np.shape(keywords[name])) * (keywords[name] != 0)
        step = step + step.T if name == "cov" else step
        ends = [reference(keywords | {name: keywords[name] + h * step}) @ RT for h in (1e-3, -1e-3)]
        assert np.sum(gradient * step) == pytest.approx(np.subtract(*ends) / 2e-3, rel=2e-3, abs=2e-3), name


@pytest.mark.parametrize("case", CASES)
def test_jax_has_the_values_and_the_gradients(case):
    keywords, names = BASE | CASES[case][0], CASES[case][1]

    def loglik(free):
        return corrdiff.jax.loglik(RT, WINNER, **with_table(keywords | free))

    free = {name: keywords[name] for name in names}
    assert_allclose(loglik(free), reference(keywords), 1e-7)
    assert_gradients(jax.jit(jax.grad(lambda free: loglik(free) @ RT))(free), keywords)


@pytest.mark.parametrize(
    ("case", "mode"), [("alone", "NUMBA"), ("a pair, and a lower bound", "JAX"), ("shifted", "FAST_COMPILE")]
)
def test_pytensor_has_the_values_and_the_gradients(case, mode):
    keywords, names = BASE | CASES[case][0], CASES[case][1]
    free = {name: pt.tensor(name, shape=np.shape(keywords[name])) for name in names}
    logs = corrdiff.pymc.loglik(RT, WINNER, **with_table(keywords | free))
    run = pytensor.function([*free.values()], [logs, *pt.grad(logs @ RT, [*free.values()])], mode=mode)
    values, *gradients = run(*(keywords[name] for name in names))
    assert_allclose(values, reference(keywords), 1e-7)
    assert_gradients(dict(zip(names, gradients, strict=True)), keywords)


def test_jax_maps_over_correlations_and_takes_invalid_ones_as_impossible():
    def loglik(rho, bound):
        return corrdiff.jax.loglik(RT, WINNER, **BASE | {"rho": rho, "bound": bound})

    given = np.array([0, -0.6, -0.3, -0.3]), np.array([1.0, 1.0, 1.3, -1.0])
    found = jax.vmap(loglik)(*given)
    assert_allclose(
        found[::2], [reference(BASE | {"rho": 0, "bound": 1}), reference(BASE | {"rho": -0.3, "bound": 1.3})]
    )
    assert np.all(found[1::2] == -np.inf)
    slopes = jax.vmap(jax.grad(lambda *given: jnp.exp(loglik(*given)).sum(), 1))(*given)
    assert np.array_equal(slopes != 0, [True, False, True, False])


def test_labels_are_numbered_alphabetically():
    labels, true = np.array(["blue", "green", "red"])[WINNER], reference(BASE | {"rho": 0})
    assert_allclose(corrdiff.jax.loglik(RT, labels, **BASE, rho=0), true)
    assert_allclose(corrdiff.pymc.loglik(RT, labels, **BASE, rho=0).eval(mode="FAST_COMPILE"), true)


def test_a_race_observes_and_draws_three_responses():
    keywords = BASE | {"rho": -0.3}
    with pm.Model() as model:
        drift = pm.Normal("drift", DRIFT, 1, shape=3)
        corrdiff.pymc.Race("trials", **keywords | {"drift": drift}, observed=np.c_[RT, WINNER])
    found = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")({"drift": DRIFT})
    assert found == pytest.approx(reference(keywords).sum())
    drawn = pm.draw(corrdiff.pymc.Race.dist(**keywords, size=20_000), random_seed=0, mode="FAST_COMPILE")
    chances = Diffusion(DRIFT, bound=BASE["bound"], rho=-0.3, dim=3).exit_cdf(0.5, [0, 1, 2])
    assert_allclose(np.bincount(drawn[drawn[:, 0] < 0.7, 1].astype(int)) / 20_000, chances, atol=0.014)


@pytest.mark.parametrize("loglik", [corrdiff.jax.loglik, corrdiff.pymc.loglik], ids=["jax", "pymc"])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dim": 2}, "pass dim=3"),
        ({"dim": 4}, "length 4 or 1"),
        ({"dim": 1e9}, "from 2 to 256"),
        ({"drift_rho": 0.2}, "drift_rho needs two"),
        ({"loser": (0, 1)}, "loser needs two"),
        ({"rho": 0.2, "dim": 4, "drift": 1, "bound": 1}, "link 4 of them"),
        ({"rho": 0.2, "start_range": 0.1}, "cannot have start_range"),
    ],
)
def test_what_can_never_be_computed_is_refused_at_once(loglik, given, message):
    with pytest.raises(ValueError, match=message):
        loglik(RT, WINNER, **BASE | {"rho": 0} | given)
