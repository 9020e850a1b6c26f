"""Plain JSON from a gateway that has none of our code."""

import json
import re
import time as wall
from types import SimpleNamespace

import pandas as pd
import pytest
from kafka import KafkaProducer
from kafka.admin import ConfigResource, ConfigResourceType

from pvsentry.schemas.commands import Configure
from pvsentry.schemas.config import Config
from pvsentry.schemas.settings import Settings
from pvsentry.streams.kafka.admin.split import Role
from pvsentry.streams.kafka.transport.records import KafkaRecord, read_entry
from pvsentry.streams.kafka.worker.partition import Assignment
from pvsentry.streams.kafka.worker.readings import GatewayClock, Relay, read_reading
from pvsentry.streams.kafka.worker.stream import Stream
from pvsentry.streams.kafka.worker.task import Batch
from support.broker import detected, wait_for
from support.data import ROOT, recording
from support.telemetry import during, rooftop

NOON = 1_717_243_200
YEAR = 365 * 86400


def reading(time=NOON, unit="a", site="gateway", **values):
    values = values or {"i_pv": 7.9, "v_pv": 412.5}
    return json.dumps({"site": site, "unit": unit, "time": time, "values": values}).encode()


def send(installation, values, stamped=None):
    producer = KafkaProducer(bootstrap_servers=installation.broker)
    for value in values:
        producer.send(f"{installation.prefix}.readings", value, timestamp_ms=stamped)
    producer.close()


def test_readings_give_the_incidents_of_their_file(installation, tmp_path):
    table = pd.read_csv(recording("scada/sys02_stop_2016-11-17.csv.gz"))
    table = table[table.timestamp.between("2016-11-05", "2016-11-20")]
    table = table.rename(columns={"v_dc": "v_pv", "i_dc": "i_pv"})
    table.to_csv(tmp_path / "roof.csv", index=False)
    rows = json.loads(table.to_json(orient="records"))
    # A gateway that starts first has the broker make the topic, with several partitions.
    send(installation, [reading(row.pop("timestamp"), "roof", **row) for row in rows])
    installation.worker("--baseline=10d", "--partitions=2")
    installation.settle()

    def facts(incidents):
        names = ("kind", "started_at", "detected_at", "ended_at", "detectors")
        return sorted([str(incident[name]) for name in names] for incident in incidents)

    expected = detected(tmp_path / "roof.csv", "--baseline=10d")
    assert "outage" in [incident["kind"] for incident in expected]
    assert facts(installation.incidents()) == facts(expected)
    assert installation.dead_letters() == []
    installation.run("replay", "--site=gateway", "--unit=roof", "--verify")


def test_bad_and_wild_readings_are_set_aside(live):
    times = [NOON + 300 * n for n in range(12)]
    good, before = list(map(reading, times)), len(live.dead_letters())
    wild = [reading(NOON + 86400 * 300), reading("2100-01-01T00:00:00Z"), b"{", good[2]]
    meter = reading(unit="meter").replace(b"{", b'{"role": "meter", ', 1)
    send(live, [*good[:6], meter, *wild, *good[6:]])
    live.settle()
    wait_for(lambda: live.status("gateway").get("a", {}).get("frame") == 11, "all good readings")
    assert live.status("gateway")["a"]["skipped"]["late"] == 1
    assert "meter" not in live.status("gateway")
    letters = sorted(live.dead_letters()[before:], key=lambda letter: letter["offset"])
    for letter, reason in zip(letters, ["leaps ahead", "future", "no valid reading"], strict=True):
        assert reason in letter["reason"]
        assert letter["topic"] == f"{live.prefix}.readings"


