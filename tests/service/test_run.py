"""`pvsentry run`, as a new user would use it."""

import contextlib
import os
import random
import re
import signal
import subprocess

import psutil
import pytest

from pvsentry.streams.kafka.admin.local_broker import free_port
from support.broker import PVSENTRY, invoke, json_lines, require_local_kafka, wait_for
from support.devices import DeviceServer, model, sunspec
from support.operations import fetch, inbox

PLANT = """
site = "north"
baseline = "10s"

[[sources]]
url = "{east}"
unit = "east"

[[sources]]
url = "{west}"
unit = "west"

[run]
port = 0
kafka_port = {kafka_port}
partitions = 1
webhooks = ["{webhook}"]
"""
LAPSES = ("unmonitored", "silent")


class Inverters:
    """Two simulated inverters of two strings each, in steady sun."""

    def __init__(self):
        self.strings, self._noise = {1: 2, 2: 2}, random.Random(1)
        self.server = DeviceServer({device: self._registers(device) for device in self.strings})
        self.server.on_request = self._measure

    def _measure(self, device, *_):
        self.server.devices[device] = self._registers(device)

    def _registers(self, device):
        amps = 8.0 * self.strings[device] * self._noise.gauss(1, 0.003)
        volts = 420 * self._noise.gauss(1, 0.001)
        dc = {"DCA": round(100 * amps), "DCV": round(10 * volts), "DCW": round(amps * volts)}
        scales = {"DCA_SF": -2, "DCV_SF": -1, "DCW_SF": 0, "W_SF": 0}
        return sunspec(model(103, W=round(0.97 * amps * volts), St=4, **dc, **scales))


class Running:
    def __init__(self, folder):
        self.log = folder / "run.log"
        with self.log.open("wb") as output:
            words = [*PVSENTRY, "run", "--config", "plant.toml"]
            self.process = subprocess.Popen(words, cwd=folder, stdout=output, stderr=output)

    def said(self, pattern, times=1):
        def found():
            assert self.process.poll() is None, self.log.read_text()
            return re.findall(pattern, self.log.read_text())[times - 1 :]

        return wait_for(found, pattern)[-1]

    def pid(self, part, times=1):
        return int(self.said(rf"Started the {part}, process (\d+)", times))

    def page(self, path):
        return fetch(self.said(r"dashboard is at (\S+)") + path)[1]


@contextlib.contextmanager
def running(folder):
    run = Running(folder)
    try:
        run.said("north is monitored")
        yield run
    finally:
        run.process.kill()
        run.process.wait()
        print(run.log.read_text())


@pytest.mark.kafka
def test_a_lost_string_reaches_the_page_and_a_webhook(tmp_path):
    def judged():
        lines = json_lines(invoke("status", "--json", f"--broker=127.0.0.1:{port}"))
        return {line["unit"] for line in lines if line["judged"]}

    def faults():
        """A slow machine may also report that the killed worker was away."""
        return [letter["alarm"] for letter in hook.taken if letter["alarm"]["kind"] not in LAPSES]

    require_local_kafka()
    inverters, port = Inverters(), free_port()
    with inverters.server as server, inbox() as hook:
        east, west = server.url(1), server.url(2)
        plant = PLANT.format(east=east, west=west, kafka_port=port, webhook=hook.url)
        (tmp_path / "plant.toml").write_text(plant)
        with running(tmp_path) as run:
            os.kill(run.pid("worker"), signal.SIGKILL)
            run.pid("worker", times=2)
            wait_for(lambda: judged() == {"east", "west"}, "the baselines")
            assert faults() == []

            inverters.strings[1] = 1
            wait_for(lambda: "open_circuit" in [alarm["kind"] for alarm in faults()], "the webhook")
            ((name, unit),) = {(alarm["id"], *alarm["units"]) for alarm in faults()}
            assert unit == "east"
            assert shown(run) == [(name, "east", "open_circuit")]
            assert "pvsentry" in run.page("")

            parts = psutil.Process(run.process.pid).children()
            run.process.terminate()
            assert run.process.wait(120) == 0
            assert not any(part.is_running() for part in parts)

        with running(tmp_path) as run:
            assert shown(run) == [(name, "east", "open_circuit")]
            assert judged() == {"east", "west"}
            parts = psutil.Process(run.process.pid).children()
        opened = [each["id"] for each in hook.taken if each["event"] == "opened"]
        assert opened.count(name) == 1
        wait_for(lambda: not any(map(lives, parts)), "the parts to end with their supervisor")


def shown(run):
    alarms = run.page("api/alarms")
    return [
        (each["id"], *each["units"], each["kind"]) for each in alarms if each["kind"] not in LAPSES
    ]


def lives(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
