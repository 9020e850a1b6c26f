"""Frames from files and tables. `detect` and `publish` both cut theirs here, so they cut alike."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import read, unit_name
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.notes import SummedNotes
from pvsentry.streams.runtime.framing import Framer

DEFAULT_SITE = "default"
DEFAULT_UNIT = "unit"

Notify = Callable[[str], None]
FrameOf = Callable[[str], float | None]
"""Gives a unit's setting `frame`."""


def file_frames(
    path: Path,
    site: str,
    unit: str | None,
    options: ReadOptions,
    notify: Notify,
    progress: Callable[[float], None] | None = None,
    frame_of: FrameOf | None = None,
) -> Iterator[Frame]:
    """A file's frames. With no `unit`, the unit is named after the file.

    In a file of several units, each has its own name behind that one and a slash.
    """
    blocks = read(path, options, notify, progress)
    return cut_frames(_named(blocks, site, unit or unit_name(path)), notify, frame_of)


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


def full_name(source: str, unit: str | None) -> str:
    return source if unit is None else f"{source}/{unit}"


def _named(blocks: Iterable[Block], site: str, unit: str) -> Iterator[Block]:
    return (replace(block, site=site, unit=full_name(unit, block.unit)) for block in blocks)


def cut_frames(
    blocks: Iterable[Block], notify: Notify, frame_of: FrameOf | None = None
) -> Iterator[Frame]:
    """The frames of blocks that have their final site and unit."""
    framers: dict[tuple[str, str], tuple[Framer, tuple[str, ...]]] = {}
    strays: Counter[str] = Counter()

    def flush(framer: Framer) -> Iterator[Frame]:
        yield from framer.flush()
        strays[framer.unit] += framer.strays

    for block in blocks:
        key = block.site or DEFAULT_SITE, block.unit or DEFAULT_UNIT
        # A later file of a series may have other columns.
        if key in framers and framers[key][1] != block.channels:
            yield from flush(framers.pop(key)[0])
        if key not in framers:
            framers[key] = Framer(*key, frame_of(key[1]) if frame_of else None), block.channels
        yield from framers[key][0].push(block)
    for framer, _ in framers.values():
        yield from flush(framer)
    notes = SummedNotes(notify, "units")
    for unit, count in (+strays).items():
        notes.add(unit, f"{unit}: skipped {count} rows whose time is out of order.")
    notes.flush()
