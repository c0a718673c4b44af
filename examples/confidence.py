"""Fit choice, time and confidence together, and recover the correlation of the noise.

The race is that of fit.py. The larger the winner's lead when it exits, the likelier the choice is to be correct,
so two criteria on the lead give three ratings. Choices and times alone say little about rho, but the ratings say
more.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import logsumexp

import _options
import corrdiff
from corrdiff import Diffusion

TRUTH = {"urgency": 1.0, "gain": 8.0, "start": -1.2, "rho": -0.6, "t0": 0.3, "criteria": [0.9, 1.6]}
LIMITS = {
    "urgency": (0, 10),
    "gain": (0, 50),
    "start": (-5, -0.1),
    "rho": (-1, 1),
    "t0": (0, 1),
    "criteria": ([0, 0], [5, 5]),  # arrays as limits make a vector parameter
}
STRENGTHS = np.array([0.03, 0.06, 0.12, 0.25])
RATINGS = ("low", "medium", "high")
LAPSES = {"lapse": 0.02, "lapse_max": 3.0}


def model(strength: NDArray, urgency: float, gain: float) -> dict[str, Any]:
    return {"drift": np.c_[urgency + gain * strength, urgency - gain * strength]}


def race(strength: NDArray, values: dict[str, Any]) -> Diffusion:
    return Diffusion(**model(strength, values["urgency"], values["gain"]), start=values["start"], rho=values["rho"])


def experiment(n: int, rng: np.random.Generator) -> dict[str, NDArray]:
    strength = rng.choice(STRENGTHS, n)
    trials = race(strength, TRUTH).sample(1, t0=TRUTH["t0"], criteria=TRUTH["criteria"], rng=rng, **LAPSES)
    return {"strength": strength, "rt": trials.time[0], "winner": trials.winner[0], "rating": trials.rating[0]}


def draw_ratings(ax: Axes, estimates: dict[str, Any], table: dict[str, NDArray]) -> None:
    smooth = np.linspace(0, STRENGTHS[-1], 40)
    p = race(smooth, estimates)
    for r, name in enumerate(RATINGS):
        log_chance = p.loglik(np.inf, 0, untimed=True, rating=r, criteria=estimates["criteria"], **LAPSES)
        ax.plot(smooth, np.exp(log_chance), color=f"C{r}", label=name)
        given = (table["winner"] == 0) & (table["rating"] == r)
        ax.plot(STRENGTHS, [given[table["strength"] == level].mean() for level in STRENGTHS], "o", color=f"C{r}")
    ax.set(title="Fit (lines) and data (dots)", xlabel="stimulus strength", ylabel="share correct with this rating")
    ax.legend(title="confidence", frameon=False)


def draw_log_odds(ax: Axes, estimates: dict[str, Any]) -> None:
    """An observer who does not know the strength sums over it, for a correct and for a wrong exit."""
    t, y, p = np.linspace(0.05, 1.5, 100), np.linspace(-3, -0.01, 100), race(STRENGTHS, estimates)
    correct, wrong = (logsumexp(p.exit_joint_pdf(t[:, None], w, y[:, None, None], log=True), axis=-1) for w in (0, 1))
    plt.colorbar(ax.contourf(t, y, correct - wrong, levels=12, cmap="Blues"), label="log odds of being correct")
    tops = -np.r_[0, estimates["criteria"]]  # the bounds are at 0, so the loser's position is minus the lead
    ax.hlines(tops[1:], t[0], t[-1], color="black", linestyle="--", linewidth=1)
    for name, top in zip(RATINGS, tops, strict=True):
        ax.text(1.45, top - 0.25, name, horizontalalignment="right")
    ax.set(title="What the loser tells, and the fitted criteria", xlabel="decision time (s)")
    ax.set_ylabel("loser's position, from the bound")


def main() -> None:
    options = _options.parse(__file__, __doc__)
    table = experiment(5_000 if options.quick else 20_000, np.random.default_rng(0))
    found = corrdiff.fit(model, table, LIMITS, rating="rating", fixed=LAPSES)
    print(f"True values: {TRUTH}\n{found}")
    print("The 95% interval for rho is {:.3f} to {:.3f}".format(*found.interval("rho")))

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    draw_ratings(left, found.estimates, table)
    draw_log_odds(right, found.estimates)
    figure.savefig(options.out)


if __name__ == "__main__":
    main()
