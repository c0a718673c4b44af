"""From a call written as JSON to its reference value."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpmath import mpf

from .images import Images
from .likelihood import likelihood
from .line import Roof, Strip
from .normal import bvn_cdf
from .plane import Plane
from .precision import accurate_to, settled_log
from .problem import Problem

Json = Mapping[str, Any]


def exact(value: Any) -> Any:
    """Numbers become mpf with their exact binary value: that is what the library is given."""
    if isinstance(value, Mapping):
        return {name: item if name == "k" else exact(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [exact(item) for item in value]
    with accurate_to(16):
        return mpf(value) if type(value) in (int, float) else value


def build(drift: Sequence[mpf], start: Sequence[mpf], k: float | None = None, rho: mpf | None = None) -> Problem:
    if rho is not None:
        k = {1: 1, 0: 2, -0.5: 3, -1: float("inf")}.get(rho)
    if k is None:
        return Plane(drift, start, rho=rho)
    if k == 1:
        return Roof(drift, start)
    return Strip(drift, start) if k == float("inf") else Images(drift, start, k=k)


def log_value(model: Json | None, method: str, args: Sequence[Any], kwargs: Json | None = None) -> float:
    """The log of `Diffusion(**model).method(*args, **kwargs)`, to 1e-14 * max(1, |log|).

    For "loglik" it is the result itself. Raises ConvergenceError rather than return a doubtful value.
    """
    args, kwargs = exact(args), exact(kwargs or {})
    if method == "bvn_cdf":
        return settled_log(lambda: bvn_cdf(*args))
    problem = build(**exact(model))
    if method == "loglik":
        return settled_log(lambda: likelihood(problem, *args, **kwargs))
    return settled_log(lambda: getattr(problem, method)(*args, **kwargs))
