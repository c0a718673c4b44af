"""The one table of everything that a kernel reads.

The build writes the kernels' slot numbers, capacities, defaults, ranges and powers from it (tools/building.py),
and Python takes its keywords, its checks and the names that `wrt` allows from it. The order of the rows in a group
does not matter. It imports nothing of the package.
"""

import sys
from collections.abc import Iterable
from math import inf
from typing import Literal, NamedTuple

# Inside this range, in units of sigma, no square or product in the kernels can overflow.
LIMIT = 1e30
LARGEST_K = 100_000
MOST_DIM = 256
RHO_ROUNDING = 2 * sys.float_info.epsilon  # four units in the last place of a number just below 1
LINE_ROUNDING = 1e-13  # at rho = -1 and +1, two spreads that differ by this share in units of sigma are equal
_LARGEST = sys.float_info.max


class Range(NamedTuple):
    lowest: float
    highest: float
    rule: str  # completes "x is 3, but ..."


ANY = Range(-inf, inf, "it must be a number, which may be infinite")
FINITE = Range(-_LARGEST, _LARGEST, "it must be finite")
SPREAD = Range(0, _LARGEST, "it must be finite and not negative")
POSITIVE = Range(sys.float_info.min, _LARGEST, "it must be positive and finite")
NOISE = Range(1 / LIMIT, LIMIT, f"it must be positive, between {1 / LIMIT:.0e} and {LIMIT:.0e}")
PROBABILITY = Range(0, 1, "it must lie in [0, 1]")
CORRELATION = Range(-1, 1, "it must lie in [-1, 1]")
DIRECTION = Range(-1, 1, "it must be 0, -1 or +1")
FLAG = Range(0, 1, "it must be true or false")

# What becomes of a number when a coordinate is scaled by its sigma, and mirrored if its bound is a lower one:
#   position     becomes a distance from the bound      vector   is scaled and mirrored
#   size         is scaled                              correlation   changes sign if one coordinate is mirrored
#   plain        stays as it is
Kind = Literal["position", "vector", "size", "correlation", "plain"]


class Parameter(NamedTuple):
    name: str
    width: int = 1  # 2 for a pair, and 0 for what Python turns into other operands
    default: float = 0.0
    allowed: Range | None = None  # None where any number will do, and NaN gives NaN
    kind: Kind = "plain"
    length: int = 0  # its unit is length ** length * time ** time
    time: float = 0
    has_slope: bool = False  # `wrt` may name it
    integrated: bool = False  # it makes each element an integral, so threads take fewer at a time
    discrete: bool = False  # it takes only whole values
    optional: bool = False  # its keyword defaults to None, which does not stand for `default`
    parts: tuple[str, ...] = ()  # for a pair that is given as a tuple, and not along a last axis


