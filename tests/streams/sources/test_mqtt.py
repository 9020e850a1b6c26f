import json
import subprocess
import time

import paho.mqtt.publish as publish
import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st

from pvsentry.schemas.reading import ReadOptions
from pvsentry.schemas.sources import SourceConfig
from pvsentry.streams.kafka.admin.local_broker import free_port
from pvsentry.streams.kafka.worker.readings import read_reading
from pvsentry.streams.sources.field_names import FieldNames
from pvsentry.streams.sources.mqtt_messages import MessageReader, MqttMessage
from pvsentry.streams.sources.spool import Spool
from pvsentry.streams.sources.storing import Inlet, Storer
from support.collecting import Collecting, mosquitto, once, program

NOW = 1_717_243_200
NOON = "2024-06-01T12:00:00Z"
SERIAL = "solar/116180212345"


class Messages:
    """Reads messages with no broker, at times of the test's choosing."""

    def __init__(self, topic="plant/#", timezone=None, **options):
        config = SourceConfig(url=f"mqtt://localhost/{topic}", **options)
        self.log, self.spool = [], Spool(None, "north", 10**7)
        self.inlet = Inlet(config, Storer(self.spool, lambda: None), self.log.append)
        names = FieldNames("it", config.fields, ReadOptions())
        self.reader = MessageReader(self.inlet, names, timezone)

    def send(self, topic, payload, after=0.0, **flags):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        rows = self.reader.rows(MqttMessage(topic, text.encode(), NOW + after, **flags))
        self.spool.add([], list(self.inlet._kept(rows)))
        return self

    def readings(self):
        self.spool.release()
        return [json.loads(reading) for _, reading in self.spool.oldest(1000)]

    def opendtu(self, after, reachable=1, updated=None, power=301.5, limit=100, **flags):
        values = {
            "name": "garage",
            "status/limit_relative": limit,
            "status/limit_absolute": 8 * limit,
            "status/reachable": reachable,
            "status/last_update": NOW + (after if updated is None else updated),
            "0/voltage": 231.2,
            "0/current": 1.3,
            "0/power": power,
            "0/temperature": 38.1,
            "0/yieldday": 812,
            "0/yieldtotal": 412.345,
            "1/voltage": 33.4,
            "1/current": 9.5,
            "1/power": 317.3,
            "1/irradiation": 77.4,
            "2/voltage": 0.7,
            "2/current": 0.01,
            "2/power": 0,
        }
        self.send("solar/ac/power", "999", after, **flags)
        for n, (name, value) in enumerate(values.items()):
            self.send(f"{SERIAL}/{name}", str(value), after + n / 100, **flags)
        return self.send("solar/dtu/temperature", "51", after, **flags)


def test_flat_json_goes_through_the_vocabulary():
    fields = {"AC Power (kW)": 4.2, "pv1_current": "7.9", "pv1_voltage": 412.5, "rssi": -70}
    messages = Messages().send("plant/east/state", {"time": "2024-06-01T14:00:00+02:00", **fields})
    assert messages.readings() == [
        {"site": "north", "unit": "east", "time": NOON, "values": {"p_ac": 4200}},
        {"site": "north", "unit": "east/dc1", "time": NOON, "values": {"i_pv": 7.9, "v_pv": 412.5}},
    ]
    assert messages.inlet.status.ignored_fields == ["rssi"]


@pytest.mark.parametrize("stamp", [NOW, NOW * 10**3, NOW * 10**6, NOW * 10**9, str(NOW), NOON])
def test_telegrafs_json_alone_and_in_batches(stamp):
    metric = {"name": "modbus", "tags": {"unit": "east"}, "timestamp": stamp}
    parts = [metric | {"fields": {"i_pv": 7.9}}, metric | {"fields": {"v_pv": 412}}]
    messages = Messages().send("plant/t", {"metrics": parts}, 50)
    messages.send("plant/t", metric | {"fields": {"v_dc": 700, "p_ac": 3000}}, 51)
    (reading,) = messages.readings()
    assert reading["time"] == NOON
    assert reading["values"] == {"i_pv": 7.9, "v_pv": 412, "v_dc": 700, "p_ac": 3000}


@pytest.mark.parametrize("stamp", [0, 86_400, "1970-01-01T00:02:11", "2000-01-01T00:00:09Z", None])
def test_a_device_with_no_clock_gets_the_time_of_arrival(stamp):
    messages = Messages().send("plant/east", {"time": stamp, "p_ac": 1})
    assert [reading["time"] for reading in messages.readings()] == [NOON]


def test_a_batch_of_rows_with_no_times_cannot_be_placed():
    messages = Messages().send("plant/east", [{"p_ac": 1}, {"p_dc": 2}, {"p_ac": 3}])
    assert [reading["values"] for reading in messages.readings()] == [{"p_dc": 2, "p_ac": 1}]
    assert messages.inlet.status.counts["set_aside"] == 1


