"""What a table's headings mean when they are read together: whose each column is."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from pvsentry.schemas.channels import WEATHER
from pvsentry.streams.readers.cells import as_text
from pvsentry.streams.readers.measures import Measure, parse_measure
from pvsentry.streams.readers.names import Meaning, meaning_of, owned_meaning, split_measure
from pvsentry.streams.readers.numbers import parse_numbers
from pvsentry.streams.readers.table import ColumnHeading, Piece, Table
from pvsentry.streams.readers.vocabulary import VAGUE_RANK, Vocabulary, squash

ARRAY = ("i_pv", "v_pv", "v_dc", "p_dc")
OUTPUTS = ("i_pv", "p_dc", "p_ac", "energy")

_PLAIN, _ANY = r"^-?\d+(\.\d+)?$", Measure("", "")

Meanings = dict[int, Meaning]


def measure_below(label: ColumnHeading) -> Measure | None:
    # `Min` under a name is a statistic, not minutes.
    measures = (m for m in map(parse_measure, label.below) if m and m.base != "s")
    return next(measures, None)


def read_headings(table: Table, head: Piece, vocabulary: Vocabulary) -> Meanings:
    keys = {squash(label.name) for label in table.labels}
    meanings, owned = {}, {}
    for index, label in enumerate(table.labels):
        name, written = label.name, measure_below(label)
        meaning = meaning_of(name, vocabulary, written)
        lettered = re.fullmatch(r"(.+)[\s_.-]([a-f])", name, re.IGNORECASE)
        # In `dc_current_a` beside `dc_current_b`, the letter is an input and not a unit.
        if lettered and squash(lettered[1]) + "b" in keys:
            stem = meaning_of(lettered[1], vocabulary, written)
            if stem and stem.channel in ARRAY and (meaning is None or meaning.channel in ARRAY):
                meaning = replace(stem, input=lettered[2].lower())
            elif stem and stem.channel == "p_ac" and stem.rank != VAGUE_RANK and not meaning:
                meaning = None if squash(lettered[1]) in keys else replace(stem, device=lettered[2])
        # A Campbell logger's panel is its own wiring panel.
        if "record" in keys and squash(name).startswith("paneltemp"):
            continue
        if meaning:
            meanings[index] = meaning
        elif meaning := owned_meaning(name, vocabulary, written):
            owned[index] = meaning
    meanings = dict(sorted((meanings | _believable(owned, meanings, vocabulary)).items()))
    if all(meaning.channel in WEATHER for meaning in meanings.values()):
        meanings |= _named_by_device_alone(table, head, meanings, vocabulary)
    _tell_twins_apart(table, head, meanings, vocabulary)
    return _as_spelled(table, _strings_beside_trackers(meanings))


def _believable(owned: Meanings, plain: Meanings, vocabulary: Vocabulary) -> Meanings:
    """Those of the columns with unknown words whose words are likely a device's name."""
    channels, owners = defaultdict(set), defaultdict(set)
    for meaning in owned.values():
        if meaning.rank != VAGUE_RANK:
            channels[meaning.device].add(meaning.channel)
            owners[meaning.channel].add(meaning.device)
    known = {meaning.channel for meaning in plain.values() if meaning.rank != VAGUE_RANK}
    has_output = any(meaning.channel in OUTPUTS for meaning in plain.values())
    devices = {meaning.device for meaning in plain.values()} - {""}
    for device, own in channels.items():
        is_array = "i_pv" in own and own & {"v_pv", "v_dc"}
        # Beside the array's own currents, `R_DCI` is no device's.
        candidates = own & set(OUTPUTS[:3]) - ({"i_pv"} & known)
        alike = any(len(owners[channel]) > 1 for channel in candidates)
        if is_array or alike or (own & set(OUTPUTS[:3]) and not has_output):
            devices.add(device)
    numbered = {m.device for m in owned.values() if vocabulary.device.fullmatch(squash(m.device))}
    devices |= numbered if len(numbered) > 1 else set()
    if not devices and not has_output:
        # With nothing better, energies and bare powers are what the file is about.
        for wanted in ("p_ac", "energy"):
            devices = devices or {m.device for m in owned.values() if m.channel == wanted}

    def believed(meaning: Meaning) -> bool:
        if meaning.channel in WEATHER:
            named = meaning.device in devices or meaning.channel not in known
            return named and meaning.rank != VAGUE_RANK
        return meaning.device in devices or not meaning.device

    return {index: meaning for index, meaning in owned.items() if believed(meaning)}


