"""Polls one device for ever, at times that all devices with its interval share."""

import asyncio
import math
import time
from typing import Protocol

from pvsentry.streams.sources.modbus_connection import DeviceError
from pvsentry.streams.sources.rows import EARLIEST_TIME, MICROSECONDS, Row
from pvsentry.streams.sources.spool import NotStored
from pvsentry.streams.sources.storing import Inlet

LONGEST_BACKOFF = 30.0
OVERRUNS_TO_NOTE = 10


class PolledDevice(Protocol):
    async def poll(self, at: int) -> list[Row]:
        """Its rows, stamped `at`. Raises `DeviceError`."""


def backoff(failures: int, every: float) -> float:
    """Seconds to leave a device alone. One lost poll costs no other."""
    return 0.0 if failures < 2 else min(LONGEST_BACKOFF, every * 2 ** min(failures - 1, 20))


class Poller:
    def __init__(self, device: PolledDevice, inlet: Inlet, every: float) -> None:
        self._device, self.inlet, self._every = device, inlet, every

    async def once(self) -> None:
        await self._poll(int(time.time()) * MICROSECONDS)

    async def run(self) -> None:
        step, failures, pause, at = round(self._every * MICROSECONDS), 0, 0.0, 0
        counts = self.inlet.status.counts
        while True:
            last, now = at, time.time()
            at = math.ceil((now + pause) * MICROSECONDS / step) * step
            if at == last or (not pause and at == last + 2 * step):  # Late is better than never.
                at = last + step
            await asyncio.sleep(at / MICROSECONDS - now)
            # The machine may have slept, or had its clock set.
            at = max(at, int(time.time() * MICROSECONDS) // step * step)
            if last and not failures and at - last > step:
                counts["missed_polls"] += (at - last) // step - 1
                if counts["missed_polls"] >= OVERRUNS_TO_NOTE:
                    self.inlet.status.note(
                        f"polls take longer than {self._every:g} s, so some are missed. Poll less "
                        "often, with `every`."
                    )
            failures = 0 if await self._poll(at) else failures + 1
            pause = backoff(failures, self._every)

    async def _poll(self, at: int) -> bool:
        status = self.inlet.status
        if at < EARLIEST_TIME:
            status.fail("this machine's clock is not set, so nothing is read. Set it")
            return False
        try:
            rows = await self._device.poll(at)
        except DeviceError as error:
            status.fail(str(error))
            return False
        try:
            await self.inlet.store(rows)
            status.succeed()
        except NotStored as error:
            status.counts["lost"] += len(rows)
            status.fail(f"readings are being lost, as {error}")
        return True
