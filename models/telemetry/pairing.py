"""Brings together output and weather that are logged at different rates, or on rows apart."""

from dataclasses import dataclass, field
from math import nan

from pvsentry.models.telemetry.watch import HOUR
from pvsentry.schemas.channels import WEATHER
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO

Columns = dict[str, list[float]]

LONGEST_PACE = 1.1 * HOUR
NEAR = 150.0
"""Seconds within which two rows are of one moment."""
_HELD = ("t_module", "t_ambient", "limited")
_ELECTRICAL = ("i_pv", "v_pv", "p_dc", "p_ac")


@dataclass
class Pairing(State):
    """Where only every third row has both, that row stands for all three and the others go."""

    latest: int = LONG_AGO
    paired_at: int = LONG_AGO
    interval: float = 0.0
    """Seconds between the last two pairs, if there were other rows between them."""
    pace: float = 0.0
    """That interval, once it has come twice in a row."""
    unpaired: int = 0
    waiting: dict[str, tuple[int, float]] = field(default_factory=dict)
    """The last time and value of each channel, until it has been used or is too old."""

    def take(
        self, times: list[int], columns: Columns, step: float
    ) -> tuple[list[int], list[float]]:
        """The times of the rows that are kept and the seconds of each. Changes `columns`."""
        light = columns.get("irradiance")
        outputs = [columns[name] for name in _ELECTRICAL if name in columns]
        kept, seconds = [], []
        self._hold(times, columns)
        for index, time in enumerate(times):
            span, self.latest = (time - self.latest) / NS, time
            span = span if span < 1.6 * step else step
            if light is not None:
                lit, made = light[index] == light[index], False
                for values in outputs:
                    if values[index] == values[index]:
                        made = True
                        break
                since = (time - self.paired_at) / NS
                if (lit and made) or (lit != made and self._complete(time, index, columns, lit)):
                    self._note_pair(time, since)
                    span = (since if since < 1.6 * self.pace else self.pace) or span
                else:
                    self.unpaired += 1
                    if since < 1.3 * self.pace:
                        continue
            kept.append(index)
            seconds.append(span)
        if len(kept) == len(times):
            return times, seconds
        for name, values in columns.items():
            columns[name] = [values[index] for index in kept]
        return [times[index] for index in kept], seconds

    def _hold(self, times: list[int], columns: Columns) -> None:
        """A temperature or a limit changes slowly, so the last one serves."""
        for name in _HELD:
            if values := columns.get(name):
                since, last = self.waiting.get(name, (LONG_AGO, nan))
                for index, value in enumerate(values):
                    if value == value:
                        since, last = times[index], value
                    elif times[index] - since <= LONGEST_PACE * NS:
                        values[index] = last
                self.waiting[name] = since, last

    def _complete(self, time: int, index: int, columns: Columns, lit: bool) -> bool:
        """Fills in the half that the row lacks from the row before, or else keeps its own."""
        names = [name for name in columns if name not in _HELD]
        own = [name for name in names if (name in WEATHER) == lit]
        others = {n: self.waiting.get(n, (LONG_AGO, nan)) for n in names if n not in own}
        if all(self.paired_at < since >= time - NEAR * NS for since, _ in others.values()):
            for name, (_, value) in others.items():
                columns[name][index] = value
            return True
        self.waiting |= {name: (time, columns[name][index]) for name in own}
        return False

    def _note_pair(self, time: int, since: float) -> None:
        if not self.unpaired:
            self.interval = self.pace = 0.0
        elif since <= LONGEST_PACE:
            if 0.8 * since < self.interval < 1.25 * since:
                self.pace = since
            self.interval = since
        self.paired_at, self.unpaired = time, 0
