"""High-precision reference values for corrdiff, in mpmath alone.

Everything here solves the standard problem: bounds at 0, start below them, unit noise.

    >>> log_value({"drift": [3, 1], "start": [-1, -1.5], "k": 8}, "survival", [0.3])
    -0.8150...
"""

from .api import log_value
from .gradient import loglik_grad
from .precision import ConvergenceError

__all__ = ["ConvergenceError", "log_value", "loglik_grad"]
