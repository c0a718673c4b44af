"""Ratings in JAX and PyMC, against `Diffusion` and differences of it."""

import inspect
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import DRIFT, LATE, RT, WINNER
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose
from pytensor.graph.replace import vectorize_graph

import corrdiff.jax
import corrdiff.pymc
from corrdiff import Diffusion
from corrdiff.pymc import Race

pytestmark = pytest.mark.once
MODES = {"C": pytensor.compile.Mode("cvm", "fast_run"), "Numba": "NUMBA", "JAX": "JAX"}
MODES["Python"] = pytensor.compile.Mode("py", "fast_run")
RATING, CONDITION = np.array([0, 1, 2, 3, -1, 2, 1]), np.array([1, 0, 0, 1, 1, 0, 1])
CRITERIA, TIMES = np.array([0.4, 1.3, 2.5]), np.array([0.3, 0.5, 0.6, 0.9, 1.1])
TABLE = CRITERIA + np.outer(np.sqrt(TIMES), [0.1, 0.5, 0.9])
PADDED = np.array([[0.2, 0.5, 0.7, 1.0, 1.2], [0.4, 0.6, 0.8, np.nan, np.nan]])
BASE = {"drift": DRIFT, "bound": 1.1, "rho": -0.6, "t0": 0.2, "after": 0.4, "rating": RATING}

# The arrays that vary, and the keywords that are made from them.
CASES = {
    "numbers": (
        {"criteria": CRITERIA, "after": 0.3, "readout_sd": 0.5, "drift": DRIFT},
        lambda **free: free | {"lapse": 0.1, "lapse_max": 3, "censored": LATE, "from_start": True},
    ),
    "numbers by response and by trial": (
        {"first": CRITERIA + RT[:, None], "second": CRITERIA[:2]},
        lambda first, second: {
            "criteria": {0: first, 1: second},
            "rating": np.minimum(RATING, 3 - WINNER),
            "lapse": 0.1,
            "lapse_max": 3,
        },
    ),
    "a table": ({"values": TABLE, "t0": 0.25}, lambda values, t0: {"criteria": (TIMES, values), "t0": t0}),
    "tables by condition under an integral": (
        {"values": np.stack([TABLE, 1.2 * TABLE]), "noise": 0.3 + TIMES**2, "second": CRITERIA, "t0_range": 0.3},
        lambda values, noise, second, t0_range: {
            "criteria": {0: second, 1: (PADDED, values)},
            "readout_sd": (TIMES, noise),
            "condition": CONDITION,
            "t0_range": t0_range,
        },
    ),
}


def reference(**keywords):
    keywords, of_process = BASE | keywords, inspect.signature(Diffusion).parameters
    p = Diffusion(**{name: value for name, value in keywords.items() if name in of_process})
    return p.loglik(RT, WINNER, **{name: value for name, value in keywords.items() if name not in of_process})


def expected(case):
    """The values, and differences of their sum by each free array."""
    (free, keywords), gradients = CASES[case], []
    for name, value in free.items():
        steps = 1e-5 * np.eye(np.size(value)).reshape(np.size(value), *np.shape(value))
        ends = [[reference(**keywords(**free | {name: value + s * step})).sum() for step in steps] for s in (1, -1)]
        gradients.append((np.subtract(*ends) / 2e-5).reshape(np.shape(value)))
    return reference(**keywords(**free)), gradients


def in_jax(**keywords):
    return corrdiff.jax.loglik(RT, WINNER, **BASE | keywords)


def in_pymc(**keywords):
    return corrdiff.pymc.loglik(RT, WINNER, **BASE | keywords)


@pytest.mark.parametrize(("in_double", "tolerance"), [(True, 1e-6), (False, 1e-4)])
@pytest.mark.parametrize("case", CASES)
def test_jax(case, in_double, tolerance):
    (free, keywords), (values, gradients) = CASES[case], expected(case)

    def function(*arrays):
        found = in_jax(**keywords(**dict(zip(free, arrays, strict=True))))
        return found.sum(), found

    arrays = [np.asarray(x, float if in_double else "float32") for x in free.values()]
    slopes, found = jax.jit(jax.grad(function, range(len(free)), has_aux=True))(*arrays)
    assert_allclose(found, values, tolerance / 10, tolerance / 10)
    for slope, wanted in zip(slopes, gradients, strict=True):
        assert_allclose(slope, wanted, tolerance, tolerance)