def test_a_time_with_no_zone_is_in_the_plants():
    messages = Messages(timezone="Europe/Madrid")
    messages.send("plant/east", {"Time": "2024-06-01T14:00:00", "p_ac": 1})
    assert messages.readings()[0]["time"] == NOON


def test_repeats_retained_messages_and_a_backlog_with_no_times_give_no_rows():
    messages = Messages().send("plant/east", {"p_ac": 9}, retained=True)
    messages.send("plant/east", {"p_ac": 8}, queued=True)
    messages.send("plant/east", {"p_ac": 1}).send("plant/east", {"p_ac": 1}, 5, repeated=True)
    messages.send("plant/east", {"time": NOW + 10, "p_ac": 2}, 20, queued=True).readings()
    messages.send("plant/east", {"time": NOW + 10, "p_ac": 2}, 30)
    assert [reading["values"]["p_ac"] for reading in messages.readings()] == [1, 2]


def test_values_on_topics_of_their_own_make_one_row_a_burst():
    messages = Messages()
    for after in (0, 5):
        messages.send("plant/east/dc/voltage", "412", after)
        messages.send("plant/east/p_ac/state", "unavailable", after + 0.1)
        messages.send("plant/east/i_pv", {"value": 7900, "unit": "mA"}, after + 0.2)
    values = {"i_pv": 7.9, "v_pv": 412, "p_ac": None}
    assert [(r["unit"], r["values"]) for r in messages.readings()] == [("east", values)] * 2


def test_opendtu_gives_an_inverter_and_its_inputs_in_use():
    assert [(r["unit"], r["values"]) for r in Messages("solar/#").opendtu(0).readings()] == [
        ("116180212345", {"p_ac": 301.5, "limited": 0, "energy": 412_345}),
        ("116180212345/dc1", {"i_pv": 9.5, "v_pv": 33.4, "p_dc": 317.3, "limited": 0}),
    ]


def test_opendtus_stale_values_are_no_readings():
    messages = Messages("solar/#").opendtu(0, power=1, retained=True).opendtu(5, power=2)
    messages.opendtu(10, power=3, updated=5).opendtu(15, power=4, reachable=0).opendtu(20, power=5)
    assert [r["values"]["p_ac"] for r in messages.readings() if "/" not in r["unit"]] == [2, 5]


def test_opendtus_limit_counts_while_it_binds():
    messages = Messages("solar/#").opendtu(0, power=200, limit=50).opendtu(5, power=398, limit=50)
    assert [reading["values"]["limited"] for reading in messages.readings()] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("topic", "payload", "roles"),
    [
        ("plant/grid-meter", {"power": 900}, {"grid-meter": "meter"}),
        ("plant/east/battery/voltage", "52.1", {"east battery": "battery"}),
        ("plant/x", {"unit": "x", "role": "meter", "values": {"p_ac": 5}}, {"x": "meter"}),
        (
            "plant/x",
            {"name": "bms", "tags": {"unit": "x"}, "fields": {"power": 5}},
            {"x battery": "battery"},
        ),
        ("plant/x", {"p_ac": 5, "p_dc": 9, "soc": 80}, {"x": None, "x battery": "battery"}),
        ("plant/x", {"p_dc": 9, "meter1": {"p_ac": 5}, "bat2_dc_voltage": 52}, {"x": None}),
        ("plant/x", {"input": "battery", "dc_voltage": 52}, {"x/battery": "battery"}),
        ("plant/pyranometer", {"ghi": 5}, {"pyranometer": None}),
    ],
)
def test_meters_and_batteries_are_told_from_arrays(topic, payload, roles):
    readings = Messages().send(topic, payload).readings()
    assert {reading["unit"]: reading.get("role") for reading in readings} == roles


def test_rules_name_what_the_vocabulary_cannot():
    fields = {"ENERGY_Power": {"means": "p_ac", "scale": -1}, "temperature": ""}
    messages = Messages("tele/+/SENSOR", fields=fields)
    messages.send("tele/roof/SENSOR", {"ENERGY": {"Power": -310}, "temperature": 60})
    assert [(r["unit"], r["values"]) for r in messages.readings()] == [("roof", {"p_ac": 310})]


def test_one_name_is_not_given_to_two_devices():
    messages = Messages(unit="roof").send("plant/a", {"p_ac": 1}).send("plant/b", {"p_ac": 2}, 5)
    assert [reading["values"] for reading in messages.readings()] == [{"p_ac": 1}]
    assert "names one device" in messages.log[0]


