"""OpenDTU's topics: PREFIX/SERIAL/CHANNEL/FIELD, where channel 0 is the AC side."""

import re
from dataclasses import dataclass

from pvsentry.streams.sources.rows import Values

_TOPIC = re.compile(r"(?:(.*)/)?([^/]+)/(\d|status|device|radio)/([a-z_]+)")
_SERIAL = re.compile(r"[0-9a-fA-F]{8,16}")
_OWN_TOPIC = re.compile(r"(?:(.*)/)?dtu/.+")
_TOTAL = re.compile(r"(?:(.*)/)?(ac|dc)/(power|yieldtotal|yieldday|irradiation|is_valid)")
# Its `temperature` is the inverter's, and its `irradiation` is power as a share of the rating.
_AC = {"power": ("p_ac", 1), "powerdc": ("p_dc", 1), "yieldtotal": ("energy", 1000)}
_DC = {
    "power": ("p_dc", 1),
    "voltage": ("v_pv", 1),
    "current": ("i_pv", 1),
    "yieldtotal": ("energy", 1000),
}
BINDING_SHARE = 0.9
"""Of the power limit. Each input is limited on its own, so the sum seldom reaches it."""


@dataclass
class Microinverter:
    reachable: bool = True
    last_update: float | None = None
    repeating: bool = False
    """Whether the values that follow were sent before."""
    limit_share: float | None = None
    limit: float | None = None
    limited: int | None = None


class OpenDtu:
    def __init__(self) -> None:
        self._inverters: dict[str, Microinverter] = {}
        self._prefixes: set[str | None] = set()

    def serial_in(self, topic: str) -> str | None:
        """None unless the topic is an inverter's."""
        match = _TOPIC.fullmatch(topic)
        if match and (
            match[2] in self._inverters
            or _SERIAL.fullmatch(match[2])
            or (match[3], match[4]) == ("status", "reachable")
        ):
            self._prefixes.add(match[1])
            self._inverters.setdefault(match[2], Microinverter())
            return match[2]
        return None

    def is_about_itself(self, topic: str) -> bool:
        """The gateway's own state, and its totals over all inverters."""
        if match := _OWN_TOPIC.fullmatch(topic):
            self._prefixes.add(match[1])
            return True
        return bool((match := _TOTAL.fullmatch(topic)) and match[1] in self._prefixes)

    @staticmethod
    def may_be_total(topic: str) -> bool:
        return bool(_TOTAL.fullmatch(topic))

    def take(self, topic: str, value: float | None) -> tuple[int, Values]:
        """The channel's number and its news, which is nothing while the values are stale."""
        *_, serial, channel, name = topic.split("/")
        inverter = self._inverters[serial]
        if channel == "status":
            self._take_status(inverter, name, value)
        meaning = (_AC if channel == "0" else _DC).get(name) if channel.isdecimal() else None
        if meaning is None or not inverter.reachable or inverter.repeating:
            return 0, {}
        values: Values = {meaning[0]: None if value is None else round(value * meaning[1], 6)}
        if meaning[0] == "p_ac" and value is not None and inverter.limit_share is not None:
            binds = inverter.limit is None or value >= BINDING_SHARE * inverter.limit
            inverter.limited = int(inverter.limit_share < 100 and binds)
        if name == "power" and inverter.limited is not None:
            values["limited"] = inverter.limited
        return int(channel), values

    @staticmethod
    def _take_status(inverter: Microinverter, name: str, value: float | None) -> None:
        if name == "reachable":
            inverter.reachable = value != 0
        elif name == "last_update":
            inverter.repeating = bool(value) and value == inverter.last_update
            inverter.last_update = value
        elif name == "limit_relative":
            inverter.limit_share = value
        elif name == "limit_absolute":
            inverter.limit = value
