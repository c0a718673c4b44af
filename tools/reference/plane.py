"""Any correlation strictly between -1 and 1."""

from collections.abc import Iterator
from contextlib import suppress

from mpmath import mp, mpf

from . import normal
from .precision import ConvergenceError, cancelling_sum, target_digits
from .problem import Pair, Problem, Window, unweighted
from .quadrature import Function, integrate_log, integrate_panels
from .wedge import Wedge


def _time_integral(rate: mpf, spread: mpf, window: Window, lo: mpf, hi: mpf) -> mpf:
    """The integral of exp(-rate t - spread / t) window.weight(t) / t from lo to hi."""
    mode, depth = mp.sqrt(spread / rate), 2 * mp.sqrt(spread * rate)
    if window.marks:
        seeds = [mode, *window.marks]
        return integrate_log(lambda t: mp.exp(-rate * t - spread / t) * window.weight(t) / t, lo, hi, seeds)

    # The weight is slow, so the mass is where the exponent, -depth cosh(log(t / mode)), puts it.
    def integrand(v: mpf) -> mpf:
        value = mp.exp(-depth * mp.cosh(v))
        return value if window.weight is unweighted else value * window.weight(mode * mp.exp(v))

    first, last = mp.log(lo / mode), mp.log(hi / mode)
    peak = min(max(first, 0), last)
    reach = mp.acosh(mp.cosh(peak) + 2.4 * (target_digits() + 2) / depth)
    return integrate_panels(integrand, sorted({max(first, -reach), peak, min(last, reach)}))


