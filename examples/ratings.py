"""Fit dynaViTE, 2DSD and a race to ratings that are read after the decision, and compare them by AIC.

In 2DSD (Pleskac and Busemeyer 2010) a drift-diffusion process runs on after the choice, and its evidence then sets
the confidence. dynaViTE (Hellmann, Zehetleitner and Rausch 2023, 2024) adds the visibility of the stimulus, and
discounts for time. The parameters are named as in the R package dynConfiR. The trials come from dynaViTE, in which
a strong stimulus can raise confidence even in errors. Response 0 is the correct one.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

import _options
import corrdiff

STRENGTHS = np.array([0.1, 0.4, 0.7, 1.0])
TRUTH = {"gain": 2.0, "t0": 0.3, "a": 1.6, "sv": 0.8, "theta": [0.4, 1.0, 1.7], "w": 0.5, "svis": 0.7, "lam": 0.5}
KNOWN = {"tau": 1.0, "sigvis": 0.3}  # the data say little about these, so the fit is told them

SHARED = {"gain": (0, 6), "t0": (0, 1)}
STAGES = SHARED | {"a": (0.5, 4), "sv": (0, 3), "theta": ([-3, -3, -3], 8)}
VISIBILITY = {"w": (0.1, 0.9), "svis": (0, 2), "lam": (0, 2)}
RACE = SHARED | {"urgency": (-1, 5), "bound": (0.2, 3), "after": (0, 3), "criteria": ([-6, -6, -6], 16)}


def two_stage(level: NDArray, gain: float, a: float, sv: float, tau: float, theta: NDArray) -> dict[str, Any]:
    """The two coordinates mirror each other, so the lead is twice the evidence."""
    v = gain * STRENGTHS[level]
    decision = {"drift": np.c_[v, -v], "bound": a / 2, "rho": -1, "drift_sd": sv}
    return decision | {"after": tau, "from_start": True, "criteria": 2 * np.asarray(theta)}


def dynavite(
    level: NDArray,
    gain: float,
    a: float,
    sv: float,
    tau: float,
    theta: NDArray,
    w: float,
    svis: float,
    sigvis: float,
    lam: float,
) -> dict[str, Any]:
    """The visibility is normal, so its mean moves the criteria, and its spread is the readout's noise."""

    def criteria(t: NDArray) -> NDArray:  # the axes are strength, time and criterion
        s, muvis = t[:, None] + tau, gain * STRENGTHS[:, None, None]
        return 2 / w * (theta * s**lam - (1 - w) * muvis * s)

    def noise(t: NDArray) -> NDArray:
        s = t + tau
        return 2 * (1 - w) / w * np.sqrt(svis**2 * s + sigvis**2 * s**2)

    return two_stage(level, gain, a, sv, tau, theta) | {"criteria": criteria, "readout_sd": noise, "condition": level}


def race(level: NDArray, urgency: float, gain: float) -> dict[str, Any]:
    v = gain * STRENGTHS[level]
    return {"drift": np.c_[urgency + v, urgency - v], "rho": -0.5}


def experiment(n: int, rng: np.random.Generator) -> dict[str, NDArray]:
    level, values = rng.integers(len(STRENGTHS), size=n), TRUTH | KNOWN
    t0 = values.pop("t0")
    keywords = dynavite(level, **values)
    process = corrdiff.Diffusion(**{name: keywords.pop(name) for name in ("drift", "bound", "rho", "drift_sd")})
    trials = process.sample(1, t0=t0, rng=rng, **keywords)
    return {"level": level, "rt": trials.time[0], "winner": trials.winner[0], "rating": trials.rating[0]}


def draw(ax: Axes, found: corrdiff.Fit, table: dict[str, NDArray]) -> None:
    levels = np.arange(len(STRENGTHS))
    drawn = found.sample(20_000, {"level": levels}, rng=0)
    for winner, name in enumerate(("correct", "error")):
        seen = [table["rating"][(table["winner"] == winner) & (table["level"] == level)].mean() for level in levels]
        ax.plot(STRENGTHS, seen, "o", color=f"C{winner}")
        ax.plot(STRENGTHS, drawn.rating.mean(axis=0, where=drawn.winner == winner), color=f"C{winner}", label=name)
    ax.set_xlabel("stimulus strength")


def main() -> None:
    options = _options.parse(__file__, __doc__)
    table = experiment(4_000 if options.quick else 12_000, np.random.default_rng(0))
    common: dict[str, Any] = {"rating": "rating", "starts": 2 if options.quick else None}
    fits = {
        "dynaViTE": corrdiff.fit(dynavite, table, STAGES | VISIBILITY, fixed=KNOWN, **common),
        "2DSD": corrdiff.fit(two_stage, table, STAGES | {"tau": (0.1, 3)}, **common),
        "race": corrdiff.fit(race, table, RACE, **common),
    }
    print(f"True values: {TRUTH}\n{fits['dynaViTE']}")
    for name in ("2DSD", "race"):
        print(f"{name:5} AIC higher by {fits[name].aic - fits['dynaViTE'].aic:.1f}")

    figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
    for ax, (name, found) in zip(axes, fits.items(), strict=True):
        draw(ax, found, table)
        ax.set_title(name)
    axes[0].set_ylabel("mean rating: fit (lines) and data (dots)")
    axes[0].legend(frameon=False)
    figure.savefig(options.out)


if __name__ == "__main__":
    main()
