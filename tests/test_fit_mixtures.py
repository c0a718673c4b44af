"""Mixtures, against sums of their components' likelihoods and against the truth of simulations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import corrdiff
from corrdiff import Diffusion
from corrdiff._fitting.search import point_at
from studies import held

pytestmark = pytest.mark.once

ENGAGED, HASTY = Diffusion((1.5, -1.5), bound=1, rho=-1), Diffusion(0, bound=0.3, rho=-1)
LIMITS = {"v": (0, 5), "haste": (0, 1), "t0": (0, 0.5)}


def two_states(v, haste):
    return [
        {"weight": 1 - haste, "drift": (v, -v), "bound": 1, "rho": -1},
        {"weight": haste, "drift": 0, "bound": 0.3, "rho": -1},
    ]


def simulated(rows, haste=0.25):
    engaged, hasty = (p.sample(rows, t0=0.2, rng=seed) for seed, p in enumerate([ENGAGED, HASTY]))
    is_hasty = np.random.default_rng(2).random(rows) < haste
    return {
        "rt": np.where(is_hasty, hasty.time, engaged.time),
        "winner": np.where(is_hasty, hasty.winner, engaged.winner),
    }


def density(t, winner):
    return 0.75 * ENGAGED.exit_pdf(t - 0.2, winner) + 0.25 * HASTY.exit_pdf(t - 0.2, winner)


def mass(lo, hi, winner=None):
    return integrate.quad(
        density, lo, min(hi, 30), (winner,), epsabs=0, epsrel=1e-11, points=[lo + (min(hi, 30) - lo) / 50]
    )[0]


@pytest.mark.parametrize("cuts", [None, (0.3, 1.0)])
def test_a_mixture_is_recovered(cuts):
    data = simulated(4000)
    data = {name: x[(data["rt"] > 0.3) & (data["rt"] <= 1)] if cuts else x for name, x in data.items()}
    found = corrdiff.fit(two_states, data, LIMITS, fixed={"truncate": cuts}, starts=2)
    assert np.all(np.abs(found.table()["estimate"] - [1.5, 0.25, 0.2]) < 3 * found.table()["error"])
    assert found.errors["haste"] < 0.1


@pytest.mark.parametrize("cuts", [(-np.inf, np.inf), (0.3, 1.0), (0.25, np.inf), (0, 0.2012), (9, 10)])
def test_truncation_conditions_the_mixture_as_a_whole(cuts):
    lo, hi = max(cuts[0], 0.2), cuts[1]
    rt = lo + (min(hi, 2) - lo if lo < 2 else 1) * np.array([0.7, 0.8, 0.9, 0.95])
    data = {"rt": rt, "winner": [0, 1, 0, 1], "kind": [0, 0, 1, 2]}

    def model(kind):
        first, second = two_states(1.5, 0.25)
        return [first | {"censored": kind == 1}, second | {"untimed": kind == 2}]

    expected = [density(rt[0], 0), density(rt[1], 1), mass(rt[2], hi), mass(lo, rt[3], 1)]
    found = held(model, data, fixed={"t0": 0.2, "truncate": cuts})
    assert_allclose(found.pointwise()["loglik"], np.log(expected) - np.log(mass(lo, hi)), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("fixed", [{}, {"truncate": (0.21, 4), "lapse": 0.05, "lapse_max": 5}])
@pytest.mark.parametrize("haste", [0.3, 0.0])
def test_the_gradient_matches_differences_even_at_a_weight_of_zero(fixed, haste):
    def model(v, haste, late):
        first, second = two_states(v, haste)
        return [first | {"t0": 0.1}, second | {"t0": late}]

    data = {name: x[:100] for name, x in simulated(100).items()} | {"half": np.arange(100) % 2}
    data["rt"] = data["rt"].clip(0.3, 3)
    limits = {"v": (0, 5), "haste": (0, 1), "late": (0, 0.5)}
    likelihood = corrdiff.fit(model, data, limits, depends={"haste": "half"}, fixed=fixed, starts=1)._likelihood
    flat = np.array([1.2, haste, 0.4, 0.35])
    expected = [(likelihood.total(flat + step) - likelihood.total(flat)) / 1e-8 for step in 1e-8 * np.eye(4)]
    assert_allclose(point_at(likelihood, flat).gradient, expected, rtol=1e-3, atol=1e-3)


def test_a_component_that_is_not_needed_is_flagged():
    found = corrdiff.fit(two_states, simulated(500, haste=0), LIMITS, starts=2)
    assert found.at_limits == ("haste",) and any(flag.startswith("Component 1") for flag in found.flags)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([{"weight": 0.5}, {"weight": 0.4}], "the weights sum to 0.9 in row 0"),
        ([{"weight": 1.1}, {"weight": -0.1}], "weight is -0.1"),
        ([{"weight": np.nan}, {}], "weight is nan"),
        ([{"weight": np.full(3, 0.75)}, {}], r"a weight of shape \(3,\)"),
        ([{}, {"weight": None}], "component 1 has no weight"),
        ([{"truncate": (0, 9)}, {"truncate": (0, 8)}], "differ in truncate"),
        ([{}, {"t0": 0.1}], "'t0' is a parameter that is passed on"),
    ],
)
def test_a_bad_mixture_is_explained(changes, message):
    def model(v):
        return [own | change for own, change in zip(two_states(v, 0.25), changes, strict=True)]

    with pytest.raises((ValueError, TypeError), match=message):
        corrdiff.fit(model, simulated(20), {"v": (0, 5), "t0": (0, 0.5)})
