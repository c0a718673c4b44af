"""The pickle format: a dictionary of public values, with a version."""

from typing import Any

FORMAT = 1


def stamped(**values: Any) -> dict[str, Any]:
    return {"format": FORMAT, **values}


def opened(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """The values in today's format. A migration from an older one belongs here."""
    values = dict(state)
    version = values.pop("format", None)
    if version != FORMAT:
        raise ValueError(f"this {kind} was saved in format {version}, and this corrdiff reads {FORMAT}; upgrade it")
    return values
