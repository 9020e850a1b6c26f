"""Turns simulated recordings into labelled windows, as different recorders would show them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pvsentry.agents.prepare.filter import Filter
from pvsentry.agents.prepare.pmu import Pmu
from pvsentry.models.diagnosis.features import PROFILE, Measures, encode, measure, profile
from pvsentry.models.diagnosis.window import AGES, ROWS, Window, cut
from pvsentry.models.simulator import Scenario, SimulatedSamples, record
from pvsentry.schemas.channels import PHASORS
from pvsentry.schemas.durations import NS
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.kinds import COMPONENT_OF, Kind
from pvsentry.schemas.signals import ROW, SIGNALS, Signals, rows
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.training.scenarios import draw

ONSET = 2.7
WIDE_SHARE = 0.3
GENERAL_SEEDS = 2000
"""Later seeds add only array faults under a power limit, which are the hardest to tell apart."""
VISIBLE = 0.11
"""A fault whose profile stays below this shows in no signal, and is no example of its kind."""

_VOLTAGES = [ROW[name] for name in SIGNALS if name.startswith(("v_peak", "v_mag", "v_negative"))]
_VOLTAGES.append(ROW["v_freq"])
_ABSENT = (
    list(range(ROW["i_offset_a"], ROWS)),  # The seven variables alone.
    rows("v_dc", "v_dc_ripple"),
    list(range(ROW["v_dc"], ROWS)),
    list(range(ROW["i_mag"], ROWS)),
    rows("i_pv", "v_pv", "v_dc", "v_dc_ripple"),
)
"""The signals that a stream may lack."""
_UNSURE = (
    ("v_dc", "link_deviation", "link_early", "v_dc_rate", "v_dc_most", "v_dc_least"),
    ("offset", "offset_surge"),
    ("current_sum",),
    ("ripple",),
    ("i_mag_rate",),
    ("i_pv_rate", "p_dc_rate"),
)
"""Measures whose size rests on controllers that the simulator can only guess at."""


def signals_of(frame: Frame) -> Signals:
    """What the classifier would be given, had the frame come in pieces."""
    signals = Pipeline((Pmu(), Filter())).feed(frame)[-1].event
    assert isinstance(signals, Signals)
    return signals


def as_frame(samples: SimulatedSamples) -> Frame:
    return Frame(
        site="simulated",
        unit="unit",
        channels=samples.channels,
        times=samples.times,
        values=samples.values,
        counts_seconds=True,
    )


def with_recorded_pmu(samples: SimulatedSamples, measured: Signals, first: int) -> SimulatedSamples:
    """Every 100th sample from `first`, beside a PMU's output, as in the GPVS-Faults files."""
    times = samples.times[first::100]
    pmu = [np.interp(times, measured.times, measured.values[ROW[name]]) for name in PHASORS]
    values = np.vstack((samples.values[:, first::100], *pmu))
    return SimulatedSamples(times, samples.channels + PHASORS, values)


def recordings_of(scenario: Scenario) -> tuple[Signals, Signals]:
    """The scenario's signals from waveforms at 1 to 10 kHz, and from a recorded PMU at 100 Hz."""
    random, samples = np.random.default_rng([scenario.seed, 8]), record(scenario)
    stride = int(random.choice([1, 1, 2, 5, 10]))
    thinned = SimulatedSamples(
        samples.times[::stride], samples.channels, samples.values[:, ::stride]
    )
    waveforms = signals_of(as_frame(thinned))
    slow = with_recorded_pmu(samples, waveforms, int(random.integers(100)))
    return waveforms, signals_of(as_frame(slow))


def labelled_windows(seed: int) -> Iterator[tuple[Measures, Kind]]:
    """One training recording's windows, if the seed is used."""
    random = np.random.default_rng([seed, 7])
    wide = bool(random.random() < WIDE_SHARE)
    scenario = draw(seed, ONSET, ONSET + AGES[-1] + 0.15, wide=wide, held_out=False)
    fault = scenario.faults[0] if scenario.faults else None
    hidden = fault and COMPONENT_OF[fault.kind] == "array" and scenario.mode == "ippt"
    if seed >= GENERAL_SEEDS and not hidden:
        return
    unseen = fault is not None and fault.type == "sag_trip" and random.random() < 0.6
    for signals in recordings_of(scenario):
        for age in AGES:
            # The detectors date a gentle onset, as under a power limit, only roughly.
            rough = random.random() < (0.6 if scenario.mode == "ippt" else 0.2)
            late = random.uniform(-0.12, 0.16) if rough else random.uniform(-0.02, 0.06)
            onset = round((ONSET + late) * NS)
            window = cut(signals.times, _hunting(signals, random), signals.step, onset, age)
            assert window
            window = _without_sag(window) if unseen else window
            if random.random() < 0.2:
                window = _without(window, _ABSENT[random.integers(len(_ABSENT))])
            measures = measure(window)
            if fault is None:
                yield measures, "unknown"
            elif _shows(measures, fault.kind):
                yield _unsure(measures, random), fault.kind


def _shows(measures: Measures, kind: Kind) -> bool:
    """Every fault moves the link, so that alone speaks only for the controller."""
    sizes = np.abs(profile(encode(measures)))
    if COMPONENT_OF[kind] != "controller":
        sizes[[PROFILE.index("v_dc"), PROFILE.index("link_deviation")]] = 0
    return bool(sizes.max() > VISIBLE)


def _hunting(signals: Signals, random: np.random.Generator) -> np.ndarray:
    """Real trackers hunt, and aliased ripple wanders, more than the simulator's."""
    values, seconds = signals.values.copy(), signals.times / NS
    if random.random() < 0.5:
        for name, most in (("i_pv", 0.015), ("v_pv", 0.003)):
            knots = random.normal(1, most * random.random(), 7)
            values[ROW[name]] *= np.interp(seconds, np.arange(7) - random.random(), knots)
    if random.random() < 0.3:  # A tracker's excursions along the curve, which bring no power.
        knots = random.uniform(0, 0.18 * random.random(), 20) * (random.random(20) < 0.4)
        excursion = np.interp(seconds, 0.3 * (np.arange(20) - random.random()), knots)
        values[ROW["i_pv"]] *= 1 + excursion
        values[ROW["v_pv"]] *= 1 - 0.08 * excursion
    return values


def _without_sag(window: Window) -> Window:
    """A sag that the relay saw and the recorder did not."""
    during = window.during.copy()
    during[_VOLTAGES] = window.before[_VOLTAGES][
        :, np.arange(during.shape[1]) % len(window.before.T)
    ]
    return replace(window, during=during)


def _without(window: Window, absent: list[int]) -> Window:
    before, during = window.before.copy(), window.during.copy()
    before[absent] = during[absent] = np.nan
    return replace(window, before=before, during=during)


def _unsure(measures: Measures, random: np.random.Generator) -> Measures:
    for names in _UNSURE:
        factor = random.lognormal(0, 0.35)
        measures |= {name: measures[name] * factor for name in names}
    if abs(measures["p_dc"]) > 0.02 and not measures["i_mag_left"]:  # So does the standing loss.
        extra = measures["i_mag"] * random.normal(0, 0.2)
        measures |= {name: measures[name] + extra for name in ("i_mag", "balance")}
    return measures
