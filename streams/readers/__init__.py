"""Reads recordings and telemetry into blocks. Readers convert values and never judge them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.arrays import open_frame
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.formats import open_recording, reporting_failures
from pvsentry.streams.readers.recording import Progress, once
from pvsentry.streams.readers.table import Notify
from pvsentry.streams.readers.tabular import TabularRecording


def read(
    path: Path, options: ReadOptions, notify: Notify, progress: Progress | None = None
) -> Iterator[Block]:
    """A file's blocks. `notify` gets each notice once, and `progress` the fraction done."""
    with reporting_failures(path):
        yield from open_recording(Path(path), options, notify).blocks(progress)


def read_table(table: Any, options: ReadOptions, notify: Notify) -> Iterator[Block]:
    """The blocks of a DataFrame, or of a mapping of column names to arrays."""
    yield from TabularRecording(open_frame(table), options, once(notify)).blocks()


def unit_name(path: Path) -> str:
    """A file's name without its extensions. Other dots stay, as in `inverter.1`."""
    return re.sub(
        r"(?<=.)(\.[a-z][a-z0-9]{0,6})?(\.gz)?$", "", Path(path).name, count=1, flags=re.I
    )
