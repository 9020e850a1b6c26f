"""Modbus devices for tests: pymodbus servers on loopback, whose registers a test can change."""

import asyncio
import functools
import itertools
import re
import threading

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

from support.data import recording


def dump(name):
    """A real device's registers, by address."""
    text = recording(f"devices/{name}.txt").read_text()
    return {int(at): int(word, 16) for at, word in re.findall(r"\[(\d+)\]: (\w+)", text)}


def model(number, repeat=None, **points):
    """A model's registers, as pysunspec2 writes them. `repeat` is a group's name and its blocks."""
    group, blocks = repeat or (None, ())
    counts = {160: "N", 401: "N", 402: "N", 403: "N", 404: "N", 714: "NPrt"}
    data = {"ID": number, **points}
    if group:
        data |= {group: list(blocks)} | ({counts[number]: len(blocks)} if number in counts else {})
    raw = Model(model_id=number, data=data).get_mb()
    words = [int.from_bytes(raw[at : at + 2]) for at in range(0, len(raw), 2)]
    return [number, len(words) - 2, *words[2:]]


def sunspec(*models, base=40000):
    words = [0x5375, 0x6E53, *model(1, Mn="Maker", Md="Type"), *itertools.chain(*models), 0xFFFF, 0]
    return dict(enumerate(words, base))


@functools.cache
def _loop():
    """One thread serves all devices."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


class DeviceServer:
    """Serves `devices[id][address]`, and refuses any other address as a real device does."""

    def __init__(self, devices, port=0):
        self.devices, self.port = devices, port
        self.requests, self.hanging, self.connections = [], set(), 0
        self.longest_request, self.ignores_bad_requests = 125, False
        self.on_request = lambda device, address, count: None

    def __enter__(self):
        asyncio.run_coroutine_threadsafe(self._start(), _loop()).result(30)
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), _loop()).result(30)

    def url(self, device=1, query="", scheme="sunspec"):
        return f"{scheme}://127.0.0.1:{self.port}/{device}?{query}".rstrip("?")

    async def _start(self):
        simulated = []
        for device, registers in self.devices.items():
            first = min(registers)
            block = SimData(first, max(registers) - first + 1, 0, DataType.REGISTERS)
            simulated.append(SimDevice(device, block, action=self._answerer(device)))
        self._server = ModbusTcpServer(
            simulated,
            address=("127.0.0.1", self.port),
            trace_connect=self._count,
            trace_packet=self._unless_hanging,
        )
        await self._server.serve_forever(background=True)
        self.port = self._server.transport.sockets[0].getsockname()[1]

    def _count(self, connected):
        self.connections += connected

    def _unless_hanging(self, sending, packet):
        if sending and (
            packet[6] in self.hanging or (self.ignores_bad_requests and packet[7] > 127)
        ):
            return b""
        return packet

    def _answerer(self, device):
        async def answer(function, start, address, count, current, written):
            self.requests.append((device, function, address, count))
            self.on_request(device, address, count)
            registers, wanted = self.devices[device], range(address, address + count)
            if count > self.longest_request or any(at not in registers for at in wanted):
                return ExcCodes.ILLEGAL_ADDRESS
            current[address - start : address - start + count] = [registers[at] for at in wanted]
            return None

        return answer
