"""Making what a fit holds fit to be pickled: a model that has no name, and errors."""

import pickle
import sys
from typing import Any, NoReturn

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class _Foreign:
    """Stands for a model that was saved as the code of another Python, which could crash this one."""

    def __init__(self, saved: tuple[str, bytes]) -> None:
        self.saved = saved

    def __call__(self, **arguments: Any) -> NoReturn:
        raise RuntimeError(
            f"this fit's model is a lambda or a closure that was saved by Python {self.saved[0]}, and only that "
            "version can run it. A function at the top level of a module is saved by name, and runs under any"
        )


def stored_model(model: Any, fixed: dict[str, Any]) -> dict[str, Any]:
    """By name where that can be done, and else as code, together with the fixed values, which may be functions too."""
    if isinstance(model, _Foreign):
        return {"model": model.saved, "fixed": None}
    try:
        pickle.dumps((model, fixed))
    except (pickle.PicklingError, AttributeError):
        import cloudpickle

        return {"model": (_PYTHON, cloudpickle.dumps((model, fixed))), "fixed": None}
    return {"model": model, "fixed": fixed}


def opened_model(model: Any, fixed: dict[str, Any] | None) -> tuple[Any, dict[str, Any]]:
    if fixed is not None:
        return model, fixed
    return pickle.loads(model[1]) if model[0] == _PYTHON else (_Foreign(model), {})


def portable(error: BaseException) -> BaseException:
    """The error itself if it comes through a pickle, and else its message in the nearest built-in kind."""
    try:
        if b"corrdiff._" not in (saved := pickle.dumps(error)) and str(pickle.loads(saved)) == str(error):
            return error
    except Exception:  # whatever its class makes of its own arguments
        pass
    kinds = (kind for kind in (ValueError, TypeError, LookupError, ArithmeticError) if isinstance(error, kind))
    is_own = type(error).__module__.startswith("corrdiff.")
    return next(kinds, RuntimeError)(str(error) if is_own else f"{type(error).__name__}: {error}")
