import numpy as np
import pandas as pd
import pytest

from pvsentry.schemas import wire
from pvsentry.schemas.durations import NS
from pvsentry.schemas.site import MEASURED, MISSING
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.merging import merge_by_time
from pvsentry.streams.runtime.site_join import SiteJoin
from pvsentry.streams.runtime.summary import Summary
from support import sites

HOUR = 3600 * NS


def tables(power, weather_every=None):
    units = {unit: power[[unit]].dropna().set_axis(["p_ac"], axis=1) for unit in power}
    if weather_every:
        light = sites.light(30, 180, len(power) // 96)
        units["station"] = light.to_frame("irradiance").iloc[::weather_every]
    return units


def arrivals(units, delays=None):
    frames = [frame for unit, table in units.items() for frame in sites.frames(unit, table, 1)]
    return sorted(frames, key=lambda frame: frame.times[0] + (delays or {}).get(frame.unit, 0))


def live(frames, restore_every=0):
    join, passed = SiteJoin(), []
    for number, frame in enumerate(frames, 1):
        passed += join.take(frame)
        if restore_every and number % restore_every == 0:
            join = wire.decode(wire.encode(join), SiteJoin)
    return passed


def from_files(units):
    join = SiteJoin()
    merged = merge_by_time(sites.frames(unit, table, 96) for unit, table in units.items())
    return [frame for given, hold_from in merged for frame in join.take(given, hold_from)]


def context(frames, unit):
    found = [frame.context for frame in frames if frame.unit == unit and frame.context]
    rows = np.concatenate([each.intervals for each in found])
    return pd.DataFrame(rows, np.concatenate([each.times for each in found]))


def incidents(frames, unit):
    pipeline, summary = Pipeline(), Summary("s", unit)
    for frame in frames:
        if frame.unit == unit:
            summary.take(pipeline.feed(frame))
    return list(summary.incidents.values())


def troubled(days=7):
    power = sites.site(4, days)
    power.loc["2021-05-04":"2021-05-04 13:00", "u1"] = 0
    power.loc["2021-05-05", "u2"] = np.nan
    return power


@pytest.mark.parametrize("weather_every", [None, 1, 4])
def test_live_rows_get_the_references_that_files_get(weather_every):
    units = tables(troubled(), weather_every)
    streamed, filed = live(arrivals(units)), from_files(units)
    for unit in ("u0", "u1", "u2"):
        first, second = context(streamed, unit), context(filed, unit)
        assert len(first) >= len(second) - 4 > 500
        pd.testing.assert_frame_equal(first, second.iloc[: len(first)], rtol=1e-5)
        assert [(i.cause, i.started_at, i.detected_at) for i in incidents(streamed, unit)] == [
            (i.cause, i.started_at, i.detected_at) for i in incidents(filed, unit)
        ]
    assert [i.cause for i in incidents(streamed, "u1")] == ["no_output"]
    assert [i.cause for i in incidents(streamed, "u2")] == ["no_data"]


def test_a_restored_join_goes_on_to_the_bit():
    frames = arrivals(tables(troubled(), 2), {"u3": 2 * HOUR})
    whole, broken = live(frames), live(frames, restore_every=37)
    assert [wire.encode(frame) for frame in whole] == [wire.encode(frame) for frame in broken]


def test_no_row_is_lost_or_changed_and_weather_stays_behind():
    units = tables(troubled(), 1)
    passed = from_files(units)
    assert {frame.unit for frame in passed} == {"u0", "u1", "u2", "u3"}
    own = [frame for frame in passed if frame.unit == "u0"]
    assert {frame.channels for frame in own} == {("p_ac", "irradiance")}
    values = np.concatenate([frame.values for frame in own], axis=1)
    np.testing.assert_array_equal(values[0], units["u0"].p_ac.to_numpy("f4"))
    np.testing.assert_array_equal(values[1], units["station"].irradiance.to_numpy("f4"))


def test_slower_weather_is_interpolated():
    units = tables(sites.site(2, 2), 4)
    own = [frame for frame in from_files(units) if frame.unit == "u0"]
    given = np.concatenate([frame.values[1] for frame in own])
    wanted = units["station"].irradiance.reindex(units["u0"].index).interpolate("time")
    np.testing.assert_allclose(given[:-3], wanted[:-3], rtol=1e-5, atol=1e-3)


def test_a_frame_goes_on_once_all_have_reported_and_a_silent_unit_delays_others_once():
    power = sites.site(3, 3)
    power.loc["2021-05-02 10:00":, "u2"] = np.nan
    join, waits = SiteJoin(), {}
    for frame in arrivals(tables(power)):
        for passed in join.take(frame):
            if passed.unit == "u0":
                waits[pd.Timestamp(passed.times[0], tz="UTC")] = frame.times[0] - passed.times[0]
    waits = pd.Series(waits) / HOUR
    assert waits["2021-05-01 01:00":"2021-05-02 09:45"].max() == 0
    assert 0 < waits["2021-05-02 10:00":"2021-05-02 12:00"].max() <= 1
    assert waits["2021-05-02 12:00":].max() == 0


def test_a_silent_unit_is_reported_while_it_is_silent():
    power = sites.site(4, 6)
    power.loc["2021-05-05 08:00":, "u0"] = np.nan
    (incident,) = incidents(live(arrivals(tables(power))), "u0")
    assert (incident.kind, incident.cause, incident.ended_at) == ("unknown", "no_data", None)
    assert incident.detected_at <= pd.Timestamp("2021-05-05 11:00Z")
    assert incident.energy_lost is None


def test_a_long_silence_does_not_change_a_streams_rate():
    power = sites.site(3, 20)
    power.loc["2021-05-04":"2021-05-17", "u0"] = np.nan
    pipeline, own = Pipeline(), [f for f in from_files(tables(power)) if f.unit == "u0"]
    assert sum(len(frame.times) == 1 for frame in own) > 10
    assert {pipeline.feed(frame)[0].tick.layout.step for frame in own} == {900}


def test_a_unit_that_is_always_late_is_still_compared():
    power = sites.site(4, 9)
    power.loc["2021-05-08":, "u0"] *= 0.5
    passed = live(arrivals(tables(power), {"u0": 5 * HOUR // 4}))
    (incident,) = incidents(passed, "u0")
    assert incident.cause == "partial_loss"
    assert incident.started_at.date() == pd.Timestamp("2021-05-08").date()
    assert not [each for unit in ("u1", "u2", "u3") for each in incidents(passed, unit)]


def test_rows_that_come_after_a_days_silence_are_judged():
    power = sites.site(4, 8)
    frames = arrivals(tables(power))
    start, end = pd.Timestamp("2021-05-05").value, pd.Timestamp("2021-05-06").value
    frames.sort(
        key=lambda f: max(f.times[0], end) if f.unit == "u0" and f.times[0] >= start else f.times[0]
    )
    passed = live(frames)
    day = context(passed, "u0").sort_index(kind="stable").loc[start:end]
    assert (day.state == MISSING).any()
    measured = day[(day.state == MEASURED) & (day.expected > 0)]
    assert measured.actual.sum() == pytest.approx(power.u0["2021-05-05"].sum(), rel=0.01)
    assert measured.expected.sum() == pytest.approx(measured.actual.sum(), rel=0.05)
    (incident,) = incidents(passed, "u0")
    assert incident.cause == "no_data"
    assert incident.ended_at


def test_one_clock_that_runs_ahead_makes_no_other_unit_late():
    units = tables(sites.site(4, 4))
    units["u3"].index += pd.Timedelta(days=365)
    passed = live(arrivals(units, {"u3": -365 * 24 * HOUR}))
    intervals = context(passed, "u0")
    assert len(intervals) > 370
    assert (intervals.state != MISSING).all()


def test_quick_streams_never_wait():
    times = pd.date_range("2021-05-01 10:00", periods=1000, freq="1s", tz="UTC")
    units = {unit: pd.DataFrame({"p_ac": np.arange(1000.0)}, times) for unit in "ab"}
    join, contexts = SiteJoin(), []
    for frame in arrivals(units):
        passed = join.take(frame)
        assert frame.times[0] == times[0].value or passed[-1].times[0] == frame.times[0]
        contexts += [each.context for each in passed if each.context and each.unit == "a"]
    assert [each.intervals["actual"][0] for each in contexts] == pytest.approx(
        [140, 435, 735], abs=6
    )
