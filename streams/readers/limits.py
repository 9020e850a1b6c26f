"""How large an input may be. Each limit is far above what plants export."""

from pvsentry.schemas.errors import InputError

GIB = 2**30

FILE_BYTES = 64 * GIB
"""A file that is read in pieces, also once it is unpacked."""
WHOLE_BYTES = 2 * GIB
"""What has to be in memory at once: a workbook, a MATLAB file, a file that is newest first."""
LINE_LENGTH = 2**20
COLUMNS = 10_000
UNITS = 5_000
SHEET_CELLS = 50_000_000
TITLE_ROWS = 200
"""Rows in which the column names are looked for."""


def require_size(source: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{source} holds more than {limit / GIB:g} GiB, the limit for its kind of file. "
            "Split it into shorter periods."
        )


def require_columns(source: str, count: int) -> None:
    if count > COLUMNS:
        raise InputError(
            f"{source} has {count:,} columns and the limit is {COLUMNS:,}. Export fewer columns."
        )
