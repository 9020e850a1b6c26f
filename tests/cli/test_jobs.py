"""A run that is shared between processes says what a run in one says."""

import os
import re
from functools import partial

import pandas as pd
import pytest

from pvsentry.batch.processes import SpareProcesses
from pvsentry.batch.sharing import RunPlan
from support import sites
from support.broker import invoke
from support.runs import ramp, steady


def two_sites(folder):
    for seed, name in enumerate(("north", "south")):
        power = sites.site(3, 12, seed=seed)
        power.loc[f"2021-05-0{8 + seed}", f"u{seed}"] = 0
        rows = power.rename_axis("time").melt(
            var_name="unit", value_name="p_ac [W]", ignore_index=False
        )
        pd.concat([rows, rows.tail(2)]).assign(site=name).to_csv(folder / f"{name}.csv")


def two_recordings(folder):
    for seed in range(2):
        ramp(steady(9, seed), 7, 7.01, i_pv=0.5).to_csv(folder / f"{seed}.csv", index=False)


@pytest.mark.parametrize("write", [two_sites, two_recordings])
def test_another_process_gives_the_same_table_notes_and_report(tmp_path, monkeypatch, write):
    (folder := tmp_path / "data").mkdir()
    write(folder)
    (folder / "empty.csv").write_text("time,p_ac\n")

    def run(jobs):
        report = tmp_path / "report.html"
        result = invoke("detect", folder, "--report", report, "--jobs", jobs, status=2)
        notes = re.sub(r"(?m)^.*(: \d+%|first time only\.)\n", "", result.stderr)
        return result.stdout, notes, report.read_text(encoding="utf-8")

    alone = run(1)
    assert "2 incidents" in alone[0]
    monkeypatch.setattr(SpareProcesses, "_take_here", lambda self: None)
    monkeypatch.setattr(RunPlan, "do", lambda *_: pytest.fail("a task was done in this process"))
    assert run(2) == alone


def test_a_task_whose_process_dies_is_done_in_the_first(monkeypatch):
    monkeypatch.setattr(SpareProcesses, "_take_here", lambda self: None)
    with SpareProcesses(1) as spare:
        spare.start(partial(partial, os._exit), 1)
        assert spare.map(str, [3]) == ["3"]
