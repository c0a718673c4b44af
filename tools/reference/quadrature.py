"""Quadrature to relative accuracy, for integrands whose mass may sit in a narrow peak far from any guess."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

from mpmath import mp, mpf

from .precision import ConvergenceError, target_digits, tolerance

Function = Callable[[mpf], mpf]
MAX_STEPS = 600


@cache
def _gauss_rule(n: int, prec: int) -> tuple[list[mpf], list[mpf], list[list[mpf]]]:
    """Nodes, weights, and the weights that give the two highest Legendre coefficients."""
    nodes, weights, tails = [], [], [[], []]
    for i in range(n):
        x = mp.cospi((i + mpf(0.75)) / (n + mpf(0.5)))
        for _ in range(prec.bit_length()):
            p = [mp.one, x]
            for j in range(1, n):
                p.append(((2 * j + 1) * x * p[j] - j * p[j - 1]) / (j + 1))
            slope = n * (x * p[n] - p[n - 1]) / (x * x - 1)
            x -= p[n] / slope
        nodes.append(x)
        weights.append(2 / ((1 - x * x) * slope**2))
        for tail, degree in zip(tails, (n - 1, n - 2), strict=True):
            tail.append(degree * weights[-1] * p[degree])
    return nodes, weights, tails


def _panel(f: Function, a: mpf, b: mpf) -> tuple[mpf, mpf, mpf, mpf]:
    """(error, integral, a, b). The rule grows with the precision, so two precisions share no node."""
    nodes, weights, tails = _gauss_rule(target_digits() + 10, mp.prec)
    middle, half = (a + b) / 2, (b - a) / 2
    values = [f(middle + half * x) for x in nodes]
    size = mp.fdot(weights, map(abs, values))
    tail = sum(abs(mp.fdot(row, values)) for row in tails)
    # For an analytic integrand Gauss's error is about the square of the last coefficients.
    error = size * (tail / size) ** 1.6 if size else size
    return half * error, half * mp.fdot(weights, values), a, b


def integrate_panels(f: Function, edges: Iterable[mpf]) -> mpf:
    """Integrate from the first edge to the last, halving the worst panel until all are good."""
    panels = [_panel(f, a, b) for a, b in pairwise(edges)]
    if not panels:  # the ends differed by less than rounding
        return mp.zero
    for _ in range(MAX_STEPS):
        panels.sort()
        if panels[-1][0] <= tolerance() * mp.fsum(abs(panel[1]) for panel in panels):
            return mp.fsum(panel[1] for panel in panels)
        _, _, a, b = panels.pop()
        panels += [_panel(f, a, (a + b) / 2), _panel(f, (a + b) / 2, b)]
    raise ConvergenceError("too many panels")


def _next_sample(xs: list[mpf], ys: list[mpf], lo: mpf, hi: mpf) -> mpf | None:
    """Where to look next, or None once the peaks and both ends of the mass are resolved."""
    top = max(ys)
    floor = top * tolerance() / 100
    step = min(max((xs[-1] - xs[0]) / 2, 1), 6)
    if ys[0] >= floor and xs[0] > lo:
        return max(xs[0] - step, lo)
    if ys[-1] >= floor and xs[-1] < hi:
        return min(xs[-1] + step, hi)
    if not top:
        return (xs[0] + xs[1]) / 2 if len(xs) == 2 else None
    kept = [i for i, y in enumerate(ys) if y >= floor]
    for i in kept:
        beside = [j for j in (i - 1, i + 1) if 0 <= j < len(xs)]
        steep = [j for j in beside if 100 * ys[j] < ys[i]]
        if steep and all(ys[j] <= ys[i] for j in beside):
            return (xs[i] + xs[max(steep, key=lambda j: abs(xs[j] - xs[i]))]) / 2
    peak = xs[ys.index(top)]
    for i, j in ((kept[0], kept[0] - 1), (kept[-1], kept[-1] + 1)):
        if 0 <= j < len(xs) and 4 * abs(xs[j] - xs[i]) > abs(xs[j] - peak):
            return (xs[i] + xs[j]) / 2
    return None


def integrate(f: Function, lo: mpf, hi: mpf, seeds: Iterable[mpf] = (), kinks: Iterable[mpf] = ()) -> mpf:
    """Integrate f, of one sign, over (lo, hi). Climbing from `seeds` must reach every peak that matters."""
    if lo >= hi:
        return mp.zero
    kinks = [x for x in kinks if lo < x < hi]
    starts = {min(max(mpf(x), lo), hi) for x in (*seeds, *kinks)}
    samples = {x: abs(f(x)) for x in starts if mp.isfinite(x)}
    for _ in range(MAX_STEPS):
        xs = sorted(samples)
        ys = [samples[x] for x in xs]
        x = _next_sample(xs, ys, lo, hi)
        if x is None:
            break
        samples[x] = abs(f(x))
    else:
        raise ConvergenceError("the mass of the integrand was not found")
    floor = max(ys) * tolerance() / 100
    kept = [i for i, y in enumerate(ys) if y >= floor]
    first, last = max(kept[0] - 1, 0), min(kept[-1] + 1, len(xs) - 1)
    turns = [xs[i] for i in range(first + 1, last) if (ys[i] > ys[i - 1]) != (ys[i + 1] > ys[i])]
    inner = [x for x in kinks if xs[first] < x < xs[last]]
    return integrate_panels(f, sorted({xs[first], xs[last], *turns, *inner}))


def integrate_log(f: Function, lo: mpf, hi: mpf, seeds: Iterable[mpf] = (), kinks: Iterable[mpf] = ()) -> mpf:
    """The same for 0 <= lo, in log x, which opens up boundary layers and power laws at 0 and infinity."""

    def stretched(v: mpf) -> mpf:
        x = mp.exp(v)
        return x * f(x)

    def logs(xs: Iterable[mpf]) -> list[mpf]:
        return [mp.log(x) for x in xs if x > 0]

    if lo >= hi:
        return mp.zero
    return integrate(stretched, mp.log(lo), mp.log(hi), logs(seeds), logs(kinks))
