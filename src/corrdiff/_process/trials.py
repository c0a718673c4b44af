"""The outcome of simulated trials."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats
from .._runtime import storage

_WORKED_OUT: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """What `Diffusion.simulate` and `Diffusion.sample` return.

    Attributes
    ----------
    time : ndarray
        Exit time plus any non-decision time, or ``t_max`` if censored. Its shape is
        ``(n,) + batch_shape``, as for the next three.
    winner : ndarray of int
        The coordinate that reached its bound, counted from 0, or -1 if censored.
    loser : ndarray
        The other coordinate at the exit, or NaN if censored, if a lapse, or if there are more than two.
    censored : ndarray of bool
        Whether the trial was still running at ``t_max``.
    position : ndarray
        All coordinates at the exit, or when it became too late to respond, along a last axis.
        NaN for a lapse, and if `time` is infinite.
    path : ndarray or None
        Positions at the times in ``record``, of shape ``(n,) + batch_shape + (len(record), dim)``, and
        NaN after the exit. None if nothing was recorded.
    decision_time : ndarray
        `time` without the non-decision time. NaN for a lapse, and throughout trials that were saved in a
        format older than 3.
    lapsed : ndarray of bool
        Whether the trial was a guess.
    readout : ndarray or None
        The lead after the decision, with its noise, or NaN if censored or a lapse. None unless the call
        had ``after``, ``from_start``, ``readout_sd`` or ``criteria``.
    rating : ndarray of int or None
        How many of the criteria the readout exceeded, or -1 if censored. None without ``criteria``.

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
    decision_time: Floats = _WORKED_OUT
    lapsed: NDArray[np.bool_] = _WORKED_OUT
    readout: Floats | None = None
    rating: NDArray[np.int64] | None = None

    def __post_init__(self) -> None:
        """For a caller or a pickle that has only the first six."""
        if self.decision_time is _WORKED_OUT:
            self.__dict__["decision_time"] = np.full(np.shape(self.time), np.nan)
        if self.lapsed is _WORKED_OUT:
            self.__dict__["lapsed"] = np.isnan(self.loser) & np.logical_not(self.censored)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<Trials of shape {self.time.shape}, {np.count_nonzero(self.censored)} censored>"

    def __getstate__(self) -> dict[str, Any]:
        return storage.stamped(**{field.name: getattr(self, field.name) for field in fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        Trials.__init__(self, **storage.opened(state, "Trials"))
