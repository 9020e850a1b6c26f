"""CSV in which no cell can act as a formula."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def spreadsheet_lines(
    columns: Sequence[str], rows: Iterable[Mapping[str, object]]
) -> Iterator[str]:
    """The mark at the start tells a spreadsheet that this is UTF-8."""
    yield "\ufeff" + ",".join(columns) + "\r\n"
    for row in rows:
        line = io.StringIO()
        csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(_cell(row[c]) for c in columns)
        yield line.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet that splits at semicolons starts a cell after each, quotes or not."""
    if isinstance(value, list):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    text = "".join(character if character.isprintable() else " " for character in value)
    return ";".join(map(_inert, text.split(";")))


def _inert(text: str) -> str:
    return f"'{text}" if text.lstrip(' "').startswith(_FORMULA_STARTS) else text
