from datetime import date, time

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from pvsentry.schemas.errors import InputError

TIMES = pd.date_range("2024-06-13 23:50", periods=4, freq="5min")
FRAME = pd.DataFrame({"time": TIMES, "i_pv": [0.1, np.nan, 1 / 3, 4], "v_pv": [400, 401, 402, 403]})
EXPECTED = {
    None: {
        "time": TIMES.as_unit("ns").asi8,
        "i_pv": FRAME["i_pv"].to_numpy(),
        "v_pv": FRAME["v_pv"].to_numpy(),
    }
}
TABLES = {
    "column": FRAME,
    "index": FRAME.set_index("time"),
    "unnamed index": FRAME.set_index("time").rename_axis(None),
    "zoned": FRAME.assign(time=TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    "text": FRAME.astype(str),
    "nullable": FRAME.convert_dtypes(),
    "categories": FRAME.assign(time=TIMES.astype(str).astype("category")),
    "date and time": FRAME.assign(date=TIMES.date, time=TIMES.time),
    "midnights and time": FRAME.assign(date=TIMES.normalize(), time=TIMES.time),
}


@pytest.mark.parametrize("name", TABLES)
def test_data_frames_and_their_parquet_files(load, tmp_path, name):
    np.testing.assert_equal(load(TABLES[name]).units, EXPECTED)
    TABLES[name].to_parquet(tmp_path / "plant.parquet", row_group_size=3)
    np.testing.assert_equal(load(tmp_path / "plant.parquet").units, EXPECTED)


def test_mappings(load):
    columns = {
        "time": TIMES.to_numpy().astype("datetime64[m]"),
        "i_pv": [0.1, "-", 1 / 3, "4"],
        "v_pv": np.arange(400, 404).astype(">i2"),
    }
    np.testing.assert_equal(load(columns).units, EXPECTED)


@pytest.mark.parametrize("index", [[0, 0.5], pd.to_timedelta([0, 500], unit="ms")])
def test_an_index_of_seconds(load, index):
    result = load(pd.DataFrame({"i_pv": [1, 2]}, index=index))
    assert (result["time"].tolist(), result.counts_seconds) == ([0, 500_000_000], True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"time": [0, 1], "i_pv": [1]}, "'i_pv' has 1 values and 'time' has 2"),
        ({"time": [0, 1], "i_pv": np.ones((2, 2))}, "'i_pv' is not a column"),
        ({}, "no rows"),
        (FRAME[:0], "no rows"),
        (FRAME[["i_pv"]], "no time column"),
        (np.ones(3), "Pass a DataFrame"),
    ],
)
def test_unusable_tables(load, table, message):
    with pytest.raises(InputError, match=message):
        load(table)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_titles_margins_and_mixed_cells(load, tmp_path):
    rows = [
        [],
        [None, "Daily report"],
        [None, "Date", "Time", "Idc", "Vdc"],
        [None, None, None, "A", "V"],
        [None, date(2024, 6, 13), time(23, 50), "0,1", 400],
        [None, date(2024, 6, 13), time(23, 55), "-", 401],
        [None, date(2024, 6, 14), time(0, 0), 1 / 3, 402],
        [None, date(2024, 6, 14), time(0, 5), 4, "403"],
        [None, "Total", None, 4.4],
    ]
    result = load(workbook(tmp_path / "plant.xlsx", Notes=[["Read me"]], Data=rows))
    np.testing.assert_equal(result.units, EXPECTED)
    assert result.says("row 9 ")


def test_choosing_a_sheet(load, tmp_path):
    sheets = {name: [["time", "i_pv"], [0, value]] for name, value in (("East", 1), ("West", 2))}
    path = workbook(tmp_path / "plant.xlsx", **sheets)
    assert load(path).says("only 'East' is read. --sheet")
    assert load(path, sheet="west")["i_pv"].tolist() == [2]
    with pytest.raises(InputError, match=r"no sheet 'North'.*'East', 'West'"):
        load(path, sheet="North")


def test_a_stray_cell_far_out_is_refused(load, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD9000"] = "time", 1
    book.save(tmp_path / "plant.xlsx")
    with pytest.raises(InputError, match="reaches XFD9000"):
        load(tmp_path / "plant.xlsx")


def save_hdf5(path, vectors):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, vector in vectors.items():
            file[name] = np.atleast_2d(vector)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    "save",
    [
        lambda path, vectors: savemat(path, vectors, oned_as="column", do_compression=True),
        lambda path, vectors: savemat(path, {"F0L": vectors}),
        lambda path, vectors: savemat(path, vectors, format="4"),
        save_hdf5,
    ],
)
def test_matlab_vectors(load, tmp_path, save):
    vectors = {
        "Time": [0, 1e-4, 2e-4],
        "Ipv": [1.5, 1.6, 1.7],
        "Vabc": [155.0, 156, 157],
        "fs": 1e4,
    }
    save(tmp_path / "F0L.mat", vectors)
    np.testing.assert_equal(
        load(tmp_path / "F0L.mat").units,
        {None: {"time": [0, 100_000, 200_000], "i_pv": vectors["Ipv"], "v_mag": vectors["Vabc"]}},
    )


def test_a_matlab_matrix_has_no_names(load, tmp_path):
    savemat(tmp_path / "plant.mat", {"data": np.ones((20, 14))})
    with pytest.raises(InputError, match="Save one for each column"):
        load(tmp_path / "plant.mat")


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("a.parquet", FRAME.to_parquet, "incomplete Parquet"),
        ("a.xlsx", FRAME.to_excel, "not a workbook that can be read"),
        ("a.mat", lambda path: savemat(path, {"Ipv": np.ones(500)}), "incomplete MATLAB"),
        ("a.mat", lambda path: save_hdf5(path, {"Ipv": np.ones(500)}), "incomplete MATLAB"),
    ],
)
def test_half_a_file(load, tmp_path, name, save, message):
    path = tmp_path / name
    save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=message):
        load(path)


@pytest.mark.parametrize("style", ["[h]:mm:ss", "h:mm:ss"])
@pytest.mark.parametrize("first", [0, 30])
def test_a_sheets_durations_go_on_past_a_day(load, tmp_path, style, first):
    book, hours = openpyxl.Workbook(), range(first, 120, 6)
    book.active.append(["Time", "i_pv"])
    for row, hour in enumerate(hours, start=2):
        book.active.append([hour / 24, 1.5])
        book.active.cell(row, 1).number_format = style
    book.save(tmp_path / "test.xlsx")
    assert (load(tmp_path / "test.xlsx")["time"] / 3.6e12).tolist() == list(hours)
    text = "Time,i_pv\n" + "".join(f"{hour}:00:00,1.5\n" for hour in hours)
    assert (load(text)["time"] / 3.6e12).tolist() == list(hours)
