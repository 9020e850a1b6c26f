"""MATLAB files with a vector for each column, loose or in a struct, as GPVS-Faults has them."""

import math
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.arrays import open_arrays
from pvsentry.streams.readers.names import meaning_of
from pvsentry.streams.readers.table import Notify, Table, quote, quote_all

Vectors = Iterator[tuple[str, NDArray[Any]]]


def open_matlab(path: Path, notify: Notify) -> Table:
    limits.require_size(str(path), path.stat().st_size, limits.WHOLE_BYTES)
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    vectors = _load_hdf5(path) if is_hdf5 else _load_classic(path)
    if not vectors:
        raise InputError(
            f"{path} has no vectors of numbers. Save one for each column, such as Time, Ipv and "
            "Vpv. A table needs table2struct(t, 'ToScalar', true) first."
        )
    known = [len(vector) for name, vector in vectors if meaning_of(name)]
    length = Counter(known or [len(vector) for _, vector in vectors]).most_common(1)[0][0]
    if others := [name for name, vector in vectors if len(vector) != length]:
        notify(f"{path}: left out for not having {length:,} values: {quote_all(others)}.")
    return open_arrays(str(path), "MATLAB", [pair for pair in vectors if len(pair[1]) == length])


def _load_classic(path: Path) -> list[tuple[str, NDArray[Any]]]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        size = sum(8 * math.prod(shape) for _, shape, _ in whosmat(path, appendmat=False))
        variables = (
            loadmat(path, appendmat=False, simplify_cells=True)
            if size <= limits.WHOLE_BYTES
            else {}
        )
    except (MatReadError, ValueError, TypeError, IndexError, OSError, zlib.error) as error:
        raise _damaged(path, error) from None
    limits.require_size(str(path), size, limits.WHOLE_BYTES)
    return list(_vectors(variables))


def _load_hdf5(path: Path) -> list[tuple[str, NDArray[Any]]]:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            found: list[tuple[str, Any]] = []
            file.visititems(lambda name, item: found.append((name, item)))
            stored = [
                (name.rpartition("/")[2], item)
                for name, item in found
                if isinstance(item, h5py.Dataset)
                and not (name.startswith("#") or item.external or item.is_virtual)
                and item.attrs.get("MATLAB_class") != b"char"
                and "MATLAB_object_decode" not in item.attrs
                and "MATLAB_empty" not in item.attrs
            ]
            size = sum(item.nbytes for _, item in stored)
            limits.require_size(str(path), size, limits.WHOLE_BYTES)
            return [pair for name, item in stored for pair in _vectors({name: item[()]})]
    except (OSError, KeyError, RuntimeError) as error:
        raise _damaged(path, error) from None


def _vectors(variables: Mapping[str, Any]) -> Vectors:
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if isinstance(value, Mapping):
            yield from _vectors(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            vector = np.squeeze(value)
            if vector.ndim == 1 and len(vector):
                yield name, vector


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is a damaged or incomplete MATLAB file ({quote(error)}). Save it again."
    )
