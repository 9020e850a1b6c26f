"""Finds out what a SunSpec device holds, and reads it as units."""

import re
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pvsentry.schemas.sources import Role, SourceConfig
from pvsentry.streams.sources.modbus_connection import (
    MOST_REGISTERS,
    ConnectionLost,
    DeviceError,
    ModbusConnection,
    NoAnswer,
    ReadRefused,
)
from pvsentry.streams.sources.registers import decode_text
from pvsentry.streams.sources.rows import Row, Values, device_name, input_row
from pvsentry.streams.sources.sunspec_models import MODELS, SunSpecModel, decode_points

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]
COMMON, END = 1, 0xFFFF
MOST_MODELS = 200
SHORT_REQUEST = 32
"""For devices that refuse a request of the length that Modbus allows."""
REDISCOVER_AFTER = 900.0
"""Seconds. A device that is starting up may list less than it has."""
RETRY_CUT_OFF_AFTER = 120.0
TRIES_FOR_STEADY_SCALE = 3

_SILENCES = (NoAnswer, ConnectionLost)
_BATTERY_MODELS = range(802, 810)
_STORAGE_POINTS = {124: (2, 8), 713: (2, 4)}
"""A rating and the state of charge. Inverters with no battery have these models, but empty."""
_BATTERY_LABEL = re.compile(r"bat|st(dis)?cha|charg|stor|\bess\b", re.IGNORECASE)
_ARRAY_LABEL = re.compile(r"pv|mpp|string|solar", re.IGNORECASE)
_PV_PORT, _STORAGE_PORTS = 0, (1, 2, 5)


class MapChanged(DeviceError):
    pass


@dataclass
class FoundModel:
    number: int
    address: int
    length: int
    """As the device states it, so without the id and the length."""
    longest_request: int = MOST_REGISTERS
    words: list[int] = field(default_factory=list)
    """As last read."""

    @property
    def model(self) -> SunSpecModel:
        return MODELS[self.number]

    @property
    def blocks(self) -> range:
        """Where each repeating block starts."""
        model = self.model
        return range(model.fixed, self.length + 2, model.repeating) if model.repeating else range(0)

    def is_well_formed(self) -> bool:
        spare = self.length + 2 - self.model.fixed
        return spare >= 0 and not spare % (self.model.repeating or 1)


@dataclass
class Equipment:
    """A common model and those that follow it. One id may hold several, as inverter and meter."""

    title: str = ""
    models: list[FoundModel] = field(default_factory=list)
    has_battery: bool = False

    def of(self, *parts: str) -> list[FoundModel]:
        return [found for found in self.models if found.model.part in parts]


