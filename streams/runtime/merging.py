"""Merges the frames of files by time, for their sites' joins."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator

from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import LATEST_TIME, LONGEST_FAST_STEP, Frame
from pvsentry.schemas.site import is_joined
from pvsentry.streams.runtime.framing import typical_step
from pvsentry.streams.runtime.site_weather import LONGEST_STEP, is_weather

WEATHER_LEAD = LONGEST_STEP + 3600 * NS
"""Weather goes first by this much, as a unit's row is given the weather on both sides of it."""


def needs_join(frame: Frame) -> bool | None:
    """Whether the frame's stream goes through its site's join. None if the frame cannot tell."""
    if not (step := typical_step(frame.times)):
        return None
    return is_joined(step) or (is_weather(frame) and step > LONGEST_FAST_STEP)


def merge_by_time(sources: Iterable[Iterable[Frame]]) -> Iterator[tuple[Frame, int]]:
    """Site by site, each frame with the `hold_from` for its join. A unit's frames keep their order.

    All frames are read first, as a file may list its units one after the other. A year of
    one unit's power at five minutes takes 1.3 MB.
    """
    sites: dict[str, dict[str, deque[Frame]]] = {}
    for frames in sources:
        for frame in frames:
            sites.setdefault(frame.site, {}).setdefault(frame.unit, deque()).append(frame)
    for streams in sites.values():
        yield from _merge_site(streams.values())


def _merge_site(streams: Iterable[deque[Frame]]) -> Iterator[tuple[Frame, int]]:
    units: list[tuple[int, int, deque[Frame]]] = []
    weather: list[tuple[int, int, deque[Frame]]] = []
    for number, frames in enumerate(streams):
        heap = weather if is_weather(frames[0]) else units
        heapq.heappush(heap, (int(frames[0].times[0]), number, frames))
    while units:
        start, frame = units[0][0], _pop(units)
        while weather and weather[0][0] <= frame.times[-1] + WEATHER_LEAD:
            yield _pop(weather), start
        yield frame, units[0][0] if units else LATEST_TIME


def _pop(heap: list[tuple[int, int, deque[Frame]]]) -> Frame:
    start, number, frames = heap[0]
    frame = frames.popleft()
    if frames:
        heapq.heapreplace(heap, (max(int(frames[0].times[0]), start), number, frames))
    else:
        heapq.heappop(heap)
    return frame
