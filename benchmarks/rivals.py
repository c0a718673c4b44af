"""The paper's formulas as a careful user would write them, with all that is constant worked out beforehand.

The array versions take the array library as `xp`, so that NumPy and JAX run the same code.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from workloads import DRIFT, MILD_DRIFT, MILD_START, PATHS, RHO, START, STEP, STEPS, Floats, K

C = math.sqrt(1 - RHO**2)
INVERSE = np.array([[1, -RHO], [-RHO, 1]]) / C**2
CACHED = 16_384  # elements whose temporaries stay in cache


def mirror_images(start: Floats) -> Floats:
    reflections = np.array([[[1, -2 * RHO], [0, -1]], [[-1, 0], [-2 * RHO, 1]]])
    sources = [start]
    for j in range(2 * K - 1):
        sources.append(reflections[j % 2] @ sources[-1])
    return np.array(sources)


RATES = (mirror_images(START)[1:] - START) @ INVERSE
RACE_SOURCES = mirror_images(MILD_START)[::2]  # one of each mirror pair
RACE_RATES = (RACE_SOURCES - MILD_START) @ INVERSE


def blocked(f: Callable[..., Floats], *columns: Any) -> Floats:
    result = np.empty(len(columns[0]))
    for i in range(0, len(result), CACHED):
        result[i : i + CACHED] = f(*(column[i : i + CACHED] for column in columns))
    return result


def density(xp: Any, x1: Any, x2: Any, t: Any) -> Any:
    """The free density times the images' terms relative to it. Scalars work too."""
    a, b, per_t = x1 - (START[0] + DRIFT[0] * t), x2 - (START[1] + DRIFT[1] * t), 1 / t
    u, v, factor = x1 * per_t, x2 * per_t, 1.0
    for j in range(0, 2 * K - 2, 2):
        factor = factor - xp.exp(RATES[j, 0] * u + RATES[j, 1] * v) + xp.exp(RATES[j + 1, 0] * u + RATES[j + 1, 1] * v)
    factor = factor - xp.exp(RATES[-1, 0] * u + RATES[-1, 1] * v)
    return factor * xp.exp((a * (a - 2 * RHO * b) + b * b) * (per_t * (-0.5 / C**2))) * (per_t * (0.5 / math.pi / C))


def density_grid(x: Floats, t: Floats, out: Floats) -> Floats:
    for i, time in enumerate(t):
        for row in range(0, len(x), 64):
            out[i, row : row + 64] = density(np, x[row : row + 64, None], x, time)
    return out


def survival(cdf: Callable[[Floats], Floats], t: Floats) -> Floats:
    sources, root = mirror_images(MILD_START), np.sqrt(t)[:, None]
    weights = np.resize([1, -1], 2 * K) * np.exp((sources - MILD_START) @ INVERSE @ MILD_DRIFT)
    return sum(
        weight * cdf(-source / root - MILD_DRIFT * root) for weight, source in zip(weights, sources, strict=True)
    )


def race_loglik(xp: Any, ndtr: Callable[[Any], Any], t: Any, own: Any, other: Any) -> Any:
    """For the winner's and the loser's drifts, from equal starts."""
    per_root, total = 1 / xp.sqrt(t), 0.0
    for j in range(K):
        lead = (-RACE_SOURCES[j, 0] - own * t) * per_root
        behind = ndtr(((-RACE_SOURCES[j, 1] - other * t) * per_root - RHO * lead) * (1 / C))
        weight = RACE_RATES[j, 0] * own + RACE_RATES[j, 1] * other
        total = total - RACE_SOURCES[j, 0] * xp.exp(weight - 0.5 * lead * lead) * behind
    return xp.log(total * per_root * per_root * per_root * (2 * math.pi) ** -0.5)


def by_winner(xp: Any, winner: Any, drift: Any) -> tuple[Any, Any]:
    return xp.where(winner, drift[:, 1], drift[:, 0]), xp.where(winner, drift[:, 0], drift[:, 1])


def euler_survival() -> float:
    rng, mixing = np.random.default_rng(0), math.sqrt(STEP) * np.array([[1, 0], [RHO, C]])
    position = np.repeat(START[:, None], PATHS, axis=1)
    for step in range(STEPS):
        position += mixing @ rng.standard_normal(position.shape) + STEP * DRIFT[:, None]
        position[0, np.maximum(*position) >= 0] = np.inf
        if step % 16 == 0:
            position = position.compress(position[0] < 0, axis=1)
    return np.count_nonzero(position[0] < 0) / PATHS


def compiled_loops(numba: Any) -> dict[str, Callable[..., Any]]:
    compile_ = numba.njit(fastmath=True, error_model="numpy")
    one_density, one_loglik = compile_(density), compile_(race_loglik)
    ndtr = compile_(lambda x: 0.5 * math.erfc(-x * 0.5**0.5))

    def pdf(x: Floats, t: Floats) -> Floats:
        out = np.empty(len(t))
        for i in range(len(t)):
            out[i] = one_density(np, x[i, 0], x[i, 1], t[i])
        return out

    def loglik(t: Floats, winner: Any, drift: Floats) -> Floats:
        out = np.empty(len(t))
        for i in range(len(t)):
            out[i] = one_loglik(np, ndtr, t[i], drift[i, winner[i]], drift[i, 1 - winner[i]])
        return out

    def simulate(rng: np.random.Generator) -> float:
        alive, root = 0, math.sqrt(STEP)
        for _ in range(PATHS):
            a, b = START
            for _ in range(STEPS):
                shared = root * rng.standard_normal()
                a += DRIFT[0] * STEP + shared
                b += DRIFT[1] * STEP + RHO * shared + C * root * rng.standard_normal()
                if a >= 0 or b >= 0:
                    break
            else:
                alive += 1
        return alive / PATHS

    return {"pdf": compile_(pdf), "loglik": compile_(loglik), "simulate": compile_(simulate)}
