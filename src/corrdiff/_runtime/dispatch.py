"""Choose the widest build of the kernels that this processor runs."""

import importlib
import importlib.util
import os
import re
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypedDict

from . import stamp

VERSION = "0.6.0"
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC


def _may_have_inherited_openmp() -> bool:
    """Whether this process was forked, and has an OpenMP runtime whose threads may have stayed with its parent."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        return bool(flags & _FORKED_WITHOUT_EXEC and re.search(rb"/lib[gi]?omp", Path("/proc/self/maps").read_bytes()))
    except (OSError, ValueError, IndexError):
        return False


def _load(name: str, build: str) -> ModuleType:
    """`build` is how the module's own stamp must begin."""
    module = importlib.import_module(f"corrdiff.{name}")
    if not (hasattr(module, "BUILD") and module.BUILD.startswith(build)):
        raise ImportError(
            f"{module.__file__} is left from another build of corrdiff, and may not match the rest; delete it and "
            "install corrdiff again"
        )
    return module


_must_keep_to_one_thread = _may_have_inherited_openmp()  # asked before the kernels load a runtime themselves
_compiled_from = stamp.kernel_sources(Path(__file__).parents[1])
_baseline = _load("_kernels", stamp.digest(_compiled_from) if _compiled_from else "")


def usable_instruction_sets() -> list[str]:
    wider = INSTRUCTION_SETS[1 : _baseline.supported_level() + 1]
    return ["baseline", *(name for name in wider if importlib.util.find_spec(f"corrdiff._kernels_{name}"))]


def _choose() -> str:
    cap = os.environ.get("CORRDIFF_SIMD") or INSTRUCTION_SETS[-1]
    if cap not in INSTRUCTION_SETS:
        raise ValueError(f"CORRDIFF_SIMD must be one of {', '.join(INSTRUCTION_SETS)}; got {cap!r}")
    allowed = INSTRUCTION_SETS[: INSTRUCTION_SETS.index(cap) + 1]
    return [name for name in usable_instruction_sets() if name in allowed][-1]


SIMD = _choose()
if TYPE_CHECKING or SIMD == "baseline":
    from .. import _kernels as kernels
else:
    kernels = _load(f"_kernels_{SIMD}", _baseline.BUILD)

if _must_keep_to_one_thread:
    kernels.keep_to_one_thread()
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
