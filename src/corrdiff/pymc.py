"""The likelihood and a distribution for PyMC and HSSM. They need PyMC: ``pip install "corrdiff[pymc]"``."""

import importlib
from typing import Any

import numpy as np

from ._arguments.arrays import as_array
from ._frameworks.operands import read_operands
from ._process.keywords import KEYWORDS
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
        The response times, and the responses as 0 or 1.
    **keywords
        Those of `corrdiff.Diffusion` and of its `loglik`, with `loser` as fixed limits. Any may be a tensor
        but `absorb`, though `k` must be a constant or `pymc.Data`.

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
    """PyMC would take a censored trial's NaN for a missing response, and sample it. So it becomes -1, as in a draw."""
    return np.where(np.isnan(trials), -1.0, trials.astype(float))


class Race(pm.Continuous):
    """A distribution of trials, whose last axis is ``(rt, winner)``.

    Its draws have the non-decision time, the lapses and the truncation. They have no deadline, and take no notice
    of `loser`. One that never ends is ``(inf, -1)``, and one whose parameters make no model is NaN. So is
    one that has all but no chance to respond within `truncate`.

    Parameters
    ----------
    name : str
    observed : tensor_like, optional
        With a last axis of 2: the response time, and the response as 0 or 1. A censored trial's may be NaN.
    **keywords
        Those of `loglik`, and those that every PyMC distribution takes, such as `dims` and `shape`.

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
        if observed is not None:
            trials = observed if isinstance(observed, pt.TensorVariable) else as_array(observed, "observed")
            shape = trials.type.shape if isinstance(trials, pt.TensorVariable) else trials.shape
            if shape[-1:] not in ((2,), (None,)):
                raise ValueError(f"observed has shape {shape}, but its last axis must be (rt, winner)")
            own = {key: value for key, value in keywords.items() if key in KEYWORDS}
            read_operands(tensor_ops.FRAMEWORK, own, t=trials[..., 0], winner=trials[..., 1])
            observed = trials if isinstance(trials, pt.TensorVariable) else _without_nan(trials)
        return super().__new__(cls, name, observed=observed, **keywords)

    @classmethod
    def dist(cls, **keywords: Any) -> Any:
        """The same distribution outside a model, as for `pymc.draw` and `pymc.logp`."""
        options = {key: keywords.pop(key) for key in _OF_PYMC if key in keywords}
        operands = tensor_ops.as_tensors(read_operands(tensor_ops.FRAMEWORK, keywords))
        return super().dist([tuple(operands), *operands.values()], **options)


@_logprob.register(draws.RaceRV)
def _race_logp(op: draws.RaceRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    operands = dict(zip(op.names, parameters, strict=True))
    return tensor_ops.loglik(operands | {"t": values[0][..., 0], "winner": values[0][..., 1]})


@_support_point.register(draws.RaceRV)
def _race_support_point(op: draws.RaceRV, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    t0 = dict(zip(op.names, parameters, strict=True)).get("t0", 0)
    return pt.set_subtensor(pt.zeros_like(rv)[..., 0], t0 + 1)


show_without_types(loglik)
