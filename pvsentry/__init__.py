"""Finds faults in grid-connected solar plants. The names in `__all__` are the whole public API."""

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvsentry.agents.baseline_sample import BaselineSample
    from pvsentry.agents.detector import Detector, DetectorSettings
    from pvsentry.api import Result, detect, fit
    from pvsentry.batch.publishing import Publisher
    from pvsentry.energy.dataframe import performance
    from pvsentry.schemas.arrays import Floats
    from pvsentry.schemas.errors import InputError
    from pvsentry.schemas.event import State
    from pvsentry.schemas.findings import Alarm, Finding
    from pvsentry.schemas.frames import Layout, Samples, Tick
    from pvsentry.schemas.incidents import Incident
    from pvsentry.streams.files.model_file import load_model, save_model

__all__ = [
    "Alarm",
    "BaselineSample",
    "Detector",
    "DetectorSettings",
    "Finding",
    "Floats",
    "Incident",
    "InputError",
    "Layout",
    "Publisher",
    "Result",
    "Samples",
    "State",
    "Tick",
    "detect",
    "fit",
    "load_model",
    "performance",
    "save_model",
]

_HOMES = {
    "Alarm": "schemas.findings",
    "BaselineSample": "agents.baseline_sample",
    "Detector": "agents.detector",
    "DetectorSettings": "agents.detector",
    "Finding": "schemas.findings",
    "Floats": "schemas.arrays",
    "Incident": "schemas.incidents",
    "InputError": "schemas.errors",
    "Layout": "schemas.frames",
    "Publisher": "batch.publishing",
    "Result": "api",
    "Samples": "schemas.frames",
    "State": "schemas.event",
    "Tick": "schemas.frames",
    "detect": "api",
    "fit": "api",
    "load_model": "streams.files.model_file",
    "performance": "energy.dataframe",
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
