"""Tells a file's format, by its content where that shows it, and opens it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.delimited import open_delimited
from pvsentry.streams.readers.recording import Recording, once
from pvsentry.streams.readers.table import Notify
from pvsentry.streams.readers.tabular import TabularRecording


@contextmanager
def reporting_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{error.filename or path} cannot be read: {reason}.") from None


def open_recording(path: Path, options: ReadOptions, notify: Notify) -> Recording:
    notify = once(notify)
    limits.require_size(str(path), path.stat().st_size, limits.FILE_BYTES)
    if not path.is_file():
        raise InputError(f"{path} is a folder, a pipe or a device. Name a file.")
    return TabularRecording(open_delimited(path, options, notify), options, notify)
