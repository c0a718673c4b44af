"""What a fit says of columns that record how a trial ended: a rating above all."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import corrdiff
import corrdiff.plot

pytestmark = pytest.mark.once

COH, BLOCK = np.tile([0.0, 0.1, 0.3], 200), np.repeat([0, 1], 300)
TRIALS = corrdiff.Diffusion(np.c_[1 + 8 * COH, 1 - 8 * COH], -1, k=3).sample(1, t0=0.3, t_max=1.5, rng=0)
RATING = (-TRIALS.loser[0] > 1 + 0.5 * BLOCK).astype(int)
DATA = {
    "coh": COH, "block": BLOCK, "rating": RATING, "rt": TRIALS.time[0], "winner": TRIALS.winner[0],
    "late": TRIALS.censored[0], "words": np.array(["unsure", "sure"])[RATING], "ms": np.round(1000 * TRIALS.time[0], 9),
    "key": np.array(["left", "right", "none"])[TRIALS.winner[0]], "number": np.arange(600),
}  # fmt: skip


def rated(rating, late, coh, block, gain):
    edges = np.array([[0, -1, -np.inf], [0, -1.5, -np.inf]])
    loser = edges[block, rating + 1], edges[block, rating]
    return {"drift": np.c_[1 + gain * coh, 1 - gain * coh], "start": -1, "k": 3, "loser": loser, "censored": late}


def rated_by_a_function(rating, late, coh, block, gain):
    keywords = rated(rating, late, coh, block, gain)
    return keywords | {"loser": lambda t: [end - 0 * t for end in keywords["loser"]]}


def fitted(model, **fixed):
    return corrdiff.fit(model, DATA, {"gain": (0, 30)}, fixed={"t0": 0.3} | fixed, starts=1)


@pytest.fixture(scope="module", params=[rated, rated_by_a_function])
def found(request):
    plt.switch_backend("agg")
    yield fitted(request.param)
    plt.close("all")


@pytest.mark.parametrize(
    ("by", "outcome"),
    [
        ("rating", "where the loser ended"),
        ("words", "where the loser ended"),
        ("winner", r"the response\."),
        ("key", r"the response\."),
        ("rt", "the response time"),
        ("ms", "the response time"),
        ("late", "whether there was a response"),
    ],
)
def test_a_picture_by_an_outcome_is_refused(found, by, outcome):
    with pytest.raises(ValueError, match=f"column '{by}' is an outcome, as it gives {outcome}"):
        corrdiff.plot.fit(found, by=by)


@pytest.mark.parametrize(("by", "shown"), [(None, "coh"), ("block", "block"), ("number", "number")])
def test_a_picture_by_a_condition_is_drawn_even_if_that_moves_the_criteria(found, by, shown):
    assert corrdiff.plot.fit(found, by=by)[0].get_xlabel() == shown


@pytest.mark.parametrize("model", [rated, rated_by_a_function])
def test_a_guess_that_counts_under_every_rating_is_flagged(model):
    lapses, flag = {"lapse": 0.05, "lapse_max": 2}, "! A guess counts in full under every rating"
    by_default, in_full = fitted(model, **lapses), fitted(model, **lapses, lapse_share=0.5)
    assert flag in str(by_default)
    assert by_default.loglik == pytest.approx(in_full.loglik, abs=1e-6)
    assert flag not in str(fitted(model, **lapses, lapse_share=0.25)) + str(fitted(model, lapse=0, lapse_max=2))


def test_lapses_without_ratings_are_not_flagged():
    def unrated(late, coh, gain):
        return rated(RATING, late, coh, BLOCK, gain) | {"loser": None}

    assert "A guess" not in str(fitted(unrated, lapse=0.05, lapse_max=2))
