"""The integrals that take few nodes, against sums of point densities at thousands of nodes.

Each row has parameters of its own, so that the lanes of a vector need different rules and none is read from a table.
"""

import math

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr, logsumexp, softmax

from corrdiff import Diffusion
from corrdiff._runtime.dispatch import kernels
from draws import assert_logs_close, hard, log_uniform, needs_probes, typical

RHOS = [0.0, -math.cos(math.pi / 4), -0.6, 0.4, -1.0, 1.0]
ROWS = 48
WRT = ("drift", "start")


def panels(edges, count=16):
    """Nodes and weights along the first axis, for each column of `edges`."""
    nodes, weights = (np.reshape(part, (-1, 1, 1)) for part in leggauss(count))
    edges = np.sort(edges, axis=0)
    half = np.diff(edges, axis=0) / 2
    return np.concatenate(edges[:-1] + half * (1 + nodes)), np.concatenate(half * weights)


def time_rule(p, lo, hi, even=2):
    """Panels that are even in time and in its log, and that shrink towards both ends and to where the lines cross."""
    shares = 0.4 ** np.arange(22)[:, None]
    edges = [np.linspace(lo, hi, even), np.geomspace(np.maximum(lo, 1e-9 * hi), hi, 90)]
    edges += [lo + (hi - lo) * shares, hi - (hi - lo) * shares]
    if abs(p.rho) == 1:
        crossing = -(p.start @ [1, -p.rho]) / (p.drift @ [1, -p.rho] + 1e-300)
        edges += [np.clip(crossing * (1 + sign * shares), lo, hi) for sign in (-1, 0, 1)]
    return panels(np.concatenate(edges))


def assert_is_the_sum(p, found, points, weights, tolerance, log_weights=0.0):
    """`found` and `points` are from `loglik_grad`. A log sum's slope is its terms' slopes, weighted by their shares."""
    with np.errstate(divide="ignore"):
        terms = points[0] + np.log(weights) + log_weights
    expected = logsumexp(terms, axis=0)
    assert_logs_close(found[0], expected, tolerance)
    if p.rho == 1:  # the density jumps where the lines cross, which adds to the slopes
        return
    rows = expected > -1e4  # beyond, the shares have too few digits
    assert rows.mean() > 0.3
    for name in WRT:
        slopes = np.einsum("nr,nrc->rc", softmax(terms[:, rows], axis=0), points[1][name][:, rows])
        assert found[1][name][rows] == pytest.approx(slopes, rel=1e-7, abs=1e-7), name


def trials(draw, rho, seed):
    p, t = draw(rho, ROWS, seed)
    rng = np.random.default_rng(seed + 100)
    return p, t, rng.integers(2, size=ROWS), rng


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("draw", [typical, hard])
def test_a_uniform_delay(draw, rho):
    p, t, winner, rng = trials(draw, rho, 1)
    span = t * log_uniform(rng, 0.003, 3, ROWS)
    nodes, weights = time_rule(p, np.maximum(t - span, 0), t)
    found = p.loglik_grad(t, winner, t0_range=span, wrt=WRT)
    assert_is_the_sum(p, found, p.loglik_grad(nodes, winner, wrt=WRT), weights / span, 1e-9)


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("draw", [typical, hard])
def test_a_normal_delay(draw, rho):
    p, t, winner, rng = trials(draw, rho, 2)
    deviation = log_uniform(rng, 0.01, 0.3, ROWS)
    t = np.minimum(t, 3) - deviation
    if rho == 1:  # the farther coordinate can win only after it overtakes, which may be past these nodes
        winner = p.start.argmax(axis=1)
    nodes, weights = time_rule(p, np.zeros(ROWS), t + 100 * deviation, even=300)
    log_normal = -0.5 * ((nodes - t) / deviation) ** 2 - np.log(deviation * math.sqrt(2 * math.pi))
    found = p.loglik_grad(t, winner, t0_sd=deviation, wrt=WRT)
    assert_is_the_sum(p, found, p.loglik_grad(nodes, winner, wrt=WRT), weights, 1e-9, log_normal)


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("draw", [typical, hard])
def test_the_integral_over_exit_time(draw, rho):
    p, t, winner, _ = trials(draw, rho, 3)
    nodes, weights = time_rule(p, np.zeros(ROWS), t)
    found = p.loglik_grad(t, winner, untimed=True, wrt=WRT)
    assert_is_the_sum(p, found, p.loglik_grad(nodes, winner, wrt=WRT), weights, 1e-11)
    assert_logs_close(p.exit_cdf(t, winner, log=True), found[0])


