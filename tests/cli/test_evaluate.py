import json
import math
import shutil

import numpy as np
import pytest
from scipy.stats import poisson
from sklearn.metrics import confusion_matrix, recall_score

from pvsentry.evaluation.scoring import Alert, TrueFault, judge, score
from pvsentry.models.simulator import Fault
from support.data import recording
from support.scenes import run, scene


def scored(*arguments):
    result = run("evaluate", "--json", *arguments)
    assert result.exit_code == 0, result.stderr
    return {line["detector"]: line for line in map(json.loads, result.stdout.splitlines())}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate")
    scene(folder / "open.csv", Fault("open_array", 7))
    scene(folder / "sag.csv", Fault("sag", 6, end=6.5))
    scene(folder / "well.csv")
    (folder / "notes.txt").write_text("not a recording")
    return folder


def test_a_case_worked_by_hand():
    faults = [
        TrueFault("shading", 100, 200),
        TrueFault("outage", 1000, 1100),
        TrueFault("outage", 3000),
    ]
    alerts = [Alert(99), Alert(104, "shading"), Alert(150), Alert(1111), Alert(3010, "shading")]
    total = score([judge(faults, alerts, 20, 4000, learns=True, late=10)])
    assert (total.found, total.faults, total.false_incidents, total.repeats) == (2, 3, 2, 1)
    assert (total.median_delay_s, total.longest_delay_s) == (7, 10)
    assert total.healthy_hours * 3600 == pytest.approx(80 + 790 + 1890)
    assert total.false_per_hour == pytest.approx(2 * 3600 / 2760)
    assert poisson.cdf(2, total.false_per_hour_at_most * total.healthy_hours) == pytest.approx(0.05)
    assert total.confusion == {
        "outage": {"missed": 1, "shading": 1},
        "shading": {"shading": 1},
        "healthy": {"unknown": 2},
    }


def test_the_rate_and_the_matrix_agree_with_scikit_learn():
    kinds, random = ["missed", "outage", "shading", "unknown"], np.random.default_rng(0)
    true, said = random.choice(kinds[1:3], 200).tolist(), random.choice(kinds, 200).tolist()
    total = score(
        [
            judge([TrueFault(t, 8)], [Alert(9, s)] * (s != "missed"), 5, 15, learns=True)
            for t, s in zip(true, said, strict=True)
        ]
    )
    ours = [[total.confusion.get(t, {}).get(s, 0) for s in kinds] for t in kinds]
    assert ours == confusion_matrix(true, said, labels=kinds).tolist()
    assert total.detection_rate == recall_score([True] * 200, [s != "missed" for s in said])


def test_an_incident_before_the_onset_finds_nothing_unless_that_is_allowed():
    strict = score([judge([TrueFault("outage", 8)], [Alert(7.9)], 5, 15, learns=True)])
    assert (strict.found, strict.false_incidents) == (0, 1)
    lenient = score([judge([TrueFault("outage", 8)], [Alert(7.9)], 5, 15, learns=True, early=0.2)])
    assert (lenient.false_incidents, lenient.median_delay_s) == (0, pytest.approx(-0.1))


def test_one_incident_finds_one_of_two_faults_that_overlap():
    outcome = judge(
        [TrueFault("shading", 6, 12), TrueFault("outage", 8, 9)], [Alert(8.5)], 5, 15, learns=True
    )
    assert [bool(alert) for _, alert in outcome.matches] == [False, True]
    assert outcome.healthy_seconds == 4


def test_a_fault_in_the_baseline_counts_neither_way_but_a_model_must_find_it():
    faults, alerts = [TrueFault("shading", 0), TrueFault("outage", 9)], [Alert(9.1)]
    learned = score([judge(faults, alerts, 5, 15, learns=True)])
    assert (learned.unscorable, learned.faults, learned.false_incidents) == (2, 0, 0)
    assert learned.detection_rate is learned.false_per_hour is None
    assert score([judge(faults, alerts, 0.01, 15, learns=False)]).detection_rate == 0.5