@pytest.mark.parametrize("stamps", ["CreateTime", "LogAppendTime"])
def test_a_gateway_whose_clock_runs_a_year_ahead_does_not_end_its_stream(live, stamps):
    topic, site, now = live.cluster.name("readings"), f"ahead-{stamps}", int(wall.time())
    settings = {"message.timestamp.type": stamps, "message.timestamp.after.max.ms": str(2**62)}
    live.cluster.admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, settings)])
    good = [reading(now - 300 * n, site=site) for n in range(12, 0, -1)]
    ahead = [reading(now + YEAR + 300 * n, site=site) for n in range(3)]
    send(live, good[:6])
    send(live, ahead, stamped=(now + YEAR) * 1000)
    send(live, good[6:])
    live.settle()
    letters = [letter for letter in live.dead_letters() if letter["site"] == site]
    assert ["set the gateway's clock" in letter["reason"] for letter in letters] == [True] * 3
    wait_for(lambda: live.status(site).get("a", {}).get("frame") == 11, "all good readings")
    assert "late" not in live.status(site)["a"]["skipped"]


def test_a_worker_that_catches_up_judges_a_time_as_a_live_one_did():
    def topics(timestamp_type):
        relay = Relay(Assignment(Role(), "p", 1, Config(), None), 1)
        record = SimpleNamespace(
            **KafkaRecord(
                "p.readings", 0, 0, NOON * 1000, None, reading(NOON + YEAR), ()
            )._asdict(),
            timestamp_type=timestamp_type,
        )
        relay.receive(Batch(("readings", 0), 0, 1, [record], 1))
        relay.run()
        return [out.topic for out in relay.out]

    assert (topics(1), topics(0)) == (["dead-letters"], ["frames"])


def test_a_stream_that_an_earlier_release_left_a_year_ahead_recovers():
    table = rooftop(days=7, step="15min")
    table.loc[during(table, 6), "i_pv"] *= 0.5
    rows = json.loads(table.to_json(orient="records", date_format="iso"))
    values = [reading(row.pop("time"), **row) for row in rows]

    def incidents(before):
        relay, stream = Relay(Assignment(Role(), "p", 1, Config(), None), 1), Stream("gateway", "a")
        stream.command(Configure(settings=Settings(baseline=4 * 86400)))
        for frame in map(read_reading, before):
            stream.take(frame)
            relay._clocks.streams[stream.key.decode()] = GatewayClock(int(frame.times[0]))
        records = [KafkaRecord("", 0, n, 0, None, value, ()) for n, value in enumerate(values)]
        relay.receive(Batch(("readings", 0), 0, len(records), records, len(records)))
        relay.run()
        entries = [read_entry(out.value) for out in relay.out]
        made = [d.content for entry in entries[:500] + entries for d in stream.take(entry)]
        return {(said["kind"], said["detected_at"]) for said in made if "kind" in said}

    ahead = [reading(int(wall.time()) + YEAR + 900 * n, **rows[48]) for n in range(8)]
    assert incidents(values[:100] + ahead) == incidents(ahead) == incidents([]) != set()


def test_the_documented_example_is_a_reading():
    example = re.search(r"```json\n(.*?)```", (ROOT / "docs/topics.md").read_text(), re.S)[1]
    frame = read_reading(example.encode())
    assert frame.times.tolist() == [(NOON + 300) * 10**9]
    assert frame.values[frame.channels.index("v_pv"), 0] == 412.5


@pytest.mark.parametrize(
    "time",
    [NOON, float(NOON), "2024-06-01T12:00:00Z", "2024-06-01 12:00", "2024-06-01T14:00+02:00"],
)
def test_times_may_be_spelt_in_several_ways(time):
    assert read_reading(reading(time)).times.tolist() == [NOON * 10**9]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (reading(NOON * 1000), "not milliseconds"),
        (reading("01/06/2024"), "write it as in"),
        (reading("0001-01-01T00:00:00+05:00"), "between the years"),
        (reading(volts=1), "'volts' is no channel"),
        (reading(v_pv="412"), "values.v_pv"),
        (reading(site=""), "cannot name a site"),
        (b"[]", "object"),
        (b" " * 70_000, "at most"),
    ],
    ids=range(8),
)
def test_a_bad_reading_says_what_is_wrong(value, words):
    with pytest.raises(ValueError, match=words):
        read_reading(value)
