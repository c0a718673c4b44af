"""`fit` with a shift: what it recovers, and what it says when the shift is at fault."""

import numpy as np
import pytest

import corrdiff
from corrdiff import Diffusion

pytestmark = pytest.mark.once
OPPOSED = np.array([1, -1])


def urgency(t):
    return 0.7 * t / (t + 0.4)


def table_of(trials):
    return {"rt": trials.time.ravel(), "winner": trials.winner.ravel()}


def test_fit_recovers_an_urgency_signal():
    def model(coh, gain, height):
        return {
            "drift": np.c_[gain * coh, -gain * coh],
            "rho": -1,
            "shift": lambda t: height * t / (t + 0.4),
            "t_max": 4,
        }

    coh, truth = np.tile([0, 0.1, 0.25], 1500), {"gain": 8, "height": 0.7, "bound": 1.1, "t0": 0.3}
    p = Diffusion(model(coh, 8, 0)["drift"], bound=1.1, rho=-1).shifted(urgency, t_max=4)
    trials, limits = p.sample(1, t0=0.3, rng=0), {"gain": (0, 20), "height": (0, 1), "bound": (0.8, 2), "t0": (0, 1)}
    found = corrdiff.fit(model, {"coh": coh, "rt": trials.time[0], "winner": trials.winner[0]}, limits, starts=1)
    assert all(abs(found.estimates[name] - truth[name]) < 3 * found.errors[name] < 0.4 * truth[name] for name in truth)
    assert found.sample(2, rng=0).time.mean() == pytest.approx(trials.time.mean(), abs=0.02)


def test_a_t_max_that_holds_t0_back_is_named():
    data = table_of(Diffusion((1, -1), bound=1.2, rho=-1).shifted(urgency, t_max=6).sample(500, t0=0.3, rng=0))

    def fitted(t_max):
        keywords = {"drift": (1, -1), "rho": -1, "shift": urgency, "t_max": t_max, "lapse": 0.01, "lapse_max": 6}
        return corrdiff.fit(lambda: keywords, data, {"bound": (0.8, 2), "t0": (0, 1)}, starts=[{"t0": 0.45}])

    assert "is too short for the slowest response, and holds back t0" in repr(fitted(data["rt"].max() - 0.4))
    assert "t_max" not in repr(fitted(data["rt"].max()))


def test_trials_in_doubt_are_flagged():
    """The pulse overruns the bound, so that no path is left for these responses."""
    keywords = {"bound": 0.3, "rho": -1, "shift": ([0, 1e-4, 2e-4, 2], np.outer([0, 1, 0, 0], OPPOSED)), "t_max": 2}
    data = {"rt": np.linspace(0.5, 1, 20), "winner": np.arange(20) % 2}
    found = corrdiff.fit(lambda t0: keywords | {"drift": 0, "t0": t0}, data, {}, fixed={"t0": 0.1})
    assert "! 20 trials lie beyond what" in repr(found)
    assert found.loglik < -20 * 2000  # the way round the pulse costs 0.7^2 / 2e-4


def test_a_refusal_of_the_solver_is_not_blamed_on_anything_else():
    data = table_of(Diffusion((3, 2), bound=1, k=3).sample(50, rng=0))
    keywords = {"bound": 1, "rho": 0.95, "shift": urgency, "t_max": 3}
    with pytest.raises(ValueError, match=r"with a shift it must be at most 0\.9"):
        corrdiff.fit(lambda v: keywords | {"drift": (v, 0)}, data, {"v": (0, 3)})


def test_the_error_of_a_switch_time_agrees_with_its_profile():
    def model(switch, v):
        def shift(t):
            return np.outer(-2 * v * np.maximum(t - switch, 0), OPPOSED)

        return {"drift": v * OPPOSED, "bound": 1, "rho": -1, "shift": shift, "kinks": [switch], "t_max": 6}

    truth = model(0.3, 1.5)
    p = Diffusion(truth["drift"], bound=1, rho=-1).shifted(truth["shift"], t_max=6, kinks=[0.3])
    limits, ratios = {"switch": (0.1, 0.8), "v": (0, 4)}, []
    for seed in range(4):
        found = corrdiff.fit(model, table_of(p.sample(1000, rng=seed)), limits, starts=[{"switch": 0.3, "v": 1.5}])
        ratios.append(np.diff(found.interval("switch", 0.9999))[0] / (2 * 3.89) / found.errors["switch"])
    assert np.all(np.abs(np.log(ratios)) < 0.35)
