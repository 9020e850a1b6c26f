"""What a column's name says: its channel, its unit of measure, and whose it is."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from pvsentry.schemas.channels import UNITS
from pvsentry.streams.readers import vocabulary
from pvsentry.streams.readers.measures import Measure, parse_measure

VAGUE_RANK = 9

_PATTERNS = [
    *(
        (re.compile(pattern), channel, rank)
        for channel, patterns in vocabulary.CHANNELS.items()
        for rank, pattern in enumerate(patterns)
    ),
    (re.compile(vocabulary.DC_LINK), "v_dc", -1),
    *((re.compile(pattern), channel, VAGUE_RANK) for channel, pattern in vocabulary.VAGUE.items()),
]
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_STATISTIC = re.compile(rf"(^|[\W_])({vocabulary.STATISTIC})(?![a-z])", re.IGNORECASE)
_DEVICE = re.compile(rf"({vocabulary.DEVICE})(\d+(?:\.\d+)*)")
_INPUT = re.compile(rf"({vocabulary.INPUT})(\d+(?:\.\d+)*)")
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
    """The MPPT input, the string or the sensor's number."""


def squash(name: str) -> str:
    """A name's letters and digits, in lower case and without accents. A dot parts two numbers."""
    name = re.sub(r"(?<=\d)[\W_]+(?=\d)", "\0", unicodedata.normalize("NFKD", name).casefold())
    return re.sub(r"[^\w\0]|_", "", name).replace("\0", ".")


def _without_statistic(name: str) -> str:
    return _STATISTIC.sub(r"\1", name).replace("()", "").strip("_ ")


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
def meaning_of(name: str) -> Meaning | None:
    """What a column of this name holds, if it is one of our channels."""
    if len(name) > _LONGEST_NAME:
        return None
    # Loggers number their columns, as in `2-Va` and `ac_power__773`.
    name = _without_statistic(re.sub(r"^\d+-|__\d+$", "", name.strip()))
    stem, measure = split_measure(name)
    whole = _scoped(squash(name))
    bare = _scoped(squash(stem)) if measure else None
    if bare and measure and measure.base == UNITS[bare.channel]:
        # The letter in `i_a` is a phase, and the one in `Current (A)` is a unit.
        if not whole or _BRACKETS.search(name) or bare.rank != VAGUE_RANK:
            return replace(bare, measure=measure)
    elif measure and (bare or whole) and _BRACKETS.search(name) and measure.symbol != "A":
        return None
    return whole


def _scoped(key: str) -> Meaning | None:
    if found := _look_up(key):
        return found
    device = ""
    if match := _DEVICE.search(key):
        device, key = match[0], key.replace(match[0], "", 1)
    for rest, own in _without_input(key):
        if found := _look_up(rest):
            return replace(found, device=device, input=own)
    return None


def _without_input(key: str) -> list[tuple[str, str]]:
    """The ways to part a name into a quantity and an input."""
    ways = [(key, "")]
    if match := _INPUT.search(key):
        word, number = match.groups()
        ways += [(key.replace(match[0], stand_in, 1), number) for stand_in in (word, "pv", "")]
    if match := re.fullmatch(r"(\D{2,})(\d+)(\D*)", key):
        ways.append((match[1] + match[3], match[2]))
    if match := re.fullmatch(r"dc(pos|neg)(\D+)", key):
        ways.append(("dc" + match[2], match[1]))
    if match := re.fullmatch(r"([a-f])(ms(?:vol|amp|watt))", key):
        ways.append(("dc" + match[2], match[1]))
    # A bare `Voltage` is vague, so `PV1 Voltage` is better read with its first word.
    return sorted(ways, key=lambda way: getattr(_look_up(way[0]), "rank", 0) == VAGUE_RANK)


@lru_cache(maxsize=65_536)
def _look_up(key: str) -> Meaning | None:
    for pattern, channel, rank in _PATTERNS:
        if pattern.fullmatch(key):
            return Meaning(channel, rank)
    return None


def owned_meaning(name: str) -> Meaning | None:
    """The meaning of a name like `Roof east DC voltage`, with the other words as its device."""
    stem, measure = split_measure(name[:_LONGEST_NAME])
    gaps = list(re.finditer(r"[\s_.:/|-]+", stem))
    ways = [(stem[gap.end() :], stem[: gap.start()]) for gap in gaps]
    ways += [(stem[: gap.start()], stem[gap.end() :]) for gap in gaps]
    found = []
    for quantity, owner in ways:
        meaning = meaning_of(quantity)
        foreign = re.search(rf"(^|[\W_])({vocabulary.NOT_AN_ARRAY})", owner.lower())
        if meaning and meaning.rank != VAGUE_RANK and not foreign and squash(owner):
            fits = measure is None or measure.base == UNITS[meaning.channel]
            if fits:
                found.append(
                    (
                        len(owner),
                        replace(
                            meaning,
                            device=re.sub(r"^[(\[](.*)[)\]]$", r"\1", owner),
                            measure=measure,
                        ),
                    )
                )
    return min(found, key=lambda pair: pair[0])[1] if found else None


def time_rank(name: str) -> int | None:
    """How surely a name is that of a time column: 0 is surest."""
    if len(name) > _LONGEST_NAME:
        return None
    key = squash(_BRACKETS.sub("", split_measure(re.sub(r"^\d+-", "", name))[0]))
    ranks = (rank for rank, pattern in enumerate(vocabulary.TIME) if re.fullmatch(pattern, key))
    return next(ranks, None)
