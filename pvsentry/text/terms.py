"""Faults, signals and amounts in an operator's words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_FAULTS = {
    "shading": "Shading or soiling",
    "open_circuit": "Open circuit in the array",
    "short_circuit": "Short circuit in the array",
    "inverter_switch": "Failed inverter switch",
    "outage": "Inverter stopped",
    "controller_gain": "Controller gain changed",
    "controller_time_constant": "Controller time constant changed",
    "grid_anomaly": "Grid disturbance",
    "sensor_fault": "Faulty sensor",
    "unknown": "Fault of unknown cause",
}
_CAUSES = {
    "snow": "Snow on the array",
    "soiling": "Soiling",
    "shade": "Recurring shade",
    "below_peers": "Always below its like units",
    "no_data": "No data in daylight",
    "bad_data": "Values contradict each other",
    "partial_loss": "Part of the output lost",
    "dead_from_start": "Has never produced",
    "held_back": "Output held back",
    "capacitor": "Ageing DC link capacitor",
    "series_resistance": "Rising series resistance",
    "no_output": "No output",
}
_SIGNALS = {
    "i_pv": "Array current",
    "v_pv": "Array voltage",
    "v_dc": "DC link voltage",
    "i": "Phase currents",
    "v": "Phase voltages",
    "i_mag": "AC current",
    "v_mag": "Grid voltage",
    "i_freq": "Frequency of the current",
    "v_freq": "Grid frequency",
    "i_offset": "DC offset of the current",
    "v_dc_ripple": "DC link ripple",
    "i_zero": "Zero-sequence current",
    "i_negative": "Negative-sequence current",
    "v_negative": "Negative-sequence voltage",
    "i_peak": "Peak current",
    "v_peak": "Peak voltage",
    "i_angle": "Angle of the current",
    "v_angle": "Angle of the voltage",
    "p_dc": "DC power",
    "p_ac": "AC power",
    "q_ac": "Reactive power",
    "irradiance": "Irradiance",
    "t_module": "Module temperature",
    "t_ambient": "Air temperature",
    "limited": "Power limit in force",
    "energy": "Energy counter",
    "ghi": "Horizontal irradiance",
}


def fault_title(kind: str, cause: str | None = None) -> str:
    """A cause says more than its kind, unless that is a risk of fire."""
    if cause and kind not in ("short_circuit", "ground_fault"):
        return _CAUSES.get(cause) or cause.replace("_", " ").capitalize()
    return _FAULTS.get(kind) or kind.replace("_", " ").capitalize()


def split_phase(signal: str) -> tuple[str, str]:
    """`i_peak_b` is `i_peak` and `b`. A signal of no one phase has an empty phase."""
    return (signal[:-2], signal[-1]) if signal.endswith(("_a", "_b", "_c")) else (signal, "")


def signal_title(signal: str) -> str:
    """A signal that has no title keeps its name. So do the words after it: `i_pv of expected`."""
    name, space, rest = signal.partition(" ")
    quantity, phase = split_phase(name)
    title = _SIGNALS.get(quantity, quantity)
    return f"{title}{f', phase {phase}' if phase else ''}{space}{rest}"


def length(seconds: float) -> str:
    """A length of time in at most two units: 0.04 s, or 2 min 35 s."""
    for large, small, size, count in (
        ("d", "h", 3600, 24),
        ("h", "min", 60, 60),
        ("min", "s", 1, 60),
    ):
        whole, rest = divmod(round(seconds / size), count)
        if whole > 0:
            return f"{whole} {large} {rest} {small}" if rest else f"{whole} {large}"
    return amount(round(seconds, 3), "s")


def amount(value: float, unit: str, digits: int = 3) -> str:
    """Powers and energies take a prefix: 12.3 kW."""
    if unit in ("W", "Wh", "var"):
        for prefix, factor in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
            if abs(float(f"{value:.{digits}g}")) >= factor:
                value, unit = value / factor, prefix + unit
                break
    rounded = float(f"{value:.{digits}g}") or 0.0
    return f"{rounded:,g} {unit}".rstrip().replace("-", "−")


def significant(values: NDArray[np.floating], digits: int) -> list[Any]:
    """Rounded so that their JSON is short. What is not finite becomes None."""
    known = np.isfinite(values)
    exact = np.where(known, values, 0).astype(float)
    places = digits - 1 - np.floor(np.log10(np.where(exact == 0, 1, abs(exact))))
    up, down = 10.0 ** np.clip(places, 0, 22), 10.0 ** np.maximum(-places, 0)
    rounded = (np.round(exact * up / down) * down / up).astype(object)
    rounded[~known] = None
    return rounded.tolist()


def money(value: float, currency: str) -> str:
    """Cents are shown only in small sums."""
    text = f"{round(value, 2) + 0.0:,.2f}" if abs(value) < 100 else f"{value:,.0f}"
    return f"{text} {currency}".rstrip().replace("-", "−", value < 0)


def percent(share: float, places: int = 1) -> str:
    """A share that is short of all never reads 100 %."""
    shown = round(100 * share, places) + 0.0
    if share < 1 <= shown / 100:
        shown -= 10**-places
    return f"{shown:.{places}f} %".replace("-", "−")


def loss_title(loss: str) -> str:
    return loss.replace("_", " ").capitalize()
