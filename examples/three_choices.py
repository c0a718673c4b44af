"""Three accumulators race, and inhibition makes their noise negatively correlated. The fit recovers that correlation.

On each trial one of three options is the right one, and the stimulus favours it more or less strongly.
"""

import numpy as np
from numpy.typing import NDArray

import _options
import corrdiff
import corrdiff.plot

TRUE = {"urgency": 0.4, "gain": 1.5, "bound": 1.0, "rho": -0.35, "t0": 0.3}
LIMITS = {"urgency": (-1, 4), "gain": (0, 6), "bound": (0.3, 3), "rho": (-0.5, 0.6), "t0": (0, 0.6)}
OPTIONS = np.array(["right one", "wrong left", "wrong right"])


def race(strength: NDArray, urgency: float, gain: float, **others: float) -> dict:
    """Evidence for the right option counts against the other two."""
    return {"drift": urgency + gain * strength[:, None] * [1, -0.5, -0.5], "dim": 3, **others}


def main() -> None:
    options = _options.parse(__file__, __doc__)
    strength = np.resize([0, 0.2, 0.5, 1.0], 2000 if options.quick else 5000)
    process = corrdiff.Diffusion(**race(strength, **{name: x for name, x in TRUE.items() if name != "t0"}))
    trials = process.sample(1, t0=TRUE["t0"], rng=0)
    data = {"strength": strength, "rt": trials.time[0], "winner": OPTIONS[trials.winner[0]]}
    found = corrdiff.fit(race, data, LIMITS, starts=2 if options.quick else None)
    print(f"True values: {TRUE}\n{found}")
    corrdiff.plot.fit(found, panels=["choice", "mean"])[0].figure.savefig(options.out)


if __name__ == "__main__":
    main()
