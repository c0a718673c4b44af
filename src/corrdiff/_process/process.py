"""The densities and probabilities that every process has, whatever its source."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from .._arguments.arrays import Result, as_limits, as_numbers, as_point
from .._arguments.model import Arguments, Model
from .._arguments.options import OF_EXITS, changed, checked_options
from .._arguments.reading import Reading
from .._runtime.parameters import RATING, Parameter
from .._runtime.signatures import with_keywords
from .blocks import Blocks, refuse_readouts
from .loser import evaluate_with_function
from .rated import evaluate_rated

Loser: TypeAlias = tuple[ArrayLike, ArrayLike] | Callable[[Any], tuple[ArrayLike, ArrayLike]] | None


def exit_arguments(name: str, at: Any, winner: Any) -> Arguments:
    return {name: as_numbers(at, name), "winner": None if winner is None else as_numbers(winner, "winner")}


class Process:
    __slots__ = ("__weakref__", "_blocks", "_model")

    def __init__(self, model: Model, blocks: Blocks | None = None) -> None:
        """More than two coordinates need their `blocks`."""
        self._model, self._blocks = model, blocks

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._model.dim

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters' leading axes broadcast."""
        return self._model.batch_shape

    def _checked(self, keywords: dict[str, Any], known: dict[str, Parameter], caller: str) -> dict[str, Any]:
        """A process may add keywords of its own."""
        if self._blocks:
            refuse_readouts(self._model, changed(keywords, known, caller))
        return checked_options(keywords, known, caller)

    def _evaluate(
        self,
        operation: str,
        arguments: Arguments,
        log: bool = True,
        outputs: tuple[str, ...] = ("value",),
        report: Any = None,
    ) -> list[Any]:
        """The report is a `Reading`, or `loser` as it was given."""
        if self._blocks:
            if report is not None:
                self._model.require_pair("a readout" if isinstance(report, Reading) else "loser")
            return self._blocks.evaluate(operation, arguments, log, outputs)
        if report is not None:
            if isinstance(report, Reading):
                return evaluate_rated(self._model, operation, arguments, log, outputs, report)
            if callable(report):
                return evaluate_with_function(self._model, operation, arguments, log, outputs, report)
            arguments["loser's lo"], arguments["loser's hi"] = as_limits(report)
        return self._model.evaluate(operation, arguments, log, outputs)

    def _exits(self, operation: str, t: Any, winner: Any, loser: Loser, log: bool, keywords: dict[str, Any]) -> Result:
        arguments = exit_arguments("t", t, winner)
        if keywords:
            arguments |= self._checked(keywords | {"loser": loser}, OF_EXITS, operation)
        return self._evaluate(operation, arguments, log, report=arguments.pop("report", loser))[0]

    def pdf(self, x: ArrayLike, t: ArrayLike, *, log: bool = False) -> Result:
        """The density of the paths not yet absorbed. Its integral is `survival`.

        Parameters
        ----------
        x : array_like
            Positions, with a last axis of `dim`. The density is 0 on and past the bounds.
        t : array_like
            Times. The density is 0 at ``t <= 0``.
        log : bool
            Return the logarithm, which stays finite where the value underflows.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((2, 1), start=-1.5, k=3)
        >>> p.pdf([[-0.5, -1.0], [0.5, -1.0]], 0.5).round(4).tolist()
        [0.3483, 0.0]
        """
        self._model.refuse_collinear("pdf")
        return self._evaluate("pdf", {"t": as_numbers(t, "t"), **as_point(x, "x", self.dim)}, log)[0]

    def survival(self, t: ArrayLike, *, log: bool = False) -> Result:
        """P(no coordinate has reached its bound by `t`).

        Parameters
        ----------
        t : array_like
            Times. At ``inf`` this is the chance of never exiting.
        log : bool
            Return the logarithm.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from corrdiff import Diffusion
        >>> p = Diffusion((3, 1), start=(-1, -1.5), k=8)
        >>> print(f"{p.survival(0.3):.11f} {p.survival(1.0):.8e}")
        0.44261202007 5.24533890e-09
        """
        return self._evaluate("survival", {"t": as_numbers(t, "t")}, log)[0]

    @with_keywords(RATING)
    def exit_pdf(
        self, t: ArrayLike, winner: ArrayLike | None = None, *, loser: Loser = None, log: bool = False, **keywords: Any
    ) -> Result:
        """The density of an exit at `t` by `winner`. Its integral is the probability of that choice.

        Parameters
        ----------
        t : array_like
            Times.
        winner : array_like, optional
            The coordinate that reaches its bound, from 0 to ``dim - 1``. Any, by default.
        loser : (lo, hi) or callable, optional
            Count only exits with the other coordinate between these limits, which broadcast and may be
            infinite. A function gets an array of times, whose last axes are the trials', and returns them.
        log : bool
            Return the logarithm.
        rating, criteria, after, from_start, readout_sd, condition
            Count only exits that lead to this rating, as for `loglik`.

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
        return self._exits("exit_pdf", t, winner, loser, log, keywords)

    @with_keywords(RATING)
    def exit_cdf(
        self, t: ArrayLike, winner: ArrayLike | None = None, *, loser: Loser = None, log: bool = False, **keywords: Any
    ) -> Result:
        """P(exit by time `t`, by `winner`). At ``t=inf`` this is the choice probability.

        Parameters
        ----------
        t, winner, loser, log, rating, criteria, after, from_start, readout_sd, condition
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
        return self._exits("exit_cdf", t, winner, loser, log, keywords)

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
        self._model.require_pair("exit_joint_pdf")
        self._model.refuse_collinear("exit_joint_pdf")
        arguments = {"t": as_numbers(t, "t"), "winner": as_numbers(winner, "winner"), "y": as_numbers(y, "y")}
        return self._evaluate("exit_joint_pdf", {**arguments}, log)[0]
