"""Stop the release's workers, delete the frames, and start today's: every stream goes on."""

import json
import os

import pytest

from pvsentry.schemas.commands import Deploy
from pvsentry.schemas.release import RELEASE
from pvsentry.streams.kafka.admin.client import read_history
from pvsentry.streams.kafka.admin.split import EVERY_AGENT
from support.broker import invoke
from support.releases import (
    HEAD,
    MIDDLE,
    RELEASED,
    SAMPLES,
    TAIL,
    halves,
    install,
    load_topics,
    served_fields,
    write_half,
)

pytestmark = pytest.mark.kafka

OTHER_FLAGS = "--baseline=300d"
"""A stream that began again, instead of going on, would find nothing."""
LOW_VOLTAGE = """
from pvsentry import Alarm, Detector, Finding

class Low(Detector):
    name = "low"
    channels = ("v_pv", "i_mag")

    def step(self, state, tick, samples):
        if (volts := self.channel(tick, samples, "v_pv")[-1]) < 350:
            alarm = Alarm(since=tick.end, at=tick.end, signal="v_pv", value=volts, limit=350)
            return Finding(alarms=(alarm,))
"""


def by_unit(installation):
    found = {}
    for incident in installation.incidents():
        assert found.setdefault(incident["unit"], incident) is incident
    return found


def finish(installation, folder, workers):
    installation.run("publish", *write_half(folder, 1), "--site=north")
    for worker in workers:
        installation.said(worker, "Working on")
    installation.settle()
    return by_unit(installation)


def check_went_on(installation, before, after):
    assert set(before) == {"west", "barn"} and set(after) == set(halves())
    for unit, incident in before.items():
        assert (incident["ended_at"], after[unit]["id"]) == (None, incident["id"])
        assert after[unit]["revision"] > incident["revision"]
    assert after["west"]["ended_at"].startswith("1970-01-01T00:00:1")
    assert after["barn"]["ended_at"].startswith("2023-05-1")
    assert after["east"]["detected_at"].startswith("1970-01-01T00:00:11.")
    assert (after["roof"]["kind"], after["roof"]["detected_at"][:10]) == ("outage", "2023-05-14")
    assert installation.dead_letters() == []
    for unit in halves():
        history = read_history(installation.cluster, "north", unit)
        (deployed,) = (c for change in history for c in change.commands if isinstance(c, Deploy))
        assert (deployed.release, deployed.agents) == (RELEASE, EVERY_AGENT)


def test_one_stage_goes_on_and_a_new_detector_counts_on_old_streams(installation, tmp_path):
    load_topics(installation, "one-stage.json.gz")
    before = by_unit(installation)
    (plugin := tmp_path / "low.py").write_text(LOW_VOLTAGE)
    worker = installation.worker(OTHER_FLAGS, "--plugin", plugin)
    after = finish(installation, tmp_path, [worker])
    check_went_on(installation, before, after)
    assert "low" in after["east"]["detectors"]
    assert (after["west"]["kind"], after["west"]["labelled_by"]) == ("ground_fault", "Ada")
    assert after["west"]["severity"] == "critical"
    models = [
        c.commission.array
        for c in read_history(installation.cluster, "north", "roof")
        if c.commission
    ]
    assert [(model.version, model.reason) for model in models] == [(1, "carried_over")]

    served = served_fields(installation, lambda *words: installation.run(*words).stdout)
    gone = set((SAMPLES / "served.txt").read_text().splitlines()) - served
    assert [field for field in gone if ".set_points." not in field] == []  # Null once it has ended.

    installation.stop(worker)
    for unit in ("east", "west", "roof"):
        stream = "--site=north", f"--unit={unit}", "--verify"
        assert "Verified" in installation.run("replay", *stream, "--plugin", plugin).stdout
    export = "audit", "export", after["east"]["id"], *installation.flags, "--plugin", plugin
    assert "Verified" in invoke(*export, "--out", tmp_path / "east.zip").stdout


def test_a_split_whose_stages_stopped_at_different_frames_goes_on(installation, tmp_path):
    """The last stage has yet to hear of `west`'s fault."""
    load_topics(installation, "split.json.gz")
    before = by_unit(installation)
    assert set(before) == {"barn"}
    workers = [
        installation.worker(OTHER_FLAGS, "--agents", names) for names in (HEAD, MIDDLE, TAIL)
    ]
    for worker in workers:
        installation.said(worker, "Working on")
    before = by_unit(installation)
    assert before["west"]["detected_at"].startswith("1970-01-01T00:00:06.")
    check_went_on(installation, before, finish(installation, tmp_path, workers))


def test_the_release_from_git_judges_half_and_todays_code_finds_the_fault(
    installation, tmp_path, monkeypatch
):
    released = install(tmp_path)
    site = "--site=north"
    with monkeypatch.context() as patch:
        patch.setitem(os.environ, "NUMBA_DISABLE_JIT", "1")  # Quicker than compiling, on so little.
        files = write_half(tmp_path, 0, ["east", "west"])
        publisher = installation.start("publish", *files, site, "--partitions=1", program=released)
        assert installation.ended(publisher) == 0, publisher.log.read_text()
        old = installation.worker("--baseline=4s", program=released)
    installation.said(old, "Working on")
    installation.settle()
    installation.stop(old)
    builds = {
        dict(record.headers)["build"].split(b",")[0] for record in installation.records("history")
    }
    assert builds == {f"pvsentry {RELEASED}".encode()}

    verify = "replay", site, "--unit=west", "--verify"
    said = installation.run(*verify).output
    assert f"pvsentry {RELEASED} made the record" in said and "altered" not in said

    installation.expire("frames", {0: 90})  # Those of `east`.
    installation.run("publish", *write_half(tmp_path, 1, ["east", "west"]), site)
    new = installation.worker(OTHER_FLAGS)
    installation.said(new, "Working on")
    installation.settle()
    installation.stop(new)
    found = by_unit(installation)
    assert found["east"]["detected_at"].startswith("1970-01-01T00:00:11.")
    assert found["west"]["ended_at"]
    assert "Verified" in installation.run("replay", site, "--unit=east", "--verify").stdout
    assert "Verified" in installation.run(*verify).stdout

    genuine = installation.records("incidents")[0]
    forged = json.loads(genuine.value) | {"revision": 99, "kind": "shading"}
    installation.copy("incidents", [genuine._replace(value=json.dumps(forged).encode())])
    assert "does not vouch" in installation.run(*verify, status=1).stdout
