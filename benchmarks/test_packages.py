"""The drift-diffusion likelihood beside those of other packages."""

import numpy as np
import pytest

import rivals
import workloads as w
from corrdiff import Diffusion

pytestmark = pytest.mark.filterwarnings("ignore")
SPREADS = {"drift_sd": 1.0, "start_range": 0.3}
RANGE = {"t0_range": 0.15}

PACKAGES = {  # the module, the maker of its call, and its settings
    "hddm-wfpt": ("hddm_wfpt", rivals.hddm_loglik, {"err": 1e-4, "n_st": 2, "n_sz": 2, "simps_err": 1e-3}),
    "tight hddm-wfpt": ("hddm_wfpt", rivals.hddm_loglik, {"err": 1e-10, "n_st": 10, "n_sz": 10, "simps_err": 1e-8}),
    "PyDDM": ("pyddm", rivals.pyddm_loglik, {"dt": 0.005, "dx": 0.005}),
    "fine PyDDM": ("pyddm", rivals.pyddm_loglik, {"dt": 0.001, "dx": 0.001}),
}
HDDM, PYDDM = list(PACKAGES)[:2], list(PACKAGES)[2:]
CONTESTS = {  # the model, its non-decision time, and the packages that have it
    "Full": (SPREADS, RANGE, HDDM),
    "Full but for `drift_sd`": ({"start_range": 0.3}, RANGE, PYDDM),
    "No variability": ({}, {}, HDDM),
}


@pytest.mark.parametrize(
    ("name", "who"), [(n, who) for n, (*_, all_) in CONTESTS.items() for who in ["corrdiff", *all_]]
)
def test_drift_diffusion(measure, ratio, benchmark, name, who):
    n, (model, delay, _) = 6000, CONTESTS[name]
    rt, winner, signal = data = w.experiment(n, 0.0, {"rho": -1, **model}, delay)
    drift = np.outer(signal, [1, -1])

    def ours():
        return Diffusion(drift, bound=w.BOUND, rho=-1, **model).loglik(rt, winner, **w.RECORDING, **delay)

    if who == "corrdiff":
        measure("packages", name, who, n, ours)
        return
    module, make, settings = PACKAGES[who]
    theirs = make(pytest.importorskip(module), data, model | delay, settings)
    errors = np.abs(measure("packages", name, who, n, theirs) - ours())
    benchmark.extra_info.update(ratio=ratio(theirs, ours), error=errors.max())
    assert np.median(errors) < 0.05  # or it is another model