class SunSpecDevice:
    def __init__(
        self, config: SourceConfig, connection: ModbusConnection, note: Callable[[str], None]
    ) -> None:
        self._config, self._connection, self._note = config, connection, note
        self._id, self._name = int(config.endpoint.path), device_name(config)
        self._bases = BASES if config.base is None else (config.base,)
        self._base: int | None = None
        self._equipment: list[Equipment] = []
        self._rediscover_at = 0.0

    async def poll(self, at: int) -> list[Row]:
        if time.monotonic() < self._rediscover_at:
            try:
                for equipment in self._equipment:
                    for found in equipment.models:
                        await self._read_model(found)
                return list(self._rows(at))
            except (MapChanged, ReadRefused):  # As after a firmware update.
                self._rediscover_at = 0.0
        await self._discover()
        return list(self._rows(at))

    async def _read(self, address: int, count: int) -> list[int]:
        return await self._connection.read(self._id, address, count, self._config.timeout)

    async def _discover(self) -> None:
        address, chain = await self._find_base() + len(MARKER), [Equipment()]
        known = [found.address for each in self._equipment for found in each.models]
        numbers: list[int] = []
        lifetime = REDISCOVER_AFTER
        for _ in range(MOST_MODELS):
            found = None
            try:
                number, length = await self._read(address, 2)
                if number in (END, 0):
                    break
                if number == COMMON and numbers:
                    chain.append(Equipment())
                numbers.append(number)
                await self._take_up(found := FoundModel(number, address, length), chain[-1])
            except (ReadRefused, MapChanged, *_SILENCES) as error:
                # Devices also meet an address that they lack with silence. A hang is not that.
                if isinstance(error, _SILENCES) and address <= max(known, default=-1):
                    raise
                lifetime = RETRY_CUT_OFF_AFTER
                if found is None:
                    break
                self._note(f"model {number} at {address} is cut off, so it is skipped: {error}.")
            address += 2 + length
        if not (chain := [equipment for equipment in chain if equipment.models]):
            raise DeviceError(
                "it has no inverter, combiner, meter or weather that can be read. Its models are: "
                f"{', '.join(map(str, numbers)) or 'none'}. Check the id"
            )
        for equipment, before in zip(chain, self._equipment, strict=False):
            equipment.has_battery |= before.has_battery  # One that sleeps gives no values.
        self._equipment, self._rediscover_at = chain, time.monotonic() + lifetime
        for equipment in chain:
            read = ", ".join(str(found.number) for found in equipment.models)
            self._note(f"found {equipment.title or 'a device'}; reading SunSpec models {read}.")

    async def _find_base(self) -> int:
        silences = []
        for base in sorted(self._bases, key=lambda base: base != self._base):
            try:
                if await self._read(base, len(MARKER)) == MARKER:
                    self._base = base
                    return base
            except ReadRefused:
                continue
            except _SILENCES as error:  # Some devices ignore an address that they lack.
                if base == self._base:
                    raise
                silences.append(error)
        if len(silences) == len(self._bases):
            raise silences[0]
        raise DeviceError(
            f"there is no SunSpec marker at {', '.join(map(str, self._bases))}. Check the id, "
            "switch SunSpec on, give its address as in ?base=4096, or use modbus:// with a map"
        )

    async def _take_up(self, found: FoundModel, equipment: Equipment) -> None:
        if found.number == COMMON and found.length >= 32:
            names = await self._read(found.address + 2, 32)
            equipment.title = f"{decode_text(names[:16])} {decode_text(names[16:])}".strip()
        elif found.number in _BATTERY_MODELS:
            equipment.has_battery = True
        elif offsets := _STORAGE_POINTS.get(found.number):
            words = await self._read(found.address, max(offsets) + 1)
            equipment.has_battery |= any(words[at] not in (0, 0xFFFF) for at in offsets)
        elif found.number in MODELS and not found.is_well_formed():
            self._note(
                f"model {found.number} at {found.address} cannot have a length of {found.length}, "
                "so it is skipped."
            )
        elif found.number in MODELS:
            try:
                await self._read_model(found)
            except ReadRefused:
                found.longest_request = SHORT_REQUEST
                await self._read_model(found)
            equipment.models.append(found)
            equipment.has_battery |= any(_port_role(found, at) == "battery" for at in found.blocks)

    async def _read_model(self, found: FoundModel) -> None:
        """Where values and scale factors take several requests, the factors must not have moved."""
        model, spans = found.model, _spans(found)
        points = (*model.points.values(), *model.repeating_points.values())
        factors = sorted({p.scale_factor for p in points if p.scale_factor is not None})

        async def read_factors() -> list[int]:
            words: dict[int, int] = {}
            for span in spans:
                if wanted := [at for at in factors if at in span]:
                    read = await self._read(found.address + wanted[0], wanted[-1] - wanted[0] + 1)
                    words |= dict(enumerate(read, wanted[0]))
            return [words[at] for at in factors]

        for _ in range(TRIES_FOR_STEADY_SCALE):
            before = await read_factors() if factors and factors[-1] not in spans[0] else None
            words = []
            for span in spans:
                words += await self._read(found.address + span.start, len(span))
            if words[:2] != [found.number, found.length]:
                raise MapChanged("the device's models have moved")
            found.words, read = words, [words[at] for at in factors]
            if len(spans) == 1 or (before in (None, read) and await read_factors() == read):
                return
        for at in factors:
            found.words[at] = 0x8000

    def _rows(self, at: int) -> Iterator[Row]:
        names: list[str] = []

        def name_for(part: str) -> str:
            name = f"{self._name} {part}" if names else self._name
            names.append(name if name not in names else f"{name} {len(names) + 1}")
            return names[-1]

        for equipment in self._equipment:
            if equipment.of("inverter", "inputs"):
                yield from self._inverter_rows(equipment, name_for("inverter"), at)
            for found in equipment.of("combiner"):
                yield from self._combiner_rows(found, name_for("combiner"), at)
        for equipment in self._equipment:
            for found in equipment.of("meter"):
                # Only a meter on its own can be said to stand for an array.
                role = "meter" if names else self._config.role or "meter"
                values = {"p_ac": None} | decode_points(found.model.points, found.words)
                yield Row(name_for("meter"), at, values, role)
            if weather := equipment.of("weather"):
                yield Row(name_for("weather"), at, _weather(weather))

    def _inverter_rows(self, equipment: Equipment, name: str, at: int) -> Iterator[Row]:
        values: Values = {}
        for found in reversed(equipment.of("inverter")):
            values = {"p_ac": None} | values | decode_points(found.model.points, found.words)
        role: Role = self._config.role or ("battery" if equipment.has_battery else "array")
        if role == "battery":
            values = {channel: values[channel] for channel in ("p_ac", "energy") & values.keys()}
        if values:
            yield Row(name, at, values, role)
        # A device may list its inputs in both 160 and 714.
        choices = [(f, self._array_ports(f, role == "battery")) for f in equipment.of("inputs")]
        if not choices:
            return
        found, ports = max(choices, key=lambda choice: len(choice[1]))
        for number, start in enumerate(found.blocks, 1):
            own = decode_points(found.model.repeating_points, found.words, start)
            if number in ports:
                if own and values.get("limited") is not None and not own.get("limited"):
                    own["limited"] = values["limited"]
                yield input_row(self._config, name, number, at, own)
            elif own and self._config.inputs is None and _port_role(found, start) is None:
                self._note(
                    f"input {number} of {name} may be its battery, so it is skipped. List those "
                    "with modules, as in ?inputs=1,2."
                )

    def _array_ports(self, found: FoundModel, has_battery: bool) -> list[int]:
        chosen = self._config.inputs
        return [
            number
            for number, start in enumerate(found.blocks, 1)
            if (role := _port_role(found, start)) != "battery"
            and (number in chosen if chosen is not None else role == "array" or not has_battery)
        ]

    def _combiner_rows(self, found: FoundModel, name: str, at: int) -> Iterator[Row]:
        total = decode_points(found.model.points, found.words)
        yield Row(name, at, total)
        shared = {"v_pv": total["v_pv"]} if "v_pv" in total else {}
        for number, start in enumerate(found.blocks, 1):
            if self._config.inputs is None or number in self._config.inputs:
                own = decode_points(found.model.repeating_points, found.words, start)
                values = shared | own if own else {}
                yield input_row(self._config, name, number, at, values, own_voltage=False)