def _named_by_device_alone(
    table: Table, head: Piece, known: Meanings, vocabulary: Vocabulary
) -> Meanings:
    """A table of like columns that all rest at night holds the powers of the devices named."""
    found, others = {}, 0
    for index, label in enumerate(table.labels):
        if index in known or len(head.rows) < 48:
            continue
        texts = pc.replace_substring(as_text(head.cells[index]), ",", ".")
        values = parse_numbers(texts.filter(pc.match_substring_regex(texts, _PLAIN)), ".", _ANY)[0]
        if not (values > 0).any():
            continue
        working = (values > 0.02 * np.quantile(values, 0.99)).sum() / len(head.rows)
        vague = label.name and not split_measure(label.name)[1] and not measure_below(label)
        if vague and 0.1 < working < 0.7 and not vocabulary.foreign.search(label.name.lower()):
            found[index] = Meaning("p_ac", VAGUE_RANK, None, label.name)
        else:
            others += 1
    return found if len(found) >= max(2 + len(known), 3 * others) else {}


def _tell_twins_apart(
    table: Table, head: Piece, meanings: Meanings, vocabulary: Vocabulary
) -> None:
    """Columns of one name belong to the devices named above them, to repeated blocks of columns,
    or else to inputs in turn."""

    def twins(*channels: str) -> list[list[int]]:
        groups = defaultdict(list)
        for index, meaning in meanings.items():
            if meaning.channel in channels:
                groups[squash(table.labels[index].name), meaning.device].append(index)
        return [group for group in groups.values() if len(group) > 1]

    if groups := twins(*ARRAY, *OUTPUTS):
        devices = _named_beside(table, meanings, groups) or _blocks(table, head, vocabulary)
        for index in devices.keys() & meanings.keys():
            meanings[index] = replace(meanings[index], device=devices[index])
    if twins("p_ac") or (twins("energy") and not twins(*ARRAY)):
        count = len((twins("p_ac") or twins("energy"))[0])
        for group in twins(*ARRAY, *OUTPUTS, "limited"):
            for place, index in enumerate(group):
                device = f"inv{1 + place * count // len(group)}"
                meanings[index] = replace(meanings[index], device=device)
    for group in twins(*ARRAY):
        for number, index in enumerate(group, start=1):
            meanings[index] = replace(meanings[index], input=str(number))


def _named_beside(table: Table, meanings: Meanings, groups: list[list[int]]) -> dict[int, str]:
    """Each column's device, from the nearest row of the heading that tells twins apart best."""
    beside = {i: table.labels[i].above + table.labels[i].below for i in meanings}
    best: dict[int, str] = {}
    for row in range(min(map(len, beside.values()))):
        devices = {beside[index][row] for group in groups for index in group}
        differ = all(len({beside[index][row] for index in group}) > 1 for group in groups)
        # `A` and `C` may name devices, but a row of nothing else names units of measure.
        measures = all(map(parse_measure, devices))
        if differ and not measures and len(devices) > len(set(best.values())):
            best = {i: cells[row] for i, cells in beside.items() if cells[row] in devices}
    return best


def _blocks(table: Table, head: Piece, vocabulary: Vocabulary) -> dict[int, str]:
    """Each column's device, where a column with the device's number or name starts each block."""
    names = [label.name for label in table.labels]
    for role in ("unit_column", "serial_column"):
        starts = vocabulary.columns_as(role, names)
        starts = [column for column in starts if names[column] == names[starts[0]]]
        ids = [next(filter(None, as_text(head.cells[c]).to_pylist()), "") for c in starts]
        if len(starts) > 1:
            if len(set(filter(None, ids))) < len(starts):
                ids = [str(number + 1) for number in range(len(starts))]
            return {
                column: f"inv{name}" if name.isdigit() else name
                for name, start, end in zip(ids, starts, [*starts[1:], len(names)], strict=True)
                for column in range(start, end)
            }
    return {}


def _as_spelled(table: Table, meanings: Meanings) -> Meanings:
    """`Inverter 2` keeps its spelling. Where it has DC currents it stays `inverter2`, the name
    under which models and settings of it are stored."""
    currents = (m for m in meanings.values() if m.channel == "i_pv")
    spellings = {m.device: m.device for m in currents if not m.input.startswith("cb")}
    for index, meaning in meanings.items():
        pattern = r"[\W_]*".join(map(re.escape, meaning.device))
        match = re.search(pattern, table.labels[index].name, re.IGNORECASE)
        spellings.setdefault(meaning.device, match[0] if match else meaning.device)
    return {index: replace(m, device=spellings[m.device]) for index, m in meanings.items()}


def _strings_beside_trackers(meanings: Meanings) -> Meanings:
    """String 1 is not tracker 1, where an inverter logs the currents of both."""
    currents = {(m.device, m.string) for m in meanings.values() if m.channel == "i_pv" and m.input}
    return {
        index: replace(meaning, input=f"str{meaning.input}")
        if meaning.string and {(meaning.device, False), (meaning.device, True)} <= currents
        else meaning
        for index, meaning in meanings.items()
    }