@pytest.mark.parametrize(("case", "mode"), [*itertools.product(CASES, ["Python", "Numba", "JAX"]), ("a table", "C")])
def test_pytensor(case, mode):
    """The lengths of criteria and of tables are unknown, as with `dims`.

    The C backend is slow to compile, and calls the Op just as the Python one does, so it gets one case.
    """
    (free, keywords), (values, gradients) = CASES[case], expected(case)
    inputs = {name: pt.tensor(name, shape=[None] * np.ndim(value)) for name, value in free.items()}
    found = in_pymc(**keywords(**inputs))
    outputs = [found, *pytensor.grad(found.sum(), list(inputs.values()))]
    function = pytensor.function(list(inputs.values()), outputs, mode=MODES[mode])
    for result, wanted in zip(function(*map(np.array, free.values())), [values, *gradients], strict=True):
        assert_allclose(result, wanted, 1e-6, 1e-6)


def test_many_tables_at_once():
    scales = np.array([0.8, 1.0, 1.3, 1.5])

    def total(scale, route):
        return route(criteria=(PADDED, scale * np.stack([TABLE, 1.2 * TABLE])), condition=CONDITION).sum()

    values = [total(scale, reference) for scale in scales]
    slopes = [(total(scale + 1e-6, reference) - total(scale - 1e-6, reference)) / 2e-6 for scale in scales]
    mapped = jax.vmap(jax.value_and_grad(lambda scale: total(scale, in_jax)))
    assert_allclose(mapped(scales), [values, slopes], 1e-6)
    mesh = jax.make_mesh((2,), ("a",), (jax.sharding.AxisType.Auto,))
    assert_allclose(
        jax.jit(jax.shard_map(mapped, mesh=mesh, in_specs=P("a"), out_specs=P("a")))(scales), [values, slopes], 1e-6
    )
    scale = pt.scalar()
    many = vectorize_graph(total(scale, in_pymc), {scale: pt.constant(scales)})
    assert_allclose(many.eval(mode="FAST_COMPILE"), values, 1e-10)


CROSSING = np.array([[0.0, 1.0, 2.0], [0.5, 1.0, 2.0]])  # at the times 0 and 0.4, so the first two meet at 0.8
SPOILT = {
    "order": ({"criteria": np.where(LATE[:, None], CRITERIA[::-1], CRITERIA)}, LATE),
    "NaN": ({"criteria": np.where(LATE[:, None], [0, 1, np.nan], CRITERIA)}, LATE),
    "rating": ({"criteria": CRITERIA, "rating": np.where(LATE, [4, 0, 0, 0.5, 0, 0, -2], RATING)}, LATE),
    "after": ({"criteria": CRITERIA, "after": np.where(LATE, -0.1, 0.4)}, LATE),
    "a table's order": ({"criteria": (TIMES, np.stack([TABLE, -TABLE])), "condition": CONDITION}, CONDITION == 1),
    "a table's times": ({"criteria": (np.stack([TIMES, -TIMES]), TABLE), "condition": CONDITION}, CONDITION == 1),
    "noise": (
        {"criteria": CRITERIA, "readout_sd": (TIMES, np.outer([1, -1], TIMES)), "condition": CONDITION},
        CONDITION == 1,
    ),
    "condition": ({"criteria": (PADDED, TABLE), "condition": np.where(LATE, 2, CONDITION)}, LATE),
    "beyond the table": ({"criteria": (np.array([0, 0.4]), CROSSING)}, (RT > 1) & (RATING >= 0)),
}


@pytest.mark.parametrize("case", SPOILT)
def test_invalid_values_spoil_their_own_trials_alone(case):
    keywords, is_spoilt = SPOILT[case]
    values, slopes = jax.jit(lambda x, drift: jax.jvp(lambda d: in_jax(**x, drift=d), [drift], [drift]))(
        keywords, DRIFT
    )
    assert np.array_equal(values == -np.inf, is_spoilt)
    assert np.array_equal(slopes == 0, is_spoilt)
    assert np.isfinite(values[~is_spoilt]).all()


