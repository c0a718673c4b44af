"""A model's checked parameters, and the way from them into the kernels."""

import functools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._runtime.dispatch import kernels
from .._runtime.parameters import PARAMETERS
from .arrays import Floats, Numbers, check_winner, common_shape, dim_advice, require_pair
from .correlation import Correlation
from .options import OF_VARIABILITY

Arguments: TypeAlias = dict[str, Numbers | None]  # by the names of the table's SLOTS; None is as good as absent

SIDES = {"upper": 1.0, "lower": -1.0}
_UNIT = np.ones(1)


@functools.lru_cache(maxsize=32)
def signs_of(sides: tuple[str, ...]) -> Floats:
    return np.array([SIDES[side] for side in sides])


class Model(NamedTuple):
    operands: dict[str, Floats]  # by the table's names, unless at their defaults. A pair's last axis is 1 or dim.
    absorb: tuple[str, ...]
    correlation: Correlation
    batch_shape: tuple[int, ...]
    variability: Mapping[str, Floats] = MappingProxyType({})  # as it was given. The operands leave out what is all 0.
    source: kernels.AnySource | None = None  # None for the exact one

    @property
    def dim(self) -> int:
        return len(self.absorb)

    @property
    def sigma(self) -> Floats:
        return self.operands.get("sigma", _UNIT)

    @property
    def gain(self) -> Floats:
        """1 / sigma, negated for a lower bound, so that (bound - x) * gain is a distance in the standard problem."""
        gain: Floats = signs_of(self.absorb) / self.sigma
        return gain

    def evaluate(
        self,
        operation: str,
        arguments: Arguments,
        log: bool = True,
        outputs: tuple[str, ...] = ("value",),
        key: int = 0,
        readout: kernels.AnyReadout | None = None,
    ) -> list[Any]:
        """Of two coordinates."""
        correlation, operands = self.correlation.standard, self.operands
        if correlation is None or not correlation.is_usable:
            self.correlation.usable()
        if "rho" in outputs:  # the kernels then describe the wedge themselves, in the form that has this slope
            correlation, operands = None, {"rho": np.asarray(self.correlation.rho)} | operands
        try:
            return kernels.Evaluation(
                operation, correlation, operands, arguments, log, outputs, key, self.source, readout
            ).evaluate()
        except kernels.ShapeMismatch:
            self.shape_with(arguments)
            raise
        except kernels.BadWinner:
            pass
        check_winner(np.asarray(arguments["winner"]), arguments.get("censored"))
        raise ValueError("winner changed during the call")

    def shape_with(self, arguments: Arguments) -> tuple[int, ...]:
        names = sorted(arguments, key=lambda name: name not in ("rt", "t", "winner"))  # the data come first
        shapes = {name: np.shape(value) for name in names if (value := arguments[name]) is not None}
        return common_shape({"batch_shape": self.batch_shape, **shapes})

    def taken(self, arguments: Arguments, shape: tuple[int, ...], places: tuple[Any, ...]) -> tuple["Model", Arguments]:
        """Both, for the trials at these places of that shape."""

        def part(values: Any, pair: tuple[int, ...] = ()) -> Any:
            if values is None or np.ndim(values) == len(pair):
                return values
            return np.broadcast_to(values, shape + pair)[places]

        operands = {name: part(x, x.shape[-1:][: PARAMETERS[name].width - 1]) for name, x in self.operands.items()}
        return self._replace(operands=operands), {name: part(values) for name, values in arguments.items()}

    def standard(self) -> tuple[Floats, Floats]:
        """The starting distances and the drifts towards the bounds, of shape batch_shape + (dim,)."""
        given, gain, shape = self.operands, self.gain, (*self.batch_shape, self.dim)
        distance, drift = (given["bound"] - given["start"]) * gain, given["drift"] * gain
        return np.broadcast_to(distance, shape), np.broadcast_to(drift, shape)

    @property
    def varies(self) -> bool:
        """Whether anything differs between trials."""
        return not OF_VARIABILITY.keys().isdisjoint(self.operands)

    @property
    def least_sigma(self) -> Floats:
        """Of all rows, for each coordinate."""
        least: Floats = self.sigma.reshape(-1, self.sigma.shape[-1]).min(axis=0, initial=1e30)
        return least

    def require_pair(self, what: str) -> None:
        require_pair(what, self.dim)

    def refuse_collinear(self, method: str) -> None:
        is_collinear = self.correlation.is_collinear
        if is_collinear is not False and np.any(is_collinear):
            raise ValueError(
                f"{method} has no meaning at rho = {np.extract(is_collinear, self.correlation.rho)[0]:+.0f}, where the "
                "process keeps to a line and has no density in the plane; use marginal_pdf or exit_pdf"
            )


def as_sides(absorb: Any, dim: int = 2) -> tuple[str, ...]:
    is_listed = isinstance(absorb, tuple | list | np.ndarray) and np.ndim(absorb)
    sides = tuple(absorb) if is_listed else (absorb,) * dim
    if len(sides) != dim or not all(isinstance(side, str) and side in SIDES for side in sides):
        several = "a pair" if dim == 2 else dim
        raise ValueError(
            f"absorb is {absorb!r}, but it must be 'upper', 'lower' or {several} of these{dim_advice(len(sides), dim)}"
        )
    return tuple(map(str, sides))
