"""What `detect` finds on simulated sites, in which the truth is known."""

import numpy as np
import pandas as pd
import pytest

import pvsentry
from support import sites


def at(text):
    return pd.Timestamp(text, tz="UTC")


def watt_hours(power):
    return power.sum() / 4


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_site_of_unlike_units_raises_nothing(tmp_path, seed):
    assert not sites.detect(tmp_path, sites.site(6, 60, "2021-09-01", seed))


def test_a_stop_is_found_within_two_hours_with_the_energy_that_it_cost(tmp_path):
    power, stop = sites.site(), slice("2021-05-15 10:00", "2021-05-16 12:00")
    lost = watt_hours(power.u3[stop])
    power.loc[stop, "u3"] = 0
    (found,) = sites.detect(tmp_path, power)
    assert (found.unit, found.kind, found.cause) == ("u3", "outage", "no_output")
    assert (found.severity, found.started_at) == ("critical", at("2021-05-15 10:00"))
    assert found.detected_at <= at("2021-05-15 12:00")
    assert found.ended_at == at("2021-05-16 12:15")
    assert found.energy_lost == pytest.approx(lost, rel=0.05)
    assert found.detail == "made nothing while 5 similar units produced, for 26 hours"


@pytest.mark.parametrize(("share", "days"), [(0.5, 1), (0.9, 5)])
def test_a_lasting_loss(tmp_path, share, days):
    power = sites.site(days=30)
    lost = (1 - share) * watt_hours(power.u0["2021-05-20":])
    power.loc["2021-05-20":, "u0"] *= share
    (found,) = sites.detect(tmp_path, power)
    assert (found.unit, found.cause, found.ended_at) == ("u0", "partial_loss", None)
    assert found.detected_at < at("2021-05-20") + pd.Timedelta(days=days)
    assert found.energy_lost == pytest.approx(lost, rel=0.15)
    assert int(found.detail.split()[1]) == pytest.approx(100 * share, abs=2)


def test_an_open_loss_hides_no_stop(tmp_path):
    power = sites.site()
    power.loc["2021-05-12":, "u0"] *= 0.7
    power.loc["2021-05-20", "u0"] = 0
    loss, stop = sites.detect(tmp_path, power)
    assert (loss.cause, loss.ended_at) == ("partial_loss", None)
    assert (stop.cause, stop.started_at.day, stop.ended_at.day) == ("no_output", 20, 21)


@pytest.mark.parametrize("share", [0, 0.5])
def test_most_of_a_site_may_be_down(tmp_path, share):
    power, down = sites.site(), ["u0", "u1", "u2", "u3"]
    power.loc["2021-05-15":"2021-05-19", down] *= share
    assert sorted(found.unit for found in sites.detect(tmp_path, power)) == down


def test_a_unit_dead_from_its_first_row(tmp_path):
    power = sites.site(days=5, alike=True)
    lost = watt_hours(power.u2)
    power["u2"] = 0.0
    (found,) = sites.detect(tmp_path, power)
    assert (found.unit, found.kind, found.cause) == ("u2", "outage", "dead_from_start")
    assert found.energy_lost == pytest.approx(lost, rel=0.1)


def test_what_meters_read_in_the_first_night_is_no_daylight(tmp_path):
    power = sites.site(days=5)
    power["u0"] += np.random.default_rng(0).uniform(2, 9, len(power))
    assert not sites.detect(tmp_path, power)


def test_units_join_at_any_time(tmp_path):
    power = sites.site()
    power.loc[:"2021-05-10 11:00", "u1"] = np.nan
    power.loc["2021-05-21", "u1"] = 0
    assert [(i.unit, i.cause) for i in sites.detect(tmp_path, power)] == [("u1", "no_output")]


@pytest.mark.parametrize(
    ("count", "plant", "reported"),
    [(8, {}, True), (3, {}, False), (3, {"group": "roof"}, True)],
)
def test_a_weak_unit_is_reported_only_among_units_known_to_be_alike(
    tmp_path, count, plant, reported
):
    power = sites.site(count, 14, alike=True)
    power["u1"] *= 0.88
    found = sites.detect(tmp_path, power, {"plant": plant})
    assert [(i.unit, i.kind, i.cause) for i in found] == [
        ("u1", "unknown", "below_peers")
    ] * reported
    assert all("makes 88 %" in each.detail and each.started_at.day == 1 for each in found)


