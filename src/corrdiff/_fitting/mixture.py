"""Mixtures of processes.

Truncation conditions a mixture as a whole. That is the same as truncating each component alone, and weighting it by
its chance of being kept as well. So the likelihood, predictions and the chance of a lapse all need only `shares`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments.arrays import Floats, as_floats, as_limits, require
from .._arguments.options import OF_SAMPLE
from .._process import sampling
from .._process.trials import Trials
from .._runtime.parameters import RATING, RECORDING, RESPONSE
from .keywords import Keywords, check_rows, distinct_rows, for_rows, split_keywords

_OF_THE_RECORD = ("censored", "untimed", "truncate")  # these describe the data, and so hold for every component
_NOT_OF_TIMES = {row.name for row in RECORDING + RATING} - {"truncate", "condition"}
_ROUNDING = 1e-6  # in the sum of the weights, which may come from single precision
_CANCELLING = np.log(1e-2)


def _share_the_record(components: list[Keywords]) -> None:
    for name in _OF_THE_RECORD:
        given = [keywords[name] for keywords in components if keywords.get(name) is not None]
        for other in (other for other in given[1:] if other is not given[0]):
            pairs = zip(*(as_limits(x, name) if name == "truncate" else [x] for x in (given[0], other)), strict=True)
            if not all(np.all(np.equal(*pair)) for pair in pairs):
                raise TypeError(
                    f"the components differ in {name}, which holds for the mixture as a whole; give it once"
                )
        for keywords in components if given else ():
            keywords[name] = given[0]


def as_components(returned: Any) -> list[Keywords]:
    """From what a model returns."""
    if isinstance(returned, Mapping):
        if "weight" in returned:
            raise TypeError("model returns a weight, which belongs in a mixture: a list of such dictionaries")
        return [dict(returned)]
    if not (isinstance(returned, list | tuple) and returned and all(isinstance(part, Mapping) for part in returned)):
        raise TypeError(
            f"model must return a dictionary of keywords, such as drift, or a list of them; got {returned!r:.60}"
        )
    components = [dict(part) for part in returned]
    for place, keywords in enumerate(components):
        if keywords.get("weight") is None:
            raise TypeError(f"model returns a mixture, but its component {place} has no weight")
    _share_the_record(components)
    return components


def weights(components: list[Keywords], rows: int) -> Floats:
    """For each component and row."""
    found = np.empty((len(components), rows))
    for own, keywords in zip(found, components, strict=True):
        weight = as_floats(keywords.get("weight", 1.0), "weight")
        if weight.shape not in ((), (1,), (rows,)):
            raise TypeError(f"model gives a weight of shape {weight.shape}, but data has {rows} rows")
        require(weight >= -1e-15, "weight", weight, "it must be a number that is not negative")
        own[:] = np.maximum(weight, 0)
    total = found.sum(axis=0)
    if (is_off := ~(np.abs(total - 1) <= _ROUNDING)).any():
        row = np.argmax(is_off)
        raise ValueError(f"the weights sum to {total[row]:.7g} in row {row}, but they must sum to 1")
    return np.asarray(found / total)


def _log_difference(larger: Floats, smaller: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(larger > smaller, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def _log_kept(keywords: Keywords, rows: int, *settings: Any) -> Floats:
    """From the chances of outlasting each cut-off, or of responding by each where those would cancel."""
    keywords = {name: value for name, value in keywords.items() if name not in _NOT_OF_TIMES}
    distinct, of_rows = distinct_rows([keywords], rows)
    keywords, rows = for_rows(keywords, rows, distinct), len(distinct)
    process, options = split_keywords(keywords, *settings)
    delays = {row.name: options[row.name] for row in RESPONSE if row.name in options}
    ends = np.array([np.broadcast_to(end, rows) for end in as_limits(keywords["truncate"], "truncate")], float)
    times = np.where(np.isfinite(ends), ends, 0)
    later = np.where(np.isfinite(ends), process.loglik(times, 0, censored=True, **delays), -np.inf)
    later[ends == -np.inf] = 0
    kept = _log_difference(*later)
    if not (cancels := (kept < later[0] + _CANCELLING) & (later[1] > np.log(0.5))).any():
        return kept[of_rows]
    earlier = np.logaddexp.reduce(process.loglik(times, np.arange(process.dim)[:, None, None], untimed=True, **delays))
    earlier[ends == -np.inf] = -np.inf
    return np.where(cancels, _log_difference(*earlier[::-1]), kept)[of_rows]


def shares(components: list[Keywords], rows: int, *settings: Any) -> Floats:
    """Each component's share of the trials that are kept, in each row. The settings are those of `split_keywords`."""
    found = weights(components, rows)
    if len(components) == 1 or "truncate" not in components[0]:
        return found
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(found) + [_log_kept(keywords, rows, *settings) for keywords in components]
        return np.asarray(np.nan_to_num(np.exp(logs - np.logaddexp.reduce(logs))))


def log_joint(of_components: Floats, logs: Any) -> Floats:
    """The log of each component's share times its likelihood."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(of_components > 0, np.log(of_components) + logs, -np.inf)


def with_guesses_apart(components: list[Keywords]) -> list[Keywords]:
    """The same mixture, with each component's decisions at an even place and its lapses after them."""
    apart = []
    for keywords in components:
        weight, lapse = (as_floats(keywords.get(*item), item[0]) for item in (("weight", 1.0), ("lapse", 0.0)))
        guesses = {"weight": weight * lapse, "lapse": float(lapse.any())}
        apart += [keywords | {"weight": weight * (1 - lapse), "lapse": 0.0}, keywords | guesses]
    return apart


def sample(components: list[Keywords], rows: int, n: int, rng: np.random.Generator) -> Trials:
    """Every component draws every trial, and one of them is chosen. Those that truncation discards are drawn again."""
    calls, limits = [], np.cumsum(weights(components, rows), axis=0)
    for keywords in components:
        process, options = call = split_keywords(keywords)
        check_rows(keywords, call, rows)
        options["t0"] = np.broadcast_to(options.get("t0", 0), rows)
        calls.append((process, {name: value for name, value in options.items() if name in OF_SAMPLE}))

    def draw() -> Trials:
        trials, *others = (process.sample(n, rng=rng, **options) for process, options in calls)
        lots = rng.random(trials.time.shape if others else 0)
        for other, limit in zip(others, limits, strict=False):
            sampling.overwrite(trials, other, lots >= limit)
        return trials

    trials, outside = sampling.redrawn_outside(as_limits(components[0].get("truncate", (-np.inf, np.inf))), draw)
    if outside.any():
        raise ValueError("the model so seldom responds within the limits of truncate that it cannot be sampled")
    return trials