REFUSED = {
    "use rating - 1": {"criteria": CRITERIA, "rating": RATING + 1},
    "rating needs criteria": {},
    "rating or loser, not both": {"criteria": CRITERIA, "loser": (0, 1)},
    "cannot hold a function": {"criteria": lambda t: t[:, None] + CRITERIA},
    r"values of shape \(3, 5\)": {"criteria": (TIMES, TABLE.T)},
    "must not fall": {"criteria": (-TIMES, TABLE)},
    "give condition": {"criteria": (PADDED, TABLE)},
    r"condition\[0\] is 2": {"criteria": (PADDED, TABLE), "condition": CONDITION + 1},
    "the two responses, 0 and 1": {"criteria": {1: CRITERIA, 2: CRITERIA}},
    "at least one value": {"criteria": []},
    "do not broadcast": {"criteria": np.ones((2, 3))},
}


@pytest.mark.parametrize("route", [in_jax, in_pymc])
@pytest.mark.parametrize("message", REFUSED)
def test_mistakes_are_named(message, route):
    with pytest.raises((TypeError, ValueError), match=message):
        route(**REFUSED[message])


def test_a_tuple_of_traced_criteria_is_no_table():
    found = jax.jit(lambda x: in_jax(criteria=(x, x + 1), rating=RATING % 3))(0.5)
    assert_allclose(found, reference(criteria=[0.5, 1.5], rating=RATING % 3))
    assert_allclose(in_jax(criteria=jnp.array(1.0), rating=WINNER), reference(criteria=1.0, rating=WINNER))


PROCESS = {"drift": (1.0, 0.4), "bound": 1.1, "rho": -0.6}
READINGS = [
    {"criteria": CRITERIA},
    {"criteria": {0: CRITERIA, 1: (PADDED, TABLE)}, "readout_sd": ([0, 1], [0.2, 0.6]), "condition": 1},
]


@pytest.mark.filterwarnings("ignore:The RandomType SharedVariables")  # said of every draw under JAX
@pytest.mark.parametrize(("reading", "mode"), [(0, "Numba"), (1, "C"), (1, "Numba"), (1, "JAX")])
def test_race_draws_ratings_as_often_as_it_scores_them(reading, mode):
    reading = READINGS[reading] | {"after": 0.4}
    race = Race.dist(**PROCESS, **reading, t0=0.2, size=20_000)
    drawn = np.asarray(pm.draw(race, random_seed=0, mode=MODES[mode]))
    winner, rating = np.indices((2, 4))
    chances = Diffusion(**PROCESS).exit_cdf(50, winner, rating=rating, **reading)
    shares = np.histogram2d(drawn[:, 1], drawn[:, 2], [range(3), range(5)])[0] / len(drawn)
    assert_allclose(shares, chances, atol=0.012)
    wanted = Diffusion(**PROCESS).loglik(drawn[:, 0], drawn[:, 1], rating=drawn[:, 2], t0=0.2, **reading)
    assert_allclose(pm.logp(race, drawn).eval(mode="FAST_COMPILE"), wanted, 1e-8, 1e-8)


def test_race_draws_nan_for_invalid_criteria():
    for criteria in np.stack([CRITERIA, -CRITERIA]), (TIMES, np.stack([TABLE, -TABLE])):
        drawn = pm.draw(Race.dist(**PROCESS, criteria=criteria, condition=[0, 1]), random_seed=0, mode="FAST_COMPILE")
        assert np.isnan(drawn).tolist() == [[False] * 3, [True] * 3]


def test_race_observes_ratings():
    keywords = {name: value for name, value in BASE.items() if name != "rating"}
    with pm.Model(coords={"criterion": range(3)}) as model:
        criteria = pm.Normal("criteria", CRITERIA, dims="criterion")
        Race("trials", **keywords, criteria=criteria, observed=np.c_[RT, WINNER, np.where(RATING < 0, np.nan, RATING)])
        with pytest.raises(ValueError, match=r"must be \(rt, winner, rating\)"):
            Race("short", **keywords, criteria=criteria, observed=np.c_[RT, WINNER])
        with pytest.raises(ValueError, match="use rating - 1"):
            Race("from one", **keywords, criteria=CRITERIA, observed=np.c_[RT, WINNER, RATING + 1])
        with pytest.raises(TypeError, match="takes no keyword rating"):
            Race("misplaced", **BASE, criteria=criteria, observed=np.c_[RT, WINNER])
    found = model.compile_logp(model.observed_RVs)({"criteria": CRITERIA})
    assert_allclose(found, reference(criteria=CRITERIA).sum())
