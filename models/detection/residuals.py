"""Signals that weather and control leave at rest, for the papers' detectors to watch.

Each is a quantity that depends on little but the load. Its healthy value is learned for each band
of load when that is first met, provided that it agrees with the nearest band that is known. The
residual is what lies beyond that agreement, smoothed for as long as a healthy unit may stray.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvsentry.models.compiled import compiled, compiled_in_place
from pvsentry.models.detection.curve import KNEE
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.means import MEAN


class Residual(NamedTuple):
    resolution: float
    """A healthy unit stays within two or three of these."""
    memory: float
    """Seconds over which it is smoothed."""
    by_load: float
    """How far it may move for each e-fold change of the load."""
    side: int
    """1 or -1 if only a rise or a fall is a fault, else 0."""


RESIDUALS = {
    # The logarithm of AC over DC power. Its change with the load follows from the losses.
    "power balance": Residual(0.006, 3.0, math.nan, 0),
    # These three are shares of the highest phase current.
    "current offset": Residual(0.0025, 3.0, 0.004, 0),
    "current sum, along a": Residual(0.002, 3.0, 0.02, 0),
    "current sum, along b": Residual(0.002, 3.0, 0.02, 0),
    # The logarithm of the ripple for each volt-ampere: the inverse of the link's capacitance.
    "link ripple": Residual(0.04, 8.0, 0.2, 1),
    # The logarithms of the current for the light, and of the voltage for the temperature.
    "current for the light": Residual(0.025, 30.0, 0.1, -1),
    "voltage for the temperature": Residual(0.007, 60.0, 0.06, -1),
    # What GLLR watches: the curve's second difference, and the logarithm of the current's noise.
    "curve": Residual(0.003, 0.0, 0.0, 0),
    "current noise": Residual(0.12, 0.0, 1.0, 1),
}
BALANCE, OFFSET, SUM_A, SUM_B, RIPPLE, LIGHT, VOLTAGE, BEND, NOISE = range(len(RESIDUALS))
LEVELS = BEND
"""So many rows are levels, which PCA, KLD and kernel ICA watch."""
_RESOLUTION, _MEMORY, _BY_LOAD, _SIDE = np.array(list(RESIDUALS.values())).T.copy()
_ROWS = len(RESIDUALS)

_BANDS, _BAND_WIDTH = 48, 0.15
"""Bands of load, in its logarithm about that of the baseline."""
_LEARNED_IN = 10.0
_LEAST_LOAD = 0.15
_STEADY = 0.12
"""The most by which the load's logarithm may change in a block, for the two sides to agree."""
_CLIP, _AT_REST = 10.0, 1.5
_RECOVERY = 4.0
"""A residual goes back to rest this many times faster than it leaves it."""
_NOISE_ROOM = 0.6
_RESISTIVE_LOSS, _BY_VOLTAGE = 0.035, 0.03
"""The most that the current costs at full load, and an e-fold change of the array's voltage."""
_PER_KELVIN, _PER_KELVIN_DOUBT = 0.0038, 0.0012
_SINGLE_PHASE = 3.0
"""One phase's offset has no others to cancel what is real in it, so it is this much coarser."""
_I, _V, _V_DC, _P_DC, _P_AC, _G, _T, _LIMITED, _NOISE, _I_PEAK, _V_PEAK, _RIPPLE = range(12)
_I_OFFSET, _SLOPE, _CURVE, _MOST = (MEAN[n] for n in ("i_offset", "slope", "curve", "most"))


