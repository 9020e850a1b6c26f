"""One Modbus TCP connection, shared by the ids behind a host. It can only read registers.

pymodbus encodes and decodes. Its client is not used, as that makes every id wait out the timeout
of one that hangs, and does not say why a connection failed.
"""

import asyncio
import contextlib
import logging
import os
import socket
import struct
import time

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

MOST_REGISTERS = 125
SHORTEST_PATIENCE = 0.2
TIMEOUTS_TO_RECONNECT = 2
_HEADER = struct.Struct(">HHHB")
_REQUESTS = {"holding": ReadHoldingRegistersRequest, "input": ReadInputRegistersRequest}
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_FAILURES = {
    5: "the device is busy",
    6: "the device is busy",
    10: "the gateway has no path to this id. Check the id",
    11: "the gateway got no answer from this id. Check the id and the wiring",
}

logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class DeviceError(Exception):
    """A poll failed. The text says why, and what to check."""


class ReadRefused(DeviceError):
    """The device answered that it does not have these registers."""


class NoAnswer(DeviceError):
    pass


class ConnectionLost(DeviceError):
    pass


class ModbusConnection:
    """Sends one request at a time, which is all that many devices can take.

    Once an answer is far later than this host's usually are, the next request goes out anyway.
    """

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._turn = asyncio.Lock()
        self._writer: asyncio.StreamWriter | None = None
        self._listener: asyncio.Task[None] | None = None
        self._answers: dict[int, asyncio.Future[bytes | DeviceError]] = {}
        self._transaction = self._timeouts = 0
        self._slowest: float | None = None
        self._failure: tuple[float, DeviceError] | None = None

    async def read(
        self, device: int, address: int, count: int, timeout: float, table: str = "holding"
    ) -> list[int]:
        if address + count > 0x10000:
            raise ReadRefused(f"there is no register {address + count - 1}")
        try:
            answer = await self._ask(device, address, count, timeout, table)
        except ConnectionLost:  # Devices close a connection that has been idle.
            answer = await self._ask(device, address, count, timeout, table)
        place = f"{count} {table} registers from {address}"
        if answer[0] & 0x80 and len(answer) > 1:
            if (code := answer[1]) in _REFUSALS:
                raise ReadRefused(f"the device refuses {place}: {_REFUSALS[code]}")
            raise DeviceError(_FAILURES.get(code, f"the device gave Modbus exception {code}"))
        whole = answer[0] == _REQUESTS[table].function_code and len(answer) == 2 + 2 * count
        response = self._framer.decoder.decode(answer) if whole else None
        if response is None or len(response.registers) != count:
            raise ReadRefused(f"the device gave a malformed answer for {place}")
        return list(response.registers)

    def close(self, reason: DeviceError | None = None) -> None:
        if self._writer and self._listener:
            self._writer.close()
            self._listener.cancel()
        self._writer, self._timeouts = None, 0
        for answer in self._answers.values():
            if not answer.done():
                answer.set_result(reason or ConnectionLost("the connection stopped answering"))

    async def _ask(
        self, device: int, address: int, count: int, timeout: float, table: str
    ) -> bytes:
        asked = time.monotonic()
        answer: asyncio.Future[bytes | DeviceError] = asyncio.get_running_loop().create_future()
        number = 0
        try:
            async with self._turn:
                writer = self._writer or await self._connect(timeout, asked)
                number = self._transaction = self._transaction % 0xFFFF + 1
                self._answers[number], sent = answer, time.monotonic()
                request = _REQUESTS[table](
                    dev_id=device, transaction_id=number, address=address, count=count
                )
                writer.write(self._framer.buildFrame(request))
                usual = timeout / 3 if self._slowest is None else 3 * self._slowest
                await asyncio.wait([answer], timeout=min(timeout, max(SHORTEST_PATIENCE, usual)))
            if not answer.done():
                await asyncio.wait([answer], timeout=max(0, sent + timeout - time.monotonic()))
        finally:
            self._answers.pop(number, None)
        if not answer.done():
            self._timeouts += 1
            if self._timeouts >= TIMEOUTS_TO_RECONNECT:
                self.close()
            raise NoAnswer(
                f"no answer in {timeout:g} s. Check the id, and that no other program holds the "
                "device's only connection"
            )
        if isinstance(result := answer.result(), DeviceError):
            raise result
        if not result[0] & 0x80:
            self._slowest = max(time.monotonic() - sent, 0.95 * (self._slowest or 0))
        return result

    async def _connect(self, timeout: float, asked: float) -> asyncio.StreamWriter:
        if self._failure and self._failure[0] > asked:  # It failed while this request waited.
            raise DeviceError(*self._failure[1].args)
        try:
            async with asyncio.timeout(timeout):
                reader, self._writer = await asyncio.open_connection(self._host, self._port)
        except (OSError, UnicodeError) as error:
            failure = DeviceError(
                f"cannot connect: {connection_failure(error)}. Check the address, and that Modbus "
                "TCP is switched on in the device"
            )
            self._failure = time.monotonic(), failure
            raise failure from None
        self._listener = asyncio.create_task(self._listen(reader))
        return self._writer

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        reason: DeviceError = ConnectionLost(
            "the device closed the connection. Check that no other program holds its only one"
        )
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            while True:
                header = await reader.readexactly(_HEADER.size)
                number, protocol, length, _ = _HEADER.unpack(header)
                if protocol or not 2 <= length <= 254:
                    reason = DeviceError("the answer is not Modbus TCP. Check the port")
                    break
                data, self._timeouts = await reader.readexactly(length - 1), 0
                # An answer that comes after its timeout has no request left.
                if (answer := self._answers.get(number)) and not answer.done():
                    answer.set_result(data)
        self.close(reason)


def connection_failure(error: Exception) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return "the host's name is unknown"
    if isinstance(error, TimeoutError):
        return "the host does not answer"
    number = getattr(error, "errno", None)
    return os.strerror(number).lower() if number else str(error)
