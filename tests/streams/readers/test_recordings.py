"""Real files, against pandas and against what their publishers say of them."""

import numpy as np
import pandas as pd
import pytest

from pvsentry.schemas.errors import InputError
from support.data import recording


def test_every_file_is_read_or_names_its_cause(load):
    causes = {}
    folders = ("gpvs", "scada", "waveforms", "exports")
    for path in (path for name in folders for path in recording(name).glob("**/*.*")):
        try:
            assert load(path).units
        except InputError as error:
            causes[path] = str(error)
    for path, cause in causes.items():
        assert path.name == "onsets.csv" or path.parent.name == "open_switch"
        assert ("i_pv and v_pv" if path.name == "onsets.csv" else "--sample-rate") in cause


@pytest.mark.parametrize(
    ("name", "options", "unit", "columns"),
    [
        ("gpvs/100hz/F0L.csv", {}, None, {"i_pv": "Ipv", "v_dc": "Vdc", "i_freq": "If"}),
        ("scada/healthy_sys02_2014.csv.gz", {}, None, {"v_pv": "v_dc", "t_module": "t_module"}),
        ("scada/ufms_1min.csv.gz", {}, None, {"i_pv": "I_DC", "t_ambient": "temp"}),
        ("scada/serf_west_15min.csv", {}, "neg", {"v_pv": "dc_neg_voltage__776"}),
        (
            "exports/sma_tripower_webui_5min.csv",
            {"skiprows": [0, 1, 2, 3, 4, 5, 7, 8]},
            "dc2",
            {"i_pv": "DcMs.Amp (Avg).1", "p_dc": "DcMs.Watt (Avg).1"},
        ),
        (
            "exports/danfoss_ftp_push_1min.txt",
            {"sep": ";", "skiprows": 5, "comment": "["},
            "dc2",
            {"i_pv": "I_DC_2", "v_pv": "U_DC_2"},
        ),
        (
            "exports/toa5_sandia_Baseline6kW.dat",
            {"skiprows": [0, 2, 3]},
            "sys2/dc1",
            {"i_pv": "Sys2Str1Idc_Avg", "v_pv": "Sys2Vdc_Avg", "irradiance": "POAIrrad1_Avg"},
        ),
    ],
)  # fmt: skip
def test_text_files_agree_with_pandas(load, name, options, unit, columns):
    expected = pd.read_csv(recording(name), **options)
    found = load(recording(name)).units[unit]
    for channel, column in columns.items():
        np.testing.assert_allclose(found[channel], expected[column], rtol=1e-14)


def test_date_and_time_in_two_columns_agree_with_pandas(load):
    path = recording("scada/ufms_1min.csv.gz")
    cells = pd.read_csv(path, dtype=str)
    times = pd.to_datetime(cells["dia_mes_ano"] + cells["hora_minuto"], format="%Y%m%d%H%M%S")
    np.testing.assert_array_equal(load(path)["time"].view("datetime64[ns]"), times)


def test_the_strings_of_a_workbook_add_up_to_their_inverter(load):
    units = load(
        recording("exports/huawei_fusionsolar_2023_04.xlsx"), timezone="Europe/Paris"
    ).units
    assert len(units) == 10
    strings = [units[f"Logger-1/INV-1-TBF/dc{number}"] for number in range(1, 5)]
    assert strings[0]["time"][0] == pd.Timestamp("2023-04-28 08:25Z").value
    made = sum(np.nansum(string["i_pv"] * string["v_pv"]) for string in strings)
    assert 0.95 < np.nansum(units["Logger-1/INV-1-TBF"]["p_ac"]) / made < 1


@pytest.mark.parametrize(
    ("name", "hertz", "onset", "depth", "line_volts"),
    [
        ("generator_sag_60hz", 60, 0.26, 0.71, 13_800),
        ("cn220kv_xtz_remote_sag", 50, 0.22, 0.67, 220_000),
    ],
)
def test_recorded_sags(load, name, hertz, onset, depth, line_volts):
    unit = next(iter(load(recording(f"waveforms/comtrade/{name}.cfg")).units.values()))
    seconds = (unit["time"] - unit["time"][0]) / 1e9
    cycle = round(1 / hertz / seconds[1])
    rms = np.sqrt(pd.Series(unit["v_a"] ** 2).rolling(cycle).mean().to_numpy())
    assert rms[cycle] == pytest.approx(line_volts / np.sqrt(3), rel=0.07)
    assert np.nanmin(rms) / rms[cycle] == pytest.approx(depth, abs=0.03)
    assert seconds[np.argmax(rms < 0.9 * rms[cycle])] == pytest.approx(onset, abs=0.02)
