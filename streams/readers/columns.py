"""Which of a table's columns hold channels, by the user's mapping and by their names."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.measures import Measure, measures_of, parse_measure
from pvsentry.streams.readers.names import Meaning, meaning_of, owned_meaning, split_measure, squash
from pvsentry.streams.readers.table import ColumnHeading, Table, quote

ARRAY = ("i_pv", "v_pv", "v_dc", "p_dc")
MAPPED_RANK = -2


@dataclass(frozen=True)
class Column:
    index: int
    channel: str
    rank: int
    measure: Measure | None
    """None where neither the file nor the user gives one."""
    device: str = ""
    input: str = ""
    exponent: int | None = None
    """The column of its SunSpec scale factor."""


def stated_measure(options: ReadOptions, channel: str) -> Measure | None:
    """The unit of measure that the user gives for a channel."""
    if channel not in options.measures:
        return None
    measure = parse_measure(options.measures[channel])
    if measure is None or measure.base != UNITS[channel]:
        raise InputError(
            f"{quote(options.measures[channel])} is not a unit of measure for {channel}. "
            f"It takes {measures_of(UNITS[channel]) or 'none'}."
        )
    return measure


def find_columns(table: Table, options: ReadOptions, taken: Collection[int]) -> list[Column]:
    """Every column that may hold a channel, apart from those `taken` for the time or the unit."""
    mapped = [
        (channel, table.find(name))
        for channel, name in options.columns.items()
        if name and channel in UNITS
    ]
    meanings = _meanings(table)
    # A mapped column of one input picks that input, with the rest of its columns.
    own = (meanings[index] for channel, index in mapped if channel in ARRAY and index in meanings)
    scope = next(((m.device, m.input) for m in own if m.device or m.input), ("", ""))
    columns = [_mapped(table, index, channel, scope, options) for channel, index in mapped]
    left_out = {*taken, *(index for _, index in mapped)}
    for index, meaning in meanings.items():
        measure = meaning.measure or _measure_below(table.labels[index])
        if index in left_out or meaning.channel in options.columns:
            continue
        if measure and measure.base != UNITS[meaning.channel]:
            continue
        elsewhere = meaning.device not in (scope[0], "") or meaning.input not in (scope[1], "")
        # An input's own `v_dc` is its array's voltage, which the user has mapped.
        if meaning.channel == "v_dc" and meaning.input and "v_pv" in options.columns:
            continue
        if any(scope) and meaning.channel in ARRAY and elsewhere:
            continue
        measure = stated_measure(options, meaning.channel) or measure
        columns.append(
            Column(index, meaning.channel, meaning.rank, measure, meaning.device, meaning.input)
        )
    keys = {squash(label.name): index for index, label in enumerate(table.labels)}
    return [replace(c, exponent=_exponent(table.labels[c.index].name, keys)) for c in columns]


def _exponent(name: str, keys: dict[str, int]) -> int | None:
    key = squash(name)
    shared = re.search("dc[avw]", key)
    return keys.get(key + "sf", keys.get(shared[0] + "sf") if shared else None)


def _mapped(
    table: Table, index: int, channel: str, scope: tuple[str, str], options: ReadOptions
) -> Column:
    label = table.labels[index]
    written = split_measure(label.name)[1] or _measure_below(label)
    measure = stated_measure(options, channel)
    if measure is None and written and written.base == UNITS[channel]:
        measure = written
    elif measure is None and written and not re.search(r"[\s_.-][a-zA-Z]$", label.name):
        raise InputError(
            f"{table.source}: the column {quote(label.name)} is not in a unit of {channel}. Choose "
            f"another column, or state its unit with --measure {channel}={UNITS[channel]}."
        )
    device, own = scope if channel in ARRAY else ("", "")
    return Column(index, channel, MAPPED_RANK, measure, device, own)


def _measure_below(label: ColumnHeading) -> Measure | None:
    # `Min` under a name is a statistic, not minutes.
    measures = (m for m in map(parse_measure, label.below) if m and m.base != "s")
    return next(measures, None)


def _meanings(table: Table) -> dict[int, Meaning]:
    names = [label.name for label in table.labels]
    keys = {squash(name) for name in names}
    meanings, owned = {}, {}
    for index, name in enumerate(names):
        meaning = meaning_of(name)
        lettered = re.fullmatch(r"(.+)[\s_.-]([a-f])", name, re.IGNORECASE)
        # In `dc_current_a` beside `dc_current_b`, the letter is an input and not a unit.
        if lettered and squash(lettered[1]) + "b" in keys:
            stem = meaning_of(lettered[1])
            if stem and stem.channel in ARRAY and (meaning is None or meaning.channel in ARRAY):
                meaning = replace(stem, input=lettered[2].lower())
        # A Campbell logger's panel is its own wiring panel.
        if "record" in keys and squash(name).startswith("paneltemp"):
            continue
        if meaning:
            meanings[index] = meaning
        elif meaning := owned_meaning(name):
            owned[index] = meaning

    # Unknown words are an array's name only if they stand by both a current and a voltage.
    channels = defaultdict(set)
    for meaning in owned.values():
        channels[meaning.device].add(meaning.channel)
    for index, meaning in owned.items():
        if "i_pv" in channels[meaning.device] and channels[meaning.device] & {"v_pv", "v_dc"}:
            meanings[index] = meaning
    return _tell_twins_apart(table, dict(sorted(meanings.items())))


def _tell_twins_apart(table: Table, meanings: dict[int, Meaning]) -> dict[int, Meaning]:
    """Columns of one name belong to the devices named above them, or else to inputs in turn."""

    def twins() -> list[list[int]]:
        groups = defaultdict(list)
        for index, meaning in meanings.items():
            if meaning.channel in ARRAY:
                groups[squash(table.labels[index].name), meaning.device].append(index)
        return [group for group in groups.values() if len(group) > 1]

    if groups := twins():
        beside = {i: table.labels[i].above + table.labels[i].below for i in meanings}
        for row in range(min(map(len, beside.values()))):
            devices = {beside[index][row] for group in groups for index in group}
            differ = all(len({beside[index][row] for index in group}) > 1 for group in groups)
            if differ and not any(map(parse_measure, devices)):
                for index, meaning in meanings.items():
                    if beside[index][row] in devices:
                        meanings[index] = replace(meaning, device=beside[index][row])
                break
    for group in twins():
        for number, index in enumerate(group, start=1):
            meanings[index] = replace(meanings[index], input=str(number))
    return meanings