@needs_probes
@pytest.mark.parametrize("rho", [-math.cos(math.pi / 4), 0.4, -1.0])
@pytest.mark.parametrize("options", [{"t0_range": 0.15}, {"t0_sd": 0.01}, {"untimed": True}], ids=str)
def test_the_short_rule_does_most_usual_trials_by_itself(options, rho):
    """Or the tests above would be of the adaptive rule alone."""
    p, t, winner, _ = trials(typical, rho, 1)
    alone = Diffusion(p.drift, p.start, rho=rho)
    alone._model = p._model._replace(source=kernels.ShortRuleAlone())
    found, expected = (q.loglik(np.minimum(t, 0.6), winner, **options) for q in (alone, p))
    done = found > -np.inf
    assert done.mean() > 0.6
    np.testing.assert_array_equal(found[done], expected[done])


@pytest.mark.parametrize("rho", [-0.5, -0.6, 0.4])
@pytest.mark.parametrize("drift_sd", [0, 1])
def test_a_uniform_delay_with_the_loser_in_a_window(drift_sd, rho):
    p, t, winner, rng = trials(typical, rho, 4)
    p, near = Diffusion(p.drift, p.start, rho=rho, drift_sd=drift_sd), rng.uniform(0, 3, ROWS)
    options = {"loser": (-near - log_uniform(rng, 0.05, 5, ROWS), -near), "wrt": WRT}
    nodes, weights = time_rule(p, np.maximum(t - 0.3, 0), t)
    found = p.loglik_grad(t, winner, t0_range=0.3, **options)
    assert_is_the_sum(p, found, p.loglik_grad(nodes, winner, **options), weights / 0.3, 1e-9)


@pytest.mark.parametrize(
    ("rho", "start_rho"), [(-0.5, 0), (-0.6, 0), (0.4, 0), (-0.5, 1), (-0.6, -1), (0.4, -1), (-1, -1)]
)
@pytest.mark.parametrize("drift_sd", [0, 1])
def test_ranges_of_starts_from_narrow_to_wide(drift_sd, rho, start_rho):
    p, t, winner, rng = trials(typical, rho, 5)
    widths = -p.start * log_uniform(rng, 0.02, 1.6, (ROWS, 2))
    if rho == -1:  # along the line
        widths = widths.min(axis=1, keepdims=True)
    nodes, weights = (part[:, 0] for part in panels(np.linspace(-0.5, 0.5, 4)[:, None]))
    if start_rho:
        places = np.outer(nodes, [1, start_rho])
    else:
        places, weights = np.dstack(np.meshgrid(nodes, nodes)).reshape(-1, 2), np.outer(weights, weights).ravel()
    plain = Diffusion(p.drift, p.start + places[:, None] * widths, rho=rho, drift_sd=drift_sd)
    varied = Diffusion(p.drift, p.start, rho=rho, drift_sd=drift_sd, start_range=widths, start_rho=start_rho)
    found = varied.loglik_grad(t, winner, wrt=WRT)
    assert_is_the_sum(p, found, plain.loglik_grad(t, winner, wrt=WRT), weights[:, None], 1e-9)


def log_hit(distance, drift, t):
    """For one coordinate alone, by reflection."""
    direct, mirrored = (log_ndtr((sign * drift * t - distance) / np.sqrt(t)) for sign in (1, -1))
    return np.logaddexp(direct, mirrored + 2 * drift * distance)


def log_plane_integral(log_of, box, count):
    """The trapezoid rule, on a box that is first shrunk to where the integrand counts."""
    for size in (150, 100, count):
        u, v = (np.linspace(*ends, size) for ends in box)
        logs = log_of(u[:, None], v)
        places = np.nonzero(logs > logs.max() - 36)
        box = [x[np.clip([i.min() - 3, i.max() + 3], 0, size - 1)] for x, i in zip((u, v), places, strict=True)]
    return logsumexp(logs) + math.log((u[1] - u[0]) * (v[1] - v[0]))


