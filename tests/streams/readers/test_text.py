import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits, read, text, unit_name

CLEAN = """time,i_pv,v_pv,p_ac,t_module
2024-06-13 10:00:00,1.5,400.25,1234.5,-2.5
2024-06-13 10:05:00,,401.5,1300,31
2024-06-13 10:10:00,1.75,402,1400.75,32.5
"""
NAMES, ROWS = CLEAN.split("\n", 1)
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def each_cell(change, content=CLEAN, separator=","):
    lines = (separator.join(map(change, line.split(","))) for line in content.splitlines())
    return "\n".join(lines) + "\n"


VARIATIONS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.replace("t_module", "t_module (°C)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_cell(lambda cell: f'"{cell.replace(".", ",")}"'),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "one column left with points": CLEAN.replace(",", ";").replace(".", ",").replace(";1,", ";1."),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(" ", "T").replace(",,", ",-,").replace(",", "   "),
    "padding": each_cell(lambda cell: f' "{cell}"'),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Plant report, June\nExported:,2024-07-01 09:00\n\n" + CLEAN,
    "upper case": CLEAN.upper(),
    "unit row": f"{NAMES}\n,[A],[V],[W],[°C]\n{ROWS}",
    "two rows of names": f",PV,,AC,Module\nTime,current,voltage,power,temperature\n{ROWS}",
    "units in cells": CLEAN.replace("1300", "1.3 kW").replace("402", "402V"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "fillers": CLEAN.replace(",,", ",N/A,"),
    "minus sign": CLEAN.replace("-2.5", "−2.5"),
    "exponents": CLEAN.replace("400.25", "4.0025E+02"),
    "newest first": "\n".join([NAMES, *reversed(ROWS.splitlines())]),
    "a note over two lines": f"{NAMES},note\n" + ROWS.replace("\n", ',"one\ntwo, three"\n'),
    "a stray quote": f"{NAMES},note\n" + ROWS.replace("\n", ',"5 inch\n'),
}


@pytest.mark.parametrize("name", VARIATIONS)
def test_ordinary_variations_give_the_clean_values(load, name):
    result = load(VARIATIONS[name])
    assert result.dates == ["2024-06-13T10:00:00", "2024-06-13T10:05:00", "2024-06-13T10:10:00"]
    np.testing.assert_equal(
        [result[channel] for channel in result.channels],
        [[1.5, np.nan, 1.75], [400.25, 401.5, 402], [1234.5, 1300, 1400.75], [-2.5, 31, 32.5]],
    )
    assert not result.says("line")


@reusing_files
@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=20), st.integers(1, 25))
def test_every_path_gives_the_double_that_python_does(load, numbers, digits):
    cells = ["0.5", *(f"{number:.{digits}g}" for number in numbers)]
    plain = "time;i_pv\n" + "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))
    for content in (plain, plain.replace(".", ","), plain + "end\n", plain.replace(";0", ";+0")):
        assert load(content)["i_pv"].tolist() == [float(cell) for cell in cells]


def test_flawed_rows_are_counted_and_the_rest_is_kept(load):
    result = load(
        CLEAN
        + "soon,1,2,3,4\n"
        + "2024-06-13 10:15:00,ERR,403,1,1\n"
        + "2024-06-13 10:20:00,1,2,3,4,5,6\n"
        + "Total,1,2,3,4\n"
        + "2024-06-13 10:25:00,1.2,40"
    )
    assert result["v_pv"].tolist() == [400.25, 401.5, 402, 403]
    assert result.says("line 5 ('soon') is skipped for having no readable time, and 1 more")
    assert result.says("line 6 ('ERR') is read with a gap where 'i_pv' is not a number")
    assert result.says("line 7 is skipped for having more cells")
    assert result.says("line 9 is skipped, as the file ends")


def test_values_and_times_are_passed_on_unjudged(load):
    result = load("time,i_pv\n0,65535\n1,1e92\n1,-9999\n0.5,inf\n2,0\n")
    assert result["i_pv"].tolist() == [65535, 1e92, -9999, np.inf, 0]
    assert (result["time"] / 1e9).tolist() == [0, 1, 1, 0.5, 2]


