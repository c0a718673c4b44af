"""Input that changes within a trial: the densities with their solve, beside PyDDM's."""

import numpy as np
import pytest

import workloads as w
from corrdiff import Diffusion

pytestmark = pytest.mark.filterwarnings("ignore")
T_MAX = 3.0
TIMES = np.linspace(0.01, T_MAX, 300)


def urgency(t):
    return 0.5 * t / (t + 0.4)


def fading(t):
    return 1.5 * np.exp(-t / 0.3)


MODELS = {  # corrdiff's shift, and the same in PyDDM's terms
    "A collapsing bound": (
        urgency,
        {"drift": lambda signal: signal, "bound": lambda t: 1 - urgency(t)},
    ),
    "A fading drift": (
        lambda t: np.outer(0.3 * (fading(0) - fading(t)), [1, -1]),
        {"drift": lambda signal, t: signal + fading(t), "bound": 1.0},
    ),
}
GRIDS = {  # PyDDM's method, dt and dx
    "PyDDM": ("solve", 0.005, 0.005),
    "finer PyDDM": ("solve", 0.0002, 0.001),
    "Crank-Nicolson": ("solve_numerical_cn", 0.0005, 0.005),
}
CONTESTS = [(name, who) for name in MODELS for who in ["corrdiff", *GRIDS] if "drift" in name or "Crank" not in who]


@pytest.mark.parametrize(("name", "who"), CONTESTS)
def test_against_pyddm(measure, ratio, benchmark, name, who):
    shift, keywords = MODELS[name]

    def ours():
        p = Diffusion(np.outer(w.SIGNALS, [1, -1])[:, None, None], bound=1, rho=-1).shifted(shift, t_max=T_MAX)
        return p.exit_pdf(TIMES, [[0], [1]])

    if who == "corrdiff":
        measure("packages", name, who, 1, ours)
        return
    pyddm, (method, dt, dx) = pytest.importorskip("pyddm"), GRIDS[who]
    pytest.importorskip("paranoid").settings.Settings.set(enabled=False)  # as in PyDDM's own fits
    model = pyddm.gddm(**keywords, conditions=["signal"], mixture_coef=0, dt=dt, dx=dx, T_dur=T_MAX)

    def theirs():
        solutions = [getattr(model, method)(conditions={"signal": signal}) for signal in w.SIGNALS]
        return np.array([[np.interp(TIMES, s.t_domain, s.pdf(r)) for r in ("correct", "error")] for s in solutions])

    exact = ours()
    error = np.max(np.abs(measure("packages", name, who, 1, theirs) - exact) / exact.max(axis=(1, 2), keepdims=True))
    benchmark.extra_info.update(ratio=ratio(theirs, ours), error=error)
    assert error < 0.2  # or it is another model
