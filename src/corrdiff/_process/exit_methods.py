"""The methods for when the paths reach their bounds, beyond those of every process."""

from typing import Literal

from numpy.typing import ArrayLike

from .._arguments.arrays import Result, as_coordinate, as_numbers, coordinates_of
from .process import Process, exit_arguments


class ExitMethods(Process):
    __slots__ = ()

    def exit_quantile(self, q: ArrayLike, winner: ArrayLike | None = None) -> Result:
        """Quantiles of the exit time, given an exit by `winner`.

        Parameters
        ----------
        q : array_like
            Probabilities. Outside [0, 1], or if that exit is impossible, the result is NaN.
        winner : array_like, optional
            From 0 to ``dim - 1``. Any, by default.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> Diffusion((2, 1), bound=1.5, k=3).exit_quantile([0.1, 0.5, 0.9], 0).round(3).tolist()
        [0.293, 0.525, 0.897]
        """
        return self._evaluate("exit_quantile", exit_arguments("q", q, winner), log=False)[0]

    def mean_exit_time(self, winner: ArrayLike | None = None) -> Result:
        """The mean exit time, given an exit by `winner`.

        Parameters
        ----------
        winner : array_like, optional
            From 0 to ``dim - 1``. Any, by default.

        Returns
        -------
        float or ndarray
            ``inf`` if the mean does not exist, and NaN if that exit is impossible.

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> print(f"{Diffusion(0, bound=(1, 2), rho=-1).mean_exit_time():.9f}")
        2.000000000
        >>> print(Diffusion(0, bound=(1, 2), rho=0).mean_exit_time())
        inf
        """
        return self._evaluate("mean_exit_time", exit_arguments("t", 0.0, winner))[0]

    def hit_cdf(self, t: ArrayLike, which: int | Literal["both"], *, log: bool = False) -> Result:
        """P(coordinate `which` has reached its bound by `t`), each running on after the other stops.

        Parameters
        ----------
        t : array_like
            Times.
        which : int or "both"
            With ``"both"``, which needs two coordinates, the probability that both have: joint default.
        log : bool
            Return the logarithm.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> firms = Diffusion(0, start=3.0, rho=0.4, absorb="lower")
        >>> print(f"{firms.hit_cdf(5, 0):.4f} {firms.hit_cdf(5, 'both'):.4f}")
        0.1797 0.0634
        """
        if isinstance(which, str) and which == "both":
            self._model.require_pair("hit_cdf of both")
            return self._evaluate("both_hit", exit_arguments("t", t, None), log)[0]
        rule = "0, 1 or 'both'" if self.dim == 2 else coordinates_of(self.dim)
        coordinate = as_coordinate(which, "which", rule, self.dim)
        return self._evaluate("lone_hit", {"t": as_numbers(t, "t"), "which": coordinate}, log)[0]
