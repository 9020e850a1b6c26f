"""Which channel a live field is: by the source's own rules, or by the vocabulary of files."""

import dataclasses
import functools
import math
import re
from collections.abc import Mapping

from pvsentry.schemas.channels import CURRENTS, PHASORS, UNITS, VOLTAGES
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.schemas.sources import FieldRule, Role
from pvsentry.streams.readers.fields import Field, field_meaning

LIVE_CHANNELS = tuple(name for name in UNITS if name not in CURRENTS + VOLTAGES + PHASORS)
"""What a device calls a phase's current is an rms value, where those channels are waveforms."""
LONGEST_NAME = 200
_ROLES: dict[Role, re.Pattern[str]] = {
    "battery": re.compile(r"\b(bat|batt|batter[a-z]+|bess|bms)\b|\b(ess|storage)\W*$"),
    "meter": re.compile(r"\b(smart|power|energy|e)?meters?\b|\b(grid|load|consumption)\W*$"),
}


class FieldNames:
    def __init__(self, source: str, rules: Mapping[str, FieldRule], options: ReadOptions) -> None:
        self._options = options
        self.ruled: dict[str, Field | None] = {}
        for name, rule in rules.items():
            if not rule.means:
                self.ruled[name] = None
                continue
            field = self.require(f"{source}: fields.{name}", rule.means, rule.measure)
            self.ruled[name] = dataclasses.replace(field, scale=field.scale * rule.scale)
        self.meaning = functools.lru_cache(10_000)(self._meaning)

    def require(self, place: str, name: str, measure: str | None) -> Field:
        """The meaning of a name that the user wrote."""
        field = self._look_up(name, None)
        if field is None or field.vague:
            raise InputError(
                f"{place}: {name!r} names no channel. Use {', '.join(LIVE_CHANNELS)}, or an "
                "input's as in pv2_current."
            )
        if measure and not (field := self._look_up(name, measure)):
            raise InputError(f"{place}: {name} cannot be measured in {measure!r}. Check `measure`.")
        return dataclasses.replace(field, channel=name) if name in LIVE_CHANNELS else field

    def _meaning(self, name: str) -> Field | None:
        return self.ruled[name] if name in self.ruled else self._look_up(name, None)

    def _look_up(self, name: str, measure: str | None) -> Field | None:
        field = field_meaning(name, measure, self._options) if len(name) <= LONGEST_NAME else None
        if field is None or field.channel not in LIVE_CHANNELS:
            return None
        if field.channel not in ("irradiance", "ghi") and role_in(name):
            return None  # As `meter1_power`: another device's, beside the array's own fields.
        # In `inverter_temperature`, the first word is no device's name.
        return field if not field.device or any(map(str.isdigit, field.device)) else None


def words_of(name: str) -> str:
    return re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower()


def role_in(name: str) -> Role | None:
    words = words_of(name)
    return next((role for role, pattern in _ROLES.items() if pattern.search(words)), None)


def converted(value: float, field: Field) -> float | None:
    if field.channel == "limited":
        return int(value != 0) if math.isfinite(value) else None
    if (field.scale, field.offset) != (1, 0):
        value = float(f"{value * field.scale + field.offset:.12g}")
    return value if math.isfinite(value) else None
