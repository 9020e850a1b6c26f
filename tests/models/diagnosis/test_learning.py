"""Training on recordings, and learning from labels."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

import pvsentry
from pvsentry.schemas import wire
from pvsentry.schemas.commands import Label, UseClassifier
from pvsentry.schemas.incidents import Revisions
from pvsentry.streams.files.classifier_file import load_classifier
from pvsentry.streams.runtime.embedded import Pipeline
from support.runs import frames_of, steady
from support.scenes import run

ODD = {"v_pv": 1.6, "i_pv": 1.5}
STRING = {"i_pv": 0.75, "i_mag": 0.75}
HEADER = "recording,kind,onset_s\n"
SAMPLE = Path(__file__).parents[2] / "samples" / "classifier-v1.pvs"


def faulty(seconds, *faults, seed=0):
    table = steady(seconds, seed)
    for start, factors in faults:
        table.loc[table.time.between(start, start + 3), list(factors)] *= list(factors.values())
    return table


def label(incident, kind):
    return Label(incident_id=incident.id, kind=kind, by="ana", at=datetime(2026, 1, 1, tzinfo=UTC))


def monitored(table, commands, restore_at=None):
    """Every revision. `commands` makes, by frame, a command of the revisions so far."""
    pipeline, revisions = Pipeline(), []
    for number, frame in enumerate(frames_of(table)):
        if number == restore_at:
            parts, pipeline = pipeline.snapshot(), Pipeline()
            pipeline.restore(parts)
        if number in commands:
            pipeline.command(commands[number](revisions))
        for _, _, event in pipeline.feed(frame):
            revisions += event.incidents if isinstance(event, Revisions) else ()
    return revisions


def outcome(revisions):
    return [(i.kind, i.classifier_version) for i in {i.id: i for i in revisions}.values()]


def test_a_label_teaches_like_faults_and_no_others_and_replays_exactly():
    table = faulty(39, (6, ODD), (20, ODD), (35, STRING))
    commands = {85: lambda seen: label(seen[0], "sensor_fault")}
    assert outcome(monitored(table, {})) == [("unknown", 1), ("unknown", 1), ("open_circuit", 1)]
    taught = monitored(table, commands)
    assert outcome(taught) == [("sensor_fault", 2), ("sensor_fault", 2), ("open_circuit", 2)]
    assert monitored(table, commands, restore_at=150) == taught


def test_a_corrected_label_replaces_the_first():
    commands = {
        150: lambda seen: label(seen[0], "ground_fault"),
        160: lambda seen: label(seen[0], "shading"),
    }
    revisions = monitored(faulty(23, (6, STRING), (20, STRING)), commands)
    assert outcome(revisions) == [("shading", 3), ("shading", 3)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, (name, factors) in enumerate({"odd": ODD, "string": STRING}.items()):
        faulty(9, (6, factors), seed=seed).to_csv(f"{name}.csv", index=False)
    Path("labels.csv").write_text(f"{HEADER}odd,ground_fault,6\nstring.csv,shading,6\n")
    return tmp_path


def train(*options):
    return run("train", "odd.csv", "string.csv", "--labels=labels.csv", "--out=own.pvs", *options)


@pytest.mark.parametrize("method", ["mlp", "pca-svm", "kica-svm"])
def test_a_trained_classifier_names_the_users_faults_in_new_recordings(folder, method):
    assert train("--alone", "--method", method).exit_code == 0
    for factors, kind in ((ODD, "ground_fault"), (STRING, "shading")):
        table = faulty(9, (6, factors), seed=5)
        (incident,) = pvsentry.detect(table, classifier="own.pvs").incidents
        assert (incident.kind, incident.classifier_version) == (kind, 2)


def test_training_beside_the_simulator_keeps_its_kinds_and_raises_the_version(folder, monkeypatch):
    monkeypatch.setattr("pvsentry.models.diagnosis.fitting.NETWORKS", 1)
    monkeypatch.setattr("pvsentry.models.diagnosis.fitting.EPOCHS", 25)
    Path("own.pvs").write_bytes(SAMPLE.read_bytes())
    assert "shading at 6 s was called open_circuit, and now shading" in train().stdout
    faulty(9, (6, {"v_dc": 1.015}), seed=6).to_csv("link.csv", index=False)
    printed = run("detect", "odd.csv", "link.csv", "--classifier=own.pvs", "--json").stdout
    said = [(i["kind"], i["classifier_version"]) for i in map(json.loads, printed.splitlines())]
    assert said == [("ground_fault", 3), ("controller_gain", 3)]


def test_a_stored_classifier_takes_effect_at_its_frame():
    commands = {150: lambda seen: UseClassifier(classifier=load_classifier(SAMPLE))}
    revisions = monitored(faulty(23, (6, STRING), (20, STRING)), commands)
    assert outcome(revisions) == [("open_circuit", 1), ("shading", 2)]


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("name,fault\n", "labels.csv, line 1: name the columns"),
        (f"{HEADER}odd,fire,6\n", "line 2: 'fire' is no kind"),
        (f"{HEADER}odd,shading,nan\n", "line 2: 'nan' is no time"),
        (f"{HEADER}odd,shading,6,5\n", "line 2: give a recording's name, and a cell for each"),
        (f"{HEADER}odd,shading,6\n", "string.csv has no label"),
        (f"{HEADER}odd,shading,60\nstring,,\n", "odd.csv has no samples around the onset at 60 s"),
        (f"{HEADER}odd,,\nstring,,\n", "No recording holds a labelled fault"),
    ],
)
def test_bad_labels_are_refused(folder, labels, words):
    Path("labels.csv").write_text(labels)
    result = train()
    assert (result.exit_code, Path("own.pvs").exists()) == (2, False)
    assert words in result.stderr


def test_another_file_is_neither_overwritten_nor_taken_for_a_classifier(folder):
    Path("own.pvs").write_text("notes")
    assert "is no classifier, so it was left" in train().stderr
    assert Path("own.pvs").read_text() == "notes"
    stored = load_classifier(SAMPLE)
    other = stored.model_copy(update={"features": stored.features[::-1]})
    for data, words in ((SAMPLE.read_bytes()[:-9], "damaged"), (wire.encode(other), "release")):
        Path("own.pvs").write_bytes(data)
        result = run("detect", "odd.csv", "--classifier=own.pvs")
        assert (result.exit_code, words in result.stderr) == (2, True)
