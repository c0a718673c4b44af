"""The checks of the layers find each kind of fault, and the table's order does not matter."""

import re

import pytest

import building
import check_imports
from check_layers import faults
from corrdiff._runtime.parameters import SLOTS

pytestmark = pytest.mark.once
LOWER = "cdef struct Pair:\n    int a\n\ncdef int twice(int x):\n    return 2 * x\n"


@pytest.mark.parametrize(
    ("name", "source", "expected"),
    [
        ("exit/upper", "# uses wedge/lower\ncdef int f(Pair p):\n    return twice(p.a)\n", None),
        ("exit/upper", "cdef int f(int y):\n    return twice(y)\n", "uses twice from wedge/lower, which it does not"),
        ("exit/upper", "cdef int f(const Pair* p):\n    return p.a\n", "uses Pair from wedge/lower, which it does not"),
        ("exit/upper", "cdef int f(void* p):\n    return (<Pair*>p).a\n", "uses Pair"),
        ("exit/upper", "# uses wedge/lower\n", "declares wedge/lower, which it does not use"),
        ("simd/upper", "# uses wedge/lower\ncdef int f():\n    return twice(1)\n", "may not use wedge/lower"),
        ("engine/upper", "# uses wedge/lower\ncdef int f():\n    return twice(1)\n", "may not use wedge/lower"),
        ("exit/upper", "cdef int f(int twice):\n    return 1\n", "twice in f shadows"),
        ("exit/upper", "def f():\n    for twice in range(2):\n        pass\n", "twice in f shadows"),
        ("exit/upper", "cdef enum:\n    twice\n", "twice is already defined in wedge/lower"),
    ],
)
def test_faults(name, source, expected):
    found = list(faults({"wedge/lower": LOWER, name: source}))
    assert any(expected in fault for fault in found) if expected else not found


def test_nothing_names_a_delay():
    found = list(
        faults({"delays/lower": LOWER, "ops/upper": "# uses delays/lower\ncdef int f():\n    return twice(1)\n"})
    )
    assert found == ["ops/upper: may not use delays/lower, from which it takes twice"]


@pytest.mark.parametrize(
    ("sources", "expected"),
    [
        ({"_process.a": "from .._solver.b import x", "_solver.b": "", "plot": "from ._process import a"}, None),
        ({"_solver.a": "def f():\n    from .._process import b", "_process.b": ""}, "may not import _process.b"),
        ({"_process.a": "from .b import x", "_process.b": "from . import a"}, "import each other"),
    ],
)
def test_faults_in_imports(sources, expected):
    found = list(check_imports.faults(sources))
    assert any(expected in fault for fault in found) if expected else not found


def test_the_slots_do_not_depend_on_the_order_of_the_rows():
    source, table = (building.PACKAGE / "_runtime/parameters.py").read_text(), {}
    groups = re.compile(r"(?:^    (?:Parameter\(|\*).*\n)+", re.MULTILINE)
    exec(groups.sub(lambda rows: "".join(rows[0].splitlines(True)[::-1]), source), table)
    assert next(iter(table["PARAMETERS"])) == "start" and table["SLOTS"] == SLOTS
