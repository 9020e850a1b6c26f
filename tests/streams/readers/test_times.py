from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pvsentry.schemas.errors import InputError


def table(times, name="time"):
    return f"{name};i_pv\n" + "".join(f"{time};1.5\n" for time in times)


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-15 14:05:00", "2024-03-15T14:05", "2024/3/15 14:05", "15.03.2024 14:05:00",
        "15/03/24 14:05", "3/15/2024 2:05 PM", "3/15/2024 2:05:00 p.m.", "15-Mar-2024 14:05",
        "March 15, 2024 2:05 pm", "Fri, 15 Mar 2024 14:05:00 GMT", "15. März 2024 14:05 Uhr",
        "20240315 140500", "20240315T140500Z", "20240315140500", "202403151405",
        "2024年3月15日 14:05", "15.03.2024 14.05.00", "2024-03-15 14:05:00,000",
        "2024-03-15T14:05:00Z", "2024-03-15T19:35:00+05:30", "2024-03-15 09:05:00 -0500",
        "2024-03-15 15:05 CET", "2024-03-15 14:05:00 DST", "Fri Mar 15 14:05:00 2024",
        "14:05 15/03/2024", "1710511500", "1710511500000", "1710511500000000000",
    ],
)  # fmt: skip
def test_date_spellings(load, spelling):
    result = load(table([spelling] * 2))
    assert result.dates == ["2024-03-15T14:05:00"] * 2
    assert not result.counts_seconds


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("Date;Time", "15.03.2024;04:05"),
        ("Time;Date", "4:05:00 AM;2024-03-15"),
        ("dia_mes_ano;hora_minuto", "20240315;040500"),
        ("date;time", "20240315;40500"),
        ("date;time", "2024-03-15;405"),
        ("Year;Month;Day;Hour;Minute", "2024;3;15;4;5"),
        ("Last start;Time", "2020-01-01 00:00;2024-03-15 04:05"),
        ("T;when", "25.5;2024-03-15 04:05"),
        ("size;when", "5.27e+07;2024-03-15 04:05"),
        ("when", "2024-03-15 04:05"),
        ("Time (UTC+02:00)", "2024-03-15 06:05"),
    ],
)
def test_the_time_is_found_in_its_columns(load, names, cells):
    assert load(table([cells] * 2, names)).dates == ["2024-03-15T04:05:00"] * 2


def test_midnight_and_noon(load):
    times = ["3/15/2024", "3/15/2024 12:05 AM", "3/15/2024 12:05 PM", "3/15/2024 24:00"]
    assert load(table(times)).dates == [
        "2024-03-15T00:00:00", "2024-03-15T00:05:00", "2024-03-15T12:05:00", "2024-03-16T00:00:00",
    ]  # fmt: skip


def test_fractions_of_a_second_are_exact(load):
    for day in ("1970-01-01", "01.01.1970"):
        times = [f"{day} 00:00:01.5", f"{day} 00:00:01.500000123"]
        assert load(table(times))["time"].tolist() == [1_500_000_000, 1_500_000_123]


def test_spreadsheet_days(load):
    result = load(table(["45366.58681", "45366.59028"]))
    assert result.dates == ["2024-03-15T14:05:00", "2024-03-15T14:10:00"]
    assert result.says("--time-format s")


def test_counted_seconds(load):
    result = load(table([0, 0.0001]))
    assert (result["time"].tolist(), result.counts_seconds) == ([0, 100_000], True)
    assert not result.notices
    assert load(table([0, 5], "Time (ms)"))["time"].tolist() == [0, 5_000_000]
    assert load(table([0, 5]), time_format="us")["time"].tolist() == [0, 5_000]
    dated = load(table([0, 1]), start="2024-06-01T12:00", timezone="Europe/Rome")
    assert dated.dates == ["2024-06-01T10:00:00", "2024-06-01T10:00:01"]
    assert not dated.counts_seconds


def test_a_file_with_no_time_needs_a_rate(load):
    content = "i_a,i_b\n1,2\n\n,\n3,4\n"
    with pytest.raises(InputError, match="--sample-rate"):
        load(content)
    result = load(content, sample_rate=4)
    assert (result["time"] / 1e9).tolist() == [0, 0.25, 0.5]
    np.testing.assert_equal(result["i_a"], [1, np.nan, 3])


