import os
import signal

import pandas as pd
import pytest

from pvsentry.schemas.config import load_config
from pvsentry.schemas.errors import InputError
from pvsentry.service.applied import Applied, settings_digest
from pvsentry.service.history import check_history
from pvsentry.service.supervisor import CommandPart
from support.broker import invoke, wait_for
from support.data import ROOT


def tended(part, condition):
    return wait_for(lambda: part.tend() or condition(), "the part")


def test_a_part_that_dies_is_started_again():
    words, lines = ["collect", "influx://127.0.0.1:0", "--site=north", "--json"], []
    part = CommandPart("collector", lambda _, line: lines.append(line), words, "listening", {})
    try:
        part.start()
        tended(part, lambda: part.ready)
        os.kill(part.process.pid, signal.SIGKILL)
        tended(part, lambda: sum("listening" in line for line in lines) == 2)
    finally:
        part.ask_to_stop()
        part.wait_for_stop()
    assert "The collector was ended by signal 9. It starts again in 1 s." in lines
    assert part.status == 0


def test_a_part_that_refuses_its_settings_is_not():
    part = CommandPart("collector", lambda *_: None, ["collect", "--site=north"], "listening", {})
    part.start()
    with pytest.raises(InputError, match="The collector cannot start: Give either --broker"):
        tended(part, lambda: False)


@pytest.mark.parametrize(
    ("plant", "cure"),
    [
        ("", 'site = "north"'),
        ('site = "north"', "[[sources]]"),
        ('site = "north"\nrun.webhok = "x"', "run.webhok is no setting. Use webhooks"),
    ],
)
def test_run_says_what_the_file_lacks(plant, cure, tmp_path):
    (tmp_path / "plant.toml").write_text(plant)
    assert cure in invoke("run", "--config", tmp_path / "plant.toml", status=2).stderr


def test_paths_count_from_the_file(tmp_path):
    (tmp_path / "plant.toml").write_text('[run]\nhistory = "exports"\nmodel = "a/north.model"')
    run = load_config(tmp_path / "plant.toml").run
    assert (run.history, run.model) == ((tmp_path / "exports",), tmp_path / "a" / "north.model")


def test_history_must_be_of_the_sources_units(tmp_path):
    times = pd.date_range("2024-06-01", periods=50, freq="5min", tz="UTC")
    for unit in ("east", "shed"):
        pd.DataFrame({"time": times, "p_ac": 3000}).to_csv(tmp_path / f"{unit}.csv", index=False)
    notes = []
    check_history(load_config({"sources": ["sunspec://a/1?unit=east"]}), [tmp_path], notes.append)
    assert notes == ["No source has the name of 'shed' in the history. Expect no data."]
    with pytest.raises(InputError, match="history is of 'east', 'shed', and the sources are 'a-1'"):
        check_history(load_config({"sources": ["sunspec://a/1"]}), [tmp_path], print)


def test_only_settings_count_as_a_change(tmp_path):
    (tmp_path / "applied.json").write_bytes((ROOT / "tests/samples/applied-v1.json").read_bytes())
    applied = Applied.load(tmp_path)
    assert (applied.history, applied.live) == (["exports"], True)
    assert applied.settings == settings_digest(load_config({"baseline": "10d", "run": {"port": 1}}))
    assert applied.settings != settings_digest(load_config({"baseline": "20d"}))
