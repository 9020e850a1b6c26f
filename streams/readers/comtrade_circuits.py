"""Sorts a recorder's analog channels into units: one for each three-phase circuit."""

import re
from itertools import pairwise

from pvsentry.schemas.channels import CURRENTS, UNITS, VOLTAGES
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.comtrade_config import Analog
from pvsentry.streams.readers.measures import parse_measure
from pvsentry.streams.readers.names import meaning_of
from pvsentry.streams.readers.table import ColumnHeading, Notify, Table, quote_all
from pvsentry.streams.readers.vocabulary import VAGUE_RANK

Circuit = dict[str, Analog]
"""The recorder's channel for each of ours."""

_PHASE = r"(?:[ivu]_?)?(?:l?([abc])[nge]?|l?([123])[ne]?|([rst])n?)"
_LINE = r"(?:[vu]_?)?(?:l?(a)b|l?(b)c|l?(c)a|l?(1)l?2|l?(2)l?3|l?(3)l?1)"
_PLACES = {sign: place for signs in ("abc", "123", "rst") for place, sign in enumerate(signs)}


def find_circuits(
    source: str, analogs: list[Analog], options: ReadOptions, notify: Notify
) -> dict[str | None, Circuit]:
    currents = _sets(analogs, "A", _PHASE, CURRENTS)
    voltages = _sets(analogs, "V", _PHASE, VOLTAGES)
    if not voltages and (voltages := _sets(analogs, "V", _LINE, VOLTAGES)):
        notify(f"{source} has line-to-line voltages alone, which stand in for the phases.")

    circuits = []
    for voltage in voltages:
        own = [c for c in currents if len(voltages) == 1 or _name(c) == _name(voltage)]
        circuits += [current | voltage for current in own] or [voltage]
    circuits = circuits or currents or [{}]
    if options.columns.keys() & UNITS.keys():
        circuits = [_mapped(source, analogs, options, circuits)]
    elif apart := [_name(c) for c in currents if not any(c.items() <= u.items() for u in circuits)]:
        notify(
            f"{source} does not say which voltages go with the currents of {quote_all(apart)}, so "
            "those are not read. --column i_a=NAME and the like choose a circuit."
        )
    if len(circuits) == 1:
        circuits = [_named_channels(analogs, options) | circuits[0]]
    if not circuits[0]:
        raise InputError(
            f"{source} has no phase currents or voltages (i_a, v_a). Name them with --column "
            f"v_a=NAME. Its channels are {quote_all((analog.name for analog in analogs), 30)}."
        )

    names = [_name(circuit) for circuit in circuits]
    if len(set(names)) < len(names) or "" in names:
        names = [f"circuit{number}" for number in range(1, len(names) + 1)]
    return {
        name if len(circuits) > 1 else None: {c: circuit[c] for c in UNITS if c in circuit}
        for name, circuit in zip(names, circuits, strict=True)
    }


def _sets(
    analogs: list[Analog], base: str, pattern: str, channels: tuple[str, ...]
) -> list[Circuit]:
    """The three-phase sets of one quantity, or failing those, the single phases."""
    sets: list[Circuit] = []
    for analog in analogs:
        measure = parse_measure(analog.measure)
        place = _place(analog, pattern)
        if measure is None or measure.base != base or place is None:
            continue
        if not sets or channels[place] in sets[-1] or place == 0:
            sets.append({})
        sets[-1][channels[place]] = analog
    whole = [found for found in sets if len(found) == 3]
    return whole or [{channels[0]: found[channels[0]]} for found in sets if channels[0] in found]


def _place(analog: Analog, pattern: str) -> int | None:
    words = re.split(r"[\W_]+", analog.name.lower())
    if {"mag", "rms", "angle", "dc"} & set(words):
        return None
    spellings = [analog.phase.lower()]
    # Relays also put a circuit's number, or nothing, where the phase belongs.
    if not re.fullmatch(f"{_PHASE}|{_LINE}|[ng0e]", spellings[0]):
        words = [analog.name.lower(), *reversed(words), *map("".join, pairwise(words))]
        spellings = [word for word in words if word[:1] in ("i", "v", "u")]
    for spelling in spellings:
        if match := re.fullmatch(pattern, spelling):
            return _PLACES[next(filter(None, match.groups()))]
    return None


def _name(circuit: Circuit) -> str:
    """The circuit of its first channel, or else that channel's name without the phase."""
    first = next(iter(circuit.values()), None)
    if first is None:
        return ""
    words = re.split(r"[\s_:-]+", first.name)
    rest = (word for word in words if not re.fullmatch("[ivu](l?a[bnge]?|l?1n?|r)", word.lower()))
    return first.circuit or " ".join(rest)


def _named_channels(analogs: list[Analog], options: ReadOptions) -> Circuit:
    """Channels besides the phases, such as an inverter's DC side."""
    circuit: Circuit = {}
    for analog in analogs:
        meaning, measure = meaning_of(analog.name), parse_measure(analog.measure)
        if meaning is None or meaning.rank == VAGUE_RANK or meaning.input or meaning.device:
            continue
        fits = measure is not None and measure.base == UNITS[meaning.channel]
        if fits and meaning.channel not in (*CURRENTS, *VOLTAGES, *options.columns):
            circuit.setdefault(meaning.channel, analog)
    return circuit


def _mapped(
    source: str, analogs: list[Analog], options: ReadOptions, circuits: list[Circuit]
) -> Circuit:
    """The user's channels, with the rest of their three-phase sets and of their circuit."""
    names = Table(
        source, "", [ColumnHeading(analog.name) for analog in analogs], lambda *_: iter(())
    )
    wanted = {c: name for c, name in options.columns.items() if c in UNITS}
    mapped = {channel: analogs[names.find(name)] for channel, name in wanted.items() if name}
    circuit = max(circuits, key=lambda circuit: len(circuit.items() & mapped.items()))
    for found in _sets(analogs, "A", _PHASE, CURRENTS) + _sets(analogs, "V", _PHASE, VOLTAGES):
        if found.items() & mapped.items():
            circuit = circuit | found
    return {c: analog for c, analog in circuit.items() if c not in wanted} | mapped
