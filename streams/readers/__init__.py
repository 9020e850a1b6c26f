"""Reads recordings and telemetry into blocks. Readers convert values and never judge them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.arrays import open_frame
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.files import find_files, reporting_failures
from pvsentry.streams.readers.formats import open_file, open_rows
from pvsentry.streams.readers.recording import Progress, once
from pvsentry.streams.readers.rows import TableRows
from pvsentry.streams.readers.series import unit_name
from pvsentry.streams.readers.table import Notify
from pvsentry.streams.readers.tabular import TabularRecording

__all__ = ["read", "read_table", "unit_name"]


def read(
    path: Path, options: ReadOptions, notify: Notify, progress: Progress | None = None
) -> Iterator[Block]:
    """A file's blocks. `notify` gets each notice once, and `progress` the fraction done."""
    file, *others = find_files(Path(path))
    if others:
        raise InputError(f"{path} holds several files, and one is needed here. Name one of them.")
    tell = once(lambda notice: notify(file.shown(notice)))
    with reporting_failures(file):
        content = open_file(file.path, options, tell)
        recording = TabularRecording([content], tell) if isinstance(content, TableRows) else content
        yield from recording.blocks(progress)


def read_table(table: Any, options: ReadOptions, notify: Notify) -> Iterator[Block]:
    """The blocks of a DataFrame, or of a mapping of column names to arrays."""
    notify = once(notify)
    yield from TabularRecording([open_rows(open_frame(table), options, notify)], notify).blocks()
