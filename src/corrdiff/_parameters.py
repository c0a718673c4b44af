"""A model's checked parameters, and the way from them into the kernels."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from . import _correlation
from ._dispatch import kernels
from ._inputs import Floats, Numbers, as_array, check_winner, common_shape, require
from ._results import VALUE

# Inside this range no square or product in the kernels can overflow.
LIMIT = 1e30
_SIDES = {"upper": 1.0, "lower": -1.0}
_SIGNS = {(a, b): np.array([_SIDES[a], _SIDES[b]]) for a in _SIDES for b in _SIDES}
_ZERO, _UNIT = np.zeros(1), np.ones(1)


class Model(NamedTuple):
    # drift, start, bound and gain, each with a last axis of 1 or 2. The gain is 1 / sigma, negated for a
    # lower bound, so that (bound - x) * gain is a distance in the standard problem.
    pairs: tuple[Floats, Floats, Floats, Floats]
    sigma: Floats
    absorb: tuple[str, str]
    correlation: _correlation.Correlation
    batch_shape: tuple[int, ...]

    def geometry(self) -> kernels.Geometry:
        if self.correlation.geometry is None:
            raise ValueError(
                f"rho is {self.correlation.rho!r}, but only simulate takes a rho within "
                f"{1 - _correlation.LARGEST_RHO:.2g} of -1 or +1; use exactly -1 or +1"
            )
        return self.correlation.geometry

    def evaluate(
        self,
        operation: str,
        arguments: dict[str, Numbers | None],
        log: bool = True,
        outputs: tuple[tuple[int, int], ...] = (VALUE,),
        key: int = 0,
    ) -> list[Any]:
        """`arguments` are in the operation's order, and named for the sake of error messages."""
        try:
            return kernels.evaluate(
                operation, self.geometry(), self.pairs, tuple(arguments.values()), log, outputs, key
            )
        except kernels.ShapeMismatch:
            self.shape_with(arguments)
            raise
        except kernels.BadWinner:
            pass
        check_winner(np.asarray(arguments["winner"]), arguments.get("censored"))
        raise ValueError("winner changed during the call")

    def shape_with(self, arguments: dict[str, Numbers | None]) -> tuple[int, ...]:
        shapes = {name: np.shape(value) for name, value in arguments.items() if value is not None}
        return common_shape({"batch_shape": self.batch_shape, **shapes})

    def select(self, shape: tuple[int, ...], flat_indices: NDArray[np.intp]) -> "Model":
        """The parameters of some of the trials of `shape`, along one axis."""
        index = np.unravel_index(flat_indices, shape or (1,))
        drift, start, bound, gain = (
            pair if pair.ndim == 1 else np.broadcast_to(pair, (*shape, 2))[index] for pair in self.pairs
        )
        return self._replace(pairs=(drift, start, bound, gain), batch_shape=flat_indices.shape)

    def standard(self) -> tuple[Floats, Floats]:
        """The starting distances and the drifts towards the bounds, of shape batch_shape + (2,)."""
        drift, start, bound, gain = self.pairs
        shape = (*self.batch_shape, 2)
        return np.broadcast_to((bound - start) * gain, shape), np.broadcast_to(drift * gain, shape)

    def refuse_collinear(self, method: str) -> None:
        if abs(self.correlation.rho) == 1:
            raise ValueError(
                f"{method} has no meaning at rho = {self.correlation.rho:+.0f}, where the process keeps to a "
                "line and has no density in the plane; use marginal_pdf or exit_pdf"
            )


class HasModel:
    """The base of Diffusion's groups of methods."""

    __slots__ = ("__weakref__", "_model")
    _model: Model


def _as_pair(value: Any, name: str) -> NDArray[Any]:
    if type(value) is int and value == 0:
        return _ZERO
    array = value if kernels.is_readable(value) else as_array(value, name)
    if array.ndim == 0:
        return array.reshape(1)
    if array.shape[-1] not in (1, 2):
        raise ValueError(
            f"{name} has shape {array.shape}, but its last axis must have length 2 or 1; "
            f"for one value a trial, shared by both coordinates, pass {name}[..., None]"
        )
    return array


