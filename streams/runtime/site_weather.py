"""A site's weather streams, and their values at the times of its units' rows."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.channels import UNITS, WEATHER
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO, Frame

LONGEST_STEP = 3 * 3600 * NS
"""Weather that comes more seldom says nothing of the hours between."""
USUAL_STEP = 3600 * NS
"""How long a new stream's second row is awaited."""
KEPT = 2 * 86400 * NS
"""For units that are late."""


def is_weather(frame: Frame) -> bool:
    return all(channel in WEATHER for channel in frame.channels)


@dataclass
class WeatherSeries(State):
    """One channel of one weather stream, without its missing values."""

    times: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    values: Floats = field(default_factory=lambda: np.empty(0))
    step: int = 0

    def extend(self, times: Integers, values: Floats) -> None:
        latest = self.times[-1] if len(self.times) else LONG_AGO
        new = np.isfinite(values) & (times > np.maximum.accumulate(np.append(latest, times[:-1])))
        self.times = np.append(self.times, times[new])
        self.values = np.append(self.values, values[new])
        if not self.step or len(self.times) < 16 or len(times) > 1:
            steps = np.diff(self.times[-16:])
            self.step = min(int(np.median(steps)), LONGEST_STEP) if len(steps) else 0

    def at(self, times: Integers, span: int) -> Floats:
        """The mean over `span` around each time, or else a line between the nearest rows."""
        known, origin = self.times, times[0]
        if not len(known):
            return np.full(len(times), np.nan)
        after = np.searchsorted(known, times)
        later, earlier = known[np.minimum(after, len(known) - 1)], known[np.maximum(after - 1, 0)]
        between = (earlier < times) & (times < later) & (later - earlier <= 2.5 * self.step)
        near = np.minimum(abs(later - times), abs(times - earlier)) <= max(self.step, span) // 2
        values = np.interp(times - origin, known - origin, self.values)
        if 0 < 2 * self.step <= span:
            first = np.searchsorted(known, times - span // 2)
            end = np.searchsorted(known, times + span // 2)
            # Each window is summed alone, so that the result is the same whatever else is kept.
            edges = np.column_stack((first, end)).ravel()
            sums = np.add.reduceat(np.append(self.values, 0.0), edges)[::2]
            values = np.where(end > first, sums / np.maximum(end - first, 1), values)
        return np.where(between | near, values, np.nan)


@dataclass
class SiteWeather(State):
    series: dict[str, dict[str, WeatherSeries]] = field(default_factory=dict)
    """By channel and stream."""

    def take(self, frame: Frame) -> None:
        for channel, values in zip(frame.channels, frame.values, strict=True):
            streams = self.series.setdefault(channel, {})
            streams.setdefault(frame.unit, WeatherSeries()).extend(
                frame.times, values.astype(float)
            )

    def at(self, channel: str, times: Integers, span: int) -> Floats:
        """The first stream by name that has a value gives it, as each may lie in its own plane."""
        values = np.full(len(times), np.nan)
        for _, series in sorted(self.series.get(channel, {}).items()):
            values = np.where(np.isnan(values), series.at(times, span), values)
        return values

    def times_between(self, start: int, end: int) -> Integers:
        """Those of the light, as they can show that all units are silent."""
        found = [np.empty(0, np.int64)]
        for channel in ("irradiance", "ghi"):
            for series in self.series.get(channel, {}).values():
                found.append(series.times[slice(*np.searchsorted(series.times, (start, end)))])
        return np.concatenate(found)

    def known_until(self, length: int, not_before: int) -> tuple[int | None, int]:
        """Up to when all streams that are still alive have reported, and their longest step."""
        until, longest = None, 0
        for streams in self.series.values():
            for series in streams.values():
                step = series.step or USUAL_STEP
                if len(series.times) and series.times[-1] + step >= not_before:
                    reach = int(series.times[-1]) + min(step, length)
                    until, longest = min(until or reach, reach), max(longest, step)
        return until, longest

    def forget_before(self, time: int) -> None:
        for streams in self.series.values():
            for series in streams.values():
                first = max(int(np.searchsorted(series.times, time - KEPT)) - 1, 0)
                series.times, series.values = series.times[first:], series.values[first:]

    def lend(self, frame: Frame, span: int) -> Frame:
        """The frame with the site's weather in the channels that it lacks."""
        lacking = [channel for channel in self.series if channel not in frame.channels]
        if not lacking:
            return frame
        rows = dict(zip(frame.channels, frame.values, strict=True))
        rows |= {channel: self.at(channel, frame.times, span) for channel in lacking}
        channels = tuple(channel for channel in UNITS if channel in rows)
        values = np.array([rows[channel] for channel in channels], np.float32)
        return frame.model_copy(update={"channels": channels, "values": values})
