"""Reads any Modbus device by a map from the configuration."""

import re
from collections import defaultdict
from collections.abc import Mapping

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.sources import Register, SourceConfig
from pvsentry.streams.readers.fields import Field
from pvsentry.streams.sources.field_names import FieldNames, converted
from pvsentry.streams.sources.modbus_connection import MOST_REGISTERS, ModbusConnection, ReadRefused
from pvsentry.streams.sources.registers import WIDTHS, apply_scale_factor, decode_number
from pvsentry.streams.sources.rows import Row, Values, device_name, input_row

RegisterMaps = Mapping[str, Mapping[str, Register]]
Request = tuple[str, range]
"""A table and addresses in it."""


class MappedDevice:
    def __init__(
        self,
        config: SourceConfig,
        connection: ModbusConnection,
        maps: RegisterMaps,
        names: FieldNames,
    ) -> None:
        self._config, self._connection = config, connection
        self._id, self._name = int(config.endpoint.path), device_name(config)
        self._registers = _meanings(config, maps, names)
        self._requests = self._plan(span_gaps=True)

    async def poll(self, at: int) -> list[Row]:
        try:
            words = await self._read(self._requests)
        except ReadRefused:  # Many devices refuse a request that spans an address they lack.
            exact = self._plan(span_gaps=False)
            if exact == self._requests:
                raise
            words, self._requests = await self._read(exact), exact
        units: dict[str, Values] = defaultdict(dict)
        for register, meaning in self._registers:
            units[meaning.device][meaning.channel] = _value(register, meaning, words)
        limited, chosen = units.get("", {}).get("limited"), self._config.inputs
        rows = []
        for device, values in units.items():
            if match := re.fullmatch(r"dc(\d+)", device):
                if limited is not None:
                    values.setdefault("limited", limited)
                if chosen is None or int(match[1]) in chosen:
                    rows.append(input_row(self._config, self._name, int(match[1]), at, values))
            else:
                rows.append(Row("/".join(filter(None, (self._name, device))), at, values))
        return rows

    async def _read(self, requests: list[Request]) -> dict[tuple[str, int], int]:
        words: dict[tuple[str, int], int] = {}
        for table, span in requests:
            read = await self._connection.read(
                self._id, span.start, len(span), self._config.timeout, table
            )
            words |= {(table, address): word for address, word in zip(span, read, strict=True)}
        return words

    def _plan(self, span_gaps: bool) -> list[Request]:
        """As few requests as can be, so that a value comes with its scale factor."""
        needed = set()
        for register, _ in self._registers:
            needed.add((register.table, register.address, register.address + WIDTHS[register.type]))
            if register.scale_address is not None:
                needed.add((register.table, register.scale_address, register.scale_address + 1))
        requests: list[Request] = []
        for table, start, stop in sorted(needed):
            last = requests[-1][1] if requests and requests[-1][0] == table else None
            if last and stop - last.start <= MOST_REGISTERS and (span_gaps or start <= last.stop):
                requests[-1] = table, range(last.start, max(stop, last.stop))
            else:
                requests.append((table, range(start, stop)))
        return requests


def _meanings(
    config: SourceConfig, maps: RegisterMaps, names: FieldNames
) -> list[tuple[Register, Field]]:
    title = config.map or (next(iter(maps)) if len(maps) == 1 else "")
    if not maps.get(title):
        raise InputError(
            f"{config.name} needs a register map. "
            + (f"Choose one as in ?map={next(iter(maps))}, or write" if maps else "Write")
            + f" a [maps.{title or 'NAME'}] table in the --config file."
        )
    taken: dict[tuple[str, str], str] = {}
    registers = []
    for name, register in maps[title].items():
        meaning = names.require(f"[maps.{title}] {name}", name, register.measure)
        if (other := taken.setdefault((meaning.device, meaning.channel), name)) != name:
            raise InputError(
                f"[maps.{title}]: {other} and {name} both mean {meaning.channel}. Remove one."
            )
        registers.append((register, meaning))
    return registers


def _value(register: Register, meaning: Field, words: dict[tuple[str, int], int]) -> float | None:
    own = [words[register.table, register.address + n] for n in range(WIDTHS[register.type])]
    own = own if register.word_order == "big" else own[::-1]
    value = decode_number(own, register.type, register.missing)
    if register.scale_address is not None:
        value = apply_scale_factor(value, words[register.table, register.scale_address])
    if value is None:
        return None
    if register.true_for is not None:
        return int(value in register.true_for)
    return converted(value * register.scale, meaning)
