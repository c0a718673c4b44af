"""Redraw Figs. 5 to 7 of Shan, Moreno-Bote and Drugowitsch, Phys. Rev. E 100, 032132 (2019).

The paper has closed forms at rho = -cos(pi / k) only, and simulates the values between. Here Figs. 7b and 7c
have exact curves at every rho. The start in Fig. 5 and the times in Fig. 6 are this script's own choices.
"""

import math

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

import _options
from corrdiff import Diffusion, plot


def figure_6(panel: SubFigure, p: Diffusion, times: list[float], n: int) -> None:
    """Simulated positions above, and the density below, on one colour scale for each time."""
    paths = p.simulate(n, t_max=times[-1], record=times, rng=6).path
    edges = np.linspace(-3.5, 0, 51)
    axes = panel.subplots(2, len(times), sharex=True, sharey=True)
    for (above, below), t, positions in zip(axes.T, times, paths.swapaxes(0, 1), strict=True):
        exact = plot.density(p, t, ax=below).images[-1]
        counts, _, _ = np.histogram2d(*positions[~np.isnan(positions[:, 0])].T, bins=edges)
        above.pcolormesh(edges, edges, counts.T / (n * (edges[1] - edges[0]) ** 2), cmap=exact.cmap, norm=exact.norm)
        above.plot([-3.5, 0, 0], [0, 0, -3.5], color="black", linewidth=2)
        above.set(title=f"simulated, t = {t}", ylabel=below.get_ylabel())
        below.set(title="exact", xlim=(-3.5, 0.15), ylim=(-3.5, 0.15))
    for ax in axes.flat:
        ax.label_outer()


def race(rho: float) -> Diffusion:
    """The process of Fig. 7."""
    return Diffusion(drift=(2, 1), start=(-1.5, -1.5), rho=rho)


def figure_7b(ax: Axes, n: int) -> None:
    everywhere = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 201))  # denser at the ends, where the curve bends
    ax.plot(everywhere, [race(rho).survival(1) for rho in everywhere], label="exact")
    solvable = [-math.cos(math.pi / k) for k in (1, 2, 3, 4, 5, 8, math.inf)]
    ax.plot(solvable, [race(rho).survival(1) for rho in solvable], "o", color="C1", ms=9, mfc="none", label="solvable")

    rhos, rng = np.linspace(-1, 1, 21), np.random.default_rng(7)
    exact = np.array([race(rho).survival(1) for rho in rhos])
    simulated = np.array([race(rho).simulate(n, t_max=1, rng=rng).censored.mean() for rho in rhos])
    error = np.sqrt(exact * (1 - exact) / n)
    ax.errorbar(rhos, simulated, 2 * error, fmt=".", color="black", label="simulated, 2 standard errors")
    ax.set(title="Fig. 7b", xlabel="rho", ylabel="survival at t = 1")
    ax.legend(frameon=False, loc="lower right", fontsize="small")
    print("   rho     exact  simulated")
    for row in zip(rhos, exact, simulated, strict=True):
        print("{:6.1f}  {:8.5f}  {:9.5f}".format(*row))


def figure_7c(ax: Axes, n: int) -> None:
    rhos, rng = [-1, -0.5, 0, 0.5, 1], np.random.default_rng(8)
    for rho in rhos:
        plot.survival(race(rho), race(rho).simulate(n, t_max=1.5, rng=rng), ax=ax, t_max=1.5)
    ax.legend(ax.lines[::2], [f"rho = {rho}" for rho in rhos], frameon=False)
    ax.set_title("Fig. 7c")


def main() -> None:
    options = _options.parse(__file__, __doc__)
    n = 3_000 if options.quick else 50_000
    figure = plt.figure(figsize=(13, 12), layout="constrained")
    top, middle, bottom = figure.subfigures(3, height_ratios=[1, 1.3, 1])

    for ax, letter, k in zip(top.subplots(1, 2), "ab", (3, 5), strict=True):
        plot.images(Diffusion(drift=0, start=(-1, -2), k=k), ax=ax)
        ax.set(title=f"Fig. 5{letter}: k = {k}", aspect="equal")

    left, right = middle.subfigures(1, 2)
    left.suptitle("Fig. 6a: k = 3")
    figure_6(left, Diffusion(drift=(1, 2), start=(-1.5, -1.5), k=3), [0.1, 0.3, 0.6], n)
    right.suptitle("Fig. 6b: k = 8")
    figure_6(right, Diffusion(drift=(3, 1), start=(-1, -1.5), k=8), [0.05, 0.15, 0.3], n)

    a, b, c = bottom.subplots(1, 3)
    plot.survival(race(-0.5), race(-0.5).simulate(n, rng=7), ax=a).set_title("Fig. 7a")
    figure_7b(b, n)
    figure_7c(c, n)
    figure.savefig(options.out)


if __name__ == "__main__":
    main()
