"""Which recordings to score, and what is known to be in them."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, get_args

from pvsentry.evaluation.scoring import TrueFault
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.kinds import Kind
from pvsentry.streams.files.truth import read_truth, truth_path
from pvsentry.streams.readers import unit_name
from pvsentry.streams.readers.frames import Notify, require_distinct_units

_SECONDS, _DATES = ("onset_s", "end_s"), ("onset", "end")
_HEADERS = "recording,kind,onset_s or recording,kind,onset"


class Labels(NamedTuple):
    """The faults of one unit. A healthy unit has none."""

    faults: list[TrueFault]
    dated: bool = False
    """Whether the times are seconds since 1970, rather than the recording's own."""


def truth_labels(recording: Path) -> Labels:
    faults = read_truth(truth_path(recording)).faults
    return Labels([TrueFault(f.kind, f.onset_s, f.end_s or math.inf) for f in faults])


def read_labels(path: Path, notify: Notify) -> dict[str, Labels]:
    """A CSV with a row for each fault, and one with no kind for each healthy recording."""
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        separator = max(",;\t", key=text.partition("\n")[0].count)
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=separator)) or [[]]
    except OSError as error:
        raise InputError(f"--labels {path}: {error.strerror}. Check the path.") from None
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"--labels {path} cannot be read. Save it as CSV, in UTF-8.") from None
    header = [name.strip().lower() for name in rows[0]]
    dated = "onset" in header
    onset, end = _DATES if dated else _SECONDS
    if not {"recording", "kind", onset} <= set(header) or {*header} & {
        *(_SECONDS if dated else _DATES)
    }:
        raise InputError(
            f"{path}, line 1: name the columns {_HEADERS}, with end_s or end to match."
        )
    if unused := [name for name in header if name not in ("recording", "kind", onset, end, "")]:
        notify(f"{path}: ignored the columns {', '.join(unused)}.")
    labels: dict[str, Labels] = {}
    for line, row in enumerate(rows[1:], 2):
        if not "".join(row).strip():
            continue
        place, cells = f"{path}, line {line}", dict(zip(header, map(str.strip, row), strict=False))
        if "".join(row[len(header) :]).strip() or not cells.get("recording"):
            raise InputError(f"{place}: give a recording's name, and a cell for each column.")
        faults = labels.setdefault(cells["recording"], Labels([], dated)).faults
        kind, first, last = (cells.get(name, "") for name in ("kind", onset, end))
        if fault := _label(place, kind, first, last, dated):
            if fault in faults:
                raise InputError(f"{place} repeats an earlier line. Remove one.")
            faults.append(fault)
    return labels


def _label(place: str, kind: str, onset: str, end: str, dated: bool) -> TrueFault | None:
    if kind in ("", "none", "healthy") and not onset and not end:
        return None
    if kind not in get_args(Kind):
        raise InputError(
            f"{place}: {kind!r} is no kind of fault. Use {', '.join(get_args(Kind))}; or for a "
            "healthy recording, leave the kind and the times empty."
        )
    label = TrueFault(
        kind, _time(place, onset, dated), _time(place, end, dated) if end else math.inf
    )
    if label.end <= label.onset:
        raise InputError(f"{place}: the fault ends before it begins. Correct its times.")
    return label


def _time(place: str, text: str, dated: bool) -> float:
    try:
        if dated and (date := datetime.fromisoformat(text)).tzinfo:
            return date.timestamp()
        if not dated and math.isfinite(seconds := float(text)):
            return seconds
    except ValueError:
        pass
    wanted = "a date with its zone, such as 2024-06-01T12:00Z" if dated else "seconds, such as 8.5"
    raise InputError(f"{place}: {text!r} is no time. Write {wanted}.")


def find_recordings(
    paths: Sequence[Path], labels: dict[str, Labels] | None, notify: Notify
) -> list[Path]:
    """The files given, and the labelled files of the folders given. Each comes once."""
    found: dict[Path, Path] = {}
    for path in paths:
        for file in _labelled(path, labels, notify) if path.is_dir() else [path]:
            # As from a shell's *, which also gives the truth files.
            if not file.name.endswith(".truth.json"):
                found.setdefault(file.resolve(), file)
    if not found:
        raise InputError(
            f"There is no labelled recording in {', '.join(map(str, paths))}. Give recordings "
            "with their .truth.json files beside them, or --labels that name them."
        )
    if labels is not None:
        require_distinct_units(list(found.values()), None)
    return list(found.values())


def _labelled(folder: Path, labels: dict[str, Labels] | None, notify: Notify) -> Iterator[Path]:
    try:
        files = sorted(f for f in folder.iterdir() if f.is_file() and not f.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}. Name its files.") from None
    comtrade = {file.stem for file in files if file.suffix.lower() == ".cfg"}
    unlabelled = []
    for file in files:
        if file.name.endswith(".truth.json") or (
            file.stem in comtrade and file.suffix.lower() != ".cfg"
        ):
            continue
        named = labels is not None and (unit_name(file) in labels or file.name in labels)
        if named or (labels is None and truth_path(file).is_file()):
            yield file
        else:
            unlabelled.append(file.name)
    if unlabelled:
        notify(f"{folder}: left out, for want of labels: {', '.join(unlabelled)}.")
