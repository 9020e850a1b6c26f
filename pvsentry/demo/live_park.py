"""A simulated park for the live fleet: its last month at once, and then a row each quarter hour."""

from collections import deque
from collections.abc import Iterator
from datetime import datetime

import numpy as np
import pandas as pd

from pvsentry.batch.publishing import SiteSorter
from pvsentry.demo.solar_park import ZONE, ParkTrouble, solar_park
from pvsentry.schemas.frames import Frame
from pvsentry.streams.kafka.transport.records import SiteFrame
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.framing import Framer

SITE, INVERTERS, PAST_DAYS = "Solar Park", 12, 34
TROUBLES = (
    ParkTrouble("inverter 7 has lost a string", "partial_faults", (7,), 23.45, 99, (0.75, 0.75)),
    ParkTrouble("12 is always weak", "below_peers", (12,), 0, 99, (0.91, 0.91)),
    ParkTrouble("1 to 4 once stopped", "outage", (1, 2, 3, 4), 15.4, 16.5, (0, 0)),
)
STORY = f"  past  {SITE}: {', '.join(trouble.story for trouble in TROUBLES)}"
CONFIGURATION = f'[plant]\ntimezone = "{ZONE}"\nprice = 0.08\ncurrency = "EUR"\n'
_CHANNELS = ("p_ac", "irradiance", "t_module")


class LivePark:
    def __init__(self, now: datetime) -> None:
        first = (pd.Timestamp(now).tz_convert(ZONE) - pd.Timedelta(days=PAST_DAYS)).date()
        table = solar_park(INVERTERS, PAST_DAYS + 2, TROUBLES, first_day=str(first)).table
        weather = table[["irradiance [W/m2]", "module temperature [C]"]].to_numpy().T
        self._times = table["time"].dt.as_unit("ns").astype(np.int64).to_numpy()
        self._values = {
            f"inverter {number}": np.vstack((table[f"inverter {number} AC power [W]"], weather))
            for number in range(1, INVERTERS + 1)
        }
        self._past = int((table["time"] <= now).sum())
        self._coming = deque(range(self._past, len(table)))

    def past(self) -> Iterator[Frame | SiteFrame]:
        return SiteSorter().entries(self._frames(slice(self._past)))

    def due(self, time: int) -> Iterator[SiteFrame]:
        """The rows up to this time, in nanoseconds, that have not been given yet."""
        while self._coming and self._times[self._coming[0]] <= time:
            row = self._coming.popleft()
            yield from (
                SiteFrame(frame=f, hold_from=int(f.times[0]))
                for f in self._frames(slice(row, row + 1))
            )

    def _frames(self, rows: slice) -> Iterator[Frame]:
        for unit, values in self._values.items():
            framer = Framer(SITE, unit)
            yield from framer.push(Block(None, self._times[rows], _CHANNELS, values[:, rows]))
            yield from framer.flush()
