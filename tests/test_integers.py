"""Every argument that takes a float gives the same result for a whole number of any type."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest

import corrdiff
import corrdiff.plot
from corrdiff import Diffusion

pytestmark = pytest.mark.once


def narrow(value):
    """In the type whose sums and differences wrap round soonest."""
    array = np.asarray(value)
    return array.astype(np.int8 if array.min() < 0 else np.uint8)[()]


def as_floats(value):
    return np.asarray(value, float).tolist()


KINDS = {"Python": lambda value: value, "int64": lambda value: np.asarray(value, np.int64)[()], "narrow": narrow}


def plain(n):
    return Diffusion(n([2, 1]), n([0, 5]), n([3, 2]), sigma=n([1, 2]), rho=n(0), absorb=("upper", "lower"))


def varied(n):
    spreads = {"drift_sd": n(1), "drift_rho": n(1), "start_range": n([1, 2]), "start_rho": n(-1)}
    return Diffusion(n([20, 17]), n(-100), n(100), cov=n([[200, 100], [100, 200]]), **spreads)


def shifted(n):
    return Diffusion(n([2, 1]), n(-2), k=n(3)).shifted((n([0, 1, 2]), n([0, 1, 0])), t_max=n(2), kinks=n([1]))


def delays(n):
    return {"t0": n(2), "t0_range": n(1), "lapse": n(0), "lapse_max": n(9)}


def recording(n):
    return {"loser": (n(3), n(9)), "truncate": (n(1), n(8)), "lapse_share": n(1)}


def drawn(picture):
    plt.switch_backend("agg")
    ax = picture()
    plt.close("all")
    return [*ax.get_xlim(), *ax.get_ylim(), *(line.get_xydata() for line in ax.lines)]


def of_times(p, n):
    t = n([1, 2])
    exits = p.exit_pdf(t, n(0), loser=(n(-9), n(9))), p.exit_cdf(t, n(1)), p.exit_joint_pdf(t, n(1), n(-1))
    return [*exits, p.survival(t), p.pdf(n([-1, 3]), t), p.exit_pdf(t, loser=lambda t: (n(-9), n(4)))]


def of_places(p, n):
    grid = p.pdf_grid(n([0, 1, 2]), n([3, 4]), n([1, 2]))
    return [p.cdf(n([1, 4]), n(1)), p.marginal_pdf(n([0, 4]), n(1), n(1)), grid, p.hit_cdf(n([1, 20]), "both")]


CALLS = {
    "densities in time": lambda n: [of_times(process(n), n) for process in (plain, varied, shifted)],
    "densities in space": lambda n: [of_places(process(n), n) for process in (plain, varied)],
    "summaries": lambda n: [plain(n).exit_quantile(n([0, 1])), plain(n).mean_exit_time(n(0)), plain(n).images()],
    "attributes": lambda n: [getattr(varied(n), name) for name in ("cov", "sigma", "drift_sd", "start_range")],
    "likelihood": lambda n: plain(n).loglik_grad(n([1, 3, 4]), n(0), **delays(n), **recording(n)),
    "censored": lambda n: varied(n).loglik(n([1, 9]), n([0, 1]), t0=n(2), t0_sd=n(1), censored=n([1, 0])),
    "shifted likelihood": lambda n: shifted(n).loglik_grad(n([1, 3, 4]), n(0), **delays(n)),
    "sample": lambda n: [p(n).sample(n(9), t_max=n(2), rng=0, **delays(n) | {"t0": n(1)}) for p in (plain, shifted)],
    "late sample": lambda n: varied(n).sample(n(9), t_max=n(200), rng=0, t0=n(201), t0_sd=n(3)),
    "simulate": lambda n: [
        p(n).simulate(n(9), dt=n(1), t_max=n(2), record=n([1, 2]), rng=0) for p in (varied, shifted)
    ],
    "bvn_cdf": lambda n: corrdiff.bvn_cdf(n([1, 2]), n(-1), n([[-1], [0], [1]])),
    "density plot": lambda n: drawn(lambda: corrdiff.plot.density(plain(n), n(1))),
    "exit plot": lambda n: drawn(lambda: corrdiff.plot.exit_times(plain(n), t_max=n(200))),
    "survival plot": lambda n: drawn(lambda: corrdiff.plot.survival(plain(n), t_max=n(200))),
}


def unpacked(result):
    if dataclasses.is_dataclass(result):
        return unpacked(dataclasses.astuple(result))
    return [unpacked(part) for part in result] if isinstance(result, tuple | list) else result


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CALLS)
def test_methods(name, kind):
    np.testing.assert_equal(unpacked(CALLS[name](KINDS[kind])), unpacked(CALLS[name](as_floats)))


FIXED = {
    "a start alone": lambda n: {"start": n(-2), "k": n(3)},
    "a bound and noise": lambda n: {"start": n(1), "bound": n([3, 4]), "sigma": n(1), "rho": n(0)},
    "lower bounds": lambda n: {"start": n(5), "bound": n(3), "absorb": "lower", "cov": n([[2, 1], [1, 2]])},
    "spreads": lambda n: {"bound": n(3), "rho": n(-1), "drift_sd": n(1), "start_range": n(1), "t0_sd": n(1)},
    "recording": lambda n: (
        {"bound": n(2), "k": n(2), "lapse": 0.1, **recording(n) | {"truncate": (n(0), n(99))}}
        | {"t0": n(2), "t0_range": n(1), "lapse_max": n(99), "loser": lambda t: (n(-99), n(1))}
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", FIXED)
def test_fit(name, kind):
    trials = Diffusion((1, 0), -3, k=3).sample(60, rng=0)

    def fitted(n):
        data = {"rt": n(np.ceil(trials.time).astype(int).tolist()), "winner": n(trials.winner.tolist())}
        data["side"] = n([0, 0, 1] * 20)
        found = corrdiff.fit(model, data, {"v": (n(-5), n(5))}, fixed=FIXED[name](n), starts={"v": n(1)})
        return found.estimates, found.loglik, found.interval("v"), found.sample(n(1), rng=0).time

    def model(side, v):
        return {"drift": v * np.c_[1 - 2 * side, 2 * side - 1]}

    np.testing.assert_equal(fitted(KINDS[kind]), fitted(as_floats))
