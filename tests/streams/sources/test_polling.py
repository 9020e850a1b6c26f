import socket
import struct
import threading

import pytest

from pvsentry.streams.kafka.admin.local_broker import free_port
from pvsentry.streams.sources.polling import LONGEST_BACKOFF, backoff
from support.broker import invoke
from support.collecting import Collecting, once
from support.devices import DeviceServer, model, sunspec

INVERTER = sunspec(model(103, W=500, W_SF=1, St=4))
MAP = """
[maps.roof]
p_ac = { address = 100, type = "int32", scale = 0.001, measure = "kW" }
pv1_voltage = { address = 102, scale = 0.1 }
pv1_current = { address = 103, type = "int16", scale_address = 104 }
pv2_voltage = { address = 105 }
energy = { address = 110, type = "float32", word_order = "little", measure = "kWh" }
t_module = { address = 112, type = "int16", missing = [-999] }
limited = { address = 300, table = "input", true_for = [513, 514] }
"""


def test_the_ids_of_a_host_share_a_connection_and_their_times():
    with DeviceServer({1: INVERTER, 2: INVERTER}) as server:
        with Collecting(*(server.url(n, f"unit={n}&every=250ms") for n in (1, 2))) as run:
            run.until(lambda: len(run.of("1")) > 2 and len(run.of("2")) > 2)
        assert server.connections == 1
    times = [reading["time"][19:] for reading in run.readings]
    assert set(times) <= {"Z", ".250000Z", ".500000Z", ".750000Z"}


def test_an_id_that_hangs_delays_no_other_on_its_connection():
    with DeviceServer({1: INVERTER, 2: INVERTER}) as server:
        urls = [server.url(n, f"unit={n}&every=50ms&timeout=120s") for n in (1, 2)]
        with Collecting(*urls) as run:
            run.until(lambda: run.of("1") and run.of("2"))
            server.hanging.add(1)
            before = len(run.of("2"))
            run.until(lambda: len(run.of("2")) > before + 10)
            assert run.statuses[0].problem is None  # It is still waiting for its answer.
            assert len(run.of("1")) < before + 10


def test_a_device_that_vanishes_or_hangs_shows_and_comes_back():
    port = free_port()
    with Collecting(f"sunspec://127.0.0.1:{port}/1?every=50ms&timeout=200ms") as run:
        run.until(lambda: "connection refused" in (run.status.problem or ""))
        assert not run.collector.report().sources[0].up
        with DeviceServer({1: INVERTER}, port) as server:
            run.until(lambda: run.status.up)
            server.hanging.add(1)
            run.until(lambda: "no answer in 0.2 s" in (run.status.problem or ""))
            run.until(lambda: server.connections > 1, "a new connection")
            server.hanging.clear()
            run.until(lambda: run.status.up)
        run.until(lambda: not run.status.up)
    assert run.readings[0]["unit"] == f"127.0.0.1-{port}-1"


def test_the_backoff_doubles_up_to_a_limit():
    assert [backoff(failures, 1.0) for failures in range(5)] == [0, 0, 2, 4, 8]
    assert backoff(10**6, 1.0) == LONGEST_BACKOFF


def test_once_gives_the_devices_that_answer_and_names_the_others():
    with DeviceServer({1: INVERTER}) as server:
        absent = f"sunspec://127.0.0.1:{free_port()}/1"
        readings, notes = once(absent, server.url(1, "unit=east"), status=2)
    assert list(readings) == ["east"]
    assert f"No readings from {absent}." in notes


def test_a_port_that_is_not_modbus_is_said_to_be_so():
    def answer():
        with listener.accept()[0] as connection:
            connection.recv(100)
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        notes = once(f"sunspec://127.0.0.1:{listener.getsockname()[1]}/1", status=2)[1]
    assert "not Modbus TCP" in notes


def test_a_map_reads_any_device(tmp_path):
    power = struct.unpack(">2H", struct.pack(">i", 70_250))
    energy = struct.unpack(">2H", struct.pack(">f", 1234.5))[::-1]
    registers = dict(enumerate([*power, 6125, 812, 0xFFFE, 0], 100))
    registers |= dict(enumerate([*energy, 0x10000 - 999], 110)) | {300: 514}
    (tmp_path / "plant.toml").write_text(MAP)
    with DeviceServer({7: registers}) as server:
        url = server.url(7, "unit=east", "modbus")
        readings, _ = once(url, "--config", tmp_path / "plant.toml")
    assert {unit: reading["values"] for unit, reading in readings.items()} == {
        "east": {"p_ac": 70_250, "t_module": None, "limited": 1, "energy": 1_234_500},
        "east/dc1": {"i_pv": 8.12, "v_pv": 612.5, "limited": 1},
    }
    assert (7, 4, 300, 1) in server.requests


def test_sources_come_from_the_file_and_the_command_line_keeps_their_options(tmp_path):
    with DeviceServer({1: INVERTER, 2: INVERTER}) as server:
        tables = [f'[[sources]]\nurl = "{server.url(n)}"\nunit = "roof {n}"\n' for n in (1, 2)]
        (tmp_path / "plant.toml").write_text("".join(tables))
        assert set(once("--config", tmp_path / "plant.toml")[0]) == {"roof 1", "roof 2"}
        assert set(once("--config", tmp_path / "plant.toml", server.url(2))[0]) == {"roof 2"}


@pytest.mark.parametrize(
    ("arguments", "plant", "cure"),
    [
        ("HOST", "", "Write sunspec://HOST:PORT/ID"),
        ("sunspec://HOST/300", "", "from 0 to 255"),
        ("sunspec://127.0.0.1:99999/1", "", "is no port"),
        ("sunspec://HOST/1?evry=5s", "", "has no option 'evry'"),
        ("sunspec://HOST/1?every=soon", "", "is not a duration"),
        ("sunspec://HOST/1 sunspec://HOST/01", "", "given twice"),
        ("sunspec://HOST/1?unit=a sunspec://HOST/2?unit=a", "", "both the unit 'a'"),
        ("mqtt://me:secret@HOST", "", "give a topic"),
        ("mqtt://me:secret@HOST/a/#/b", "", "give a topic"),
        ("modbus://HOST/1", "", "[maps.NAME]"),
        ("modbus://HOST/1", "maps.m.heat = {address = 1}", "'heat' names no channel"),
        ("modbus://HOST/1", "maps.m.p_ac = {address = 1, typ = 'int16'}", "Use type"),
        ("modbus://HOST/1", "maps.m.p_ac = {address = 1, measure = 'V'}", "measured in 'V'"),
        ("", "[[sources]]\nunit = 'east'", "url"),
        ("", "", "Give a SOURCE"),
    ],
)
def test_a_bad_source_is_refused_with_the_cure(arguments, plant, cure, tmp_path):
    (tmp_path / "plant.toml").write_text(plant)
    flags = ["--site=north", "--json", "--once", "--config", tmp_path / "plant.toml"]
    with socket.create_server(("127.0.0.1", 0)) as own:
        urls = arguments.replace("HOST", f"127.0.0.1:{own.getsockname()[1]}").split()
        said = invoke("collect", *urls, *flags, status=2).stderr
    assert cure in said
    assert "secret" not in said
