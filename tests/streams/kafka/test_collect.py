import json

from prometheus_client.parser import text_string_to_metric_families

from pvsentry.streams.kafka.admin.local_broker import free_port
from support.broker import wait_for
from support.operations import fetch

NOW = 1_717_243_200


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
