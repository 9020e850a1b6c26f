import numpy as np
import pandas as pd
import pytest

from pvsentry.schemas.signals import ROW
from support.data import recording
from support.runs import events_of, gpvs


def synthetic(rate, frequency, phases, harmonic=None, order="abc"):
    time = np.arange(round(0.6 * rate)) / rate
    table = {"time": time}
    for index, phase in enumerate(order[:phases]):
        for side, peak, angle in (("v", 325.0, 0.4), ("i", 12.0, -0.9)):
            turn = 2 * np.pi * frequency * time + angle - index * 2 * np.pi / 3
            distortion = 0.01 * np.cos(harmonic * turn) if harmonic else 0
            table[f"{side}_{phase}"] = peak * (np.cos(turn) + distortion)
    return pd.DataFrame(table)


def measure(table):
    reports = [signals for _, signals in events_of("pmu", table)]
    times = np.concatenate([signals.times for signals in reports]) / 1e9
    values = np.concatenate([signals.values for signals in reports], axis=1)
    settled = times > times[0] + 0.09
    return times[settled], {name: values[row, settled] for name, row in ROW.items()}


def errors(table, frequency, nominal):
    """The worst total vector error and frequency error, as IEEE C37.118.1 defines them."""
    times, signals = measure(table)
    late = times > 0.2
    vector, hertz = [], []
    for side, peak, angle in (("v", 325.0, 0.4), ("i", 12.0, -0.9)):
        truth = peak * np.exp(1j * (angle + 2 * np.pi * (frequency - nominal) * times))
        found = signals[f"{side}_mag"] * np.exp(1j * signals[f"{side}_angle"])
        vector.append(np.abs(found / truth - 1)[late].max())
        hertz.append(np.abs(signals[f"{side}_freq"] - frequency)[late].max())
    return np.max(vector), np.max(hertz)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("rate", [480, 960, 1000, 4321, 10_000, 12_800])
@pytest.mark.parametrize("nominal", [50, 60])
def test_accuracy_off_nominal_and_with_a_harmonic(nominal, rate, phases):
    for offset, harmonic in ((-2, None), (2, None), (0, 2), (0, 3), (-2, 2), (2, 3), (2, 5)):
        if (harmonic or 1) * (nominal + offset) < rate / 2:
            table = synthetic(rate, nominal + offset, phases, harmonic)
            vector, hertz = errors(table, nominal + offset, nominal)
            assert vector < 0.01
            assert hertz < 0.005


def test_phases_in_the_other_order_give_the_same_positive_sequence():
    vector, hertz = errors(synthetic(5000, 50.5, 3, order="acb"), 50.5, 50)
    assert vector < 0.01
    assert hertz < 0.005


def test_sequence_components_offsets_and_power_match_their_closed_forms():
    table = synthetic(5000, 50, 3)
    table["i_c"] *= 0.7
    table["i_a"] += 1.5
    found = {name: row[-1] for name, row in measure(table)[1].items()}
    expected = {
        "i_mag": 12 * 2.7 / 3,
        "i_negative": 12 * 0.3 / 3,
        "i_zero": 12 * 0.3 / 3,
        "i_peak_c": 12 * 0.7,
        "i_offset_a": 1.5,
        "p_ac": 325 * 12 * 2.7 / 2 * np.cos(1.3),
        "q_ac": 325 * 12 * 2.7 / 2 * np.sin(1.3),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "F0L_rows2513-3953",
        "F0L_rows4515-5874",
        "F1L_rows5755-7104",
        "F3L_rows8599-9934",
        "F4L_rows4217-7157",
        "F5L_rows6228-7555",
    ],
)
def test_magnitudes_agree_with_the_rigs_own_pmu(name):
    times, signals = measure(pd.read_csv(recording(f"gpvs/10khz/{name}.csv")).drop(columns="row"))
    rig = gpvs(name[:3])
    # Ours lags by a cycle and a half, the rig's by about one.
    rig = rig[(rig.Time > times[0] - 0.01) & (rig.Time < times[-1] - 0.01)]
    assert len(rig) >= 3
    for ours, theirs in (("i_mag", "Iabc"), ("v_mag", "Vabc")):
        found = np.interp(rig.Time + 0.01, times, signals[ours])
        np.testing.assert_allclose(found, rig[theirs], rtol=0.03)
