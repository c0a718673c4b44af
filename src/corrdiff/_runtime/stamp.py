"""A digest of what the kernels are compiled from, by which a stale build is known. The build runs this too."""

import zlib
from pathlib import Path


def kernel_sources(package: Path) -> list[Path]:
    """Empty for an installed wheel, which has none."""
    sources = sorted([*package.glob("kernels/*/*.pxi"), *package.glob("kernels/*/*.h")], key=Path.as_posix)
    return [*sources, package / "_kernels.pyx", package / "_runtime/parameters.py"] if sources else []


def digest(sources: list[Path]) -> str:
    checksum = 0
    for source in sources:
        checksum = zlib.crc32(source.read_bytes(), checksum)
    return f"{checksum:08x}"
