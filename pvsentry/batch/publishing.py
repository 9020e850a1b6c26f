"""Sends recordings to Kafka, cut into the same frames as `detect` cuts them."""

import heapq
import itertools
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from pvsentry.schemas.commands import PluginId
from pvsentry.schemas.config import load_config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import LONG_AGO, Frame, check_name
from pvsentry.streams.files.plugin_file import load_plugins
from pvsentry.streams.kafka.admin.client import entry_record
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.log import Writer
from pvsentry.streams.kafka.transport.records import Publication, SiteFrame
from pvsentry.streams.readers.sources import open_sources
from pvsentry.streams.runtime.merging import merge_by_time, needs_join
from pvsentry.streams.runtime.site_weather import is_weather
from pvsentry.streams.runtime.topology import require_monitorable

ROWS_TO_TELL_RATE = 5


class Publisher:
    """Sends one site's samples to the workers.

    `security` is a TOML file of TLS and SASL settings; PVSENTRY_KAFKA_* give the same. `config`
    is a plant.toml, or a mapping of its shape, of which the `input` table says how to read,
    and `frame` how long the frames are.
    Raises `InputError` if the data cannot be used or Kafka does not store it.
    """

    def __init__(
        self,
        broker: str,
        site: str,
        *,
        prefix: str = topics.DEFAULT_PREFIX,
        security: Path | str | None = None,
        config: Mapping[str, Any] | Path | str | None = None,
    ) -> None:
        self._site, self._config = check_name(site), load_config(config)
        with ExitStack() as stack:
            self._cluster = stack.enter_context(Cluster(broker, prefix, security))
            provide(self._cluster, topics.SHARED)
            self._writer = Writer(self._cluster)
            stack.callback(self._writer.close)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def publish(self, data: Any, unit: str | None = None) -> tuple[str, ...]:
        """Sends a DataFrame, a mapping of names to arrays, a file, a folder or a list of those.

        Give a site's units and its weather in one call, so that they are compared as by `detect`.
        It returns once Kafka has every frame, with notices of what was assumed or skipped.
        Samples that a stream already has change nothing, so a failed call can be repeated.
        """
        notices: list[str] = []
        reading, frame_of = self._config.input, self._config.frame_of
        sources, problems = open_sources(data, reading, notices.append, self._site, unit)
        if problems:
            raise InputError("\n".join(problems))
        sorter, plugins = SiteSorter(), load_plugins()
        frames = (f for s in sources for f in checked(s.name, s.frames(None, frame_of), plugins))
        for entry in sorter.entries(frames):
            self._writer.write(entry_record(self._cluster, entry))
        self._writer.flush()
        return tuple(notices)

    def close(self) -> None:
        self._stack.close()


class SiteSorter:
    """Lets fast streams pass, and keeps slow ones until all are read, to send them by time."""

    def __init__(self) -> None:
        self._joined: dict[tuple[str, str], bool] = {}
        self._kept: dict[tuple[str, str], list[Frame]] = {}

    def entries(self, frames: Iterable[Frame] = ()) -> Iterator[Frame | SiteFrame]:
        """The fast ones of these frames as they come, and then all that was kept."""
        yield from self.fast_frames(frames)
        sites: dict[str, list[list[Frame]]] = {}
        for key in list(self._kept):
            sites.setdefault(key[0], []).append(self._kept.pop(key))
        for streams in sites.values():
            yield from _of_site(streams)

    def fast_frames(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            key = frame.site, frame.unit
            if key not in self._joined and (needed := needs_join(frame)) is not None:
                self._joined[key] = needed
            self._kept.setdefault(key, []).append(frame)
            if not self._joined.get(key, True):
                yield from self._kept.pop(key)


def _of_site(streams: list[list[Frame]]) -> Iterator[SiteFrame]:
    """In the order in which `detect` gives them to the join."""
    units = [frames for frames in streams if not is_weather(frames[0])]
    unsent, publication = {id(f): f for frames in streams for f in frames}, None
    if units:
        publication = Publication(
            units=tuple(frames[0].unit for frames in units),
            start=min(int(frames[0].times[0]) for frames in units),
            end=max(int(frames[-1].times[-1]) for frames in units),
        )
    for frame, hold_from in merge_by_time(streams):
        yield SiteFrame(frame=unsent.pop(id(frame)), hold_from=hold_from, publication=publication)
        publication = None
    for frame in unsent.values():  # Weather beyond the units' rows serves those that come later.
        yield SiteFrame(frame=frame, hold_from=LONG_AGO)


def checked(
    source: str, frames: Iterable[Frame], plugins: Iterable[PluginId] = ()
) -> Iterator[Frame]:
    """Refuses a source with nothing to monitor, before any of that unit's frames is sent."""
    held: dict[str, list[Frame]] = {}
    passed: set[str] = set()
    for frame in frames:
        if frame.unit in passed:
            yield frame
            continue
        first = held.setdefault(frame.unit, [])
        first.append(frame)
        steps = np.diff(np.concatenate([early.times for early in first]))
        if len(steps) >= ROWS_TO_TELL_RATE - 1:
            serves_a_site = is_weather(frame) and not frame.counts_seconds
            if len(steps := steps[steps > 0]) and not serves_a_site:
                require_monitorable(frame.channels, float(np.median(steps)) / NS, source, plugins)
            passed.add(frame.unit)
            yield from held.pop(frame.unit)
    if not held and not passed:
        raise InputError(f"{source} holds no samples. Check that it is the right file.")
    yield from itertools.chain.from_iterable(held.values())


def side_by_side(sources: Iterable[Iterable[Frame | SiteFrame]]) -> Iterator[Frame | SiteFrame]:
    """Gives each frame when its last sample is due, with all sources starting together."""
    started = None
    for due, frame in heapq.merge(*map(_timed, sources), key=lambda timed: timed[0]):
        started = started or time.monotonic()
        time.sleep(max(0, started + due - time.monotonic()))
        yield frame


def _timed(entries: Iterable[Frame | SiteFrame]) -> Iterator[tuple[float, Frame | SiteFrame]]:
    """Weather is sent ahead of its time, so it is due with the unit's frame before it."""
    origin, due = None, 0.0
    for entry in entries:
        frame = entry.frame if isinstance(entry, SiteFrame) else entry
        if not is_weather(frame):
            origin = int(frame.times[0]) if origin is None else origin
            due = max(due, (int(frame.times[-1]) - origin) / NS)
        yield due, entry
