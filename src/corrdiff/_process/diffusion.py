"""The Diffusion class: the model and its parameters."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.arrays import Floats, Result, as_dim
from .._arguments.construction import make_larger_model, make_model, read_noise
from .._arguments.correlation import describe_matrices
from .._arguments.options import OF_VARIABILITY, changed
from .._arguments.variability import value_of
from .._runtime import storage
from .._runtime.parameters import VARIABILITY
from .._runtime.signatures import with_keywords
from .blocks import Blocks
from .exit_methods import ExitMethods
from .images import Images, images_of
from .position_methods import PositionMethods
from .shifted import Shifted, read_for
from .trial_methods import TrialMethods

Side = Literal["upper", "lower"]


def _shown(values: float | Floats, is_pair: bool = True) -> str:
    values = np.asarray(values)
    if values.ndim > is_pair:
        return f"<array of shape {values.shape}>"
    return repr(values.item() if values.size == 1 else tuple(values.tolist()))


class Diffusion(PositionMethods, ExitMethods, TrialMethods):
    """Correlated Brownian motions with drift, two by default, which run until one reaches its bound.

    That one is the winner, counted from 0. A `Diffusion` is immutable, picklable and cheap to build.

    Parameters
    ----------
    drift, start, bound : array_like
        Each is a scalar, or has a last axis of length `dim` or 1. Their leading axes broadcast to
        `batch_shape`, which broadcasts against each method's arguments, so each trial can have its own.
        All bounds but one may be infinite, and such a coordinate never stops the process.
    k : int or math.inf, optional
        Sets rho = -cos(pi / k) for all rows, where the density is a sum of 2k images. It is a whole
        number from 1 to 100,000, or infinite for rho = -1.
    rho : array_like, optional
        The correlation of the noise, which all pairs share, from ``-1 / (dim - 1)`` to 1. An array's
        axes join `batch_shape`.
    cov : array_like, optional
        The noise's `dim` x `dim` covariance per unit time, with any leading axes. Give exactly one of
        `k`, `rho` and `cov`.
    sigma : array_like, optional
        The noise per square root of time, shaped like `drift`. It is 1 by default, and cannot be given
        together with `cov`.
    absorb : {"upper", "lower"} or one of these for each coordinate
        On which side of `start` each bound lies.
    dim : int
        The number of coordinates, up to 256. Above 2 they fall into independent blocks, by the zeros of
        `cov`. Blocks of one or two are exact. A block of three is solved numerically, to
        ``1e-5 * (value + peak / 100)``, and takes no `start_range` or shift. A larger one can only be
        simulated. Whatever reads the one loser needs ``dim=2``, as do `drift_rho`, `start_rho`, `cdf`,
        `marginal_pdf`, `pdf_grid` and `images`.
    drift_sd : array_like, optional
        Each trial's drifts are normal about `drift`, with these deviations. Shaped like `drift`.
    drift_rho : array_like, optional
        The correlation of those drifts, shaped like `rho`. By default it is 0, or `rho` where that is
        -1 or +1. There it can be nothing else, and ``drift_sd / sigma`` must be the same for both coordinates.
    start_range : array_like, optional
        Each trial's starts are uniform on ``start +- start_range / 2``, which must not reach a bound.
        Shaped like `drift`.
    start_rho : {0, -1, 1}, optional
        With 0 the two starts are independent. With -1 or +1 one draw moves both, in opposite or in
        equal directions. Its shape and its default are like those of `drift_rho`.

    Raises
    ------
    ValueError
        If a parameter is not finite or has the wrong shape, or a start is on or past its bound.

    Examples
    --------
    >>> from corrdiff import Diffusion
    >>> p = Diffusion(drift=(2, 1), start=(-1.5, -1.5), k=3)
    >>> print(f"{p.survival(1.0):.12f}")
    0.063626329042
    >>> Diffusion((0, 0), start=3.0, rho=0.4, absorb="lower")
    Diffusion(drift=(0.0, 0.0), start=3.0, bound=0.0, rho=0.4, absorb='lower')
    """

    __slots__ = ()

    @with_keywords(VARIABILITY)
    def __init__(
        self,
        drift: ArrayLike,
        start: ArrayLike = 0,
        bound: ArrayLike = 0,
        *,
        k: float | None = None,
        rho: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        absorb: Side | tuple[Side, ...] = "upper",
        dim: int = 2,
        **variability: Any,
    ) -> None:
        if (type(dim) is int and dim == 2) or (dim := as_dim(dim)) == 2:
            self._model, self._blocks = make_model(drift, start, bound, k, rho, cov, sigma, absorb, variability), None
        else:
            sigma, correlation = read_noise(dim, k, rho, cov, sigma)
            given = {"drift": drift, "start": start, "bound": bound} | ({} if sigma is None else {"sigma": sigma})
            self._model = make_larger_model(
                given | changed(variability, OF_VARIABILITY, "Diffusion"), correlation, absorb
            )
            self._blocks = Blocks(self._model)

    def _full(self, pair: Floats) -> Floats:
        return np.broadcast_to(pair, (*self.batch_shape, self.dim))

    def _one_or_full(self, values: float | Floats) -> Result:
        return np.broadcast_to(values, self.batch_shape) if np.ndim(values) else float(values)

    @property
    def drift(self) -> Floats:
        """The mean drifts. Read-only, of shape ``batch_shape + (dim,)``."""
        return self._full(self._model.operands["drift"])

    @property
    def start(self) -> Floats:
        """The mean starting points. Read-only, of shape ``batch_shape + (dim,)``."""
        return self._full(self._model.operands["start"])

    @property
    def bound(self) -> Floats:
        """The bounds. Read-only, of shape ``batch_shape + (dim,)``."""
        return self._full(self._model.operands["bound"])

    @property
    def sigma(self) -> Floats:
        """The noise per square root of time. Read-only, of shape ``batch_shape + (dim,)``."""
        return self._full(self._model.sigma)

    @property
    def drift_sd(self) -> Floats:
        """The drifts' deviations between trials. Read-only, of shape ``batch_shape + (dim,)``."""
        return self._full(value_of(self._model, "drift_sd"))

    @property
    def start_range(self) -> Floats:
        """The widths of the starts' ranges. Read-only, of shape ``batch_shape + (dim,)``."""
        return self._full(value_of(self._model, "start_range"))

    @property
    def rho(self) -> Result:
        """The correlation of the noise: a float, or if it was given as an array, one of shape `batch_shape`.

        It is NaN where the pairs of a larger `cov` do not share one.
        """
        return self._one_or_full(self._model.correlation.rho)

    @property
    def drift_rho(self) -> Result:
        """The correlation of the drifts between trials, a float or an array like `rho`."""
        return self._one_or_full(value_of(self._model, "drift_rho"))

    @property
    def start_rho(self) -> Result:
        """The correlation of the starts between trials, a float or an array like `rho`."""
        return self._one_or_full(value_of(self._model, "start_rho"))

    @property
    def k(self) -> int | None:
        """Half the number of images, or None if there is no finite set of them that all rows share."""
        return self._model.correlation.k

    @property
    def cov(self) -> Floats:
        """The noise's covariance per unit time. Read-only, of shape ``batch_shape + (dim, dim)``."""
        correlations = self._model.correlation.by_row
        matrix: Floats = self.sigma[..., None] * self.sigma[..., None, :] * correlations
        matrix.flags.writeable = False
        return matrix

    @property
    def absorb(self) -> tuple[str, ...]:
        """For each coordinate, ``"upper"`` or ``"lower"``."""
        return self._model.absorb

    def __repr__(self) -> str:
        sigma, rho, is_alike = self._model.sigma, self._model.correlation.rho, len(set(self.absorb)) == 1
        parts = [f"{name}={_shown(self._model.operands[name])}" for name in ("drift", "start", "bound")]
        if np.isnan(rho).any():
            parts.append(f"cov={self.cov.tolist() if self.cov.size <= 16 else _shown(self.cov)}")
        else:
            parts.append(f"k={self.k}" if self.k and is_alike and not np.ndim(rho) else f"rho={_shown(rho, False)}")
            if np.any(sigma != 1) or sigma.ndim > 1:
                parts.append(f"sigma={_shown(sigma)}")
        if "lower" in self.absorb:
            parts.append(f"absorb={self.absorb[0] if is_alike else self.absorb!r}")
        if self.dim > 2:
            parts.append(f"dim={self.dim}")
        for row in VARIABILITY:
            values = self._model.variability.get(row.name)
            if values is not None and (row.optional or np.any(values != row.default)):
                parts.append(f"{row.name}={_shown(values, row.width == 2)}")
        return f"Diffusion({', '.join(parts)})"

    def __getstate__(self) -> dict[str, Any]:
        pairs = {name: self._model.operands[name] for name in ("drift", "start", "bound")}
        pairs |= {"sigma": self._model.sigma, **self._model.variability}
        rho = self._model.correlation.rho
        noise = {"correlations": self._model.correlation.by_row} if np.isnan(rho).any() else {"rho": rho}
        return storage.stamped(**pairs, **noise, absorb=self.absorb, dim=self.dim)

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = storage.opened(state, "Diffusion")
        if (correlations := saved.pop("correlations", None)) is None:
            Diffusion.__init__(self, **saved)
            return
        absorb, _ = saved.pop("absorb"), saved.pop("dim")
        self._model = make_larger_model(saved, describe_matrices(correlations), absorb)  # a cov would round sigma
        self._blocks = Blocks(self._model)

    def images(self) -> Images:
        """The images whose weighted sum is the density, in the order of the paper's Table I.

        Returns
        -------
        sources : ndarray
            Where each starts, of shape ``batch_shape + (2k, 2)``. The first is `start`.
        signs : ndarray
            +1 and -1 in turn, of shape ``(2k,)``.
        log_weights : ndarray
            The log of each weight's size, of shape ``batch_shape + (2k,)``.

        Raises
        ------
        ValueError
            If there is no finite set of images that all rows share, if a bound is infinite, or if drifts
            or starts vary between trials.

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> Diffusion((2, 1), start=(-1, -2), k=2).images().sources.round(12).tolist()
        [[-1.0, -2.0], [-1.0, 2.0], [1.0, 2.0], [1.0, -2.0]]
        """
        return images_of(self._model)

    def shifted(
        self, shift: Any, *, t_max: float, kinks: ArrayLike = (), condition: ArrayLike | None = None
    ) -> Shifted:
        """The process ``X(t) = start + drift * t + shift(t) + noise``, for rho from -1 to 0.9.

        An urgency signal is a shift. An upper bound b(t) is the shift b(0) - b(t), and a drift that changes
        is the shift of its integral. One solve serves all drifts. Each distinct start, bound, sigma, rho or
        condition needs its own, as does each sum of the two drifts at rho = -1.

        Parameters
        ----------
        shift : callable, or (times, values)
            It maps a 1-D array of n times to shape ``(n,)`` for all coordinates, or ``(n, dim)``. It starts
            at 0 and is continuous. A table is joined by straight lines. It is read once, here. For m conditions
            the shape is ``(m, n, 1)`` or ``(m, n, dim)``. A table's times may then be ``(m, n)`` too, with short
            rows padded by NaN; each of those goes on along its last segment.
        t_max : float
            The latest decision time that will be asked for.
        kinks : array_like
            The times at which a function's slope jumps.
        condition : array_like of int, optional
            Each row's place on the shift's leading axis, from 0 on. It joins `batch_shape`, and is also the
            default for curves of ``criteria`` and ``readout_sd``.

        Returns
        -------
        Shifted

        Raises
        ------
        ValueError
            If the shift breaks those rules, or if rho is above -1 and the solver cannot resolve it.

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> urgent = Diffusion((1, 0), bound=1.5, k=3).shifted(lambda t: t / (t + 0.4), t_max=3)
        >>> print(f"{urgent.exit_cdf(3, 0):.3f}")
        0.697
        """
        return Shifted(self, read_for(self, shift, t_max, kinks, condition))
