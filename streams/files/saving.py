"""Writes a file whole or not at all."""

import os
from pathlib import Path

from pvsentry.schemas.errors import InputError


def replace_file(path: Path, data: bytes) -> None:
    draft = path.parent / f".{path.name}.{os.getpid()}"
    try:
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another.") from None
