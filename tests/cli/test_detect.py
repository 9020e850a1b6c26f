import json
import re
import subprocess
import sys
from subprocess import PIPE

import pytest
from click.testing import CliRunner

import pvsentry
from pvsentry.agents.catalog import AGENTS
from pvsentry.batch.notices import unused_units
from pvsentry.cli.main import main
from pvsentry.cli.output import terminal
from support.data import ROOT, recording
from support.runs import ramp, steady


def run(*arguments):
    return CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )


def incidents(*arguments):
    result = run("detect", "--json", *arguments)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steady(seed=1).to_csv("healthy.csv", index=False)
    faulty = ramp(steady(), 9, 9, i_pv=0.5, i_mag=0.5)
    faulty.to_csv("faulty.csv", index=False)
    faulty[:733].to_csv("first.csv", index=False)
    faulty[733:].to_csv("second.csv", index=False)


def test_the_installed_command_reports_a_real_fault():
    command = [sys.executable, "-m", "pvsentry", "detect", recording("gpvs/100hz/F5L.csv")]
    done = subprocess.run(
        [*command, "--baseline", "5s"], capture_output=True, text=True, check=True
    )
    assert re.search(r"F5L .* 7\.1\d\d s +7\.[12]\d\d s +open", done.stdout)
    assert "placeholders" in done.stderr


def test_json_is_one_incident_a_line_and_nothing_else():
    (incident,) = incidents("healthy.csv", "faulty.csv", "--site", "north")
    assert (incident["site"], incident["unit"], incident["ended_at"]) == ("north", "faulty", None)
    assert re.fullmatch(r"1970-01-01T00:00:09\.0\d{5}Z", incident["detected_at"])
    assert {"id", "kind", "component", "detectors", "started_at"} <= incident.keys()
    assert pvsentry.Incident(**incident) == pvsentry.detect("faulty.csv", site="north").incidents[0]


def test_parts_of_one_stream_give_the_whole_files_fault():
    (whole,), (parts,) = (
        incidents("faulty.csv"),
        incidents("first.csv", "second.csv", "--unit", "u"),
    )
    assert (parts["unit"], parts["detected_at"]) == ("u", whole["detected_at"])


def test_a_fitted_model_needs_no_baseline():
    assert run("fit", "healthy.csv", "--out", "model.pvs").exit_code == 0
    (incident,) = incidents("second.csv", "--model", "model.pvs")
    assert incident["detected_at"].startswith("1970-01-01T00:00:09.0")


