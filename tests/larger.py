"""What the tests of three or more coordinates share: covariances, and references independent of the library."""

import mpmath as mp
import numpy as np
from scipy.stats import norm


def matrix(dim, **rhos):
    """As in matrix(3, r01=0.5)."""
    found = np.eye(dim)
    for name, rho in rhos.items():
        i, j = int(name[1]), int(name[2])
        found[i, j] = found[j, i] = rho
    return found


def images(correlations, distances, most=1500):
    """Reflections in the three faces. Each image starts at d - C c, and has the weight sign * exp(c . drift)."""
    found = {(0.0, 0.0, 0.0): (np.zeros(3, object), 1)}
    newest = list(found.values())
    while newest and len(found) < most:
        parents, newest = newest, []
        for pulls, sign in parents:
            for axis in range(3):
                moved = pulls.copy()
                moved[axis] += 2 * (distances - correlations @ pulls)[axis]
                if (key := tuple(round(float(x), 7) + 0.0 for x in moved)) not in found:
                    found[key] = moved, -sign
                    newest.append(found[key])
    return np.array([pulls for pulls, _ in found.values()]), np.array([sign for _, sign in found.values()])


def reflecting(k):
    """To all digits, the correlations that have 24, 48 or 120 images."""
    return np.array([[1, 0, -0.5], [0, 1, -mp.cos(mp.pi / k)], [-0.5, -mp.cos(mp.pi / k), 1]], object)


def log_pdf_by_images(correlations, distances, drifts, ends, t):
    distances, drifts, ends = (np.array([mp.mpf(x) for x in given]) for given in (distances, drifts, ends))
    (pulls, signs), inverse = images(correlations, distances), mp.matrix(correlations.tolist()) ** -1
    bridge = sum(sign * mp.exp(-(c @ ends) / t) for c, sign in zip(pulls, signs, strict=True))
    miss = mp.matrix(ends - distances + drifts * t)
    free = -(miss.T * inverse * miss)[0] / (2 * t) + mp.log(mp.det(inverse) / (2 * mp.pi * t) ** 3) / 2
    return float(free + mp.log(bridge))


def exit_pdf_by_images(correlations, distances, drifts, t, winner):
    """Each image's flux through the face, by a Gauss rule in one loser and a closed form in the other."""
    correlations = correlations.astype(float)
    (pulls, signs), (j, k) = images(correlations, distances), np.delete(np.arange(3), winner)
    pulls, along = pulls.astype(float), correlations[winner]
    starts = distances - pulls @ correlations
    means = starts - drifts * t
    fluxes = signs * starts[:, winner] / (2 * t) * np.exp(pulls @ drifts + norm.logpdf(means[:, winner], 0, np.sqrt(t)))
    spreads = np.sqrt(1 - along[[j, k]] ** 2)
    first, second = ((means[:, [j, k]] - along[[j, k]] * means[:, winner, None]) / (spreads * np.sqrt(t))).T
    rho = (correlations[j, k] - along[j] * along[k]) / spreads.prod()
    if rho < -1 + 1e-9:
        return fluxes @ np.maximum(norm.sf(-np.minimum(first, second)) - norm.sf(np.maximum(first, second)), 0)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    hi = np.minimum(first, 12)[:, None]
    lo = np.minimum(hi, 0) - 12
    z = lo + (hi - lo) * (1 + nodes) / 2
    inside = norm.pdf(z) * norm.cdf((second[:, None] - rho * z) / np.sqrt(1 - rho**2)) * (hi - lo) / 2
    return fluxes @ inside @ weights


def lone_by_mpmath(a, v, s, width, t, wins):
    """The exit density or the survival of one coordinate."""

    def at(a):
        spread = mp.sqrt(t * (1 + s * s * t))
        if wins:
            return a / t * mp.npdf(a - v * t, 0, spread)
        image = mp.exp(2 * a * (v + a * s * s)) * mp.ncdf(-(a + (v + 2 * a * s * s) * t) / spread)
        return mp.ncdf((a - v * t) / spread) - image

    a, v, s, width, t = map(mp.mpf, (a, v, s, width, t))
    if not width:
        return at(a)
    scale = at(a)  # mpmath's tolerance is absolute
    return (
        scale
        * mp.quad(lambda x: at(x) / scale, mp.linspace(a - width / 2, a + width / 2, 5), method="gauss-legendre")
        / width
    )


def assert_within_contract(found, true, share=1.0):
    """Times run along the last axis."""
    true = np.asarray(true)
    assert np.all(np.abs(found - true) <= share * 1e-5 * (true + true.max(axis=-1, keepdims=True) / 100))


def slope_of(function, at, direction, step):
    return sum(
        c * (function(at + i * step * direction) - function(at - i * step * direction)) for i, c in ((1, 8), (2, -1))
    ) / (12 * step)
