"""Wall-clock times to UTC, through both changes of daylight saving time."""

from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.streams.readers.dates import DAY, NO_TIME, Stamps


@lru_cache(maxsize=8192)
def _offset_on(zone: tzinfo, day: int) -> int:
    offset = zone.utcoffset(datetime(1970, 1, 1) + timedelta(days=day)) or timedelta()
    return round(offset.total_seconds()) * NS


class WallClock:
    """One unit's clock. It remembers enough to tell the two passes of autumn's repeated hour."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._recent = np.empty(0, np.int64)
        """The last two times, as written."""
        self._was_summer = False
        self._second_pass = False

    def to_utc(self, stamps: Stamps) -> NDArray[np.int64]:
        """The instants, with NO_TIME for one in the hour that spring skips."""
        if (offset := self._zone.utcoffset(None)) is not None:
            return stamps.times - stamps.local * round(offset.total_seconds()) * NS

        if (steady := self._steady_offset(stamps.times)) is not None:
            self._recent = np.concatenate([self._recent, stamps.times[-2:]])[-2:]
            self._was_summer = bool(stamps.summer[-1])
            return stamps.times - stamps.local * steady

        import pandas as pd

        wall = pd.DatetimeIndex(stamps.times.view("datetime64[ns]"))
        readings = [
            wall.tz_localize(self._zone, np.full(len(wall), summer), "NaT")
            .astype("int64")
            .to_numpy()
            for summer in (True, False)
        ]
        early, late = np.minimum(*readings), np.maximum(*readings)
        written = np.concatenate([self._recent, stamps.times])
        for row in np.flatnonzero((early != late) & (early != NO_TIME)):
            before = written[: len(self._recent) + row][-2:]
            was_summer = stamps.summer[row - 1] if row else self._was_summer
            self._follow(stamps.times[row], before, late[row] - early[row])
            if stamps.summer[row] or was_summer:
                self._second_pass = not stamps.summer[row]
            if self._second_pass:
                early[row] = late[row]
        self._recent = written[-2:]
        self._was_summer = bool(stamps.summer[-1])
        return np.where(stamps.local, early, stamps.times)

    def _steady_offset(self, times: NDArray[np.int64]) -> int | None:
        """The zone's offset, if the clocks do not change on or near these days."""
        days = range(int(times.min()) // DAY - 1, int(times.max()) // DAY + 3)
        offsets = {_offset_on(self._zone, day) for day in days} if len(days) < 200 else set()
        return offsets.pop() if len(offsets) == 1 else None

    def _follow(self, time: int, before: NDArray[np.int64], repeated: int) -> None:
        if not len(before) or time - before[-1] >= repeated:
            self._second_pass = False
        # A short step back is a row out of order. Hourly rows repeat a time instead.
        elif before[-1] - time >= repeated // 4 or (
            time == before[-1] and before[-1] - before[0] >= repeated
        ):
            self._second_pass = True
