"""A text file, gzipped or not and in any encoding, as pieces of whole lines."""

import codecs
import gzip
import io
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.table import Notify

PIECE_CHARACTERS = 2**22
_SAMPLE_BYTES = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def _unpacked(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file's content, and the file itself, whose position shows the progress."""
    with path.open("rb") as file:
        packed = file.peek(2)[:2] == b"\x1f\x8b"
        try:
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if packed else file, file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{path} is a damaged or incomplete gzip file ({error}). Copy it again."
            ) from None


def decide_encoding(path: Path, named: str | None, notify: Notify) -> str:
    with _unpacked(path) as (content, _):
        sample = content.read(_SAMPLE_BYTES)
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    if named:
        return named
    start = sample[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.3 * len(start) > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 or 13 < byte < 26 for byte in start) > 0.02 * len(start) + 2:
        raise InputError(
            f"{path} is not text, nor a format that can be read. Use CSV or TSV (also gzipped), "
            "Parquet, Excel, MATLAB, or COMTRADE with its .cfg file."
        )
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    wrong = text.count("\ufffd")
    # A stray byte among good UTF-8 is damage, not another encoding.
    if 2 * wrong <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    notify(
        f"{path} is not UTF-8, so it is read as Windows-1252. If names look wrong, give --encoding."
    )
    return "cp1252"


def text_pieces(path: Path, encoding: str) -> Generator[tuple[int, str, float], None, None]:
    """Runs of lines with plain line ends: the first's number, the text, and the fraction done."""
    size = max(path.stat().st_size, 1)
    # Small pieces first, for those who want the head alone.
    wanted = min(2**16, PIECE_CHARACTERS)
    lines = total = 0
    with (
        _unpacked(path) as (content, file),
        io.TextIOWrapper(content, encoding, errors="backslashreplace") as stream,
    ):
        try:
            while text := stream.read(wanted):
                text += stream.readline(limits.LINE_LENGTH + 1)
                _require_short_lines(path, text, lines)
                total += len(text)
                limits.require_size(str(path), total, limits.FILE_BYTES)
                yield lines + 1, text, min(file.tell() / size, 1.0)
                lines += text.count("\n")
                wanted = min(2 * wanted, PIECE_CHARACTERS)
        except UnicodeError as error:
            raise InputError(f"{path} is not {encoding} ({error}). Check --encoding.") from None


def _require_short_lines(path: Path, text: str, lines_before: int) -> None:
    start = 0
    while len(text) - start > limits.LINE_LENGTH:
        end = text.rfind("\n", start, start + limits.LINE_LENGTH + 1)
        if end < 0:
            line = lines_before + text.count("\n", 0, start) + 1
            raise InputError(
                f"{path}, line {line} is longer than the limit of {limits.LINE_LENGTH:,} "
                "characters. Save the file with one sample a line."
            )
        start = end + 1
