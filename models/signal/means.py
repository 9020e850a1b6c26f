"""Means of a stream's samples over blocks of time, which hold whole cycles at 50 and at 60 Hz."""

import math
from dataclasses import dataclass, field

import numpy as np

from pvsentry.models.compiled import compiled, compiled_in_place, compiled_sums
from pvsentry.models.signal.phasor import is_waveform
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.channels import CURRENTS, DC, VOLTAGES
from pvsentry.schemas.durations import NS
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import LONG_AGO
from pvsentry.schemas.means import MEAN, MEANS

BLOCK = NS // 5
BATCH = 5
"""Blocks are passed on so many at a time, by the clock, so that most frames cost nothing more."""
_LONGEST_AVERAGED = 0.15
"""Samples further apart than this many seconds are blocks of their own."""

_LEAST_BENDS = 12
"""Fewer in a block say little of the noise."""
_LANES = (
    *(*DC, *CURRENTS, *VOLTAGES),
    *("i_mag", "v_mag", "p_dc", "p_ac", "irradiance", "t_module", "limited"),
)
_I_PV, _V_PV, _V_DC, _I_A, _, _, _V_A, _V_B, _, _I_MAG, _V_MAG, _P_DC, _P_AC, _LIGHT = range(14)
_PAIRS = np.array(
    [
        *((lane, -1) for lane in range(len(_LANES))),
        *((_I_A + phase, _V_A + phase) for phase in range(3)),
        *((_I_A + phase, volts) for volts in (_V_A, _V_B) for phase in range(3)),
        *((_I_A, _I_A), (_V_A, _V_A)),
    ]
)
"""The products that are summed. -1 stands for one."""
_POWERS = len(_LANES)
_ALONG, _SQUARES, _NOISE = _POWERS + 3, _POWERS + 9, len(_PAIRS)
_RIPPLES = _NOISE + 1
_SUMS = _RIPPLES + 4
_ROWS = len(MEANS)
_OUT_NOISE, _OUT_PEAK, _OUT_LIGHT = MEAN["i_noise"], MEAN["i_peak"], MEAN["irradiance"]


def block_length(step: float) -> float:
    """Seconds that one mean covers, for samples that are `step` seconds apart."""
    return step if step > _LONGEST_AVERAGED else BLOCK / NS


@dataclass
class BlockMeans(State):
    lanes: Integers
    """The row of each quantity among the samples; -1 if absent."""
    step: float
    sums: Floats = field(default_factory=lambda: np.zeros((BATCH, 2, _SUMS)))
    """The open batch's sums and counts, by block."""
    batch: Integers = field(default_factory=lambda: np.full(1, LONG_AGO))
    link: Floats = field(default_factory=lambda: np.full(1, np.nan))
    """The link's last mean, which is taken off before its ripple is summed."""

    @classmethod
    def start(cls, channels: tuple[str, ...], step: float) -> "BlockMeans":
        unresolved = () if is_waveform(step) else CURRENTS + VOLTAGES
        rows = {name: row for row, name in enumerate(channels) if name not in unresolved}
        return cls(np.array([rows.get(name, -1) for name in _LANES], np.int64), step)

    def take(self, times: Integers, values: Floats) -> tuple[Integers, Integers, Floats]:
        """The blocks that these samples complete: their ends, when that was known, their means."""
        if self.step > _LONGEST_AVERAGED:
            return times, times, _each_sample(values, self.lanes)
        return _take(times, values, self.lanes, self.step, self.sums, self.batch, self.link)


@compiled
def _each_sample(values: Floats, lanes: Integers) -> Floats:
    out, means = np.full((_ROWS, values.shape[1]), np.nan), np.full(_SUMS, np.nan)
    for column in range(values.shape[1]):
        for lane in range(len(lanes)):
            means[lane] = values[lanes[lane], column] if lanes[lane] >= 0 else np.nan
        _derive(means, lanes, out[:, column])
    return out


@compiled
def _take(
    times: Integers,
    values: Floats,
    lanes: Integers,
    step: float,
    sums: Floats,
    batch: Integers,
    link: Floats,
) -> tuple[Integers, Integers, Floats]:
    closing, latest = 0, batch[0]
    if times[-1] // (BLOCK * BATCH) != latest:
        for time in times:
            if time >= (latest + 1) * BLOCK * BATCH or latest == LONG_AGO:
                closing, latest = closing + (latest != LONG_AGO), time // (BLOCK * BATCH)
    ends, known = np.empty(closing * BATCH, np.int64), np.empty(closing * BATCH, np.int64)
    out, column, start = np.full((_ROWS, closing * BATCH), np.nan), 0, 0
    while start < len(times):
        block = times[start] // BLOCK
        if block // BATCH != batch[0]:
            for slot in range(BATCH if batch[0] != LONG_AGO else 0):
                ends[column], known[column] = (batch[0] * BATCH + slot + 1) * BLOCK, times[start]
                _derive(_means(sums[slot], step), lanes, out[:, column])
                column += 1
            sums[:], batch[0] = 0.0, block // BATCH
        stop = len(times)
        if times[-1] >= (block + 1) * BLOCK:
            stop = start
            while times[stop] < (block + 1) * BLOCK:
                stop += 1
        _add(times, values, lanes, start, stop, step, sums[block % BATCH], link)
        start = stop
    return ends, known, out


