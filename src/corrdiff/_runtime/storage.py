"""The pickle format: a dictionary of public values, with a version.

Format 2 is format 1 with the variability between trials, and with a `rho` that may be an array. Format 3 adds the
ratings of `Trials` and `Fit`. Each class has defaults for those values, so an older format opens as it is.
"""

from typing import Any

FORMAT = 3


def stamped(**values: Any) -> dict[str, Any]:
    return {"format": FORMAT, **values}


def opened(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """The values in today's format. A migration from an older one belongs here."""
    values = dict(state)
    version = values.pop("format", None)
    if version not in range(1, FORMAT + 1):
        raise ValueError(
            f"this {kind} was saved in format {version}, and this corrdiff reads formats up to {FORMAT}; upgrade it"
        )
    return values
