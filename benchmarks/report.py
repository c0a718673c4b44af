"""Rewrite the timings in docs/speed.md and docs/bayesian.md from pytest-benchmark's results, and redraw the picture.

Usage: report.py RESULTS.json

The results must be those of a whole run, or of test_frameworks.py or test_choices.py alone. A table of those files
keeps its text if it was not measured.
"""

import collections
import importlib.metadata
import json
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import corrdiff
from pages import DOCS, markdown, rewrite, rounded

Cell = dict[str, Any]
Table = dict[str, dict[str, Cell]]

PACKAGES = ["numpy", "scipy", "hddm-wfpt", "pyddm", "numba", "jax", "fastnorm"]
INSTRUCTIONS = {"baseline": "the baseline build", "avx2": "AVX2", "avx512": "AVX-512"}


def duration(nanoseconds: float) -> str:
    units = {"s": 1e9, "ms": 1e6, "µs": 1e3}
    unit = next((unit for unit, size in units.items() if nanoseconds >= 0.995 * size), "ns")
    return f"{rounded(nanoseconds / units.get(unit, 1))} {unit}"


def per_point(cell: Cell) -> str:
    return duration(cell["ns"])


def per_call(cell: Cell) -> str:
    return duration(cell["ns"] * cell["size"])


def multiple(cell: Cell) -> str:
    return rounded(cell["ratio"])


def machine(info: dict[str, Any]) -> str:
    installed = {d.name.lower().replace("_", "-"): d.version for d in importlib.metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    return (
        f"The machine has {info['cpu']['count']} cores ({info['cpu'].get('brand_raw')}). It ran corrdiff "
        f"{corrdiff.build_info()['version']} with {INSTRUCTIONS[corrdiff.build_info()['simd']]}, on Python "
        f"{info['python_version']}.\nThe other packages were {versions}."
    )


def costs(table: Table) -> str:
    rows = []
    for name, row in table.items():
        separate, shared = row["separate"], multiple(row["shared"]) if "shared" in row else ""
        rows.append([name, multiple(separate), shared, rounded(separate["two_threads"])])
    return markdown(["Work", "Separate", "Shared", "Gain from two threads"], rows)


def others(row: dict[str, Cell]) -> str:
    return "; ".join(
        f"{who} {multiple(cell)}" + (f" ({cell['error']:.0e})" if "error" in cell else "")
        for who, cell in row.items()
        if who != "corrdiff"
    )


def packages(table: Table) -> str:
    rows = [[name, per_call(row["corrdiff"]), others(row)] for name, row in table.items()]
    return markdown(["Model", "corrdiff", "Times as long (largest error)"], rows)


def formulas(table: Table, floor: Table) -> str:
    rows = []
    for name, row in table.items():
        distance = f"{multiple(floor[name][''])} ({floor[name]['']['calls']})" if name in floor else ""
        rows.append([name, per_point(row["corrdiff"]), others(row), distance])
    return markdown(["Work", "corrdiff", "Times as long (largest error)", "Over its elementary functions"], rows)


def shifts(calls: Table, tables: Table) -> str:
    first = markdown(["Work", "Time"], [[name, per_call(row[""])] for name, row in calls.items()])
    rows = [
        [name, *(f"{per_call(cell)}, {multiple(cell)} times" for cell in row.values())] for name, row in tables.items()
    ]
    return f"{first}\n\n{markdown(['Table under JAX', *next(iter(tables.values()))], rows)}"


def choices(table: Table) -> str:
    columns = ["Separate", "Shared", "A solve"]
    rows = [
        [name, *(f"{multiple(row[column])} ({per_point(row[column])})" if column in row else "" for column in columns)]
        for name, row in table.items()
    ]
    version = corrdiff.build_info()["version"]
    return markdown(["Race", *columns], rows) + f"\n\nThis ran on corrdiff {version}."


def gradients(table: Table) -> str:
    cells = [row[""] for row in table.values()]
    rows = [["The bare kernel", *map(per_call, cells)]]
    for name in cells[0]["added"]:
        added = [cell["added"][name] for cell in cells]
        rows.append([name, *(f"{'-' if ns < 0 else '+'}{rounded(abs(ns) / 1e3)} µs" for ns in added)])
    rows.append(["A trivial JAX function, called from Python", *(duration(cell["idle"]) for cell in cells)])
    return markdown(["Caller", *(f"{n} trials" for n in table)], rows) + f"\n\nThis ran on {cells[0]['versions']}."


def sampling(table: Table) -> str:
    rows = []
    for name, row in table.items():
        ours, theirs = (row[who]["effective"] / row[who]["seconds"] for who in ("corrdiff", "HSSM"))
        rows.append([name, rounded(ours), rounded(theirs), rounded(ours / theirs)])
    header = ["Sampler", "corrdiff, a second", "HSSM, a second", "Times as many"]
    return markdown(header, rows) + f"\n\nThis ran on {row['HSSM']['versions']}."


def draw(table: Table, path: Path) -> None:
    bars = [(name, who, cell) for name, row in table.items() for who, cell in row.items() if who != "corrdiff"]
    if not bars:
        return
    colours = {who: f"C{i}" for i, who in enumerate(dict.fromkeys(who for _, who, _ in bars))}
    ratios = [cell["ratio"] for *_, cell in bars]
    figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
    drawn = ax.barh(
        [f"{name.replace('`', '')}: {who}" for name, who, _ in bars],
        [ratio - 1 for ratio in ratios],
        left=1,
        color=[colours[who] for _, who, _ in bars],
    )
    ax.bar_label(drawn, [f"{multiple(cell)}x, error {cell['error']:.0e}" for *_, cell in bars], padding=3)
    ax.axvline(1, color="black")
    ax.set(xscale="log", xlim=(0.5 * min(1, *ratios), 40 * max(ratios)), title="Drift-diffusion models")
    ax.set_xlabel("time over corrdiff's, with the largest error")
    ax.invert_yaxis()
    figure.savefig(path, dpi=90)


def main() -> None:
    results = json.loads(Path(sys.argv[1]).read_text())
    tables: dict[str, Table] = collections.defaultdict(lambda: collections.defaultdict(dict))
    for result in results["benchmarks"]:
        info = result["extra_info"]
        tables[info["table"]][info["row"]][info["column"]] = {"ns": 1e9 * result["stats"]["min"] / info["size"], **info}
    if "costs" in tables:
        blocks = {
            "machine": machine(results["machine_info"]),
            "costs": costs(tables["costs"]),
            "packages": packages(tables["packages"]),
            "shifts": shifts(tables["shifts"], tables["tables"]),
            "formulas": formulas(tables["rivals"], tables["floor"]),
        }
        rewrite("speed.md", blocks)
        draw(tables["packages"], DOCS / "images/speed.png")
        print(*blocks.values(), sep="\n\n")
    if "choices" in tables:
        rewrite("speed.md", {"choices": choices(tables["choices"])})
    blocks = {show.__name__: show(tables[show.__name__]) for show in (gradients, sampling) if show.__name__ in tables}
    rewrite("bayesian.md", blocks)
    print(*blocks.values(), f"These tables are in {DOCS}.", sep="\n\n")


if __name__ == "__main__":
    main()
