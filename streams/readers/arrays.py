"""A DataFrame, or a mapping of names to arrays, as a table."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.cells import mixed
from pvsentry.streams.readers.table import PIECE_ROWS, ColumnHeading, Piece, Table, quote


def open_frame(data: Any) -> Table:
    import pandas as pd

    source = "the table"
    if isinstance(data, Mapping):
        return open_arrays(source, "arrays", list(data.items()))
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"A {type(data).__name__} cannot be read. Pass a DataFrame, or a mapping of column "
            "names to arrays."
        )
    columns: list[tuple[Any, Any]] = list(data.items())
    for level, name in enumerate(data.index.names):
        index = data.index.get_level_values(level)
        # Unnamed whole numbers count rows, and unnamed fractions count seconds.
        if name is not None or index.dtype.kind not in "iu":
            columns.append((name or ("time" if index.dtype.kind in "fMm" else ""), index))
    return open_arrays(source, "DataFrame", columns)


def open_arrays(source: str, format: str, columns: Sequence[tuple[Any, Any]]) -> Table:
    limits.require_columns(source, len(columns))
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n, _ in columns]
    arrays = [
        _array(source, name, values) for name, (_, values) in zip(names, columns, strict=True)
    ]
    length = len(arrays[0]) if arrays else 0
    for name, array in zip(names, arrays, strict=True):
        if len(array) != length:
            raise InputError(
                f"{source}: {quote(name)} has {len(array):,} values and {quote(names[0])} has "
                f"{length:,}. Give every column the same length."
            )

    def pieces(wanted: Sequence[int], numeric: Collection[int], /) -> Iterator[Piece]:
        for start in range(0, length, PIECE_ROWS):
            stop = min(start + PIECE_ROWS, length)
            cells = {column: arrays[column][start:stop] for column in wanted}
            yield Piece(np.arange(start, stop) + 1, cells, stop / length)

    return Table(source, format, [ColumnHeading(name.strip()) for name in names], pieces)


def _array(source: str, name: str, values: Any) -> pa.Array:
    try:
        flat = np.ndim(values) == 1
    except ValueError:
        flat = False
    if not flat:
        raise InputError(f"{source}: {quote(name)} is not a column. Give it one value a sample.")
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
    elif isinstance(values, np.ndarray) and values.dtype.kind in "Mm":
        # Arrow has no tick longer than a second.
        values = values.astype(np.promote_types(values.dtype, f"{values.dtype.kind}8[s]"))
    try:
        return plain(pa.array(values, from_pandas=True))
    except (pa.ArrowException, OverflowError):
        return mixed(list(values))


def plain(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """An array in one piece, with its categories spelled out."""
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
