"""Print the worst errors of the installed package, as in docs/accuracy.md.

Usage: sweep_accuracy.py [REFERENCES.jsonl]
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import corrdiff

TESTS = Path(__file__).parents[1] / "tests"
DRAWS = 2000


def relative(found: Any, true: Any) -> Any:
    with np.errstate(invalid="ignore"):
        errors = np.where(found == true, 0, np.abs(np.subtract(found, true)) / np.maximum(1, np.abs(true)))
    return np.nan_to_num(errors, nan=math.inf)


def error_of(case: dict[str, Any]) -> float:
    name, args, kwargs = case["method"], case["args"], case["kwargs"]
    method = getattr(corrdiff.Diffusion(**case["model"]) if case["model"] else corrdiff, name)
    if name == "loglik_grad":
        gradients = method(*args, **kwargs, wrt=list(case["grad"]))[1]
        return max(np.max(relative(gradients[key], true)) for key, true in case["grad"].items())
    value = method(*args, **kwargs) if name in ("loglik", "mean_exit_time") else method(*args, **kwargs, log=True)
    return float(relative(math.log(value) if name == "mean_exit_time" else value, case["log"]))


def against_references(path: Path) -> None:
    cases = [json.loads(line) for line in path.read_text().splitlines()]
    print("| Method | Cases | Worst error | Its model | Its arguments |\n|---|---|---|---|---|")
    for name in sorted({case["method"] for case in cases}):
        chosen = [case for case in cases if case["method"] == name]
        worst = max(chosen, key=error_of)
        model = ", ".join(f"{key}={value}" for key, value in (worst["model"] or {}).items())
        arguments = ", ".join([*map(str, worst["args"]), *(f"{key}={value}" for key, value in worst["kwargs"].items())])
        print(f"| `{name}` | {len(chosen)} | {error_of(worst):.0e} | {model} | {arguments} |")


def against_fall_backs() -> None:
    sys.path.insert(0, str(TESTS))
    from draws import PLANAR_RHOS, hard, typical
    from test_fall_backs import both_routes

    worst: dict[str, tuple[float, float]] = {}
    for rho in PLANAR_RHOS:
        for draw in (typical, hard):
            for name, (quick, careful) in both_routes(draw, rho, DRAWS, seed=0)[1].items():
                worst[name] = max(worst.get(name, (0.0, rho)), (relative(quick, careful).max(), rho))
    print(f"\n{2 * DRAWS * len(PLANAR_RHOS)} draws\n\n| Method | Worst difference | At rho |\n|---|---|---|")
    for name, (error, rho) in worst.items():
        print(f"| `{name}` | {error:.0e} | {rho:.4f} |")


if __name__ == "__main__":
    against_references(Path(sys.argv[1]) if len(sys.argv) > 1 else TESTS / "data/references.jsonl")
    against_fall_backs()
