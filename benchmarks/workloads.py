"""The inputs that every contender gets."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

K = 4
RHO = -np.cos(np.pi / K)
DRIFT, START = np.array([2.0, 1.0]), np.array([-1.5, -1.5])
MILD_DRIFT, MILD_START = np.array([1.5, -0.5]), np.array([-1.0, -1.0])  # where the printed formula still works
STEP, STEPS, PATHS = 1e-3, 500, 20_000


def scattered(n: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(1)
    return -4 * rng.random((n, 2)), 0.05 + 1.95 * rng.random(n)


def grid() -> tuple[Floats, Floats]:
    return np.linspace(-4, 0, 256), np.linspace(0.02, 2, 100)


def normal_pairs(n: int) -> Floats:
    return np.random.default_rng(2).standard_normal((n, 2))


def times(n: int) -> Floats:
    return np.linspace(0.01, 1.5, n)


def trials(n: int) -> tuple[Floats, NDArray[np.int64], Floats]:
    """Response times, winners, and a drift for each trial."""
    rng = np.random.default_rng(3)
    evidence = rng.uniform(-3, 3, (n, 1))
    return 0.03 + rng.gamma(4, 0.12, n), rng.integers(2, size=n), 0.5 + evidence * [1, -1]


def hard_trials(n: int) -> tuple[Floats, Floats, Floats]:
    """Times, drifts and starts from all over the ranges that an optimiser visits."""
    rng = np.random.default_rng(4)
    drift = 0.01 * 2500 ** rng.random((n, 2)) * rng.choice([-1, 0, 1, 1], (n, 2))
    return 1e-3 * 1e5 ** rng.random(n), drift, -0.01 * 800 ** rng.random((n, 2))
