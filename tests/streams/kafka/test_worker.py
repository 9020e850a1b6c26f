"""Bad records, a failing agent, lost data, health, and changes to the split or the partitions."""

import base64
import sys

import pytest

from pvsentry import Publisher
from pvsentry.agents.base import LAG
from pvsentry.schemas import wire
from pvsentry.streams.kafka.admin.provision import retention
from pvsentry.streams.kafka.admin.split import EVERY_AGENT, read_split
from pvsentry.streams.kafka.status.progress import count_workers
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.transport.records import partition_of, stream_key
from support.broker import detected, wait_for
from support.runs import frames_of, steady

FAILING_AGENT = """
from pvsentry.agents.prepare.filter import Filter
from pvsentry.cli.main import run

step = Filter.step
Filter.step = lambda *a: 1 / 0 if (a[2].unit, a[2].number) == ("bad", 20) else step(*a)
run()
"""


def encoded(table, site, unit):
    return [
        wire.encode(f.model_copy(update={"site": site, "unit": unit})) for f in frames_of(table)
    ]


def test_bad_records_become_dead_letters_and_stop_no_stream(live, faulty):
    frame = encoded(steady(1), "junk", "a")[0]
    damaged = frame[:100] + bytes([frame[100] ^ 1]) + frame[101:]
    junk = [b"hello", None, frame[:-9], damaged, frame.replace(b"Frame/1", b"Frame/9")]
    before, start = live.metrics(live.monitor), log.ends(live.cluster, "frames")[0]
    live.append("frames", *junk, key=stream_key("junk", "east"))
    live.run("publish", faulty, "--site=junk")
    live.settle()

    assert live.incidents("--site=junk") == detected(faulty, "--site=junk", "--baseline=4s")
    letters = live.dead_letters()[-5:]
    assert [(d["topic"], d["partition"], d["offset"]) for d in letters] == [
        (f"{live.prefix}.frames", 0, start + n) for n in range(5)
    ]
    reasons = ["format", "format", "cut short", "damaged", "version 9"]
    assert all(reason in d["reason"] for reason, d in zip(reasons, letters, strict=True))
    assert base64.b64decode(letters[0]["value_base64"]) == b"hello"
    assert "dead letters so far" in live.run("status").stderr
    after = live.metrics(live.monitor)
    for name, count in {"dead_letters": 5, "frames": 100}.items():
        assert after[f"pvsentry_{name}_total"] - before[f"pvsentry_{name}_total"] == count
    assert live.get(live.monitor, "/health") == (200, "ok\n")
    assert {path.suffix for path in live.folder.iterdir()} == {".log"}


def test_gaps_and_late_frames_are_counted(live):
    frames, before = encoded(steady(8), "gaps", "a"), live.metrics(live.monitor)
    live.append("frames", *frames[:50], *frames[53:], *frames[50:52])
    live.settle()
    wanted = {"gaps": 1, "absent": 30, "late": 20}
    wait_for(lambda: wanted.items() <= live.status("gaps")["a"]["skipped"].items(), "the counts")
    stream = live.status("gaps")["a"]
    assert (stream["state"], stream["model_version"], stream["lag"]) == ("healthy", 1, 0)
    after = live.metrics(live.monitor)
    for name, count in {"gaps": 1, "late_frames": 2}.items():
        assert after[f"pvsentry_{name}_total"] - before[f"pvsentry_{name}_total"] == count


def test_a_failing_agent_and_retention_stop_no_other_stream(installation, faulty):
    installation.run("publish", faulty, "--site=north", "--unit=lost", "--partitions=1")
    installation.expire("frames", {0: 7})
    installation.run("publish", faulty, "--site=north", "--unit=bad")
    installation.run("publish", faulty, "--site=north")
    assert "no worker is running" in installation.run("status").stderr
    installation.worker("--baseline=4s", program=[sys.executable, "-c", FAILING_AGENT])
    installation.settle()

    expected = detected(faulty, "--site=north", "--baseline=4s")
    assert installation.incidents("--unit=east") == expected
    loss, failure = installation.dead_letters()
    assert "retention deleted 7 records" in loss["reason"]
    assert "retention deleted 7 records" in installation.run("status").stderr
    assert (failure["unit"], failure["agent"], failure["offset"]) == ("bad", "filter", 120)
    assert installation.status()["bad"]["state"] == "failed"

    installation.run("send", "--site=north", "--unit=bad", "--baseline=4s")
    installation.append("frames", *encoded(steady(20)[1100:], "north", "bad"))
    wait_for(lambda: installation.status()["bad"]["state"] == "healthy", "a new baseline")


