"""Print the worst errors under wild shifts, as an optimiser proposes them, for docs/accuracy.md.

Usage: sweep_shifts.py [DRAWS]
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from corrdiff import Diffusion, Shifted

OPPOSED, WINNERS = np.array([1, -1]), np.array([[0], [1]])
FINE = {"line": 2e-8, "plane": 3e-7}  # the tolerances of the solves to compare with


class Outcome(NamedTuple):
    """The errors are the worst of the points that drew no warning."""

    warned: int
    points: int
    of_log: float
    of_value: float  # over value + peak / 100


def between(rng: np.random.Generator, lo: float, hi: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(lo), np.log(hi), size))


def wild_shift(rng: np.random.Generator, bound: Any) -> dict[str, Any]:
    """Keywords for `shifted`. The height can exceed a bound, so that bounds meet or overrun the start."""
    height, scale, t_max = rng.uniform(0, 1.1) * np.mean(bound), between(rng, 0.02, 3), between(rng, 1, 10)
    shape, brief, sides = between(rng, 0.1, 8), between(rng, 0.01, 0.3), OPPOSED * rng.choice([-1, 1])
    speed, power = between(rng, 1, 30), between(rng, 0.05, 3)
    times = np.r_[0, np.cumsum(between(rng, 1e-4, 1, rng.integers(2, 15)))]
    steps = np.diff(times)[:, None] * rng.normal(0, between(rng, 0.3, 8), (len(times) - 1, 2))
    kinds: list[dict[str, Any]] = [
        {"shift": lambda t: height * -np.expm1(-t / scale)},
        {"shift": lambda t: height * -np.expm1(-((t / scale) ** shape))},
        {"shift": lambda t: np.outer(height * np.exp(-t / brief) * (t * np.e / (power * brief)) ** power, sides)},
        {"shift": lambda t: height * t ** min(shape, 2)},
        {"shift": lambda t: np.outer(speed * np.maximum(t - 3 * brief, 0), sides), "kinks": [3 * brief]},
        {"shift": lambda t: np.outer(0.5 * height * np.sin(speed * t), sides)},
        {"shift": (times, np.r_[[[0, 0]], steps.cumsum(axis=0)]), "t_max": times[-1]},
    ]
    return {"t_max": t_max} | kinds[rng.integers(len(kinds))]


def log_exits(process: Any, times: Any) -> Any:
    """By both winners, with NaN for each point that draws a warning."""

    def evaluated(*arguments: Any) -> Any:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            logs = process.exit_pdf(*arguments, log=True)
        return logs * np.nan if caught else logs

    logs = evaluated(times, WINNERS)
    return np.array([[evaluated(t, winner) for t in times] for winner in range(2)]) if np.isnan(logs).any() else logs


def judged(process: Any, true: Any, times: Any) -> Outcome:
    found = log_exits(process, times)
    is_known = ~np.isnan(found + true)
    with np.errstate(all="ignore"):
        of_log = np.where(found == true, 0, np.abs(found - true) / np.clip(np.abs(true), 1, 1e300))
        peaks = true.max(axis=1, keepdims=True, initial=-np.inf, where=is_known)
        of_value = np.where(found == true, 0, np.abs(np.exp(found - peaks) - np.exp(true - peaks)))
        of_value /= np.nan_to_num(np.exp(true - peaks)) + 0.01
    is_judged = is_known & (peaks > -30)  # the other curves lie in a tail throughout
    worst = of_log.max(initial=0, where=is_known), of_value.max(initial=0, where=is_judged)
    return Outcome(int(np.isnan(found).sum()), true.size, *map(float, worst))


def _times(rng: np.random.Generator, t_max: float) -> Any:
    return np.r_[np.geomspace(1e-5, t_max, 30), rng.uniform(0, t_max, 30)]


def against_finer(rng: np.random.Generator, rho: float, has_two: bool = True) -> Outcome:
    bound = np.array([between(rng, 0.1, 3), between(rng, 0.3, 3)])
    drift = rng.normal(0, 2) * OPPOSED + rng.normal() * (rng.random() < 0.3)
    plain = Diffusion(drift, bound=bound if has_two else (bound[0], np.inf), rho=rho)
    process = plain.shifted(**wild_shift(rng, bound))
    finer = Shifted(plain, process._shifting, FINE["plane" if rho > -1 and has_two else "line"])
    times = _times(rng, process.t_max)
    return judged(process, log_exits(finer, times), times)


def against_a_drift(rng: np.random.Generator, rho: float) -> Outcome:
    """A straight shift is one, and drives the paths into the corner or closes the strip."""
    bound, drift, slope, t_max = between(rng, 0.3, 3, 2), rng.normal(0, 2, 2), rng.normal(1, 2, 2), between(rng, 1, 5)
    process = Diffusion(drift, bound=bound, rho=rho).shifted(lambda t: np.outer(t, slope), t_max=t_max)
    times = _times(rng, t_max)
    return judged(process, Diffusion(drift + slope, bound=bound, rho=rho).exit_pdf(times, WINNERS, log=True), times)


def against_a_reversal(rng: np.random.Generator) -> Outcome:
    """After one switch, the exits are the plain density then, integrated against the plain exits from there."""
    bound, switch, speed = between(rng, 0.3, 2, 2), between(rng, 0.05, 1), between(rng, 1, 30) * rng.choice([-1, 1])
    plain, later = Diffusion(speed * OPPOSED, bound=bound, rho=-1), np.geomspace(1e-4, 2, 20)
    process = plain.shifted(([0, switch, 3], np.outer([0, 0, 3 - switch], -2 * speed * OPPOSED)), t_max=3)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    edges = np.sin(np.linspace(0, np.pi / 2, 60)) ** 2 * bound.sum() - bound[1]
    x = (edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)).ravel()
    logs = plain.marginal_pdf(x, switch, 0, log=True) + np.log(np.outer(np.diff(edges), weights / 2).ravel())
    onward = Diffusion(-speed * OPPOSED, np.outer(x, OPPOSED), bound, rho=-1)
    true = logsumexp(logs + onward.exit_pdf(later[:, None], WINNERS[..., None], log=True), axis=-1)
    return judged(process, true, switch + later)


SWEEPS: dict[str, tuple[Callable[[np.random.Generator], Outcome], float]] = {  # each with its share of the draws
    "rho = -1, wild shifts": (lambda rng: against_finer(rng, -1), 1),
    "One bound, wild shifts": (lambda rng: against_finer(rng, -1, False), 0.5),
    "rho = -1, straight shifts": (lambda rng: against_a_drift(rng, -1), 0.2),
    "rho = -1, reversals": (against_a_reversal, 0.2),
    "Other rho, straight shifts": (lambda rng: against_a_drift(rng, rng.uniform(-0.99, 0.9)), 0.2),
    "Other rho, wild shifts": (lambda rng: against_finer(rng, rng.uniform(-0.99, 0.6)), 0.04),
}


def main() -> None:
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print("| Models | Drawn | Refused | Points warned of | Worst log | Worst value |\n|---|---|---|---|---|---|")
    for name, (sweep, share) in SWEEPS.items():
        outcomes, count = [], round(draws * share)
        for seed in range(count):
            try:
                outcomes.append(sweep(np.random.default_rng(seed)))
            except ValueError as error:
                print(f"{name}, seed {seed}: {error}", file=sys.stderr)
        warned, points, of_log, of_value = np.array(outcomes).T
        cells = count, count - len(outcomes), f"{warned.sum() / points.sum():.1%}", f"{of_log.max():.0e}"
        print(f"| {name} | {' | '.join(map(str, cells))} | {of_value.max():.0e} |".replace("e-0", "e-"), flush=True)


if __name__ == "__main__":
    main()
