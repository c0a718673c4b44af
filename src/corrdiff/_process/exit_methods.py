"""The methods of Diffusion that describe when and where the paths reach their bounds."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from .._arguments.arrays import Result, as_coordinate, as_numbers
from .._arguments.model import Arguments, HasModel

Loser: TypeAlias = tuple[ArrayLike, ArrayLike] | Callable[[Any], tuple[ArrayLike, ArrayLike]] | None


def _exit_arguments(name: str, at: Any, winner: Any) -> Arguments:
    return {name: as_numbers(at, name), "winner": None if winner is None else as_numbers(winner, "winner")}


class ExitMethods(HasModel):
    __slots__ = ()

    def exit_pdf(
        self, t: ArrayLike, winner: ArrayLike | None = None, *, loser: Loser = None, log: bool = False
    ) -> Result:
        """The density of an exit at `t` by `winner`. Its integral is the probability of that choice.

        Parameters
        ----------
        t : array_like
            Times.
        winner : array_like, optional
            0 or 1, the coordinate that reaches its bound. Either, by default.
        loser : (lo, hi) or callable, optional
            Count only exits with the other coordinate between these limits, which broadcast and may be
            infinite. A function gets an array of times, whose last axes are the trials', and returns them.
        log : bool
            Return the logarithm.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((2, 1), bound=1.5, k=3)
        >>> p.exit_pdf(0.5, [0, 1]).round(4).tolist()
        [1.2391, 0.5475]
        """
        return self._model.evaluate("exit_pdf", _exit_arguments("t", t, winner), log, loser=loser)[0]

    def exit_cdf(
        self, t: ArrayLike, winner: ArrayLike | None = None, *, loser: Loser = None, log: bool = False
    ) -> Result:
        """P(exit by time `t`, by `winner`). At ``t=inf`` this is the choice probability.

        Parameters
        ----------
        t, winner, loser, log
            As for `exit_pdf`. If `loser` is a function, the result is accurate to 1e-6.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from math import inf
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((2, 1), bound=1.5, k=3)
        >>> p.exit_cdf(inf, [0, 1]).round(4).tolist()
        [0.6932, 0.3068]
        """
        return self._model.evaluate("exit_cdf", _exit_arguments("t", t, winner), log, loser=loser)[0]

    def exit_joint_pdf(self, t: ArrayLike, winner: ArrayLike, y: ArrayLike, *, log: bool = False) -> Result:
        """The joint density of the exit time, the winner, and the loser's position then.

        Parameters
        ----------
        t : array_like
            Times.
        winner : array_like
            0 or 1.
        y : array_like
            Positions of the other coordinate.
        log : bool
            Return the logarithm.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> print(f"{Diffusion((2, 1), bound=1.5, k=3).exit_joint_pdf(0.5, 0, 0.2):.4f}")
        0.8552
        """
        self._model.refuse_collinear("exit_joint_pdf")
        arguments = {"t": as_numbers(t, "t"), "winner": as_numbers(winner, "winner"), "y": as_numbers(y, "y")}
        return self._model.evaluate("exit_joint_pdf", {**arguments}, log)[0]

    def exit_quantile(self, q: ArrayLike, winner: ArrayLike | None = None) -> Result:
        """Quantiles of the exit time, given an exit by `winner`.

        Parameters
        ----------
        q : array_like
            Probabilities. Outside [0, 1], or if that exit is impossible, the result is NaN.
        winner : array_like, optional
            0 or 1. Either, by default.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> Diffusion((2, 1), bound=1.5, k=3).exit_quantile([0.1, 0.5, 0.9], 0).round(3).tolist()
        [0.293, 0.525, 0.897]
        """
        return self._model.evaluate("exit_quantile", _exit_arguments("q", q, winner), log=False)[0]

    def mean_exit_time(self, winner: ArrayLike | None = None) -> Result:
        """The mean exit time, given an exit by `winner`.

        Parameters
        ----------
        winner : array_like, optional
            0 or 1. Either, by default.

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
        return self._model.evaluate("mean_exit_time", _exit_arguments("t", 0.0, winner))[0]

    def hit_cdf(self, t: ArrayLike, which: int | Literal["both"], *, log: bool = False) -> Result:
        """P(coordinate `which` has reached its bound by `t`), each running on after the other stops.

        Parameters
        ----------
        t : array_like
            Times.
        which : {0, 1, "both"}
            With ``"both"``, the probability that both have: joint default.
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
            return self._model.evaluate("both_hit", _exit_arguments("t", t, None), log)[0]
        coordinate = as_coordinate(which, "which", "0, 1 or 'both'")
        return self._model.evaluate("lone_hit", {"t": as_numbers(t, "t"), "which": coordinate}, log)[0]