def test_a_pattern_reads_what_is_not_known(load):
    content = table(["2024-075 14h05", "2024-075 14h10"])
    with pytest.raises(InputError, match=r"line 2.*--time-format"):
        load(content)
    assert load(content, time_format="%Y-%j %Hh%M").dates[1] == "2024-03-15T14:10:00"


def test_ambiguous_day_and_month(load):
    one_day = table(["01/02/2024 10:00", "01/02/2024 10:05"])
    with pytest.raises(InputError, match=r"'01/02/2024'.*--day-first or --month-first"):
        load(one_day)
    assert load(one_day, day_first=True).dates[0] == "2024-02-01T10:00:00"
    assert load(one_day, day_first=False).dates[0] == "2024-01-02T10:00:00"

    two_days = load(table(["01/02/2024 23:55", "01/03/2024 00:00"]))
    assert two_days.dates[1] == "2024-01-03T00:00:00"
    assert two_days.says("--day-first or --month-first")


def test_a_two_digit_year_that_may_come_first(load):
    assert load(table(["24-06-01 10:00"])).says("read with the year last")
    content = table(["24-06-01 10:00", "24-06-02 10:00"])
    with pytest.raises(InputError, match="--time-format"):
        load(content)
    assert load(content, time_format="%y-%m-%d %H:%M").dates[1] == "2024-06-02T10:00:00"


def test_a_day_far_down_settles_the_order(load):
    start = datetime(2024, 3, 8)
    times = [f"{start + timedelta(minutes=row):%m/%d/%Y %H:%M}" for row in range(7300)]
    result = load(table(times))
    assert result.dates[0] == "2024-03-08T00:00:00"
    assert not result.says("ambiguous")


def test_a_date_in_the_other_order_is_an_error(load):
    with pytest.raises(InputError, match="line 3: '03/16/2024 10:00' cannot have its day first"):
        load(table(["15/03/2024 10:00", "03/16/2024 10:00"]))


def test_utc_is_assumed_with_a_notice(load):
    assert load(table(["2024-03-15 14:05"])).says("--timezone")
    assert not load(table(["2024-03-15 14:05Z"])).notices
    named = load(table(["2024-03-15 14:05", "2024-03-15 14:05Z"]), timezone="-03:00")
    assert (named.dates, named.notices) == (["2024-03-15T17:05:00", "2024-03-15T14:05:00"], [])


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [5, 30, 60])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Madrid", (2024, 3, 30)),
        ("Europe/Madrid", (2024, 10, 26)),
        ("America/Denver", (2024, 11, 2)),
        ("Australia/Sydney", (2024, 4, 6)),
    ],
)
def test_both_changes_of_the_clocks(load, zone, day, minutes, newest_first):
    start = datetime(*day, tzinfo=UTC)
    instants = [start + timedelta(minutes=step) for step in range(0, 2880, minutes)]
    walls = [f"{instant.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" for instant in instants]
    result = load(table(walls[::-1] if newest_first else walls), timezone=zone)
    assert result.dates == [f"{instant:%Y-%m-%dT%H:%M:%S}" for instant in instants]


def test_a_repeated_row_does_not_end_summer_time_but_a_mark_does(load):
    def read(*clocks):
        times = [f"2024-10-27 {clock}" for clock in clocks]
        return [date[11:16] for date in load(table(times), timezone="Europe/Rome").dates]

    assert read("02:00", "02:05", "02:05", "02:10") == ["00:00", "00:05", "00:05", "00:10"]
    assert read("02:00 DST", "02:05", "02:10") == ["00:00", "01:05", "01:10"]


def test_a_time_that_spring_skips_is_left_out(load):
    times = ["2024-03-31 01:30", "2024-03-31 02:30", "2024-03-31 03:30"]
    result = load(table(times), timezone="Europe/Rome")
    assert result.dates == ["2024-03-31T00:30:00", "2024-03-31T01:30:00"]
    assert result.says("line 3 is skipped for a time that clocks in Europe/Rome leave out")
