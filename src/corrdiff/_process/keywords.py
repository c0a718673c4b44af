"""The keywords by which `fit`, JAX and PyMC describe a process and its trials."""

import inspect

from .._arguments.options import OF_LOGLIK
from .diffusion import Diffusion

OF_DIFFUSION = tuple(inspect.signature(Diffusion).parameters)
OF_SHIFTED = tuple(inspect.signature(Diffusion.shifted).parameters)[1:]  # of which `condition` is `loglik`'s too
KEYWORDS = (*OF_DIFFUSION, *OF_LOGLIK)