def test_a_folder_is_scored_by_its_truth_files_and_each_detector_as_detect_runs_it(folder):
    lines = scored(folder)
    whole = lines["all"]
    assert (whole["found"], whole["faults"], whole["false_incidents"]) == (2, 2, 0)
    assert whole["healthy_hours"] * 3600 == pytest.approx(2 + 1 + 4, abs=0.01)
    assert lines["grid"]["confusion"]["open_circuit"] == {"missed": 1}
    for name in ("grid", "steps"):
        alone = run("detect", folder / "sag.csv", "--json", "--set", f"incidents.detectors={name}")
        at = float(json.loads(alone.stdout.splitlines()[0])["detected_at"][17:-1])
        assert lines[name]["recordings"][1]["faults"][0]["delay_s"] == pytest.approx(at - 6)


def test_a_late_label_makes_a_false_incident_and_a_miss_in_the_tables(folder, tmp_path):
    (tmp_path / "labels.csv").write_text("recording;kind;onset_s\nopen.csv;outage;8\ngone;;\n")
    result = run("evaluate", folder, "--labels", tmp_path / "labels.csv", "--detector", "grid")
    rows = [line.split() for line in result.stdout.splitlines()]
    assert ["all", "0", "of", "1", "0", "%", "–", "–", "0", "1", "1200", "5690"] in rows
    assert "reported, by grid" in result.stdout
    assert "not scored: gone" in result.stderr
    assert "sag.csv, well.csv" in result.stderr


def test_dates_and_seconds_label_a_dated_recording_alike(folder, tmp_path):
    delays = []
    for number, ending in enumerate(
        ["_s\nopen,outage,7", "\nopen,outage,2024-06-01T14:00:07+02:00"]
    ):
        labels = tmp_path / f"{number}.csv"
        labels.write_text(f"recording,kind,onset{ending}")
        options = "--labels", labels, "--start", "2024-06-01T12:00Z", "--detector", "none"
        delays.append(scored(folder / "open.csv", *options)["all"]["median_delay_s"])
    assert 0 < delays[0] == pytest.approx(delays[1], abs=1e-5)
    assert delays[0] < 0.5


def test_a_model_makes_an_early_fault_scorable(folder, tmp_path):
    early = scene(tmp_path / "early.csv", Fault("open_array", 3))
    assert scored(early, "--detector", "none")["all"]["unscorable"] == 1
    assert "give a --model" in run("evaluate", early, "--detector", "none").stdout
    assert run("fit", folder / "well.csv", "--out", tmp_path / "model").exit_code == 0
    lines = scored(early, "--model", tmp_path / "model", "--detector", "steps")
    assert [line["found"] for line in lines.values()] == [1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: name the columns"),
        ("recording,kind,onset_s,end\nopen,outage,7,8", "line 1: name the columns"),
        ("recording,kind,onset_s\nopen,shade,7", "line 2: 'shade' is no kind"),
        ("recording,kind,onset_s\nopen,,7", "line 2: '' is no kind"),
        ("recording,kind,onset_s\nopen,outage,", "line 2: '' is no time"),
        ("recording,kind,onset_s\nopen,outage,nan", "'nan' is no time"),
        ("recording,kind,onset_s\nopen,outage,7,5", "a cell for each column"),
        ("recording,kind,onset\nopen,outage,2024-06-01 12:00", "with its zone"),
        ("recording,kind,onset_s,end_s\nopen,outage,7,6", "ends before it begins"),
        ("recording,kind,onset_s\nopen,outage,7\nopen,outage,7", "line 3 repeats"),
        ("recording,kind,onset_s\nwell,,", "no row for 'open'"),
    ],
)
def test_bad_labels_are_refused(folder, tmp_path, text, message):
    (tmp_path / "labels.csv").write_text(text)
    options = "--labels", tmp_path / "labels.csv", "--detector", "none"
    result = run("evaluate", folder / "open.csv", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_recording_with_no_truth_is_never_taken_as_healthy(folder, tmp_path):
    bare = shutil.copy(folder / "open.csv", tmp_path)
    result = run("evaluate", bare, folder / "well.csv", "--detector", "none", "--json")
    assert result.exit_code == 2
    assert "open.truth.json" in result.stderr
    assert [each["unit"] for each in json.loads(result.stdout)["recordings"]] == ["well"]


def test_the_real_recordings_have_six_faults_to_score_and_one_with_no_onset():
    labels = recording("gpvs/onsets.csv")
    whole = scored(recording("gpvs/100hz"), "--labels", labels, "--detector", "none")["all"]
    assert (whole["faults"], whole["unscorable"], len(whole["recordings"])) == (6, 1, 9)
    before_onset = whole["recordings"][2]["healthy_s"]
    assert math.isclose(before_onset, 8.659 - 5, abs_tol=0.02)
