"""Parameters that depend on a column, against the same models with their indexing written out."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import corrdiff
from corrdiff._fitting.search import point_at
from studies import LIMITS, ddm, fitted, study

pytestmark = pytest.mark.once

DATA = study()
CODES = {"hard": (DATA["level"] == "hard") * 1, "quick": (DATA["pace"] == "quick") * 1}


@pytest.fixture(scope="module")
def found():
    return fitted(DATA)


def test_levels_give_what_indexing_by_hand_gives(found):
    def indexed(hard, quick, v, bound):
        return {"drift": np.c_[v[hard], -v[hard]], "bound": bound[quick, None], "rho": -1}

    limits = {"v": ([-6, -6], 6), "bound": ([0.2, 0.2], 3), "t0": (0, 0.5)}
    by_hand = corrdiff.fit(indexed, DATA | CODES, limits, starts=2)
    assert list(found.table()["parameter"]) == ["v[easy]", "v[hard]", "bound[careful]", "bound[quick]", "t0"]
    assert found.loglik == pytest.approx(by_hand.loglik, abs=1e-3)
    assert_allclose(found.table()["estimate"], by_hand.table()["estimate"], atol=2e-3)
    assert_allclose(found.cov, by_hand.cov, rtol=0.01, atol=1e-7)
    lo, hi = found.interval("v")
    assert (lo["hard"], hi["hard"]) == found.interval("v[hard]") == pytest.approx(by_hand.interval("v[1]"), abs=2e-3)


def test_several_columns_make_a_level_of_each_combination_that_occurs():
    data = pd.DataFrame(DATA).query("level == 'easy' or pace == 'quick'")
    found = fitted(data, depends={"v": ["level", "pace"], "bound": "pace"})
    assert list(found.estimates["v"]) == ["easy, careful", "easy, quick", "hard, quick"]
    assert abs(found.estimates["v"]["hard", "quick"] - 0.6) < 3 * found.errors["v"]["hard, quick"]
    assert "v[easy, quick]" in str(found)
    assert json.loads(json.dumps(found.estimates)) == found.estimates == pickle.loads(pickle.dumps(found.estimates))


@pytest.mark.parametrize(
    ("codes", "keys"),
    [
        (np.array([3, 7], np.uint8), [3, 7]),
        (np.array([0.1, 0.3], np.float32), [0.1, 0.3]),
        (np.array([False, True]), [False, True]),
        (np.array([b"a", b"b"]), ["a", "b"]),
        (np.array([2, "catch"], object), [2, "catch"]),
        (np.array(["0.1", "0.3"]), ["0.1", "0.3"]),
        (np.array(["2020-01-01", "2020-01-02"], "datetime64[D]"), ["2020-01-01", "2020-01-02"]),
    ],
)
def test_any_kind_of_label_gives_plain_keys(found, codes, keys):
    other = fitted(DATA | {"level": codes[CODES["hard"]]})
    assert [(type(key), key) for key in other.estimates["v"]] == [(type(key), key) for key in keys]
    assert list(other.estimates["v"].values()) == list(found.estimates["v"].values())


def test_categories_keep_their_order():
    frame = pd.DataFrame(DATA).assign(level=pd.cut(4 + 8 * CODES["hard"], [2, 10, 20]))
    frame["pace"] = pd.Categorical(frame.pace, ["unused", "quick", "careful"])
    found = pickle.loads(pickle.dumps(fitted(frame)))
    assert list(found.table().parameter[:4]) == ["v[(2, 10]]", "v[(10, 20]]", "bound[quick]", "bound[careful]"]
    assert found.estimates["bound"]["quick"] == pytest.approx(0.6, abs=0.05)


def test_a_table_of_two_rows_is_not_taken_for_a_pair():
    data = {"rt": [0.6, 0.9], "winner": [0, 0], "pace": ["x", "y"]}
    for model, bound in (lambda: {}, [[0.5], [2]]), (lambda bound: {"bound": np.array([0.5, 2])}, [0.5, 2]):
        fixed = {"drift": (1, -1), "rho": -1, "bound": {"x": 0.5, "y": 2}}
        found = corrdiff.fit(model, data, {}, depends={"bound": "pace"}, fixed=fixed)
        assert_allclose(
            found.pointwise()["loglik"], corrdiff.Diffusion((1, -1), bound=bound, rho=-1).loglik(data["rt"], 0)
        )


@pytest.mark.parametrize(
    ("model", "depends", "doubt"),
    [
        (lambda v, hard: ddm(v[hard]), {"v": "level"}, "A level of v also acts on the rows of other levels"),
        (ddm, {"v": "right"}, "v depends on 'right', which repeats an outcome"),
    ],
)
def test_a_misuse_of_depends_is_flagged(model, depends, doubt):
    found = fitted(DATA | CODES | {"right": DATA["winner"] == 0}, model, depends=depends)
    assert any(flag.startswith(doubt) for flag in found.flags)


@pytest.mark.parametrize("level", [CODES["hard"] + 1, CODES["hard"] > 0, CODES["hard"] / 3])
def test_estimates_come_back_from_json_as_starts_and_as_fixed_values(found, level):
    data = DATA | {"level": level}
    stored = json.loads(json.dumps(fitted(data).estimates))
    assert fitted(data, starts=stored).loglik == pytest.approx(found.loglik, abs=1e-3)
    assert fitted(data, fixed=stored).loglik == pytest.approx(found.loglik, abs=1e-9)
    assert list(fitted(data, fixed={"v": 1}).estimates) == ["bound", "t0"]


def differences(found):
    likelihood, flat = found._likelihood, found._flat * 0.97
    steps = 1e-6 * np.eye(len(flat))
    return flat, [(likelihood.total(flat + step) - likelihood.total(flat - step)) / 2e-6 for step in steps]


def carried_over(v):
    return ddm(0.7 * v + 0.3 * np.roll(v, 1))


def urgent(quick, v, rise):
    heights = np.array([rise[quick == 0][0], rise[quick == 1][0]])[:, None, None]
    return ddm(v) | {"shift": lambda t: heights * np.tanh(t)[:, None], "t_max": 5, "condition": quick}


@pytest.mark.parametrize(
    ("model", "limits", "depends", "groups"),
    [
        (carried_over, {}, {}, 4),
        (ddm, {"lapse_max": (6, 9), "lapse": (0.01, 0.1)}, {"lapse_max": "who", "t0": ["who", "pace"]}, 5),
        (ddm, {"bound": ([0.2, 0.2], 3)}, {}, 4),
        (urgent, {"rise": (-0.5, 0.3)}, {"rise": "pace"}, 4),
    ],
)
def test_the_gradient_matches_differences_even_if_a_level_acts_on_other_rows(model, limits, depends, groups):
    data = {name: values[:300] for name, values in (DATA | CODES).items()}
    found = fitted(data, model, LIMITS | limits, depends={"v": "level", "bound": "pace"} | depends, starts=1)
    flat, expected = differences(found)
    is_inside = ~found.table()["at_limit"] & (flat > found._likelihood.parameters.lo)
    assert len(found._likelihood.groups) == groups
    assert_allclose(point_at(found._likelihood, flat).gradient[is_inside], np.array(expected)[is_inside], 2e-3, 2e-2)


def test_the_model_is_called_no_more_often_for_many_levels():
    def calls(levels):
        seen = []
        data = DATA | {"item": np.arange(1200) % levels}
        found = fitted(data, lambda v: seen.append(1) or ddm(v), depends={"v": "item"}, starts=1)
        assert np.isfinite(found.table()["error"]).all()
        return len(seen)

    assert calls(100) < 2 * calls(2)


def test_criteria_stay_in_order_within_each_level():
    criteria = np.array([[1.0, 2.0], [2.5, 3.0]])[CODES["quick"]]
    trials = corrdiff.Diffusion((2, 1), bound=1, k=3).sample(1, criteria=criteria, readout_sd=1, rng=1)
    data = DATA | {"rt": trials.time[0], "winner": trials.winner[0], "sure": trials.rating[0]}
    fixed = {"drift": (2, 1), "bound": 1, "k": 3, "readout_sd": 1}
    found = fitted(
        data, lambda: {}, {"criteria": ([-3, -3], 8)}, depends={"criteria": "pace"}, fixed=fixed, rating="sure"
    )
    assert list(found.table()["parameter"])[:2] == ["criteria[careful, 0]", "criteria[careful, 1]"]
    assert np.all(np.abs(found.table()["estimate"] - [1, 2, 2.5, 3]) < 3.5 * found.table()["error"])


def test_new_rows_get_their_levels_even_if_there_are_two(found):
    new = {"level": ["hard", "easy"], "pace": ["quick", "careful"]}
    v, bound = (
        np.array([found.estimates[name][key] for key in new[on]]) for name, on in (("v", "level"), ("bound", "pace"))
    )
    for own in found, pickle.loads(pickle.dumps(found)):
        assert_allclose(own.predict(new)["chance"][::2], 1 / (1 + np.exp(-2 * v * bound)))
    with pytest.raises(ValueError, match=r"level 'medium' in 'level'.* 'easy', 'hard'"):
        found.sample(1, new | {"level": ["hard", "medium"]})


def with_label(label, others=DATA["level"]):
    return DATA | {"level": [*others[:7], label, *others[8:]]}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_label("easy "), {}, "both 'easy' and 'easy ', which differ only in spaces, letter case"),
        (with_label("Easy"), {}, "both 'Easy' and 'easy'"),
        (with_label("easy."), {}, "both 'easy' and 'easy.'"),
        (DATA | {"pace": np.where(DATA["who"] == "cy", "Quick", "quick")}, {"by": "who"}, "both 'Quick' and 'quick'"),
        (DATA | {"rt": [*map(str, DATA["rt"][:-1]), "#N/A"]}, {"by": "who"}, "no number in row 1199"),
        (with_label("easy\xa0"), {"depends": None, "by": "level"}, "differ only in spaces"),
        (with_label(0.1 + 0.2, 0.3 * CODES["hard"]), {}, "differ only in rounding"),
        (with_label(None), {}, "'level' has empty cells in row 7"),
        (with_label("n/a"), {}, "mark for a missing value in row 7"),
        (with_label(-(2**31), CODES["hard"]), {}, "code for a missing value in row 7"),
        (with_label(-999, CODES["hard"]), {}, "code for a missing value in row 7"),
        (DATA, {"depends": {"v": "Level"}}, r"no column 'Level' for depends\['v'\]; did you mean 'level'"),
        (DATA, {"depends": {"level": "v"}}, "depends names 'level', which has no limits"),
        (DATA | {"level": CODES["hard"].astype(np.uint64) + 2**63}, {}, "too long to tell from its neighbours"),
        (DATA, {"model": lambda v: ddm(max(v, 0))}, "the model gets v as a value for each row"),
        (DATA, {"by": "winner"}, "'winner', which is an outcome"),
        (DATA, {"depends": ["level"]}, "depends must be a dictionary"),
        (DATA, {"depends": {"v": []}}, "must be the name of a column"),
        (DATA, {"depends": {"v": "rt"}}, "1200 levels of 1200 trials"),
        (DATA, {"fixed": {"v": {"easy": 1}}}, "no value for the level 'hard'"),
        (DATA, {"starts": {"v": {"medium": 1}}}, "for none of its levels"),
    ],
)
def test_bad_levels_are_named(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitted(data, **options)
