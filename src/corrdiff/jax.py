"""The likelihood for JAX and NumPyro. It needs JAX: ``pip install "corrdiff[jax]"``."""

from typing import Any

from ._frameworks.operands import read_operands
from ._frameworks.ratings import for_kernel
from ._runtime.signatures import show_without_types

try:
    from ._frameworks import xla
except (ImportError, AttributeError) as error:  # the second from a JAX that is too old
    raise ImportError('corrdiff.jax needs a recent JAX: pip install "corrdiff[jax]"', name="jax") from error

__all__ = ["loglik"]


def loglik(rt: Any, winner: Any, **keywords: Any) -> Any:
    """Each trial's log-likelihood, for use on the CPU under `jit`, `grad`, `vmap`, `shard_map` and their like.

    A trial whose parameters make no model gives ``-inf`` and a gradient of 0. There are no second derivatives.

    Parameters
    ----------
    rt, winner : array_like
        The response times, and the responses from 0 to ``dim - 1``. Above two they may be labels, as in `fit`.
    **keywords
        Those of `corrdiff.Diffusion` and of its `loglik`, but no functions: `loser` is fixed limits, and a
        curve is a table. Any may be traced but `k`, `dim` and `absorb`. `shift`, `t_max` and `condition` are as for
        `Diffusion.shifted`, and a trial that needs a time past `t_max` gives ``-inf``. The derivatives by a
        shift's values need reverse mode, as in `grad`.

    Returns
    -------
    jax.Array
        In float32 or float64, as JAX's own arithmetic would be. The kernel works in float64 either way.

    Raises
    ------
    ValueError, TypeError
        For wrong shapes and options, and for bad data that are not traced, such as responses coded 1/2.

    Examples
    --------
    >>> import jax
    >>> import corrdiff.jax
    >>> def total(bound):
    ...     return corrdiff.jax.loglik([0.8, 1.1], [0, 1], drift=(2, 1), bound=bound, k=3, t0=0.3).sum()
    >>> print(f"{total(1.5):.4f} {total(-1.0)} {jax.grad(total)(-1.0)}")
    -1.1097 -inf 0.0
    """
    return xla.loglik(for_kernel(xla.FRAMEWORK, read_operands(xla.FRAMEWORK, keywords, t=rt, winner=winner)))


show_without_types(loglik)
