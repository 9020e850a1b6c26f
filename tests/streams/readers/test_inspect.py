import json

import pytest
from click.testing import CliRunner

from pvsentry.cli.main import main

CONTENT = """Time,Ipv (mA),Vpv,Vdc,row
0.00,1500,100,144,1
0.01,,101,144,2
0.02,1700,102,144,3
0.02,1700,102,144,4
0.03,1600,99,144,5
0.10,1600,99,144,6
0.09,1600,99,144,7
"""


@pytest.fixture
def inspect(tmp_path):
    def inspect(content, *flags):
        path = tmp_path / "roof.csv"
        path.write_text(content, encoding="utf-8")
        return CliRunner().invoke(main, ["inspect", str(path), *flags], catch_exceptions=False)

    return inspect


def test_json_holds_what_was_understood(inspect):
    run = inspect(CONTENT, "--json")
    summary = json.loads(run.stdout)
    (stream,) = summary["streams"]
    assert run.exit_code == 0
    assert (stream["unit"], stream["samples"], stream["rate_hz"]) == ("roof", 7, 100)
    assert (stream["start"], stream["end"]) == ("1970-01-01T00:00:00Z", "1970-01-01T00:00:00.1Z")
    assert stream["channels"][0] == {
        "name": "i_pv",
        "measure": "A",
        "column": "Ipv (mA)",
        "column_measure": "mA",
        "missing": 1,
        "min": 1.5,
        "max": 1.7,
    }
    assert stream["quality"] == {
        "gaps": 1,
        "longest_gap_seconds": 0.07,
        "repeated_times": 1,
        "backward_times": 1,
    }
    assert "kld" in stream["detectors"]
    assert summary["unused_columns"] == ["row"]


def test_the_table_is_for_people_and_names_stay_text(inspect):
    shown = inspect(CONTENT.replace("row", "[red]\x1b[2J")).stdout
    for words in ("0 s to 0.1 s", "100 a second", "always 144 V", "14.3%", r"[red]\x1b[2J"):
        assert words in shown


def test_flags_override_the_configuration(inspect, tmp_path):
    config = tmp_path / "plant.toml"
    config.write_text('[input.measures]\nv_pv = "kV"\nv_dc = "kV"\n')
    run = inspect(CONTENT, "--json", "--config", str(config), "--measure", "v_dc=V")
    channels = json.loads(run.stdout)["streams"][0]["channels"]
    assert [channel["max"] for channel in channels[1:]] == [102_000, 144]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,irradiance\n0,800\n60,810\n", "nothing to monitor"),
        ("time,wind\n0,3\n60,4\n", "i_pv and v_pv"),
        ("time,i_pv,v_pv\n0,1,400\n", "longer recording"),
    ],
)
def test_nothing_to_monitor(inspect, content, message):
    run = inspect(content)
    assert run.exit_code == 2
    assert message in run.stderr
