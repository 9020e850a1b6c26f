"""What a column's name says: its channel, its unit of measure, and whose it is."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from pvsentry.streams.readers.measures import Measure, fits, parse_measure
from pvsentry.streams.readers.vocabulary import (
    MEASURED_RANK,
    STATISTIC,
    VAGUE_RANK,
    Vocabulary,
    squash,
    vocabulary_of,
)

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_STATISTIC = re.compile(rf"(^|[\W_])({STATISTIC})(?![a-z])", re.IGNORECASE)
_LONGEST_NAME = 120


@dataclass(frozen=True)
class Meaning:
    channel: str
    rank: int
    """Lower is surer. 0 is the channel's own name, and -1 a name of the DC link alone."""
    measure: Measure | None = None
    device: str = ""
    """The inverter, in a file that has columns for several."""
    input: str = ""
    """The MPPT input, the string or the sensor's number. A combiner's is like `cb1`."""
    string: bool = False
    """Whether the name calls the input a string, as it may be beside a tracker of that number."""


def _without_statistic(name: str) -> str:
    return _STATISTIC.sub(r"\1", name).replace("()", "").strip("_ ")


def _without_number(name: str) -> str:
    """Loggers number their columns, as in `2-Va`, `ac_power__773` and `inv_01_power_inv_14958`."""
    name = re.sub(r"^\d+-|__\d+$", "", name.strip())
    return re.sub(r"^(inv_\d+_.+)_inv_\d+$", r"\1", name)


def split_measure(name: str) -> tuple[str, Measure | None]:
    """A name without the unit of measure in its brackets or at its end, and that unit."""
    name = _without_statistic(unicodedata.normalize("NFKC", name.replace("º", "°")))
    for match in _BRACKETS.finditer(name):
        if measure := parse_measure(match[1]):
            return name[: match.start()] + name[match.end() :], measure
    for match in re.finditer(r" in |[\s_/,.-]+", name):
        if match.start() and (measure := parse_measure(name[match.end() :])):
            return name[: match.start()], measure
    return name, None


@lru_cache(maxsize=65_536)
def meaning_of(
    name: str, vocabulary: Vocabulary | None = None, written: Measure | None = None
) -> Meaning | None:
    """What a column of this name holds, if it is one of our channels.

    `written` is a unit of measure that stands apart from the name, as in a row below it.
    """
    if len(name) > _LONGEST_NAME:
        return None
    vocabulary = vocabulary or vocabulary_of()
    name = _without_statistic(_without_number(name))
    stem, measure = split_measure(name)
    whole = _scoped(squash(name), vocabulary, written)
    if measure and (bare := _scoped(squash(stem), vocabulary, measure)):
        # The letter in `i_a` is a phase, and the one in `Current (A)` is a unit.
        if not whole or _BRACKETS.search(name) or bare.rank != VAGUE_RANK:
            return bare
    elif measure and _BRACKETS.search(name) and measure.symbol != "A":
        return None
    return whole


@lru_cache(maxsize=65_536)
def _scoped(key: str, vocabulary: Vocabulary, measure: Measure | None) -> Meaning | None:
    if found := _look_up(key, vocabulary, measure):
        return found
    device = ""
    if match := vocabulary.device.search(key):
        device, key = match[0], key.replace(match[0], "", 1)
    ways = [
        replace(found, device=device, input=own, string=string)
        for rest, own, string in _without_input(key, vocabulary)
        if (found := _look_up(rest, vocabulary, measure))
    ]
    # A bare `Voltage` is vague, so `PV1 Voltage` is better read with its first word.
    return min(ways, key=lambda way: way.rank == VAGUE_RANK, default=None)


def _without_input(key: str, vocabulary: Vocabulary) -> list[tuple[str, str, bool]]:
    """The ways to part a name into a quantity and an input, and whether that is a string."""
    ways = [(key, "", False)]
    if matches := list(vocabulary.input.finditer(key)):
        first = matches[0]
        own = "cb" * bool(first["cb"]) + ".".join(match["number"] for match in matches)
        before, after = key[: first.start()], vocabulary.input.sub("", key[first.end() :])
        for stand_in in (first[0].removesuffix(first["number"]), "pv", ""):
            ways.append((before + stand_in + after, own, bool(first["str"])))
    if match := re.fullmatch(r"(\D{2,})(\d+)(\D*)", key):
        ways.append((match[1] + match[3], match[2], False))
    if match := re.fullmatch(r"dc(pos|neg)(\D+)", key):
        ways.append(("dc" + match[2], match[1], False))
    if match := re.fullmatch(r"([a-f])(ms(?:vol|amp|watt))", key):
        ways.append(("dc" + match[2], match[1], False))
    return ways


@lru_cache(maxsize=65_536)
def _look_up(key: str, vocabulary: Vocabulary, measure: Measure | None) -> Meaning | None:
    for pattern, channel, rank in vocabulary.channels:
        possible = fits(measure, channel) if measure else rank != MEASURED_RANK
        if possible and pattern.fullmatch(key):
            return Meaning(channel, rank, measure)
    return None


def owned_meaning(
    name: str, vocabulary: Vocabulary, written: Measure | None = None
) -> Meaning | None:
    """The meaning of a name like `Roof east DC voltage`, with the other words as its device."""
    # Home Assistant puts the kind of entity first.
    name = re.sub(r"^(sensor|number)\.", "", name[:_LONGEST_NAME])
    stem, measure = split_measure(name)
    if measure and re.search(r"[\s_.-][a-zA-Z]$", name) and measure.base not in ("W", "V", "A"):
        stem, measure = name, None
    stem, measure = stem.strip(), measure or written
    gaps = list(re.finditer(r"[\s_.:/|\\-]+", stem))
    ways = [(stem, "")] + [(stem[gap.end() :], stem[: gap.start()]) for gap in gaps]
    ways += [(stem[: gap.start()], stem[gap.end() :]) for gap in gaps]
    found = []
    for quantity, owner in ways:
        meaning = meaning_of(quantity, vocabulary, measure)
        # A lone letter beside other words is part of a name, as in `Roof B`.
        if meaning and len(squash(quantity)) > 1 and not vocabulary.foreign.search(owner.lower()):
            owner = re.sub(r"^[(\[](.*)[)\]]$", r"\1", owner)
            device = "/".join(filter(None, (owner, meaning.device)))
            found.append((meaning.rank == VAGUE_RANK, len(owner), replace(meaning, device=device)))
    if found:
        return min(found, key=lambda way: way[:2])[2]
    # `Roof A (kW)` and `INV 3` name a device, and hardly what is measured there.
    if vocabulary.foreign.search(stem.lower()) or not squash(stem):
        return None
    if measure and measure.base in ("W", "Wh"):
        return Meaning("p_ac" if measure.base == "W" else "energy", VAGUE_RANK, measure, stem)
    if not measure and vocabulary.device.fullmatch(squash(stem)):
        return Meaning("p_ac", VAGUE_RANK, None, stem)
    return None


def time_rank(name: str, vocabulary: Vocabulary) -> int | None:
    """How surely a name is that of a time column: 0 is surest."""
    if len(name) > _LONGEST_NAME:
        return None
    key = squash(_BRACKETS.sub("", split_measure(re.sub(r"^\d+-", "", name))[0]))
    return vocabulary.rank_as("time", key)
