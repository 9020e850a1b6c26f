"""Finds faults in grid-connected solar plants. The names in `__all__` are the whole public API."""

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvsentry.api import Result, detect, fit
    from pvsentry.batch.publishing import Publisher
    from pvsentry.schemas.errors import InputError
    from pvsentry.schemas.incidents import Incident
    from pvsentry.streams.files.model_file import load_model, save_model

__all__ = [
    "Incident",
    "InputError",
    "Publisher",
    "Result",
    "detect",
    "fit",
    "load_model",
    "save_model",
]

_HOMES = {
    "Incident": "schemas.incidents",
    "InputError": "schemas.errors",
    "Publisher": "batch.publishing",
    "Result": "api",
    "detect": "api",
    "fit": "api",
    "load_model": "streams.files.model_file",
    "save_model": "streams.files.model_file",
}

# A checkout with no symbolic links, as on Windows, keeps the other folders beside this one.
if not os.path.isdir(os.path.join(__path__[0], "schemas")):
    __path__.append(os.path.dirname(__path__[0]))


def __getattr__(name: str) -> Any:
    """Imports on first use, so that a command pays only for the libraries that it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'pvsentry' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pvsentry.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
