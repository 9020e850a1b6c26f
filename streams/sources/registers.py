"""Numbers from Modbus registers."""

import math
import struct
from collections.abc import Sequence

import numpy as np

_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "acc32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
WIDTHS = {kind: struct.calcsize(f">{code}") // 2 for kind, code in _FORMATS.items()}
NOT_IMPLEMENTED: dict[str, tuple[int, ...]] = {
    "int16": (0x8000,),
    "uint16": (0xFFFF,),
    "int32": (0x8000_0000,),
    "uint32": (0xFFFF_FFFF,),
    # SunSpec's is 0. Devices also send those of the other 32-bit types.
    "acc32": (0, 0x8000_0000, 0xFFFF_FFFF),
    "int64": (2**63,),
    "uint64": (2**64 - 1,),
}
LARGEST_EXPONENT = 10


def decode_number(
    words: Sequence[int], kind: str, missing: Sequence[int] | None = None
) -> float | None:
    """The high word comes first. `missing` may be written signed or as the registers' bits."""
    data = struct.pack(f">{len(words)}H", *words)
    (value,) = struct.unpack(f">{_FORMATS[kind]}", data)
    if missing is None:
        missing = NOT_IMPLEMENTED.get(kind, ())
    if not math.isfinite(value) or value in missing or int.from_bytes(data) in missing:
        return None
    # The shortest decimal that gives the same single: 0.15, not 0.15000000596.
    return float(str(np.float32(value))) if kind == "float32" else value


def apply_scale_factor(value: float | None, word: int) -> float | None:
    """`value` times ten to the power in a register. With no valid power there is no value."""
    exponent = word - 0x10000 if word >= 0x8000 else word
    if value is None or abs(exponent) > LARGEST_EXPONENT:
        return None
    return value * 10**exponent if exponent >= 0 else value / 10**-exponent


def decode_text(words: Sequence[int]) -> str:
    data = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0]
    return "".join(filter(str.isprintable, data.decode(errors="ignore"))).strip()
