"""A fit says when it should not be believed, and its search copes with the edges of what is possible."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import corrdiff
from corrdiff import Diffusion
from corrdiff._fitting.step import Box, Gaps, best_step
from studies import LIMITS, ddm

pytestmark = pytest.mark.once


def table_of(trials):
    return {"rt": trials.time, "winner": trials.winner}


def has(found, words):
    return any(words in flag for flag in found.flags)


@pytest.mark.parametrize(("seed", "most"), [(0, 2e-4), (1, 2e-4), (2, 2e-4), (3, 2e-4), (1, 0.5)])
def test_a_spread_that_changes_nothing_goes_to_zero_and_leaves_t0_its_error(seed, most):
    data = table_of(Diffusion((1, -1), bound=1, rho=-1).sample(400, t0=0.3, rng=seed))
    found, plain = (corrdiff.fit(ddm, data, LIMITS | more, starts=2) for more in ({"t0_range": (0, most)}, {}))
    assert found.estimates["t0_range"] == 0 and found.errors["t0"] == pytest.approx(plain.errors["t0"], rel=0.02)


def test_a_search_slides_along_the_edge_of_the_starts():
    wide = Diffusion((1, -1), bound=1, rho=-1, start_range=1.999).sample(1000, t0=0.3, t0_sd=0.03, rng=0)
    data = table_of(wide)
    data["rt"][:100] = np.random.default_rng(1).normal(0.3, 0.03, 100)  # more instant responses than any range gives
    found = corrdiff.fit(ddm, data, LIMITS | {"start_range": (0, 5)}, fixed={"t0_sd": 0.03}, starts=2)
    on_edge = corrdiff.fit(
        lambda v, bound: ddm(v) | {"bound": bound, "start_range": 1.9998 * bound},
        data,
        LIMITS,
        fixed={"t0_sd": 0.03},
        starts=2,
    )
    assert found.at_limits == ("start_range",) and has(found, "The range of the starts reaches a bound")
    assert found.loglik == pytest.approx(on_edge.loglik, abs=0.01) and found.agreeing == 2
    assert_allclose([found.errors[name] for name in LIMITS], list(on_edge.errors.values()), rtol=0.05)
    assert found.interval("bound") == pytest.approx(on_edge.interval("bound"), abs=0.005)


def test_spikes_at_that_edge_leave_the_errors_finite():
    truth = {"v": 1.6, "bound": 0.8, "t0": 0.3}
    process = Diffusion((1.6, -1.6), bound=0.8, rho=-1, start_range=1.599)
    data = table_of(process.sample(300, t0=0.3, t0_range=0.15, rng=0))
    found = corrdiff.fit(ddm, data, LIMITS | {"start_range": (0, 3)}, fixed={"t0_range": 0.15}, starts=2)
    assert has(found, "spiky") and all(abs(found.estimates[n] - truth[n]) < 3 * found.errors[n] < 1 for n in truth)


def test_one_start_is_doubted_and_a_sound_fit_is_not():
    data = table_of(Diffusion((1, -1), bound=1, rho=-1).sample(5000, t0=0.3, rng=0))
    once, twice = (corrdiff.fit(ddm, data, LIMITS, starts=count) for count in (1, 2))
    assert has(once, "Only one search") and twice.flags == ()
    assert [line[2:] for line in str(once).splitlines() if line[0] == "!"] == list(once.flags)


def test_a_profile_is_asked_for_where_it_differs_from_the_errors():
    data = table_of(Diffusion((1, -1), bound=1, rho=-1).sample(2000, t0=0.3, rng=0))
    limits = {"x": (1e-3, 1e3), "bound": (0.2, 3), "t0": (0, 0.5)}
    found = corrdiff.fit(lambda x: ddm(1 + np.log(x) / 10), data, limits, starts=2)
    lo, hi = found.interval("x")
    assert hi - found.estimates["x"] > 1.5 * (found.estimates["x"] - lo)
    assert has(found, "The errors of x are rough")


@pytest.mark.parametrize("seed", range(20))
def test_a_step_is_the_best_within_its_constraints(seed):
    rng = np.random.default_rng(seed)
    root, gradient, rates = rng.normal(size=(9, 8)), 5 * rng.normal(size=8), rng.normal(size=(3, 8))[[0, 1, 2, 2]]
    room, widths = Box(-rng.random(8) * (rng.random(8) < 0.8), rng.random(8)), np.array([0, 0.3, 0.1, 0.1])

    def cost(x):
        return 0.5 * np.sum((root @ x) ** 2) - gradient @ x

    step = best_step(root.T @ root, gradient, room, Gaps(widths, rates))
    constraint = optimize.LinearConstraint(rates[:3], -widths[:3])
    best = optimize.minimize(cost, np.zeros(8), method="SLSQP", bounds=optimize.Bounds(*room), constraints=constraint)
    assert cost(step) == pytest.approx(best.fun, abs=1e-4) and np.all(widths + rates @ step > -1e-8)
