"""Normal probabilities in one and two dimensions, to relative accuracy."""

from mpmath import mp, mpf

from .precision import cancelling_sum
from .quadrature import integrate


def density(x: mpf, variance: mpf) -> mpf:
    return mp.exp(-x * x / (2 * variance)) / mp.sqrt(2 * mp.pi * variance)


def below(x: mpf) -> mpf:
    if mp.isinf(x):
        return mpf(x > 0)
    return mp.erfc(-x / mp.sqrt(2)) / 2


def between(lo: mpf, hi: mpf) -> mpf:
    if hi == mp.inf:
        return below(-lo)
    if lo + hi > 0:
        lo, hi = -hi, -lo
    return cancelling_sum(lambda: (below(hi), -below(lo)))


def bvn_cdf(h: mpf, k: mpf, rho: mpf) -> mpf:
    """Condition on the first coordinate: the integrand is positive and log-concave."""
    c = mp.sqrt((1 - rho) * (1 + rho))
    # As |rho| nears 1 the conditional probability becomes a step of width c.
    step = [(k + j * c) / rho for j in (-14, -4, 0, 4, 14)] if abs(rho) > 0.9 else []
    return integrate(lambda x: density(x, 1) * below((k - rho * x) / c), -mp.inf, h, (h, 0, rho * k), step)