@pytest.mark.parametrize(
    "payload",
    [
        *("{", "[" * 100_000, "[1]", "x" * 2**21),
        *({"time": "noon", "p_ac": 1}, {"time": [], "p_ac": 1}, {"time": NOW + 10**6, "p_ac": 1}),
        *({"time": 1e300, "p_ac": 1}, {"unit": "a\nb", "p_ac": 1}),
    ],
    ids=range(9),
)
def test_a_bad_message_is_set_aside(payload):
    messages = Messages().send("plant/east", payload)
    assert messages.readings() == []
    assert messages.inlet.status.counts["set_aside"] == 1


def test_a_value_that_is_no_number_is_missing():
    text = f'{{"p_ac": NaN, "p_dc": 1e999, "i_pv": "high", "v_pv": {10**400}, "ghi": 5}}'
    (reading,) = Messages().send("plant/east", text).readings()
    assert reading["values"] == dict.fromkeys(["i_pv", "v_pv", "p_dc", "p_ac"]) | {"ghi": 5}


KEYS = st.sampled_from(
    [
        "time",
        "unit",
        "fields",
        "tags",
        "values",
        "value",
        "name",
        "metrics",
        "role",
        "input",
        "p_ac",
        "v_dc",
        "pv1_current",
        "soc",
    ]
)
LEAVES = st.sampled_from(
    [NOON, NOW, "0001-01-01T00:00:00", "9999-12-31T23:59:59", "\ud800", "²", "battery", 10**400]
)
JSON = st.recursive(
    LEAVES | st.none() | st.booleans() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS | st.just("\ud800"), inner),
    max_leaves=8,
)
TOPICS = st.sampled_from(["plant", "plant/", "plant/a/p_ac", f"{SERIAL}/1/power", "plant/dc1/i"])


@settings(max_examples=100)
@given(TOPICS, st.dictionaries(KEYS, JSON).map(lambda table: {"p_ac": 1} | table) | JSON)
def test_any_message_gives_valid_readings_or_none(topic, payload):
    messages = Messages(timezone="Europe/Madrid").send(topic, json.dumps(payload))
    for reading in messages.readings():
        read_reading(json.dumps(reading).encode())
    "".join(messages.inlet.status.ignored_fields).encode()


def send(port, *times, **options):
    payloads = [json.dumps({"time": NOW + at, "p_ac": at}) for at in times]
    messages = [{"topic": "plant/east", "payload": each, "qos": 1} for each in payloads]
    publish.multiple(messages, "127.0.0.1", port, **options)


def test_what_the_spool_cannot_take_stays_at_the_broker(tmp_path):
    with mosquitto(tmp_path) as port:
        url, folder = f"mqtt://127.0.0.1:{port}/plant/#", tmp_path / "spool"
        publish.single("plant/east", '{"p_ac": -1}', 1, True, "127.0.0.1", port)
        with Collecting(url, folder=folder) as first:
            first.until(lambda: first.status.up)
            send(port, 0)
            first.until(lambda: first.status.counts["rows"])
            first.spool.size = 0
            send(port, *range(1, 30))
            first.until(lambda: "spool is full" in (first.status.problem or ""))
        send(port, *range(30, 60))
        with Collecting(url, folder=folder) as second:
            second.until(lambda: second.status.counts["rows"] >= 59)
    assert [r["values"]["p_ac"] for r in first.readings + second.readings] == list(range(60))


def test_a_broker_that_is_away_shows_and_is_found_again(tmp_path):
    port = free_port()
    with Collecting(f"mqtt://127.0.0.1:{port}/plant/+") as run:
        run.until(lambda: "connection refused" in (run.status.problem or ""))
        with mosquitto(tmp_path, port=port):
            run.until(lambda: run.status.up)
            started = time.time()
            publish.single("plant/east", '{"p_ac": 7}', 0, False, "127.0.0.1", port)
            run.until(lambda: run.readings)
        run.until(lambda: not run.status.up)
    assert run.readings[0]["time"] >= time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(started - 1))


def test_tls_and_a_login(tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "server.pem"
    )
    users = tmp_path / "users"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "plant", "s3cret"], check=True)
    with mosquitto(tmp_path, f"certfile {pem}", f"keyfile {pem}", f"password_file {users}") as port:
        url = f"mqtts://plant@127.0.0.1:{port}/plant/#"
        assert "certificate is not trusted" in once(url, status=2)[1]
        monkeypatch.setenv("PVSENTRY_MQTT_PASSWORD", "wrong")
        assert "Check the login" in once(f"{url}?ca_file={ca}", status=2)[1]
        monkeypatch.setenv("PVSENTRY_MQTT_PASSWORD", "s3cret")
        with Collecting(f"{url}?ca_file={ca}") as run:
            run.until(lambda: run.status.up)
            login = {"username": "plant", "password": "s3cret"}
            send(port, 0, auth=login, tls={"ca_certs": str(ca)})
            run.until(lambda: run.status.counts["rows"])
    assert run.readings[0]["time"] == NOON
