"""Which fault each of a user's recordings holds, and from when."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.kinds import COMPONENT_OF, Kind
from pvsentry.streams.readers import unit_name
from pvsentry.streams.truth import read_truth, truth_path

COLUMNS = ("recording", "kind", "onset_s")


class Onset(NamedTuple):
    seconds: float
    kind: Kind


def onsets_of(files: tuple[Path, ...], labels: Path | None) -> dict[Path, list[Onset]]:
    """From the table of labels, or else the simulator's truth file. A healthy one has none."""
    table = _read_table(labels) if labels else {}
    found = {}
    for path in files:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check its name.")
        names = [name for name in (str(path), path.name, unit_name(path)) if name in table]
        if names:
            found[path] = sorted(table[names[0]])
        elif truth_path(path).is_file():
            faults = read_truth(truth_path(path)).faults
            found[path] = sorted(Onset(fault.onset_s, fault.kind) for fault in faults)
        else:
            place = f"Add a row to {labels}" if labels else "Give --labels, a CSV file"
            raise InputError(
                f"{path} has no label. {place} with the columns {','.join(COLUMNS)}, such as "
                f"{unit_name(path)},shading,8.5. Leave the last two empty if it is healthy."
            )
    return found


def _read_table(path: Path) -> dict[str, list[Onset]]:
    table: dict[str, list[Onset]] = {}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            header = [cell.strip().lower() for cell in next(reader, [])]
            if not set(COLUMNS) <= set(header):
                raise InputError(f"{path}, line 1: it must name the columns {','.join(COLUMNS)}.")
            for cells in filter(any, reader):
                place = f"{path}, line {reader.line_num}"
                if any(cells[len(header) :]):
                    raise InputError(f"{place}: it has too many cells. Write decimals with '.'.")
                row = dict(zip(header, cells, strict=False))
                name, kind, seconds = (row.get(column, "").strip() for column in COLUMNS)
                onsets = table.setdefault(name, [])
                if kind or seconds:
                    onsets.append(_onset(place, kind, seconds))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a CSV file of labels.") from None
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"{path} is no CSV text in UTF-8. Save it as that.") from None
    return table


def _onset(place: str, name: str, text: str) -> Onset:
    kind = next((kind for kind in COMPONENT_OF if kind == name), None)
    if kind is None:
        raise InputError(f"{place}: {name!r} is no kind. Choose from {', '.join(COMPONENT_OF)}.")
    try:
        if math.fabs(seconds := float(text)) < 4e9:
            return Onset(seconds, kind)
    except ValueError:
        pass
    raise InputError(f"{place}: the onset {text!r} is no number. Give seconds, such as 8.5.")
