import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import CASES, DRIFT, GOOD, INVALID, LATE, REFUSED, RT, VALID, WINNER, expected
from numpy.testing import assert_allclose
from pytensor.graph.replace import vectorize_graph

from corrdiff import Diffusion
from corrdiff._frameworks.tensor_ops import Loglik
from corrdiff.pymc import Race, loglik

pytestmark = pytest.mark.once
backends = pytest.mark.parametrize(
    "mode", [pytensor.compile.Mode("cvm", "fast_run"), "NUMBA", "JAX"], ids=["C", "Numba", "JAX"]
)
OBSERVED = np.c_[RT, WINNER]


def compiled(free, fixed, mode):
    """A function of the free keywords, for the values and the gradient of their sum."""
    inputs = {name: pt.tensor(name, shape=np.shape(value)) for name, value in free.items()}
    values = loglik(RT, WINNER, **inputs, **fixed)
    gradients = pytensor.grad(values.sum(), list(inputs.values()))
    return pytensor.function(list(inputs.values()), [values, *gradients], mode=mode)


@backends
@pytest.mark.parametrize("case", CASES)
def test_value_and_gradient_come_from_one_call(case, mode):
    free, fixed = CASES[case]
    function, (values, gradients) = compiled(free, fixed, mode), expected(free, fixed)
    for found, wanted in zip(function(*map(np.array, free.values())), [values, *gradients.values()], strict=True):
        assert_allclose(found, wanted, 1e-10, 1e-10)
    [call] = [node.op for node in function.maker.fgraph.apply_nodes if isinstance(node.op, Loglik)]
    assert set(call.wrt) == set(free)


@backends
def test_an_invalid_value_spoils_its_own_trial_alone(mode):
    columns = {name: np.full((7, 1) if name == "bound" else 7, value) for name, value in VALID.items()}
    function, is_bad = compiled(columns, {"drift": DRIFT}, mode), np.arange(7) == 2
    good = [np.ravel(result).copy() for result in function(*columns.values())]
    for name, wrong in INVALID:
        spoilt = columns | {name: np.where(is_bad.reshape(columns[name].shape), wrong, columns[name])}
        for found, wanted, blank in zip(function(*spoilt.values()), good, [-np.inf, 0, 0, 0, 0], strict=True):
            assert_allclose(np.ravel(found), np.where(is_bad, blank, wanted))


@backends
def test_float32(mode):
    free, fixed = CASES["plain"]
    with pytensor.config.change_flags(floatX="float32"):
        values, by_drift, *_ = compiled(free, fixed, mode)(*(np.asarray(x, "float32") for x in free.values()))
    assert values.dtype == by_drift.dtype == np.float32
    assert_allclose(by_drift, expected(free, fixed)[1]["drift"], 1e-4, 1e-5)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_lengths_that_are_known_late(mode):
    rt, drift = pt.vector(), pt.matrix()
    function = pytensor.function([rt, drift], loglik(rt, 0, drift=drift, bound=1, k=4), mode=mode)
    assert_allclose(
        function(RT[::-2], np.asfortranarray(DRIFT[:4])), Diffusion(DRIFT[:4], bound=1, k=4).loglik(RT[::-2], 0)
    )
    for wrong in DRIFT[:3], DRIFT[:1], DRIFT[:, :1], np.ones((7, 3)):
        with pytest.raises(ValueError, match="differ in length"):
            function(RT, wrong)


def test_one_trial_and_a_graph_vectorised_over_bounds():
    bound, bounds = pt.scalar(), np.array([0.7, 1.3])
    value = loglik(0.9, 1, drift=(1, 2), bound=bound, k=3)
    many = vectorize_graph(value, {bound: pt.constant(bounds)})
    assert value.ndim == 0
    assert_allclose(many.eval(), Diffusion((1, 2), bound=bounds[:, None], k=3).loglik(0.9, 1))


@pytest.mark.parametrize("message", REFUSED)
def test_wrong_options_and_data_raise_as_the_graph_is_built(message):
    with pytest.raises((ValueError, TypeError), match=message):
        loglik(**GOOD | {"bound": pt.scalar()} | REFUSED[message])


def test_bad_observations_raise_as_the_model_is_built():
    with pm.Model():
        recoded = OBSERVED + np.array([0, 1])
        for observed in recoded, pd.DataFrame(recoded), pm.Data("table", recoded):
            with pytest.raises(ValueError, match="recode with winner - 1"):
                Race("trials", drift=1, bound=1, k=4, observed=observed)
        with pytest.raises(ValueError, match=r"last axis must be \(rt, winner\)"):
            Race("trials", drift=1, bound=1, k=4, observed=RT)


def test_what_has_no_derivative_says_so():
    x = pt.scalar()
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        pytensor.grad(pytensor.grad(loglik(**GOOD, t0=x).sum(), x), x)
    with pytest.raises(pytensor.gradient.NullTypeGradError, match="no derivative by lapse_max"):
        pytensor.grad(loglik(**GOOD, lapse=0.1, lapse_max=x).sum(), x)


