"""Frames from files and tables. `detect` and `publish` both cut theirs here, so they cut alike."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import read, read_table, unit_name
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.framing import Framer

DEFAULT_SITE = "default"
DEFAULT_UNIT = "unit"

Notify = Callable[[str], None]


def file_frames(
    path: Path,
    site: str,
    unit: str | None,
    options: ReadOptions,
    notify: Notify,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Frame]:
    """A file's frames. With no `unit`, the unit is named after the file.

    In a file of several units, each has its own name behind that one and a slash.
    """
    return _frames(read(path, options, notify, progress), site, unit, unit_name(path), notify)


def table_frames(
    table: Any, site: str, unit: str | None, options: ReadOptions, notify: Notify
) -> Iterator[Frame]:
    return _frames(read_table(table, options, notify), site, unit, DEFAULT_UNIT, notify)


def require_distinct_units(paths: Sequence[Path], unit: str | None) -> None:
    """Two files of one name would run together as one stream, unasked."""
    named: dict[str, Path] = {}
    for path in paths if unit is None else ():
        if (name := unit_name(path)) in named:
            raise InputError(
                f"{named[name]} and {path} would both be the unit {name!r}. Rename one, or give "
                "--unit if they are consecutive parts of one stream."
            )
        named[name] = path


def _frames(
    blocks: Iterable[Block], site: str, unit: str | None, fallback: str, notify: Notify
) -> Iterator[Frame]:
    framers: dict[str | None, Framer] = {}
    for block in blocks:
        if block.unit not in framers:
            name = unit or fallback
            name = name if block.unit is None else f"{name}/{block.unit}"
            framers[block.unit] = Framer(site, name)
        yield from framers[block.unit].push(block)
    for framer in framers.values():
        yield from framer.flush()
        if framer.strays:
            notify(f"{framer.unit}: skipped {framer.strays} rows whose time is out of order.")
