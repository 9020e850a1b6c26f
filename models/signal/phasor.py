"""A phasor measurement unit for any sample rate.

Each report correlates three nominal cycles with a cos⁴ window. Its zeros fall on DC and on every
harmonic, and its sidelobes fall so fast that a rate with no whole number of samples in a cycle,
or a single phase off nominal, leaks less than 10⁻⁴.
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pvsentry.models.compiled import compiled, compiled_sums
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import State
from pvsentry.schemas.signals import ROW, SIGNALS

CYCLES = 3
_WINDOW_DEVIATION = CYCLES * math.sqrt(1 / 12 - 5 / (8 * math.pi**2))
"""The window's standard deviation, in cycles."""
_TURN = cmath.exp(2j * math.pi / 3)
_ROWS = len(SIGNALS)
_MAG, _ANGLE, _NEGATIVE = ROW["i_mag"], ROW["i_angle"], ROW["i_negative"]
_PEAK, _OFFSET, _ZERO = ROW["i_peak_a"], ROW["i_offset_a"], ROW["i_zero"]
_RIPPLE, _POWER = ROW["v_dc_ripple"], ROW["p_ac"]


def is_waveform(step: float) -> bool:
    """Whether samples `step` seconds apart resolve the grid's sinusoid: 400 a second or more."""
    return step <= 1 / 396


def shows_offsets(step: float) -> bool:
    """Whether a cycle has the two samples that tell a sinusoid from its mean."""
    return step <= 1 / 95


@dataclass
class PhasorUnit(State):
    """A PMU's set-up and its memory of the last cycle's reports."""

    step: float
    nominal: float
    lanes: Integers
    """The rows of i_a, i_b, i_c, v_a, v_b, v_c and v_dc among the samples; -1 if absent."""
    delay: float
    """How much earlier than their times the samples were taken, in seconds."""
    past_times: Integers
    past_angles: Floats

    @classmethod
    def start(
        cls, step: float, nominal: float, lanes: Integers, report_step: float, delay: float = 0.0
    ) -> "PhasorUnit":
        depth = max(1, round(1 / (nominal * report_step)))
        past_times, past_angles = np.zeros(depth, np.int64), np.full((2, depth), np.nan)
        return cls(step, nominal, lanes, delay, past_times, past_angles)

    @property
    def taps(self) -> int:
        return _kernel(self.step, self.nominal).shape[1]

    def measure(self, times: Integers, values: Floats, ends: Integers) -> Floats:
        """A row for each of `SIGNALS`, and a column for the window that ends at each of `ends`."""
        kernel = _kernel(self.step, self.nominal)
        sums, centres = _correlate(times, values, self.lanes, ends, kernel)
        return _reports(
            sums,
            centres - round(self.delay * 1e9),
            times[ends],
            self.lanes,
            self.nominal,
            is_waveform(self.step),
            self.past_times,
            self.past_angles,
        )


def recognise(step: float, phases: Floats) -> tuple[float, bool] | None:
    """The nominal frequency of one or three phases, and whether they turn a, c, b.

    None if they hold no clear sinusoid near 50 or 60 Hz.
    """
    phases = phases[np.isfinite(phases).all(axis=1)]
    if not len(phases):
        return None
    phases = phases - phases.mean(axis=1, keepdims=True)
    time = np.arange(phases.shape[1]) * step
    best, found = 0.5 * (phases**2).sum(), None
    for nominal in (50.0, 60.0):
        basis = np.array([np.cos(2 * np.pi * nominal * time), -np.sin(2 * np.pi * nominal * time)])
        parts = np.linalg.solve(basis @ basis.T, basis @ phases.T)
        explained = ((parts.T @ basis) ** 2).sum()
        if explained > best:
            fitted = parts[0] + 1j * parts[1]
            turns = _TURN ** np.arange(len(fitted))
            backward = len(fitted) == 3 and abs(fitted @ turns.conj()) > 2 * abs(fitted @ turns)
            best, found = explained, (nominal, bool(backward))
    return found


@compiled
def active_part(current: Floats, active: Floats, reactive: Floats) -> None:
    """Scales `current` by the power factor, where that is known."""
    for index in range(len(current)):
        factor = abs(active[index]) / math.hypot(active[index], reactive[index])
        current[index] = np.float32(current[index] * (factor if factor == factor else 1.0))