@backends
@pytest.mark.filterwarnings("ignore:The RandomType SharedVariables")  # said of every draw under JAX
def test_draws_follow_the_likelihood(mode):
    keywords = {"t0": 0.2, "t0_range": 0.1, "lapse": 0.1, "lapse_max": 3, "truncate": (0.3, 2.5)}
    process = {"drift": DRIFT[:3], "rho": -0.3, "drift_sd": 0.5, "absorb": ("upper", "lower")}
    race = Race.dist(**process, **keywords, bound=[[1, -1], [1, -0.5], [-1, -1]], size=(40_000, 3))
    drawn, again = (pm.draw(race, draws=2, random_seed=1, mode=mode) for _ in range(2))
    chance = np.exp(
        Diffusion(**process | {"drift": DRIFT[:2]}, bound=[[1, -1], [1, -0.5]]).loglik(0.8, 0, untimed=True, **keywords)
    )
    assert_allclose(((drawn[0, :, :2, 0] <= 0.8) & (drawn[0, :, :2, 1] == 0)).mean(axis=0), chance, atol=0.01)
    assert np.isnan(drawn[:, :, 2]).all()
    assert_allclose(drawn, again)
    assert (drawn[0, :, 0, 0] != drawn[1, :, 0, 0]).all()


def test_a_censored_trial_without_a_response_is_not_imputed():
    observed = np.c_[RT, np.where(LATE, np.nan, WINNER)]
    for given in observed, pd.DataFrame(observed).convert_dtypes(), np.ma.masked_invalid(observed):
        with pm.Model() as model:
            Race("trials", drift=(pm.Flat("v"), 1), bound=1, k=4, censored=LATE, observed=given)
        assert [variable.name for variable in model.free_RVs] == ["v"]
    wanted = Diffusion((2, 1), bound=1, k=4).loglik(RT, WINNER, censored=LATE).sum()
    assert_allclose(model.compile_logp()({"v": 2}), wanted)
    with pm.Model(), pytest.raises(ValueError, match=r"winner\[0\] is nan"):
        Race("trials", drift=1, bound=1, k=4, observed=observed)


def test_a_prior_draw_with_no_chance_to_be_kept_is_nan():
    with pm.Model():
        t0 = pm.Uniform("t0", 0, 4)
        Race("trials", drift=1, bound=1, k=4, t0=t0, truncate=(0.2, 2), observed=OBSERVED)
        prior = pm.sample_prior_predictive(12, random_seed=0)
    t0, rt = prior.prior["t0"].values[0], prior.prior_predictive["trials"].values[0, ..., 0]
    assert (t0 > 2).any() and np.isnan(rt[t0 > 2]).all()
    assert (t0 < 1.5).any() and ((rt[t0 < 1.5] > 0.2) & (rt[t0 < 1.5] <= 2)).all()


@backends
def test_k_follows_its_data(mode):
    with pm.Model() as model:
        pm.Potential("trials", loglik(RT, WINNER, drift=DRIFT, bound=pm.Flat("bound"), k=pm.Data("k", 3.0)))
        function = model.compile_logp(mode=mode)
        for k in 3, 1, 2, 7, np.inf, 2.5, 0:
            pm.set_data({"k": k})
            wanted = -np.inf if k in (2.5, 0) else Diffusion(DRIFT, bound=4, k=k).loglik(RT, WINNER).sum()
            assert_allclose(function({"bound": 4.0}), wanted, 1e-12)
        with pytest.raises(TypeError, match="k must be a fixed whole number"):
            loglik(RT, WINNER, drift=1, bound=1, k=pm.Poisson("free", 3))


def test_big_endian_data_keep_their_digits():
    found = loglik(RT.astype(">f8"), WINNER.astype(">i4"), drift=DRIFT.astype(">f8"), bound=1, k=4).eval()
    assert_allclose(found, Diffusion(DRIFT, bound=1, k=4).loglik(RT, WINNER), 1e-12)


@pytest.fixture
def model():
    trials = Diffusion((1.5, 0.5), bound=1.2, k=4).sample(300, t0=0.3, rng=0)
    with pm.Model(coords={"trial": range(300), "what": ["rt", "winner"]}) as model:
        v, bound = pm.Normal("v"), pm.Normal("bound", 1, 0.5)
        observed = np.c_[trials.time, trials.winner]
        Race("trials", drift=(1 + v, 1 - v), bound=bound, k=4, t0=0.3, observed=observed, dims=("trial", "what"))
    return model


@pytest.mark.filterwarnings(r"ignore:.*fork\(\)")  # other tests have started JAX, which these chains do not use
@pytest.mark.parametrize("processes", ["fork", "spawn"])
def test_chains_in_processes_with_predictions_and_pointwise_values(model, processes):
    with model:
        trace = pm.sample(
            200,
            tune=200,
            chains=2,
            cores=2,
            mp_ctx=processes,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
        pm.compute_log_likelihood(trace, progressbar=False)
        predicted = pm.sample_posterior_predictive(trace, progressbar=False, random_seed=0).posterior_predictive[
            "trials"
        ]
        prior = pm.sample_prior_predictive(20, random_seed=0).prior_predictive["trials"]
    rt, winner = trace.observed_data["trials"].values.T
    v, bound = (trace.posterior[name].values for name in ("v", "bound"))
    assert abs(v.mean() - 0.5) < 3 * v.std() < 0.3
    assert abs(bound.mean() - 1.2) < 3 * bound.std() < 0.2
    pointwise = Diffusion((1 + v[1, 5], 1 - v[1, 5]), bound=bound[1, 5], k=4).loglik(rt, winner, t0=0.3)
    assert_allclose(trace.log_likelihood["trials"][1, 5], pointwise)
    assert_allclose(predicted.mean(("chain", "draw", "trial")), [rt.mean(), winner.mean()], atol=0.05)
    assert prior.shape == (1, 20, 300, 2)
