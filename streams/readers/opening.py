"""Opens each of a run's files. One that cannot be read stops no other."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.day_order import AmbiguousDates
from pvsentry.streams.readers.files import InputFile, find_files, reporting_failures
from pvsentry.streams.readers.formats import open_file
from pvsentry.streams.readers.layout import NoChannels
from pvsentry.streams.readers.notes import SummedNotes
from pvsentry.streams.readers.recording import Recording
from pvsentry.streams.readers.rows import TableRows
from pvsentry.streams.readers.table import Notify


@dataclass(frozen=True, eq=False)
class Opened:
    file: InputFile
    content: TableRows | Recording


def notifier(file: InputFile, notes: SummedNotes) -> Notify:
    return lambda notice: notes.add(str(file), file.shown(notice))


def open_files(
    paths: Sequence[Path], options: ReadOptions, notes: SummedNotes
) -> tuple[list[Opened], list[str]]:
    """The files that could be opened, and a message for each kind of failure."""
    problems: list[str] = []
    failures = SummedNotes(problems.append, "files")
    files = []
    for path in paths:
        try:
            files += find_files(path)
        except InputError as error:
            failures.add(str(path), str(error))
    results = {file: _open(file, options, notifier(file, notes)) for file in files}
    unclear = [file for file, result in results.items() if isinstance(result, AmbiguousDates)]
    if unclear and len(files) > 1 and (day_first := _day_order(files, options)) is not None:
        settled = options.model_copy(update={"day_first": day_first})
        results |= {file: _open(file, settled, notifier(file, notes)) for file in unclear}
        notes.add(
            "",
            f"The dates in {unclear[0]} are ambiguous. They are read with the "
            f"{'day' if day_first else 'month'} first, which fits the other files. "
            "--day-first or --month-first settles it.",
        )
    opened = [result for result in results.values() if isinstance(result, Opened)]
    for file, result in results.items():
        # A folder also holds notes and lists.
        if isinstance(result, NoChannels) and opened and not file.named:
            notes.add(str(file), f"{file} is passed over, as no column is known as a channel.")
        elif isinstance(result, InputError):
            failures.add(str(file), str(result))
    failures.flush()
    return opened, problems


def _open(file: InputFile, options: ReadOptions, notify: Notify) -> Opened | InputError:
    if file.failure:
        return InputError(file.failure)
    try:
        with reporting_failures(file):
            return Opened(file, open_file(file.path, options, notify))
    except InputError as error:
        return error


def _day_order(files: Sequence[InputFile], options: ReadOptions) -> bool | None:
    """The order in which more files can be read, or else in which they lie closer together."""
    costs = {}
    for day_first in (True, False):
        trial = options.model_copy(update={"day_first": day_first})
        results = (_open(file, trial, lambda notice: None) for file in files)
        tables = [each.content for each in results if isinstance(each, Opened)]
        starts = [rows.head_span[0] for rows in tables if isinstance(rows, TableRows)]
        costs[day_first] = -len(starts), max(starts, default=0) - min(starts, default=0)
    return None if costs[True] == costs[False] else costs[True] < costs[False]
