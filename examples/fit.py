"""Simulate a choice experiment, fit it by maximum likelihood, and recover its parameters.

Two accumulators race from 0 to a bound. Both rise at the rate `urgency`; the stimulus adds `gain * strength`
to the correct one, coordinate 0, and takes as much from the other. A response comes `t0` after the exit.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

import _options
from corrdiff import Diffusion

NAMES = ("urgency", "gain", "bound", "t0")
TRUTH = np.array([1.0, 8.0, 1.2, 0.3])
STRENGTHS = np.array([0.0, 0.03, 0.06, 0.12, 0.25, 0.5])
# Without lapses, one response faster than t0 makes the likelihood zero and leaves the optimiser no slope.
LAPSE, LAPSE_MAX = 0.02, 3.0


def model(theta: NDArray, strength: NDArray) -> Diffusion:
    """One parameter set for each element of `strength`."""
    urgency, gain, bound, _ = theta
    return Diffusion(drift=urgency + gain * strength[..., None] * [1, -1], bound=bound, k=4)


def experiment(theta: NDArray, n: int, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
    """Each trial's stimulus strength, response time and choice."""
    strength = rng.choice(STRENGTHS, n)
    trials = model(theta, strength).sample(1, rng=rng)
    guess = rng.random(n) < LAPSE
    rt = np.where(guess, rng.uniform(0, LAPSE_MAX, n), trials.time[0] + theta[3])
    return strength, rt, np.where(guess, rng.integers(2, size=n), trials.winner[0])


def fit(strength: NDArray, rt: NDArray, choice: NDArray) -> tuple[NDArray, NDArray]:
    """The maximum-likelihood parameters and their standard errors."""

    def scored(theta: NDArray) -> tuple[NDArray, NDArray]:
        values, by = model(theta, strength).loglik_grad(rt, choice, t0=theta[3], lapse=LAPSE, lapse_max=LAPSE_MAX)
        # The chain rule, from the Diffusion's parameters to ours: one row a trial.
        scores = [by["drift"].sum(1), strength * (by["drift"] @ [1, -1]), by["bound"].sum(1), by["t0"]]
        return values, np.column_stack(scores)

    def cost(theta: NDArray) -> tuple[float, NDArray]:
        values, scores = scored(theta)
        return -values.mean(), -scores.mean(0)

    result = minimize(cost, [0.5, 5, 1, 0.2], jac=True, bounds=[(0, 10), (0, 50), (0.1, 10), (0, 1)], tol=1e-10)
    if not result.success:
        raise RuntimeError(f"the fit failed: {result.message}")
    _, scores = scored(result.x)
    return result.x, np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))  # the scores' spread is the information


def draw(theta: NDArray, strength: NDArray, rt: NDArray, choice: NDArray, out: str) -> None:
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    smooth = np.linspace(0, STRENGTHS[-1], 60)
    p = model(theta, smooth)
    accuracy = (1 - LAPSE) * p.exit_cdf(np.inf, 0) + LAPSE / 2
    mean_rt = (1 - LAPSE) * (p.mean_exit_time() + theta[3]) + LAPSE * LAPSE_MAX / 2
    for ax, fitted, seen, label in (left, accuracy, choice == 0, "share correct"), (middle, mean_rt, rt, "mean rt (s)"):
        groups = [seen[strength == level] for level in STRENGTHS]
        errors = [2 * group.std() / np.sqrt(group.size) for group in groups]
        ax.plot(smooth, fitted, color="0.5", label="fit")
        ax.errorbar(STRENGTHS, [group.mean() for group in groups], errors, fmt="ko", label="data, 2 standard errors")
        ax.set(xlabel="stimulus strength", ylabel=label)
    left.legend(frameon=False)

    t, edges = np.linspace(0, 2.5, 300), np.linspace(0, 2.5, 51)
    for winner, label in enumerate(["correct", "error"]):
        logs = model(theta, STRENGTHS).loglik(t[:, None], winner, t0=theta[3], lapse=LAPSE, lapse_max=LAPSE_MAX)
        counts, _ = np.histogram(rt[choice == winner], edges)
        right.stairs(counts / (rt.size * np.diff(edges)), edges, fill=True, alpha=0.3, color=f"C{winner}")
        right.plot(t, np.exp(logs).mean(1), color=f"C{winner}", label=label)
    right.set(xlabel="rt (s)", ylabel="density, all strengths")
    right.legend(frameon=False)
    figure.savefig(out)


def main() -> None:
    options = _options.parse(__file__, __doc__)
    data = experiment(TRUTH, 2_000 if options.quick else 10_000, np.random.default_rng(0))
    theta, errors = fit(*data)
    print("parameter     true   fitted    error")
    for row in zip(NAMES, TRUTH, theta, errors, strict=True):
        print("{:9} {:8.4f} {:8.4f} {:8.4f}".format(*row))
    draw(theta, *data, options.out)


if __name__ == "__main__":
    main()
