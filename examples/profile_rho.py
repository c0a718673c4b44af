"""Recover a correlation that has no finite set of images, by profile likelihood.

The experiment is that of confidence.py, with rho = -0.6, which lies between k = 3 and k = 4. `loglik_grad` has
no derivative by rho, so fit the other parameters at each rho on a grid, and see where the best fit peaks.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.stats import chi2

import _options
from confidence import GUESS, TRUTH, experiment, fit, scored

TRUE_RHO = -0.6


def main() -> None:
    options = _options.parse(__file__, __doc__)
    n, points = (2_000, 5) if options.quick else (20_000, 9)
    data = experiment(TRUTH, TRUE_RHO, n, np.random.default_rng(0))

    rhos, profile, theta = np.linspace(-0.85, -0.25, points), [], GUESS
    print("   rho  log-likelihood")
    for rho in rhos:
        theta = fit(rho, data, theta)  # the last optimum is a close first guess
        profile.append(scored(theta, rho, data)[0].sum())
        print(f"{rho:6.3f}  {profile[-1]:14.2f}")

    fine = np.linspace(rhos[0], rhos[-1], 601)
    smooth = CubicSpline(rhos, profile)(fine)
    drop = chi2.ppf(0.95, df=1) / 2
    lo, hi = fine[smooth > smooth.max() - drop][[0, -1]]
    print(f"true rho {TRUE_RHO}, fitted {fine[smooth.argmax()]:.3f}, 95% interval {lo:.3f} to {hi:.3f}")
    if lo == fine[0] or hi == fine[-1]:
        print("The interval reaches the end of the grid, and may go further.")

    figure, ax = plt.subplots(layout="constrained")
    ax.axvspan(lo, hi, alpha=0.15, label="95% interval")
    ax.axvline(TRUE_RHO, color="black", linestyle="--", linewidth=1, label="true rho")
    ax.plot(fine, smooth - smooth.max())
    ax.plot(rhos, profile - smooth.max(), "o", color="C0", label="fits")
    ax.set(xlabel="rho", ylabel="profile log-likelihood, from its peak")
    ax.legend(frameon=False)
    figure.savefig(options.out)


if __name__ == "__main__":
    main()
