"""Each of JAX's transformations gives the value and the gradients of `Diffusion` itself."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

from corrdiff import Diffusion
from corrdiff.jax import loglik

pytestmark = pytest.mark.once

RNG = np.random.default_rng(0)
RT, WINNER, DRIFT = RNG.uniform(0.45, 1.6, 8), RNG.integers(2, size=8), RNG.uniform(0.2, 2, (8, 2))
ARGUMENTS = tuple(map(jnp.asarray, (1.2, DRIFT, RT, WINNER)))
ROWS = P(("a", "b"))


def trials(bound, drift, rt, winner):
    """All trials share the bound, and each has its own drifts."""
    return loglik(rt, winner, drift=drift, bound=bound, k=4, t0=0.3)


def mesh(kind=AxisType.Auto):
    return jax.make_mesh((2, 2), ("a", "b"), axis_types=(kind, kind))


def in_shards(function, rows=ROWS, out=None, **options):
    out = rows if out is None else out
    return jax.shard_map(function, mesh=mesh(), in_specs=(P(), rows, rows, rows), out_specs=out, **options)


def in_halves(mapper, function=trials):
    def halved(bound, *columns):
        return mapper(function, bound, *(x.reshape(2, 4, *x.shape[1:]) for x in columns)).ravel()

    return halved


def with_sharded_rows(kind):
    def sharded(bound, *columns):
        return jax.jit(trials)(bound, *jax.device_put(columns, NamedSharding(mesh(kind), ROWS)))

    return sharded


def exported(*arguments):
    unchecked = [jax.export.DisabledSafetyCheck.custom_call("corrdiff_loglik")]
    return jax.export.export(jax.jit(trials), disabled_checks=unchecked)(*ARGUMENTS).call(*arguments)


ONE_BY_ONE = jax.vmap(trials, (None, 0, 0, 0))
TRANSFORMED = {
    "none": trials,
    "vmap": ONE_BY_ONE,
    "vmap of some trials": in_halves(lambda f, *x: jax.vmap(f, (None, 0, 0, 0))(*x)),
    "vmap along a later axis": lambda bound, drift, *x: jax.vmap(trials, (None, 1, 0, 0))(bound, drift.T, *x),
    "map": lambda bound, *columns: jax.lax.map(lambda row: trials(bound, *row), columns, batch_size=3),
    "cond": lambda *x: jax.lax.cond(x[0] > 0, trials, lambda *x: x[2], *x),
    "fori_loop": lambda *x: jax.lax.fori_loop(0, 2, lambda _, total: total + trials(*x) / 2, jnp.zeros(8)),
    "checkpoint": jax.checkpoint(trials),
    "export": exported,
    "pmap": in_halves(lambda f, *x: jax.pmap(f, in_axes=(None, 0, 0, 0))(*x)),
    "automatic sharding": with_sharded_rows(AxisType.Auto),
    "explicit sharding": with_sharded_rows(AxisType.Explicit),
    "shard_map": in_shards(trials),
    "shard_map along one axis": in_shards(trials, P("b")),
    "shard_map, manual in one axis": jax.jit(in_shards(trials, P("a"), axis_names={"a"})),
    "shard_map, unchecked": in_shards(trials, check_vma=False),
    "shard_map of vmap": in_shards(ONE_BY_ONE),
    "shard_map of checkpoint": in_shards(jax.checkpoint(trials)),
    "vmap of shard_map": in_halves(lambda f, *x: jax.vmap(f, (None, 0, 0, 0))(*x), in_shards(trials)),
}


def expected(bound=1.2):
    values, slopes = Diffusion(DRIFT, bound=bound, k=4).loglik_grad(RT, WINNER, t0=0.3, wrt=["bound", "drift"])
    return values, slopes["bound"].sum(), slopes["drift"]


EAGER = [name for name in TRANSFORMED if name == "shard_map" or "shard_map" not in name]  # which is slow without jit


@pytest.mark.parametrize(("name", "compiled"), [(name, True) for name in TRANSFORMED] + [(n, False) for n in EAGER])
def test_values_and_both_kinds_of_derivative(name, compiled):
    with jax.set_mesh(mesh(AxisType.Explicit)) if name == "explicit sharding" else contextlib.nullcontext():
        check(name, compiled)


def check(name, compiled):
    def function(bound, drift):
        return TRANSFORMED[name](bound, drift, jnp.asarray(RT), jnp.asarray(WINNER))

    values, by_bound, by_drift = expected()
    run, arguments = jax.jit if compiled else lambda f: f, (jnp.asarray(1.2), jnp.asarray(DRIFT))
    assert_allclose(run(function)(*arguments), values, 1e-11)
    if name == "export":  # which holds the value alone
        return
    backward = run(jax.grad(lambda *x: function(*x).sum(), (0, 1)))(*arguments)
    forward = run(lambda *x: jax.jvp(function, x, tuple(map(jnp.ones_like, x)))[1].sum())(*arguments)
    assert_allclose(backward[0], by_bound, 1e-10)
    assert_allclose(backward[1], by_drift, 1e-10)
    assert_allclose(forward, by_bound + by_drift.sum(), 1e-10)


def test_a_sum_and_a_gradient_within_the_shards():
    def total(*x):
        return jax.lax.psum(trials(*x).sum(), ("a", "b"))

    values, by_bound, _ = expected()
    inside, outside = in_shards(jax.value_and_grad(total), out=P()), jax.value_and_grad(in_shards(total, out=P()))
    for function in inside, outside:
        assert_allclose(jax.jit(function)(*ARGUMENTS), [values.sum(), by_bound], 1e-10)


def test_parameters_along_one_axis_of_the_mesh_and_trials_along_the_other():
    specs = P("a"), P("b"), P("b"), P("b")
    grid = jax.shard_map(jax.vmap(trials, (0, None, None, None)), mesh=mesh(), in_specs=specs, out_specs=P("a", "b"))
    bounds = np.array([0.8, 1.5])
    _, by_bounds, by_drifts = zip(*map(expected, bounds), strict=True)
    found = jax.jit(jax.grad(lambda *x: grid(*x, RT, WINNER).sum(), (0, 1)))(bounds, DRIFT)
    assert_allclose(found[0], by_bounds, 1e-10)
    assert_allclose(found[1], sum(by_drifts), 1e-10)
