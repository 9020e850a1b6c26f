"""Reads and writes the file that `pvsentry fit` makes."""

import os
from pathlib import Path

from pvsentry.schemas import wire
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.model import FittedModel
from pvsentry.streams.files.saving import replace_file

LARGEST = 64 * 2**20


def save_model(model: FittedModel, path: Path | str) -> None:
    """Writes a fitted model. An older model at `path` is replaced whole or not at all."""
    path = Path(path)
    if _holds_something_else(path):
        raise InputError(f"{path} exists and is no model, so it was left. Choose another name.")
    replace_file(path, wire.encode(model))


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


def _holds_something_else(path: Path) -> bool:
    if not os.path.isfile(path):
        return False
    try:
        with path.open("rb") as file:
            start = file.read(100)
        return bool(start) and wire.type_name(start) != FittedModel.wire_name
    except (OSError, wire.WireError):
        return True
