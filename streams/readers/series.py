"""Tells which files are consecutive parts of one recording, such as a logger's daily files."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.dates import DAY, NO_TIME
from pvsentry.streams.readers.files import InputFile
from pvsentry.streams.readers.rows import TableRows

_DATE = re.compile(
    r"(?<!\d)((19|20)\d\d([-_. ]?[01]\d([-_. ]?[0-3]\d([-_T ]?\d\d([-_.]?\d\d){1,2})?)?)?"
    r"|\d\d?[-_.]\d\d?[-_.](20)?\d\d|\d\d[01]\d[0-3]\d|[0-3]\d[0-3]\d20\d\d)(?!\d)"
)


@dataclass(frozen=True)
class Part:
    file: InputFile
    rows: TableRows


def unit_name(path: Path | str) -> str:
    """A file's name without its extensions. Other dots stay, as in `inverter.1`."""
    ending = r"(?<=.)(\.[a-z][a-z0-9]{0,6})?(\.gz|\.zip)?$"
    return re.sub(ending, "", Path(path).name, count=1, flags=re.I)


def in_order(parts: Sequence[Part]) -> list[Part]:
    return sorted(parts, key=lambda part: part.rows.head_span)


def require_consecutive(parts: Sequence[Part], unit: str) -> None:
    for one, other in pairwise(parts):
        (_, end), (start, last) = one.rows.span, other.rows.span
        if start != NO_TIME and min(end, last) - start > 0.6 * (last - start):
            raise InputError(
                f"{one.file} and {other.file} cover the same times, so they cannot be parts of "
                f"the one unit {unit!r}. Leave out --unit, and each is a unit of its own."
            )


def find_series(parts: Sequence[Part]) -> list[tuple[str, list[Part]]]:
    """Each series of two or more files with the name that they share, oldest file first."""
    found = []
    rules: list[tuple[Callable[[Part], Hashable], Callable[[list[Part]], bool]]] = [
        (_undated, _are_periods),
        (lambda part: (part.file.path.parent, part.rows.names), _are_consecutive),
        (lambda part: (part.file.place[:-1][:1], part.rows.names), _are_consecutive),
    ]
    # The widest rule goes first, as day numbers in names are not known for dates.
    for key, fits in reversed(rules):
        groups = defaultdict(list)
        for part in parts:
            groups[key(part)].append(part)
        parts = []
        for group in map(in_order, groups.values()):
            if len(group) > 1 and _follow_each_other(group) and fits(group):
                found.append((_shared_name(group), group))
            else:
                parts += group
    return found


def _undated(part: Part) -> tuple[str, ...]:
    file = part.file
    names = [*(file.path.parent.parts[-1:] if file.named else ()), *file.place[:-1]]
    names.append(unit_name(file.place[-1]))
    return tuple(re.sub(r"^[\W_]+|[\W_]+$", "", _DATE.sub("", name)) for name in names)


def _shared_name(group: list[Part]) -> str:
    names = [_undated(part) for part in group]
    shared = [
        own[0]
        for own in zip(*names, strict=False)
        if len(set(own)) == 1 and own[0] and not re.fullmatch(r"\d\d?", own[0])
    ]
    first = group[0].file
    folder = first.path.resolve().parent.name if first.named else unit_name(first.place[0])
    return unit_name(shared[-1]) if shared else folder or "unit"


def _follow_each_other(group: list[Part]) -> bool:
    """Exports may share a little, such as the row of midnight or the last day of a month."""

    def apart(spans: list[tuple[int, int]]) -> bool:
        return all(
            one[1] - other[0] <= 0.5 * min(one[1] - one[0], other[1] - other[0]) and one != other
            for one, other in pairwise(spans)
        )

    return apart([p.rows.head_span for p in group]) and apart([p.rows.span for p in group])


def _longest(group: list[Part]) -> int:
    return max(part.rows.span[1] - part.rows.span[0] for part in group)


def _are_periods(group: list[Part]) -> bool:
    """Long files that the user names one by one are recordings in their own right."""
    return not group[0].file.named or _longest(group) <= 32 * DAY


def _are_consecutive(group: list[Part]) -> bool:
    """For files whose names do not show that they belong together."""
    if _longest(group) <= 1.1 * DAY:
        return True
    if group[0].file.named:
        return False
    rows = group[0].rows
    names_devices = rows.owners.columns or any(
        column.device for unit in rows.layout.values() for column in unit.values()
    )
    gaps = (other.rows.span[0] - one.rows.span[1] for one, other in pairwise(group))
    return bool(names_devices) or max(gaps) <= 2 * DAY
