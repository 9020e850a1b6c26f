"""Reads and writes the file that `pvsentry train` makes."""

from pathlib import Path

from pvsentry.models.diagnosis.judging import is_usable
from pvsentry.schemas import wire
from pvsentry.schemas.classifier import Classifier
from pvsentry.schemas.errors import InputError
from pvsentry.streams.files.saving import replace_file

LARGEST = 64 * 2**20
_CURE = "Make one with `pvsentry train`."


def load_classifier(path: Path | str) -> Classifier:
    model = _read(Path(path))
    if not is_usable(model):
        raise InputError(f"{path} was trained on the features of another release. {_CURE}")
    return model


def version_at(path: Path) -> int:
    """The version of the classifier at `path`, or 0 if it is free. Nothing else is replaced."""
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written, as its folder does not exist. Choose another.")
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return 0
    try:
        return _read(path).version
    except InputError:
        raise InputError(
            f"{path} exists and is no classifier, so it was left. Choose another name."
        ) from None


def save_classifier(model: Classifier, path: Path) -> None:
    version_at(path)
    replace_file(path, wire.encode(model))


def _read(path: Path) -> Classifier:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST)
        return wire.decode(data, Classifier)
    except (OSError, wire.WireError) as error:
        why = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path} cannot be used as a classifier: {why}. {_CURE}") from None
