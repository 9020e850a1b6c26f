"""Tells a file's format, by its content where that shows it, and opens it."""

import re
from contextlib import closing
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.annotated import is_annotated, open_annotated
from pvsentry.streams.readers.delimited import open_delimited
from pvsentry.streams.readers.matlab import open_matlab
from pvsentry.streams.readers.recording import Recording, once
from pvsentry.streams.readers.rows import TableRows, first_rows
from pvsentry.streams.readers.table import Notify, Table
from pvsentry.streams.readers.tagged import find_tags, untag
from pvsentry.streams.readers.text import decide_encoding, text_pieces


def open_rows(table: Table, options: ReadOptions, notify: Notify) -> TableRows:
    notify, head = once(notify), first_rows(table)
    if tags := find_tags(table, head, options):
        table, options = untag(table, head, tags, options, notify)
        head = first_rows(table)
    return TableRows(table, head, options, notify)


def open_file(path: Path, options: ReadOptions, notify: Notify) -> TableRows | Recording:
    notify = once(notify)
    limits.require_size(str(path), path.stat().st_size, limits.FILE_BYTES)
    if not path.is_file():
        raise InputError(f"{path} is a folder, a pipe or a device. Name a file.")
    if pair := _comtrade_pair(path):
        from pvsentry.streams.readers.comtrade import ComtradeRecording

        return ComtradeRecording(*pair, options, notify)
    return open_rows(_open_table(path, options, notify), options, notify)


def _open_table(path: Path, options: ReadOptions, notify: Notify) -> Table:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PAR1"):
        from pvsentry.streams.readers.parquet import open_parquet

        return open_parquet(path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from pvsentry.streams.readers.excel import open_workbook

        return open_workbook(path, options, notify)
    if re.match(rb"MATLAB \d", start) or (path.suffix.lower() == ".mat" and b"\0" in start):
        return open_matlab(path, notify)
    encoding = decide_encoding(path, options.encoding, notify)
    with closing(text_pieces(path, encoding)) as pieces:
        annotated = is_annotated(next(pieces, (0, ""))[1])
    if annotated:
        return open_annotated(path, encoding)
    return open_delimited(path, encoding, options, notify)


def _comtrade_pair(path: Path) -> tuple[Path, Path] | None:
    """The configuration and the data of the record that `path` is part of."""

    def beside(suffix: str) -> Path | None:
        spellings = (path.with_suffix(spell(suffix)) for spell in (str.lower, str.upper, str.title))
        return next((other for other in spellings if other.is_file()), None)

    suffix = path.suffix.lower()
    if suffix == ".cff":
        return path, path
    if suffix == ".cfg":
        if data := beside(".dat"):
            return path, data
        raise InputError(f"{path} has no {path.stem}.dat beside it. Put the two in one folder.")
    config = beside(".cfg") if suffix == ".dat" else None
    return (config, path) if config else None
