"""Rated trials, drawn one at a time, and their likelihood by plain quadrature in the user's units."""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr, logsumexp

from corrdiff import Diffusion
from draws import log_uniform

NODES, WEIGHTS = leggauss(16)
READING = ("after", "from_start", "readout_sd", "criteria", "rating")
TRIAL = (*READING, "t0", "t0_range", "t0_sd")


def draw_rated(rng, rho, is_hard=False, varies=False, noise=1.0):
    """The keywords of the process and of the rating, and a decision time. `noise` scales what blurs the readout."""
    side, sigma, bound = rng.choice([-1, 1], 2), rng.uniform(0.5, 2, 2), rng.uniform(-1, 1, 2)
    drift = rng.uniform(0, 1.5) + rng.uniform(-3, 3) * np.array([1, -1]) + (rho > -1) * rng.normal(0, 0.3, 2)
    distance, t = rng.uniform(0.5, 2, 2), float(log_uniform(rng, 0.1, 2))
    if is_hard:
        drift = log_uniform(rng, 0.01, 15, 2) * rng.choice([-1, 1, 1], 2)
        distance, t = log_uniform(rng, 0.03, 6, 2), float(log_uniform(rng, 3e-3, 30))
    if rho == -1:  # so that the bounds have not met
        drift = drift - max(drift.sum() - 0.5 * distance.sum() / t, 0) / 2
    absorb = tuple("upper" if sign > 0 else "lower" for sign in side)
    model = {"drift": drift * sigma * side, "start": bound - distance * sigma * side, "bound": bound, "sigma": sigma}
    model |= {"rho": rho * side.prod(), "absorb": absorb}
    if varies:
        model["drift_sd"] = sigma * log_uniform(rng, 0.1, 3, 2 if abs(rho) < 1 else 1)
        model |= {"drift_rho": rng.uniform(-0.95, 0.95)} if abs(rho) < 1 else {}
    read = {"after": noise**2 * rng.uniform(0.05, 1.5), "readout_sd": noise * rng.uniform(0, 1.5) * rng.integers(2)}
    read["from_start"], winner = bool(rng.integers(2)), int(rng.integers(2)) if rho < 1 else 0
    mean, deviation = readout_given_exit(model, read, t, winner, loser_given_exit(model, t, winner)[0])
    reach = math.hypot(deviation, sigma.min() * math.sqrt(t) / 2) * (rng.choice([1, 4, 12]) if is_hard else 1)
    return model, read | {"criteria": np.sort(rng.normal(mean, reach, 3)), "rating": int(rng.integers(4))}, t, winner


def _matrices(model):
    p = Diffusion(**model)
    deviations, sigma = np.broadcast_to(p.drift_sd, 2), np.broadcast_to(p.sigma, 2)
    noise, drifts = (np.array([[1, float(rho)], [float(rho), 1]]) for rho in (p.rho, p.drift_rho))
    side = np.array([1 if name == "upper" else -1 for name in model["absorb"]])
    return np.outer(sigma, sigma) * noise, np.outer(deviations, deviations) * drifts, side


def loser_given_exit(model, t, winner):
    """The mean and the deviation of its position, if there were no bounds."""
    noise, drifts, _ = _matrices(model)
    cov, mean = t * noise + t * t * drifts, model["start"] + model["drift"] * t
    slope = cov[0, 1] / cov[winner, winner]
    variance = max(cov[1 - winner, 1 - winner] - slope * cov[0, 1], 0)
    return mean[1 - winner] + slope * (model["bound"][winner] - mean[winner]), math.sqrt(variance)


def readout_given_exit(model, read, t, winner, loser):
    """Its mean for each of the loser's positions, and its deviation."""
    (noise, drifts, side), after = _matrices(model), read["after"]
    exits = np.where(np.arange(2) == winner, model["bound"], np.asarray(loser)[..., None])
    gain = drifts @ np.linalg.pinv(noise + t * drifts, rcond=1e-13)
    drift = model["drift"] + (exits - model["start"] - model["drift"] * t) @ gain.T
    lead = side * np.where(np.arange(2) == winner, 1, -1)
    mean = (exits + after * drift - model["start" if read["from_start"] else "bound"]) @ lead
    variance = lead @ (after * noise + after**2 * (drifts - t * gain @ drifts)) @ lead + read["readout_sd"] ** 2
    return mean, math.sqrt(max(variance, 0))


def log_chance(lo, hi, deviation):
    """That a normal variable about 0 lies in (lo, hi]."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if not deviation:
            return np.log((lo < 0) & (hi >= 0), dtype=float)
        lo, hi = np.where(lo > -hi, [-hi, -lo], [lo, hi]) / deviation
        return log_ndtr(hi) + np.log(-np.expm1(log_ndtr(lo) - log_ndtr(hi)))


def log_integral(log_of, cuts):
    """By Gauss's rule on panels, of which the roughest are halved."""

    def panels(lo, hi):
        logs = log_of((lo[:, None] + (hi - lo)[:, None] * (1 + NODES) / 2).ravel()).reshape(len(lo), -1)
        with np.errstate(divide="ignore"):
            return logsumexp(logs + np.log(WEIGHTS), axis=1) + np.log((hi - lo) / 2)

    cuts = np.unique(cuts)
    lo, hi, done = cuts[:-1], cuts[1:], []
    whole = panels(lo, hi)
    for _ in range(45):
        lo, hi = np.r_[lo, (lo + hi) / 2], np.r_[(lo + hi) / 2, hi]
        halves = panels(lo, hi)
        total = logsumexp(np.r_[halves, done])
        if total == -math.inf:
            return total
        misses = np.abs(np.exp(whole - total) - np.exp(halves - total).reshape(2, -1).sum(axis=0))
        is_rough = np.tile(misses > min(3e-12 * max(1, abs(total)), 1e-3), 2) & (len(lo) < 3000)
        done, lo, hi, whole = np.r_[done, halves[~is_rough]], lo[is_rough], hi[is_rough], halves[is_rough]
        if not len(lo):
            break
    return logsumexp(np.r_[whole, done])


