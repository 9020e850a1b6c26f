"""Brings stored data of an older version up to date, one version at a time.

Each module here holds the steps of one subject. A step changes a message's JSON in place:

    @migration("ArbiterState", 1)
    def name_the_runs(stored: Stored, arrays: StoredArrays) -> None: ...

A new field with a default needs no step. The commonest others take one line:

    discard("GllrState", 1, "test", "cases.*.age")    # gone, or back to their defaults
    rename("GridState", 1, "bands.marks", "since")
    discard("KicaState", 1, "*")                      # the agent starts empty

Steps are keyed by the outermost type, so a change to a nested type needs a step for each holder.
"""

import importlib
import math
import pkgutil
from collections.abc import Callable, Iterator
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

_MIGRATIONS: dict[tuple[str, int], list[Migration]] = {}


def migration(wire_name: str, version: int) -> Callable[[Migration], Migration]:
    """Registers a step from `version` of a type to the next. Several run in their order."""

    def register(step: Migration) -> Migration:
        _MIGRATIONS.setdefault((wire_name, version), []).append(step)
        return step

    return register


def discard(wire_name: str, version: int, *paths: str) -> None:
    """Registers a step that removes fields. In a path, `*` is every field or item."""

    @migration(wire_name, version)
    def step(stored: Stored, arrays: StoredArrays) -> None:
        for path in paths:
            *parents, name = path.split(".")
            for holder in _holders(stored, parents):
                for key in list(holder) if name == "*" else [name]:
                    holder.pop(key, None)


def rename(wire_name: str, version: int, path: str, new_name: str) -> None:
    """Registers a step that renames the last field of a path."""

    @migration(wire_name, version)
    def step(stored: Stored, arrays: StoredArrays) -> None:
        *parents, name = path.split(".")
        for holder in _holders(stored, parents):
            if name in holder:
                holder[new_name] = holder.pop(name)


def _holders(value: Any, path: list[str]) -> Iterator[Stored]:
    if value is None:
        return
    if not path:
        yield value
    elif path[0] == "*":
        for item in value.values() if isinstance(value, dict) else value:
            yield from _holders(item, path[1:])
    else:
        yield from _holders(value.get(path[0]), path[1:])


def find_migrations(wire_name: str, version: int) -> list[Migration]:
    _import_subjects()
    return _MIGRATIONS.get((wire_name, version), [])


@cache
def _import_subjects() -> None:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
