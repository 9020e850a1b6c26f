import contextlib
import gzip
import http.client
import json
import re

import pytest
from influxdb_client import InfluxDBClient, Point, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS

from pvsentry.streams.sources.influx import LARGEST_REQUEST
from support.collecting import Collecting, once

NOW = 1_717_243_200
NOON = "2024-06-01T12:00:00Z"


@contextlib.contextmanager
def listening(**options):
    with Collecting("influx://127.0.0.1:0", **options) as run:
        run.until(lambda: run.status.up)
        run.port = int(re.search(r"listening at \S+:(\d+)", run.log[0])[1])
        yield run


def post(run, body, path="/write?precision=s", **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", run.port)) as connection:
        names = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("POST", path, body, names)
        return connection.getresponse().status


@pytest.mark.parametrize("packed", [False, True])
def test_the_influxdb_client_can_write(packed, monkeypatch):
    monkeypatch.setenv("PVSENTRY_INFLUX_TOKEN", "s3cret")
    point = (
        Point("pv").tag("unit", "roof 1, east").field("Pac", 4200).field("state", 'o"k, =\nnext')
    )
    with listening() as run:
        url = f"http://127.0.0.1:{run.port}"
        with InfluxDBClient(url, "s3cret", org="o", enable_gzip=packed) as client:
            assert client.ping()
            writer = client.write_api(SYNCHRONOUS)
            writer.write("b", record=point.time(NOW * 1000, WritePrecision.MS))
    values = {"p_ac": 4200}
    assert run.readings == [
        {"site": "north", "unit": "roof 1, east", "time": NOON, "values": values}
    ]


def test_a_row_may_come_in_lines_and_requests_in_any_order():
    with listening() as run:
        assert post(run, f"m,unit=a i_pv=2 {NOW + 1}\nm,unit=a i_pv=1 {NOW}\r\n") == 204
        lines = f'm,unit=a v_pv=10i {NOW}\nm,unit=a v_pv=9,Quality="StatusBadTimeout" {NOW + 1}'
        assert post(run, f"{lines}\nm,unit=a,input=2 current=5,power=50 {NOW + 1}") == 204
    assert [(reading["unit"], reading["values"]) for reading in run.readings] == [
        ("a", {"i_pv": 1, "v_pv": 10}),
        ("a", {"i_pv": 2, "v_pv": None}),
        ("a/dc2", {"i_pv": 5, "p_dc": 50}),
    ]


def test_bad_lines_are_set_aside_and_the_rest_kept(tmp_path):
    good = [f"m,unit=a p_ac=1 {NOW}", "# a comment", f"cpu,host=h usage_idle=9 {NOW}"]
    bad = [
        "junk",
        'm,unit=a text="open',
        f"m p_ac=1 {NOW}",
        "m,unit=a p_ac=1 5",
        f"m,unit=a p_ac=1 {NOW}000",
    ]
    bad += [f"m,unit=a,phase=2 p_ac=7 {NOW}", "m,unit=\udcff p_ac=1"]
    with listening(folder=tmp_path) as run:
        assert post(run, "\n".join(good + bad).encode(errors="surrogateescape")) == 204
    assert [reading["values"] for reading in run.readings] == [{"p_ac": 1}]
    kept = [json.loads(line) for line in (tmp_path / "set-aside.jsonl").read_text().splitlines()]
    assert [entry["data"] for entry in kept[:-1]] == bad[:-1]
    assert run.status.counts["set_aside"] == len(bad)


def test_a_full_spool_answers_503_until_it_has_room(tmp_path):
    def batch(number):
        return "\n".join(
            f"m,unit=a p_ac={n} {NOW + n}" for n in range(100 * number, 100 * number + 100)
        )

    with listening(folder=tmp_path, size=100_000) as run:
        run.keeper.open.clear()
        full = next(n for n in range(100) if post(run, batch(n)) == 503)
        assert "spool is full" in run.collector.problems()[0]
        run.keeper.open.set()
        run.until(lambda: post(run, batch(full)) == 204)
    assert [r["values"]["p_ac"] for r in run.readings] == list(range(100 * full + 100))


def test_a_request_is_limited_also_after_unpacking():
    large = b"#" * (LARGEST_REQUEST + 1)
    with listening() as run:
        assert post(run, large) == 413
        assert post(run, gzip.compress(large), Content_Encoding="gzip") == 413
        assert post(run, b"m,unit=a p_ac=1", Content_Encoding="gzip") == 400
        assert post(run, b"m,unit=a p_ac=1", "/write?precision=days") == 400
        assert post(run, b"m,unit=a p_ac=1", Origin="http://localhost") == 401
    assert run.readings == []


def test_a_token_is_needed_once_it_is_set(monkeypatch):
    monkeypatch.setenv("PVSENTRY_INFLUX_TOKEN", "s3cret")
    line = "m,unit=a p_ac=1"
    with listening() as run:
        assert post(run, line) == post(run, line, Authorization="Token wrong") == 401
        assert not run.status.counts["rows"]
        assert post(run, line, Authorization="Basic dTpzM2NyZXQ=") == 204
        assert post(run, line, "/write?u=u&p=s3cret") == 204


def test_no_other_address_than_loopback_is_opened_without_a_token(monkeypatch):
    monkeypatch.delenv("PVSENTRY_INFLUX_TOKEN", raising=False)
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it began to listen"))
    assert "needs a token" in once("influx://0.0.0.0:0", status=2)[1]
