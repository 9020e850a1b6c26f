"""Rows from MQTT messages: flat JSON, Telegraf's JSON, or one value a topic."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pvsentry.schemas.reading import parse_zone
from pvsentry.streams.sources.field_names import FieldNames
from pvsentry.streams.sources.opendtu import OpenDtu
from pvsentry.streams.sources.rows import EARLIEST_TIME, FUTURE, MICROSECONDS, Row, input_row
from pvsentry.streams.sources.samples import INPUT_TAGS, FieldSample, RowMaker, Unusable
from pvsentry.streams.sources.storing import Inlet

LARGEST_MESSAGE = 2**20
BURST = 1.0
"""Seconds within which a device's values with no time of their own make one row."""
MOST_TOPICS = 100_000
_TIME_KEYS = ("time", "timestamp", "ts", "datetime")
_SIDE = re.compile(r"[ad]c|pv|(dc|pv|mppt|string|input)[ _-]?\d+", re.IGNORECASE)
_FILLERS = {"state", "status", "sensor", "sensors", "data", "telemetry", "json", "values"}


@dataclass(frozen=True)
class MqttMessage:
    topic: str
    payload: bytes
    received: float
    retained: bool = False
    repeated: bool = False
    """The broker's flag that it may have sent this before."""
    queued: bool = False
    """Whether it waited at the broker while the collector was away."""


@dataclass
class Burst:
    time: int
    cells: frozenset[tuple[str, str]] = frozenset()
    """The units' channels that it has brought."""
    last: MqttMessage | None = None


