"""One unit's values at one time, and their form in the readings topic."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.sources import Role, SourceConfig

Values = dict[str, float | None]
"""By channel. None is a missing value."""

MICROSECONDS = 1_000_000
EARLIEST_TIME = 978_307_200 * MICROSECONDS
"""2001. A clock that was never set counts from 1970 or 2000."""
FUTURE = 86400 * MICROSECONDS
"""How far a device's clock may be ahead. One in the wrong zone stays within it."""
LIVE_VOLTAGE = 15.0
"""V. One module gives more in any daylight, and an open terminal floats below it."""
LIVE_CURRENT = 0.2
LIVE_POWER = 10.0

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass
class Row:
    unit: str
    time: int
    """Microseconds since 1970."""
    values: Values
    role: Role = "array"
    maybe_unused: bool = False
    """An input with no sign of life. It is a unit only if it has shown one before."""


def device_name(config: SourceConfig) -> str:
    """A device's address outlasts its replacement, and its serial number does not."""
    _, host, port, number, *_ = config.endpoint
    return config.unit or (f"{host}-{number}" if port == 502 else f"{host}-{port}-{number}")


def input_row(
    config: SourceConfig,
    unit: str,
    number: int,
    time: int,
    values: Values,
    own_voltage: bool = True,
) -> Row:
    """Strings in parallel have no voltage of their own, so theirs is no sign of life."""
    live = (
        (own_voltage and (values.get("v_pv") or 0) > LIVE_VOLTAGE)
        or abs(values.get("i_pv") or 0) > LIVE_CURRENT
        or abs(values.get("p_dc") or 0) > LIVE_POWER
    )
    if config.inputs is not None and not values:
        values = {"i_pv": None}
    return Row(f"{unit}/dc{number}", time, values, maybe_unused=not live and config.inputs is None)


def encode_reading(site: str, row: Row) -> bytes:
    moment = _EPOCH + timedelta(microseconds=row.time)
    reading = {
        "site": site,
        "unit": row.unit,
        "time": moment.isoformat().replace("+00:00", "Z"),
        "values": {name: row.values[name] for name in UNITS if name in row.values},
    }
    if row.role != "array":
        reading["role"] = row.role
    return json.dumps(reading, ensure_ascii=False, allow_nan=False).encode()
