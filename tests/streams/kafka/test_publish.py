"""Publishing, and following the incidents that come of it."""

import json
import signal

import pytest
from kafka.admin import ConfigResource, ConfigResourceType

from pvsentry import InputError, Publisher
from support.broker import detected
from support.runs import steady


def test_a_later_file_continues_its_stream_and_follow_prints_the_news(live, drifting, tmp_path):
    follower = live.start("incidents", "--follow", "--json", "--site=parts")
    lines = drifting.read_text().splitlines(keepends=True)
    parts = [tmp_path / "a.csv", tmp_path / "b.csv"]
    # Between two frames. `detect` frames the parts as one, so a cut within one changes the ids.
    parts[0].write_text("".join(lines[:2051]))
    parts[1].write_text("".join(lines[:1] + lines[2051:]))
    stream = ("--site=parts", "--unit=roof")
    for part in (parts[0], *parts, parts[1]):
        live.run("publish", part, *stream)
    live.settle()
    (expected,) = detected(*parts, *stream, "--baseline=4s")
    assert live.incidents("--site=parts") == [expected]

    live.said(follower, f'"revision":{expected["revision"]}\\b')
    follower.send_signal(signal.SIGINT)
    assert live.ended(follower) == 0
    assert json.loads(follower.log.read_text().splitlines()[-1]) == expected


def test_realtime_plays_the_files_side_by_side(installation, tmp_path):
    for name in "ab":
        steady(1.5).to_csv(tmp_path / f"{name}.csv", index=False)
    files = (tmp_path / "a.csv", tmp_path / "b.csv")
    installation.run("publish", *files, "--site=s", "--realtime", "--partitions=1")
    assert [json.loads(r.key)[1] for r in installation.records("frames")] == ["a", "b"] * 15


def test_a_bad_file_is_named_and_stops_no_other(installation, drifting, tmp_path):
    (tmp_path / "notes.csv").write_text("time,t_module\n" + "".join(f"{n},9\n" for n in range(50)))
    result = installation.run("publish", tmp_path / "notes.csv", drifting, "--site=s", status=2)
    assert "notes.csv has nothing to monitor" in result.stderr
    assert {json.loads(r.key)[1] for r in installation.records("frames")} == {"drifting"}


def test_a_failed_delivery_is_an_error(installation):
    with Publisher(installation.broker, "s", prefix=installation.prefix) as publisher:
        name, limit = installation.cluster.name("frames"), {"max.message.bytes": "100"}
        topic = ConfigResource(ConfigResourceType.TOPIC, name, limit)
        installation.cluster.admin.alter_configs([topic])
        with pytest.raises(InputError, match=r"failed to store.*TooLarge"):
            for _ in range(100):  # The limit takes a moment to reach the partition.
                publisher.publish(steady(1))
