"""Workbooks: .xlsx, .xls, .xlsb and .ods."""

import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.cells import mixed
from pvsentry.streams.readers.header import Header, find_header
from pvsentry.streams.readers.table import (
    ColumnHeading,
    Notify,
    Piece,
    Table,
    loosely,
    quote,
    quote_all,
)

_PIECE_CELLS = 500_000
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError)


def open_workbook(path: Path, options: ReadOptions, notify: Notify) -> Table:
    limits.require_size(str(path), path.stat().st_size, limits.WHOLE_BYTES)
    try:
        _require_small(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        name, sheet, header = _choose_sheet(path, book, options, notify)
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a workbook that can be read ({quote(error)}). Unpack an archive, "
            "take off a password, or save the sheet as CSV."
        ) from None
    width = sheet.width
    height = sheet.total_height + 1

    def pieces(columns: Sequence[int], numeric: Collection[int], /) -> Iterator[Piece]:
        before = header.data_row
        rows = islice(_rows(sheet), before, None)
        while part := list(islice(rows, _PIECE_CELLS // width)):
            cells = {column: mixed([row[column] for row in part]) for column in columns}
            numbers = before + 1 + np.arange(len(part))
            before += len(part)
            yield Piece(numbers, cells, min(before / height, 1.0))

    labels = (header.labels + [ColumnHeading("")] * width)[:width]
    return Table(str(path), f"workbook, sheet {quote(name)}", labels, pieces)


def _rows(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """The rows from the sheet's first, each as wide as its filled columns."""
    if sheet.start is not None:
        for row in sheet.iter_rows():
            yield row[-sheet.width :]


def _choose_sheet(
    path: Path, book: CalamineWorkbook, options: ReadOptions, notify: Notify
) -> tuple[str, CalamineSheet, Header]:
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    wanted = [name for name in names if loosely(options.sheet or name) == loosely(name)]
    if not wanted:
        raise InputError(
            f"{path} has no sheet {quote(options.sheet)}. Its sheets are {quote_all(names, 20)}."
        )
    best, readable = None, []
    for name in wanted:
        sheet = book.get_sheet_by_name(name)
        limits.require_columns(f"{path}, sheet {quote(name)},", sheet.width)
        top = [[str(cell) for cell in row] for row in islice(_rows(sheet), limits.TITLE_ROWS)]
        header = find_header(top, options)
        if header.score > 1:
            readable.append(name)
        if best is None or (header.score, bool(top)) > (best[2].score, bool(best[2].labels)):
            best = (name, sheet, header)
    assert best is not None
    if len(readable) > 1:
        notify(
            f"{path} has data on the sheets {quote_all(readable)}, and only {quote(best[0])} is "
            "read. --sheet chooses another."
        )
    return best


def _require_small(path: Path) -> None:
    """A sheet is held as a full rectangle, so one stray cell far out can exhaust the memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        limits.require_size(str(path), sum(part.file_size for part in parts), limits.WHOLE_BYTES)
        for part in parts:
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", part.filename):
                continue
            with archive.open(part) as sheet:
                match = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
            if match:
                columns = sum((c - 64) * 26**place for place, c in enumerate(reversed(match[1])))
                if columns * int(match[2]) > limits.SHEET_CELLS:
                    raise InputError(
                        f"{path} has a sheet that reaches {(match[1] + match[2]).decode()}, past "
                        f"the limit of {limits.SHEET_CELLS:,} cells. Delete stray cells, or save "
                        "the sheet as CSV."
                    )
