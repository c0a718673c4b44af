"""The outcome of simulated trials."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .._runtime import storage


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """What `Diffusion.simulate` and `Diffusion.sample` return.

    Attributes
    ----------
    time : ndarray
        Exit time plus any non-decision time, or ``t_max`` if censored. Its shape is
        ``(n,) + batch_shape``, as for the next three.
    winner : ndarray of int
        The coordinate that reached its bound, 0 or 1, or -1 if censored.
    loser : ndarray
        The other coordinate at the exit, or NaN if censored or a lapse.
    censored : ndarray of bool
        Whether the trial was still running at ``t_max``.
    position : ndarray
        Both coordinates at the exit, or when it became too late to respond, along a last axis of 2.
        NaN for a lapse, and if `time` is infinite.
    path : ndarray or None
        Positions at the times in ``record``, of shape ``(n,) + batch_shape + (len(record), 2)``, and NaN
        after the exit. None if nothing was recorded.

    Examples
    --------
    >>> from corrdiff import Diffusion
    >>> trials = Diffusion((2, 1), bound=1.5, k=3).sample(1000, rng=0)
    >>> trials
    <Trials of shape (1000,), 0 censored>
    >>> trials.position.shape
    (1000, 2)
    """

    time: Floats
    winner: NDArray[np.int64]
    loser: Floats
    censored: NDArray[np.bool_]
    position: Floats
    path: Floats | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<Trials of shape {self.time.shape}, {np.count_nonzero(self.censored)} censored>"

    def __getstate__(self) -> dict[str, Any]:
        return storage.stamped(**{field.name: getattr(self, field.name) for field in fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(storage.opened(state, "Trials"))
