"""Which fault each of a user's recordings holds, and from when."""

from pathlib import Path

from pvsentry.evaluation.labels import Labels, read_labels, truth_labels
from pvsentry.schemas.errors import InputError
from pvsentry.streams.files.truth import truth_path
from pvsentry.streams.readers import unit_name
from pvsentry.streams.readers.frames import Notify


def labels_of(files: tuple[Path, ...], labels: Path | None, notify: Notify) -> dict[Path, Labels]:
    """From the table of labels, or else the simulator's truth file."""
    table = read_labels(labels, notify) if labels else {}
    found = {}
    for path in files:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name its recordings, as in {path}/*.csv.")
        if not path.exists():
            raise InputError(f"{path} does not exist. Check its name.")
        if names := [name for name in (str(path), path.name, unit_name(path)) if name in table]:
            found[path] = table[names[0]]
        elif truth_path(path).is_file():
            found[path] = truth_labels(path)
        else:
            place = f"Add a row to {labels}" if labels else "Give --labels, a CSV file"
            raise InputError(
                f"{path} has no label. {place} with the columns recording,kind,onset_s, such as "
                f"{unit_name(path)},shading,8.5. Leave the last two empty if it is healthy."
            )
    return found
