"""The one format of events, snapshots and model files.

    "PVS1" | type and version, such as "Frame/1", and a newline | length of the JSON, 4 bytes
    | the JSON | the arrays | CRC-32 of all before it, 4 bytes

Numbers are little-endian. In the JSON an array is its `shape` and its `offset` among the arrays.
"""

import json
import zlib
from functools import cache
from itertools import chain
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.event import Event, State
from pvsentry.schemas.migrations import StoredArrays, find_migrations

MAGIC = b"PVS1"

T = TypeVar("T", bound=Event | State)


class WireError(InputError):
    """Bytes that are not the message they should be."""


def encode(value: Event | State, wire_name: str = "") -> bytes:
    """`wire_name` serves a type that declares none."""
    kind: Any = type(value)
    if not (wire_name := kind.wire_name or wire_name):
        raise TypeError(f'{kind.__name__} cannot be stored: declare it with wire="NAME"')
    arrays = bytearray()
    text = _adapter(kind).dump_json(value, context=arrays)
    label = f"{wire_name}/{kind.format_version}\n".encode()
    body = b"".join((MAGIC, label, len(text).to_bytes(4, "little"), text, arrays))
    return body + zlib.crc32(body).to_bytes(4, "little")


def type_name(data: bytes) -> str:
    """The wire name of the type that `data` holds."""
    return _label(data)[0]


def decode(data: bytes, kind: type[T], wire_name: str = "") -> T:
    name, version, start = _label(data)
    if name != (wire_name := kind.wire_name or wire_name):
        raise WireError(f"it holds a {name!r}, not a {wire_name}")
    if version > kind.format_version:
        raise WireError(
            f"it has version {version} of {name} and this release reads version "
            f"{kind.format_version}; upgrade pvsentry"
        )
    body = memoryview(data)[:-4]
    if zlib.crc32(body) != int.from_bytes(data[-4:], "little"):
        raise WireError("it is damaged or cut short: its checksum does not match")
    end = start + 4 + int.from_bytes(body[start : start + 4], "little")
    text, arrays = data[start + 4 : end], body[end:]
    if version < kind.format_version:
        text, arrays = _migrate(name, range(version, kind.format_version), text, arrays)
    hashable: Any = kind
    try:
        return _adapter(hashable).validate_json(text, context=arrays)
    except ValidationError as error:
        raise WireError(f"it is no valid {name}: {describe(error)}") from None


def _migrate(
    name: str, versions: range, text: bytes, binary: memoryview
) -> tuple[bytes, memoryview]:
    steps = [find_migrations(name, version) for version in versions]
    if not all(steps):
        raise WireError(f"it has version {versions[0]} of {name}, which no release has written")
    arrays = StoredArrays(binary)
    try:
        stored = json.loads(text)
        for step in chain.from_iterable(steps):
            step(stored, arrays)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise WireError(f"it is no valid {name} of version {versions[0]}: {error!r}") from None
    return json.dumps(stored).encode(), memoryview(arrays.binary)


def describe(error: ValidationError) -> str:
    """The first thing that is wrong, and where."""
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"])
    message = first["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message


def _label(data: bytes) -> tuple[str, int, int]:
    end = data.find(b"\n", 0, 80)
    name, _, version = data[len(MAGIC) : max(end, 0)].partition(b"/")
    if not data.startswith(MAGIC) or not version.isdigit():
        raise WireError("it is not in pvsentry's format")
    return name.decode(errors="replace"), int(version), end + 1


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
