"""Lengths of time as people write them."""

import re

from pvsentry.schemas.errors import InputError

NS = 1_000_000_000
"""Nanoseconds in a second. Sample times are whole nanoseconds since 1970-01-01 UTC."""

_SECONDS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_LONGEST = 100 * 365 * 86400.0


def parse_duration(text: str) -> float:
    """Seconds in `250ms`, `5s`, `10min`, `2h` or `30d`. A bare number is seconds."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|min|m|h|d)?\s*", text)
    if match is None:
        raise InputError(
            f"{text!r} is not a duration. Write a number and a unit: 250ms, 5s, 10min, 2h or 30d."
        )
    seconds = float(match[1]) * _SECONDS[match[2] or "s"]
    if seconds > _LONGEST:
        raise InputError(f"{text!r} is more than a century. Give a shorter duration.")
    return seconds


def format_duration(seconds: float) -> str:
    """`seconds` in the largest unit that leaves at least two of it."""
    for unit in ("d", "h", "min"):
        if seconds >= 2 * _SECONDS[unit]:
            return f"{seconds / _SECONDS[unit]:.4g} {unit}"
    return f"{seconds:.4g} s"
