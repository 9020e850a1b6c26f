"""Columns of cells, whatever their type, as Arrow arrays, and their way into NumPy."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_NUMBERS = (float, int, np.floating, np.integer)


def mixed(values: Sequence[Any]) -> pa.Array:
    """Python objects as a column that keeps numbers apart from text, whose mark may differ."""
    numbers = [float(value) if isinstance(value, _NUMBERS) else None for value in values]
    texts = [
        None if value is None or number is not None else str(value)
        for value, number in zip(values, numbers, strict=True)
    ]
    return pa.StructArray.from_arrays(
        [pa.array(numbers, pa.float64()), pa.array(texts, pa.string())], ["number", "text"]
    )


def is_numeric(cells: pa.Array) -> bool:
    kind = cells.type
    return (
        pa.types.is_floating(kind)
        or pa.types.is_integer(kind)
        or pa.types.is_boolean(kind)
        or pa.types.is_decimal(kind)
    )


def as_text(cells: pa.Array) -> pa.Array:
    """Each cell as trimmed text, or null. A cell that holds a list or the like has no text."""
    if is_mixed(cells):
        cells = pc.coalesce(cells.field("text"), as_text(cells.field("number")))
    elif pa.types.is_floating(cells.type):
        # Arrow would write a long whole number, such as 20240102030405, with an exponent.
        cells = pa.array([_spell(number) for number in cells.to_pylist()], pa.string())
    try:
        return pc.utf8_trim_whitespace(cells.cast(pa.string()))
    except pa.ArrowException:
        return pa.nulls(len(cells), pa.string())


def _spell(number: float | None) -> str | None:
    return None if number is None or math.isnan(number) else repr(number).removesuffix(".0")


def is_mixed(cells: pa.Array) -> bool:
    return pa.types.is_struct(cells.type) and [f.name for f in cells.type] == ["number", "text"]


def to_numpy(cells: pa.Array, dtype: type[np.number[Any]], missing: float) -> NDArray[Any]:
    """A copy of numeric cells. Arrow's own way imports pandas, which takes longer than a read."""
    if not len(cells):
        return np.empty(0, dtype)
    if cells.type != (wanted := pa.from_numpy_dtype(dtype)):
        cells = cells.cast(wanted, safe=False)
    valid, data = cells.buffers()
    part = slice(cells.offset, cells.offset + len(cells))
    values = np.frombuffer(data, dtype, part.stop)[part].copy()
    if cells.null_count:
        values[np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[part] == 0] = (
            missing
        )
    return values


def distinct(texts: pa.Array) -> tuple[list[str], NDArray[np.int64]]:
    """The different texts, and which of them each cell has. A null counts as empty."""
    encoded = texts.dictionary_encode()
    return [*encoded.dictionary.to_pylist(), ""], to_numpy(encoded.indices, np.int64, -1)


def convert(texts: pa.Array, parse: Callable[[str], Any], dtype: type[Any]) -> NDArray[Any]:
    """`parse` of each cell, called once for each different text."""
    words, which = distinct(texts)
    return np.array([parse(word) for word in words], dtype)[which]
