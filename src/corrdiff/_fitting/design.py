"""What a fit is about: the user's model, its columns and its parameters, which are kept as one flat vector."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments.arrays import Floats, as_floats
from .._arguments.correlation import split_covariance
from .._arguments.options import OF_LOGLIK
from .._process.diffusion import Diffusion
from .._process.keywords import KEYWORDS, OF_DIFFUSION, OF_SHIFTED
from .._process.shifted import Shifted, read_for
from . import frames

Keywords: TypeAlias = dict[str, Any]

_KEYWORDS = tuple(dict.fromkeys([*KEYWORDS, *OF_SHIFTED]))
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def split_keywords(keywords: Keywords, *settings: Any) -> tuple[Diffusion | Shifted, Keywords]:
    """The process, and the options of its likelihood. The settings are the further arguments of a `Shifted`."""
    of_plain, of_shift, options = (
        {name: value for name, value in keywords.items() if name in names}
        for names in (OF_DIFFUSION, OF_SHIFTED, OF_LOGLIK)
    )
    plain = Diffusion(**of_plain)
    if "shift" not in of_shift:
        return plain, options
    options.pop("condition", None)  # which the process supplies
    return Shifted(plain, read_for(plain, **of_shift), *settings), options


def _limits_of(name: str, limits: Any) -> tuple[Floats, Floats]:
    try:
        if isinstance(limits, str | Mapping | set):
            raise TypeError
        given_lo, given_hi = limits
    except (TypeError, ValueError):
        raise ValueError(
            f"limits[{name!r}] is {limits!r}, but it must be a pair (lo, hi); to hold a value, put it in fixed"
        ) from None
    if given_lo is None or given_hi is None:
        raise ValueError(f"limits[{name!r}] has None as an end; write an open end as -inf or inf")
    lo, hi = (as_floats(end, f"limits[{name!r}]") for end in (given_lo, given_hi))
    try:
        lo, hi = np.broadcast_arrays(lo, hi)
    except ValueError:
        raise ValueError(f"limits[{name!r}] has ends of shapes {lo.shape} and {hi.shape}, which differ") from None
    if not (lo.size and np.all(lo < hi)):
        raise ValueError(f"limits[{name!r}] is {limits!r}, but lo must lie below hi; to hold a value, put it in fixed")
    return lo.copy(), hi.copy()


class Design:
    def __init__(
        self,
        model: Callable[..., Any],
        columns: dict[str, NDArray[Any]],
        limits: Mapping[str, Any],
        fixed: Mapping[str, Any],
        rows: int | None = None,
    ) -> None:
        if not callable(model):
            raise TypeError(f"model must be a function that returns keywords, not {type(model).__name__}")
        for label, mapping in (("limits", limits), ("fixed", fixed)):
            if not (isinstance(mapping, Mapping) and all(isinstance(name, str) for name in mapping)):
                raise TypeError(f"{label} must be a dictionary by the parameters' names; got {mapping!r:.60}")
        self.model, self.columns, self.fixed = model, columns, dict(fixed)
        self.limits = {name: _limits_of(name, pair) for name, pair in limits.items() if name not in fixed}
        self.lo, self.hi = (
            np.concatenate([np.empty(0), *(pair[end].ravel() for pair in self.limits.values())]) for end in range(2)
        )
        self.labels = [
            name + (f"[{', '.join(map(str, index))}]" if index else "")
            for name, (lo, _) in self.limits.items()
            for index in np.ndindex(lo.shape)
        ]
        self.taken, self.used_columns = self._match_arguments()
        for name in self.used_columns:
            rows = len(frames.find_column(columns, name, "the model", rows))
            frames.check_column(name, columns[name])
        self.rows = rows or max((len(values) for values in columns.values() if values.ndim), default=1)

    def _match_arguments(self) -> tuple[set[str], list[str]]:
        """The parameters that the model takes, and the columns."""
        arguments, parameters = inspect.signature(self.model).parameters, [*self.limits, *self.fixed]
        named = {name: argument for name, argument in arguments.items() if argument.kind in _NAMED}
        takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
        for name, argument in named.items():
            if name not in parameters and name not in self.columns and argument.default is argument.empty:
                hint = frames.near_miss(name, parameters) or frames.missing_column(name, self.columns)
                raise ValueError(
                    f"model takes {name!r}, which has no limits, is not fixed, and is not a column. If it is a "
                    f"parameter, add it to limits. If it is in the data, check its name{hint}"
                )
        for name in parameters:
            if not (takes_any or name in named or name in _KEYWORDS):
                raise ValueError(
                    f"{'fixed' if name in self.fixed else 'limits'} names {name!r}, but model does not take it, and it "
                    f"is no keyword of Diffusion, loglik or shifted. Remove it, or add it to the model's arguments"
                    f"{frames.near_miss(name, [*named, *_KEYWORDS])}"
                )
        columns = [name for name in named if name not in parameters and name in self.columns]
        return {name for name in parameters if takes_any or name in named}, columns

    def by_name(self, flat: Floats) -> dict[str, Any]:
        """A float for each scalar parameter, and an array for each of the others."""
        values, begin = {}, 0
        for name, (lo, _) in self.limits.items():
            part, begin = flat[begin : begin + lo.size], begin + lo.size
            values[name] = part.reshape(lo.shape).copy() if lo.ndim else float(part[0])
        return values

    def places(self, name: str) -> list[int]:
        """In the flat vector, of a parameter or of one element such as ``criteria[2]``."""
        found = [j for j, label in enumerate(self.labels) if name in (label, label.partition("[")[0])]
        if not found:
            raise ValueError(f"{name!r} is not among the fitted parameters, which are {', '.join(self.limits)}")
        return found

    def _returned(self, values: dict[str, Any]) -> Keywords:
        given = {name: self.columns[name] for name in self.used_columns} | {name: values[name] for name in self.taken}
        with np.errstate(all="ignore"):  # a search tries extreme values, and those that give NaN are passed over
            returned = self.model(**given)
        if not isinstance(returned, Mapping):
            raise TypeError(f"model must return a dictionary of keywords, such as drift; got {returned!r:.60}")
        for name in returned:
            if name not in _KEYWORDS:
                hint = frames.near_miss(str(name), _KEYWORDS) or f"; those are {', '.join(_KEYWORDS)}"
                raise TypeError(f"model returns {name!r}, which is no keyword of Diffusion, loglik or shifted{hint}")
            if name in values and name not in self.taken:
                raise TypeError(f"{name!r} is a parameter that is passed on, and model returns it too; keep one")
        return dict(returned)

    def keywords(self, flat: Floats) -> Keywords:
        # NumPy's floats, so that a division by 0 or a negative number's root in the model gives inf or NaN
        values = {name: np.float64(v) if isinstance(v, float) else v for name, v in self.by_name(flat).items()}
        values |= self.fixed
        keywords = {name: value for name, value in values.items() if name not in self.taken} | self._returned(values)
        if "drift" not in keywords:
            raise TypeError("neither the model nor a parameter gives drift, which a Diffusion needs")
        if keywords.get("shift") is not None and keywords.get("t_max") is None:
            raise TypeError("a shift needs t_max, the latest decision time; have the model return that too")
        if keywords.get("cov") is not None and not {"sigma", "rho", "k"} & set(keywords):  # whose slopes are known
            keywords["sigma"], keywords["rho"] = split_covariance(keywords.pop("cov"))
        return {name: value for name, value in keywords.items() if value is not None}

    def flags(self, keywords: Keywords, name: str) -> NDArray[np.bool_]:
        """`censored` or `untimed`, for each row."""
        if np.shape(keywords.get(name, False)) not in ((), (1,), (self.rows,)):
            raise ValueError(f"model gives {name} of shape {np.shape(keywords[name])}, but data has {self.rows} rows")
        return np.broadcast_to(np.asarray(keywords.get(name, False)) != 0, self.rows)

    @property
    def spans(self) -> tuple[Floats, Floats]:
        """The limits, with an open end replaced by one from which starting values can be drawn."""
        lo = np.where(np.isfinite(self.lo), self.lo, np.minimum(self.hi, 0) - 5 * np.maximum(-self.hi, 1))
        return lo, np.where(self.hi < math.inf, self.hi, np.maximum(lo, 0) + 5 * np.maximum(lo, 1))
