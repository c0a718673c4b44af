"""`predict` against closed forms and `sample`, and `pointwise` against the likelihood's own formula."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from corrdiff import Diffusion, Fit
from studies import fitted, held, study

pytestmark = pytest.mark.once

DATA = {"x": np.array([0.3, 1.5, 0.3]), "rt": np.full(3, 0.7), "winner": np.zeros(3), "sure": np.zeros(3)}
LAPSES = {"lapse": 0.1, "lapse_max": 2.5}
LINE = {"rho": -1, "bound": (0.8, 1.1), "t0": 0.3}


def line(x):
    return LINE | {"drift": (x, -x)}


def urgent(x):
    return line(x) | {"shift": lambda t: 0.5 * np.tanh(t), "t_max": 1.5}


MODELS = {
    "full": lambda x: line(x) | LAPSES | {"drift_sd": 1, "start_range": 0.5, "t0_range": 0.2},
    "cut": lambda x: line(x) | LAPSES | {"t0_sd": 0.08, "truncate": (0.4, 1 + x)},
    "endless": lambda x: {"drift": (x - 1, -0.5), "bound": 0.5, "k": 3, "truncate": (0.1, np.inf)},
    "rated": lambda x: line(x) | LAPSES | {"after": 0.5, "criteria": {0: [3, 5], 1: np.c_[2 + x]}},
    "curves": lambda x: line(x) | {"t0_range": 0.1, "readout_sd": 1, "criteria": lambda t: np.c_[1 + t, 2 + t]},
    "shifted": lambda x: urgent(x) | LAPSES | {"t0_range": 0.1},
    "mixed": lambda x: [
        line(x) | {"weight": x / 2, "truncate": (0.15, 1.5)} | LAPSES,
        {"weight": 1 - x / 2, "drift": 9, "bound": 1, "rho": 0, "t0": 0.05},
    ],
}


@pytest.mark.filterwarnings("ignore:.*outlast the shift")
@pytest.mark.parametrize("name", MODELS)
def test_predictions_agree_with_samples(name):
    found = held(MODELS[name], DATA, rating="sure" if name in ("rated", "curves") else None)
    table, count = found.predict(quantiles=[0.025, 0.5, 0.9]), 30_000
    trials = found.sample(count, rng=0)
    assert list(table)[:7] == ["row", "winner", "chance", "mean_rt", "q2.5", "q50", "q90"]
    assert ("mean_rating" in table) == (trials.rating is not None)
    for j, (row, winner) in enumerate(zip(table["row"], table["winner"], strict=True)):
        chosen, chance = trials.winner[:, row] == winner, table["chance"][j]
        times = trials.time[chosen, row]
        assert abs(chosen.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / count)
        assert abs(times.mean() - table["mean_rt"][j]) < 4 * stats.sem(times)
        for q, column in (0.025, "q2.5"), (0.5, "q50"), (0.9, "q90"):
            assert abs(np.mean(times <= table[column][j]) - q) < 4 * np.sqrt(q * (1 - q) / len(times))
        if trials.rating is not None:
            ratings = trials.rating[chosen, row]
            assert abs(ratings.mean() - table["mean_rating"][j]) < 4 * stats.sem(ratings)


@pytest.mark.parametrize(("v", "bound"), [(2, 1), (0.01, 1), (3000, 2100), (1, 1e-3)])
def test_one_bound_gives_the_inverse_gaussian_however_narrow_or_long(v, bound):
    found = held(lambda: {"drift": v, "bound": (bound, np.inf), "rho": 0, "t0": 0.2}, DATA)
    table, law = found.predict(quantiles=[1e-4, 0.5, 0.999]), stats.invgauss(1 / (v * bound), 0.2, bound**2)
    assert_allclose(table["chance"][:2], [1, 0])
    assert table["mean_rt"][0] == pytest.approx(law.mean(), rel=1e-5)
    assert_allclose(law.cdf([table[name][0] for name in ("q0.01", "q50", "q99.9")]), [1e-4, 0.5, 0.999], rtol=1e-6)
    assert np.isnan([table["mean_rt"][1], table["q50"][1]]).all()


def test_a_mean_that_does_not_exist_is_infinite_unless_the_tail_is_cut():
    def model():
        return {"drift": 0, "bound": (1, np.inf), "rho": 0}

    table = held(model, DATA).predict()
    assert table["mean_rt"][0] == np.inf and table["q90"][0] == pytest.approx(stats.levy.ppf(0.9), rel=1e-6)
    cut = held(model, DATA, fixed={"truncate": (0, 50)}).predict(quantiles=[])
    assert cut["mean_rt"][0] == pytest.approx(stats.levy.expect(lb=0, ub=50, conditional=True), rel=1e-6)


def test_every_row_may_have_its_own_shift():
    def model(x):
        table = np.array([0, 9.0]), x[:, None, None] * np.array([[0, 0], [9, -9]])
        return LINE | {"drift": 0, "shift": table, "t_max": 9, "condition": np.arange(len(x))}

    new = {"x": np.r_[1.5, 1.5, np.linspace(0.8, 2, 33)]}
    shifted, plain = (held(own, DATA).predict(new) for own in (model, line))
    for name in plain:
        assert_allclose(shifted[name], plain[name], rtol=1e-3)


def test_trials_that_outlast_a_shift_are_left_out_row_by_row_with_a_warning():
    found = held(lambda x: urgent(0.5) | {"t0": x / 3}, DATA)
    with pytest.warns(RuntimeWarning, match="in 3 of 3 rows, up to .* outlast the shift's t_max"):
        table = found.predict()
    process = Diffusion((0.5, -0.5), bound=LINE["bound"], rho=-1).shifted(urgent(0)["shift"], t_max=1.5)
    assert_allclose(table["chance"], np.tile(process.exit_cdf(1.5, [0, 1]), 3), rtol=1e-5)
    assert_allclose(table["mean_rt"][2:4] - table["mean_rt"][:2], 0.4, rtol=1e-4)


@pytest.mark.parametrize("quantiles", [[0, 0.5], [50], [np.nan], "median"])
def test_bad_quantiles_are_refused(quantiles):
    with pytest.raises(ValueError, match="quantiles"):
        held(line, DATA).predict(quantiles=quantiles)


@pytest.mark.parametrize("cuts", [None, (0.1, 2.0)])
def test_the_chance_of_a_lapse_is_its_share_of_the_likelihood(cuts):
    data = {"x": np.full(4, 0.5), "rt": np.array([0.2, 0.6, 1.9, 1.0]), "winner": [0, 1, 0, 0], "late": [0, 0, 0, 1]}
    found = held(lambda x, late: line(x) | LAPSES | {"censored": late, "truncate": cuts}, data)
    p, end = Diffusion((0.5, -0.5), bound=(0.8, 1.1), rho=-1), cuts[1] if cuts else np.inf
    decided = np.r_[p.exit_pdf(data["rt"][:3] - 0.3, [0, 1, 0]), p.survival(0.7) - p.survival(end - 0.3)]
    guessed = np.r_[np.full(3, 0.5 / 2.5), (min(end, 2.5) - 1) / 2.5]
    assert_allclose(found.pointwise()["lapse"], 0.1 * guessed / (0.1 * guessed + 0.9 * decided), rtol=1e-8)
    assert found.pointwise()["loglik"].sum() == pytest.approx(found.loglik)


def test_new_trials_are_scored_by_the_fitted_values():
    found, new = fitted(study(600)), study(50, seed=1)
    v, bound = (
        np.array([found.estimates[name][key] for key in new[on]]) for name, on in (("v", "level"), ("bound", "pace"))
    )
    new["rt"][0] = 0.1
    expected = Diffusion(np.c_[v, -v], bound=bound[:, None], rho=-1).loglik(
        new["rt"], new["winner"], t0=found.estimates["t0"]
    )
    assert_allclose(found.pointwise(new)["loglik"], expected)
    assert expected[0] == -np.inf and not found.pointwise(new)["lapse"].any()
    with pytest.raises(ValueError, match="no column 'winner'"):
        found.pointwise({name: new[name] for name in ("level", "pace", "rt")})


@pytest.mark.parametrize("name", ["format_2_fit", "format_3"])
def test_an_older_fit_finds_the_columns_of_its_outcomes(name):
    opened, data, *_ = pickle.loads((Path(__file__).parent / f"data/{name}.pickle").read_bytes())
    assert opened.pointwise(data)["loglik"].sum() == pytest.approx(opened.loglik)
    assert len(opened.predict()["chance"]) == 2 * opened.n


def test_an_older_fit_does_not_guess_between_two_columns():
    state = held(line, DATA).__getstate__() | {"format": 4}
    state["columns"] = {"x": DATA["x"], "rt": DATA["rt"], "block": DATA["sure"], "error": DATA["winner"]}
    opened = Fit.__new__(Fit)
    opened.__setstate__(state)
    assert opened.pointwise()["loglik"].sum() == pytest.approx(opened.loglik)
    with pytest.raises(ValueError, match="saved without the names"):
        opened.pointwise(state["columns"])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=3, unit="ns", name="day"),
        pd.date_range("2020-01-01", periods=3, tz="UTC"),
        pd.MultiIndex.from_arrays([[2, 2, 1], ["b", "a", "a"]], names=["who", "trial"]),
    ],
)
def test_pointwise_lines_up_with_any_index(index):
    frame = pd.DataFrame(DATA, index)
    found = pickle.loads(pickle.dumps(held(line, frame)))
    assert frame.join(found.pointwise()).loglik.sum() == pytest.approx(found.loglik)
    assert found.pointwise().index.names == index.names