def _spans(found: FoundModel) -> list[range]:
    """The requests for a model. None cuts through a value, which some devices refuse."""
    model = found.model
    end = found.length + 2 if model.repeating else model.fixed
    cuts = sorted({*(point.offset for point in model.points.values()), *found.blocks, end})
    spans, start = [], 0
    while start < end:
        reach = start + found.longest_request
        stop = max((cut for cut in cuts if start < cut <= reach), default=reach)
        spans.append(range(start, stop))
        start = stop
    return spans


def _port_role(found: FoundModel, start: int) -> Role | None:
    """None if the device does not say what the DC port is for."""
    model, words = found.model, found.words
    if model.label is None:
        return None
    label = decode_text(words[start + model.label : start + model.label + 8])
    kind = None if model.port_type is None else words[start + model.port_type]
    if kind in _STORAGE_PORTS or (kind != _PV_PORT and _BATTERY_LABEL.search(label)):
        return "battery"
    return "array" if kind == _PV_PORT or _ARRAY_LABEL.search(label) else None


def _weather(models: list[FoundModel]) -> Values:
    """The median of the thermometers. Irradiance sensors may face different ways: the first."""
    sensors: dict[str, list[float]] = {}
    for found in models:
        blocks = [decode_points(found.model.repeating_points, found.words, b) for b in found.blocks]
        for index, values in enumerate([*blocks, decode_points(found.model.points, found.words)]):
            for channel, value in values.items():
                later_plane = channel == "irradiance" and index > 0
                if value is not None and not later_plane:
                    sensors.setdefault(channel, []).append(value)
    return {channel: statistics.median(values) for channel, values in sensors.items()}
