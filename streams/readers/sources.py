"""Opens all that a run reads, and sorts it into sources that each hold their units whole."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pvsentry.schemas.channels import WEATHER
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.arrays import open_frame
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.doubts import MOST_KILOWATTS
from pvsentry.streams.readers.files import InputFile, reporting_failures
from pvsentry.streams.readers.formats import open_rows
from pvsentry.streams.readers.frames import (
    DEFAULT_SITE,
    DEFAULT_UNIT,
    FrameOf,
    cut_frames,
    full_name,
)
from pvsentry.streams.readers.notes import SummedNotes
from pvsentry.streams.readers.opening import Opened, notifier, open_files
from pvsentry.streams.readers.recording import Progress, Recording
from pvsentry.streams.readers.rows import TableRows
from pvsentry.streams.readers.series import (
    Part,
    find_series,
    in_order,
    require_consecutive,
    unit_name,
)
from pvsentry.streams.readers.table import Notify
from pvsentry.streams.readers.tabular import TabularRecording, suggests_kilowatts

__all__ = ["Source", "open_sources"]


@dataclass
class Source:
    """One file or table, or several that follow each other in time."""

    name: str
    """How messages name it."""
    unit: str
    """Its unit's name, or what the names of its units begin with."""
    recordings: list[Recording]
    files: list[InputFile]
    notify: Notify
    site: str = DEFAULT_SITE
    takes_sites: bool = True
    """Whether a site that the data names goes before `site`."""
    notes: SummedNotes = field(init=False)
    """Those of all the run's sources."""
    on_end: Callable[[], None] = field(default=lambda: None)

    @property
    def slow(self) -> bool:
        return self.recordings[0].slow

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        """Each unit's blocks are in order. Raises InputError for what cannot be read."""
        for _, block in self.blocks_as_read(progress):
            yield self.named(block)

    def frames(
        self, progress: Progress | None = None, frame_of: FrameOf | None = None
    ) -> Iterator[Frame]:
        return cut_frames(self.blocks(progress), self.notify, frame_of)

    def blocks_as_read(self, progress: Progress | None = None) -> Iterator[tuple[Recording, Block]]:
        try:
            with reporting_failures(*self.files):
                for recording in self.recordings:
                    for block in recording.blocks(progress):
                        yield recording, block
        finally:
            self.on_end()

    def named(self, block: Block) -> Block:
        site = block.site if self.takes_sites and block.site else self.site
        return replace(block, site=site, unit=full_name(self.unit, block.unit))


def open_sources(
    data: Any,
    options: ReadOptions,
    notify: Notify,
    site: str | None = None,
    unit: str | None = None,
) -> tuple[list[Source], list[str]]:
    """The sources in `data`, and a message for each input that cannot be used.

    `data` is a file, a folder, a zip archive, a DataFrame, a mapping of names to arrays, or a
    list of those. Without `site`, the data's own sites hold. With `unit`, the files are parts of
    one recording. Notices from reading are summed up when the last source has been read.
    """
    given = list(data) if isinstance(data, list | tuple) else [data]
    notes = SummedNotes(notify, "files")
    paths = [Path(each) for each in given if isinstance(each, os.PathLike | str)]
    opened, problems = open_files(paths, options, notes)
    sources = []
    for name, group in _groups(opened, unit, notes):
        try:
            sources.append(_file_source(name, group, notes))
        except InputError as error:
            problems.append(str(error))
    for number, table in enumerate(given, 1):
        if not isinstance(table, os.PathLike | str):
            name = unit or (f"{DEFAULT_UNIT}{number}" if len(given) > 1 else DEFAULT_UNIT)
            try:
                _add_table(sources, table, name, options, notes)
            except InputError as error:
                problems.append(str(error))
    _require_distinct_units(sources)
    _settle_measures(sources)
    _settle_sites(sources, site, opened)
    notes.flush()
    unread = set(range(len(sources)))
    for number, source in enumerate(sources):

        def end(number: int = number) -> None:
            unread.discard(number)
            if not unread:
                notes.flush()

        source.notes, source.on_end = notes, end
    return sources, problems


def _is_weather(opened: Opened) -> bool:
    if not isinstance(opened.content, TableRows):
        return False
    return all(channel in WEATHER for unit in opened.content.layout.values() for channel in unit)


def _part(opened: Opened) -> Part | None:
    return Part(opened.file, opened.content) if isinstance(opened.content, TableRows) else None


