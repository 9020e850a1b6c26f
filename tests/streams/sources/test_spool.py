import gzip
import json
import sqlite3

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.local_broker import free_port
from pvsentry.streams.sources.collector_status import CollectorReport
from pvsentry.streams.sources.rows import Row
from pvsentry.streams.sources.spool import FILE_NAME, HOLD, HOLD_INCOMPLETE, NotStored, Spool
from support.broker import wait_for
from support.data import ROOT
from support.operations import fetch

NOW = 1_717_243_200
SAMPLES = ROOT / "tests" / "samples"


def row(second, unit="east", **values):
    return Row(unit, (NOW + second) * 10**6, values)


def taken(spool):
    batch = spool.oldest(10**6)
    if batch:
        spool.remove(batch[-1][0])
    return [json.loads(reading) for _, reading in batch]


@given(st.permutations([(t, c) for t in range(4) for c in ("i_pv", "v_pv")] * 2))
def test_parts_in_any_order_and_repeated_give_the_same_readings(parts):
    spool = Spool(None, "north", 10**6)
    for second, channel in parts:
        spool.add([], [row(second, **{channel: second})])
    spool.release()
    assert [r["values"] for r in taken(spool)] == [{"i_pv": t, "v_pv": t} for t in range(4)]


def test_a_row_that_lacks_a_usual_channel_waits_longer():
    spool = Spool(None, "north", 10**6)
    spool.add([row(0, p_ac=1, t_module=30)], [row(1, t_module=31)], now=100)
    taken(spool)
    spool.release(100 + HOLD)
    assert taken(spool) == []
    spool.release(100 + HOLD_INCOMPLETE)
    assert taken(spool)[0]["values"] == {"p_ac": None, "t_module": 31}


def test_it_is_bounded_on_the_disk_and_keeps_the_oldest(tmp_path):
    spool, stored = Spool(tmp_path, "north", 500_000), 0
    with pytest.raises(NotStored, match="full"):
        while stored < 10**5:
            spool.add([row(stored + n, p_ac=stored + n) for n in range(100)])
            stored += 100
    assert 400_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) < 600_000
    assert [reading["values"]["p_ac"] for reading in taken(spool)] == list(range(stored))
    spool.add([row(0, p_ac=0)])


def test_a_spool_in_use_damaged_or_newer_is_refused_and_left_alone(tmp_path):
    Spool(tmp_path, "north", 10**6).close()
    first = Spool(tmp_path, "north", 10**6)
    with pytest.raises(InputError, match="Another collector"):
        Spool(tmp_path, "north", 10**6)
    first.close()
    database = sqlite3.connect(tmp_path / FILE_NAME)
    database.execute("PRAGMA user_version = 2")
    database.close()
    with pytest.raises(InputError, match="version 2"):
        Spool(tmp_path, "north", 10**6)
    (tmp_path / FILE_NAME).write_text("no database" * 100)
    with pytest.raises(InputError, match="cannot be opened"):
        Spool(tmp_path, "north", 10**6)
    assert (tmp_path / FILE_NAME).read_text() == "no database" * 100


def test_version_1_opens(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress((SAMPLES / "spool-v1.gz").read_bytes()))
    spool = Spool(tmp_path, "north", 10**6)
    spool.release()
    assert [(reading["time"], reading["values"]) for reading in taken(spool)] == [
        ("2024-06-01T12:00:00Z", {"i_pv": 7.9, "v_pv": 412.5}),
        ("2024-06-01T12:00:01Z", {"i_pv": 8.0, "v_pv": None}),
    ]
    report = CollectorReport.model_validate_json((SAMPLES / "collector-v1.json").read_bytes())
    assert "has failed for 90 s: no answer" in next(report.notices(report.seen_at))


@pytest.mark.kafka
def test_what_was_acknowledged_outlasts_a_kill_and_arrives_in_order(installation, tmp_path):
    def start(*flags):
        words = ["influx://127.0.0.1:0", absent, "--site=north", "--spool", tmp_path / "spool"]
        process = installation.start("collect", *words, "--metrics=0", "--partitions=1", *flags)
        return process, installation.said(process, r"listening at (\S+?)\.\n")[1]

    def write(address, seconds):
        lines = "\n".join(f"m,unit=east p_ac={n} {NOW + n}" for n in seconds)
        assert fetch(f"{address}/write?precision=s", lines.encode())[0] == 204

    absent = f"sunspec://127.0.0.1:{free_port()}/1"
    first, address = start(f"--broker=127.0.0.1:{free_port()}")
    write(address, range(100))
    wait_for(lambda: installation.metrics(first)["pvsentry_spool_readings"] == 100, "the spool")
    assert installation.get(first, "/health")[0] == 503
    write(address, range(100, 200))
    installation.kill(first)

    second, address = start()
    write(address, range(200, 300))
    wait_for(lambda: installation.metrics(second)["pvsentry_spool_sent_total"] == 300, "Kafka")
    readings = [json.loads(record.value) for record in installation.records("readings")]
    assert [reading["values"]["p_ac"] for reading in readings] == list(range(300))

    assert installation.get(second, "/health")[0] == 200
    families = text_string_to_metric_families(installation.get(second, "/metrics")[1])
    (up,) = (family for family in families if family.name == "pvsentry_source_up")
    assert {s.labels["source"]: s.value for s in up.samples} == {
        "influx://127.0.0.1:0": 1,
        absent: 0,
    }
    wait_for(lambda: f"{absent} has failed for" in installation.run("status").stderr, "the status")
    installation.stop(second)
    assert "was stopped" in installation.run("status").stderr
