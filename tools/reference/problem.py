"""What every correlation has in common: quantities that follow from the exit density."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from mpmath import mp, mpf

from . import normal
from .precision import cancelling_sum
from .quadrature import Function

Pair = Sequence[mpf]


def unweighted(t: mpf) -> mpf:
    return mp.one


@dataclass(frozen=True)
class Window:
    """A weight on the exit times from `lo` to `hi`; `marks` are times about which it changes quickly."""

    lo: mpf
    hi: mpf
    weight: Function = unweighted
    marks: Sequence[mpf] = ()


def _winners(winner: int | None) -> tuple[int, ...]:
    return (0, 1) if winner is None else (int(winner),)


def _distances(loser: Pair | None) -> Pair:
    """The loser's interval as (nearest, farthest) distance from its bound."""
    return (mp.zero, mp.inf) if loser is None else (max(-loser[1], mp.zero), max(-loser[0], mp.zero))


class Problem(ABC):
    """The standard problem. Public methods mirror corrdiff.Diffusion and work at the current precision."""

    def __init__(self, drift: Pair, start: Pair) -> None:
        self.drift, self.start = drift, start

    @abstractmethod
    def _exit_density(self, t: mpf, winner: int, near: mpf, far: mpf) -> mpf:
        """Density of exit at t with the loser between `near` and `far` from its bound."""

    @abstractmethod
    def _exit_integral(self, window: Window, winner: int, near: mpf, far: mpf) -> mpf:
        """The weighted integral of `_exit_density` over the window."""

    def _time_seeds(self, winner: int) -> list[mpf]:
        distance, speed = -self.start[winner], abs(self.drift[winner])
        return [distance**2 / (1 + distance * speed)]

    def exit_pdf(self, t: mpf, winner: int | None = None, loser: Pair | None = None) -> mpf:
        near, far = _distances(loser)
        if t <= 0 or near >= far:
            return mp.zero
        return mp.fsum(self._exit_density(t, w, near, far) for w in _winners(winner))

    def exit_mass(self, window: Window, winner: int | None = None, loser: Pair | None = None) -> mpf:
        near, far = _distances(loser)
        if window.lo >= window.hi or near >= far:
            return mp.zero
        return mp.fsum(self._exit_integral(window, w, near, far) for w in _winners(winner))

    def exit_cdf(self, t: mpf, winner: int | None = None, loser: Pair | None = None) -> mpf:
        return self.exit_mass(Window(mp.zero, t), winner, loser)

    def survival(self, t: mpf) -> mpf:
        if t <= 0:
            return mp.one
        if max(self.drift) >= 0:  # exit is certain, so nothing need be subtracted
            return self.exit_mass(Window(t, mp.inf))
        return cancelling_sum(lambda: (mp.one, -self.exit_cdf(t)), slack=2)

    def mean_exit_time(self, winner: int | None = None) -> mpf:
        return self.exit_mass(Window(mp.zero, mp.inf, lambda t: t), winner) / self.exit_cdf(mp.inf, winner)

    def hit_cdf(self, t: mpf, which: int | str) -> mpf:
        if which == "both":
            return cancelling_sum(lambda: (self.hit_cdf(t, 0), self.hit_cdf(t, 1), -self.exit_cdf(t)), slack=2)
        s, mu = self.start[int(which)], self.drift[int(which)]
        if mp.isinf(t):
            return min(mp.one, mp.exp(-2 * mu * s))
        root = mp.sqrt(t)
        return normal.below((s + mu * t) / root) + mp.exp(-2 * mu * s) * normal.below((s - mu * t) / root)