class MessageReader:
    def __init__(self, inlet: Inlet, names: FieldNames, timezone: str | None) -> None:
        self._inlet, self._config, self._status = inlet, inlet.config, inlet.status
        self._zone = parse_zone(timezone) if timezone else None
        self._maker, self._opendtu = RowMaker(inlet.config, names, inlet.status), OpenDtu()
        self._filter = inlet.config.endpoint.path.split("/")
        if self._filter[0] == "$share":
            self._filter = self._filter[2:]
        self._payloads: dict[str, int] = {}
        self._bursts: dict[str, Burst] = {}
        self._named_topic: str | None = None

    def rows(self, message: MqttMessage) -> list[Row]:
        earlier = self._payloads.get(message.topic)
        if not message.retained and (earlier is not None or len(self._payloads) < MOST_TOPICS):
            self._payloads[message.topic] = hash(message.payload)
        if message.repeated and earlier == hash(message.payload):
            self._status.counts["repeats"] += 1
            return []
        try:
            return self._read(message, first=earlier is None)
        except Unusable as error:
            self._inlet.set_aside(str(error), message.payload, message.topic)
            return []

    def _read(self, message: MqttMessage, first: bool) -> list[Row]:
        if len(message.payload) > LARGEST_MESSAGE:
            raise Unusable(f"a message may have at most {LARGEST_MESSAGE} bytes")
        text = message.payload.decode("utf-8-sig", errors="replace").strip()
        if serial := self._opendtu.serial_in(message.topic):
            return self._read_opendtu(serial, text, message)
        if self._opendtu.is_about_itself(message.topic) or not text:
            return []
        if message.retained:
            self._status.counts["retained"] += 1
            return []
        if text[0] not in "{[":
            return self._read_value(text, message, first)
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            raise Unusable("it is not valid JSON") from None
        if isinstance(document, dict) and isinstance(document.get("metrics"), list):
            document = document["metrics"]
        rows = []
        for entry in document if isinstance(document, list) else [document]:
            try:
                rows += self._read_object(entry, message)
            except Unusable as error:
                self._inlet.set_aside(str(error), message.payload, message.topic)
        return rows

    def _read_opendtu(self, serial: str, text: str, message: MqttMessage) -> list[Row]:
        try:
            value = float(text)
        except ValueError:
            value = {"true": 1.0, "false": 0.0}.get(text.lower(), math.nan)
        number, values = self._opendtu.take(message.topic, value if abs(value) < 1e300 else None)
        if message.retained or not values:
            return []
        unit = self._unit_from(serial)
        if not 0 < len(unit) < 190 or not unit.isprintable():
            raise Unusable("a unit's name must have 1 to 200 printable characters")
        row = input_row(self._config, unit, number, 0, values) if number else Row(unit, 0, values)
        return self._stamped(unit, [row], message)

    def _read_value(self, text: str, message: MqttMessage, first: bool) -> list[Row]:
        *parents, name = message.topic.split("/")
        if parents and name.lower() in ("state", "value"):
            *parents, name = parents
        if parents and _SIDE.fullmatch(parents[-1]):
            name = f"{parents.pop()}_{name}"
        sample = FieldSample(None, {name: text.strip('"')})
        if not self._maker.knows_any(sample):
            self._status.ignore_field(name)
            return []
        # OpenDTU's totals can come before anything shows that it is OpenDTU.
        unnamed = not self._config.unit and not self._wildcard_levels(parents)
        if first and unnamed and self._opendtu.may_be_total(message.topic):
            return []
        sample.unit = self._unit_of(parents)
        return self._stamped(sample.unit, self._maker.rows(sample, 0), message)

    def _read_object(self, entry: Any, message: MqttMessage) -> list[Row]:
        if not isinstance(entry, dict):
            raise Unusable("it is JSON, but no object")
        stamp = next((entry.pop(key) for key in list(entry) if key.lower() in _TIME_KEYS), None)
        sample, levels = self._sample(entry, message.topic.split("/"))
        if not self._maker.knows_any(sample):
            return []
        sample.unit = sample.unit or self._unit_of(levels)
        if (at := self._time(stamp, message)) is not None:
            return self._maker.rows(sample, at)
        return self._stamped(sample.unit, self._maker.rows(sample, 0), message)

    def _sample(self, entry: dict[str, Any], levels: list[str]) -> tuple[FieldSample, list[str]]:
        """With the topic's levels that may name its unit."""
        inner = next((entry[k] for k in ("fields", "values") if type(entry.get(k)) is dict), None)
        if inner is None and "value" in entry:  # One value a topic, where `unit` is of measure.
            name = f"{levels[-1]} [{entry['unit']}]" if entry.get("unit") else levels[-1]
            return FieldSample(None, {name: entry["value"]}), levels[:-1]
        given = entry["tags"] if isinstance(entry.get("tags"), dict) else entry
        keys = (self._config.unit_key, "role", "Quality", *INPUT_TAGS)
        tags = {key: str(given[key]) for key in keys if type(given.get(key)) in (str, int)}
        fields = {k: v for k, v in entry.items() if k not in tags} if inner is None else inner
        measurement = str(entry.get("name") or entry.get("measurement") or "") if inner else ""
        unit = tags.get(self._config.unit_key)
        return FieldSample(unit, dict(_flattened(fields)), measurement, tags), levels

    def _time(self, stamp: Any, message: MqttMessage) -> int | None:
        """None if the message has no time, or the time of a clock that was never set."""
        if stamp is None:
            return None
        if isinstance(stamp, str) and re.fullmatch(r"\d{1,20}(\.\d+)?", stamp):
            stamp = float(stamp)
        if isinstance(stamp, int | float) and abs(stamp) < 1e20:
            # Times since 2001 in s, ms, µs and ns do not overlap.
            scale = next((s for s in (1, 10**3, 10**6) if stamp < 1e11 * s), 10**9)
            at = stamp * MICROSECONDS // scale if scale > 1 else round(stamp * MICROSECONDS)
        else:
            at = round(self._moment(stamp, message).timestamp() * MICROSECONDS)
        if at < EARLIEST_TIME:
            self._status.note("a device's clock is not set, so the time of arrival is used.")
            return None
        if at > message.received * MICROSECONDS + FUTURE:
            raise Unusable("its time is more than a day in the future. Set the device's clock")
        return int(at)

    def _moment(self, stamp: Any, message: MqttMessage) -> datetime:
        try:
            moment = datetime.fromisoformat(stamp.upper())
        except (AttributeError, ValueError):
            raise Unusable("its time is neither as in 2024-06-01T12:00:00Z nor a number") from None
        if moment.tzinfo:
            return moment
        if self._zone is None:
            self._status.note("times with no zone are taken as UTC. Set input.timezone if not.")
        # An hour comes twice when summer time ends.
        both = (moment.replace(tzinfo=self._zone or UTC, fold=fold) for fold in (0, 1))
        return min(both, key=lambda moment: abs(moment.timestamp() - message.received))

    def _stamped(self, device: str, rows: list[Row], message: MqttMessage) -> list[Row]:
        """Gives rows the time at which their device's burst of messages began to arrive."""
        if not rows:
            return rows
        if message.queued:
            raise Unusable("it waited at the broker and has no time of its own")
        now, burst = round(message.received * 1000) * 1000, self._bursts.get(device)
        cells = {(row.unit, channel) for row in rows for channel in row.values}
        if burst is None or abs(now - burst.time) > BURST * MICROSECONDS:
            burst = Burst(now)
        elif cells & burst.cells:
            if burst.last is message:
                raise Unusable("it holds several rows of a unit with no valid time. Set the clock")
            burst = Burst(max(now, burst.time + 1000))
        burst.cells, burst.last, self._bursts[device] = burst.cells | cells, message, burst
        return [replace(row, time=burst.time) for row in rows]

    def _wildcard_levels(self, levels: list[str]) -> list[str]:
        rest = len(self._filter) - 1 if self._filter[-1] == "#" else len(self._filter)
        chosen = [level for n, level in enumerate(levels) if n >= rest or self._filter[n] == "+"]
        return [level for level in chosen if level and level.lower() not in _FILLERS]

    def _unit_of(self, levels: list[str]) -> str:
        """The levels that the filter's wildcards matched, or else the last that says anything."""
        telling = [level for level in levels if level and level.lower() not in _FILLERS]
        *first, last = self._wildcard_levels(levels) or telling[-1:] or ["mqtt"]
        is_input = first and last[-1].isdigit() and _SIDE.fullmatch(last)
        name = f"{' '.join(first)}/{last}" if is_input else " ".join([*first, last])
        return self._unit_from(name)

    def _unit_from(self, name: str) -> str:
        if not self._config.unit:
            return name
        self._named_topic = self._named_topic or name
        if name != self._named_topic:
            raise Unusable(
                "the source's `unit` names one device, and this is another. Narrow the topic, or "
                "leave `unit` out"
            )
        return self._config.unit


def _flattened(
    table: Mapping[str, Any], prefix: str = "", depth: int = 4
) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, list):
            value = {str(number): each for number, each in enumerate(value, 1)}
        if not isinstance(value, dict):
            yield prefix + name, value
        elif depth:
            yield from _flattened(value, f"{prefix}{name}_", depth - 1)
