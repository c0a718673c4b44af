"""The Ops under PyTensor's JAX backend, which PyMC's NumPyro and BlackJAX samplers use."""

import importlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.graph import Constant
from pytensor.link.jax.dispatch import jax_funcify

from .draws import SeededDraws
from .layout import LEVELS
from .tensor_ops import Loglik, ShiftGradient


@jax_funcify.register(Loglik)
def _loglik(op: Loglik, node: Any, **_: Any) -> Callable[..., Any]:
    importlib.import_module("corrdiff.jax")  # which says if JAX is too old. That matters to nobody until now.
    from . import xla

    constants = {name: x.data for name, x in zip(op.names, node.inputs, strict=True) if isinstance(x, Constant)}

    def loglik(*inputs: Any) -> Any:
        operands = dict(zip(op.names, map(jnp.asarray, inputs), strict=True)) | constants
        if not op.wrt:  # a sampler has JAX differentiate this one
            return xla.loglik(operands).astype(node.outputs[0].dtype)
        return [result.astype(node.outputs[0].dtype) for result in xla.loglik_with_slopes(operands, op.wrt)]

    return loglik


@jax_funcify.register(ShiftGradient)
def _shift_gradient(op: ShiftGradient, node: Any, **_: Any) -> Callable[..., Any]:
    def gradient(*inputs: Any) -> Any:
        result = jax.ShapeDtypeStruct(inputs[1 + op.names.index(LEVELS)].shape, node.outputs[0].dtype)
        return jax.pure_callback(lambda *given: op.compute(node, *given), result, *inputs, vmap_method="sequential")

    return gradient


@jax_funcify.register(SeededDraws)
def _draws(op: SeededDraws, node: Any, **_: Any) -> Callable[..., Any]:
    def compute(*inputs: Any) -> Any:
        return op.compute(*map(np.asarray, inputs))

    def draws(seed: Any, like: Any, *values: Any) -> Any:
        result = jax.ShapeDtypeStruct(like.shape, like.dtype)
        return jax.pure_callback(compute, result, seed, like, *values, vmap_method="sequential")

    return draws
