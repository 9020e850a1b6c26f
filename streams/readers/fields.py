"""What the name of a live source's field means, by the same vocabulary as a file's columns."""

from dataclasses import dataclass

from pvsentry.schemas.channels import WEATHER
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.columns import ARRAY
from pvsentry.streams.readers.layout import input_name
from pvsentry.streams.readers.measures import parse_measure
from pvsentry.streams.readers.names import meaning_of, owned_meaning
from pvsentry.streams.readers.vocabulary import LINK_RANK, VAGUE_RANK, vocabulary_of


@dataclass(frozen=True)
class Field:
    channel: str
    scale: float = 1.0
    offset: float = 0.0
    """The channel's value is the field's times `scale`, plus `offset`."""
    device: str = ""
    """The inverter, the input, or both as in `inv1/dc2`. Empty if the name tells neither."""
    vague: bool = False
    """Whether the name leaves the side or the sensor open, as `power` does."""


def field_meaning(
    name: str, measure: str | None = None, options: ReadOptions | None = None
) -> Field | None:
    """None if the field is no channel of slow telemetry. `options` may add the user's names."""
    vocabulary, written = vocabulary_of(options), parse_measure(measure) if measure else None
    meaning = meaning_of(name, vocabulary, written) or owned_meaning(name, vocabulary, written)
    if meaning is None or (measure and written is None):
        return None
    # A limit in % or W is no flag: only the power beside it shows whether it binds.
    if meaning.channel == "limited" and (meaning.rank or meaning.measure):
        return None
    channel = meaning.channel
    if channel == "v_dc" and meaning.rank != LINK_RANK:
        channel = "v_pv"
    if meaning.input and channel not in (*ARRAY, *WEATHER):
        return None  # A phase's share, or an input's.
    own = input_name(meaning.input) if channel in ARRAY else ""
    scale, offset = (meaning.measure.scale, meaning.measure.offset) if meaning.measure else (1, 0)
    device = "/".join(filter(None, (meaning.device, own)))
    return Field(channel, scale, offset, device, meaning.rank == VAGUE_RANK)
