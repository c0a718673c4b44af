"""Choose the widest build of the kernels that this processor runs."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, TypedDict

from . import _kernels

VERSION = "0.1.0"
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


def usable_instruction_sets() -> list[str]:
    wider = INSTRUCTION_SETS[1 : _kernels.supported_level() + 1]
    return ["baseline", *(name for name in wider if importlib.util.find_spec(f"corrdiff._kernels_{name}"))]


def _choose() -> str:
    cap = os.environ.get("CORRDIFF_SIMD") or INSTRUCTION_SETS[-1]
    if cap not in INSTRUCTION_SETS:
        raise ValueError(f"CORRDIFF_SIMD must be one of {', '.join(INSTRUCTION_SETS)}; got {cap!r}")
    allowed = INSTRUCTION_SETS[: INSTRUCTION_SETS.index(cap) + 1]
    return [name for name in usable_instruction_sets() if name in allowed][-1]


SIMD = _choose()
if TYPE_CHECKING or SIMD == "baseline":
    from . import _kernels as kernels
else:
    kernels = importlib.import_module(f"corrdiff._kernels_{SIMD}")

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=kernels.keep_to_one_thread)

__all__ = ["VERSION", "build_info", "kernels"]


class BuildInfo(TypedDict):
    version: str
    simd: str
    openmp: bool
    threads: int


def build_info() -> BuildInfo:
    """Describe the kernels in use.

    Returns
    -------
    dict
        ``version``; ``simd``, the instruction set (``"baseline"``, ``"avx2"`` or ``"avx512"``);
        ``openmp``, whether the build has threads; and ``threads``, how many a large call would use now.

    Examples
    --------
    >>> import corrdiff
    >>> sorted(corrdiff.build_info())
    ['openmp', 'simd', 'threads', 'version']
    """
    return {"version": VERSION, "simd": SIMD, "openmp": kernels.OPENMP, "threads": kernels.max_threads()}
