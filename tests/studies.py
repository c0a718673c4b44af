"""A small simulated study, which the tests of `fit` share."""

import numpy as np

import corrdiff

LIMITS = {"v": (-6, 6), "bound": (0.2, 3), "t0": (0, 0.5)}
DEPENDS = {"v": "level", "bound": "pace"}
DRIFTS, BOUNDS = {"easy": 2.0, "hard": 0.6}, {"careful": 1.0, "quick": 0.6}


def ddm(v):
    return {"drift": (v, -v), "rho": -1}


def study(rows=1200, seed=0):
    rng = np.random.default_rng(seed)
    level, pace, who = (rng.choice(list(names), rows) for names in (DRIFTS, BOUNDS, ["ann", "bob", "cy"]))
    v, bound = np.array([DRIFTS[name] for name in level]), np.array([BOUNDS[name] for name in pace])
    trials = corrdiff.Diffusion(np.c_[v, -v], bound=bound[:, None], rho=-1).sample(1, t0=0.3, rng=rng)
    return {"who": who, "level": level, "pace": pace, "rt": trials.time[0], "winner": trials.winner[0]}


def fitted(data, model=ddm, limits=LIMITS, **options):
    return corrdiff.fit(model, data, limits, **{"depends": DEPENDS, "starts": 2} | options)


def held(model, data, **options):
    """A fit with nothing free, so that its methods can be tried on any model."""
    return corrdiff.fit(model, data, {}, starts=1, **options)


def three_way(coh, gain):
    """Stored fits name this model, so it must stay."""
    return {"drift": 0.5 + gain * coh[:, None] * [1, -0.3, -0.7], "rho": 0, "dim": 3}
