"""A model's checked parameters, and the way from them into the kernels."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._runtime.dispatch import kernels
from .._runtime.parameters import LIMIT
from .arrays import Floats, Numbers, as_pair, check_winner, common_shape, require, require_allowed
from .correlation import Correlation, checked_rho, describe, describe_rows, rho_from_k, split_covariance
from .options import OF_VARIABILITY, check_noise

Arguments: TypeAlias = dict[str, Numbers | None]  # by the names of the table's SLOTS; None is as good as absent

_SIDES = {"upper": 1.0, "lower": -1.0}
_SIGNS = {(a, b): np.array([_SIDES[a], _SIDES[b]]) for a in _SIDES for b in _SIDES}
_UNIT = np.ones(1)


class Model(NamedTuple):
    operands: dict[str, Floats]  # by the table's names, without those at their defaults. A pair's last axis is 1 or 2.
    absorb: tuple[str, str]
    correlation: Correlation
    batch_shape: tuple[int, ...]
    variability: Mapping[str, Floats] = MappingProxyType({})  # as it was given. The operands leave out what is all 0.
    source: kernels.AnySource | None = None  # None for the exact one

    @property
    def sigma(self) -> Floats:
        return self.operands.get("sigma", _UNIT)

    @property
    def gain(self) -> Floats:
        """1 / sigma, negated for a lower bound, so that (bound - x) * gain is a distance in the standard problem."""
        gain: Floats = _SIGNS[self.absorb] / self.sigma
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
        correlation, operands = self.correlation.usable(), self.operands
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
        shapes = {name: np.shape(value) for name, value in arguments.items() if value is not None}
        return common_shape({"batch_shape": self.batch_shape, **shapes})

    def standard(self) -> tuple[Floats, Floats]:
        """The starting distances and the drifts towards the bounds, of shape batch_shape + (2,)."""
        given, gain, shape = self.operands, self.gain, (*self.batch_shape, 2)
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

    def refuse_collinear(self, method: str) -> None:
        is_collinear = self.correlation.is_collinear
        if is_collinear is not False and np.any(is_collinear):
            raise ValueError(
                f"{method} has no meaning at rho = {np.extract(is_collinear, self.correlation.rho)[0]:+.0f}, where the "
                "process keeps to a line and has no density in the plane; use marginal_pdf or exit_pdf"
            )


def as_sides(absorb: Any) -> tuple[str, str]:
    sides = tuple(absorb) if isinstance(absorb, tuple | list | np.ndarray) and np.ndim(absorb) else (absorb, absorb)
    if len(sides) != 2 or not all(isinstance(side, str) and side in _SIDES for side in sides):
        raise ValueError(f"absorb is {absorb!r}, but it must be 'upper', 'lower' or a pair of these")
    return str(sides[0]), str(sides[1])


def _check_elements(drift: Floats, start: Floats, bound: Floats, sigma: Floats, signs: Floats) -> None:
    for name, values in (("drift", drift), ("start", start), ("bound", bound), ("sigma", sigma)):
        require_allowed(name, values[0] if values.shape == (1,) else values)
    is_finite = np.isfinite(bound)
    require(is_finite.any(axis=-1, keepdims=True), "bound", bound, "only one of the two bounds may be infinite")
    with np.errstate(over="ignore", under="ignore"):
        room = (bound - start) * signs
        distance, speed = room / sigma, np.abs(drift) / sigma
    in_reach = (distance >= 1 / LIMIT) & ((distance <= LIMIT) | ~is_finite)
    if not np.all(in_reach):
        _refuse_distance(start, bound, signs, distance, room > 0 if np.any(room <= 0) else in_reach)
    require(speed <= LIMIT, "drift", drift, f"its size must be at most {LIMIT:.0e} times sigma")


def _refuse_distance(start: Floats, bound: Floats, signs: Floats, distance: Floats, valid: NDArray[Any]) -> NoReturn:
    index = np.unravel_index(np.argmin(np.broadcast_to(valid, distance.shape)), distance.shape)
    value, limit = (float(np.broadcast_to(array, distance.shape)[index]) for array in (start, bound))
    place = f"[{', '.join(map(str, index))}]"
    if (limit - value) * signs[index[-1]] <= 0:
        where, side = ("below", "upper") if signs[index[-1]] > 0 else ("above", "lower")
        raise ValueError(
            f"start{place} is {value!r}, but it must lie {where} its bound, {limit!r}, as absorb is {side!r}"
        )
    cure = "; for no bound at all, give an infinite one" if distance[index] > 1 else ""
    raise ValueError(
        f"start{place} is {value!r} and bound{place} is {limit!r}. They are {distance[index]:.3g} times sigma apart, "
        f"but that distance must lie between {1 / LIMIT:.0e} and {LIMIT:.0e}{cure}"
    )


def make_model(drift: Any, start: Any, bound: Any, k: Any, rho: Any, cov: Any, sigma: Any, absorb: Any) -> Model:
    check_noise(k, rho, cov, sigma)
    if cov is not None:
        sigma, rho = split_covariance(cov)
    else:
        rho = checked_rho(rho) if k is None else rho_from_k(k)
    sides = (absorb, absorb) if type(absorb) is str and absorb in _SIDES else as_sides(absorb)
    signs, has_sigma = _SIGNS[sides], sigma is not None
    (drift, start, bound, sigma), valid = kernels.freeze_parameters(
        as_pair(drift, "drift"),
        as_pair(start, "start"),
        as_pair(bound, "bound"),
        as_pair(sigma, "sigma") if has_sigma else _UNIT,
        _SIDES[sides[0]],
        _SIDES[sides[1]],
    )
    batch_shape = drift.shape[:-1]
    if start.ndim + bound.ndim + sigma.ndim > 3 or not isinstance(rho, float):
        given = {"drift": drift, "start": start, "bound": bound, "sigma" if cov is None else "cov": sigma}
        shapes = {f"{name}'s leading axes": value.shape[:-1] for name, value in given.items()}
        batch_shape = common_shape(shapes if cov is not None else shapes | {"rho": np.shape(rho)})
    if not valid:
        _check_elements(drift, start, bound, sigma, signs)
    operands = {"drift": drift, "start": start, "bound": bound}
    if has_sigma:
        operands["sigma"] = sigma
    if "lower" in sides:
        operands["side"] = signs
    if isinstance(rho, float):
        return Model(operands, sides, describe(rho, sides[0] != sides[1]), batch_shape)
    correlation = describe_rows(rho, sides[0] != sides[1])
    return Model(operands | {"rho": np.asarray(correlation.rho)}, sides, correlation, batch_shape)