@pytest.mark.parametrize("size", [1, 37, 500])
def test_where_pieces_are_cut_changes_nothing(load, monkeypatch, size):
    rows = [
        f"27/10/2024 {hour:02}:{minute:02};{unit};{hour},{minute};400;{note}"
        for hour in (1, 2, 2, 3)
        for minute in range(0, 60, 10)
        for unit, note in (("east", '"a\nb"'), ("west", ""))
    ]
    rows[9:9] = ["", "junk", "27/10/2024 01:45;east;?;400;"]
    content = "Title\n\nDate;Inverter;Idc;Vdc;Note\n" + "\n".join(rows)
    whole = load(content, timezone="Europe/Rome")
    monkeypatch.setattr(text, "PIECE_CHARACTERS", size)
    cut = load(content, timezone="Europe/Rome")
    cut.assert_same(whole)
    assert cut.notices == whole.notices
    assert set(np.diff(cut.units["west"]["time"])) == {600 * 10**9}


def test_an_ambiguous_decimal_mark_names_its_option(load):
    content = "time;p_ac (W)\n0;1,234\n1;2,345\n"
    with pytest.raises(InputError, match=r"line 2.*'1,234'.*--decimal"):
        load(content)
    assert load(content, decimal=",")["p_ac"].tolist() == [1.234, 2.345]
    assert load(content, decimal=".")["p_ac"].tolist() == [1234, 2345]


def test_the_decimal_mark_is_found_after_a_long_night(load):
    content = "time;i_pv\n" + "".join(f"{row};0\n" for row in range(6000)) + "6000;1,25\n"
    assert load(content)["i_pv"][-1] == 1.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (NAMES, "no rows of data"),
        (bytes(range(256)) * 4, "is not text"),
        (gzip.compress(CLEAN.encode())[:-20], "incomplete gzip"),
        ('{"time": 1}', "JSON"),
        ("time;i_pv\n0;1.5\n1;2.5\n2;3,5\n", r"line 4: '3,5'.*--decimal"),
        ("time,i_pv,v_pv\n0,1,5,400,25\n1,1,5,400,25\n", "5 cells under 3 names"),
        (CLEAN + "time,v_pv,i_pv,p_ac,t_module\n" + ROWS, "line 5.*'i_pv' turns into 'v_pv'"),
        ("time,i_pv\n" + "1" * (limits.LINE_LENGTH + 1), "line 2 is longer than the limit"),
        ("time" + ",x" * limits.COLUMNS, "10,001 columns"),
    ],
    ids=range(10),
)
def test_unusable_files_name_the_cause(load, content, message):
    with pytest.raises(InputError, match=f"plant.csv.*{message}"):
        load(content)


def test_missing_files_and_folders_name_the_cause(load, tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv cannot be read"):
        load(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        load(tmp_path)


def test_the_size_limit_counts_unpacked_bytes(load, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2000)
    with pytest.raises(InputError, match="the limit"):
        load(gzip.compress((NAMES + "\n" + ROWS * 100).encode()))


@reusing_files
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.binary(max_size=3)), max_size=6))
def test_damage_gives_a_result_or_a_message(load, edits):
    content = CLEAN.encode()
    for place, junk in edits:
        content = content[:place] + junk + content[place + 1 :]
    try:
        assert load(content).units
    except InputError as error:
        assert "plant.csv" in str(error)


def test_a_long_file_comes_in_pieces_with_progress(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("time,i_pv\n" + "".join(f"{row},1.5\n" for row in range(50_000)))
    fractions = []
    blocks = list(read(path, ReadOptions(), lambda notice: None, fractions.append))
    assert len(blocks) > 2
    assert sum(len(block.times) for block in blocks) == 50_000
    assert fractions == sorted(fractions)
    assert fractions[0] < 0.5 < fractions[-1] == 1


@pytest.mark.parametrize(
    ("file", "unit"),
    [("F0L.csv", "F0L"), ("roof.CSV.GZ", "roof"), ("inv.1.csv", "inv.1"), ("east", "east")],
)
def test_a_unit_is_named_after_its_file(tmp_path, file, unit):
    assert unit_name(tmp_path / file) == unit