def test_a_nameplate_explains_a_smaller_unit(tmp_path):
    power = sites.site(8, 14, alike=True)
    power["u1"] *= 0.88
    config = {"plant": {"peak_power": 5000}, "units": {"u1": {"plant": {"peak_power": 4400}}}}
    assert not sites.detect(tmp_path, power, config)


def test_soiling_ends_with_the_rain_and_the_seasons_are_no_soiling(tmp_path):
    power = sites.site(6, 230, "2021-03-01")
    dry = power.u1["2021-07-01":"2021-09-24"]
    power.loc[dry.index, "u1"] *= np.linspace(1, 0.78, len(dry))
    (found,) = sites.detect(tmp_path, power)
    assert (found.unit, found.kind, found.cause) == ("u1", "shading", "soiling")
    assert at("2021-09-25") <= found.ended_at <= at("2021-10-08")


def test_soiling_among_like_units_needs_no_earlier_season(tmp_path):
    power = sites.site(6, 80, "2021-07-01", alike=True)
    dry = power.u1["2021-07-15":"2021-09-05"]
    power.loc[dry.index, "u1"] *= np.linspace(1, 0.8, len(dry))
    (found,) = sites.detect(tmp_path, power)
    assert (found.unit, found.cause) == ("u1", "soiling")
    assert at("2021-09-06") <= found.ended_at <= at("2021-09-15")


def test_recurring_shade(tmp_path):
    power = sites.site(days=40)
    morning = (power.index >= at("2021-05-20")) & np.isin(power.index.hour, (8, 9))
    power.loc[morning, "u0"] *= 0.3
    assert [(i.unit, i.kind, i.cause) for i in sites.detect(tmp_path, power)] == [
        ("u0", "shading", "shade")
    ]


@pytest.mark.parametrize(("celsius", "cause"), [(-3, "snow"), (12, "no_output")])
def test_snow_needs_frost_and_is_never_critical(tmp_path, celsius, cause):
    power = sites.site(days=20, start="2021-01-05")
    power.loc["2021-01-15":"2021-01-17", ["u0", "u1", "u2"]] = 0
    found = sites.detect(tmp_path, power, t_ambient=power.clip(0, 1e3) / 1e3 + celsius)
    assert [each.cause for each in found] == [cause] * 3
    assert {each.severity for each in found} == {"minor" if cause == "snow" else "critical"}


def test_a_sudden_stop_in_frost_is_no_snow(tmp_path):
    power = sites.site(days=20, start="2021-01-05")
    power.loc["2021-01-15 09:30":"2021-01-17", ["u0", "u1", "u2"]] = 0
    found = sites.detect(tmp_path, power, t_ambient=power.clip(0, 1e3) / 1e3 - 3)
    assert [each.cause for each in found] == ["no_output"] * 3


def test_silence_after_a_stop_is_not_booked_as_lost(tmp_path):
    power = sites.site()
    lost = watt_hours(power.u0["2021-05-15"])
    power.loc["2021-05-15", "u0"], power.loc["2021-05-16":, "u0"] = 0, np.nan
    (found,) = sites.detect(tmp_path, power)
    assert (found.kind, found.ended_at) == ("outage", None)
    assert found.energy_lost == pytest.approx(lost, rel=0.1)


def test_an_empty_column_is_noted_and_stops_nothing(tmp_path):
    result = pvsentry.detect(
        sites.site(4, 5)
        .assign(u3=np.nan)
        .add_prefix("AC power [W] | ")
        .rename_axis("time")
        .reset_index()
    )
    assert not result.incidents
    assert [notice for notice in result.notices if "u3" in notice and "not monitored" in notice]


