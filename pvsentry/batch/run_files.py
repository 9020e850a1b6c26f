"""Feeds a command's files to a monitor."""

from collections.abc import Sequence
from pathlib import Path

from pvsentry.batch.monitoring import Monitor
from pvsentry.cli.output.terminal import progress
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.frames import DEFAULT_SITE, file_frames, require_distinct_units


def feed_files(
    monitor: Monitor,
    files: Sequence[Path],
    reading: ReadOptions,
    site: str | None = None,
    unit: str | None = None,
) -> list[str]:
    """Returns a message for each file that could not be used. One bad file stops no other."""
    require_distinct_units(files, unit)
    site = site or monitor.config.site or DEFAULT_SITE
    options, problems = monitor.config.input.overridden_by(reading), []
    for path in files:
        try:
            with progress(str(path)) as show:
                monitor.feed(
                    str(path), file_frames(path, site, unit, options, monitor.notify, show)
                )
        except InputError as error:
            problems.append(str(error))
    return problems
