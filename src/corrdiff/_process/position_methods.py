"""The methods for the paths not yet absorbed, beyond those of every process."""

from numpy.typing import ArrayLike

from .._arguments.arrays import Floats, Result, as_coordinate, as_numbers, as_point
from . import grid
from .process import Process


class PositionMethods(Process):
    __slots__ = ()

    def pdf_grid(self, x1: ArrayLike, x2: ArrayLike, t: ArrayLike, *, out: Floats | None = None) -> Floats:
        """`pdf` on a tensor grid, which is several times faster.

        Its error is within 1e-11 of the largest value of each time slice, not of each value.

        Parameters
        ----------
        x1, x2 : array_like
            One-dimensional: the positions of coordinates 0 and 1.
        t : array_like
            Times, of any shape.
        out : ndarray, optional
            A C-contiguous float64 array to fill, which may be memory-mapped.

        Returns
        -------
        ndarray
            Of shape ``batch_shape + t.shape + (len(x1), len(x2))``.

        Examples
        --------
        >>> import numpy as np
        >>> from corrdiff import Diffusion
        >>> x = np.linspace(-4, 0, 200)
        >>> Diffusion((2, 1), start=-1.5, k=3).pdf_grid(x, x[:50], [0.1, 0.5, 1.0]).shape
        (3, 200, 50)
        """
        return grid.pdf_grid(self, x1, x2, t, out)

    def cdf(self, x: ArrayLike, t: ArrayLike, *, log: bool = False) -> Result:
        """P(X(t) <= x in both coordinates, and not yet absorbed).

        Parameters
        ----------
        x : array_like
            Upper limits, with a last axis of 2. They may be infinite.
        t : array_like
            Times. At ``t <= 0`` the process is at its start.
        log : bool
            Return the logarithm.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((2, 1), start=-1.5, k=3)
        >>> print(f"{p.cdf([float('inf'), 0], 1.0):.6f} {p.survival(1.0):.6f}")
        0.063626 0.063626
        """
        self._model.require_pair("cdf")
        return self._evaluate("cdf", {"t": as_numbers(t, "t"), **as_point(x, "x")}, log)[0]

    def marginal_pdf(self, x: ArrayLike, t: ArrayLike, axis: int, *, log: bool = False) -> Result:
        """The density of one coordinate among the paths not yet absorbed. Its integral is `survival`.

        Parameters
        ----------
        x, t : array_like
            Positions of that coordinate, and times.
        axis : {0, 1}
            Which coordinate.
        log : bool
            Return the logarithm.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> print(f"{Diffusion((2, 1), start=-1.5, k=3).marginal_pdf(-0.5, 0.5, axis=0):.4f}")
        0.4846
        """
        self._model.require_pair("marginal_pdf")
        arguments = {"t": as_numbers(t, "t"), "axis": as_coordinate(axis, "axis", "0 or 1"), "x": as_numbers(x, "x")}
        return self._evaluate("marginal_pdf", {**arguments}, log)[0]