@pytest.mark.parametrize("produced", [True, False])
def test_the_energy_counter_tells_silence_from_a_stop(tmp_path, produced):
    power = sites.site()
    due = watt_hours(power.u0["2021-05-15"])
    power.loc["2021-05-15", "u0"] *= produced
    energy = 1e6 + power.cumsum() / 4
    power.loc["2021-05-15", "u0"] = energy.loc["2021-05-15", "u0"] = np.nan
    (found,) = sites.detect(tmp_path, power, **{"energy [Wh]": energy})
    assert found.kind == ("unknown" if produced else "outage")
    assert found.energy_lost == pytest.approx(0 if produced else due, rel=0.1)


def test_a_stuck_value_is_no_data(tmp_path):
    power = sites.site()
    power.loc["2021-05-15 09:00":"2021-05-17", "u0"] = power.u0["2021-05-15 09:00"]
    (found,) = sites.detect(tmp_path, power)
    assert (found.cause, found.started_at.day) == ("no_data", 15)
    assert "repeated one value" in found.detail


def test_a_logged_limit_is_no_loss(tmp_path):
    power = sites.site()
    limited = power * 0
    limited.loc["2021-05-15":"2021-05-17", "u0"] = 1
    assert not sites.detect(tmp_path, power * (1 - 0.7 * limited), limited=limited)


def test_a_strings_current_alone_is_enough(tmp_path):
    currents = sites.site(4, alike=True) / 500
    currents.loc["2021-05-15":, "u2"] = 0
    currents.columns = [f"String {number} current [A]" for number in range(1, 5)]
    (found,) = pvsentry.detect(currents.rename_axis("time").reset_index()).incidents
    assert found.unit.endswith("3")
    assert (found.kind, found.energy_lost) == ("open_circuit", None)


def test_a_lone_unit_with_a_location_is_found_stopped(tmp_path):
    power = sites.site(1, 8)
    power.loc["2021-05-02", "u0"] = 0
    (found,) = sites.detect(tmp_path, power, {"plant": sites.PLACE})
    assert (found.kind, found.severity, found.detected_at.day) == ("outage", "major", 2)


@pytest.mark.parametrize("count", [1, 4])
def test_horizontal_light_from_another_file_shows_a_loss_that_all_share(tmp_path, count):
    power = sites.site(count, 30)
    power.loc["2021-05-24":] *= 0.6
    ghi = sites.sky(30, "2021-05-01", 0)[1].iloc[::2]
    ghi.rename("GHI [W/m2]").rename_axis("time").to_csv(tmp_path / "satellite.csv")
    found = sites.detect(tmp_path, power, {"plant": sites.PLACE})
    assert [(each.cause, each.detected_at.day <= 25) for each in found] == [
        ("partial_loss", True)
    ] * count


def test_weather_alone_is_refused(tmp_path):
    sites.light(30, 180, 3).rename("irradiance").rename_axis("time").to_csv(tmp_path / "w.csv")
    with pytest.raises(pvsentry.InputError, match=r"w\.csv has nothing to monitor"):
        pvsentry.detect(tmp_path / "w.csv")


def _late(light, days):
    return light.shift(4).where(days, light)


@pytest.mark.parametrize(
    "spoil",
    [
        _late,
        lambda light, days: light.mask(days, light / 1000),
        lambda light, days: light.mask(days, light * 1000),
        lambda light, days: light.mask(days, 800.0),
        lambda light, days: light.mask(days, 0.0),
    ],
    ids=["late", "kilowatts", "milliwatts", "frozen", "dead"],
)
def test_bad_weather_data_is_no_fault_of_the_units_and_hides_no_stop(tmp_path, spoil):
    power, light = sites.site(5), sites.light(30, 180, 24)
    power.loc["2021-05-21", "u1"] = 0
    light = spoil(light, (light.index.day >= 12) & (light.index.day < 17))
    light.rename("irradiance [W/m2]").rename_axis("time").to_csv(tmp_path / "weather.csv")
    found = [each for each in sites.detect(tmp_path, power) if each.kind != "sensor_fault"]
    assert [(each.unit, each.cause) for each in found] == [("u1", "no_output")]