def test_a_missing_stage_fails_the_health_check_and_a_rebuild_changes_the_split(
    installation, faulty, tmp_path
):
    lines = faulty.read_text().splitlines(keepends=True)
    (tmp_path / "a.csv").write_text("".join(lines[:60_001]))
    (tmp_path / "b.csv").write_text("".join(lines[:1] + lines[60_001:]))
    stream = ("--site=north", "--unit=east")
    installation.run("publish", tmp_path / "a.csv", *stream, "--partitions=2")
    others = ",".join(name for name in EVERY_AGENT if name != "registry")
    first = installation.worker(
        "--baseline=4s", "--agents", others, "--metrics=0", "--stall-after=2s"
    )
    wait_for(lambda: "no progress" in installation.get(first, "/health")[1], "a stall")
    assert installation.get(first, "/health")[0] == 503
    assert "no worker is running registry" in installation.run("status").stderr
    assert f"{60 - LAG} records in all yet to be judged" in installation.run("status").stderr

    second = installation.worker("--agents=registry")
    installation.settle()
    wait_for(lambda: installation.get(first, "/health")[0] == 200, "health")
    refused = installation.worker()
    installation.said(refused, "stop all workers and run `pvsentry rebuild`")
    assert installation.ended(refused) == 2
    assert "still running" in installation.run("rebuild", status=2).stderr

    installation.stop(first, second)
    assert not any(count_workers(installation.cluster, read_split(installation.cluster)).values())
    installation.expire("frames")  # So only the checkpoints of SIGTERM can carry the stream on.
    assert "Carried over 1 stream" in installation.run("rebuild").stdout
    installation.run("publish", tmp_path / "b.csv", *stream)
    installation.worker("--baseline=20s")
    installation.settle()
    assert installation.incidents() == detected(faulty, "--site=north", "--baseline=4s")


def test_a_rebuild_recomputes_what_retention_took_from_between_stages(installation, drifting):
    installation.run("publish", drifting, "--site=north", "--partitions=1")
    first = installation.worker("--baseline=4s", "--agents", ",".join(EVERY_AGENT[:-1]))
    installation.said(first, "Working on")
    wait_for(lambda: log.ends(installation.cluster, "events.0.tick") == {0: 300}, "all ticks")
    installation.expire("events.0.tick", {0: 9})
    last = installation.worker("--agents", EVERY_AGENT[-1], "--stall-after=2s")
    installation.said(last, "no progress.*rebuild")
    installation.stop(first, last)
    assert installation.incidents() == []
    installation.run("rebuild")
    assert installation.incidents() == detected(drifting, "--site=north", "--baseline=4s") != []


def test_topics_are_made_as_asked_and_another_shape_is_refused(installation, drifting):
    publish = ("publish", drifting, "--site=north")
    assert "has 1 brokers" in installation.run(*publish, "--replication=99", status=2).stderr
    installation.run(*publish, "--partitions=3", "--retention=2h")
    assert (installation.cluster.partitions, retention(installation.cluster)) == (3, 7200)
    refused = installation.worker("--partitions=5")
    installation.said(refused, "Give --partitions 3")
    assert installation.ended(refused) == 2
    installation.run(*publish, "--retention=30d")
    assert retention(installation.cluster) == 30 * 86400


def test_streams_keep_their_partitions_when_the_frames_topic_is_widened(installation):
    with Publisher(installation.broker, "north", prefix=installation.prefix):
        installation.cluster.admin.create_partitions({installation.cluster.name("frames"): 13})
    with Publisher(installation.broker, "north", prefix=installation.prefix) as publisher:
        for unit in "abcdef":
            publisher.publish(steady(0.2), unit)
    records = installation.records("frames")
    assert len(records) == 12
    assert all(record.partition == partition_of(record.key, 8) for record in records)


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--agents=pmu,fliter", "'fliter' is no agent"),
        ("--baseline=0.1s", "too short"),
        ("--metrics=http", "write PORT or HOST:PORT"),
        ("--retention=0s", "longer than 0"),
    ],
)
def test_a_bad_flag_is_refused(installation, flag, words):
    assert words in installation.run("worker", flag, status=2).stderr
