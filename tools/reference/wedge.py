"""The driftless heat kernel of a wedge: the factor D(z, theta, theta0) and its slope at a bound.

The Bessel series serves small z. Beyond it come the images, plus a diffraction integral unless nu is whole.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import count

from mpmath import mp, mpf

from .precision import target_digits, tolerance
from .quadrature import Function, integrate_log, integrate_panels


class Wedge:
    """The whitened geometry at one precision. Angles are measured from the bound of coordinate `side`."""

    def __init__(self, k: int | None, rho: mpf | None, drift: list[mpf], start: list[mpf], side: int) -> None:
        self.whole, self.side = k is not None, side
        self.rho = -mp.cospi(mp.one / k) if k else rho
        self.c = mp.sqrt((1 - self.rho) * (1 + self.rho))
        self.beta = mp.pi / k if k else mp.acos(-rho)
        self.nu = mpf(k) if k else mp.pi / self.beta
        self.m, self.y0 = self.whiten(drift), self.whiten(start)
        self.r0, self.theta0 = mp.hypot(*self.y0), mp.atan2(self.y0[1], self.y0[0])
        self._coefficients: list[tuple[mpf, mpf]] = []

    def whiten(self, x: list[mpf]) -> tuple[mpf, mpf]:
        return (self.rho * x[self.side] - x[1 - self.side]) / self.c, -x[self.side]

    def envelope(self, y: tuple[mpf, mpf], t: mpf) -> mpf:
        """What multiplies D in the density of the whitened position y."""
        (m0, m1), (a0, a1) = self.m, self.y0
        tilt = m0 * (y[0] - a0) + m1 * (y[1] - a1) - (m0 * m0 + m1 * m1) * t / 2
        return mp.exp(tilt - (y[0] ** 2 + y[1] ** 2 + self.r0**2) / (2 * t)) / (2 * mp.pi * t)

    def prefers_series(self, z: mpf) -> bool:
        return z < (self.nu if self.whole else max(self.nu, 30))

    @lru_cache(maxsize=4)  # noqa: B019 - an integral along an arc asks for one z many times
    def series(self, z: mpf) -> list[mpf]:
        """4 nu I_{n nu}(z) sin(n nu theta0) for n = 1, 2, ..., while they matter."""
        terms, power, step, quarter = [], mp.one, (z / 2) ** self.nu, z * z / 4
        for n in count(1):
            order = n * self.nu
            if n > len(self._coefficients):
                self._coefficients.append((mp.rgamma(order + 1), 4 * self.nu * mp.sin(order * self.theta0)))
            reciprocal, sine = self._coefficients[n - 1]
            power *= step
            bessel = power * reciprocal * mp.hyp0f1(order + 1, quarter, force_series=True)
            terms.append(bessel * sine)
            if n == 1:
                negligible = bessel * tolerance() / 10**12
            if bessel < negligible:
                return terms

    def images(self, phi: mpf, term: Function, size: Function) -> Iterator[mpf]:
        """term(a) * size(cos a) over a = phi + 2 n beta in (-pi, pi), until the increasing `size` is lost."""
        turn = 2 * self.beta
        first = int(mp.ceil((-mp.pi - phi) / turn))
        last = first + int(self.nu) - 1 if self.whole else int(mp.floor((mp.pi - phi) / turn))
        nearest, negligible = float(-phi / turn), None
        for n in sorted(range(first, last + 1), key=lambda n: abs(n - nearest)):
            angle = phi + n * turn
            value = size(mp.cos(angle))
            negligible = negligible or value * mp.eps
            if value < negligible:
                return
            yield term(angle) * value

    def _gap(self, a: mpf) -> mpf:
        """1 - cos(nu a), which is small where an image is about to enter or leave the sum."""
        return 2 * mp.sin(self.nu * a / 2) ** 2

    def density_diffraction(self, z: mpf, theta: mpf) -> mpf:
        """The diffraction integral's share of D."""
        poles = [
            (sign * mp.sin(self.nu * a), self._gap(a))
            for sign, phi in ((1, theta - self.theta0), (-1, theta + self.theta0))
            for a in (mp.pi + phi, mp.pi - phi)
        ]
        # u = width * sinh(v) spreads out the narrowest spike at u = 0.
        width = mp.sqrt(min(gap for _, gap in poles)) / self.nu

        def integrand(v: mpf) -> mpf:
            u = width * mp.sinh(v)
            rise = 2 * mp.sinh(self.nu * u / 2) ** 2
            return mp.exp(-z * mp.cosh(u)) * mp.cosh(v) * mp.fsum(s / (rise + gap) for s, gap in poles)

        end = mp.asinh(mp.acosh(1 + 2.4 * (target_digits() + 4) / z) / width)
        return -self.nu / (2 * mp.pi) * width * integrate_panels(integrand, (0, end / 2, end))

    @cached_property
    def _flux_gaps(self) -> tuple[mpf, mpf]:
        return self._gap(mp.pi + self.theta0), self._gap(mp.pi - self.theta0)

    def flux_diffraction(self, size: Function) -> mpf:
        """The diffraction integral that goes with the sum of sin(a) size(cos a) over the start's images."""
        plus, minus = self._flux_gaps

        def integrand(u: mpf) -> mpf:
            if self.nu * u > 3 * mp.dps:  # it falls at least as fast as exp(-nu u)
                return mp.zero
            rise = 2 * mp.sinh(self.nu * u / 2) ** 2
            shape = mp.sinh(u) * mp.sqrt(rise * (rise + 2)) / ((rise + plus) * (rise + minus))
            return shape * size(-mp.cosh(u))

        factor = self.nu / mp.pi * mp.sinpi(self.nu) * mp.sin(self.nu * self.theta0)
        return factor * integrate_log(integrand, 0, mp.inf, [1 / self.nu])

    def diffraction_matters(self, size_at_corner: mpf, image_sum: mpf) -> bool:
        bound = 10 * self.nu**2 / (self.nu - 1) * size_at_corner
        return not self.whole and bound > tolerance() * abs(image_sum)
