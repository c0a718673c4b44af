"""What the usual calls cost, with parameters for each point and in a dozen conditions."""

import numpy as np
import pytest

import workloads as w
from combinations import GRADIENT, make_call
from corrdiff import Diffusion

ANY_RHO, LINE = "rho = -0.6", "rho = -1"
FULL = (LINE, "`drift_sd`", "`start_range`", "`t0_range`")
ALONE = [LINE, ANY_RHO, "`drift_sd`", "`start_range`", "`t0_range`", "`t0_sd`", "`censored`", "`truncate`"]
ROWS = [  # the number of points, and the parts as combinations.py names them
    (200, ()),
    (20_000, ()),
    (20_000, (GRADIENT,)),
    *((20_000, (option,)) for option in ALONE),
    (20_000, FULL),
    (20_000, (GRADIENT, *FULL)),
    (20_000, ("a `loser` function", "`t0_range`")),
    (20_000, ("a rating",)),
    (20_000, (LINE, "a rating")),
    (20_000, (*FULL, "a rating by curves")),
    (20_000, ("a shift",)),
    (20_000, (LINE, "a shift")),
    *((20_000, (method, ANY_RHO)) for method in ["`pdf`", "`pdf_grid`", "`marginal_pdf`", "`survival`", "`exit_cdf`"]),
    (2000, ("`cdf`", ANY_RHO)),
    (20_000, ("`exit_quantile`",)),
    (20_000, ('`hit_cdf(t, "both")`', "rho = 0.5")),
    (20_000, ("`sample`",)),
]


def wandering():
    t, drift, start = w.hard_trials(20_000)
    return Diffusion(drift, start, k=w.K).loglik(t, 0)


CASES = {
    (", ".join(parts) or f"Plain, {n:,} trials"): (make_call(parts, n), make_call(parts, n, 12)) for n, parts in ROWS
}
CASES["Plain, at extreme parameters"] = (wandering,)


@pytest.mark.parametrize(("name", "is_shared"), [(name, j) for name, calls in CASES.items() for j in range(len(calls))])
def test_cost(measure, ratio, benchmark, name, is_shared):
    call = CASES[name][is_shared]
    size = np.size(call())
    measure("costs", name, "shared" if is_shared else "separate", size, call)
    benchmark.extra_info["ratio"] = ratio(call, CASES["Plain, 20,000 trials"][0]) * 20_000 / size
    if not is_shared:
        benchmark.extra_info["two_threads"] = ratio(call, call, others_threads=2)
