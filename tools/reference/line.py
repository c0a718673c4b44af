"""rho = -1 and rho = +1: one Brownian motion and two straight lines.

Each density is the free Gaussian times the chance that a bridge to that point touches neither line.
"""

from abc import abstractmethod
from collections.abc import Iterator

from mpmath import mp, mpf

from . import normal
from .precision import cancelling_sum
from .problem import Pair, Problem, Window
from .quadrature import integrate_log


class Line(Problem):
    rho: int

    @abstractmethod
    def _era(self, winner: int) -> tuple[mpf, mpf]:
        """The times between which this coordinate can win."""

    @abstractmethod
    def _clear(self, d: mpf, t: mpf, axis: int) -> mpf:
        """The chance that a bridge ending d below the bound of `axis` has touched neither bound."""

    @abstractmethod
    def _clear_slope(self, t: mpf, winner: int) -> mpf:
        """The derivative of `_clear` at d = 0."""

    def _gap(self, t: mpf, axis: int) -> mpf:
        """The other coordinate's distance from its bound when `axis` is on its own."""
        free = [s + mu * t for s, mu in zip(self.start, self.drift, strict=True)]
        return self.rho * free[axis] - free[1 - axis]

    def _free(self, x: mpf, t: mpf, axis: int) -> mpf:
        return normal.density(x - self.start[axis] - self.drift[axis] * t, t)

    def marginal_pdf(self, x: mpf, t: mpf, axis: int) -> mpf:
        axis = int(axis)
        if x >= 0 or self._gap(t, axis) - self.rho * x <= 0:
            return mp.zero
        return self._free(x, t, axis) * self._clear(-x, t, axis)

    def cdf(self, x: Pair, t: mpf) -> mpf:
        axis = int(self._gap(t, 0) < 0)  # at rho = +1, the coordinate that is ahead
        near, other = -min(x[axis], mp.zero), -min(x[1 - axis], mp.zero)
        edge = self.rho * (other - self._gap(t, axis))
        lo, hi = (max(near, edge), mp.inf) if self.rho > 0 else (near, edge)
        seeds = [-self.start[axis] - self.drift[axis] * t, min(mp.sqrt(t), hi / 2)]
        return integrate_log(lambda d: self.marginal_pdf(-d, t, axis), lo, hi, seeds)

    def survival(self, t: mpf) -> mpf:
        return self.cdf((mp.zero, mp.zero), t) if 0 < t < mp.inf else super().survival(t)

    def _exit_density(self, t: mpf, winner: int, near: mpf, far: mpf) -> mpf:
        first, last = self._era(winner)
        if not (first < t < last and near <= self._gap(t, winner) <= far):
            return mp.zero
        return self._free(mp.zero, t, winner) * self._clear_slope(t, winner) / 2

    def _exit_integral(self, window: Window, winner: int, near: mpf, far: mpf) -> mpf:
        first, last = self._era(winner)
        lo, hi = max(first, window.lo), min(last, window.hi)
        # The loser's position is a function of time, so its interval is an interval of time.
        gap, speed = self._gap(mp.zero, winner), self.rho * self.drift[winner] - self.drift[1 - winner]
        if speed:
            enters, leaves = sorted((d - gap) / speed for d in (near, far))
            lo, hi = max(lo, enters), min(hi, leaves)
        elif not near <= gap <= far:
            return mp.zero
        if lo >= hi:
            return mp.zero

        def integrand(since: mpf) -> mpf:
            t = first + since  # from the crossing, where the density has a square-root singularity
            if not first < t < last:
                return mp.zero
            return window.weight(t) * self._free(mp.zero, t, winner) * self._clear_slope(t, winner) / 2

        seeds = [min(t, (last - first) / 2) for t in self._time_seeds(winner)]
        seeds += [t - first for t in window.marks]
        # Stop short of `last`, so that a density that ends in a jump is never sampled beyond it.
        return integrate_log(integrand, lo - first, (hi - first) * (1 - mp.eps * 2**20), seeds)


