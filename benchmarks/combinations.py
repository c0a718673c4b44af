"""Time every pair of options and every public method, with separate and with shared parameters.

Usage: combinations.py [--all | --write] [WORD ...]

A cost is the time of a point over that of the plain likelihood, on one thread. Options that each make a point an
integral nest, so the product of their costs explains the cost of both. This lists what costs ten times more than its
parts explain, or with --all everything. With --write that list replaces the one in docs/inputs.md. Words keep only the
combinations whose names hold them all.
"""

import argparse
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import workloads as w
from corrdiff import Diffusion
from pages import markdown, rewrite, rounded

SLOW = 10
SIZES = (4, 32, 256, 4096)
LAST_TIME = 8.0
RATED = {"rating": 1, "after": 0.5, "readout_sd": 0.3, "kind of report": None}

# The keywords of `Diffusion`. Here "urgency" is the two drifts' common part, and "shift" calls `shifted`.
PROCESS: dict[str, dict[str, Any]] = {
    "rho = -0.999": {"rho": -0.999},
    "rho = -0.6": {"rho": -0.6},
    "rho = 0.5": {"rho": 0.5},
    "rho = 0.999": {"rho": 0.999},
    "rho = +1": {"rho": 1},
    "rho = -1": {"rho": -1, "urgency": 0},
    "rho = -1 with bounds that close in": {"rho": -1, "urgency": 0.1},
    "`drift_sd`": {"drift_sd": 0.8},
    "`start_range`": {"start_range": 0.4},
    "a `start_range` that nearly reaches the bound": {"start_range": 1.98},
    "a shift": {"shift": lambda t: 0.3 * t / (t + 0.4)},
}
# The keywords of `loglik`. Options that name the same thing, or the same "kind", exclude each other.
TRIAL: dict[str, dict[str, Any]] = {
    "`t0_range`": {"t0_range": 0.15, "kind of delay": None},
    "`t0_sd`": {"t0_sd": 0.05, "kind of delay": None},
    "`lapse`": {"lapse": 0.02, "lapse_max": LAST_TIME},
    "fixed `loser` limits": {"loser": (-2.0, 0.5), "kind of report": None},
    "a `loser` function": {"loser": lambda t: (-2 * np.sqrt(0.5 + t), 0.5), "kind of report": None},
    "a rating": {**RATED, "criteria": (1.0, 4.0)},
    "a rating by curves": {**RATED, "criteria": lambda t: np.outer(np.sqrt(0.5 + t), (1, 4))},
    "`censored`": {"censored": True, "kind of record": None},
    "`untimed`": {"untimed": True, "kind of record": None},
    "`truncate`": {"truncate": (0.26, 7)},
}
# Each gets the process, decision times, winners and positions.
METHODS: dict[str, Callable[..., Any]] = {
    "`pdf`": lambda p, t, winner, x: p.pdf(x, t),
    "`pdf_grid`": lambda p, t, winner, x: p.pdf_grid(*[np.linspace(-3, 1, 2 * math.isqrt(len(t)))] * 2, 0.6),
    "`marginal_pdf`": lambda p, t, winner, x: p.marginal_pdf(x[:, 0], t, 0),
    "`cdf`": lambda p, t, winner, x: p.cdf(x, t),
    "`survival`": lambda p, t, winner, x: p.survival(t),
    "`exit_pdf`": lambda p, t, winner, x: p.exit_pdf(t, winner),
    "`exit_joint_pdf`": lambda p, t, winner, x: p.exit_joint_pdf(t, winner, x[:, 0]),
    "`exit_cdf`": lambda p, t, winner, x: p.exit_cdf(t, winner),
    "`exit_quantile`": lambda p, t, winner, x: p.exit_quantile(t / (t + 0.6), winner),
    "`mean_exit_time`": lambda p, t, winner, x: p.mean_exit_time(winner),
    "`hit_cdf`": lambda p, t, winner, x: p.hit_cdf(t, 0),
    '`hit_cdf(t, "both")`': lambda p, t, winner, x: p.hit_cdf(t, "both"),
    "`sample`": lambda p, t, winner, x: p.sample(1, rng=0).time,
    "`simulate`": lambda p, t, winner, x: p.simulate(1, dt=0.01, rng=0).time,
}
GRADIENT = "`loglik_grad`"
OPTIONS = PROCESS | TRIAL
# These are too slow to time in threes.
EXTREME = {"rho = -0.999", "rho = 0.999", "a `start_range` that nearly reaches the bound"}
Parts = tuple[str, ...]


