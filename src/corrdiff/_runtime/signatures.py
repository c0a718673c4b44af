"""Signatures that `help` can show at a glance."""

import inspect
from typing import Any


def show_without_types(*public: Any) -> None:
    """`help` spells out NumPy's ArrayLike in 400 characters each time. Docstrings and type checkers keep the types."""
    for item in public:
        members: list[Any] = [member for _, member in inspect.getmembers(item, inspect.isfunction)]
        for function in members if inspect.isclass(item) else [item]:
            parameters = inspect.signature(function).parameters.values()
            function.__signature__ = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
