"""The names that loggers, portals and libraries give their columns.

Each pattern matches a whole name in lower case, with all but letters and digits taken out. Where
a file has several columns for one channel, the earlier pattern wins.
"""

_VOLTS = "(voltage|volts?|spannung|tension|tensao|tensione|voltaje)"
_AMPS = "(current|amps?|strom|corriente|corrente|courant)"
_WATTS = "(power|watts?|leistung|potencia|potenza|puissance)"
_HEAT = "(t|tmp|temp|temperature?|temperatura)"
_SUN = "(irr|irrad|irradiance|irradiation|radiation|irradiancia|einstrahlung|irraggiamento)"
_ARRAY = "(pv|array|panel|solar|string|input|mpp|mppt|mp|pvinput|dcinput)"
_DC = "(dc|cc)"


def _either(one: str, other: str) -> str:
    return f"{one}{other}|{other}{one}"


def _phase(symbol: str, word: str, letter: str, sunspec: str) -> list[str]:
    number = "abc".index(letter) + 1
    phase = f"({letter}|l{number}|ph(ase)?({letter}|{number}))"
    return [
        f"{symbol}{letter}",
        f"{symbol}(grid|inv|ac)?{phase}n?|{symbol}ac{number}|{sunspec}ph{letter}",
        f"(ac|grid)?({_either(phase, word)})",
        f"{symbol}(ger|gen){letter}t?",
        *([f"{symbol}(ac|grid)|{_either('(ac|grid)', word)}"] if letter == "a" else []),
    ]


CHANNELS: dict[str, list[str]] = {
    "i_pv": [
        "ipv",
        f"{_either('i', _DC)}|{_either(_DC, _AMPS)}|dca|dcmsamp|idccurrent",
        f"{_either('i', _ARRAY)}|{_either(_ARRAY, _AMPS)}",
    ],
    "v_pv": ["[vu]pv", f"{_either('[vu]', _ARRAY)}|{_either(_ARRAY, _VOLTS)}|dcmsvol"],
    # The layout takes this for the array's voltage where a unit has no other.
    "v_dc": ["vdc", f"{_either('[vu]', _DC)}|{_either(_DC, _VOLTS)}|idcvoltage"],
    **{f"i_{letter}": _phase("i", _AMPS, letter, "a") for letter in "abc"},
    **{f"v_{letter}": _phase("[vu]", _VOLTS, letter, "phv") for letter in "abc"},
    "i_mag": ["imag", "iabc"],
    "i_freq": ["ifreq", "if"],
    "v_mag": ["vmag", "vabc"],
    "v_freq": ["vfreq", "vf"],
    "p_dc": [
        "pdc",
        f"{_either('[pw]', _DC)}|(total)?({_either(_DC, _WATTS)})|dcmswatt|idcpower",
        f"p{_ARRAY}|(total)?({_either(_ARRAY, _WATTS)})",
    ],
    "p_ac": [
        "pac",
        f"{_either('[pw]', 'ac')}|(total)?({_either('(ac|ca)', _WATTS)})|gridmstotw|iacpower",
        "(total|ac|output)?(active|real|output)power|wirkleistung|pmp?ac|pout|w",
    ],
    "irradiance": [
        "irradiance",
        f"poa(global|i)?|gpoa|gti|{_either('(poa|planeofarray|inplane|tilted)', _SUN)}",
        f"(solar|effective|refcell|referencecell|sensor)?{_SUN}|g|intsolirr|envtotinsol",
        f"ghi|global(horizontal)?{_SUN}?|pyranometer",
    ],
    "t_module": [
        "tmodule",
        _either(_HEAT, "(module?|modulo|mod|mdul|bom|backofmodule|pvmodule)") + "|tmpmdulc|tm",
        _either(_HEAT, "(cell|panel|pv|array|refcell)"),
    ],
    "t_ambient": [
        "tambient",
        "(local)?(" + _either(_HEAT, "(ambiente?|amb|air|outdoor|outside|umgebungs)") + ")",
    ],
    "limited": ["limited", "curtailed|ippt"],
}

DC_LINK = f"{_either('(dclink|dcbus|bus)', f'([vu]|{_VOLTS})')}"
"""Names of `v_dc` that can never mean the array's voltage."""

VAGUE = {
    "i_pv": f"i|{_AMPS}",
    "v_pv": f"[vu]|{_VOLTS}",
    "p_ac": f"p|{_WATTS}",
    "t_ambient": "temp|temperature?|temperatura",
}
"""Names that do not say which side or which sensor. They are a last resort, with a notice."""

DEVICE = "inverter|inv|system|sys|wr|wechselrichter|unit|device"
INPUT = "mppt|mpp|tracker|string|str|pv|input|module|channel|ch"
STATISTIC = "avg|average|mean|smp|value"
NOT_AN_ARRAY = "bat|bus|link|max|min|std|dev|set|ref|limit|nom|rated|aux|logger|load|ground|sf|pu"
"""Words which show that a DC voltage or current is not an array's measured one."""

TIME = [
    "time|timestamp|datetime|dateandtime",
    "(utc|local|unix|epoch|measure(ment)?|record|sample|start|log|elapsed)(date)?time(stamp)?"
    "|(date)?time(stamp)?(utc|gmt|local)|measuredon|ts|t|epoch|unix|utc|seconds|elapsed"
    "|zeit|uhrzeit|zeitstempel|datumzeit|datumuhrzeit|hora|horaminuto|fechahora|datahora|heure|ora"
    "|tiempo|tempo|temps|timeofday|hhmm(ss)?|时间|時刻|日時",
    "date|day|datum|fecha|data|dia|diamesano|yyyymmdd|日期|日付",
]
CALENDAR = ("year", "month", "day", "hour", "minute", "second")

UNIT_COLUMNS = [
    "(site|plant|station)(id|name)?",
    "(unit|inverter|inv|device|system|equipment|wr|wechselrichter)(id|name|no|nr|number|sn)?"
    "|serial(no|number)?|sn|manageobject|sourcekey",
    "(mppt|string|tracker|input)(id|name|no|nr|number)?",
]
"""Columns that say whose a row is, from the widest to the narrowest."""
