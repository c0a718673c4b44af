"""Fit choice, time and confidence together.

The race is that of fit.py. The further behind the loser is when the winner exits, the likelier the choice is
to be correct, so two criteria on the loser's position give three ratings. A rating then says in which interval
the loser ended, and that interval is the `loser` argument of the likelihood.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import logsumexp

import _options
from corrdiff import Diffusion

# The criteria are two successive steps down from the bound, so positive steps keep them in order.
NAMES = ("urgency", "gain", "bound", "t0", "step1", "step2")
TRUTH = np.array([1.0, 8.0, 1.2, 0.3, 0.9, 0.7])
GUESS = np.array([0.5, 5.0, 1.0, 0.2, 0.5, 0.5])
RANGES = [(0, 10), (0, 50), (0.1, 10), (0, 1), (0.01, 10), (0.01, 10)]
RHO = -np.cos(np.pi / 4)
STRENGTHS = np.array([0.03, 0.06, 0.12, 0.25])
RATINGS = ("low", "medium", "high")
LAPSE, LAPSE_MAX = 0.02, 3.0

Data = tuple[NDArray, NDArray, NDArray, NDArray]  # each trial's strength, rt, choice and rating


def model(theta: NDArray, rho: float, strength: NDArray) -> Diffusion:
    """The bound is at 0 and the start below it, so that a position is a distance behind the winner."""
    urgency, gain, bound = theta[:3]
    return Diffusion(drift=urgency + gain * strength[..., None] * [1, -1], start=-bound, rho=rho)


def criteria(theta: NDArray) -> NDArray:
    """Rating r means that the loser ended between elements r + 1 and r."""
    return np.array([0, -theta[4], -theta[4] - theta[5], -np.inf])


def experiment(theta: NDArray, rho: float, n: int, rng: np.random.Generator) -> Data:
    strength = rng.choice(STRENGTHS, n)
    trials = model(theta, rho, strength).sample(1, rng=rng)
    rt, choice, rating = trials.time[0] + theta[3], trials.winner[0], np.digitize(trials.loser[0], criteria(theta)[1:3])
    guess = rng.random(n) < LAPSE
    rt[guess] = rng.uniform(0, LAPSE_MAX, guess.sum())
    choice[guess], rating[guess] = rng.integers(2, size=guess.sum()), rng.integers(3, size=guess.sum())
    return strength, rt, choice, rating


def scored(theta: NDArray, rho: float, data: Data) -> tuple[NDArray, NDArray]:
    """Each trial's log-likelihood, and its derivatives by `theta`."""
    strength, rt, choice, rating = data
    values, by = model(theta, rho, strength).loglik_grad(
        rt,
        choice,
        wrt=("drift", "start", "t0", "loser"),
        t0=theta[3],
        loser=(criteria(theta)[rating + 1], criteria(theta)[rating]),
        lapse=LAPSE,
        lapse_max=LAPSE_MAX,
        lapse_share=1 / 6,  # a guess is one of two choices and one of three ratings
    )
    by_lo, by_hi = by["loser"].T
    # A step lowers its own criterion and the ones after it.
    steps = [-by_lo * (rating + 1 >= step) - by_hi * (rating >= step) for step in (1, 2)]
    scores = [by["drift"].sum(1), strength * (by["drift"] @ [1, -1]), -by["start"].sum(1), by["t0"], *steps]
    return values, np.column_stack(scores)


def fit(rho: float, data: Data, guess: NDArray = GUESS) -> NDArray:
    # Measuring each parameter in units of its scores' spread saves the optimiser many steps.
    unit = 1 / scored(guess, rho, data)[1].std(0)

    def cost(x: NDArray) -> tuple[float, NDArray]:
        values, scores = scored(x * unit, rho, data)
        return -values.mean(), -scores.mean(0) * unit

    result = minimize(cost, guess / unit, jac=True, bounds=RANGES / unit[:, None], tol=1e-9)
    if not result.success:
        raise RuntimeError(f"the fit failed: {result.message}")
    return result.x * unit


def draw(theta: NDArray, data: Data, out: str) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    strength, _, choice, rating = data
    smooth, edges = np.linspace(0, STRENGTHS[-1], 40), criteria(theta)
    for r, name in enumerate(RATINGS):
        chance = model(theta, RHO, smooth).exit_cdf(np.inf, 0, loser=(edges[r + 1], edges[r]))
        seen = [np.mean(((choice == 0) & (rating == r))[strength == level]) for level in STRENGTHS]
        left.plot(smooth, (1 - LAPSE) * chance + LAPSE / 6, color=f"C{r}", label=name)
        left.plot(STRENGTHS, seen, "o", color=f"C{r}")
    left.set(title="Fit (lines) and data (dots)", xlabel="stimulus strength", ylabel="share correct with this rating")
    left.legend(title="confidence", frameon=False)

    # An observer who does not know the strength sums over it, for a correct and for a wrong exit.
    t, y = np.linspace(0.05, 1.5, 100), np.linspace(-3, -0.01, 100)
    p = model(theta, RHO, STRENGTHS)
    correct, wrong = (logsumexp(p.exit_joint_pdf(t[:, None], w, y[:, None, None], log=True), axis=-1) for w in (0, 1))
    figure.colorbar(right.contourf(t, y, correct - wrong, levels=12, cmap="Blues"), label="log odds of being correct")
    for edge in edges[1:3]:
        right.axhline(edge, color="black", linestyle="--", linewidth=1)
    for name, top in zip(RATINGS, edges[:3], strict=True):
        right.text(1.45, top - 0.25, name, horizontalalignment="right")
    right.set(title="What the loser tells, and the fitted criteria", xlabel="decision time (s)")
    right.set_ylabel("loser's position, from the bound")
    figure.savefig(out)


def main() -> None:
    options = _options.parse(__file__, __doc__)
    data = experiment(TRUTH, RHO, 2_000 if options.quick else 20_000, np.random.default_rng(0))
    theta = fit(RHO, data)
    _, scores = scored(theta, RHO, data)
    print("parameter     true   fitted    error")
    for row in zip(NAMES, TRUTH, theta, np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), strict=True):
        print("{:9} {:8.4f} {:8.4f} {:8.4f}".format(*row))
    draw(theta, data, options.out)


if __name__ == "__main__":
    main()
