"""A program written against a release keeps working, and its files open."""

import json
import zipfile

import pandas as pd
import pytest

import pvsentry
from pvsentry.streams.kafka.audit.bundle import Bundle
from support.broker import invoke
from support.bundles import changed
from support.releases import RELEASED, SAMPLES, halves
from support.runs import seconds
from support.surface import surface


def test_nothing_public_is_gone():
    released = set((SAMPLES / "surface.txt").read_text(encoding="utf-8").splitlines())
    assert {line.split()[0] for line in released} >= {
        *("command", "flag", "variable", "setting", "agent", "python", "argument", "json", "route")
    }
    assert sorted(released - surface()) == []


def test_the_fast_model_and_the_classifier_serve():
    healthy, faulty = halves()["east"]
    files = {"model": SAMPLES / "fast.model", "classifier": SAMPLES / "classifier.pvs"}
    assert not pvsentry.detect(healthy, **files).incidents
    (incident,) = pvsentry.detect(pd.concat([healthy, faulty]), **files).incidents
    assert 11 <= seconds(incident.detected_at) < 11.2
    assert incident.classifier_version == 2


def test_the_slow_model_serves():
    (incident,) = pvsentry.detect(halves()["roof"][1], model=SAMPLES / "slow.model").incidents
    assert (incident.kind, incident.detected_at.day) == ("outage", 14)


def test_the_bundle_opens_names_its_release_and_is_not_called_altered():
    verification, incident = Bundle(SAMPLES / "bundle.zip").verify()
    assert (incident.unit, verification.discrepancies) == ("west", [])
    done = invoke(
        "audit", "verify", SAMPLES / "bundle.zip", status=int(bool(verification.otherwise))
    )
    assert f"pvsentry {RELEASED} made the record" in done.output
    assert "altered" not in done.output


@pytest.mark.parametrize(
    ("old", "new", "count", "finding"),
    [
        (b'\\"confidence\\":', b'\\"confidence\\":0.5,\\"was\\":', -1, "decides otherwise"),
        (b"north", b"south", 1, "altered"),
    ],
)
def test_a_forged_bundle_of_the_release_still_fails(tmp_path, old, new, count, finding):
    with zipfile.ZipFile(SAMPLES / "bundle.zip") as archive:
        assert sum("text" in json.loads(line) for line in archive.open("decisions.jsonl")) > 1
    forged = changed(
        SAMPLES / "bundle.zip",
        tmp_path,
        "decisions.jsonl",
        lambda text: text.replace(old, new, count),
    )
    said = invoke("audit", "verify", forged, status=1).stdout
    assert "NOT VERIFIED" in said and finding in said
