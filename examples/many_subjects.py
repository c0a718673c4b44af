"""Simulate many subjects, and fit them all in one call on a process pool.

Each subject does the experiment of fit.py, with parameters of their own. A bootstrap has the same shape, with a group
for each resample. For a Dask cluster, pass `Client(address).get_executor()` in place of the pool.
"""

from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np

import _options
import corrdiff
from fit import LAPSES, LIMITS, TRUTH, experiment, race

TRIALS = 2_000


def main() -> None:
    options, rng = _options.parse(__file__, __doc__), np.random.default_rng(0)
    count = 8 if options.quick else 200
    truths = np.array(list(TRUTH.values())) * rng.uniform(0.7, 1.3, (count, len(TRUTH)))
    parts = [experiment(TRIALS, rng, **dict(zip(TRUTH, own, strict=True))) for own in truths]
    study = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    study["subject"] = np.repeat(np.arange(count), TRIALS)

    with ProcessPoolExecutor(2 if options.quick else None) as pool:
        table = corrdiff.fit(race, study, LIMITS, fixed=LAPSES, by="subject", executor=pool).table()

    figure, axes = plt.subplots(1, len(TRUTH), figsize=(13, 3.4), layout="constrained")
    print(f"(fitted - true) / standard error over {count} subjects, which should have mean 0 and rms 1:")
    print("parameter    mean     rms")
    for ax, name, truth in zip(axes, TRUTH, truths.T, strict=True):
        fitted, error = (table[column][table["parameter"] == name] for column in ("estimate", "error"))
        z = (fitted - truth) / error
        print(f"{name:9} {z.mean():7.2f} {np.sqrt(np.mean(z**2)):7.2f}")
        ax.errorbar(truth, fitted, error, fmt=".", elinewidth=0.5)
        ax.axline((truth.mean(), truth.mean()), slope=1, color="black", linewidth=1)
        ax.set(title=name, xlabel="true", ylabel="fitted, with standard error")
    figure.savefig(options.out)


if __name__ == "__main__":  # each worker imports this file, and must not start a pool of its own
    main()
