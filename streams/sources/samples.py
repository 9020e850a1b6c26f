"""Turns named fields, as MQTT and line protocol bring them, into rows of units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pvsentry.schemas.channels import WEATHER
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import check_name
from pvsentry.schemas.sources import Role, SourceConfig
from pvsentry.streams.readers.fields import Field
from pvsentry.streams.sources.field_names import FieldNames, converted, role_in, words_of
from pvsentry.streams.sources.rows import Row, Values, input_row
from pvsentry.streams.sources.source_status import SourceStatus

INPUT_TAGS = ("input", "mppt", "string", "tracker")
_STORAGE_FIELD = re.compile(r"\bsoc\b|state ?of ?charge|\bbatt?(ery)? ?(power|p)\b|\bp ?batt?\b")
_WORDS = {"true": 1, "on": 1, "yes": 1, "false": 0, "off": 0, "no": 0}
_NO_VALUE = {"", "-", "null", "none", "n/a", "unknown", "unavailable"}


class Unusable(Exception):
    """A message that is set aside. The text says why, and holds nothing of the message."""


@dataclass
class FieldSample:
    """What one message or line says."""

    unit: str | None
    fields: Mapping[str, Any]
    measurement: str = ""
    tags: Mapping[str, Any] = field(default_factory=dict)


class RowMaker:
    def __init__(self, config: SourceConfig, names: FieldNames, status: SourceStatus) -> None:
        self._config, self._names, self._status = config, names, status
        self._owners: dict[tuple[str, str], str] = {}
        """The field that gives each unit's channel, where several could."""
        self._hybrids: set[str] = set()

    def knows_any(self, sample: FieldSample) -> bool:
        return bool(self._known_fields(sample))

    def rows(self, sample: FieldSample, at: int) -> list[Row]:
        """Raises `Unusable`."""
        known = self._known_fields(sample)
        if not known:
            return []
        if not (unit := sample.unit or self._config.unit):
            raise Unusable(
                f"it names no unit. Tag it `{self._config.unit_key}`, or give the source a `unit`"
            )
        unit, role = self._with_role(unit, sample)
        number = next((str(sample.tags[tag]) for tag in INPUT_TAGS if tag in sample.tags), "")
        tagged_input = f"dc{number}" if number.isdecimal() else number
        if role == "array" and not self._config.role and _has_storage(sample.fields):
            self._hybrids.add(unit)
        units: dict[tuple[str, Role], Values] = {}
        for name, meaning, value in sorted(known, key=lambda each: self._rank(each[0])):
            device, channel, own_role = meaning.device or tagged_input, meaning.channel, role
            if device and device == tagged_input and meaning.vague and channel == "p_ac":
                channel = "p_dc"
            owner = f"{unit}/{device}" if device else unit
            if device == tagged_input and role == "array":
                own_role = role_in(device) or role
            unclear = channel in ("p_ac", "energy") or (meaning.vague and channel not in WEATHER)
            if unit in self._hybrids and not device and unclear:
                owner, own_role = f"{unit} battery", "battery"
            elif role != "array" and channel in WEATHER and meaning.vague:
                continue
            if not self._owns(owner, channel, name):
                if name != "v_dc":
                    continue
                channel = name  # Beside an array's voltage, it is the DC link.
            elif meaning.vague and own_role == "array":
                self._status.note(
                    f"took the field {name!r} for {channel}. If it is not, say so in `fields`."
                )
            units.setdefault((owner, own_role), {})[channel] = self._number(name, value, meaning)
        limited = units.get((unit, role), {}).get("limited")
        return [self._row(unit, *key, at, values, limited) for key, values in units.items()]

    def _known_fields(self, sample: FieldSample) -> list[tuple[str, Field, Any]]:
        # Telegraf's OPC UA input passes on a value whatever its quality.
        quality = str(sample.fields.get("Quality", sample.tags.get("Quality", ""))).lower()
        failed = "bad" in quality and "good" not in quality
        known = []
        for name, value in sample.fields.items():
            name = sample.measurement if name == "value" and sample.measurement else name
            if meaning := self._names.meaning(name):
                known.append((name, meaning, None if failed else value))
            elif isinstance(value, int | float) and name not in self._names.ruled:
                self._status.ignore_field(name)
        return known

    def _with_role(self, unit: str, sample: FieldSample) -> tuple[str, Role]:
        if (stated := sample.tags.get("role")) in ("array", "meter", "battery"):
            return unit, stated
        if self._config.role:
            return unit, self._config.role
        if role := role_in(unit):
            return unit, role
        # A battery's `power` must not be taken for that of the inverter which reports it.
        role = role_in(sample.measurement)
        return (f"{unit} {role}", role) if role else (unit, "array")

    def _rank(self, name: str) -> tuple[bool, ...]:
        meaning = self._names.meaning(name)
        assert meaning
        daily = "day" in name.lower() or "daily" in name.lower()
        return name not in self._names.ruled, name != meaning.channel, meaning.vague, daily

    def _owns(self, unit: str, channel: str, name: str) -> bool:
        owner = self._owners.setdefault((unit, channel), name)
        if owner != name:
            if self._rank(name) < self._rank(owner):
                self._owners[unit, channel], owner, name = name, name, owner
                self._note_rivals(channel, owner, name)
                return True
            self._note_rivals(channel, owner, name)
        return owner == name

    def _note_rivals(self, channel: str, owner: str, other: str) -> None:
        if other != "v_dc":
            self._status.note(f"both {owner!r} and {other!r} may be {channel}; took {owner!r}.")

    def _number(self, name: str, value: Any, meaning: Field) -> float | None:
        if isinstance(value, str):
            value = value.strip().lower()
            if meaning.channel == "limited":
                value = _WORDS.get(value, value)
        if value is None or (isinstance(value, str) and value in _NO_VALUE):
            return None
        try:
            return converted(float(value), meaning)
        except (TypeError, ValueError, OverflowError):
            self._status.note(
                f"the field {name!r} holds {str(value)[:40]!r}, which is no number, so it counts "
                "as missing.",
                kind=f"no number in {name}",
            )
            return None

    def _row(
        self, parent: str, unit: str, role: Role, at: int, values: Values, limited: float | None
    ) -> Row:
        try:
            check_name(unit)
        except InputError:
            raise Unusable("a unit's name must have 1 to 200 printable characters") from None
        number = unit.removeprefix(f"{parent}/dc")
        if role != "array" or unit == parent or not re.fullmatch("[1-9][0-9]{0,3}", number):
            return Row(unit, at, values, role)
        shared: Values = {} if limited is None else {"limited": limited}
        return input_row(self._config, parent, int(number), at, shared | values)


def _has_storage(fields: Mapping[str, Any]) -> bool:
    """An inverter that could have a battery and has none gives 0 for these."""
    return any(
        isinstance(value, int | float) and value and _STORAGE_FIELD.search(words_of(name))
        for name, value in fields.items()
    )
