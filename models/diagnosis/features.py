"""What a window shows, in shares of the unit's own baseline, so that it carries between plants."""

import numpy as np

from pvsentry.models.diagnosis.normal import deviation, pearson
from pvsentry.models.diagnosis.window import GONE, Window, moving_means, wander
from pvsentry.models.signal.windows import count
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.signals import ROW, rows

Measures = dict[str, float]
"""NaN is what the stream cannot show."""

_TABLE: dict[str, tuple[float, float, float]] = {
    # The least change that matters, a large one, and the weight in a profile.
    "i_pv": (0.03, 1, 1),
    "v_pv": (0.005, 1, 1),
    "v_dc": (0.005, 0.5, 0.5),
    "i_mag": (0.05, 1, 0.5),
    "v_mag": (0.03, 0.5, 1),
    "v_freq": (0.002, 0.02, 1),
    "p_dc": (0.02, 1, 0.7),
    "balance": (0.08, 1, 0.7),
    "link_deviation": (0.001, 0.3, 0.5),
    "link_early": (0.003, 0.3, 0),
    "i_pv_early": (0.05, 1, 0.3),
    "v_pv_early": (0.01, 1, 0.5),
    "i_mag_early": (0.05, 1, 0),
    "i_pv_least": (0.1, 1, 0),
    "i_pv_late": (0.05, 1, 0),
    "v_pv_late": (0.01, 1, 0),
    "i_pv_left": (1, 1, 1),
    "v_pv_left": (1, 1, 1),
    "v_pv_left_early": (1, 1, 1),
    "i_mag_left": (1, 1, 0.5),
    "array_slope": (0.1, 1, 0.5),
    "offset": (0.08, 1, 1),
    "offset_surge": (0.3, 3, 0),
    "current_sum": (0.04, 1, 1),
    "i_negative": (0.03, 1, 0.3),
    "v_negative": (0.02, 0.3, 0.5),
    "weakest_phase": (1, 1, 0.5),
    "ripple": (0.004, 0.1, 0.2),
    # The 14 windowed signals of Sobahi et al. The array stands for their inverter's terminals,
    # and the link for their load. A frequency is the rate of a waveform's zero crossings.
    "v_pv_rate": (0.02, 1, 0),
    "i_pv_rate": (0.1, 1, 0),
    "v_dc_rate": (0.03, 0.5, 0),
    "p_dc_rate": (0.1, 1, 0),
    "v_mag_rate": (0.03, 1, 0),
    "i_mag_rate": (0.2, 1, 0),
    "v_freq_rate": (0.01, 0.05, 0),
    "i_crossings": (0.01, 0.05, 0),
    "v_crossings": (0.005, 0.05, 0),
    "v_dc_most": (0.02, 0.5, 0),
    "v_dc_least": (0.02, 0.5, 0),
    "v_mag_most": (0.03, 0.5, 0),
    "v_mag_least": (0.03, 1, 1),
    "v_freq_rate_spread": (0.005, 0.02, 0),
    # What the stream can show, and for how long it has.
    "has_array": (1, 1, 0),
    "has_link": (1, 1, 0),
    "has_phasors": (1, 1, 0),
    "has_offsets": (1, 1, 0),
    "has_three_phases": (1, 1, 0),
    "has_waveforms": (1, 1, 0),
    "age": (0.5, 2.2, 0),
}
FEATURES = tuple(_TABLE)
_LEAST, _LARGE, _WEIGHTS = np.array(list(_TABLE.values()), float).T
_PROFILED = np.flatnonzero(_WEIGHTS)
PROFILE = tuple(FEATURES[index] for index in _PROFILED)
_LASTING = [FEATURES.index(name) for name in ("i_pv", "v_pv", "v_dc", "i_mag", "offset", "ripple")]

OFFSETS = rows("i_offset_a", "i_offset_b", "i_offset_c")
PEAKS = rows("i_peak_a", "i_peak_b", "i_peak_c")
_I_PV, _V_PV, _V_DC, _I_MAG, _I_FREQ, _V_MAG, _V_FREQ = range(7)
_BAND = 2.0
"""Healthy standard deviations that count as no change: the paper's 95 % confidence interval."""


