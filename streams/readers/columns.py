"""Which of a table's columns hold channels, by the user's mapping and by their names."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.headings import ARRAY, measure_below, read_headings
from pvsentry.streams.readers.measures import Measure, fits, measures_of, parse_measure
from pvsentry.streams.readers.names import Meaning, split_measure
from pvsentry.streams.readers.table import Piece, Table, quote
from pvsentry.streams.readers.vocabulary import squash, vocabulary_of

__all__ = ["ARRAY", "MAPPED_RANK", "Column", "find_columns", "stated_measure"]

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
    if measure is None or not fits(measure, _as_measured(channel, measure)):
        raise InputError(
            f"{quote(options.measures[channel])} is not a unit of measure for {channel}. "
            f"It takes {measures_of(channel)}."
        )
    return measure


def _as_measured(channel: str, measure: Measure | None) -> str:
    """What is offered as the power may be an energy, from which the power follows."""
    return "energy" if channel == "p_ac" and measure and measure.base == "Wh" else channel


def find_columns(
    table: Table, head: Piece, options: ReadOptions, taken: Collection[int]
) -> list[Column]:
    """Every column that may hold a channel, apart from those `taken` for the time or the unit."""
    mapped = [
        (channel, table.find(name))
        for channel, name in options.columns.items()
        if name and channel in UNITS
    ]
    meanings = read_headings(table, head, vocabulary_of(options))
    # A mapped column of one input picks that input, with the rest of its columns.
    own = (meanings[index] for channel, index in mapped if channel in ARRAY and index in meanings)
    scope = next(((m.device, m.input) for m in own if m.device or m.input), ("", ""))
    if not any(scope):
        devices = (meanings[i].device for c, i in mapped if c == "p_ac" and i in meanings)
        scope = next(devices, ""), ""
    columns = [_mapped(table, index, channel, scope, options) for channel, index in mapped]
    left_out = {*taken, *(index for _, index in mapped)}
    for index, meaning in meanings.items():
        if index in left_out or meaning.channel in options.columns:
            continue
        # An input's own `v_dc` is its array's voltage, which the user has mapped.
        if meaning.channel == "v_dc" and meaning.input and "v_pv" in options.columns:
            continue
        if not _is_elsewhere(meaning, *scope):
            measure = stated_measure(options, meaning.channel) or meaning.measure
            channel = _as_measured(meaning.channel, measure)
            columns.append(
                Column(index, channel, meaning.rank, measure, meaning.device, meaning.input)
            )
    keys = {squash(label.name): index for index, label in enumerate(table.labels)}
    return [replace(c, exponent=_exponent(table.labels[c.index].name, keys)) for c in columns]


def _is_elsewhere(meaning: Meaning, device: str, own: str) -> bool:
    """Whether a column belongs to another inverter or input than the one that the user picked."""
    if device and meaning.device not in (device, ""):
        return meaning.channel in (*ARRAY, "p_ac", "energy", "limited")
    return bool(own) and meaning.channel in ARRAY and meaning.input not in (own, "")


def _exponent(name: str, keys: dict[str, int]) -> int | None:
    key = squash(name)
    shared = re.search("dc[avw]", key)
    return keys.get(key + "sf", keys.get(shared[0] + "sf") if shared else None)


def _mapped(
    table: Table, index: int, channel: str, scope: tuple[str, str], options: ReadOptions
) -> Column:
    label = table.labels[index]
    written = split_measure(label.name)[1] or measure_below(label)
    measure = stated_measure(options, channel)
    if measure is None and written and fits(written, _as_measured(channel, written)):
        measure = written
    elif measure is None and written and not re.search(r"[\s_.-][a-zA-Z]$", label.name):
        raise InputError(
            f"{table.source}: the column {quote(label.name)} is not in a unit of {channel}, which "
            f"takes {measures_of(channel)}. Choose another column."
        )
    device, own = scope if channel in ARRAY else (scope[0], "")
    return Column(index, _as_measured(channel, measure), MAPPED_RANK, measure, device, own)
