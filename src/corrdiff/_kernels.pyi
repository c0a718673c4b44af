from collections.abc import Callable, Mapping
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[Any]
_Floats = NDArray[np.float64]
_Operands = Mapping[str, float | _Array | None]

BUILD: str
OPENMP: bool
LOGLIK_ADDRESS: int
XLA_LOGLIK_ADDRESS: int
DELAY_DRAWS: dict[int, Callable[..., _Floats]]

class ShapeMismatch(ValueError): ...
class BadWinner(ValueError): ...

class Correlation:
    rho: float
    k: int
    is_usable: bool
    def __init__(self, rho: float) -> None: ...

class AnySource: ...
class AnyReadout: ...

class Solutions:
    WITH_SLOPES: tuple[str, ...]
    def __init__(
        self,
        shifts: Any,
        courses: _Floats,
        planes: list[Any],
        tolerance: float,
        smoothness: float,
        by_stages: bool = ...,
        nodes: tuple[int, int] = ...,
    ) -> None: ...

class SolvedSource(AnySource):
    has_doubted: int
    def __init__(self, solutions: Solutions, is_blend_rough: bool = ..., is_probe: bool = ...) -> None: ...

class ProductSource(AnySource):
    has_doubted: int
    def __init__(
        self,
        rows: int,
        traits: tuple[_Floats, ...],
        lones: list[int],
        pairs: list[Any],
        triples: list[Any],
        tolerance: float,
        focus: int = ...,
    ) -> None: ...

class MovingWindow(AnyReadout):
    def __init__(self, curves: Any) -> None: ...

class CurvedRating(AnyReadout):
    def __init__(self, curves: Any, directions: Any = ..., tolerance: float = ...) -> None: ...

class Evaluation:
    def __init__(
        self,
        name: str,
        correlation: Correlation | None,
        model: _Operands,
        arguments: _Operands,
        log: bool = ...,
        outputs: tuple[str, ...] = ...,
        key: int = ...,
        source: AnySource | None = ...,
        readout: AnyReadout | None = ...,
    ) -> None: ...
    def evaluate(self) -> list[Any]: ...
    def evaluate_unchecked(self) -> list[_Floats]: ...

LATTICE_LAYOUT: tuple[int, float, float, float]
STRIP_SIZES: tuple[int, int, int, int]

def set_strip_bases(in_time: _Floats, in_space: _Floats, of_stages: _Floats) -> None: ...
def solve_plane_panel(
    rho: float,
    derivatives: _Floats,
    scales: _Floats,
    blocks: _Floats,
    pulls: _Floats,
    modes: _Floats,
    per_rates: _Floats,
    known: _Floats,
    enough: float,
    values: _Floats,
) -> bool: ...
def fill_grid(
    correlation: Correlation, model: _Operands, t: _Array, x1: _Floats, x2: _Floats, out: _Floats
) -> None: ...
def advance_paths(
    noise: _Floats,
    drifts: _Floats,
    key: int,
    bridge: bool,
    trials: tuple[int, int],
    steps: tuple[int, int],
    times: tuple[float, float, float, float],
    distances: _Floats,
    exit_times: _Floats,
    winners: NDArray[np.int64],
    gains: _Floats | None = ...,
    speeds: _Floats | None = ...,
) -> None: ...
def freeze_parameters(
    given: dict[str, Any], geometry: tuple[float, float, bool], convert: Callable[[Any, str], _Array]
) -> tuple[tuple[int, ...] | None, bool, tuple[str, ...]]: ...
def plain_options(keywords: dict[str, Any], known: dict[str, Any]) -> dict[str, Any] | None: ...
def solvable_rho(k: float) -> float: ...
def is_readable(value: object) -> TypeGuard[NDArray[Any]]: ...
def stop_foreign_calls_at_ctrl_c(should: bool) -> None: ...
def max_threads() -> int: ...
def keep_to_one_thread() -> None: ...
def supported_level() -> int: ...
