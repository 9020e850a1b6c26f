"""Where the SunSpec information models keep what we monitor. Offsets count from a model's id."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pvsentry.streams.sources.registers import WIDTHS, apply_scale_factor, decode_number
from pvsentry.streams.sources.rows import Values


class SunSpecPoint(NamedTuple):
    offset: int
    kind: str
    scale_factor: int | None = None
    """The offset of its scale factor in the model's fixed block."""
    divisor: int = 1
    true_for: int | None = None
    """The state that makes a flag 1."""


P = SunSpecPoint
Points = Mapping[str, SunSpecPoint]


@dataclass(frozen=True)
class SunSpecModel:
    part: Literal["inverter", "inputs", "combiner", "meter", "weather"]
    fixed: int
    """The registers of the fixed block that are read, with the id and the length."""
    points: Points = field(default_factory=dict)
    repeating: int = 0
    """The length of the block that follows, once for each input or sensor."""
    repeating_points: Points = field(default_factory=dict)
    label: int | None = None
    """Where a repeating block has its name, of eight registers."""
    port_type: int | None = None


def _inverter(w: P, wh: P, dca: P, dcv: P, dcw: P, state: int) -> SunSpecModel:
    limited = P(state, "uint16", true_for=5)
    points = {"p_ac": w, "energy": wh, "i_pv": dca, "v_pv": dcv, "p_dc": dcw, "limited": limited}
    return SunSpecModel("inverter", state + 1, points)


_INTEGER_INVERTER = _inverter(
    P(14, "int16", 15),
    P(24, "acc32", 26),
    P(27, "uint16", 28),
    P(29, "uint16", 30),
    P(31, "int16", 32),
    state=38,
)
_FLOAT_INVERTER = _inverter(
    P(22, "float32"), P(32, "float32"), P(34, "float32"), P(36, "float32"), P(38, "float32"), 48
)
_INTEGER_METER = SunSpecModel(
    "meter", 55, {"p_ac": P(18, "int16", 22), "energy": P(38, "acc32", 54)}
)
_FLOAT_METER = SunSpecModel("meter", 62, {"p_ac": P(28, "float32"), "energy": P(60, "float32")})

MODELS: dict[int, SunSpecModel] = {
    **dict.fromkeys((101, 102, 103), _INTEGER_INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    701: SunSpecModel(
        "inverter",
        121,
        {
            "p_ac": P(10, "int16", 116),
            "energy": P(19, "uint64", 120),
            "limited": P(4, "uint16", true_for=4),
        },
    ),
    160: SunSpecModel(
        "inputs",
        10,
        repeating=20,
        repeating_points={
            "i_pv": P(9, "uint16", 2),
            "v_pv": P(10, "uint16", 3),
            "p_dc": P(11, "uint16", 4),
            "energy": P(12, "acc32", 5),
            "limited": P(17, "uint16", true_for=5),
        },
        label=1,
    ),
    714: SunSpecModel(
        "inputs",
        20,
        repeating=25,
        repeating_points={
            "i_pv": P(10, "int16", 15),
            "v_pv": P(11, "uint16", 16),
            "p_dc": P(12, "int16", 17),
        },
        label=2,
        port_type=0,
    ),
    401: SunSpecModel(
        "combiner",
        16,
        {"i_pv": P(11, "int16", 2), "v_pv": P(14, "uint16", 4)},
        8,
        {"i_pv": P(5, "int16", 2)},
    ),
    402: SunSpecModel(
        "combiner",
        22,
        {"i_pv": P(13, "int16", 2), "v_pv": P(16, "uint16", 4), "p_dc": P(18, "int16", 5)},
        14,
        {"i_pv": P(5, "int16", 2), "v_pv": P(8, "uint16", 4)},
    ),
    403: SunSpecModel(
        "combiner",
        18,
        {"i_pv": P(11, "int16", 2), "v_pv": P(14, "int16", 4)},
        8,
        {"i_pv": P(5, "int16", 16)},
    ),
    404: SunSpecModel(
        "combiner",
        27,
        {"i_pv": P(13, "int16", 2), "v_pv": P(16, "int16", 4), "p_dc": P(18, "int16", 5)},
        14,
        {"i_pv": P(5, "int16", 22), "v_pv": P(8, "int16", 24), "p_dc": P(9, "int16", 25)},
    ),
    **dict.fromkeys((201, 202, 203, 204), _INTEGER_METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    302: SunSpecModel(
        "weather",
        2,
        repeating=5,
        repeating_points={"ghi": P(0, "uint16"), "irradiance": P(1, "uint16")},
    ),
    303: SunSpecModel(
        "weather", 2, repeating=1, repeating_points={"t_module": P(0, "int16", divisor=10)}
    ),
    307: SunSpecModel("weather", 3, {"t_ambient": P(2, "int16", divisor=10)}),
    308: SunSpecModel(
        "weather",
        5,
        {
            "ghi": P(2, "uint16"),
            "t_module": P(3, "int16", divisor=10),
            "t_ambient": P(4, "int16", divisor=10),
        },
    ),
}


def decode_points(points: Points, words: Sequence[int], start: int = 0) -> Values:
    """The values of the block at `start` in a model's registers, less those not implemented."""
    values: Values = {}
    for channel, point in points.items():
        at = start + point.offset
        value = decode_number(words[at : at + WIDTHS[point.kind]], point.kind)
        if point.scale_factor is not None:
            value = apply_scale_factor(value, words[point.scale_factor])
        if value is None:
            continue
        if point.true_for is not None:
            values[channel] = int(value == point.true_for)
        else:
            values[channel] = value if point.divisor == 1 else value / point.divisor
    return values