@dataclass
class RestReference(State):
    """What is healthy, and the residuals' own memory."""

    table: Floats
    """Each quantity's mean, the load's mean and the seconds seen, by band of load."""
    anchors: Floats
    """The baseline's load, voltage, temperature and yield; the highest phase current; and
    whether the AC power is only apparent."""
    spread: Floats
    """Each row's healthy scatter, in resolutions, and at least 1."""
    smoothed: Floats = field(default_factory=lambda: np.zeros((2, _ROWS)))
    """The residuals, and the plain deviations."""
    since: Integers = field(default_factory=lambda: np.zeros(_ROWS, np.int64))
    past: Floats = field(default_factory=lambda: np.full(7, np.nan))

    @classmethod
    def learn(cls, means: Floats, step: float, apparent: bool) -> tuple["RestReference", Floats]:
        """From healthy means. Also returns the residuals' scatter over a second in them."""
        load = np.log(np.maximum(_loads(means), 1e-9))
        with np.errstate(divide="ignore", invalid="ignore"):
            yields = np.log(means[_P_DC] / means[_G])
        levels = [_median(row) for row in (load, means[_V], means[_T], yields, means[_I_PEAK])]
        table = np.zeros((3, _ROWS, _BANDS))
        reference = cls(table, np.array([*levels, float(apparent)]), np.ones(_ROWS))
        raw = _quantities(means, reference.anchors)
        if not _median(means[_RIPPLE]) > max(5 * _scatter(means[_RIPPLE]), 1e-3 * levels[1]):
            table[2, RIPPLE] = -1.0  # It is noise: this is one phase of three.
        middle = np.abs(load - levels[0]) < _BAND_WIDTH
        centres = np.array([_median(row[middle]) for row in raw])
        for row in np.flatnonzero(np.isfinite(centres) & (table[2, :, 0] == 0)):
            table[:, row, _BANDS // 2] = centres[row], levels[0], _LEARNED_IN / 2
        away = np.nan_to_num(raw[:, middle] - centres[:, None]) / _RESOLUTION[:, None]
        away[LIGHT:BEND] /= 4  # They are smoothed for so long that their scatter hardly counts.
        away = np.clip(away, -4 * _CLIP, 4 * _CLIP) * math.sqrt(min(step, 1.0))
        reference.spread = spreads(away)
        limit = 3 * reference.spread[:, None]
        return reference, np.clip(away, -limit, limit)

    def take(self, times: Integers, means: Floats, step: float) -> Floats:
        """The residuals of further blocks."""
        return _residuals(
            times, means, step, self.table, self.anchors, self.spread, self.smoothed, self.since,
            self.past,
        )  # fmt: skip


def spreads(scatter: Floats) -> Floats:
    """Each row's healthy scatter, in resolutions, and at least 1."""
    return np.maximum(np.array([_scatter(row) for row in scatter]), 1.0)


def is_producing(means: Floats) -> bool:
    """Whether the unit gave power nearly throughout, so that these means can be a baseline."""
    load = _loads(means)
    load = load[np.isfinite(load)]
    if len(load) < max(5, means.shape[1] / 2):
        return False
    low, middle = np.percentile(load, (5, 50))
    return bool(low > 0.3 * middle > 0)


def _median(row: Floats) -> float:
    known = row[np.isfinite(row)]
    return float(np.median(known)) if len(known) else math.nan


def _scatter(row: Floats) -> float:
    return 1.48 * _median(np.abs(row - _median(row))) if np.isfinite(row).any() else 0.0


@compiled
def _loads(means: Floats) -> Floats:
    load = means[_P_DC].copy()
    for column in range(len(load)):
        for row in (_P_AC, _I):
            load[column] = load[column] if load[column] == load[column] else means[row, column]
    return load


@compiled_in_place
def _log(value: float) -> float:
    return math.log(value) if 0 < value < np.inf else np.nan


@compiled
def _quantities(means: Floats, anchors: Floats) -> Floats:
    raw = np.full((_ROWS, means.shape[1]), np.nan)
    for column in range(means.shape[1]):
        m = means[:, column]
        raw[BALANCE, column] = _log(max(m[_P_AC] / m[_P_DC], 0.01)) if m[_P_AC] >= 0 else np.nan
        three = m[_I_OFFSET + 1] == m[_I_OFFSET + 1]
        for row in range(3):
            raw[OFFSET + row, column] = m[_I_OFFSET + row] / anchors[4]
        raw[OFFSET, column] /= 1.0 if three else _SINGLE_PHASE
        raw[RIPPLE, column] = _log(m[_RIPPLE] * m[_V_DC] / (m[_I_PEAK] * m[_V_PEAK]))
        raw[NOISE, column] = _log(m[_NOISE])
        if m[_LIMITED] > 0.5 or m[_SLOPE] > 3:
            continue
        if m[_G] > 150 and m[_V] > 0:
            raw[LIGHT, column] = _log(m[_I] / m[_G])
        raw[VOLTAGE, column] = _log(m[_V]) + _PER_KELVIN * (m[_T] - 25)
    return raw


@compiled
def _residuals(
    times: Integers,
    means: Floats,
    step: float,
    table: Floats,
    anchors: Floats,
    spread: Floats,
    smoothed: Floats,
    since: Integers,
    past: Floats,
) -> Floats:
    raw, loads = _quantities(means, anchors), _loads(means)
    out = np.zeros((_ROWS, len(times)))
    for column in range(len(times)):
        m, load = means[:, column], _log(loads[column])
        output = m[_I] if m[_I] == m[_I] else m[_P_AC]
        steady = abs(load - past[0]) < _STEADY and output > _LEAST_LOAD * m[_MOST]
        past[0], past[6] = load, np.fmax(past[6], m[_I_PEAK] if steady else 0.0)
        for row in range(_ROWS):
            away = np.nan
            if row == BEND:
                out[row, column] = _bend(m, past, step) if output > 0.1 * m[_MOST] else 0.0
            elif steady and raw[row, column] == raw[row, column] and table[2, row, 0] >= 0:
                # Sensors' errors are shares of their range, which a dawn's baseline has not shown.
                sized = OFFSET <= row <= SUM_B and past[6] > anchors[4]
                shrink = anchors[4] / past[6] if sized else 1.0
                away = _away(row, raw[row, column], load, m, table, anchors, spread, step, shrink)
            if row == NOISE:
                out[row, column] = away / _RESOLUTION[row] / spread[row] if away == away else 0.0
            if row >= LEVELS:
                continue
            if away == away:
                limit, rate = _CLIP * spread[row], min(step / _MEMORY[row], 1.0)
                clipped = min(max(away / _RESOLUTION[row], -limit), limit)
                if abs(clipped) < abs(smoothed[0, row]) / 3:
                    rate = min(_RECOVERY * rate, 1.0)
                smoothed[0, row] += rate * (clipped - smoothed[0, row])
                smoothed[1, row] += min(step, 1.0) * (away - smoothed[1, row])
            if abs(smoothed[0, row]) < _AT_REST * spread[row] / 2:
                since[row] = times[column] - round(step * NS)
            out[row, column] = smoothed[0, row]
    return out


@compiled_in_place
def _away(
    row: int,
    value: float,
    load: float,
    m: Floats,
    table: Floats,
    anchors: Floats,
    spread: Floats,
    step: float,
    shrink: float,
) -> float:
    """How far a quantity lies beyond what the nearest known load allows. NaN if it cannot tell."""
    band = min(max(round((load - anchors[0]) / _BAND_WIDTH) + _BANDS // 2, 0), _BANDS - 1)
    nearest = -1
    for distance in range(_BANDS):
        for other in (band - distance, band + distance):
            if nearest < 0 and 0 <= other < _BANDS and table[2, row, other] >= 1:
                nearest = other
    usual, at = (table[0, row, nearest], table[1, row, nearest]) if nearest >= 0 else (value, load)
    slope, side, room, learns = _BY_LOAD[row], _SIDE[row], 0.0, True
    factor = _power_factor(m)
    if row == BALANCE:
        # At worst all losses are constant. One phase of three, or three for one, is no loss.
        first = math.exp(table[0, row, _BANDS // 2]) if table[2, row, _BANDS // 2] else 1.0
        gain = math.exp(usual) * (3.0 if first < 0.4 else 1 / 3 if first > 1.6 else 1.0)
        losses = max(1 / gain - 1, 0.0)
        slope = 0.03 + 1.5 * losses * math.exp(max(at - load, 0.0))
        if anchors[5]:  # Reactive power adds to the apparent power, and may have in the baseline.
            side, room = -1, max(math.log(gain / 0.97), 0.0)
        room += _reactive_loss(m, factor, anchors[4] / shrink)
        if m[_V] > 0 and anchors[1] > 0:  # At worst all losses grow with the voltage's square.
            room += (_BY_VOLTAGE + 2 * losses) * abs(_log(m[_V] / anchors[1]))
    elif OFFSET <= row <= SUM_B:
        if row != OFFSET and factor < 1:
            # Sensors of unequal gain leave a sum that grows with the reactive current too.
            room, learns = slope * math.sqrt(1 - factor**2) * m[_I_PEAK] / anchors[4], False
        slope *= math.exp(max(load, at) - anchors[0])
    elif row in (LIGHT, NOISE):
        if m[_V] > (1 + 0.7 * KNEE) * anchors[1] * _warmth(m, anchors):
            return np.nan  # A limit, or a tracker that strays, has moved the array down its curve.
        room = _NOISE_ROOM if row == NOISE else 0.0
    elif row == VOLTAGE:
        room = _PER_KELVIN_DOUBT * abs(m[_T] - anchors[2])
        if m[_SLOPE] < 0.4:
            return np.nan
    room += slope * abs(load - at)
    away = math.copysign(max(abs(value - usual) - room, 0.0), value - usual)
    near = _RESOLUTION[row] * spread[row] / shrink
    if learns and table[2, row, band] < _LEARNED_IN and abs(away) < 2 * near:
        table[2, row, band] += step
        table[0, row, band] += (value - table[0, row, band]) * step / table[2, row, band]
        table[1, row, band] += (load - table[1, row, band]) * step / table[2, row, band]
    if row == VOLTAGE:
        # A baseline under a limit had a high voltage too, so the power must bear the loss out.
        lost = _log(m[_P_DC] / m[_G]) - anchors[3] + _PER_KELVIN * (m[_T] - anchors[2])
        away = max(away, 1.5 * lost) if lost == lost else away if m[_SLOPE] < 3 else np.nan
    if away * side < 0:
        return 0.0
    # Far from any known load a fault may hide in the allowance, which is no sign of health.
    hidden = slope * abs(load - at) > 3 * near and abs(away) < near
    return np.nan if hidden else away * shrink


@compiled_in_place
def _reactive_loss(m: Floats, factor: float, most: float) -> float:
    """The share of the power that reactive current may cost, given the highest current seen."""
    if not (factor < 1 and most > 0):
        return 0.0
    return _RESISTIVE_LOSS * (1 - factor**2) / factor * m[_I_PEAK] / most


@compiled_in_place
def _power_factor(m: Floats) -> float:
    """1 unless it is clearly less, as unbalanced phases make one phase's peak a poor measure."""
    apparent = m[_I_PEAK] * m[_V_PEAK] * (1.5 if m[_I_OFFSET + 1] == m[_I_OFFSET + 1] else 0.5)
    factor = m[_P_AC] / apparent
    return float(factor) if 0 < factor < 0.95 else 1.0


@compiled_in_place
def _warmth(m: Floats, anchors: Floats) -> float:
    warmer = m[_T] - anchors[2]
    return 1 - _PER_KELVIN * warmer if warmer == warmer else 1.0


@compiled_in_place
def _bend(m: Floats, past: Floats, step: float) -> float:
    """The curve's second difference, less what the tracker may have left in it.

    It is counted in its own recent size, where that is more than its resolution.
    """
    volts = _log(m[_V])
    bend, moved = m[_CURVE] - 2 * past[1] + past[2], abs(volts - 2 * past[3] + past[4])
    past[1], past[2], past[3], past[4] = m[_CURVE], past[1], volts, past[3]
    if bend != bend or not moved < 0.05:
        return 0.0
    doubt = 0.3 * m[_SLOPE] + 0.2 if m[_SLOPE] == m[_SLOPE] else 1.0
    bend = math.copysign(max(abs(bend) - doubt * moved, 0.0), bend)
    size = max(math.sqrt(past[5]), _RESOLUTION[BEND]) if past[5] == past[5] else 0.005
    square = min(bend * bend, 4 * size * size)
    past[5] = past[5] + (square - past[5]) / 25 if past[5] == past[5] else size * size
    return bend / size
