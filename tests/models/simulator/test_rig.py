"""The `rig` preset against the real rig's recordings."""

import numpy as np
import pandas as pd
import pytest

from pvsentry.models.simulator import Fault, Scenario, paper_fault, record
from pvsentry.schemas.kinds import COMPONENT_OF
from support.data import recording

NAMES = {"Ipv": "i_pv", "Vpv": "v_pv", "Vdc": "v_dc", "ia": "i_a", "ib": "i_b", "ic": "i_c"}


def real(name):
    return pd.read_csv(recording(f"gpvs/{name}.csv"))


def simulated(mode="ippt", faults=(), duration=14, rate=100):
    samples = record(Scenario(mode=mode, faults=faults, duration=duration, rate=rate))
    columns = {column: samples[channel] for column, channel in NAMES.items()}
    return pd.DataFrame({"Time": samples.times / 1e9, "va": samples["v_a"], **columns})


def amplitude(table):
    turn = np.exp(2j * np.pi / 3)
    return np.abs(table.ia + turn * table.ib + turn**2 * table.ic) * 2 / 3


def strongest(signal, rate):
    spectrum = np.abs(np.fft.rfft(signal - signal.mean(), 2**15))
    return spectrum.argmax() * rate / 2**15


@pytest.mark.parametrize(("mode", "name"), [("ippt", "F0L"), ("mppt", "F0M")])
def test_levels_swing_and_drift(mode, name):
    theirs, ours = real(f"100hz/{name}"), simulated(mode)
    for column, tolerance in (("Ipv", 0.03), ("Vpv", 0.01), ("Vdc", 0.01)):
        assert ours[column].mean() == pytest.approx(theirs[column].mean(), rel=tolerance)
        assert ours[column].std() == pytest.approx(theirs[column].std(), rel=0.3)
    assert amplitude(ours).mean() == pytest.approx(amplitude(theirs).mean(), rel=0.04)
    assert strongest(amplitude(ours), 100) == pytest.approx(
        strongest(theirs.Iabc[40:], 100), rel=0.03
    )
    drifts = [np.polyfit(table.Time, table.Vdc, 1)[0] for table in (ours, theirs)]
    assert drifts[0] == pytest.approx(drifts[1], abs=0.05)


def test_waveforms():
    def figures(table):
        angles = 2 * np.pi * 50 * table.Time.to_numpy()
        basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(table))])
        rest = table.ia - basis @ np.linalg.lstsq(basis, table.ia)[0]
        return (
            strongest(table.Ipv, 10_000),
            table.Ipv.std(),
            table.Vpv.std(),
            np.median(np.diff(np.unique(table.Vdc.round(1)))),
            rest.std() / table.ia.std(),
            np.corrcoef(table.ia, table.va)[0, 1],
        )

    theirs = real("10khz/F0L_rows2513-3953")
    assert figures(simulated(duration=0.144, rate=10_000)) == pytest.approx(
        figures(theirs), rel=0.3
    )


def test_the_link_has_lone_dips():
    volts = simulated(duration=5, rate=10_000).Vdc
    dips = (volts.median() - volts)[volts < volts.median() - 4]
    assert 30 < len(dips) < 90
    assert 15 < dips.max() < 22


def shift(table):
    """The link's move at 8 s or later, clear of its drift."""
    return table.Vdc[table.Time > 12].mean() - table.Vdc[table.Time.between(5, 7)].mean()


@pytest.mark.parametrize(
    ("name", "fault", "figure", "tolerance"),
    [
        ("F1L", "switch_open", lambda t: t.Vdc.tail(300).std(), 0.4),
        ("F2L", "sensor_stuck", shift, 0.3),
        ("F3L", "sag_trip", lambda t: t.Vdc.tail(50).mean(), 0.03),
        ("F4L", "shading", lambda t: (t.Vpv.tail(300).mean(), t.Ipv.tail(300).mean()), 0.03),
        ("F5L", "open_array", lambda t: t.Vdc.tail(200).mean(), 0.02),
        ("F6L", "controller_gain", shift, 0.4),
        ("F7L", "controller_time_constant", shift, 0.3),
    ],
)
def test_faults_have_the_real_signatures(name, fault, figure, tolerance):
    ours = figure(simulated(faults=[Fault(fault, 8)]))
    assert ours == pytest.approx(figure(real(f"100hz/{name}")), rel=tolerance)


@pytest.mark.parametrize("mode", ["mppt", "ippt"])
@pytest.mark.parametrize("kind", COMPONENT_OF)
def test_each_default_fault_stands_out_of_the_noise(kind, mode):
    """Some channel moves by more than its whole healthy spread, the swing included."""

    def levels(faults):
        table = simulated(mode, faults, duration=2, rate=1000)
        table["sum"] = table.ia + table.ib + table.ic
        return table[["Ipv", "Vpv", "Vdc", "sum"]][1000:]

    healthy = levels([])
    moves = (levels([paper_fault(kind, 0)]) - healthy).abs().mean()
    assert (moves / healthy.std()).max() > 1
