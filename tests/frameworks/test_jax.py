import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import CASES, DRIFT, GOOD, INVALID, REFUSED, RT, VALID, WINNER, expected
from numpy.testing import assert_allclose

from corrdiff import Diffusion
from corrdiff.jax import loglik

pytestmark = pytest.mark.once


def arrays(keywords):
    return {name: jnp.asarray(value, float) for name, value in keywords.items()}


def by_bound(bound):
    return loglik(RT, WINNER, drift=DRIFT, bound=bound, k=4, t0=0.3)


def reference(bound):
    return expected({"bound": bound}, {"drift": DRIFT, "k": 4, "t0": 0.3})


@pytest.mark.parametrize(("in_double", "tolerance"), [(True, 1e-10), (False, 2e-5)])
@pytest.mark.parametrize("case", CASES)
def test_values_and_gradients(case, in_double, tolerance):
    free, fixed = CASES[case]
    values, gradients = expected(free, fixed)
    with jax.enable_x64(in_double):
        found = jax.jit(lambda free: loglik(RT, WINNER, **free, **fixed))(arrays(free))
        backward = jax.jit(jax.grad(lambda free: loglik(RT, WINNER, **free, **fixed).sum()))(arrays(free))
        forward = jax.jacfwd(lambda free: loglik(RT, WINNER, **free, **fixed).sum())(arrays(free))
    assert found.dtype == (np.float64 if in_double else np.float32)
    assert_allclose(found, values, tolerance, tolerance)
    for name in free:
        assert_allclose([backward[name], forward[name]], [gradients[name]] * 2, tolerance, tolerance)


def test_vmap_and_scan_in_either_order_with_grad():
    bounds = jnp.array([0.7, 1.0, 1.6])
    values, gradients = zip(*(reference(float(bound)) for bound in bounds), strict=True)

    def scanned(bounds):
        return jax.lax.scan(lambda total, bound: (total + by_bound(bound).sum(), None), 0.0, bounds)[0]

    assert_allclose(jax.vmap(jax.vmap(by_bound))(bounds[None])[0], values)
    for gradient in (
        jax.vmap(jax.grad(lambda bound: by_bound(bound).sum())),
        jax.grad(lambda bounds: jax.vmap(by_bound)(bounds).sum()),
        jax.jit(jax.grad(scanned)),
    ):
        assert_allclose(gradient(bounds), [by["bound"] for by in gradients])
    one_trial = jax.vmap(lambda rt, winner, drift: loglik(rt, winner, drift=drift, bound=0.7, k=4, t0=0.3))
    assert_allclose(one_trial(RT, WINNER, DRIFT), values[0])


def test_a_gradient_is_one_native_call_for_just_what_moves():
    code = jax.jit(jax.value_and_grad(lambda bound: by_bound(bound).sum())).lower(1.0).as_text()
    [call] = [line for line in code.splitlines() if "custom_call" in line]
    assert "corrdiff_loglik" in call
    assert call.endswith("-> (tensor<7xf64>, tensor<7x2xf64>)")


def test_derivatives_through_cov_limits_pairs_and_times():
    def total(x, xp=jnp):
        keywords = {"drift": (x[0], -x[0]), "cov": [[x[1], x[2]], [x[2], 2.0]], "bound": 1}
        rt, loser = RT - x[3], (-np.inf, x[4] * xp.ones(7))
        if xp is np:
            return Diffusion(**keywords).loglik(rt, WINNER, loser=loser).sum()
        return loglik(rt, WINNER, loser=loser, **keywords).sum()

    x = np.array([0.5, 0.8, -0.6, 0.2, 0.1])
    differences = [(total(x + step, np) - total(x - step, np)) / 2e-6 for step in 1e-6 * np.eye(5)]
    assert_allclose(jax.grad(total)(x), differences, 1e-6)
    for bad in (x * [1, -1, 1, 1, 1], x * [1, 1, 9, 1, 1], x * [1, 1, np.nan, 1, 1]):
        assert total(bad) == -np.inf
        assert not jax.grad(total)(bad).any()


