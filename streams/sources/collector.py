"""Runs a site's sources side by side, into one spool."""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Coroutine
from datetime import UTC, datetime
from typing import Any, Protocol

from pvsentry.schemas.config import Config
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.sources import SourceConfig
from pvsentry.streams.sources.collector_status import CollectorReport, SourceReport
from pvsentry.streams.sources.field_names import FieldNames
from pvsentry.streams.sources.forwarding import Forwarder
from pvsentry.streams.sources.modbus_connection import ModbusConnection
from pvsentry.streams.sources.polling import PolledDevice, Poller
from pvsentry.streams.sources.register_map import MappedDevice
from pvsentry.streams.sources.rows import device_name
from pvsentry.streams.sources.source_status import SourceStatus
from pvsentry.streams.sources.spool import HOLD, NotStored, Spool
from pvsentry.streams.sources.storing import Inlet, Storer
from pvsentry.streams.sources.sunspec import SunSpecDevice

DEFAULT_EVERY = 1.0
LISTEN_ONCE = 60.0
"""Seconds for which `once` waits for a source that cannot be polled."""
LAST_SENDING = 10.0


class LiveSource(Protocol):
    inlet: Inlet

    async def run(self) -> None: ...


class Collector:
    """Raises `InputError` at once for a source that could never work."""

    def __init__(
        self, config: Config, spool: Spool, forwarder: Forwarder, log: Callable[[str], None]
    ) -> None:
        _require_distinct(config.sources)
        self.spool, self.forwarder = spool, forwarder
        self._config, self._log = config, log
        self._storer = Storer(spool, forwarder.wake)
        self._connections: dict[tuple[str, int], ModbusConnection] = {}
        self._sources = [self._open(source) for source in config.sources]
        self._stopped = False

    @property
    def statuses(self) -> list[SourceStatus]:
        return [source.inlet.status for source in self._sources]

    def problems(self) -> list[str]:
        """A device that is away is not among them: restarting the collector would not help."""
        return [problem for problem in (self._storer.problem, self.forwarder.problem) if problem]

    def report(self) -> CollectorReport:
        sources = [
            SourceReport(
                source=status.name,
                up=status.up,
                problem=status.problem,
                since=_moment(status.since),
                last_reading=_moment(status.last_reading) if status.last_reading else None,
                counts=dict(status.counts),
                ignored_fields=status.ignored_fields,
            )
            for status in self.statuses
        ]
        return CollectorReport(
            site=self.spool.site,
            collector=self.spool.identity,
            host=socket.gethostname(),
            seen_at=datetime.now(UTC),
            stopped=self._stopped,
            spooled=self.spool.waiting,
            sources=sources,
        )

    async def run(self, stop: asyncio.Event) -> None:
        self.forwarder.report = self.report
        await self._until(stop.wait(), [source.run() for source in self._sources])

    async def once(self, stop: asyncio.Event) -> None:
        """Polls each device once, and waits for the first rows of every other source."""

        async def first_rows() -> None:
            await asyncio.gather(*map(self._first_rows, self._sources))

        listeners = [source.run() for source in self._sources if not isinstance(source, Poller)]
        await self._until(first_rows(), [*listeners, stop.wait()])

    async def _first_rows(self, source: LiveSource) -> None:
        if isinstance(source, Poller):
            return await source.once()
        inlet = source.inlet
        for _ in range(round(LISTEN_ONCE * 10)):
            await asyncio.sleep(0.1)
            if inlet.status.problem:
                return None
            if inlet.status.last_reading:
                return await asyncio.sleep(HOLD)
        return inlet.status.fail(f"no reading came in {LISTEN_ONCE:g} s")

    async def _until(
        self, end: Coroutine[Any, Any, Any], work: list[Coroutine[Any, Any, Any]]
    ) -> None:
        self.forwarder.start()
        own = (self._storer.run(), self._storer.release_parts(), self._watch())
        tasks = [asyncio.create_task(each) for each in (end, *work, *own)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            for connection in self._connections.values():
                connection.close()
        self._stopped = True
        with contextlib.suppress(NotStored):  # What cannot be released now will be next time.
            self.spool.release()
        if await asyncio.to_thread(self.forwarder.finish, LAST_SENDING):
            self.spool.close()
        self._storer.close()
        for task in done:
            task.result()
        if self.forwarder.failure:
            raise self.forwarder.failure

    async def _watch(self) -> None:
        """Ends if the forwarder has."""
        noted = False
        while self.forwarder.failure is None:
            if self.spool.counts["late_parts"] and not noted:
                self._log("Part of a row came after the rest had been sent, and was dropped.")
                noted = True
            await asyncio.sleep(0.2)

    def _open(self, source: SourceConfig) -> LiveSource:
        inlet, endpoint = Inlet(source, self._storer, self._log), source.endpoint
        names = FieldNames(source.name, source.fields, self._config.input)
        if endpoint.scheme == "influx":
            from pvsentry.streams.sources.influx import InfluxListener

            return InfluxListener(inlet, names)
        if endpoint.scheme in ("mqtt", "mqtts"):
            from pvsentry.streams.sources.mqtt import Subscriber
            from pvsentry.streams.sources.mqtt_messages import MessageReader

            reader = MessageReader(inlet, names, self._config.input.timezone)
            return Subscriber(inlet, reader, self.spool.site if self.spool.folder else None)
        address = endpoint.host.lower(), endpoint.port
        if address not in self._connections:
            self._connections[address] = ModbusConnection(*address)
        device: PolledDevice
        if endpoint.scheme == "sunspec":
            device = SunSpecDevice(source, self._connections[address], inlet.status.note)
        else:
            device = MappedDevice(source, self._connections[address], self._config.maps, names)
        return Poller(device, inlet, source.every or DEFAULT_EVERY)


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds), UTC)


def _require_distinct(sources: tuple[SourceConfig, ...]) -> None:
    """Two devices under one name would be judged as one."""
    names: set[str] = set()
    units: dict[str, str] = {}
    for source in sources:
        if source.name in names:
            raise InputError(f"{source.name} is given twice. Remove one.")
        names.add(source.name)
        if source.endpoint.scheme in ("sunspec", "modbus"):
            unit = device_name(source)
            if (other := units.setdefault(unit, source.name)) != source.name:
                raise InputError(
                    f"{other} and {source.name} are both the unit {unit!r}. Give each its own, as "
                    "in ?unit=east."
                )
