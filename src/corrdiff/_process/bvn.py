"""The bivariate normal CDF."""

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.arrays import Result, as_numbers, common_shape, require
from .._runtime.dispatch import kernels


def bvn_cdf(h: ArrayLike, k: ArrayLike, rho: ArrayLike, *, log: bool = False) -> Result:
    """P(X <= h, Y <= k) for standard normal X and Y with correlation `rho`.

    The error is relative, however far out in a tail.

    Parameters
    ----------
    h, k : array_like
        Upper limits, which may be infinite.
    rho : array_like
        Correlation, in [-1, 1]. All three arguments broadcast, and NaN in any gives NaN.
    log : bool
        Return the logarithm, which stays finite where the value underflows.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from corrdiff import bvn_cdf
    >>> print(f"{bvn_cdf(0, 0, 0.5):.12f}")
    0.333333333333
    >>> print(f"{bvn_cdf(-40, -40, 0, log=True):.6f}")
    -1609.216884
    """
    arguments = {"h": as_numbers(h, "h"), "k": as_numbers(k, "k"), "rho": as_numbers(rho, "rho")}
    correlation = arguments["rho"]
    if not (isinstance(correlation, float) and -1 <= correlation <= 1):
        require(np.logical_not((correlation > 1) | (correlation < -1)), "rho", correlation, "it must lie in [-1, 1]")
    try:
        return kernels.Evaluation("bvn_cdf", None, {}, arguments, log).evaluate()[0]
    except kernels.ShapeMismatch:
        common_shape({name: np.shape(value) for name, value in arguments.items()})
        raise
