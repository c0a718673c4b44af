"""Signatures that come from the table of parameters, and that `help` can show at a glance."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from .parameters import FLAG, Parameter

_Function = TypeVar("_Function", bound=Callable[..., Any])


def keyword_default(row: Parameter) -> Any:
    return None if row.optional else bool(row.default) if row.allowed is FLAG else row.default


def with_keywords(rows: Iterable[Parameter]) -> Callable[[_Function], _Function]:
    """Show these rows in the place of a function's last argument, which gathers them."""

    def shown(function: Any) -> Any:
        signature, kind = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        keywords = [inspect.Parameter(row.name, kind, default=keyword_default(row)) for row in rows]
        function.__signature__ = signature.replace(parameters=[*list(signature.parameters.values())[:-1], *keywords])
        return function

    return shown


def show_without_types(*public: Any) -> None:
    """`help` spells out NumPy's ArrayLike in 400 characters each time. Docstrings and type checkers keep the types."""
    for item in public:
        members: list[Any] = [member for _, member in inspect.getmembers(item, inspect.isfunction)]
        for function in members if inspect.isclass(item) else [item]:
            parameters = inspect.signature(function).parameters.values()
            function.__signature__ = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
