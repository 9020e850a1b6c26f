"""Brings stored data of an older version up to date, one version at a time.

Each module here holds the steps of one subject. A step changes a message's JSON in place:

    @migration("ArbiterState", 1)
    def name_the_runs(stored: Stored, arrays: StoredArrays) -> None: ...

Steps are keyed by the outermost type, so a change to a nested type needs a step for each holder.
"""

import importlib
import math
import pkgutil
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Stored = dict[str, Any]


class StoredArrays:
    """A message's binary part. In the JSON an array is a place in it: a shape and an offset."""

    def __init__(self, binary: bytes | memoryview) -> None:
        self.binary = bytearray(binary)

    def read(self, place: Stored, dtype: str = "<f8") -> NDArray[Any]:
        flat = np.frombuffer(self.binary, dtype, math.prod(place["shape"]), place["offset"])
        return flat.reshape(place["shape"]).copy()

    def write(self, array: NDArray[Any], dtype: str = "<f8") -> Stored:
        place = {"shape": array.shape, "offset": len(self.binary)}
        self.binary += array.astype(dtype).tobytes()
        return place


Migration = Callable[[Stored, StoredArrays], None]

_MIGRATIONS: dict[tuple[str, int], Migration] = {}


def migration(wire_name: str, version: int) -> Callable[[Migration], Migration]:
    """Registers the step from `version` of a type to the next."""

    def register(step: Migration) -> Migration:
        if _MIGRATIONS.setdefault((wire_name, version), step) is not step:
            raise ValueError(f"version {version} of {wire_name} has two migrations")
        return step

    return register


def find_migration(wire_name: str, version: int) -> Migration | None:
    _import_subjects()
    return _MIGRATIONS.get((wire_name, version))


@cache
def _import_subjects() -> None:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