def _groups(
    opened: Sequence[Opened], unit: str | None, notes: SummedNotes
) -> list[tuple[str, list[Opened]]]:
    """The files of each source, with the name for its unit."""
    groups = []
    by_file = {each.file: each for each in opened}
    if unit is not None and (own := [e for e in opened if not _is_weather(e)] or list(opened)):
        parts = [part for each in own if (part := _part(each))]
        if len(parts) == len(own):
            own = [by_file[part.file] for part in in_order(parts)]
            require_consecutive(in_order(parts), unit)
        groups.append((unit, own))
        by_file = {file: each for file, each in by_file.items() if each not in own}
    tables = filter(None, map(_part, by_file.values()))
    slow = [part for part in tables if part.rows.slow and not part.rows.counts_seconds]
    for name, parts in find_series(slow):
        groups.append((name, [by_file.pop(part.file) for part in parts]))
        notes.add(
            name,
            f"{len(parts)} files from {parts[0].file} on follow each other in time, so they are "
            f"read as one recording, {name!r}. --unit gives it another name.",
        )
    groups += [(unit_name(each.file.place[-1]), [each]) for each in by_file.values()]
    # Files of one name in folders of their own are told apart by those.
    uses = Counter(name for name, _ in groups)
    groups = [
        (f"{place[-2]}-{name}" if uses[name] > 1 and len(place) > 1 else name, group)
        for name, group in groups
        for place in [group[0].file.place]
    ]
    order = {each.file: number for number, each in enumerate(opened)}
    return sorted(groups, key=lambda named: order[named[1][0].file])


def _file_source(unit: str, group: list[Opened], notes: SummedNotes) -> Source:
    files = [each.file for each in group]
    name = str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    contents = [each.content for each in group]
    tables = [rows for rows in contents if isinstance(rows, TableRows) and rows.slow]

    def notify(notice: str) -> None:
        notes.add(name, notice)

    with reporting_failures(*files):
        if len(tables) == len(group):
            return Source(name, unit, [TabularRecording(tables, notify, name)], files, notify)
        recordings = [
            TabularRecording([each.content], notifier(each.file, notes))
            if isinstance(each.content, TableRows)
            else each.content
            for each in group
        ]
    return Source(name, unit, recordings, files, notify)


def _add_table(
    sources: list[Source], table: Any, unit: str, options: ReadOptions, notes: SummedNotes
) -> None:
    def notify(notice: str) -> None:
        notes.add(unit, notice)

    recording = TabularRecording([open_rows(open_frame(table), options, notify)], notify)
    if earlier := next((source for source in sources if source.unit == unit), None):
        earlier.recordings.append(recording)
    else:
        sources.append(Source(recording.name, unit, [recording], [], notify))


def _require_distinct_units(sources: Sequence[Source]) -> None:
    """Two files of one name would run together as one stream, unasked."""
    named: dict[str, Source] = {}
    for source in sources:
        if source.unit in named:
            raise InputError(
                f"{named[source.unit].name} and {source.name} would both be the unit "
                f"{source.unit!r}. Rename one, or give --unit if they are consecutive parts of "
                "one stream."
            )
        named[source.unit] = source


def _settle_measures(sources: Sequence[Source]) -> None:
    """Files with the same columns come from one logger, which writes them all in W or in kW."""
    tables = [r for s in sources for r in s.recordings if isinstance(r, TabularRecording)]
    peaks: dict[tuple[str, ...], list[float]] = defaultdict(list)
    for table in tables:
        peaks[table.names] += table.measures.peaks()
    # Whoever logs light in kW/m² for several inverters logs their power in kW.
    kilo = any(table.measures.kilo.get(channel) for table in tables for channel in WEATHER)
    for table in tables:
        possible = max(table.measures.peaks(), default=0) < MOST_KILOWATTS
        several = len(peaks[table.names]) > 2 and table.measures.has_fractions()
        table.settle(possible and ((kilo and several) or suggests_kilowatts(peaks[table.names])))
        table.may_be_empty = len(sources) > 1


def _settle_sites(sources: Sequence[Source], site: str | None, opened: Sequence[Opened]) -> None:
    """Where the data names one site, the files that name none are of that site too."""
    owners = [each.content.owners for each in opened if isinstance(each.content, TableRows)]
    named = {each.only_site for each in owners if each.only_site}
    only = named.pop() if len(named) == 1 and not any(o.has_sites for o in owners) else None
    for source in sources:
        source.site, source.takes_sites = site or only or DEFAULT_SITE, site is None
