"""Check that each folder of the package imports only from those before it, and that no modules form a cycle."""

import ast
import graphlib
import sys
from collections.abc import Iterator
from pathlib import Path

import building

FOLDERS = ("_runtime", "_arguments", "_solver", "_process", "_fitting", "_frameworks")  # and then the public modules


def imported_by(name: str, source: str) -> Iterator[str]:
    """Whatever may be a module. Imports in functions and for type checkers count too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = [*name.split(".")[: -node.level], *filter(None, [node.module])]
            yield ".".join(target)
            yield from (".".join([*target, alias.name]) for alias in node.names)


def rank_of(name: str) -> int:
    folder = name.partition(".")[0]
    return FOLDERS.index(folder) if folder in FOLDERS else len(FOLDERS)


def faults(sources: dict[str, str]) -> Iterator[str]:
    imports = {name: sorted(sources.keys() & imported_by(name, source)) for name, source in sources.items()}
    for name, others in imports.items():
        yield from (f"{name}: may not import {other}" for other in others if rank_of(other) > rank_of(name))
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        yield f"these import each other: {', '.join(error.args[1])}"


def modules(package: Path) -> dict[str, str]:
    return {
        ".".join(path.relative_to(package).with_suffix("").parts): path.read_text() for path in package.rglob("*.py")
    }


if __name__ == "__main__":
    sys.exit("\n".join(faults(modules(building.PACKAGE))) or None)
