"""Sends recordings to Kafka, cut into the same frames as `detect` cuts them."""

import heapq
import itertools
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from pvsentry.schemas.config import load_config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame, check_name
from pvsentry.streams.kafka.admin.client import entry_record
from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import Cluster
from pvsentry.streams.kafka.transport.log import Writer
from pvsentry.streams.readers.frames import file_frames, table_frames
from pvsentry.streams.runtime.topology import require_monitorable

ROWS_TO_TELL_RATE = 5


class Publisher:
    """Sends one site's samples to the workers.

    `security` is a TOML file of TLS and SASL settings; PVSENTRY_KAFKA_* give the same. `config`
    is a plant.toml, or a mapping of its shape, of which the `input` table says how to read.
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
        self._site, self._reading = check_name(site), load_config(config).input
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
        """Sends a DataFrame, a mapping of column names to arrays, or a file.

        It returns once Kafka has every frame, with notices of what was assumed or skipped.
        Samples that a stream already has change nothing, so a failed call can be repeated.
        """
        notices: list[str] = []
        if isinstance(data, os.PathLike | str):
            source = str(data)
            frames = file_frames(Path(data), self._site, unit, self._reading, notices.append)
        else:
            source = "the table"
            frames = table_frames(data, self._site, unit, self._reading, notices.append)
        for frame in checked(source, frames):
            self._writer.write(entry_record(self._cluster, frame))
        self._writer.flush()
        return tuple(notices)

    def close(self) -> None:
        self._stack.close()


def checked(source: str, frames: Iterable[Frame]) -> Iterator[Frame]:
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
            if len(steps := steps[steps > 0]):
                require_monitorable(frame.channels, float(np.median(steps)) / NS, source)
            passed.add(frame.unit)
            yield from held.pop(frame.unit)
    if not held and not passed:
        raise InputError(f"{source} holds no samples. Check that it is the right file.")
    yield from itertools.chain.from_iterable(held.values())


def side_by_side(sources: Iterable[Iterable[Frame]]) -> Iterator[Frame]:
    """Gives each frame when its last sample is due, with all sources starting together."""
    started = None
    for due, frame in heapq.merge(*map(_timed, sources), key=lambda timed: timed[0]):
        started = started or time.monotonic()
        time.sleep(max(0, started + due - time.monotonic()))
        yield frame


def _timed(frames: Iterable[Frame]) -> Iterator[tuple[float, Frame]]:
    origin = None
    for frame in frames:
        origin = int(frame.times[0]) if origin is None else origin
        yield (int(frame.times[-1]) - origin) / NS, frame
