"""The chance that two firms both default, and the correlation of their defaults.

Each firm's assets follow a geometric Brownian motion, and it defaults when they first fall to its debt. In
logarithms that is a Diffusion with lower bounds. `hit_cdf` lets each firm run on after the other defaults.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import _options
from corrdiff import Diffusion

ASSETS, DEBT = np.array([100.0, 100.0]), np.array([50.0, 40.0])
GROWTH, VOLATILITY = np.array([0.05, 0.06]), np.array([0.25, 0.30])  # a year


def firms(rho: float) -> Diffusion:
    drift = GROWTH - VOLATILITY**2 / 2  # Ito's correction
    return Diffusion(drift, start=np.log(ASSETS), bound=np.log(DEBT), sigma=VOLATILITY, rho=rho, absorb="lower")


def defaults(p: Diffusion, years: NDArray | float) -> tuple[NDArray, NDArray]:
    """The probability that both default within `years`, and the correlation of the two events."""
    first, second, both = (p.hit_cdf(years, which) for which in (0, 1, "both"))
    return both, (both - first * second) / np.sqrt(first * (1 - first) * second * (1 - second))


def main() -> None:
    options = _options.parse(__file__, __doc__)
    years = np.linspace(0.5, 20, 40 if options.quick else 400)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    print(f"Within 10 years the firms default with chances {firms(0).hit_cdf(10, 0):.6f} {firms(0).hit_cdf(10, 1):.6f}")
    print("  rho      both  default correlation")
    for rho in (0.9, 0.6, 0.3, 0.0, -0.3):
        both, correlation = defaults(firms(rho), years)
        left.plot(years, both, label=f"{rho:g}")
        right.plot(years, correlation)
        print("{:5.1f}  {:8.6f}  {:z9.6f}".format(rho, *defaults(firms(rho), 10)))
    left.set(xlabel="horizon (years)", ylabel="probability that both default")
    right.set(xlabel="horizon (years)", ylabel="default correlation")
    left.legend(title="asset correlation", frameon=False)
    figure.savefig(options.out)


if __name__ == "__main__":
    main()
