"""Compile the kernels once for each instruction set.

CORRDIFF_BUILD_SIMD=baseline|avx2|avx512 builds only that one beside the baseline, and CORRDIFF_OPENMP=0 goes without
threads. For work on corrdiff itself, CORRDIFF_BUILD names one of the kinds of build below.
"""

import os
import re
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build import build
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

sys.path.insert(0, str(Path(__file__).resolve().parent / "tools"))
import building

PACKAGE = Path("src/corrdiff")
# All but the release have the probes that the tests use.
KINDS = {
    "release": ["-O3"],
    "test": ["-O3"],
    "dev": ["-O1"],
    "bounds": ["-O1", "-fsanitize=bounds", "-fsanitize-undefined-trap-on-error"],
    "sanitizers": ["-O1", "-g1", "-fno-wrapv", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
}
# GCC 12 may rewrite an address in a loop as an offset from 0. These two passes take that for a null pointer, overlook
# the stores that follow, and so have calls removed. With AVX-512 that befalls `invert` in strip/blocks.pxi.
GCC_GUARDS = ["-fno-ipa-pure-const", "-fno-ipa-modref"]
# Under SSE2, GCC 12 can crash on a comparison of vectors that it has moved.
GCC_BASELINE_GUARDS = ["-fno-code-hoisting", "-fno-tree-pre"]


def choice(variable: str, allowed: list[str]) -> str | None:
    value = os.environ.get(variable) or None
    if value is not None and value not in allowed:
        sys.exit(f"{variable} must be one of {', '.join(allowed)}; got {value!r}")
    return value


KIND = choice("CORRDIFF_BUILD", list(KINDS)) or "release"
ONLY = choice("CORRDIFF_BUILD_SIMD", ["baseline", *building.WIDER_SETS])
WANTS_OPENMP = os.environ.get("CORRDIFF_OPENMP") != "0"
GENERATED = Path("build", f"cython-{KIND}")


class BuildAfresh(build):
    def run(self) -> None:
        shutil.rmtree(Path(self.build_lib, "corrdiff"), ignore_errors=True)  # or an earlier build's files would ship
        super().run()


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.force = True  # an earlier build may have had another compiler or other switches
        self.parallel = self.parallel or min(os.cpu_count() or 1, 3)

    def run(self) -> None:
        if self.inplace or self.editable_mode:
            for module in PACKAGE.glob(f"_kernels*{sysconfig.get_config_var('EXT_SUFFIX')}"):
                module.unlink()
        translate(self.extensions)
        super().run()

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        """The compiler's and the linker's flags, if a program builds with them."""
        if self.compiler.compiler_type == "msvc":
            candidates = [(["/openmp"], [])]
        else:
            candidates = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n")
            for compiling, linking in candidates if WANTS_OPENMP else []:
                try:
                    objects = self.compiler.compile([str(source)], folder, extra_postargs=compiling)
                    from_user = os.environ.get("LDFLAGS", "").split()
                    self.compiler.link_executable(objects, "probe", folder, extra_postargs=from_user + linking)
                except (CompileError, LinkError):
                    continue
                return compiling, linking
        print("corrdiff: building without OpenMP, so every call will run on one thread", file=sys.stderr)
        return [], []

    def knows(self, flag: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("int probe;\n")
            try:
                self.compiler.compile([str(source)], folder, extra_postargs=[flag])
            except CompileError:
                return False
        return True

    def build_extensions(self) -> None:
        compiling, linking = self.openmp_flags()
        for extension in self.extensions:
            if self.compiler.compiler_type == "msvc":
                extension.extra_compile_args += ["/O2", "/fp:precise", *compiling]
                continue
            guards = GCC_GUARDS + GCC_BASELINE_GUARDS * (extension.name == "corrdiff._kernels")
            extension.extra_compile_args += [*building.FLAGS, *KINDS[KIND], *compiling, *filter(self.knows, guards)]
            # At the link, fast maths would add code that flushes subnormals to zero in the whole process.
            extension.extra_link_args += building.FLAGS + KINDS[KIND] + linking
            extension.libraries += ["m", "pthread"]
            if KINDS[KIND] == ["-O3"]:
                force_inlining(Path(extension.sources[0]))
        super().build_extensions()


def translate(modules: list[Extension]) -> None:
    """From Cython to C. It is left until the build, as pip also runs this file just to read the metadata."""
    switches, is_checked = f"{KIND}, {'with' if WANTS_OPENMP else 'without'} OpenMP", KIND in ("bounds", "sanitizers")
    building.generate(GENERATED, switches, with_probes=KIND != "release")
    translated = cythonize(
        modules,
        build_dir=str(GENERATED),
        include_path=[str(GENERATED), str(PACKAGE)],
        force=True,
        compiler_directives={**building.DIRECTIVES, "boundscheck": is_checked, "initializedcheck": is_checked},
    )
    for module, result in zip(modules, translated, strict=True):
        module.sources = result.sources


def force_inlining(source: Path) -> None:
    """Make `cdef inline` binding, so that a flag that is constant at the call costs nothing.

    Only our own functions are marked, as some of Cython's inline helpers are recursive.
    """
    ours = r"^static CYTHON_INLINE (?=[^(=;\n]*\b__pyx_f_8corrdiff_)"
    code, count = re.subn(ours, "static inline __attribute__((always_inline)) ", source.read_text(), flags=re.MULTILINE)
    if not count:
        sys.exit(f"found no inline functions in {source}; this version of Cython names them in a new way")
    source.write_text(code)


def kernels(suffix: str, flags: list[str]) -> Extension:
    return Extension(
        f"corrdiff._kernels{suffix}",
        [(PACKAGE / f"_kernels{suffix}.pyx").as_posix()],
        include_dirs=[str(PACKAGE), np.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=list(flags),
    )


def extensions() -> list[Extension]:
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    wider = building.WIDER_SETS if "x86_64" in target and "arm64" not in target else {}
    return [kernels("", [])] + [kernels(f"_{name}", flags) for name, flags in wider.items() if ONLY in (None, name)]


setup(cmdclass={"build": BuildAfresh, "build_ext": BuildKernels}, ext_modules=extensions())