class Strip(Line):
    """rho = -1. A change of time makes the lines parallel; then images serve early and sines late."""

    rho = -1

    def _era(self, winner: int) -> tuple[mpf, mpf]:
        closing = self.drift[0] + self.drift[1]
        return mp.zero, -(self.start[0] + self.start[1]) / closing if closing > 0 else mp.inf

    def _parallel(self, t: mpf, axis: int) -> tuple[mpf, mpf, mpf, mpf]:
        """(start's distance, width, shrinkage, time) in the equivalent strip of constant width."""
        width = -self.start[0] - self.start[1]
        shrinkage = self._gap(t, axis) / width
        return -self.start[axis], width, shrinkage, t / shrinkage

    def _clear(self, d: mpf, t: mpf, axis: int) -> mpf:
        def terms() -> Iterator[mpf]:
            a, width, shrinkage, tau = self._parallel(t, axis)
            b = d / shrinkage
            if tau > width**2:
                scale = 2 / (width * normal.density(b - a, tau))
                for n, decay in _modes(tau / width**2):
                    yield scale * decay * mp.sinpi(n * a / width) * mp.sinpi(n * b / width)
            else:
                for n in _reflections(tau / width**2):
                    yield mp.exp(-2 * n * width * (n * width + b - a) / tau)
                    yield -mp.exp(-2 * (a + n * width) * (b + n * width) / tau)

        return cancelling_sum(terms)

    def _clear_slope(self, t: mpf, winner: int) -> mpf:
        def terms() -> Iterator[mpf]:
            a, width, shrinkage, tau = self._parallel(t, winner)
            if tau > width**2:
                scale = 2 * mp.pi / (width**2 * shrinkage * normal.density(a, tau))
                for n, decay in _modes(tau / width**2):
                    yield scale * decay * n * mp.sinpi(n * a / width)
            else:
                for n in _reflections(tau / width**2):
                    yield 2 * (a + 2 * n * width) / t * mp.exp(-2 * n * width * (a + n * width) / tau)

        return cancelling_sum(terms)


def _modes(time: mpf) -> Iterator[tuple[int, mpf]]:
    for n in range(1, 3 + int(mp.sqrt(mp.dps / time))):
        yield n, mp.exp(-((n * mp.pi) ** 2) * time / 2)


def _reflections(time: mpf) -> range:
    most = 2 + int(mp.sqrt(1.2 * mp.dps * time))
    return range(-most, most + 1)


class Roof(Line):
    """rho = +1. The lower line absorbs; after the lines cross, average over the position at the crossing."""

    rho = 1

    def _leader(self) -> int:
        return int((self.start[1], self.drift[1]) > (self.start[0], self.drift[0]))

    def _crossing(self) -> mpf:
        leader = self._leader()
        gain = self.drift[1 - leader] - self.drift[leader]
        return self._gap(mp.zero, leader) / gain if gain > 0 else mp.inf

    def _era(self, winner: int) -> tuple[mpf, mpf]:
        return (mp.zero, self._crossing()) if winner == self._leader() else (self._crossing(), mp.inf)

    def _at_crossing(self, d: mpf, t: mpf) -> tuple[mpf, mpf, mpf, mpf]:
        """(mean, deviation) of the bridge's distance u at the crossing, the rate in the chance
        1 - exp(-rate u) of getting there, and the time since. The bridge ends d below the second line."""
        leader, crossing = self._leader(), self._crossing()
        since = t - crossing
        mean = (d * crossing - self.start[1 - leader] * since) / t
        return mean, mp.sqrt(crossing * since / t), -2 * self.start[leader] / crossing, since

    def _clear(self, d: mpf, t: mpf, axis: int) -> mpf:
        crossed = t > self._crossing()
        ahead = self._leader() ^ crossed
        if axis != ahead:
            d += self._gap(t, axis)
        if not crossed:
            return -mp.expm1(2 * self.start[ahead] * d / t)

        def terms() -> Iterator[mpf]:
            mean, sd, before, since = self._at_crossing(d, t)
            after = 2 * d / since
            for sign, rate in ((1, 0), (-1, before), (-1, after), (1, before + after)):
                yield sign * mp.exp(rate * (rate * sd**2 / 2 - mean)) * normal.below(mean / sd - rate * sd)

        return cancelling_sum(terms)

    def _clear_slope(self, t: mpf, winner: int) -> mpf:
        if winner == self._leader():
            return -2 * self.start[winner] / t

        def terms() -> Iterator[mpf]:
            mean, sd, before, since = self._at_crossing(mp.zero, t)
            for sign, rate in ((1, 0), (-1, before)):
                shifted = mean / sd - rate * sd
                scale = sign * 2 * sd / since * mp.exp(rate * (rate * sd**2 / 2 - mean))
                yield scale * shifted * normal.below(shifted)
                yield scale * normal.density(shifted, 1)

        return cancelling_sum(terms)
