"""Folders, archives and a logger's daily files."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import pvsentry
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.sources import open_sources
from support.data import recording
from support.telemetry import during, rooftop

DAYS = ("2024-01-30", "2024-01-31", "2024-02-01", "2024-02-02")


def day(date, watts=1000, pattern="%Y-%m-%d %H:%M"):
    times = pd.date_range(date, periods=24, freq="1h").strftime(pattern)
    return "time,Pac (W)\n" + "".join(f"{t},{watts + n}\n" for n, t in enumerate(times))


def read(data, **given):
    notices, units = [], {}
    sources, problems = open_sources(data, ReadOptions(timezone="UTC"), notices.append, **given)
    for block in (block for source in sources for block in source.blocks()):
        units.setdefault(block.unit, []).append(block)
    return units, notices, problems


def assert_whole(blocks):
    times = np.concatenate([block.times for block in blocks]).view("M8[ns]")
    np.testing.assert_array_equal(times, pd.date_range(DAYS[0], periods=96, freq="1h"))


@pytest.mark.parametrize("unit", [None, "barn"])
def test_daily_files_in_any_order(tmp_path, unit):
    paths = [tmp_path / f"roof_{date}.csv" for date in DAYS]
    for path, date in zip(paths, DAYS, strict=True):
        path.write_text(day(date, pattern="%d/%m/%Y %H:%M"))
    units, notices, problems = read([paths[n] for n in (2, 0, 3, 1)], unit=unit)
    assert (list(units), problems) == ([unit or "roof"], [])
    assert_whole(units[unit or "roof"])
    assert sum("--unit" in notice for notice in notices) == (unit is None)


def test_an_archive_with_a_folder_for_each_inverter(tmp_path):
    with zipfile.ZipFile(tmp_path / "plant.zip", "w") as archive:
        for name, watts in (("east", 1000), ("west", 2000)):
            for date in reversed(DAYS):
                archive.writestr(f"{name}/{date}.csv", day(date, watts))
        archive.writestr("readme.txt", "Exported by,Ann\nPlant,South\n")
        archive.writestr("__MACOSX/._east.csv", "\0\5")
    units, notices, problems = read(tmp_path / "plant.zip")
    assert (list(units), problems) == (["east", "west"], [])
    assert_whole(units["west"])
    assert units["west"][0].values[0, 0] == 2000
    assert any("plant.zip/readme.txt is passed over" in n.replace("\\", "/") for n in notices)


def test_files_that_fail_alike_get_one_message_and_stop_no_other(tmp_path):
    for number in range(5):
        (tmp_path / f"empty{number}.csv").write_text("")
    (tmp_path / "broken.zip").write_bytes(b"PK\x03\x04 and no more")
    (tmp_path / "roof.csv").write_text(day(DAYS[0]))
    units, _, (broken, empty) = read(tmp_path)
    assert list(units) == ["roof"]
    assert "broken.zip is a zip file that cannot be unpacked" in broken
    assert "Likewise for 4 more files" in empty


def test_notes_are_summed_up_over_units():
    table = rooftop(days=4, step="1h")[["time", "i_pv", "v_pv"]]
    plant = pd.concat(table.assign(inverter=f"no. {n}") for n in range(12))
    notices = pvsentry.detect(plant, baseline="3d").notices
    assert len(notices) <= 4
    assert any("Likewise for 11 more units" in notice for notice in notices)


def test_a_stop_in_the_baseline_is_told_of():
    table = rooftop(days=6, step="15min")
    assert not any("holds a stop" in n for n in pvsentry.detect(table, baseline="5d").notices)
    table.loc[during(table, 2, 3), "i_pv"] *= 0
    assert any("holds a stop" in n for n in pvsentry.detect(table, baseline="5d").notices)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"i_pv": np.nan}, "had no values.*--column"),
        ({"i_pv": 0.0}, "held no production.*may be dead"),
        ({"i_pv": 5.0}, "frozen or absurd.*inspect"),
        ({"limited": 1}, "power limit.*--column limited="),
        ({"v_pv": np.nan, "irradiance": lambda t: t.irradiance / 20}, "hardly passed 120.*sensor"),
    ],
)
def test_each_reason_for_no_model_is_named(change, words):
    with pytest.raises(pvsentry.InputError, match=words):
        pvsentry.fit(rooftop(days=3, step="15min").assign(**change))


def test_a_public_plant_as_it_was_published():
    units, notices, problems = read(recording("fleets/utility"))
    *inverters, weather = units.values()
    assert (len(inverters), problems) == (22, [])
    assert {block.channels for blocks in inverters for block in blocks} == {("p_ac", "energy")}
    assert 1.2e6 < max(block.values[0].max() for block in inverters[1]) < 1.5e6
    assert 1000 < max(block.values[0].max() for block in weather) < 1300
    assert any("kW is assumed" in notice for notice in notices)
