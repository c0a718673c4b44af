"""From the arguments of `Diffusion` to a checked Model. A fit builds one at every step, so the usual way is short."""

import functools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._runtime.dispatch import kernels
from .._runtime.parameters import LIMIT, PARAMETERS
from .arrays import Floats, as_array, as_pair, common_shape, require, require_allowed
from .correlation import (
    Correlation,
    checked_rho,
    describe,
    describe_common,
    describe_matrices,
    describe_rows,
    rho_from_k,
    split_covariance,
    split_matrices,
)
from .model import SIDES, Model, as_sides, signs_of
from .options import OF_VARIABILITY, changed, check_noise
from .variability import CORRELATION_OF, check_variability

_NONE: Mapping[str, Any] = MappingProxyType({})
_SCALARS = frozenset([int, float, np.float64])
_new = tuple.__new__  # in a third of the time that Model's own constructor takes
# The sides, the correlation, what `freeze_parameters` needs of both, and their operands.
_Setting = tuple[tuple[str, ...], Correlation, tuple[float, float, bool], dict[str, Floats]]


def _check_elements(model: Model) -> None:
    drift, start, bound = (model.operands[name] for name in ("drift", "start", "bound"))
    sigma, signs = model.sigma, signs_of(model.absorb)
    for name, values in (("drift", drift), ("start", start), ("bound", bound), ("sigma", sigma)):
        require_allowed(name, values[0] if values.shape == (1,) else values)
    is_finite = np.isfinite(bound)
    rule = "only one of the two bounds may be infinite" if model.dim == 2 else "at least one bound must be finite"
    require(is_finite.any(axis=-1, keepdims=True), "bound", bound, rule)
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


def _as_parameter(value: Any, name: str) -> NDArray[Any]:
    return as_pair(value, name) if PARAMETERS[name].width == 2 else as_array(value, name)


def _setting(k: Any, rho: Any, absorb: Any) -> _Setting:
    rho = checked_rho(rho) if k is None else rho_from_k(k)
    sides = as_sides(absorb)
    is_mirrored = sides[0] != sides[1]
    correlation = describe(rho, is_mirrored) if isinstance(rho, float) else describe_rows(rho, is_mirrored)
    operands = {"side": signs_of(sides)} if "lower" in sides else {}
    if not isinstance(rho, float):
        operands["rho"] = np.asarray(correlation.rho)
    return sides, correlation, (SIDES[sides[0]], SIDES[sides[1]], bool(np.any(correlation.is_collinear))), operands


_known_setting = functools.lru_cache(maxsize=128)(_setting)
_known_common = functools.lru_cache(maxsize=16)(describe_common)


def _batch_shape(operands: dict[str, Floats], has_cov: bool) -> tuple[int, ...]:
    shapes = {}
    for name, values in operands.items():
        if PARAMETERS[name].width == 2:
            shapes[f"{'cov' if has_cov and name == 'sigma' else name}'s leading axes"] = values.shape[:-1]
        elif not (has_cov and name == "rho"):
            shapes[name] = values.shape
    return common_shape(shapes)


def _take_spreads(operands: dict[str, Floats], shape: tuple[int, ...], idle: tuple[str, ...]) -> dict[str, Floats]:
    """As they were given. One that is 0 throughout leaves the operands, so that the model is as fast as a plain one."""
    variability = {name: operands[name] for name in operands if name in OF_VARIABILITY}
    for spread, shared in CORRELATION_OF.items():
        for name in (spread, shared) if spread in idle or spread not in operands else ():
            if name in operands and operands.pop(name).ndim >= PARAMETERS[name].width:  # the start takes over its axes
                operands["start"] = np.broadcast_to(operands["start"], (*shape, operands["start"].shape[-1]))
    return variability


def make_model(
    drift: Any, start: Any, bound: Any, k: Any, rho: Any, cov: Any, sigma: Any, absorb: Any, spreads: Any = _NONE
) -> Model:
    if cov is not None or (k is None) is (rho is None):
        check_noise(k, rho, cov, sigma)
        sigma, rho = split_covariance(cov)
    if type(absorb) is str and type(rho if k is None else k) in _SCALARS:
        sides, correlation, geometry, others = _known_setting(k, rho, absorb)
    else:
        sides, correlation, geometry, others = _setting(k, rho, absorb)
    operands = {"drift": drift, "start": start, "bound": bound}
    if sigma is not None:
        operands["sigma"] = sigma
    if spreads:
        operands |= changed(spreads, OF_VARIABILITY, "Diffusion")
    shape, is_valid, idle = kernels.freeze_parameters(operands, geometry, _as_parameter)
    if others:
        operands |= others
    if shape is None or "rho" in others:
        shape = _batch_shape(operands, cov is not None)
    variability = _take_spreads(operands, shape, idle) if spreads else _NONE
    model = _new(Model, (operands, sides, correlation, shape, variability, None))
    if not is_valid:
        _check_elements(model)
        check_variability(model)
    return model


def read_noise(dim: int, k: Any, rho: Any, cov: Any, sigma: Any) -> tuple[Any, Correlation]:
    """sigma or None, and the correlations, of more than two coordinates."""
    check_noise(k, rho, cov, sigma)
    if cov is not None:
        sigma, correlations = split_matrices(cov, dim)
        return sigma, describe_matrices(correlations)
    rho = checked_rho(rho) if k is None else rho_from_k(k)
    return sigma, (_known_common if isinstance(rho, float) else describe_common)(rho, dim)


def make_larger_model(given: dict[str, Any], correlation: Correlation, absorb: Any) -> Model:
    """Of more than two coordinates. `given` has the parameters that have a value for each."""
    dim = correlation.matrices.shape[-1]
    sides, has_spreads = as_sides(absorb, dim), not OF_VARIABILITY.keys().isdisjoint(given)
    for name in given.keys() & CORRELATION_OF.values():
        raise ValueError(f"{name} needs two coordinates, but dim is {dim}; leave it at None")
    # To the quick checks, each coordinate is a row of its own.
    operands = {name: as_pair(value, name, dim)[..., None] for name, value in given.items()}
    shape, is_valid, idle = kernels.freeze_parameters(
        operands, (SIDES[sides[0]], SIDES[sides[0]], False), _as_parameter
    )
    operands = {name: values[..., 0] for name, values in operands.items()}
    if shape is None or correlation.numbers.ndim:
        shape = (*_batch_shape(operands | {"rho": correlation.numbers}, False), dim)
    shape = shape[:-1]
    model = Model(operands, sides, correlation, shape, _take_spreads(operands, shape, idle) if has_spreads else _NONE)
    if not is_valid or len(set(sides)) > 1:
        _check_elements(model)
    if has_spreads:
        check_variability(model)
    return model
