"""The grid along one coordinate, in e: the distance from its bound, over the time."""

import numpy as np

from .._arguments.arrays import Floats
from .._arguments.series import chebyshev_points

_DEVIATIONS = 5.7  # past the axis' end, a path has touched the bound with a chance of about 1e-7


def reach_of(times: Floats, distances: Floats, start: float) -> float:
    """The e beyond which a path can hardly have touched the bound. `distances` are those of the driftless mean."""
    inverse, scaled = 1 / times, distances / times
    elapsed = np.sqrt(np.maximum(inverse[:, None] - inverse, 0))
    reaches = np.where(elapsed > 0, _DEVIATIONS * elapsed - (scaled[:, None] - scaled), 0)
    return max(float(reaches.max()), _DEVIATIONS**2 / (4 * start))


class Axis:
    """Chebyshev's points in log(1 + e / fine), which crowd to the bound. Matrices act on the values at all of them."""

    def __init__(self, count: int, fine: float, reach: float) -> None:
        self.points, self.fine, self.stretch = chebyshev_points(count), fine, float(np.log1p(reach / fine))
        self.e = self.at(self.points.places)
        self.slope = self.points.derivative / (self.stretch * (self.e + fine))[:, None]
        self.diffusion = 0.5 * self.slope @ self.slope

    def at(self, places: Floats) -> Floats:
        return self.fine * np.expm1(self.stretch * places)
