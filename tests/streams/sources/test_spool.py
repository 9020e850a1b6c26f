import gzip
import json
import sqlite3

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvsentry.schemas.errors import InputError
from pvsentry.streams.sources.collector_status import CollectorReport
from pvsentry.streams.sources.rows import Row
from pvsentry.streams.sources.spool import FILE_NAME, HOLD, HOLD_INCOMPLETE, NotStored, Spool
from support.data import ROOT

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