@compiled_sums
def _add(
    times: Integers,
    values: Floats,
    lanes: Integers,
    start: int,
    stop: int,
    step: float,
    sums: Floats,
    link: Floats,
) -> None:
    for pair in range(len(_PAIRS)):
        first, second = _PAIRS[pair, 0], _PAIRS[pair, 1]
        if lanes[first] < 0 or (second >= 0 and lanes[second] < 0):
            continue
        one = values[lanes[first], start:stop]
        other = values[lanes[second], start:stop] if second >= 0 else one
        total = found = 0.0
        for index in range(len(one)):
            product = one[index] * other[index] if second >= 0 else one[index]
            total += product if product == product else 0.0
            found += 1.0 if product == product else 0.0
        sums[0, pair] += total
        sums[1, pair] += found
    if lanes[_I_PV] >= 0:
        current, total, found = values[lanes[_I_PV], start:stop], 0.0, 0.0
        for index in range(len(current) - 2):
            bend = abs(current[index] - 2 * current[index + 1] + current[index + 2])
            total += bend if bend == bend else 0.0
            found += 1.0 if bend == bend else 0.0
        sums[0, _NOISE] += total
        sums[1, _NOISE] += found
    # Only a single phase makes the power, and so the link, pulsate.
    if lanes[_V_DC] >= 0 and lanes[_I_A] >= 0 and lanes[_I_A + 1] < 0:
        stride = max(1, int(0.0005 / step))
        for index in range(start, stop, stride):
            away = values[lanes[_V_DC], index] - link[0]
            for grid in range(2 if away == away else 0):
                angle = 2 * math.pi * (100 + 20 * grid) * (times[index] % BLOCK) / NS
                sums[0, _RIPPLES + 2 * grid] += away * math.cos(angle)
                sums[0, _RIPPLES + 2 * grid + 1] += away * math.sin(angle)
                sums[1, _RIPPLES + 2 * grid] += 1
                sums[1, _RIPPLES + 2 * grid + 1] += 1
        link[0] = sums[0, _V_DC] / sums[1, _V_DC]


@compiled
def _means(sums: Floats, step: float) -> Floats:
    means, whole = np.empty(_SUMS), BLOCK / NS / step
    for index in range(_SUMS):
        # A waveform's mean is worth nothing without whole cycles.
        alternates = _I_A <= index < _I_MAG or index >= _POWERS
        least = (0.98 if alternates else 0.45) * whole if index < _NOISE else _LEAST_BENDS
        means[index] = sums[0, index] / sums[1, index] if sums[1, index] >= least else np.nan
    return means


@compiled_in_place
def _derive(means: Floats, lanes: Integers, out: Floats) -> None:
    current, volts, power = abs(means[_I_PV]), abs(means[_V_PV]), abs(means[_P_DC])
    out[0] = power / volts if lanes[_I_PV] < 0 and volts > 0 else current
    out[1], out[2] = volts, abs(means[_V_DC])
    out[3] = current * volts if lanes[_P_DC] < 0 else power
    three = lanes[_I_A + 1] >= 0 and lanes[_I_A + 2] >= 0
    if lanes[_I_A] >= 0 and lanes[_V_A] >= 0:
        others = means[_POWERS + 1] + means[_POWERS + 2] if three and lanes[_V_B] >= 0 else 0.0
        out[4] = abs(means[_POWERS] + others)
    else:
        out[4] = abs(means[_P_AC]) if lanes[_P_AC] >= 0 else 1.5 * means[_I_MAG] * means[_V_MAG]
    for lane in range(3):
        out[_OUT_LIGHT + lane] = means[_LIGHT + lane]
    out[_OUT_NOISE] = means[_NOISE] / 2
    waves = out[_OUT_PEAK:]
    waves[0] = math.sqrt(2 * abs(means[_SQUARES] - means[_I_A] ** 2))
    waves[1] = math.sqrt(2 * abs(means[_SQUARES + 1] - means[_V_A] ** 2))
    ripples = means[_RIPPLES:]
    waves[2] = 2 * np.maximum(
        math.hypot(ripples[0], ripples[1]), math.hypot(ripples[2], ripples[3])
    )
    waves[3] = (means[_I_A] + means[_I_A + 1] + means[_I_A + 2]) / 3 if three else means[_I_A]
    for axis in range(2):
        along = means[_ALONG + 3 * axis : _ALONG + 3 * axis + 3]
        steady = waves[3] * means[_V_A + axis]
        waves[4 + axis] = 2 * ((along[0] + along[1] + along[2]) / 3 - steady) / waves[1]
    for phase in range(3):
        waves[6 + phase] = means[_V_A + phase]
