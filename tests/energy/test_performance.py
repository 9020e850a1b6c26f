"""The account of simulated parks whose losses are known, and of a real plant."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

import pvsentry
from pvsentry.demo.solar_park import PEAK_POWER, ZONE, ParkTrouble, solar_park
from pvsentry.models.performance.losses import LOSSES
from support.data import recording
from support.scenes import run

DAYS = 24
TROUBLES = (
    ParkTrouble("", "outage", (1,), 1.4, 1.6, (0, 0)),
    ParkTrouble("", "partial_faults", (2,), 14.4, DAYS, (0.7, 0.7)),
    ParkTrouble("", "below_peers", (3,), 0, DAYS, (0.88, 0.88)),
    ParkTrouble("", "outage", (3, 4), 17.4, 19.5, (0, 0)),
)
PLANT = {"timezone": ZONE, "peak_power": PEAK_POWER, "price": 0.2, "currency": "EUR"}
LOST = [f"loss_{name}" for name in LOSSES]


def power(number):
    return f"inverter {number} AC power [W]"


def on_days(table, first, last):
    day = np.arange(len(table)) / 96
    return (day >= first) & (day < last)


def accounts(table, **options):
    found = pvsentry.performance(table, config={"plant": PLANT}, **options)
    return found.set_index(found.unit.str.rpartition("/")[2]) if found.unit.any() else found


def lone(days=12):
    table = solar_park(1, days, ()).table
    return table.rename(columns={power(1): "AC power [W]"})


@pytest.fixture(scope="module")
def park():
    park = solar_park(8, DAYS, TROUBLES)
    park.table.loc[on_days(park.table, 9, 11), power(5)] = np.nan
    return park


@pytest.fixture(scope="module")
def path(park, tmp_path_factory):
    path = tmp_path_factory.mktemp("park") / "=park.csv"
    park.table.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def found(park):
    return accounts(park.table)


def test_the_energy_is_the_plain_sum_and_adds_up_with_the_losses(park, found):
    for number in range(1, 9):
        row = found.loc[f"inverter {number}"]
        assert row.energy == pytest.approx(park.table[power(number)].sum() / 4)
        assert row.energy + row[LOST].sum() == pytest.approx(row.energy_expected)
        assert abs(row.loss_unexplained) < 0.01 * row.energy


def test_each_planted_loss_is_booked_to_its_cause_from_the_first_day(park, found):
    for unit, row in found.iterrows():
        for name in set(LOSSES) - {"unexplained"}:
            planted = park.lost.get((unit, name), 0)
            assert row[f"loss_{name}"] == pytest.approx(planted, rel=0.08), (unit, name)
            assert row[f"cost_{name}"] == pytest.approx(row[f"loss_{name}"] * 2e-4, abs=0.01)


def test_availability_leaves_out_time_with_no_data(park, found):
    light = park.table[power(8)] >= 0.05 * park.table[power(8)].max()
    stopped, silent = found.loc["inverter 4"], found.loc["inverter 5"]
    by_time = 1 - (light & (park.table[power(4)] == 0)).sum() / light.sum()
    by_energy = stopped.energy / (stopped.energy + park.lost["inverter 4", "outage"])
    assert stopped.availability == pytest.approx(by_time, abs=0.004)
    assert stopped.availability_energy == pytest.approx(by_energy, abs=0.004)
    gap = on_days(park.table, 9, 11)
    assert (silent.availability, silent.availability_energy) == (1, 1)
    assert silent.hours_no_data == pytest.approx((light & gap).sum() / 4, abs=1)
    assert silent.energy_expected_no_data == pytest.approx(
        park.table[power(8)][gap].sum() / 4, rel=0.05
    )


def test_yield_and_performance_ratio(park, found):
    row, table = found.loc["inverter 8"], park.table
    energy, insolation = table[power(8)].sum() / 4, table["irradiance [W/m2]"].sum() / 4
    assert row.specific_yield == pytest.approx(energy / PEAK_POWER)
    assert row.performance_ratio == pytest.approx(energy / PEAK_POWER / (insolation / 1000), 1e-5)
    assert found.performance_ratio_corrected.iloc[5:].mean() == pytest.approx(0.86, abs=0.01)


def test_days_are_the_sites_own_and_add_up_to_the_whole(park, found):
    days = accounts(park.table, by="day", sites=True).set_index("period")
    columns = [power(number) for number in range(1, 9)]
    plain = park.table[columns].sum(axis=1).groupby(park.table.time.dt.strftime("%F")).sum() / 4
    assert days.energy.to_dict() == pytest.approx(plain.to_dict())
    assert days[LOST].sum().to_dict() == pytest.approx(found[LOST].sum().to_dict(), abs=1)


def test_the_command_prints_json_csv_and_a_table(path, found):
    flags = ["--timezone", ZONE, "--set", "plant.price=0.2", "--set", "plant.currency=@€"]
    rows = [
        json.loads(line) for line in run("performance", path, "--json", *flags).stdout.splitlines()
    ]
    assert [row["energy_expected"] for row in rows] == pytest.approx(list(found.energy_expected))
    assert list(rows[0]["losses"]) == list(LOSSES)
    assert rows[0]["performance_ratio"] is None
    text = run("performance", path, "--csv", "--by", "month", *flags).stdout.removeprefix("\ufeff")
    first = next(csv.DictReader(io.StringIO(text)))
    assert (first["unit"], first["period"], first["currency"]) == (
        "'=park/inverter 1",
        "2025-01",
        "'@€",
    )
    table = run("performance", path, *flags).stdout.splitlines()
    assert table[2].startswith("inverter 3") and "below peers" in table[2]


def test_detect_ends_with_what_to_fix_first_in_the_sites_zone(park, path):
    flags = ["--timezone", ZONE, "--set", "plant.price=0.2", "--set", "plant.currency=EUR"]
    table, _, jobs = run("detect", path, *flags).stdout.partition("What to fix first")
    assert "2025-01-23 09:45 CET" in table and "(+1 unit)" in table
    assert "inverter 8" not in table + jobs
    first, second = (line for line in jobs.splitlines() if line.startswith(("1. ", "2. ")))
    assert first.startswith("1. inverter 2: Part") and second.startswith("2. inverter 3: Always")
    usual = park.table[power(8)][on_days(park.table, DAYS - 15, DAYS - 1)].sum() / 4 / 14
    assert float(first.split("; ")[1].split()[0]) == pytest.approx(0.3 * usual * 2e-4, rel=0.08)


@pytest.mark.parametrize("logged", [True, False])
def test_clipping_and_curtailment_are_told_apart(logged):
    table = solar_park(4, 20, ()).table
    free, ordered = table[power(1)].copy(), on_days(table, 14, 17)
    ceiling, limit = 0.8 * free.max(), 0.25 * free.max()
    table[power(1)] = np.minimum(free, np.where(ordered, limit, ceiling))
    if logged:
        table["inverter 1 limited"] = (ordered & (free > limit)).astype(int)
    row, cut = accounts(table).loc["inverter 1"], (free - table[power(1)]) / 4
    assert row.loss_clipping == pytest.approx(cut[~ordered].sum(), rel=0.1)
    assert row.loss_curtailment == pytest.approx(cut[ordered].sum(), rel=0.15)


@pytest.mark.parametrize("ran", [True, False])
def test_a_gap_is_a_loss_only_if_the_counter_stood_still(ran):
    table = solar_park(3, 10, ()).table
    gap, counter = on_days(table, 8.4, 8.65), "inverter 1 total energy [Wh]"
    missed = table[power(1)][gap].sum() / 4
    table[counter] = (table[power(1)] * (ran | ~gap)).cumsum() / 4
    table.loc[gap, [power(1), counter]] = np.nan
    row = accounts(table).loc["inverter 1"]
    wanted = (0, missed, 6) if ran else (missed, 0, 0)
    assert (row.loss_outage, row.energy_counted_no_data, row.hours_no_data) == pytest.approx(
        wanted, rel=0.05
    )


def test_a_lone_unit_with_power_alone_says_that_it_has_no_reference():
    table = lone()[["time", "AC power [W]"]]
    table.loc[500, "AC power [W]"] = 1e8
    result = accounts(table)
    (row,) = result.itertuples()
    assert row.energy == pytest.approx(table["AC power [W]"].drop(500).sum() / 4)
    assert row.energy_expected == row.energy and np.isnan(row.availability_energy)
    assert row.hours_no_reference == pytest.approx(row.hours_daylight, abs=0.5)
    assert any("no neighbour or irradiance" in notice for notice in result.attrs["notices"])


def test_a_day_with_no_output_at_all_is_a_stop_even_with_nothing_to_compare():
    table = lone()[["time", "AC power [W]"]]
    usual = table["AC power [W]"][~on_days(table, 3, 4)].sum() / 4 / 11
    table.loc[on_days(table, 3, 4), "AC power [W]"] = 0
    table.loc[0, "time"] = pd.Timestamp("1971-01-01", tz=ZONE)
    (row,) = accounts(table).itertuples()
    assert row.first_day == "2025-01-06"
    assert row.availability == pytest.approx(11 / 12, abs=0.01)
    assert row.loss_outage == pytest.approx(usual, rel=0.15)


def test_an_inverter_and_its_inputs_count_once():
    table = solar_park(2, 6, ()).table
    inputs = {f"inverter 1 MPPT{n} DC power [W]": table[power(1)] * 0.52 for n in (1, 2)}
    (site,) = accounts(table.assign(**inputs), sites=True).itertuples()
    assert site.energy == pytest.approx(table[[power(1), power(2)]].sum().sum() / 4)


def test_two_years_give_the_degradation_rate():
    table = lone(740).iloc[::4].reset_index(drop=True)
    table["AC power [W]"] *= 1 - 0.012 * np.arange(len(table)) / 24 / 365
    table = table.drop(columns="ambient temperature [C]")
    (row,) = accounts(table).itertuples()
    assert row.degradation_basis == "irradiance"
    assert row.degradation_low - 0.05 < -1.2 < row.degradation_high + 0.05 < -0.8


def test_bad_requests_are_explained(tmp_path):
    with pytest.raises(pvsentry.InputError, match="month"):
        pvsentry.performance(lone(2), by="week")
    result = run("performance", tmp_path / "gone.csv")
    assert (result.exit_code, result.stdout, "gone.csv" in result.stderr) == (2, "", True)


def test_the_utility_plant():
    folder = recording("fleets/utility")
    found = accounts(folder, site="plant")
    table = pd.read_csv(folder / "Plant_1_Generation_Data.csv.zip")
    plain = table.groupby("SOURCE_KEY").AC_POWER.sum() * 250
    assert found.energy.to_dict() == pytest.approx(plain.to_dict(), rel=1e-6)
    weak = found[found.loss_below_peers > 0]
    assert sorted(name[:6] for name in weak.index) == ["1BY6WE", "bvBOhC"]
    assert list(weak.energy_expected) == pytest.approx([plain.median()] * 2, rel=0.015)
