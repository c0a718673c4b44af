"""Check the closed forms against simulated paths, and time both.

The cases are Figs. 6a, 6b and 7a of Shan, Moreno-Bote and Drugowitsch, Phys. Rev. E 100, 032132 (2019).
`simulate` steps paths and uses none of the closed forms, so the check is independent. Differences are in
binomial standard errors: chance alone gives a root mean square near 1, and a worst of about 3.
"""

import sys
from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import _options
from corrdiff import Diffusion, Trials, build_info, plot

DENSITY_CASES = {
    "Fig. 6a": (Diffusion(drift=(1, 2), start=(-1.5, -1.5), k=3), 0.4),
    "Fig. 6b": (Diffusion(drift=(3, 1), start=(-1, -1.5), k=8), 0.2),
}
SURVIVAL_CASE = Diffusion(drift=(2, 1), start=(-1.5, -1.5), k=3)
TOLERANCE = 5  # standard errors; chance exceeds it in fewer than one run in a thousand


def agrees(name: str, counts: NDArray, exact: NDArray, n: int) -> bool:
    """Compare counts out of `n` with their exact probabilities."""
    variance = n * exact * (1 - exact)
    usable = variance > 50  # rarer counts are too far from normal to judge in standard errors
    z = (counts - n * exact)[usable] / np.sqrt(variance[usable])
    print(f"  {name}: {z.size} counts, rms {np.sqrt(np.mean(z**2)):.2f}, worst {abs(z).max():.2f} standard errors")
    return bool(abs(z).max() < TOLERANCE)


def timed_simulation(p: Diffusion, n: int, t_max: float) -> Trials:
    dt, began = 1e-3, perf_counter()
    trials = p.simulate(n, dt=dt, t_max=t_max, rng=1)
    print(f"  simulate: {n:,} paths, {trials.time.sum() / dt / (perf_counter() - began) / 1e6:,.0f} million steps/s")
    return trials


def check_density(p: Diffusion, t: float, n: int, side: int) -> tuple[bool, NDArray]:
    """Return whether simulated positions at `t` follow the density, and those positions."""
    x, times = np.linspace(-5, 0, side), np.linspace(t / 20, t, 20)
    grid = np.ones((times.size, side, side))  # filled now, so that the timing leaves out mapping the memory
    began = perf_counter()
    p.pdf_grid(x, x, times, out=grid)
    print(f"  pdf_grid: {grid.size:,} points, {grid.size / (perf_counter() - began) / 1e6:,.0f} million/s")
    mass = grid[-1].sum() * (x[1] - x[0]) ** 2
    print(f"  mass on the grid at t = {t}: {mass:.5f}, survival {p.survival(t):.5f}")

    trials = timed_simulation(p, n, t)
    running = trials.position[trials.censored]
    edges = np.linspace(-4, 0, 25)
    counts, _, _ = np.histogram2d(*running.T, bins=edges)
    below = p.cdf(np.stack(np.meshgrid(edges, edges, indexing="ij"), axis=-1), t)
    in_bin = np.diff(np.diff(below, axis=0), axis=1)
    return agrees("positions against cdf", counts, in_bin, n) and abs(mass - p.survival(t)) < 1e-3, running


def check_survival(p: Diffusion, n: int) -> tuple[bool, Trials]:
    t = np.linspace(0, 2, n)
    began = perf_counter()
    p.survival(t)
    print(f"  survival: {n:,} times, {n / (perf_counter() - began) / 1e6:.1f} million/s")

    trials = timed_simulation(p, n, 2.0)
    # Exits per interval, since the points of a survival curve share their errors.
    edges = np.linspace(0, 2, 81)
    counts, _ = np.histogram(trials.time[~trials.censored], edges)
    return agrees("exit times against survival", counts, -np.diff(p.survival(edges)), n), trials


def main() -> None:
    options = _options.parse(__file__, __doc__)
    n, side = (50_000, 300) if options.quick else (500_000, 1000)
    print(build_info())
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.3), layout="constrained")

    verdicts = []
    for ax, (name, (p, t)) in zip(axes[:2], DENSITY_CASES.items(), strict=True):
        print(f"{name}: {p}")
        verdict, running = check_density(p, t, n, side)
        verdicts.append(verdict)
        plot.density(p, t, ax=ax)
        ax.plot(*running[:250].T, ".", color="black", markersize=2, alpha=0.5, label="simulated")
        ax.set_title(f"Density at t = {t}, rho = {p.rho:.2f}")
        ax.legend(loc="lower left", frameon=False)

    print(f"Fig. 7a: {SURVIVAL_CASE}")
    verdict, trials = check_survival(SURVIVAL_CASE, n)
    verdicts.append(verdict)
    plot.exit_times(SURVIVAL_CASE, trials, ax=axes[2]).set_title("Exit times")
    plot.survival(SURVIVAL_CASE, trials, ax=axes[3]).set_title("Survival")

    figure.savefig(options.out, dpi=110)
    print(f"Saved {options.out}")
    if not all(verdicts):
        sys.exit("The closed forms and the simulation disagree.")
    print("The closed forms and the simulation agree.")


if __name__ == "__main__":
    main()
