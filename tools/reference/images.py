"""rho = -cos(pi/k): the density is a sum of 2k Gaussians, which saves one quadrature everywhere."""

from collections.abc import Iterator

from mpmath import mp, mpf

from . import normal
from .plane import Plane
from .precision import cancelling_sum
from .problem import Pair, Window
from .quadrature import integrate_log

# Above this k, integrals over time are cheaper by the route that serves any rho.
FEW_IMAGES = 16


class Images(Plane):
    def _strip(self, x: mpf, t: mpf, axis: int, limit: mpf) -> mpf:
        """Density of coordinate `axis` at x, with the other one below `limit`."""

        def terms() -> Iterator[mpf]:
            w, root = self.wedge(axis), mp.sqrt(t)
            edge = (w.rho * x - limit) / w.c
            for n in range(self.k):
                cosine, sine = mp.cos_sin(w.theta0 + 2 * n * w.beta)
                along = w.r0 * cosine
                mass = normal.below((along + w.m[0] * t - edge) / root)
                for sign in (1, -1):
                    across = sign * w.r0 * sine
                    weight = sign * mp.exp(w.m[0] * (along - w.y0[0]) + w.m[1] * (across - w.y0[1]))
                    yield weight * mass * normal.density(x + across + w.m[1] * t, t)

        return cancelling_sum(terms) if x < 0 else mp.zero

    def marginal_pdf(self, x: mpf, t: mpf, axis: int) -> mpf:
        if self.k > 64:
            return super().marginal_pdf(x, t, axis)
        return self._strip(x, t, int(axis), mp.zero)

    def cdf(self, x: Pair, t: mpf) -> mpf:
        first, second = (min(v, mp.zero) for v in x)
        seed = max(-self.start[0] - self.drift[0] * t, mp.sqrt(t))
        return integrate_log(lambda d: self._strip(-d, t, 0, second), -first, mp.inf, [seed])

    def survival(self, t: mpf) -> mpf:
        if t > 0 and mp.isfinite(t) and self.k <= FEW_IMAGES:
            return self.cdf((mp.zero, mp.zero), t)
        return super().survival(t)

    def _exit_integral(self, window: Window, winner: int, near: mpf, far: mpf) -> mpf:
        if self.k > FEW_IMAGES:
            return super()._exit_integral(window, winner, near, far)

        def integrand(t: mpf) -> mpf:
            return window.weight(t) * self._exit_density(t, winner, near, far)

        return integrate_log(integrand, window.lo, window.hi, [*self._time_seeds(winner), *window.marks])