@lru_cache(maxsize=64)
def _kernel(step: float, nominal: float) -> Floats:
    """The weights of the mean, and of the phasor's real and imaginary parts."""
    half = CYCLES / nominal / 2
    count = math.ceil(half / step - 0.01) - 1
    time = np.arange(-count, count + 1) * step
    window = np.cos(np.pi * time / (2 * half)) ** 4
    window /= window.sum()
    turning = 2 * window * np.exp(-2j * np.pi * nominal * time)
    # With few taps the window alone would let a large mean into the ripple.
    return np.array([window, turning.real - window * turning.real.sum(), turning.imag])


@compiled_sums
def _correlate(
    times: Integers, values: Floats, lanes: Integers, ends: Integers, kernel: Floats
) -> tuple[Floats, Integers]:
    """Each lane's three sums, and each window's centre. The times' mean cancels their jitter."""
    taps = kernel.shape[1]
    window, cosine, sine = kernel[0], kernel[1], kernel[2]
    sums = np.full((len(ends), len(lanes), 3), np.nan)
    centres = times[ends]
    elapsed = (times - times[0]).astype(np.float64)
    for report in range(len(ends)):
        first = ends[report] + 1 - taps
        if first < 0:
            continue
        centre, span = 0.0, elapsed[first : first + taps]
        for tap in range(taps):
            centre += window[tap] * span[tap]
        centres[report] = times[0] + round(centre)
        for lane in range(len(lanes)):
            if lanes[lane] >= 0:
                mean = real = imaginary = 0.0
                span = values[lanes[lane], first : first + taps]
                for tap in range(taps):
                    mean += window[tap] * span[tap]
                    real += cosine[tap] * span[tap]
                    imaginary += sine[tap] * span[tap]
                sums[report, lane, 0], sums[report, lane, 1] = mean, real
                sums[report, lane, 2] = imaginary
    return sums, centres


@compiled
def _reports(
    sums: Floats,
    centres: Integers,
    times: Integers,
    lanes: Integers,
    nominal: float,
    waveform: bool,
    past_times: Integers,
    past_angles: Floats,
) -> Floats:
    out = np.full((_ROWS, len(times)), np.nan)
    phasors = sums[:, :, 1] + 1j * sums[:, :, 2]
    omega = 2 * math.pi * nominal
    for report in range(len(times)):
        phasor = phasors[report]
        for phase in range(3):
            out[_OFFSET + phase, report] = sums[report, phase, 0]
        out[_RIPPLE, report] = abs(phasor[6])
        out[_ZERO, report] = abs(phasor[0] + phasor[1] + phasor[2]) / 3
        if not waveform:
            continue
        elapsed = (centres[report] - past_times[0]) * 1e-9
        for side in range(2):  # The currents, then the voltages.
            a, b, c = phasor[3 * side], phasor[3 * side + 1], phasor[3 * side + 2]
            three_phase = lanes[3 * side + 1] >= 0 and lanes[3 * side + 2] >= 0
            positive = (a + _TURN * b + _TURN**2 * c) / 3 if three_phase else a
            angle = math.atan2(positive.imag, positive.real)
            slip = angle - past_angles[side, 0] - omega * elapsed
            offset = ((slip + math.pi) % (2 * math.pi) - math.pi) / (2 * math.pi * elapsed)
            for slot in range(len(past_times) - 1):
                past_angles[side, slot] = past_angles[side, slot + 1]
            past_angles[side, -1] = angle
            # Undo the window's droop off nominal, within the range of a working grid.
            away = min(abs(offset) / nominal, 0.06) if offset == offset else 0.0
            gain = math.exp((2 * math.pi * away * _WINDOW_DEVIATION) ** 2 / 2)
            angle += (omega + 2 * math.pi * offset) * (times[report] - centres[report]) * 1e-9
            angle -= omega * (times[report] % 1_000_000_000) * 1e-9
            out[_MAG + 2 * side, report] = abs(positive) * gain
            out[_MAG + 2 * side + 1, report] = nominal + offset
            out[_ANGLE + side, report] = (angle + math.pi) % (2 * math.pi) - math.pi
            out[_NEGATIVE + side, report] = abs(a + _TURN**2 * b + _TURN * c) / 3 * gain
            for phase in range(3):
                out[_PEAK + 3 * side + phase, report] = abs(phasor[3 * side + phase]) * gain
        for slot in range(len(past_times) - 1):
            past_times[slot] = past_times[slot + 1]
        past_times[-1] = centres[report]
        power = 0j
        for phase in range(3):
            if phase == 0 or lanes[phase] >= 0:
                power += phasor[3 + phase] * phasor[phase].conjugate() / 2
        out[_POWER, report], out[_POWER + 1, report] = power.real, power.imag
    return out
