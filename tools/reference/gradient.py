"""Partial derivatives of a trial's log-likelihood, by central differences in the user's parameters."""

from collections.abc import Sequence
from typing import Any

from mpmath import mp, mpf

from .api import Json, build, exact
from .likelihood import likelihood
from .precision import ConvergenceError, accurate_to


def _loglik(correlation: Json, args: Sequence[mpf], point: Json) -> mpf:
    """Scale to the standard problem. The loser's limits move with its bound and noise."""
    options = dict(point)
    drift, start, bound, sigma = (options.pop(name) for name in ("drift", "start", "bound", "sigma"))
    if "loser" in options:
        other = 1 - int(args[1])
        options["loser"] = [(limit - bound[other]) / sigma[other] for limit in options["loser"]]
    drift = [drift[i] / sigma[i] for i in (0, 1)]
    start = [(start[i] - bound[i]) / sigma[i] for i in (0, 1)]
    return mp.log(likelihood(build(drift, start, **correlation), *args, **options))


def _differences(correlation: Json, args: Sequence[mpf], point: Json, step: mpf) -> dict[tuple, mpf]:
    def partial(name: str, index: int | None) -> mpf:
        def moved(by: mpf) -> mpf:
            if index is None:
                return _loglik(correlation, args, {**point, name: point[name] + by})
            pair = [x + by if i == index else x for i, x in enumerate(point[name])]
            return _loglik(correlation, args, {**point, name: pair})

        if name == "loser" and not -mp.inf < point[name][index] < 0:
            return mp.zero  # infinite, or clipped to the bound
        return (moved(step) - moved(-step)) / (2 * step)

    keys = [(name, i) for name in ("drift", "start", "bound", "sigma", "loser") if name in point for i in (0, 1)]
    keys += [(name, None) for name in ("t0_range", "t0_sd", "lapse") if point.get(name)]
    return {key: partial(*key) for key in [*keys, ("t0", None)]}


def _agree(old: dict[tuple, mpf], new: dict[tuple, mpf]) -> bool:
    return all(abs(new[key] - old[key]) <= 1e-11 * max(1, abs(new[key])) for key in new)


def loglik_grad(model: Json, args: Sequence[Any], kwargs: Json, *, confirm: bool = True) -> dict[str, Any]:
    """The gradient at bound 0 and sigma 1, each entry to 1e-10 * max(1, |entry|).

    The step shrinks until two results agree. `confirm=False` takes the first, at under half the cost; that
    holds the accuracy only where no length or time in the trial is below about 0.02.
    """
    correlation, args = exact(model), exact(args)
    point = exact({"t0": 0, **kwargs, "bound": [0, 0], "sigma": [1, 1]})
    point |= {name: correlation.pop(name) for name in ("drift", "start")}
    previous = None
    for digits, places in ((20, 8), (24, 10), (32, 16), (44, 24)):
        with accurate_to(digits):
            current = _differences(correlation, args, point, mpf(10) ** -places)
            finite = all(map(mp.isfinite, current.values()))
            if finite and (not confirm or (previous and _agree(previous, current))):
                break
            previous = current if finite else None
    else:
        raise ConvergenceError("no two steps agree")
    gradient: dict[str, Any] = {}
    for (name, index), value in current.items():
        rounded = float(f"{float(value):.13g}") if abs(value) > 1e-13 else 0.0
        gradient[name] = rounded if index is None else [*gradient.get(name, []), rounded]
    return gradient