# Scaled and mirrored, these two groups are the kernels' `Problem`.
PROCESS = (
    Parameter("drift", 2, 0, FINITE, "vector", length=1, time=-1, has_slope=True),
    Parameter("start", 2, 0, FINITE, "position", length=1, has_slope=True),
)
# How the process varies between trials. These are keywords of `Diffusion`.
VARIABILITY = (
    Parameter("drift_sd", 2, 0, SPREAD, "size", length=1, time=-1, has_slope=True),
    Parameter("drift_rho", 1, 0, CORRELATION, "correlation", has_slope=True, optional=True),
    Parameter("start_range", 2, 0, SPREAD, "size", length=1, has_slope=True, integrated=True),
    Parameter("start_rho", 1, 0, DIRECTION, "correlation", discrete=True, optional=True),
)
# These set the origin, the units and the wedge of that problem.
SETTING = (
    Parameter("bound", 2, 0, ANY, length=1, has_slope=True),
    Parameter("sigma", 2, 1, NOISE, length=1, time=-0.5, has_slope=True),
    Parameter("rho", 1, 0, CORRELATION, "correlation", has_slope=True),
)
# The kinds of non-decision time, of which a call takes one. Each has a file in kernels/delays/.
DELAYS = (
    Parameter("t0_range", 1, 0, SPREAD, time=1, has_slope=True, integrated=True),
    Parameter("t0_sd", 1, 0, SPREAD, time=1, has_slope=True, integrated=True),
)
# How a decision becomes a response. These are keywords of `sample` and of `loglik`.
RESPONSE = (
    Parameter("t0", 1, 0, FINITE, time=1, has_slope=True),
    *DELAYS,
    Parameter("lapse", 1, 0, PROBABILITY, has_slope=True),
    Parameter("lapse_max", 1, 1, POSITIVE, time=1, optional=True),
)
# What was recorded of a response. These are keywords of `loglik` alone.
RECORDING = (
    Parameter("loser", 2, 0, ANY, length=1, has_slope=True, optional=True, parts=("lo", "hi")),
    Parameter("censored", 1, 0, FLAG, integrated=True, discrete=True),
    Parameter("lapse_share", 1, 0.5, PROBABILITY, optional=True),
    Parameter("untimed", 1, 0, FLAG, integrated=True, discrete=True),
    Parameter("truncate", 2, 0, ANY, time=1, integrated=True, optional=True, parts=("lo", "hi")),
)
# How the evidence after a decision becomes a rating. These are keywords of `sample` and `simulate` too.
READING = (
    Parameter("after", 1, 0, SPREAD, time=1, has_slope=True),
    Parameter("from_start", 1, 0, FLAG, discrete=True),
    Parameter("readout_sd", 1, 0, SPREAD, length=1, has_slope=True),
    # The kernels get the two that enclose a trial's rating.
    Parameter("criteria", 2, 0, ANY, length=1, has_slope=True, optional=True, parts=("lo", "hi")),
    Parameter("condition", 0, discrete=True, optional=True),
)
RATING = (*READING, Parameter("rating", 0, discrete=True, optional=True))
# Data, points of evaluation, and results.
OTHERS = (
    Parameter("side", 2, 1, discrete=True),  # +1 for an upper bound and -1 for a lower one
    Parameter("gain", 2, 1),  # side / sigma, which the kernels work out
    Parameter("t"),  # a time, or a response time
    Parameter("winner", discrete=True),  # or any other choice of a coordinate
    Parameter("x", 2),
    Parameter("q"),
    Parameter("solution"),  # the number by which a source other than the exact one knows a row
    # The numbers of a row's curves, or -1 for none. The first is for the loser's limits, or else for `readout_sd`.
    Parameter("curve", 1, -1),
    Parameter("criteria_curves", 2, -1, parts=("lo", "hi")),
    Parameter("lead_offset"),  # how far a source has moved the loser's bound in, in the user's units
    Parameter("value"),
)

MODEL = PROCESS + VARIABILITY + SETTING
TRIAL = RESPONSE + RECORDING + RATING
PARAMETERS = {row.name: row for row in MODEL + TRIAL + OTHERS}
WITH_SLOPES = tuple(name for name, row in PARAMETERS.items() if row.has_slope)
DELAY_NAMES = frozenset(row.name for row in DELAYS)
NON_DECISION = DELAY_NAMES | {"t0"}


def laid_out(*groups: Iterable[Parameter]) -> list[Parameter]:
    """In the order of their slots, whatever that of the rows. The kernels' loops over slopes can then stop early."""
    return [row for group in groups for row in sorted(group, key=lambda r: (not r.has_slope, r.integrated, r.name))]


def operand_names(row: Parameter) -> list[str]:
    """Under which a keyword's parts are passed to the kernels, and named in errors."""
    return [f"{row.name}'s {part}" for part in row.parts] or [row.name]


BY_SLOT = [(row, axis) for row in laid_out(PROCESS, VARIABILITY, SETTING, TRIAL, OTHERS) for axis in range(row.width)]
SLOTS = {row.name: slot for slot, (row, axis) in enumerate(BY_SLOT) if not axis}
SLOTS |= {operand_names(row)[axis]: slot for slot, (row, axis) in enumerate(BY_SLOT) if row.parts}
# Other names under which a method passes an operand, so that its errors can use them.
SLOTS |= dict.fromkeys(["rt", "t_max"], SLOTS["t"]) | dict.fromkeys(["axis", "which"], SLOTS["winner"])
SLOTS |= dict.fromkeys(["x[..., 0]", "y", "h"], SLOTS["x"]) | dict.fromkeys(["x[..., 1]", "k"], SLOTS["x"] + 1)
