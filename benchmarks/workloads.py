"""The inputs that every contender gets."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corrdiff import Diffusion

Floats = NDArray[np.float64]

K = 4
RHO = -np.cos(np.pi / K)
DRIFT, START = np.array([2.0, 1.0]), np.array([-1.5, -1.5])
MILD_DRIFT, MILD_START = np.array([1.5, -0.5]), np.array([-1.0, -1.0])  # where the printed formula still works
STEP, STEPS, PATHS = 1e-3, 500, 20_000
TRIALS = 20_000  # of the plain likelihood

SIGNALS = np.outer([-1, 1], [0.1, 0.25, 0.5, 1, 2, 3]).ravel()  # a dozen conditions
BOUND, DEADLINE, T0, LAPSE = 0.75, 4.0, 0.25, 0.02
RECORDING = {"t0": T0, "lapse": LAPSE, "lapse_max": DEADLINE}


def scattered(n: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(1)
    return -4 * rng.random((n, 2)), 0.05 + 1.95 * rng.random(n)


def grid() -> tuple[Floats, Floats]:
    return np.linspace(-4, 0, 256), np.linspace(0.02, 2, 100)


def normal_pairs(n: int) -> Floats:
    return np.random.default_rng(2).standard_normal((n, 2))


def times(n: int) -> Floats:
    return np.linspace(0.01, 1.5, n)


@functools.cache
def trials(n: int, shared: bool = False) -> tuple[Floats, NDArray[np.int64], Floats]:
    """Decision times, winners and drifts of a simulated race. Each trial has its own drift, or one of a dozen."""
    rng = np.random.default_rng(3)
    drift = 0.5 + np.outer(rng.choice(SIGNALS, n) if shared else rng.uniform(-3, 3, n), [1, -1])
    drawn = Diffusion(drift, MILD_START, k=K).sample(1, rng=rng)
    return drawn.time[0], drawn.winner[0].astype(np.int64), drift


def plain_likelihood(n: int = TRIALS) -> Floats:
    t, winner, drift = trials(n)
    return Diffusion(drift, MILD_START, k=K).loglik(t, winner)


def experiment(
    n: int, urgency: float, model: dict[str, Any], delay: dict[str, float]
) -> tuple[Floats, NDArray[np.int64], Floats]:
    """Response times, winners and signals of n simulated trials that met the deadline, with the conditions mixed."""
    rng = np.random.default_rng(5)
    signal = rng.choice(SIGNALS, 2 * n)
    p = Diffusion(urgency + np.outer(signal, [1, -1]), bound=BOUND, **model)
    drawn = p.sample(1, t_max=DEADLINE, rng=rng, **RECORDING, **delay)
    kept = np.flatnonzero(~drawn.censored[0])[:n]
    return drawn.time[0, kept], drawn.winner[0, kept].astype(np.int64), signal[kept]


def hard_trials(n: int) -> tuple[Floats, Floats, Floats]:
    """Times, drifts and starts from all over the ranges that an optimiser visits."""
    rng = np.random.default_rng(4)
    drift = 0.01 * 2500 ** rng.random((n, 2)) * rng.choice([-1, 0, 1, 1], (n, 2))
    return 1e-3 * 1e5 ** rng.random(n), drift, -0.01 * 800 ** rng.random((n, 2))