def _as_sides(absorb: Any) -> tuple[str, str]:
    sides = tuple(absorb) if isinstance(absorb, tuple | list | np.ndarray) and np.ndim(absorb) else (absorb, absorb)
    if len(sides) != 2 or not all(isinstance(side, str) and side in _SIDES for side in sides):
        raise ValueError(f"absorb is {absorb!r}, but it must be 'upper', 'lower' or a pair of these")
    return str(sides[0]), str(sides[1])


def _check_elements(drift: Floats, start: Floats, bound: Floats, sigma: Floats, signs: Floats) -> None:
    for name, values in (("drift", drift), ("start", start), ("bound", bound), ("sigma", sigma)):
        shown = values[0] if values.shape == (1,) else values
        require(np.isfinite(shown), name, shown, "it must be finite")
    rule = f"it must be positive, between {1 / LIMIT:.0e} and {LIMIT:.0e}"
    require((sigma >= 1 / LIMIT) & (sigma <= LIMIT), "sigma", sigma, rule)
    with np.errstate(over="ignore", under="ignore"):
        room = (bound - start) * signs
        if not np.all(room > 0):
            _refuse_start(start, bound, signs, room)
        distance, speed = room / sigma, np.abs(drift) / sigma
    rule = f"its distance from bound must lie between {1 / LIMIT:.0e} and {LIMIT:.0e} times sigma"
    require((distance >= 1 / LIMIT) & (distance <= LIMIT), "start", start, rule)
    require(speed <= LIMIT, "drift", drift, f"its size must be at most {LIMIT:.0e} times sigma")


def _refuse_start(start: Floats, bound: Floats, signs: Floats, room: Floats) -> NoReturn:
    index = np.unravel_index(np.argmin(room > 0), room.shape)
    value, limit = (float(np.broadcast_to(array, room.shape)[index]) for array in (start, bound))
    where, side = ("below", "upper") if signs[index[-1]] > 0 else ("above", "lower")
    raise ValueError(
        f"start[{', '.join(map(str, index))}] is {value!r}, but it must lie {where} its bound, {limit!r}, "
        f"as absorb is {side!r}"
    )


def make_model(drift: Any, start: Any, bound: Any, k: Any, rho: Any, cov: Any, sigma: Any, absorb: Any) -> Model:
    if (k is None) + (rho is None) + (cov is None) != 2:
        raise ValueError("give exactly one of k, rho and cov")
    if cov is not None:
        if sigma is not None:
            raise ValueError("give cov or sigma, not both: cov holds the variances")
        sigma, rho = _correlation.split_covariance(cov)
    else:
        rho = _correlation.checked_rho(rho) if k is None else _correlation.rho_from_k(k)
    sides = (absorb, absorb) if type(absorb) is str and absorb in _SIDES else _as_sides(absorb)
    signs, has_sigma = _SIGNS[sides], sigma is not None
    (drift, start, bound, sigma), valid = kernels.freeze_parameters(
        _as_pair(drift, "drift"),
        _as_pair(start, "start"),
        _as_pair(bound, "bound"),
        _as_pair(sigma, "sigma") if has_sigma else _UNIT,
        _SIDES[sides[0]],
        _SIDES[sides[1]],
        LIMIT,
    )
    batch_shape = drift.shape[:-1]
    if start.ndim + bound.ndim + sigma.ndim > 3:
        given = {"drift": drift, "start": start, "bound": bound, "sigma": sigma}
        batch_shape = common_shape({f"{name}'s leading axes": value.shape[:-1] for name, value in given.items()})
    if not valid:
        _check_elements(drift, start, bound, sigma, signs)
    pairs = (drift, start, bound, signs / sigma if has_sigma else signs)
    return Model(pairs, sigma, sides, _correlation.describe(rho, sides[0] != sides[1]), batch_shape)
