"""A process of more than two coordinates, as a product of independent blocks.

kernels/sources/product.pxi is its source, so the chain gives it every delay, lapse and cut-off.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np

from .._arguments.arrays import check_winner
from .._arguments.model import Arguments, Model, signs_of
from .._arguments.options import OF_EXITS, OF_VARIABILITY
from .._arguments.parts import alone, blocks_of, refuse_large, unlinked
from .._runtime.dispatch import kernels
from .._runtime.parameters import MODEL, PARAMETERS, TRIAL, operand_names
from .._solver.solver import CONTRACT
from .decisions import Shifting
from .differences import Differences
from .doubts import OnDoubt, report_doubts, share_allowed, warn_of_doubts
from .factors import Factors
from .groups import Groups

_OF_PROCESS = frozenset(row.name for row in MODEL)
_OF_THE_LOSER = OF_EXITS.keys() - {"condition"}
_OF_INTEGRALS = frozenset(name for row in TRIAL if row.integrated for name in operand_names(row))
_AT_ONE_TIME = ("loglik", "exit_pdf", "survival")
_FAR = 1e25  # times sigma: a bound that stands in for none
_STAND_IN = {"bound": np.ones(1)}  # for the kernels' own pair, which the source ignores


def refuse_readouts(model: Model, given: Any) -> None:
    if not _OF_THE_LOSER.isdisjoint(given):
        model.require_pair(min(_OF_THE_LOSER.intersection(given)))


class Blocks:
    def __init__(
        self,
        model: Model,
        shifting: Shifting | None = None,
        tolerance: float = CONTRACT,
        on_doubt: OnDoubt = warn_of_doubts,
        guide: "Blocks | None" = None,
    ) -> None:
        """Nothing is solved until it is needed. The solves follow those of a `guide` with all but the same rows."""
        self.model, self.shifting, self.tolerance, self.on_doubt = model, shifting, tolerance, on_doubt
        self.guide = guide if guide and guide.model.batch_shape == model.batch_shape else None
        self._groups: Groups | None = None

    @property
    def groups(self) -> Groups:
        if self._groups is None:
            self._groups = Groups(self.model, self.shifting, self.tolerance, self.guide.groups if self.guide else None)
        return self._groups

    def solved(self) -> "Blocks":
        """For a caller that wants any refusal now."""
        if math.prod(self.model.batch_shape):
            self._groups = self.groups
        return self

    @functools.cached_property
    def _groups_for_positions(self) -> Groups:
        """There a coordinate without a bound keeps its correlations."""
        model, bound = self.model, self.model.operands["bound"]
        if np.isfinite(bound).all():
            return self.groups
        bound = np.where(np.isinf(bound), model.operands["start"] + _FAR * model.sigma * signs_of(model.absorb), bound)
        return Groups(model._replace(operands=model.operands | {"bound": bound}), self.shifting, self.tolerance, None)

    @property
    def solved_names(self) -> set[str]:
        """The parameters whose slopes need another solve."""
        if self.shifting is None:
            has_triple = any(len(axes) > 2 for matrix in self.model.correlation.matrices for axes in blocks_of(matrix))
            return {"rho", "start", "bound", "sigma"} if has_triple else {"rho"}
        signs = signs_of(self.model.absorb)
        has_strip = (self.model.correlation.matrices * np.outer(signs, signs) == -1).any()
        return {"rho", "start", "bound", "sigma", "start_range"} | ({"drift"} if has_strip else set())

    def require_small(self, what: str) -> None:
        bound = self.model.operands["bound"]
        patterns = np.unique(np.isinf(bound).reshape(-1, bound.shape[-1]), axis=0) if np.isinf(bound).any() else [False]
        for matrix, is_endless in itertools.product(self.model.correlation.matrices, patterns):
            for axes in blocks_of(unlinked(matrix, is_endless)):
                refuse_large(axes, what)

    def _report_doubts(self, groups: Groups, logs: Any, probed: Any) -> None:
        is_loose = any(f.is_loose for f in groups.factors) and not any(f.is_rough for f in groups.factors)
        report_doubts(share_allowed(is_loose), logs, probed, self.on_doubt)

    def _by_kernels(
        self, operation: str, arguments: Arguments, log: bool, outputs: tuple[str, ...], is_checked: bool
    ) -> list[Any]:
        """The slopes are in the standard problem. Each call of the kernels gives those of two coordinates."""
        # In a crowd, the table of a distribution function may need the chance of no exit.
        with_survival = operation in ("survival", "exit_cdf") or "censored" in arguments or "truncate's lo" in arguments

        def run(outputs: tuple[str, ...], is_probe: bool, factors: Factors, given: Arguments) -> tuple[list[Any], bool]:
            calls, has_doubted = [], factors.is_rough
            for focus in range(0, 1 if _OF_PROCESS.isdisjoint(outputs) else self.model.dim, 2):
                sources = factors.sources(with_survival, is_probe, focus)
                call = kernels.Evaluation(operation, None, _STAND_IN, given, log, outputs, 0, sources[0])
                calls.append(call.evaluate() if is_checked else call.evaluate_unchecked())
                has_doubted |= any(source.has_doubted for source in sources)
            return [
                np.concatenate(parts, axis=-1)[..., : self.model.dim] if name in _OF_PROCESS else parts[0]
                for name, *parts in zip(outputs, *calls, strict=True)
            ], has_doubted

        groups = self.groups
        is_quick = operation in _AT_ONE_TIME and _OF_INTEGRALS.isdisjoint(arguments)
        places = groups.places if is_quick and all(f.is_quick for f in groups.factors) else groups.shared_places
        results, has_doubted = groups.run(functools.partial(run, outputs, False), arguments, places)
        if has_doubted and self.on_doubt is not None:
            (probed,), _ = groups.run(functools.partial(run, ("value",), True), arguments, places)
            is_logged = log and operation != "mean_exit_time"
            with np.errstate(divide="ignore"):
                self._report_doubts(groups, *(x if is_logged else np.log(x) for x in (results[0], probed)))
        return results

    def _pdf(self, arguments: Arguments, log: bool) -> Any:
        def run(is_probe: bool, factors: Factors, given: Arguments) -> tuple[list[Any], bool]:
            x = [given[f"x[..., {axis}]"] for axis in range(self.model.dim)]
            logs, has_doubted = factors.log_pdf(np.asarray(given["solution"], np.intp), given["t"], x, is_probe)
            return [logs], has_doubted

        groups, shape = self._groups_for_positions, self.model.shape_with(arguments)
        (logs,), has_doubted = groups.run(functools.partial(run, False), arguments, groups.places)
        if has_doubted and self.on_doubt is not None:
            self._report_doubts(groups, logs, groups.run(functools.partial(run, True), arguments, groups.places)[0][0])
        with np.errstate(under="ignore", over="ignore"):
            return logs + np.zeros(shape) if log else np.exp(logs + np.zeros(shape))

    def _slopes(self, arguments: Arguments, names: tuple[str, ...], is_checked: bool) -> dict[str, Any]:
        """What needs another solve is a difference of the likelihood."""
        model, wanted, solved = self.model, set(names), self.solved_names
        if "rho" in names and (model.dim > 3 or np.isnan(model.correlation.rho).any()):
            raise ValueError("wrt names 'rho', which above two coordinates needs dim=3 and one rho for all three pairs")
        if "rho" in names and (self.shifting or "start_range" in model.operands):
            raise ValueError("wrt names 'rho', but three correlated coordinates cannot have a shift or start_range")
        if "drift_rho" in names:
            model.require_pair("drift_rho")
        scaled = [name for name in ("bound", "drift", *OF_VARIABILITY) if name in model.operands]
        if scales := "sigma" in names and self.shifting is None:  # only the lengths' ratios to sigma then matter
            wanted = wanted.union(scaled) - {"sigma"}
        direct = ("value", *sorted({"start" if name == "bound" else name for name in wanted - solved}))
        slopes = dict(zip(direct, self._by_kernels("loglik", arguments, True, direct, is_checked), strict=True))
        for name in _OF_PROCESS.intersection(direct):
            slopes[name] = slopes[name] * (np.abs(model.gain) if name in OF_VARIABILITY else model.gain)
        if "start" in direct:
            slopes["bound"] = 0 - slopes["start"]
        if wanted & solved:
            slopes |= self.differences(slopes["value"], arguments).completed(tuple(wanted & solved), {}, False)
        if scales:
            rooms = model.operands["bound"] - model.operands["start"]
            lengths = model.operands | {"bound": np.where(np.isinf(rooms), 0, rooms)}
            slopes["sigma"] = 0 - sum(lengths[name] * slopes[name] for name in scaled) / model.sigma
        return slopes

    def nearby(self, arguments: Arguments, model: Model, shifting: Shifting | None = None) -> Any:
        """The likelihood of all but the same model or shift."""
        blocks = Blocks(model, shifting or self.shifting, self.tolerance, None, self)
        return blocks.evaluate("loglik", arguments, is_checked=False)[0]

    def differences(self, values: Any, arguments: Arguments) -> Differences:
        return Differences(self.model, values, functools.partial(self.nearby, arguments), self.shifting is None)

    def evaluate(
        self,
        operation: str,
        arguments: Arguments,
        log: bool = True,
        outputs: tuple[str, ...] = ("value",),
        is_checked: bool = True,
    ) -> list[Any]:
        """As `Model.evaluate` does. Unless it `is_checked`, a trial with an invalid option gives -inf."""
        model = self.model
        refuse_readouts(model, outputs)
        if not math.prod(model.batch_shape):
            shape = model.shape_with(arguments)
            return [np.zeros(shape + (model.dim,) * (PARAMETERS[name].width - 1)) for name in outputs]
        if operation == "lone_hit":
            return alone(model, int(np.asarray(arguments["which"]))).evaluate(
                operation, arguments | {"which": 0.0}, log
            )
        if operation == "pdf":
            return [self._pdf(arguments, log)]
        if "lapse_max" in arguments:
            arguments = {"lapse_share": 1 / model.dim} | arguments
        try:
            if len(outputs) == 1:
                return self._by_kernels(operation, arguments, log, outputs, is_checked)
            slopes = self._slopes(arguments, outputs[1:], is_checked)
            return [slopes[name] for name in outputs]
        except kernels.ShapeMismatch:
            model.shape_with(arguments)
            raise
        except kernels.BadWinner:
            pass
        check_winner(np.asarray(arguments["winner"]), arguments.get("censored"), model.dim)
        raise ValueError("winner changed during the call")
