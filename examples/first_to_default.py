"""The fair spread of a swap that pays when the first of three firms defaults.

Each firm's assets follow a geometric Brownian motion, and it defaults when they first fall to its debt. The first
default is then the exit of a Diffusion with three lower bounds, and the firm that defaults is the winner.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import _options
from corrdiff import Diffusion

ASSETS, DEBT = np.array([100.0, 100.0, 100.0]), np.array([45.0, 35.0, 55.0])
GROWTH, VOLATILITY = 0.03, np.array([0.22, 0.28, 0.18])  # a year, with the growth at the riskless rate
RECOVERY, YEARS = np.array([0.4, 0.3, 0.5]), 5.0


def firms(rho: float) -> Diffusion:
    drift = GROWTH - VOLATILITY**2 / 2  # Ito's correction
    return Diffusion(drift, np.log(ASSETS), np.log(DEBT), sigma=VOLATILITY, rho=rho, absorb="lower", dim=3)


def spread(p: Diffusion) -> float:
    """The premium a year, in basis points, that is paid until the first default and is worth as much as the loss."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    t, weights = YEARS * (1 + nodes) / 2, YEARS * weights / 2
    discounted: NDArray = weights * np.exp(-GROWTH * t)
    loss = (1 - RECOVERY) @ p.exit_pdf(t, np.arange(3)[:, None]) @ discounted
    return float(1e4 * loss / (p.survival(t) @ discounted))


def simulated_spread(p: Diffusion, n: int) -> float:
    trials = p.simulate(n, dt=0.25, t_max=YEARS, rng=0)
    discounts = np.exp(-GROWTH * trials.time)
    loss = np.where(trials.censored, 0, (1 - RECOVERY[trials.winner]) * discounts)
    return float(1e4 * loss.mean() / np.mean((1 - discounts) / GROWTH))


def main() -> None:
    options = _options.parse(__file__, __doc__)
    rhos, spreads = [0.0, 0.3, 0.6] if options.quick else np.linspace(0, 0.8, 9).tolist(), []
    print(f"  rho  default by {YEARS:g} years   spread  simulated")
    for rho in rhos:
        spreads.append(spread(p := firms(rho)))
        print(f"{rho:5.1f}  {p.exit_cdf(YEARS):18.6f}  {spreads[-1]:7.2f}  {simulated_spread(p, 1_000_000):9.2f}")
    figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
    ax.plot(rhos, spreads, "o-")
    ax.set(xlabel="asset correlation", ylabel="first-to-default spread (basis points)")
    figure.savefig(options.out)


if __name__ == "__main__":
    main()