def test_a_unit_can_have_settings_of_its_own(tmp_path):
    (tmp_path / "plant.toml").write_text(
        'site = "south"\n[units.faulty.incidents]\ndetectors = ["grid"]\n'
    )
    assert incidents("faulty.csv", "--config", "plant.toml") == []
    assert incidents("faulty.csv", "--config", "plant.toml", "--unit", "x")[0]["site"] == "south"
    assert incidents("faulty.csv", "--config", "plant.toml", "--set", "incidents.detectors=steps")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("detect absent.csv", "absent.csv"),
        ("detect healthy.csv --baseline soon", "'soon' is not a duration"),
        ("detect healthy.csv --baseline 1s", "healthy.csv: a baseline of 1 s is too short"),
        ("detect healthy.csv --baseline 1h", "healthy.csv lasts"),
        ("detect healthy.csv --baseline 5s --model m", "not both"),
        ("detect healthy.csv --model faulty.csv", "faulty.csv cannot be used as a model"),
        ("detect healthy.csv --config faulty.csv", "faulty.csv is not valid TOML"),
        ("detect healthy.csv --set kld.windw=2", "kld.windw is no setting. Use window"),
        ("detect healthy.csv --set gllr.b=nan", "gllr.b"),
        ("detect healthy.csv --set preset=mine", "bakdi"),
        ("detect healthy.csv faulty.csv --unit u", "cover the same times"),
        ("fit faulty.csv --out model.pvs", "faulty.csv shows a fault at 9.0"),
        ("fit healthy.csv --out faulty.csv", "faulty.csv exists and is no model"),
        ("fit healthy.csv --out absent/model.pvs", "cannot be written"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(arguments, words):
    result = run(*arguments.split())
    assert result.exit_code == 2
    assert words in result.stderr


def test_parts_may_be_named_in_any_order_and_twice():
    ordered = incidents("first.csv", "second.csv", "--unit", "u")
    assert ordered
    assert incidents("second.csv", "first.csv", "second.csv", "--unit", "u") == ordered


def test_one_bad_file_loses_no_other_files_incident():
    result = run("detect", "absent.csv", "faulty.csv", "--json")
    assert result.exit_code == 2
    assert json.loads(result.stdout)["unit"] == "faulty"


def test_a_name_is_shown_as_it_is_and_cannot_steer_the_terminal():
    assert "[bold]x[/]" in run("detect", "faulty.csv", "--unit", "[bold]x[/]").stdout
    result = run("detect", "faulty.csv", "--unit", "\x1b[2J")
    assert result.exit_code == 2
    assert "\x1b" not in result.output


def test_a_long_run_shows_progress_on_standard_error(monkeypatch):
    monkeypatch.setattr(terminal, "QUIET_FOR", 0)
    result = run("detect", "healthy.csv", "--json")
    assert re.search(r"healthy\.csv: \d+%", result.stderr)
    assert result.stdout == ""


def test_agents_are_listed():
    names = [json.loads(line)["name"] for line in run("agents", "--json").stdout.splitlines()]
    assert names == ["intake", *(agent.name for agent in AGENTS)]


def test_arrays_give_what_a_dataframe_gives():
    table = ramp(steady(), 9, 9, v_pv=0.8)
    arrays = {name: column.to_numpy() for name, column in table.items()}
    assert pvsentry.detect(arrays, baseline=5).incidents == pvsentry.detect(table).incidents != ()


def test_a_second_run_loads_no_library_that_it_does_not_need(tmp_path):
    script = "from pvsentry.cli.main import main; main(standalone_mode=False); print(*sys.modules)"
    detect = [sys.executable, "-c", f"import sys; {script}", "detect", "a.csv", "--baseline", "5s"]
    simulate = [
        sys.executable,
        "-m",
        "pvsentry",
        "simulate",
        "--fault",
        "shading",
        "--out",
        "a.csv",
    ]
    for command in (simulate, detect, detect):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "numba" in loaded
    assert "compiling" not in done.stderr
    assert not loaded & {"scipy.linalg", "sklearn", "river", "pandas", "pvlib", "faust", "kafka"}


def test_fit_leaves_a_classifier_alone(tmp_path):
    kept = (ROOT / "tests/samples/classifier-v1.pvs").read_bytes()
    (tmp_path / "own.pvs").write_bytes(kept)
    with pytest.raises(pvsentry.InputError, match="is no model, so it was left"):
        pvsentry.save_model(pvsentry.fit(steady()), tmp_path / "own.pvs")
    assert (tmp_path / "own.pvs").read_bytes() == kept


def test_another_plants_model_gets_a_notice():
    model, larger = pvsentry.fit(steady()), ramp(steady(), -1, -1, i_pv=30, i_mag=30)
    assert "another plant" in " ".join(pvsentry.detect(larger, model=model).notices)
    assert "another plant" not in " ".join(pvsentry.detect(steady(), model=model).notices)


def test_settings_for_a_unit_that_is_not_there_get_a_notice(tmp_path):
    (tmp_path / "plant.toml").write_text("[units.helthy]\nsteps.margin = 2\n")
    result = run("detect", "healthy.csv", "--config", str(tmp_path / "plant.toml"))
    assert "units helthy are not among these" in result.stderr
    assert '[units."park/inverter 7"]' in unused_units(["inverter 7"], ["park/inverter 7"])


def test_a_closed_output_loses_no_report_and_is_no_failed_verification(tmp_path):
    ramp(steady(), 9, 9, v_pv=0.8).to_csv(tmp_path / "roof.csv", index=False)
    command = [sys.executable, "-m", "pvsentry", "detect", "roof.csv", "--report", "roof.html"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=PIPE, stderr=PIPE, text=True) as process:
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert process.returncode == 141
    assert (tmp_path / "roof.html").exists()