@pytest.mark.parametrize(("name", "wrong"), INVALID)
def test_an_invalid_value_spoils_its_own_trial_alone(name, wrong):
    def values(column):
        return loglik(RT, WINNER, drift=DRIFT, **VALID | {name: column[:, None] if name == "bound" else column})

    column, is_bad = jnp.full(7, VALID[name]), np.arange(7) == 2
    gradient = jax.grad(lambda column: values(column).sum())
    assert_allclose(values(column.at[2].set(wrong)), np.where(is_bad, -np.inf, values(column)))
    assert_allclose(gradient(column.at[2].set(wrong)), np.where(is_bad, 0, gradient(column)))
    assert (loglik(RT, WINNER, drift=DRIFT, **VALID | {name: wrong}) == -np.inf).all()


def test_bad_data_that_are_traced_spoil_their_own_trials():
    values = jax.jit(lambda rt, winner: loglik(rt, winner, drift=1, bound=1, k=4))
    good, *bad = values(np.array([0.5, np.nan, 0.5]), np.array([0, 0, 2]))
    assert np.isfinite(good)
    assert_allclose(bad, [np.nan, -np.inf])


@pytest.mark.parametrize("end", [-1.0, 1.0])
def test_a_rho_at_either_end_is_invalid_only_if_its_derivative_is_wanted(end):
    def total(rho):
        return loglik(0.5, 0, drift=(1, -1), bound=1, rho=rho)

    assert np.isfinite(jax.jit(total)(end))
    assert jax.value_and_grad(total)(end) == (-np.inf, 0)


@pytest.mark.parametrize("message", REFUSED)
def test_wrong_options_and_data_raise_as_the_graph_is_built(message):
    with pytest.raises((ValueError, TypeError), match=message):
        jax.make_jaxpr(lambda bound: loglik(**GOOD | {"bound": bound} | REFUSED[message]))(1.0)


def test_what_has_no_derivative_says_so():
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        jax.hessian(lambda bound: by_bound(bound).sum())(1.0)
    with pytest.raises(NotImplementedError, match="no derivative by lapse_max"):
        jax.grad(lambda latest: loglik(**GOOD, lapse=0.1, lapse_max=latest).sum())(3.0)
    with pytest.raises(ValueError, match=r"stack\(\[a, b\], axis=-1\)"):
        loglik(**GOOD | {"drift": (jnp.ones(7), jnp.ones(7))})


def test_empty_scalar_and_narrow_inputs():
    p = Diffusion((1, 2), bound=1, k=3)
    assert loglik(np.empty(0), 0, drift=(1, 2), bound=1, k=3).shape == (0,)
    assert loglik(0.5, True, drift=(1, 2), bound=1, k=3) == pytest.approx(p.loglik(0.5, 1))
    narrow = loglik(jnp.full(7, 0.5, "bfloat16"), WINNER.astype("uint8"), drift=(1, 2), bound=1, k=3)
    assert_allclose(narrow, p.loglik(0.5, WINNER), 1e-6)


def test_subnormal_numbers_are_not_flushed():
    """The response comes before t0, so only a guess can give it. That has a normal density, but a subnormal factor."""
    options = {"lapse": 1e-310, "lapse_max": 1e-100, "t0": 9.0}
    values = jax.jit(lambda rt: loglik(rt, 0, drift=1, bound=1, k=4, **options))(jnp.array([5e-101]))
    assert_allclose(values, np.log(0.5e-210), 1e-12)


@pytest.mark.parametrize("code", [">f8", "<f8", ">i8", ">u2", "<u4", "<u8", "longdouble"])
def test_arrays_of_any_type_keep_their_digits(code):
    """The times have more digits than a float32."""
    rt = (2**24 + 1 + 2 * np.arange(7) + RT).astype(code) if code != ">u2" else np.arange(1, 8).astype(code)
    t0, drift, near = float(rt[0]) - 0.7, (9 * DRIFT).astype(code), (9 * RT).astype(code)
    process, options = {"drift": drift, "start": 40, "bound": 60, "k": 4}, {"t0": t0, "loser": (near, 99)}
    found = loglik(rt, WINNER.astype(code), **process, **options)
    assert_allclose(found, Diffusion(**process).loglik(rt, WINNER, **options), 1e-12)


def test_narrow_responses_leave_the_result_in_double():
    assert loglik(0.5, WINNER.astype("uint8"), drift=(1, 2), bound=1, k=3).dtype == np.float64
