"""Correlated Brownian motions with drift, each with an absorbing bound."""

import sys as _sys

from ._fitting.fit import fit
from ._fitting.fits import Fits
from ._fitting.result import Fit
from ._process import images as _images
from ._process.bvn import bvn_cdf
from ._process.diffusion import Diffusion
from ._process.shifted import Shifted
from ._process.trials import Trials
from ._runtime.dispatch import VERSION, build_info
from ._runtime.signatures import show_without_types as _show_without_types

__all__ = ["Diffusion", "Fit", "Fits", "Shifted", "Trials", "build_info", "bvn_cdf", "fit"]
__version__ = VERSION

# Pickles name a class by its module, and the private modules may move.
Diffusion.__module__ = Fit.__module__ = Fits.__module__ = Shifted.__module__ = Trials.__module__ = __name__
# What `Diffusion.images` returns has no public name, so pickles know it by this one.
_images.Images.__module__ = f"{__name__}._images"
_sys.modules[_images.Images.__module__] = _images
_show_without_types(Diffusion, Fit, Fits, Shifted, Trials, build_info, bvn_cdf, fit)
