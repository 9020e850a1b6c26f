"""Feeds a command's files, or a program's tables, to a monitor."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pvsentry.batch.monitoring import Monitor, Progress
from pvsentry.cli.output.terminal import progress
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.sources import Source, open_sources

ProgressBar = Callable[[str], AbstractContextManager[Progress | None]]


def no_progress(label: str) -> AbstractContextManager[None]:
    return nullcontext()


def feed_files(
    monitor: Monitor,
    data: Any,
    reading: ReadOptions,
    site: str | None = None,
    unit: str | None = None,
    bar: ProgressBar = progress,
) -> list[str]:
    """Returns a message for each input that could not be used. One bad file stops no other."""
    options = monitor.config.input.overridden_by(reading)
    sources, problems = open_sources(
        data, options, monitor.notify, site or monitor.config.site, unit
    )
    for source in sources:
        notes: list[tuple[str, str]] = []
        with source.notes.diverted(notes):
            problems += feed_source(monitor, source, bar)
        source.notes.add_all(notes)
    if sources:
        sources[0].notes.flush()
    with bar("comparing the units") as show:
        return problems + monitor.judge_sites(show)


def feed_source(monitor: Monitor, source: Source, bar: ProgressBar) -> list[str]:
    try:
        with bar(source.name) as show:
            monitor.feed(source.name, source.frames(show, monitor.config.frame_of))
    except InputError as error:
        return [str(error)]
    return []