def log_exit_then_passage(p, horizon, count=300):
    """One coordinate exits, and the other follows from where it then is. No term is negative, so none cancels."""

    def part(winner):
        def log_of(odds, log_distance):
            t, left, distance = horizon / (1 + np.exp(-odds)), horizon / (1 + np.exp(odds)), np.exp(log_distance)
            follows = log_hit(distance, p.drift[1 - winner], left)
            return p.exit_joint_pdf(t, winner, -distance, log=True) + follows + np.log(distance * t * left / horizon)

        return log_plane_integral(log_of, [(-15, 40), (-35, 6)], count)

    return np.logaddexp(part(0), part(1))


@pytest.mark.parametrize("rho", [-0.9, -0.5, -0.2, 0.1, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("rarity", [3, 20, 100])
def test_a_rare_joint_default(rarity, rho):
    """The distances are such that the chance is about 10 ** -rarity, or less."""
    distance = math.sqrt(math.log(10) * rarity * max(1 + rho, 0.5))
    p = Diffusion((-0.3, 0.2), (-distance, -1.1 * distance), rho=rho)
    expected = log_exit_then_passage(p, 1.0)
    assert expected < -rarity * math.log(10)
    assert_logs_close([p.hit_cdf(1.0, "both", log=True)], [expected])


def firms(rho, rows=200):
    rng = np.random.default_rng(6)
    p = Diffusion(rng.uniform(-1, 1, (rows, 2)), -log_uniform(rng, 0.5, 15, (rows, 2)), rho=rho)
    t = log_uniform(rng, 0.25, 30, rows)
    return p, t, log_hit(-p.start, p.drift, t[:, None])


@pytest.mark.parametrize("rho", [0.0, 1e-15, -1e-15])  # the last two have no images
def test_independent_firms_multiply_however_rare_their_defaults(rho):
    p, t, alone = firms(rho)
    assert alone.sum(axis=1).min() < math.log(1e-100)
    assert_logs_close(p.hit_cdf(t, "both", log=True), alone.sum(axis=1))


@pytest.mark.parametrize("rho", [-0.99, -0.6, -0.5, 0.3, 0.99])
def test_either_default_is_each_less_both(rho):
    p, t, alone = firms(rho)
    total = np.logaddexp(p.hit_cdf(t, "both", log=True), p.exit_cdf(t, log=True))
    assert_logs_close(total, logsumexp(alone, axis=1))


def test_with_one_noise_and_one_drift_the_safer_firm_decides():
    p, t, _ = firms(1.0, 40)
    drift = p.drift[:, :1]
    found = Diffusion(drift, p.start, rho=1).hit_cdf(t, "both", log=True)
    assert_logs_close(found, log_hit(-p.start.min(axis=1), drift[:, 0], t))


@pytest.mark.parametrize(
    ("drift", "start", "drift_sd", "rt", "span"),
    [
        ((0.665, 0.145), (-0.24, -0.0239), 0, 0.3209, 0.00441),
        ((0.483, 0), (-0.0211, -0.0482), 0, 0.141, 0.00118),
        ((0, 0.0902), (-0.0367, -0.129), 1.39, 1.7, 0.119),
    ],
)
def test_a_range_in_which_the_bounds_all_but_meet(drift, start, drift_sd, rt, span):
    """The density falls so steeply that only the range's first instant counts."""
    p, (nodes, weights) = Diffusion(drift, start, rho=-1, drift_sd=drift_sd), np.polynomial.legendre.leggauss(30)
    ends = np.r_[0, np.geomspace(1e-6, 1, 60)]
    shares = ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2
    logs = p.exit_pdf(rt - span + span * shares, 0, log=True) + np.log(np.diff(ends)[:, None] * weights / 2)
    assert p.loglik(rt, 0, t0_range=span) == pytest.approx(np.logaddexp.reduce(logs, axis=None), rel=1e-10)
