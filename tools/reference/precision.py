"""Control of the working precision: sums that cancel, and agreement between two precisions."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager

from mpmath import mp, mpf

# Digits carried beyond those asked for. Large exponents and angles near a bound use some of them up.
GUARD = 20


class ConvergenceError(ArithmeticError):
    """No value could be established to the accuracy asked for."""


def accurate_to(digits: int) -> AbstractContextManager:
    return mp.workdps(digits + GUARD)


def target_digits() -> int:
    return mp.dps - GUARD


def tolerance() -> mpf:
    return mpf(10) ** -target_digits()


def cancelling_sum(terms: Callable[[], Iterable[mpf]], slack: int = 8, limit: int = 6000) -> mpf:
    """Sum terms(), calling it again with more digits until at most `slack` of the present ones are lost.

    Terms that come from a quadrature have no guard digits to spare, so they need a small `slack`.
    """
    extra = 0
    while extra <= limit:
        with mp.extradps(extra):
            values = list(terms())
            total, size = mp.fsum(values), mp.fsum(values, absolute=True)
            if not size:
                return total
            lost = int(0.302 * (mp.mag(size) - mp.mag(total))) if total else mp.dps
            if lost <= extra + slack:
                return total
            # A sum that is all rounding error gives only a lower bound on the loss.
            extra = 2 * lost if lost > target_digits() else lost + 1
    raise ConvergenceError("the sum cancels too far")


def settled_log(value: Callable[[], mpf]) -> float:
    """log(value()), once two precisions (and so two quadrature rules) agree on it."""
    previous = mp.nan
    for digits in (13, 16, 22, 30, 44):
        with accurate_to(digits):
            result = value()
            log = mp.log(result) if result >= 0 else mp.nan
            if log == previous or (mp.isfinite(log) and abs(log - previous) <= 3e-15 * max(1, abs(log))):
                return float(log)
            previous = log
    raise ConvergenceError("no two precisions agree")
