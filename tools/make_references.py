#!/usr/bin/env python3
"""Write the table of high-precision reference values that the tests check against.

Each line is a JSON object. `getattr(Diffusion(**model), method)(*args, **kwargs)` is the call and "log" is
the log of its result; for loglik and loglik_grad it is the value itself, and "grad" holds the derivatives.

A case is left out if its value is zero, does not converge or overruns its budget of processor time. The
draws depend on the seed alone, so machines differ only in which of the slowest cases they keep.
"""

import argparse
import json
import math
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from reference import ConvergenceError, log_value, loglik_grad
from reference.draws import Draw

DEFAULT_OUT = Path(__file__).resolve().parents[1] / "tests" / "data" / "references.jsonl"


class Batch(NamedTuple):
    family: str
    call: str  # the method, then the options of `Draw.call`
    typical: int
    hard: int
    seconds: float = 3
    most_k: int = 1000


# Cheapest first. The counts follow the cost: one more level of quadrature is a hundred times dearer.
PLAN = [
    Batch("images", "pdf", 25, 70),
    Batch("images", "pdf opposite", 0, 15),
    Batch("images", "exit_joint_pdf", 10, 35),
    Batch("images", "exit_pdf", 20, 70),
    Batch("images", "exit_pdf either", 5, 5),
    Batch("images", "exit_pdf loser", 20, 60),
    Batch("images", "marginal_pdf", 15, 45),
    Batch("images", "hit_cdf", 8, 20),
    Batch("images", "hit_cdf inf", 3, 5),
    Batch("images", "loglik", 10, 10),
    Batch("images", "loglik loser lapse", 12, 12),
    Batch("images", "loglik_grad", 14, 18, most_k=64),
    Batch("images", "loglik_grad loser", 14, 18, most_k=64),
    Batch("images", "loglik_grad lapse", 9, 9, most_k=16),
    Batch("images", "loglik_grad loser lapse", 10, 9, most_k=16),
    Batch("anyrho", "pdf", 25, 70),
    Batch("anyrho", "pdf opposite", 0, 30),
    Batch("anyrho", "exit_joint_pdf", 15, 50),
    Batch("line", "exit_pdf", 30, 70),
    Batch("line", "exit_pdf loser", 8, 8),
    Batch("line", "exit_pdf either", 5, 5),
    Batch("line", "marginal_pdf", 30, 70),
    Batch("line", "loglik", 8, 8),
    Batch("line", "loglik lapse", 8, 8),
    Batch("line", "loglik_grad", 22, 30),
    Batch("line", "loglik_grad loser lapse", 4, 4),
    Batch("bvn", "bvn_cdf", 40, 140),
    Batch("line", "survival", 18, 36),
    Batch("line", "survival inf away", 4, 4),
    Batch("line", "cdf", 12, 18),
    Batch("line", "exit_cdf", 16, 32),
    Batch("line", "exit_cdf loser", 8, 8),
    Batch("line", "exit_cdf inf", 10, 16),
    Batch("line", "hit_cdf both", 8, 8),
    Batch("line", "mean_exit_time", 8, 8),
    Batch("line", "mean_exit_time either", 3, 3),
    Batch("line", "loglik uniform", 8, 8),
    Batch("line", "loglik normal", 8, 8),
    Batch("line", "loglik censored lapse", 4, 4),
    Batch("line", "loglik censored uniform", 3, 3),
    Batch("line", "loglik censored normal", 3, 2),
    Batch("anyrho", "exit_pdf", 30, 70),
    Batch("anyrho", "exit_pdf loser", 15, 35),
    Batch("anyrho", "loglik loser lapse", 6, 6),
    Batch("images", "survival", 10, 24, most_k=16),
    Batch("images", "survival away", 3, 5, most_k=8),
    Batch("images", "cdf", 8, 14, most_k=12),
    Batch("images", "exit_cdf", 8, 18, most_k=16),
    Batch("images", "exit_cdf loser", 5, 5, most_k=8),
    Batch("images", "exit_cdf inf", 5, 8, most_k=8),
    Batch("images", "hit_cdf both", 4, 3, most_k=6),
    Batch("images", "mean_exit_time", 4, 3, most_k=6),
    Batch("images", "loglik uniform", 8, 8, most_k=12),
    Batch("images", "loglik uniform loser lapse", 4, 3, most_k=8),
    Batch("images", "loglik normal", 6, 6, most_k=8),
    Batch("images", "loglik normal loser", 3, 2, most_k=6),
    Batch("images", "loglik censored lapse", 3, 3, most_k=6),
    Batch("images", "loglik censored uniform", 3, 2, most_k=6),
    Batch("images", "loglik censored normal", 3, 1, most_k=4),
    Batch("anyrho", "marginal_pdf", 14, 26, 4),
    Batch("anyrho", "exit_cdf", 9, 13, 10),
    Batch("anyrho", "survival", 6, 10, 18),
    Batch("anyrho", "loglik_grad", 9, 7, 8),
    Batch("anyrho", "loglik_grad loser", 5, 4, 8),
    Batch("line", "loglik_grad censored", 3, 0, 20),
    Batch("line", "loglik_grad censored away", 2, 0, 20),
    Batch("line", "loglik_grad uniform", 3, 2, 6),
    Batch("line", "loglik_grad normal", 3, 1, 6),
    Batch("images", "loglik_grad uniform", 3, 2, 8, 4),
    Batch("images", "loglik_grad uniform loser lapse", 2, 0, 8, 4),
    Batch("images", "loglik_grad normal", 3, 0, 10, 4),
    Batch("images", "loglik_grad censored", 2, 1, 12, 4),
    Batch("images", "loglik_grad censored away lapse", 1, 0, 40, 4),
    Batch("images", "loglik_grad censored uniform", 1, 0, 40, 3),
    Batch("anyrho", "exit_cdf inf", 3, 3, 12),
    Batch("anyrho", "exit_cdf loser", 2, 0, 8),
    Batch("anyrho", "loglik uniform", 2, 1, 6),
    Batch("anyrho", "cdf", 2, 0, 10),
]


