"""The keywords of a trial and their combinations, checked once for the classes, `fit`, JAX and PyMC."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from .._runtime.dispatch import kernels
from .._runtime.parameters import (
    ANY,
    DELAY_NAMES,
    DELAYS,
    RATING,
    READING,
    RESPONSE,
    TRIAL,
    VARIABILITY,
    Parameter,
    operand_names,
)
from .arrays import Numbers, as_limits, as_numbers, common_shape, require, require_allowed
from .reading import take_reading

OF_VARIABILITY, OF_SIMULATE, OF_SAMPLE, OF_EXITS, OF_LOGLIK = (
    {row.name: row for row in rows} for rows in (VARIABILITY, READING, RESPONSE + READING, RATING, TRIAL)
)
OF_EXITS["loser"] = OF_LOGLIK["loser"]
_SCALARS = frozenset([float, int, bool, np.float64])


def changed(keywords: Mapping[str, Any], known: Mapping[str, Parameter], caller: str) -> dict[str, Any]:
    """Those that are at their defaults are left out, which lets the kernels skip them."""
    kept = {}
    for name, value in keywords.items():
        if (row := known.get(name)) is None:
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
        if not (value is None if row.optional else type(value) in _SCALARS and value == row.default):
            kept[name] = value
    return kept


def as_operands(row: Parameter, value: Any) -> dict[str, Numbers]:
    parts = as_limits(value, row.name) if row.parts else [as_numbers(value, row.name)]
    return dict(zip(operand_names(row), parts, strict=True))


def checked_options(keywords: dict[str, Any], known: dict[str, Parameter], caller: str) -> dict[str, Any]:
    """By their operands' names. But "report" holds either a `Reading`, or `loser` as it is, which may be a function."""
    checked = kernels.plain_options(keywords, known)
    if checked is None:
        return _checked_closely(changed(keywords, known, caller), known)
    if len(checked) > 1 or "lapse" in checked:
        _check_names(tuple(checked))
    return checked


@functools.lru_cache(maxsize=32)
def _check_names(used: tuple[str, ...]) -> None:
    check_combinations(used, lambda name: True)


def _checked_closely(given: dict[str, Any], known: Mapping[str, Parameter]) -> dict[str, Any]:
    check_report(given)
    checked = given.copy()
    report = take_reading(checked)
    for name, value in list(checked.items()):
        if not known[name].parts:
            checked[name] = values = as_numbers(value, name)
            require_allowed(name, values)
        elif name != "loser":
            del checked[name]
            checked |= (parts := as_operands(known[name], value))
            common_shape({part: np.shape(values) for part, values in parts.items()})
            if name == "truncate":
                _check_truncation(*parts.values())
            for values in parts.values():
                require_allowed(name, values)
    check_combinations(given, lambda name: bool(np.any(checked[operand_names(known[name])[0]])))
    if "untimed" in given and "censored" in given:
        _check_flags(checked["untimed"], checked["censored"])
    if (report := checked.pop("loser", report)) is not None:
        checked["report"] = report
    return checked


def check_report(given: Collection[str]) -> None:
    if "rating" in given and "loser" in given:
        raise ValueError("give rating or loser, not both: each says where the trial ended")
    if "rating" in given and "criteria" not in given:
        raise ValueError("rating needs criteria, the values of the readout at which one rating gives way to the next")


def _check_truncation(lo: Numbers, hi: Numbers) -> None:
    require(hi == hi, "truncate's hi", hi, ANY.rule)
    require(lo < hi, "truncate's lo", lo, "it must lie below truncate's hi")


def _check_flags(untimed: Numbers, censored: Numbers) -> None:
    if np.any(untimed) and np.any(censored):
        common_shape({"untimed": np.shape(untimed), "censored": np.shape(censored)})
        rule = "that trial is censored too. An untimed trial has a response, and a censored one has none"
        require(~np.logical_and(untimed, censored), "untimed", np.not_equal(untimed, 0), rule)


def check_combinations(given: Collection[str], is_used: Callable[[str], bool]) -> None:
    """`is_used` tells whether a keyword that was given may be anything but 0."""
    if len(delays := DELAY_NAMES.intersection(given)) > 1 and len(used := sorted(filter(is_used, delays))) > 1:
        raise ValueError(f"give {used[0]} or {used[1]}, not both: the non-decision time has one distribution")
    if "lapse" in given and "lapse_max" not in given and is_used("lapse"):
        raise ValueError("lapse needs lapse_max, the latest time at which a lapse gives a response")


def check_noise(k: Any, rho: Any, cov: Any, sigma: Any) -> None:
    if (k is None) + (rho is None) + (cov is None) != 2:
        raise ValueError("give exactly one of k, rho and cov")
    if cov is not None and sigma is not None:
        raise ValueError("give cov or sigma, not both: cov holds the variances")


def delay_sizes(operands: Mapping[str, Any]) -> tuple[Any, Any]:
    """The deviation of a delay that can be negative, and the length of one that cannot."""
    given = {name: operands[name] for row in DELAYS for name in operand_names(row) if name in operands}
    if not given:
        return 0.0, 0.0
    common_shape({name: np.shape(values) for name, values in given.items()})
    sizes = kernels.Evaluation("delay_sizes", None, {}, given, True, ("x",)).evaluate()[0]
    return sizes[..., 0], sizes[..., 1]


def names_in(wrt: str | Iterable[str]) -> tuple[str, ...]:
    try:
        hash(names := (wrt,) if isinstance(wrt, str) else tuple(wrt))
    except TypeError:
        raise ValueError(f"wrt is {wrt!r}, but it must be a sequence of names") from None
    return names
