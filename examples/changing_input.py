"""Fit the three best-known models whose input changes within a trial, each to trials simulated from itself.

All are drift-diffusion models with a shift. In the first the bounds collapse. In the diffusion model for conflict tasks
(Ulrich, Schröter, Leuthold and Birngruber, 2015) a brief pulse helps on congruent trials and hinders on the others.
In the attentional model (Krajbich, Armel and Rangel, 2010) the option that is not looked at counts for less.
"""

import time
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import _options
import corrdiff
from corrdiff import plot

OPPOSED = np.array([1, -1])
T_MAX = 6.0
Model = Callable[..., dict[str, Any]]


def collapsing(strength: NDArray, gain: float, bound: float, tau: float) -> dict[str, Any]:
    drift = np.outer(gain * strength, OPPOSED)
    return {"drift": drift, "bound": bound, "rho": -1, "shift": lambda t: bound * t / (t + tau), "t_max": T_MAX}


def conflict(incongruent: NDArray, v: float, bound: float, height: float, peak: float) -> dict[str, Any]:
    def pulse(t: NDArray) -> NDArray:
        """Of shape (condition, time, coordinate)."""
        return np.multiply.outer(np.outer(OPPOSED, height * t / peak * np.exp(1 - t / peak)), OPPOSED)

    return {"drift": v * OPPOSED, "bound": bound, "rho": -1, "shift": pulse, "t_max": T_MAX, "condition": incongruent}


def attentional_model(durations: NDArray, looks_left: NDArray, left: NDArray, right: NDArray) -> Model:
    """The first two have a row of fixations for each trial, and the others the trial's two values."""
    times = np.pad(durations, [(0, 0), (1, 0)]).cumsum(axis=1)

    def attentional(trial: NDArray, gain: float, discount: float, bound: float) -> dict[str, Any]:
        pulls = np.where(looks_left, (left - discount * right)[:, None], (discount * left - right)[:, None])
        evidence = np.pad(gain * pulls * durations, [(0, 0), (1, 0)]).cumsum(axis=1)
        table = times, np.multiply.outer(evidence, OPPOSED)
        return {"drift": 0, "bound": bound, "rho": -1, "shift": table, "t_max": T_MAX, "condition": trial}

    return attentional


def recover(model: Model, columns: dict[str, NDArray], truth: dict[str, float], limits: dict[str, Any]) -> corrdiff.Fit:
    keywords = model(**columns, **{name: truth[name] for name in truth if name != "t0"})
    of_shift = {name: keywords.pop(name, None) for name in ("shift", "t_max", "condition")}
    trials = corrdiff.Diffusion(**keywords).shifted(**of_shift).sample(1, t0=truth.get("t0", 0), rng=1)
    table, began = columns | {"rt": trials.time[0], "winner": trials.winner[0]}, time.perf_counter()
    found = corrdiff.fit(model, table, limits, fixed={"censored": trials.censored[0]})
    print(f"The {model.__name__} model, fitted in {time.perf_counter() - began:.1f} s\nTrue values: {truth}\n{found}\n")
    return found


def main() -> None:
    options = _options.parse(__file__, __doc__)
    rng, count = np.random.default_rng(0), 1000 if options.quick else 4000
    truth = {"gain": 8.0, "bound": 1.4, "tau": 1.2, "t0": 0.3}
    limits: dict[str, Any] = {"gain": (0, 30), "bound": (0.5, 4), "tau": (0.1, 10), "t0": (0, 1)}
    recover(collapsing, {"strength": rng.choice([0, 0.05, 0.1, 0.2, 0.4], count)}, truth, limits)

    truth = {"v": 4.0, "bound": 0.6, "height": 0.2, "peak": 0.06, "t0": 0.3}
    limits = {"v": (0, 10), "bound": (0.2, 2), "height": (0, 0.6), "peak": (0.01, 0.3), "t0": (0, 1)}
    found = recover(conflict, {"incongruent": rng.integers(2, size=count)}, truth, limits)

    durations, looks_left = rng.gamma(4, 0.1, (count, 25)), (np.arange(25) + rng.integers(2, size=(count, 1))) % 2 == 0
    model = attentional_model(durations, looks_left, *rng.integers(1, 6, (2, count)))
    limits = {"gain": (0, 3), "discount": (0, 1), "bound": (0.3, 3)}
    recover(model, {"trial": np.arange(count)}, {"gain": 0.6, "discount": 0.3, "bound": 1.0}, limits)

    plot.fit(found, by="incongruent")
    plt.savefig(options.out)


if __name__ == "__main__":
    main()