def make_call(parts: Parts, n: int, conditions: int = 0) -> Callable[[], Any]:
    """Without `conditions`, each point has its own drifts."""
    model = {name: value for part in parts for name, value in PROCESS.get(part, {}).items()}
    keywords = {name: value for part in parts for name, value in TRIAL.get(part, {}).items() if value is not None}
    t, winner, drift = (values[:n] for values in w.trials(w.TRIALS))
    signal = drift[:, 0] - 0.5
    if conditions:  # the middles of equal parts of the range, which is from -3 to 3
        signal = (np.floor((signal + 3) * conditions / 6) + 0.5) * 6 / conditions - 3
    drift = model.pop("urgency", 0.5) + np.outer(signal, [1, -1])
    drift = drift[0] if "`pdf_grid`" in parts else drift
    shift, x, rt = model.pop("shift", None), 1 + w.scattered(n)[0] / 2, w.T0 + 0.07 + np.minimum(t, 4)
    wrt = ["drift", "t0", *(name for name in (*model, *keywords) if name in ("drift_sd", "t0_range", "t0_sd"))]
    wrt += [] if shift else ["bound", *model.keys() & {"start_range"}]
    method = next((METHODS[part] for part in parts if part in METHODS), None)

    def call() -> Any:
        p: Any = Diffusion(drift, bound=1.0, **(model if "rho" in model else {"k": w.K, **model}))
        p = p.shifted(shift, t_max=LAST_TIME) if shift else p
        if method:
            return method(p, t, winner, x)
        if GRADIENT in parts:
            return p.loglik_grad(rt, winner, t0=w.T0, wrt=wrt, **keywords)[0]
        return p.loglik(rt, winner, t0=w.T0, **keywords)

    return call


def seconds(call: Callable[[], Any]) -> tuple[float, int]:
    begin = time.perf_counter()
    size = np.size(call())
    return time.perf_counter() - begin, size


@functools.cache
def cost(parts: Parts, is_shared: bool = False) -> float:
    """At the largest size that does not take long. NaN if the combination is refused."""
    for n in SIZES:
        call = make_call(parts, n, 2 if is_shared else 0)
        try:
            elapsed, size = seconds(call)
        except (ValueError, AttributeError):
            return math.nan
        if elapsed > (1.0 if is_shared else 0.3 if "a shift" in parts else 0.02):
            break
    if elapsed < 0.1:
        elapsed = min(elapsed, seconds(call)[0])
    return elapsed / size / (min(seconds(w.plain_likelihood)[0] for _ in range(3)) / w.TRIALS)


def explained(parts: Parts) -> float:
    """The most that any one part explains, together with the rest."""
    splits = (((part,), tuple(other for other in parts if other != part)) for part in parts)
    return max(
        math.prod(cost(side) if side[0] in METHODS else max(cost(side), 1.0) for side in split) for split in splits
    )


def combinations() -> Iterator[Parts]:
    pairs = [(a, b) for a, b in itertools.combinations(OPTIONS, 2) if OPTIONS[a].keys().isdisjoint(OPTIONS[b])]
    groups = [(), *((option,) for option in OPTIONS), *(pair for pair in pairs if EXTREME.isdisjoint(pair))]
    yield from ((option,) for option in OPTIONS)
    yield from pairs
    yield from ((GRADIENT, *group) for group in groups)
    yield from ((method, *group) for method in METHODS for group in groups if PROCESS.keys() >= set(group))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--write", action="store_true")
    options, rows, count = parser.parse_args(), [], 0
    if options.write and options.words:
        parser.error("--write needs every combination")
    make_call(("a shift",), 4)()  # which imports the solver's libraries
    with threadpool_limits(1):
        for parts in combinations():
            name = ", ".join(parts)
            if not all(word in name for word in options.words) or math.isnan(cost(parts)):
                continue
            costs, count = (cost(parts), cost(parts, True)), count + 1
            excess = max(costs) / (explained(parts) if len(parts) > 1 else costs[0])
            row = [name, *map(rounded, (*costs, excess))]
            if excess > SLOW:
                rows.append(row)
            if excess > SLOW or options.all:
                print(f"{name:100}", *(f"{cell:>11}" for cell in row[1:]), flush=True)
    print(f"{len(rows)} of {count} combinations cost over {SLOW} times what their parts explain.")
    if options.write:
        header = ["Combination", "Separate", "Shared", "Times what its parts explain"]
        rewrite("inputs.md", {"slow": markdown(header, rows)})


if __name__ == "__main__":
    main()