def draw_cases(batch: Batch, seed: int, scale: float) -> Iterator[dict[str, Any]]:
    method, *options = batch.call.split()
    for regime, count in (("typical", batch.typical), ("hard", batch.hard)):
        group = f"{batch.family}/{regime}"
        for index in range(math.ceil(count * scale)):
            # A generator for each case, so that a change to the plan leaves the other cases as they were.
            rng = Random(f"{seed} {group} {batch.call} {index}")
            draw = Draw(rng, batch.family, regime == "hard", batch.most_k)
            args, kwargs = (draw.bvn(), {}) if method == "bvn_cdf" else draw.call(method, set(options))
            model = None if method == "bvn_cdf" else draw.model
            yield {"group": group, "model": model, "method": method, "args": args, "kwargs": kwargs}


def _out_of_time(*_: object) -> None:
    raise TimeoutError


def solve(case: dict[str, Any], seconds: float) -> str:
    """Add the reference values to the case, and say how it went."""
    model, method, args, kwargs = (case[name] for name in ("model", "method", "args", "kwargs"))
    signal.signal(signal.SIGVTALRM, _out_of_time)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        started = time.process_time()
        case["log"] = log_value(model, method.removesuffix("_grad"), args, kwargs)
        if not math.isfinite(case["log"]):
            return "zero"
        if method == "loglik_grad":
            if 8 * (time.process_time() - started) > seconds:  # the differences would overrun anyway
                return "too slow"
            closed_form = case["group"].split("/")[0] != "anyrho" and not {
                "t0_range",
                "t0_sd",
                "censored",
            } & {*kwargs}
            confirm = closed_form or case["group"].endswith("hard")
            case["grad"] = loglik_grad(model, args, kwargs, confirm=confirm)
    except TimeoutError:
        return "too slow"
    except (ConvergenceError, NotImplementedError):
        return "unsolved"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return "kept"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of cases")
    parser.add_argument("--only", default="*", help="a glob over 'family/method options', such as 'line/*'")
    parser.add_argument("--out", type=Path, default=DEFAULT_OUT)
    options = parser.parse_args()

    options.out.parent.mkdir(parents=True, exist_ok=True)
    with options.out.open("w", buffering=1) as out:
        for batch in PLAN:
            name = f"{batch.family}/{batch.call}"
            if not fnmatch(name, options.only):
                continue
            started, outcomes = time.process_time(), Counter()
            for case in draw_cases(batch, options.seed, options.scale):
                outcome = solve(case, batch.seconds)
                outcomes[outcome] += 1
                if outcome == "kept":
                    print(json.dumps(case, separators=(",", ":")), file=out)
            print(f"{name:42} {time.process_time() - started:6.1f} s  {dict(outcomes)}", file=sys.stderr)


if __name__ == "__main__":
    main()
