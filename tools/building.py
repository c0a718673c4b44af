"""What setup.py and the checks of `make lint` share: compiler flags, and the Cython that is generated."""

import math
import runpy
from collections.abc import Iterable
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1] / "src/corrdiff"

# These come after the user's CFLAGS. The first two cancel -ffast-math, -Ofast and their parts, as the kernels rely on
# infinities, NaN and the order of rounding. Never -march=native: wheels must be portable.
FLAGS = [
    "-fno-fast-math", "-fno-unsafe-math-optimizations",
    "-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fno-strict-aliasing",
]  # fmt: skip
WIDER_SETS = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512vl", "-mprefer-vector-width=512"],
}
DIRECTIVES = {"language_level": 3, "cdivision": True, "cpow": True, "wraparound": False, "auto_pickle": False}
KINDS = ("position", "vector", "size", "correlation", "plain")


def _number(value: float) -> str:
    return repr(float(value)) if math.isfinite(value) else "-HUGE_VAL" if value < 0 else "HUGE_VAL"


def _width(rows: Iterable[Any]) -> int:
    return sum(row.width for row in rows)


def parameters_source() -> str:
    """The table of parameters as Cython. Each column becomes a constant C array with an entry for each slot."""
    table = runpy.run_path(str(PACKAGE / "_runtime/parameters.py"))
    rows, slots, by_slot = list(table["PARAMETERS"].values()), table["SLOTS"], table["BY_SLOT"]
    if len(by_slot) > 64:
        raise ValueError("the table has more slots than the kernels' 64-bit sets of them can hold")
    problem = table["PROCESS"] + table["VARIABILITY"]
    constants = {
        **{row.name.upper(): slots[row.name] for row in rows if row.width},
        "FRAME_SLOTS": _width(table["PROCESS"]),
        "FIXED_START_SLOTS": _width(row for row in problem if row.has_slope and not row.integrated),
        "PROBLEM_SLOTS": _width(problem),
        "MODEL_SLOTS": _width(table["MODEL"]),
        "SLOPES": max(slots[row.name] + row.width for row in rows if row.has_slope),
        "SLOTS": len(by_slot),
        "DELAY_KINDS": len(table["DELAYS"]),
        "LARGEST_K": table["LARGEST_K"],
        "MOST_DIM": table["MOST_DIM"],
        **{f"{kind.upper()}_KIND": number for number, kind in enumerate(KINDS)},
    }
    columns = {
        "int WIDTHS": [row.width for row, _ in by_slot],
        "int AXES": [axis for _, axis in by_slot],
        "int KINDS": [KINDS.index(row.kind) for row, _ in by_slot],
        "int LENGTH_POWERS": [row.length for row, _ in by_slot],
        "double TIME_POWERS": [row.time for row, _ in by_slot],
        "double DEFAULTS": [row.default for row, _ in by_slot],
        "int IS_RANGED": [row.allowed is not None for row, _ in by_slot],
        "double LOWEST": [row.allowed.lowest if row.allowed else 0 for row, _ in by_slot],
        "double HIGHEST": [row.allowed.highest if row.allowed else 0 for row, _ in by_slot],
        "int HAS_SLOPE": [row.has_slope for row, _ in by_slot],
        "int IS_DISCRETE": [row.discrete for row, _ in by_slot],
        "int IS_OPTIONAL": [row.optional for row, _ in by_slot],
        "int IS_INTEGRATED": [row.integrated for row, _ in by_slot],
    }
    definitions = ["#include <math.h>"]
    declarations = [f'const double {name} "{table[name]!r}"' for name in ("LIMIT", "RHO_ROUNDING", "LINE_ROUNDING")]
    for column, values in columns.items():
        kind, name = column.split()
        numbers = ", ".join(_number(value) if kind == "double" else str(int(value)) for value in values)
        # The defaults are copied whole. With AVX-512, GCC 12.2 may fold 64 such bytes into a broadcast of the first 8.
        qualifier = "volatile " * (name == "DEFAULTS")
        definitions.append(f"static const {qualifier}{kind} corrdiff_{name}[] = {{{numbers}}};")
        declarations.append(f'const {kind}[SLOTS] {name} "corrdiff_{name}"')
    blocks = {
        "cdef enum:": [f"{name} = {value}" for name, value in constants.items()],
        "cdef extern from *:": ['"""', *definitions, '"""', *declarations],
    }
    return "\n".join(head + "".join(f"\n    {line}" for line in body) + "\n" for head, body in blocks.items())


def kernel_sources() -> list[Path]:
    return runpy.run_path(str(PACKAGE / "_runtime/stamp.py"))["kernel_sources"](PACKAGE)


def generate(folder: Path, switches: str, with_probes: bool) -> None:
    """Write the three files that _kernels.pyx includes from the build."""
    stamp = f"{runpy.run_path(str(PACKAGE / '_runtime/stamp.py'))['digest'](kernel_sources())} {switches}"
    probes = 'include "kernels/testing/probes.pxi"\n' * with_probes
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "parameters.pxi").write_text(parameters_source())
    delays = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.glob("kernels/delays/*.pxi"))
    (folder / "delays.pxi").write_text("".join(f'include "{path}"\n' for path in delays))
    (folder / "stamp.pxi").write_text(f"{probes}BUILD = {stamp!r}\n")
