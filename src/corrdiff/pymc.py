"""The likelihood and a distribution for PyMC and HSSM. They need PyMC: ``pip install "corrdiff[pymc]"``."""

import importlib
from typing import Any

import numpy as np

from ._arguments.arrays import as_array
from ._arguments.options import check_report
from ._frameworks.operands import KEYWORDS, read_operands
from ._runtime.signatures import show_without_types

try:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pymc.distributions.distribution import _support_point
    from pymc.logprob.abstract import _logprob

    from ._frameworks import draws, tensor_ops
except ImportError as error:
    raise ImportError('corrdiff.pymc needs PyMC: pip install "corrdiff[pymc]"', name="pymc") from error

for _backend in ("numba", "jax"):  # PyTensor has no way to load these when they are first needed
    try:
        importlib.import_module(f"pytensor.link.{_backend}.dispatch")
    except Exception:  # its library is missing, too old or broken, as PyTensor will say to anyone who asks for it
        continue
    importlib.import_module(f"corrdiff._frameworks.{_backend}_backend")

__all__ = ["Race", "loglik"]

_OF_PYMC = ("size", "shape", "rng", "return_next_rng", "dims", "initval")


def loglik(rt: Any, winner: Any, **keywords: Any) -> Any:
    """Each trial's log-likelihood as a PyTensor variable, for a `pymc.Potential` or for HSSM.

    A trial whose parameters make no model gives ``-inf`` and a gradient of 0. There are no second derivatives.

    Parameters
    ----------
    rt, winner : tensor_like
        The response times, and the responses from 0 to ``dim - 1``. Above two they may be labels, as in `fit`.
    **keywords
        Those of `corrdiff.Diffusion` and of its `loglik`, but no functions: `loser` is fixed limits, and a
        curve is a table. Any may be a tensor but `absorb` and `dim`, though `k` must be a constant or `pymc.Data`.
        `shift`, `t_max` and `condition` are as for `Diffusion.shifted`, and a trial that needs a time past `t_max`
        gives ``-inf``.

    Returns
    -------
    TensorVariable

    Raises
    ------
    ValueError, TypeError
        For wrong shapes and options, and for bad data that are known, such as responses coded 1/2.

    Examples
    --------
    >>> import corrdiff.pymc
    >>> values = corrdiff.pymc.loglik([0.8, 1.1], [0, 1], drift=(2, 1), bound=1.5, k=3, t0=0.3)
    >>> values.eval().round(4).tolist()
    [0.2144, -1.3241]
    """
    return tensor_ops.loglik(read_operands(tensor_ops.FRAMEWORK, keywords, t=rt, winner=winner))


def _race_variable(names: tuple[str, ...], *values: Any, size: Any = None, rng: Any = None) -> Any:
    rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
    return draws.RaceRV(names).make_node(rng, size, *values).outputs[1]


def _without_nan(trials: Any) -> Any:
    """PyMC would take a NaN for a missing value, and sample it. So after the time it becomes -1, as in a draw."""
    return np.where(np.isnan(trials) & (np.arange(trials.shape[-1]) > 0), -1.0, trials.astype(float))


def _check_report(keywords: dict[str, Any]) -> None:
    if keywords.get("rating") is not None:
        raise TypeError("Race takes no keyword rating; give criteria, and the ratings as the third column of observed")
    if keywords.get("criteria") is not None and keywords.get("loser") is not None:
        check_report(["rating", "loser"])


class Race(pm.Continuous):
    """A distribution of trials, whose last axis is ``(rt, winner)``, or with `criteria` ``(rt, winner, rating)``.

    Its draws have the non-decision time, the lapses and the truncation. They have no deadline, and take no notice
    of `loser`. One that never ends is ``(inf, -1)``, and one whose parameters make no model is NaN. So is
    one that has all but no chance to respond within `truncate`. One that outlasts the `t_max` of a shift counts as
    never ending.

    Parameters
    ----------
    name : str
    observed : tensor_like, optional
        The response time, the response and any rating, both from 0 on. A missing rating may be NaN, and so
        may a censored trial's response.
    **keywords
        Those of `loglik` but `rating`, and those that every PyMC distribution takes, such as `dims` and `shape`.

    Examples
    --------
    >>> import pymc as pm
    >>> import corrdiff.pymc
    >>> with pm.Model() as model:
    ...     v = pm.Normal("v")
    ...     _ = corrdiff.pymc.Race("trials", drift=(v, 1), bound=1.5, k=3, t0=0.3, observed=[[0.8, 0], [1.1, 1]])
    >>> print(f"{model.compile_logp(model.observed_RVs)({'v': 2}):.4f}")
    -1.1097
    """

    rv_type = draws.RaceRV
    rv_op = staticmethod(_race_variable)

    def __new__(cls, name: str, *, observed: Any = None, **keywords: Any) -> Any:
        _check_report(keywords)
        if observed is not None:
            trials = observed if isinstance(observed, pt.TensorVariable) else as_array(observed, "observed")
            shape = trials.type.shape if isinstance(trials, pt.TensorVariable) else trials.shape
            own = {key: value for key, value in keywords.items() if key in KEYWORDS and value is not None}
            if shape[-1:] not in ((len(columns := draws.columns_of(own)),), (None,)):
                wanted = "(rt, winner, rating)" if "criteria" in own else "(rt, winner) unless there are criteria"
                raise ValueError(f"observed has shape {shape}, but its last axis must be {wanted}")
            observed = trials if isinstance(trials, pt.TensorVariable) else _without_nan(trials)
            own |= {"rating": observed[..., 2]} if "rating" in columns else {}
            read_operands(tensor_ops.FRAMEWORK, own, t=trials[..., 0], winner=trials[..., 1])
        return super().__new__(cls, name, observed=observed, **keywords)

    @classmethod
    def dist(cls, **keywords: Any) -> Any:
        """The same distribution outside a model, as for `pymc.draw` and `pymc.logp`."""
        _check_report(keywords)
        options = {key: keywords.pop(key) for key in _OF_PYMC if key in keywords}
        operands = tensor_ops.as_tensors(read_operands(tensor_ops.FRAMEWORK, keywords))
        return super().dist([tuple(operands), *operands.values()], **options)


@_logprob.register(draws.RaceRV)
def _race_logp(op: draws.RaceRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    operands = dict(zip(op.names, parameters, strict=True))
    return tensor_ops.loglik(operands | {name: values[0][..., j] for j, name in enumerate(draws.columns_of(op.names))})


@_support_point.register(draws.RaceRV)
def _race_support_point(op: draws.RaceRV, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    t0 = dict(zip(op.names, parameters, strict=True)).get("t0", 0)
    unrated = pt.set_subtensor(pt.zeros_like(rv)[..., 2:], -1)
    return pt.set_subtensor(unrated[..., 0], t0 + 1)


show_without_types(loglik)