def rated_exit(model, read, t, winner, process=None):
    """The log density, from the joint density of the exit and the loser."""
    p, ends = process or Diffusion(**model), np.r_[-np.inf, read["criteria"], np.inf][read["rating"] :][:2]
    centre, spread = loser_given_exit(model, t, winner)

    def weight(loser):
        mean, deviation = readout_given_exit(model, read, t, winner, loser)
        return log_chance(ends[0] - mean, ends[1] - mean, deviation)

    if abs(model["rho"]) == 1:
        return p.exit_pdf(t, winner, log=True) + weight(centre)
    bound, side = model["bound"][1 - winner], _matrices(model)[2][1 - winner]
    (at_bound, inside), deviation = readout_given_exit(model, read, t, winner, np.array([bound, bound - side]))
    turns = np.add.outer(ends[np.isfinite(ends)] - at_bound, deviation * np.array([-8, 0, 8])) / (inside - at_bound)
    steps = np.r_[0, 2.0 ** np.arange(-30, 10)]
    peaks = np.r_[0, side * (bound - centre), turns[:, 1]]
    cuts = np.r_[turns.ravel(), np.add.outer(peaks, spread * np.r_[-steps[25:], steps]).ravel()].clip(0)
    return log_integral(
        lambda y: p.exit_joint_pdf(t, winner, bound - side * y, log=True) + weight(bound - side * y), cuts
    )


def over_delay(model, read, t, winner, t0_range=0, t0_sd=0, marks=(), panels=41):
    """The log density of a response at t, from that of the rated exit."""
    p = Diffusion(**model)
    lo, hi = (max(t - t0_range, 0), t) if t0_range else (0, max(t, 0) + 1e4 * t0_sd)
    cuts = np.r_[np.linspace(lo, hi, panels), np.geomspace(1e-9 * hi, hi, 2 * panels), marks]
    cuts = np.r_[cuts, t + t0_sd * np.linspace(-12, 12, panels)]

    def log_of(times):
        weights = -math.log(t0_range or t0_sd * math.sqrt(2 * math.pi)) - (
            ((times - t) / t0_sd) ** 2 / 2 if t0_sd else 0
        )
        return p.exit_pdf(times, winner, log=True, **read) + weights

    return log_integral(log_of, cuts.clip(lo, hi))


def over_starts(model, read, t, winner, panels=41):
    """For starts that one draw moves."""
    plain = {name: value for name, value in model.items() if name not in ("start_range", "start_rho")}
    way = model["start_range"] * [1, model["start_rho"]]

    def log_of(places):
        return Diffusion(**plain | {"start": model["start"] + places[:, None] * way}).exit_pdf(
            t, winner, log=True, **read
        )

    return log_integral(log_of, np.linspace(-0.5, 0.5, panels))


def slope_errors(model, options, rt, winner):
    """For each name, the most by which a slope misses the best of several differences, as a share of its size or 1."""
    given, on_line = model | options, abs(model["rho"]) == 1
    names = [name for name in given if name not in ("absorb", "start_rho", "from_start", "rating", "condition")]
    names = [name for name in names if not (callable(given[name]) or isinstance(given[name], tuple))]
    names = [name for name in names if name == "t0" or (np.any(given[name]) and not (name == "rho" and on_line))]
    value, slopes = Diffusion(**model).loglik_grad(rt, winner, wrt=names, **options)
    errors = dict.fromkeys(names, 0.0)
    for name in names if value > -math.inf else ():
        at = np.asarray(given[name], float)
        is_tied = on_line and "drift_sd" in model and name in ("drift_sd", "sigma")
        size = 1 - abs(at) if "rho" in name else np.minimum(np.abs(at), 1) if name in TRIAL[:3] + TRIAL[6:] else 0.3
        for direction in [at] if is_tied else np.eye(at.size) if at.ndim else [1]:
            found, misses = np.sum(slopes[name] * direction), [math.inf]
            for step in size * np.array([1e-3, 3e-5, 1e-2, 1e-6, 3e-8]):
                try:
                    moved = [given | {name: at + i * step * direction} for i in (-2, -1, 1, 2)]
                    logs = [
                        Diffusion(**{n: m[n] for n in model}).loglik(rt, winner, **{n: m[n] for n in options})
                        for m in moved
                    ]
                except ValueError:  # a step out of range
                    continue
                with np.errstate(invalid="ignore"):
                    expected = np.dot([1, -8, 8, -1], logs) / (12 * step)
                    misses.append((abs(found - expected) - 1e-13 * max(1, abs(value)) / step) / max(1, abs(expected)))
                if np.nanmin(misses) < 1e-7:
                    break
            errors[name] = max(errors[name], np.nanmin(misses))
    return errors


def with_start_range(rng, model, shared):
    """`shared` is the starts' correlation in the standard problem."""
    side, distances = _matrices(model)[2], np.abs(model["bound"] - model["start"]) / model["sigma"]
    ranges = rng.uniform(0.1, 1.7, 2) * distances
    if shared == model["rho"] * side.prod():
        ranges[:] = ranges.min()
    return model | {"start_range": ranges * model["sigma"], "start_rho": shared * side.prod()}
