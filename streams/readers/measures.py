"""Units of measure as files spell them, and their conversion to a channel's own."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from pvsentry.schemas.channels import UNITS


@dataclass(frozen=True)
class Measure:
    symbol: str
    base: str
    """The unit that it converts to. One that no channel has marks a column as something else."""
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    Measure("A", "A"): "a amp amps ampere amperes adc aac arms",
    Measure("mA", "A", 1e-3): "ma",
    Measure("kA", "A", 1e3): "ka",
    Measure("V", "V"): "v volt volts vdc vac vrms",
    Measure("mV", "V", 1e-3): "mv",
    Measure("kV", "V", 1e3): "kv",
    Measure("W", "W"): "w watt watts wdc wac",
    Measure("kW", "W", 1e3): "kw kwdc kwac kilowatt kilowatts",
    Measure("MW", "W", 1e6): "mw",
    Measure("Hz", "Hz"): "hz hertz",
    Measure("W/m²", "W/m²"): "w/m2 wm2 wm-2 w/qm w/sqm w/meter2 watts/meter2 wperm2",
    Measure("kW/m²", "W/m²", 1e3): "kw/m2 kwm2 kwm-2 suns",
    Measure("°C", "°C"): "c degc celsius degreesc degreescelsius oc",
    Measure("°F", "°C", 5 / 9, -160 / 9): "f degf fahrenheit degreesf",
    Measure("K", "°C", 1.0, -273.15): "k degk kelvin",
    Measure("s", "s"): "s sec secs second seconds",
    Measure("ms", "s", 1e-3): "ms msec millis milliseconds",
    Measure("us", "s", 1e-6): "us μs usec microseconds",
    Measure("ns", "s", 1e-9): "ns nanoseconds",
    Measure("min", "s", 60.0): "min minutes",
    Measure("h", "s", 3600.0): "h hours",
    Measure("Wh", "Wh"): "wh",
    Measure("kWh", "Wh", 1e3): "kwh",
    Measure("MWh", "Wh", 1e6): "mwh",
    Measure("%", "%"): "% pct percent",
    Measure("pu", "%", 100.0): "pu",
    Measure("?", "other"): "wh/m2 kwh/m2 mj/m2 j/m2 ah va kva var kvar ohm kwp kwh/kwp kw/kwp",
}
_MEASURES = {word: measure for measure, words in _SPELLINGS.items() for word in words.split()}


@lru_cache(maxsize=4096)
def parse_measure(text: str) -> Measure | None:
    """The unit that `kW`, `[°C]` or `W/m^2` names."""
    # A degree sign that went through the wrong code page leaves Â or a replacement mark.
    text = unicodedata.normalize("NFKC", re.sub("[°ºÂ\ufffd]", "", text))
    text = re.sub(r"[\s()\[\]^°*._·]", "", text)
    if text == "mW":
        return Measure("mW", "W", 1e-3)
    return _MEASURES.get(text.lower())


def fits(measure: Measure, channel: str) -> bool:
    """`limited` may be logged as the limit itself."""
    return measure.base in (("%", "W") if channel == "limited" else (UNITS[channel],))


def measures_of(channel: str) -> str:
    return ", ".join(measure.symbol for measure in _SPELLINGS if fits(measure, channel))
