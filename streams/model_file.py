"""Reads and writes the file that `pvsentry fit` makes."""

import os
from pathlib import Path

from pvsentry.schemas import wire
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.model import FittedModel

LARGEST = 64 * 2**20


def save_model(model: FittedModel, path: Path | str) -> None:
    """Writes a fitted model. An older model at `path` is replaced whole or not at all."""
    path = Path(path)
    draft = path.parent / f".{path.name}.{os.getpid()}"
    try:
        if path.is_file() and path.stat().st_size and not _starts_as_ours(path):
            raise InputError(f"{path} exists and is no model, so it was left. Choose another name.")
        try:
            draft.write_bytes(wire.encode(model))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another.") from None


def load_model(path: Path | str) -> FittedModel:
    """Reads a file that `save_model` or `pvsentry fit` wrote."""
    try:
        with Path(path).open("rb") as file:
            return wire.decode(file.read(LARGEST), FittedModel)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a file from `pvsentry fit`.") from None
    except wire.WireError as error:
        raise InputError(
            f"{path} cannot be used as a model: {error}. Make one with `pvsentry fit`."
        ) from None


def _starts_as_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(wire.MAGIC)) == wire.MAGIC
