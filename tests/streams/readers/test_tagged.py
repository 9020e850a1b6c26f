"""Tables with one row for each value give what the same values give in columns."""

import numpy as np
import pandas as pd
import pytest

from pvsentry.schemas.errors import InputError
from support.data import recording

TIMES = pd.date_range("2024-06-01 10:00", periods=60, freq="5min")
WATTS = 1000.0 + 7 * np.arange(60)


def lines(template, times=TIMES, values=WATTS):
    rows = zip(times, values, strict=True)
    return "".join(template.format(t=t.isoformat(), v=v, k=v / 1000) + "\n" for t, v in rows)


@pytest.mark.parametrize(
    "content",
    [
        "timestamp,tag,value\n" + lines("{t},INV1.AC_Power,{v}") + lines("{t},INV1.Status,Run"),
        "Tag;Zeit;Wert;Einheit\n" + lines("WR1 Wirkleistung;{t};{k};kW").replace(".", ","),
        "time,signal,Value (kW)\n" + lines("{t},Pac,{k}"),
        "time,what,how much\n" + lines("{t},Pac (kW),{k}") + lines("{t},Wind,3"),
        "time,point,value\n" + lines("{t},Pac,{k} kW"),
        "time,tag,value\n" + lines("{t},p_ac,{v}", TIMES[::-1], WATTS[::-1]),
        "name,time,entity_id,value\n" + lines("W,{t},solar_power,{v}"),
    ],
    ids=range(7),
)
def test_one_row_for_each_value(load, content):
    result = load(content)
    np.testing.assert_allclose(result["p_ac"], WATTS)
    np.testing.assert_array_equal(result["time"].view("M8[ns]"), TIMES)


def test_a_column_of_devices_and_one_of_quality(load):
    rows = lines("{t},A,Pac,{v},Good") + lines("{t},B,Pac,{v},Bad") + lines("{t},met,POA,800,Good")
    units = load("time,device,tag,value,quality\n" + rows).units
    assert {name: list(unit)[1:] for name, unit in units.items()} == {
        "A": ["p_ac"],
        "B": ["p_ac"],
        "met": ["irradiance"],
    }
    np.testing.assert_equal(units["A"]["p_ac"], WATTS)
    assert np.isnan(units["B"]["p_ac"]).all()


def test_influx_tables_with_columns_of_their_own(load):
    def table(tags, rows):
        heading = f",result,table,_start,_stop,_time,_value,_field,_measurement{tags}\n"
        notes = "#group,false,false,true,true,false,false,true,true\n#default,_result,,,,,,,\n"
        return notes + heading + rows + "\n"

    row = ",,0,2024-06-01T00:00:00Z,2024-06-02T00:00:00Z,{t}Z,"
    content = table("", lines(row + "812,irradiance,weather"))
    inverters = (lines(row + "{v},ac_power,pv,pi," + name) for name in ("east", "west"))
    result = load((content + table(",host,inverter", "".join(inverters))).replace("\n", "\r\n"))
    assert list(result.units) == ["site", "east", "west"]
    np.testing.assert_equal(result.units["west"]["p_ac"], WATTS)
    assert (result.units["site"]["irradiance"] == 812).all()
    assert not result.says("skipped")


def test_tags_that_are_polled_one_after_the_other_share_a_row(load):
    late = TIMES + pd.to_timedelta(np.random.default_rng(0).uniform(1, 9, 60), "s")
    result = load("time,tag,value\n" + lines("{t},Pac,{v}", late) + lines("{t},Pdc,{v}"))
    np.testing.assert_equal([result["p_ac"], result["p_dc"]], [WATTS, WATTS])


def test_a_change_holds_until_the_next_or_until_the_device_is_lost(load):
    states = dict(enumerate(WATTS[:20])) | {25: 0, 40: "unavailable", 59: 500}
    rows = (f"sensor.roof_power,{v},{TIMES[n].isoformat()}Z\n" for n, v in states.items())
    result = load("entity_id,state,last_changed\n" + "".join(rows))
    expected = [*WATTS[:20], *[WATTS[19]] * 5, *[0] * 15, *[np.nan] * 19, 500]
    np.testing.assert_equal(result["p_ac"], expected)


def test_unknown_tags_are_listed_and_can_be_named(load):
    content = "time,tag,value\n" + lines("{t},AI_17,{v}") + lines("{t},AI_18,3")
    with pytest.raises(InputError, match=r"--column p_ac=TAG.*'AI_17', 'AI_18'"):
        load(content)
    np.testing.assert_equal(load(content, columns={"p_ac": "AI_17"})["p_ac"], WATTS)


@pytest.mark.parametrize("name", ["historian", "home_assistant"])
def test_exports_agree_with_the_recording_that_they_were_made_from(load, name):
    found = pd.DataFrame(load(recording(f"cases/{name}.csv.gz")).units[None])
    found = found.set_index(found.time.astype("M8[ns]"))
    source = pd.read_csv(
        recording("scada/healthy_sys02_2014.csv.gz"), index_col=0, parse_dates=True
    )
    source = source.sort_index().loc["2014-06-01":"2014-06-17"].dropna()
    columns = {"i_pv": "i_dc", "v_pv": "v_dc", "p_ac": "p_ac", "irradiance": "irradiance"}
    np.testing.assert_allclose(found.loc[source.index, list(columns)], source[[*columns.values()]])
