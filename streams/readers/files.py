"""Finds the files in what a user names: files, folders and zip archives."""

import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.table import quote

_DATA = {".csv", ".tsv", ".txt", ".dat", ".log", ".gz", ".zip", ".parquet", ".pq", ".mat"}
_DATA |= {".cfg", ".cff", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml"}
_DEEPEST_ARCHIVE = 3


class Unpacked:
    """An archive's content, in a temporary folder that lasts as long as this object."""

    def __init__(self, archive: Path, shown: str) -> None:
        self.folder, self.shown = Path(tempfile.mkdtemp(prefix="pvsentry-")), shown
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        try:
            with zipfile.ZipFile(archive) as packed:
                parts = [p for p in packed.infolist() if Path(p.filename).suffix.lower() in _DATA]
                room = min(limits.FILE_BYTES, shutil.disk_usage(self.folder).free // 2)
                if sum(part.file_size for part in parts) > room:
                    raise InputError(
                        f"{shown} unpacks to more than the {room / limits.GIB:.3g} GiB that there "
                        "is room for. Unpack it yourself, and name the folder."
                    )
                packed.extractall(self.folder, parts)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
            raise InputError(
                f"{shown} is a zip file that cannot be unpacked ({quote(error)}). Copy it again, "
                "or unpack it yourself if it has a password."
            ) from None


@dataclass(frozen=True)
class InputFile:
    path: Path
    place: tuple[str, ...]
    """The names from the folder or archive that the user gave, down to the file."""
    archive: Unpacked | None = None
    failure: str = ""
    """Why an archive or a folder within a folder cannot be opened."""

    @property
    def named(self) -> bool:
        """Whether the user named this very file."""
        return len(self.place) == 1

    def __str__(self) -> str:
        return self.shown(str(self.path))

    def shown(self, message: str) -> str:
        """A message with the archive's name in place of the temporary folder's."""
        if self.archive is None:
            return message
        return message.replace(str(self.archive.folder), self.archive.shown)


@contextmanager
def reporting_failures(*files: InputFile) -> Iterator[None]:
    try:
        yield
    except (OSError, InputError) as error:
        if isinstance(error, OSError):
            reason = error.strerror or error
            error = InputError(f"{error.filename or files[0].path} cannot be read: {reason}.")
        message = str(error)
        for file in files:
            message = file.shown(message)
        raise type(error)(message) from None


def find_files(path: Path) -> list[InputFile]:
    given = InputFile(path, (path.resolve().name if path.is_dir() else path.name,))
    with reporting_failures(given):
        found = list(_within(given, 0))
    if not found:
        raise InputError(
            f"{path} holds no data files. They end in .csv, .parquet, .xlsx, .cfg or the like."
        )
    # An archive of one file stands for that file.
    if len(found) == 1 and path.is_file():
        return [InputFile(found[0].path, found[0].place[-1:], found[0].archive)]
    return found


def _within(file: InputFile, depth: int) -> Iterator[InputFile]:
    if file.path.is_dir():
        yield from _listed(file.path, file.place, file.archive, depth)
    elif depth < _DEEPEST_ARCHIVE and _is_archive(file.path):
        archive = Unpacked(file.path, str(file))
        yield from _listed(archive.folder, file.place, archive, depth + 1)
    else:
        yield file


def _listed(
    folder: Path, place: tuple[str, ...], archive: Unpacked | None, depth: int
) -> Iterator[InputFile]:
    paths = sorted(folder.iterdir())
    records = {path.stem for path in paths if path.suffix.lower() == ".cfg"}
    for path in paths:
        suffix = path.suffix.lower()
        if path.name.startswith((".", "~$", "__MACOSX")) or (path.is_dir() and path.is_symlink()):
            continue
        # A COMTRADE record is opened by its .cfg file.
        if path.is_dir() or (suffix in _DATA and not (suffix == ".dat" and path.stem in records)):
            file = InputFile(path, (*place, path.name), archive)
            try:
                with reporting_failures(file):
                    inside = list(_within(file, depth))
            except InputError as error:
                inside = [replace(file, failure=str(error))]
            if len(inside) == 1 and path.is_file():
                inside = [replace(inside[0], place=file.place)]
            yield from inside


def _is_archive(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return False
    try:
        with zipfile.ZipFile(path) as archive:
            return not _WORKBOOK_PARTS & set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
        return path.suffix.lower() == ".zip"