def encode(measures: Measures) -> Floats:
    """Linear near nothing and logarithmic beyond, so that a 1 % and a 50 % change both tell."""
    raw = np.nan_to_num(np.array([measures[name] for name in FEATURES]), posinf=1e9, neginf=-1e9)
    return np.clip(np.arcsinh(raw / _LEAST) / np.arcsinh(_LARGE / _LEAST), -1.3, 1.3)


def profile(features: Floats) -> Floats:
    """The features that differ least between simulator and plant. Like faults lie close in it."""
    return (features * _WEIGHTS)[..., _PROFILED]


def has_passed(features: Floats) -> bool:
    """Whether the signals are back at their old levels."""
    return bool(np.abs(features[_LASTING]).max() < 0.15)


def measure(window: Window) -> Measures:
    """The window's features by name, mostly as shares of the levels before the onset."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        level = window.before.mean(axis=1)
        found = _levels(window, level) | _symmetry(window, level) | _windowed(window, level)
        found |= _extremes(window, level) | {"hunting": _hunting(window)}
    present = np.isfinite(level)
    found |= {
        "has_array": present[_I_PV] and present[_V_PV],
        "has_link": present[_V_DC],
        "has_phasors": present[_I_MAG],
        "has_offsets": present[OFFSETS[0]],
        "has_three_phases": present[OFFSETS].all(),
        "has_waveforms": present[PEAKS[0]],
        "age": window.age,
        "stuck_row": _stuck_row(window, level),
    }
    return {name: float(value) for name, value in found.items()}


def _extremes(window: Window, level: Floats) -> Measures:
    """What only the rules use, so that trained classifiers need not know of it."""
    link, array = window.before[_V_DC], window.before[_V_PV]
    currents = np.abs(window.during[[_I_MAG, *OFFSETS]])
    return {
        "overcurrent": np.fmax.reduce(currents, axis=None) / level[_I_MAG],
        "single_stage": abs(link.mean() / array.mean() - 1) < 0.02,
    }


def _stuck_row(window: Window, level: Floats) -> int:
    """The DC reading that was never still and now is, while power flows; or -1."""
    before, settled = window.before[:_I_MAG], window.settled[:_I_MAG]
    was_live = (np.diff(before, axis=1) != 0).mean(axis=1) > 0.9
    still = was_live & (np.ptp(settled, axis=1) == 0)
    flows = window.settled[_I_MAG].mean() > 0.5 * level[_I_MAG]
    return int(still.argmax()) if flows and window.age > 0.5 and still.sum() == 1 else -1


def _hunting(window: Window) -> float:
    """How many times further the array swings than it did, if it does so along its curve."""
    was, now = window.before[_V_PV], window.settled[_V_PV]
    along = pearson(window.settled[_I_PV, None], now)[0] < -0.5
    return min(half.std() for half in np.array_split(now, 2)) / was.std() if along else 0.0


def _beyond(change: Floats, spread: Floats) -> Floats:
    """The part of a change that lies outside the healthy band."""
    return np.sign(change) * np.maximum(np.abs(change) - _BAND * spread, 0)


def _per_unit(values: Floats, level: Floats) -> Floats:
    """The seven variables, the DC power, and the AC power less the DC power."""
    shares = values[:7] / level[:7, None]
    p_dc = shares[_I_PV] * shares[_V_PV]
    return np.vstack((shares, p_dc, shares[_I_MAG] * shares[_V_MAG] - p_dc + 1))


def _levels(window: Window, level: Floats) -> Measures:
    before, settled, early = (
        _per_unit(part, level) for part in (window.before, window.settled, window.early)
    )
    now, soon = settled.mean(axis=1), early.mean(axis=1)
    moved = _beyond(now - 1, wander(before, settled.shape[1]) / 2)
    jumped = _beyond(soon - 1, wander(before, early.shape[1]) / 2)
    left, left_soon = np.clip(now / GONE, 0, 1) - 1, np.clip(soon / GONE, 0, 1) - 1
    healthy, link = deviation(window, _V_DC)
    width, first = settled.shape[1], window.onset
    shift = _beyond(link[-width:].mean(), wander(healthy[None], width)[0] / 2)
    start = link[first : first + count(0.12, window.step)].mean()
    names = ("i_pv", "v_pv", "v_dc", "i_mag", "v_mag", "v_freq")
    return {name: moved[ROW[name]] for name in names} | {
        "p_dc": moved[-2],
        "balance": moved[-1],
        "link_deviation": shift / level[_V_DC],
        "link_early": _beyond(start, wander(healthy[None], early.shape[1])[0] / 2) / level[_V_DC],
        "i_pv_early": jumped[_I_PV],
        "v_pv_early": jumped[_V_PV],
        "i_mag_early": jumped[_I_MAG],
        "i_pv_left": left[_I_PV],
        "v_pv_left": left[_V_PV],
        "v_pv_left_early": left_soon[_V_PV],
        "i_mag_left": left[_I_MAG],
        "array_slope": moved[_V_PV] / (abs(moved[_V_PV]) + abs(moved[_I_PV]) + 0.02),
    }


def _symmetry(window: Window, level: Floats) -> Measures:
    before, settled, current = window.before, window.settled, level[_I_MAG]
    now = settled.mean(axis=1)
    moved = _beyond(now - level, wander(before, settled.shape[1]))
    # Three wires carry no common offset, so that part is the sensors' and the rest the bridge's.
    three = np.isfinite(level[OFFSETS]).all()
    phases = OFFSETS if three else OFFSETS[:1]
    common = (now - level)[OFFSETS].mean()
    offset = _beyond((now - level)[phases] - (common if three else 0), before[phases].std(axis=1))
    common = _beyond(common, before[OFFSETS].mean(axis=0).std())
    surge = np.abs(window.during[phases] - level[phases, None]).max()
    peaks = now[PEAKS] / level[PEAKS]
    # Sensors err by a share of what they carry, which a fault may multiply.
    carried = np.fmax.reduce([current, now[_I_MAG], *np.abs(now[OFFSETS])])
    return {
        "offset": np.abs(offset).max() / current,
        "offset_surge": max(surge - 2 * _BAND * before[phases].std(axis=1).max(), 0) / current,
        "current_sum": np.hypot(common, max(moved[ROW["i_zero"]], 0)) / carried,
        "i_negative": max(moved[ROW["i_negative"]], 0) / current,
        "v_negative": max(moved[ROW["v_negative"]], 0) / level[_V_MAG],
        "weakest_phase": peaks.min() / peaks.max() - 1 if peaks.max() > GONE else 0.0,
        "ripple": max(moved[ROW["v_dc_ripple"]], 0) / level[_V_DC],
    }


def _windowed(window: Window, level: Floats) -> Measures:
    """Extremes and rates over 40 ms, each beyond the healthy band."""
    lag = count(0.04, window.step)
    before, during = (
        moving_means(_per_unit(part, level), lag) - 1 for part in (window.before, window.during)
    )
    healthy_rates, rates = (
        part[:, lag:] - part[:, :-lag] if part.shape[1] > lag else 0 * part
        for part in (before, during)
    )
    fastest = np.take_along_axis(rates, np.nan_to_num(abs(rates)).argmax(axis=1)[:, None], 1)[:, 0]
    rate = _beyond(fastest, 2 * healthy_rates.std(axis=1))
    spread = 2 * before.std(axis=1)
    most, least = _beyond(during.max(axis=1), spread), _beyond(during.min(axis=1), spread)
    late = _beyond(during[:, -max(1, during.shape[1] // 3) :].mean(axis=1), spread / 2)
    flowing = during[_I_MAG].min() > GONE - 1  # A current that has stopped has no frequency.
    return {
        "i_pv_least": least[_I_PV],
        "i_pv_late": late[_I_PV],
        "v_pv_late": late[_V_PV],
        "v_pv_rate": rate[_V_PV],
        "i_pv_rate": rate[_I_PV],
        "v_dc_rate": rate[_V_DC],
        "p_dc_rate": rate[-2],
        "v_mag_rate": rate[_V_MAG],
        "i_mag_rate": rate[_I_MAG],
        "v_freq_rate": rate[_V_FREQ],
        "i_crossings": late[_I_FREQ] if flowing else 0.0,
        "v_crossings": late[_V_FREQ],
        "v_dc_most": most[_V_DC],
        "v_dc_least": least[_V_DC],
        "v_mag_most": most[_V_MAG],
        "v_mag_least": least[_V_MAG],
        "v_freq_rate_spread": max(rates[_V_FREQ].std() - _BAND * healthy_rates[_V_FREQ].std(), 0),
    }
