import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from benchmarks import quality
from benchmarks.rivals import contest
from pvsentry.evaluation.scoring import TrueFault
from pvsentry.models.simulator import Fault, Scenario, record


def full_file(*faults):
    """A simulated recording with the columns, the step and the PMU's start of GPVS-Faults."""
    samples = record(Scenario(faults=faults, duration=7, seed=7000))
    names = ["Ipv", "Vpv", "Vdc", "ia", "ib", "ic", "va", "vb", "vc"]
    table = pd.DataFrame({"Time": 2.8e-5 + 0.9999 * samples.times / 1e9})
    table[names] = samples.values.T
    turn = np.exp(2j * np.pi * (np.arange(3)[:, None] / 3 - 50 * samples.times / 1e9))
    for name, phases in (("I", samples.values[3:6]), ("V", samples.values[6:])):
        phasor = np.convolve((turn * phases).sum(axis=0) / 300, np.ones(200))[: len(table)]
        slip = np.angle(phasor * np.roll(phasor, 200).conj()) / (2 * np.pi * 0.02)
        table[f"{name}abc"] = np.where(table.Time < 0.04, 1, np.abs(phasor))
        table[f"{name}f"] = np.where(table.Time < 0.04, 50, 50 + slip)
    return table


def row(text, method, table=0):
    lines = [line for line in text.splitlines() if line.startswith(f"| {method} |")]
    return lines[table].strip("| ").split(" | ")[1:]


def test_a_folder_of_full_files_is_scored_in_either_format(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(contest, "SETTINGS", {contest.DEFAULT: []})
    (tmp_path / "MAT").mkdir()
    table = full_file(Fault("open_array", 6.5))
    table.to_csv(tmp_path / "F5L.csv", index=False, float_format="%.7g")
    for name, columns in (("F5M", table), ("F0M", full_file())):
        savemat(tmp_path / f"MAT/{name}.mat", {key: columns[key].to_numpy() for key in columns})
    (tmp_path / "onsets.csv").write_text("recording,kind,onset_s\nF5L,open_circuit,6.499\n")
    quality.main(["--gpvs", str(tmp_path), "--labels", str(tmp_path / "onsets.csv")])
    text = capsys.readouterr().out
    for method in (contest.DEFAULT, "PCA T² and SPE, best limit"):
        assert row(text, method)[0] == "1 of 1"
        healthy, delay, unlabelled = row(text, method, 1)
        assert healthy == "quiet"
        assert 0 < float(delay) < 0.1
        assert float(unlabelled.removeprefix("at ")) == pytest.approx(6.5 + float(delay), abs=0.01)
    assert "No onset is known for F5M" in text


@pytest.mark.parametrize(
    ("files", "message"),
    [([], "holds no F0L.csv"), (["F1L.csv"], "F1L.csv"), (["a/F0L.csv", "b/F0L.csv"], "twice")],
)
def test_a_folder_that_cannot_be_used_is_named(tmp_path, capsys, files, message):
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    with pytest.raises(SystemExit, match="2"):
        quality.main(["--gpvs", str(tmp_path)])
    assert message in capsys.readouterr().err


def test_absent_recordings_are_said_to_be_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(quality, "DATA", tmp_path)
    quality.main(["--runs", "0"])
    assert "The real recordings are absent" in capsys.readouterr().out


def test_a_false_alarm_hides_a_fault_until_the_limit_is_tuned():
    times = np.arange(6.0, 14.0)
    statistics = dict.fromkeys(contest.RIVALS, np.array([[0, 0, 0, 3, 2, 4, 0, 0]]))
    entry = contest.ScoredRecording("unit", [TrueFault("shading", 9.5)], 5, times, {}, statistics)
    contest.set_limits([entry], {"tuned": [entry]})
    own, tuned = "Gaussian KLD, own limit", "Gaussian KLD, tuned"
    assert [alert.at for alert in entry.outcome(own).false] == [9]
    assert (entry.masked(own), entry.masked(tuned)) == (True, False)
    assert entry.outcome(tuned).false == ()
    assert entry.outcome(tuned).matches[0].alert.at == 11
    assert entry.raised(own, faulty=False).tolist() == [False, False, False, True]
