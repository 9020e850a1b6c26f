"""What goes wrong with data is no fault of the plant, and hides none."""

import numpy as np
import pandas as pd
import pytest

import pvsentry
from pvsentry.models.simulator import Fault, Scenario
from support.runs import gpvs, seconds, simulated, steady


def signals(table):
    return list(table.columns[1:])


def during(table, start, end):
    return (table.iloc[:, 0] > start) & (table.iloc[:, 0] < end)


def gaps(table, random):
    return table[~(during(table, 2, 2.3) | during(table, 5.8, 6.4))]


def dropped_rows(table, random):
    return table[random.random(len(table)) > 0.01]


def scattered_nan(table, random):
    table[signals(table)] = table[signals(table)].mask(
        random.random(table[signals(table)].shape) < 0.01
    )
    return table


def block_of_nan(table, random):
    table.loc[during(table, 5.7, 6.5), signals(table)] = np.nan
    return table


def dead_channel(table, random):
    table.loc[during(table, 6, 99), table.columns[2]] = np.nan
    return table


def constant_channel(table, random):
    table[table.columns[3]] = 144.0
    return table


def frozen_channel(table, random):
    column = table.columns[2]
    table.loc[during(table, 6, 99), column] = table[column][during(table, 0, 6)].iloc[-1]
    return table


def jitter(table, random):
    time = table.columns[0]
    table[time] += random.uniform(-0.25, 0.25, len(table)) * table[time].diff().median()
    return table


def spikes(table, random):
    for name in signals(table):
        rows = np.arange(50, len(table) - 50, len(table) // 9) + random.integers(40)
        table.loc[rows, name] += (
            random.choice([-1, 1], len(rows))
            * table[name].abs().mean()
            * 10 ** random.uniform(-1, 3, len(rows))
        )
    return table


def junk(table, random):
    for value in (np.inf, -np.inf, 1e92, 65535, -9999):
        start = random.integers(len(table) // 3, len(table) // 2)
        table.loc[start : start + 4, random.choice(signals(table))] = value
    return table


def placeholders(table, random):
    table.loc[during(table, -1, 0.6), signals(table)] = 0.0
    return table


def disorder(table, random):
    table = pd.concat([table[:600], table[590:]], ignore_index=True)
    table.loc[650, table.columns[0]] = 1e6
    return table


MESSES = {
    gaps: "gap",
    dropped_rows: "gap",
    scattered_nan: "NaN",
    block_of_nan: "NaN",
    dead_channel: "NaN",
    constant_channel: "constant",
    frozen_channel: "constant",
    jitter: "",
    spikes: "spike",
    junk: "absurd",
    placeholders: "",
    disorder: "goes back",
}
mess = pytest.mark.parametrize("mess", MESSES, ids=lambda mess: mess.__name__)


@pytest.fixture(scope="module")
def waveforms():
    return simulated(Scenario(faults=[Fault("open_array", 11)], duration=12, seed=3))


@mess
@pytest.mark.parametrize("name", ["F0L", "F0M", "F4L"])
def test_a_healthy_recording_stays_quiet(name, mess):
    result = pvsentry.detect(mess(gpvs(name), np.random.default_rng(1)), baseline="5s")
    assert result.incidents == ()
    assert MESSES[mess] in " ".join(result.notices)


@mess
def test_a_real_fault_is_still_found(mess):
    (incident,) = pvsentry.detect(mess(gpvs("F5L"), np.random.default_rng(2))).incidents
    assert 7.147 < seconds(incident.detected_at) < 7.247


@mess
def test_waveforms_give_the_fault_and_nothing_else(waveforms, mess):
    (incident,) = pvsentry.detect(mess(waveforms.copy(), np.random.default_rng(3))).incidents
    assert 11 < seconds(incident.detected_at) < 11.1


def test_a_collapse_during_a_short_gap_is_found():
    table = gpvs("F5L")
    (incident,) = pvsentry.detect(table[~during(table, 6.8, 7.8)]).incidents
    assert 7.8 < seconds(incident.detected_at) < 7.9


def test_the_weather_may_change_during_a_long_gap():
    table = steady(30)
    table.loc[table.time >= 10, ["i_pv", "i_mag"]] *= 0.5
    table.loc[table.time >= 10, "time"] += 600
    assert pvsentry.detect(table).incidents == ()


@pytest.mark.parametrize(
    ("length", "baseline", "words"),
    [
        (15, "0.5s", "too short to learn"),
        (4, "5s", "too short for its baseline"),
        (0.02, "5s", "few"),
    ],
)
def test_too_short_a_baseline_is_refused(length, baseline, words):
    with pytest.raises(pvsentry.InputError, match=words):
        pvsentry.detect(steady(length), baseline=baseline)


def test_an_idle_unit_gives_no_baseline():
    table = steady()
    table[["i_pv", "i_mag"]] -= table[["i_pv", "i_mag"]].mean()
    with pytest.raises(pvsentry.InputError, match="idle"):
        pvsentry.detect(table)


def test_a_baseline_waits_for_production():
    table = steady(25)
    table.loc[table.time < 6, ["i_pv", "i_mag"]] -= table[["i_pv", "i_mag"]].mean()
    table.loc[table.time > 20, ["i_pv", "i_mag"]] *= 0.5
    result = pvsentry.detect(table)
    assert [round(seconds(incident.detected_at)) for incident in result.incidents] == [20]
    assert "put off" in " ".join(result.notices)
