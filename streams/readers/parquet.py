"""Parquet files, a batch of rows at a time."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.arrays import plain
from pvsentry.streams.readers.table import PIECE_ROWS, ColumnHeading, Piece, Table, quote


@contextmanager
def _opened(path: Path) -> Iterator[pyarrow.parquet.ParquetFile]:
    with path.open("rb") as file:
        try:
            yield pyarrow.parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{path} is a damaged or incomplete Parquet file ({quote(error)}). Copy it again."
            ) from None


def open_parquet(path: Path) -> Table:
    with _opened(path) as file:
        fields = list(file.schema_arrow)
    names = [field.name for field in fields]
    if len(set(names)) < len(names):
        raise InputError(f"{path} has two columns of one name. Rename one of them.")
    fields = [field for field in fields if not pa.types.is_nested(field.type)]

    def pieces(columns: Sequence[int], numeric: Collection[int], /) -> Iterator[Piece]:
        wanted = {column: fields[column].name for column in columns}
        size = min(PIECE_ROWS, 64 * PIECE_ROWS // max(len(wanted), 1))
        with _opened(path) as file:
            before = 0
            for batch in file.iter_batches(size, columns=list(wanted.values()), use_threads=False):
                cells = {column: plain(batch[name]) for column, name in wanted.items()}
                rows = before + 1 + np.arange(len(batch))
                before += len(batch)
                yield Piece(rows, cells, before / file.metadata.num_rows)

    return Table(str(path), "Parquet", [ColumnHeading(field.name) for field in fields], pieces)