class Plane(Problem):
    def __init__(self, drift: Pair, start: Pair, *, k: int | None = None, rho: mpf | None = None) -> None:
        super().__init__(drift, start)
        self.k, self.rho = k, rho
        self._wedges: dict[tuple[int, int], Wedge] = {}

    def wedge(self, side: int) -> Wedge:
        """The geometry at the current precision: a sum that cancels needs its angles to every digit."""
        key = side, mp.prec
        if key not in self._wedges:
            self._wedges[key] = Wedge(self.k, self.rho, self.drift, self.start, side)
        return self._wedges[key]

    def _kernel(self, z: mpf, theta: mpf, side: int) -> mpf:
        """D(z, theta, theta0)."""

        def series() -> Iterator[mpf]:
            w = self.wedge(side)
            twice_cosine, previous, sine = 2 * mp.cos(w.nu * theta), 0, mp.sin(w.nu * theta)
            for term in w.series(z):
                yield term * sine
                previous, sine = sine, twice_cosine * sine - previous

        def images() -> Iterator[mpf]:
            w = self.wedge(side)
            yield from w.images(theta - w.theta0, lambda _: 1, lambda cosine: mp.exp(z * cosine))
            yield from w.images(theta + w.theta0, lambda _: -1, lambda cosine: mp.exp(z * cosine))

        def parts() -> Iterator[mpf]:
            yield (total := cancelling_sum(images))
            if self.wedge(side).diffraction_matters(mp.exp(-z), total):
                yield self.wedge(side).density_diffraction(z, theta)

        return cancelling_sum(series) if self.wedge(side).prefers_series(z) else cancelling_sum(parts, slack=2)

    def _flux(self, size: Function, side: int, limit: int = 6000) -> mpf:
        """The sum of sin(a) size(cos a) over the start's images, with its diffraction integral."""

        def images() -> Iterator[mpf]:
            return self.wedge(side).images(self.wedge(side).theta0, mp.sin, size)

        def parts() -> Iterator[mpf]:
            yield (total := cancelling_sum(images))
            if not self.k and self.wedge(side).diffraction_matters(size(-mp.one), total):
                yield self.wedge(side).flux_diffraction(size)

        return cancelling_sum(parts, slack=2, limit=limit)

    def _slope(self, z: mpf, side: int) -> mpf:
        """dD/dtheta on the bound."""

        def series() -> Iterator[mpf]:
            w = self.wedge(side)
            return (n * w.nu * term for n, term in enumerate(w.series(z), 1))

        if self.wedge(side).prefers_series(z):
            return cancelling_sum(series)
        return 2 * z * self._flux(lambda cosine: mp.exp(z * cosine), side)

    def pdf(self, x: Pair, t: mpf) -> mpf:
        if max(x) >= 0 or t <= 0:
            return mp.zero
        side = int(x[1] > x[0])  # the nearer bound, from which the angle keeps all its digits
        w = self.wedge(side)
        y = w.whiten(x)
        return w.envelope(y, t) * self._kernel(mp.hypot(*y) * w.r0 / t, mp.atan2(y[1], y[0]), side) / w.c

    def exit_joint_pdf(self, t: mpf, winner: int, y: mpf) -> mpf:
        if y >= 0 or t <= 0:
            return mp.zero
        w = self.wedge(int(winner))
        r = -y / w.c
        return w.envelope((r, 0), t) * self._slope(r * w.r0 / t, w.side) / (2 * r * w.c)

    def _distance_seeds(self, t: mpf, axis: int, x: mpf) -> list[mpf]:
        """Likely distances of the other coordinate from its bound, given that `axis` is at x."""
        w, other = self.wedge(axis), 1 - axis
        free = self.start[other] + self.drift[other] * t + w.rho * (x - self.start[axis] - self.drift[axis] * t)
        return [max(-free, w.c * mp.sqrt(t))]

    def marginal_pdf(self, x: mpf, t: mpf, axis: int) -> mpf:
        def density(d: mpf) -> mpf:
            return self.pdf((-d, x) if axis else (x, -d), t)

        return integrate_log(density, 0, mp.inf, self._distance_seeds(t, int(axis), x))

    def cdf(self, x: Pair, t: mpf) -> mpf:
        """In polar coordinates, so that each arc needs its Bessel functions once. Slow all the same."""
        w = self.wedge(1)

        def arc(r: mpf) -> mpf:
            def density(theta: mpf) -> mpf:
                y = r * mp.cos(theta), r * mp.sin(theta)
                return w.envelope(y, t) * self._kernel(r * w.r0 / t, theta, 1)

            from_far, from_near = (mp.asin(min(-v / r, 1)) for v in x)
            lo = max(from_near, w.beta - mp.pi + from_far)
            hi = min(mp.pi - from_near, w.beta - from_far)
            return r * integrate_panels(density, (lo, hi)) if lo < hi else mp.zero

        corner = w.whiten(x)
        if max(x) >= 0 or min(corner[0], self.wedge(0).whiten(x)[0]) < 0:
            raise NotImplementedError("x must be inside, and the point of its quadrant nearest the origin")
        nearest = mp.hypot(*corner)
        return integrate_log(arc, nearest, mp.inf, [max(w.r0, nearest + mp.sqrt(t))])

    def _exit_density(self, t: mpf, winner: int, near: mpf, far: mpf) -> mpf:
        def size(cosine: mpf) -> mpf:
            """One image's Gaussian along the bound, integrated over the loser's interval."""
            w, root = self.wedge(winner), mp.sqrt(t)
            centre = w.m[0] * root + w.r0 * cosine / root
            # The diffraction integral takes `centre` far out, where the two exponents all but cancel.
            with mp.extraprec(2 * max(mp.mag(centre), 0)):
                lo, hi = (d / (w.c * root) - centre for d in (near, far))
                return mp.exp(centre * centre / 2) * normal.between(lo, hi)

        w = self.wedge(winner)
        with suppress(ConvergenceError):
            return w.envelope((0, 0), t) * w.r0 * mp.sqrt(2 * mp.pi / t) * self._flux(size, winner, limit=30)
        # The images cancel the diffraction integral, so go by the series.
        seeds = self._distance_seeds(t, winner, mp.zero)
        return integrate_log(lambda d: self.exit_joint_pdf(t, winner, -d), near, far, seeds)

    def _exit_integral(self, window: Window, winner: int, near: mpf, far: mpf) -> mpf:
        """Over z = r r0 / t and then t: the costly factor depends on z alone, and the rest is elementary."""
        w = self.wedge(winner)
        inner, outer, spread = near * w.r0 / w.c, far * w.r0 / w.c, w.r0**2 / 2

        def at(z: mpf) -> mpf:
            rate = ((w.m[0] - z / w.r0) ** 2 + w.m[1] ** 2) / 2
            lo, hi = max(window.lo, inner / z), min(window.hi, outer / z)
            times = _time_integral(rate + mp.eps**2, spread, window, lo, hi) if lo < hi else 0
            return times * self._slope(z, winner) / z if times else mp.zero

        def ratio(a: mpf, t: mpf) -> mpf:
            return mp.inf if not t or mp.isinf(a) else a / t

        lo, hi = ratio(inner, window.hi), ratio(outer, window.lo)
        kinks = [ratio(inner, window.lo), ratio(outer, window.hi)]
        if mp.isinf(window.hi) and abs(w.m[1]) < w.m[0] / 10:
            kinks.append(w.m[0] * w.r0)  # where `rate` all but vanishes
        t = min(max(self._time_seeds(winner)[0], window.lo), window.hi)
        seeds = [self._distance_seeds(t, winner, mp.zero)[0] * w.r0 / (w.c * t)]
        return mp.exp(-mp.fdot(w.m, w.y0)) / (4 * mp.pi) * integrate_log(at, lo, hi, seeds, kinks)
