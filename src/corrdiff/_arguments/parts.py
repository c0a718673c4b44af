"""The independent blocks of a model, and each of one or two coordinates as a model of its own."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .arrays import Floats
from .construction import make_model
from .model import SIDES, Model

_PAIRED = ("drift", "start", "bound", "sigma", "drift_sd", "start_range")


@functools.lru_cache(maxsize=32)
def _linked(links: bytes, dim: int) -> tuple[tuple[int, ...], ...]:
    is_linked, labels = np.frombuffer(links, bool).reshape(dim, dim), np.arange(dim)
    for _ in range(dim):
        labels = np.where(is_linked, labels, dim).min(axis=1)
    return tuple(tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels))


def blocks_of(matrix: Floats) -> tuple[tuple[int, ...], ...]:
    """The coordinates that are linked by correlations, however indirectly."""
    return _linked(matrix.astype(bool).tobytes(), len(matrix))


def unlinked(matrix: Floats, is_endless: Any) -> Floats:
    """A coordinate without a bound plays no part in the exits, so it links nothing."""
    return np.where(np.logical_or.outer(is_endless, is_endless), np.eye(len(matrix)), matrix)


def refuse_large(block: Sequence[int], what: str) -> None:
    if len(block) > 3:
        listed = ", ".join(map(str, block[:6])) + ", ..." * (len(block) > 6)
        raise ValueError(
            f"{what} needs independent blocks of at most three coordinates, but correlations link {len(block)} of them "
            f"({listed}) in one block. Use simulate for that"
        )


def refuse_for_three(block: Sequence[int], is_shifted: bool) -> NoReturn:
    raise ValueError(
        f"coordinates {block[0]}, {block[1]} and {block[2]} form a block of three, whose likelihood cannot have "
        f"{'a shift' if is_shifted else 'start_range'}. Blocks of one or two can, and simulate takes any"
    )


def _columns(model: Model, axes: Sequence[int]) -> dict[str, Floats]:
    given = {name: model.operands[name] for name in _PAIRED if name in model.operands}
    columns = {name: x if x.shape[-1] == 1 else x.take(axes, axis=-1) for name, x in given.items()}
    return columns | {"start": np.broadcast_to(columns["start"], (*model.batch_shape, columns["start"].shape[-1]))}


def pair_of(model: Model, axes: tuple[int, ...], rho: float) -> Model:
    own, sides = _columns(model, axes), tuple(model.absorb[axis] for axis in axes)
    drift, start, bound, sigma = (own.pop(name, None) for name in _PAIRED[:4])
    return make_model(drift, start, bound, None, rho, None, sigma, sides, own)


def alone(model: Model, axis: int) -> Model:
    """That coordinate comes first. The second is its mirror image, without a bound unless this one has none."""
    own, side = _columns(model, [axis]), SIDES[model.absorb[axis]]
    drift, start, bound, sigma = (own.pop(name, np.ones(1)) for name in _PAIRED[:4])
    beyond_starts = start + side * (sigma + own.get("start_range", 0))
    bound = np.where([True, False], bound, np.where(np.isinf(bound), beyond_starts, side * np.inf))
    return make_model(drift * [1, -1], start, bound, None, -1, None, sigma, model.absorb[axis], own)
