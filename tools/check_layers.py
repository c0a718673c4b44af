"""Check that each kernel file names what it uses, uses nothing from a later layer, and shadows no name.

Cython's `include` puts all the files into one namespace, so the compiler checks none of this. A file declares the
others whose names it uses in lines of the form `# uses wedge/bridge, numerics/rules`.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from Cython.Compiler import ExprNodes, Nodes
from Cython.Compiler.TreeFragment import parse_from_strings

import building

LAYERS = (
    "parameters", "system", "simd", "numerics", "wedge", "chain", "exit", "readouts", "time", "trial", "strip",
    "shift", "blocks", "sources", "delays", "engine", "ops", "testing",
)  # fmt: skip
# Nearly every file uses these, so none declares them.
EVERYWHERE = {"parameters", "system/system", "simd/lanes"}
# The engine moves numbers about, and knows no mathematics.
ONLY_USES = {"engine": {"parameters", "system", "simd", "engine"}}
# The rest reach these records through the chain alone.
UNNAMED = ("strip", "shift", "delays")


@dataclass
class File:
    declared: set[str]
    defined: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    local: set[tuple[str, str]] = field(default_factory=set)  # (function, name)


def children(node: Nodes.Node) -> Iterator[Nodes.Node]:
    # Cython does not count the types of these nodes among their children.
    extra = ["base_type", "base_type_node", "operand", "components", "dimension", "attributes"]
    for attribute in dict.fromkeys([*node.child_attrs, *extra]):
        value = getattr(node, attribute, None)
        yield from (child for child in (value if isinstance(value, list) else [value]) if isinstance(child, Nodes.Node))


def descendants(node: Nodes.Node) -> Iterator[Nodes.Node]:
    yield node
    for child in children(node):
        yield from descendants(child)


def declared_name(declarator: Nodes.Node) -> str:
    return declarator.name if isinstance(declarator, Nodes.CNameDeclaratorNode) else declared_name(declarator.base)


def assigned(target: Nodes.Node) -> list[str]:
    if isinstance(target, ExprNodes.SequenceNode):
        return [name for part in target.args for name in assigned(part)]
    return [target.name] if isinstance(target, ExprNodes.NameNode) else []


def bound_by(node: Nodes.Node) -> list[str]:
    """The names that a statement or an argument binds."""
    match node:
        case Nodes.CVarDefNode():
            return [declared_name(declarator) for declarator in node.declarators]
        case Nodes.CArgDeclNode():  # an argument with no type is parsed as a type with no name
            return [declared_name(node.declarator) or node.base_type.name]
        case Nodes.CFuncDefNode() | Nodes.CTypeDefNode():
            return [declared_name(node.declarator)]
        case Nodes.CEnumDefNode():
            return [*filter(None, [node.name]), *(item.name for item in node.items)]
        case Nodes.DefNode() | Nodes.CStructOrUnionDefNode() | Nodes.PyClassDefNode():
            return [node.name]
        case Nodes.CClassDefNode():
            return [node.class_name]
        case Nodes.SingleAssignmentNode() if not isinstance(node.rhs, ExprNodes.ImportNode):
            return assigned(node.lhs)
        case Nodes.ForInStatNode():
            return assigned(node.target)
        case Nodes.CImportStatNode() if node.as_name:
            return [node.as_name]
        case Nodes.FromCImportStatNode():
            return [alias or name for _, name, alias in node.imported_names]
    return []


def statements(node: Nodes.Node) -> Iterator[Nodes.Node]:
    if isinstance(node, Nodes.StatListNode | Nodes.CDefExternNode):
        for child in children(node):
            yield from statements(child)
    else:
        yield node


def read(source: str) -> File:
    file = File({name for line in re.findall(r"^# uses (.*)$", source, re.MULTILINE) for name in line.split(", ")})
    announced = set()  # structs that a file only points to, and that are defined later
    for statement in statements(parse_from_strings("kernel", source).body):
        if isinstance(statement, Nodes.CStructOrUnionDefNode) and statement.attributes is None:
            announced.add(statement.name)
            continue
        file.defined.update(bound_by(statement))
        for node in descendants(statement):
            if isinstance(node, ExprNodes.NameNode | Nodes.CSimpleBaseTypeNode):
                file.used.update(getattr(node, "module_path", None) or filter(None, [node.name]))
            if isinstance(node, Nodes.FuncDefNode):
                shared = {name for n in descendants(node) if isinstance(n, Nodes.GlobalNode) for name in n.names}
                inner = {name for child in children(node) for n in descendants(child) for name in bound_by(n)}
                file.local.update((bound_by(node)[0], name) for name in inner - shared)
    file.used -= announced
    return file


def layer_of(name: str) -> str:
    return name.partition("/")[0]


def faults(sources: dict[str, str]) -> Iterator[str]:
    """`sources` are in the order of inclusion."""
    files, owners = {name: read(source) for name, source in sources.items()}, {}
    order = {name: (LAYERS.index(layer_of(name)), place) for place, name in enumerate(files)}
    for name, file in files.items():
        for symbol in sorted(file.defined):
            if owners.setdefault(symbol, name) != name:
                yield f"{name}: {symbol} is already defined in {owners[symbol]}"
    for name, file in files.items():
        for function, symbol in sorted(file.local):
            if symbol in owners:
                yield f"{name}: {symbol} in {function} shadows the name from {owners[symbol]}"
        needed = {owners[symbol]: symbol for symbol in sorted(file.used) if owners.get(symbol, name) != name}
        for other, symbol in needed.items():
            is_hidden = layer_of(other) in UNNAMED and layer_of(name) not in (
                layer_of(other),
                "shift",
                "blocks",
                "sources",
            )
            if order[other] > order[name] or is_hidden or layer_of(other) not in ONLY_USES.get(layer_of(name), LAYERS):
                yield f"{name}: may not use {other}, from which it takes {symbol}"
            elif other not in file.declared | EVERYWHERE:
                yield f"{name}: uses {symbol} from {other}, which it does not declare"
        for other in sorted(file.declared - (needed.keys() - EVERYWHERE)):
            yield f"{name}: declares {other}, which it does not use or need not declare"


def kernel_files(package: Path) -> dict[str, str]:
    included = re.findall(r'^include "kernels/(.*)\.pxi"', (package / "_kernels.pyx").read_text(), re.MULTILINE)
    present = sorted(f"{path.parent.name}/{path.stem}" for path in package.glob("kernels/*/*.pxi"))
    names = dict.fromkeys([*included, *present])
    return {"parameters": building.parameters_source()} | {n: (package / f"kernels/{n}.pxi").read_text() for n in names}


if __name__ == "__main__":
    sys.exit("\n".join(faults(kernel_files(building.PACKAGE))) or None)
