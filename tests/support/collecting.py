"""A collector in a thread of the test's process, and a mosquitto for it."""

import asyncio
import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import threading

import pytest

from pvsentry.schemas.config import load_config
from pvsentry.streams.kafka.admin.local_broker import free_port
from pvsentry.streams.sources.collector import Collector
from pvsentry.streams.sources.forwarding import Forwarder
from pvsentry.streams.sources.spool import Spool
from support.broker import invoke, json_lines, wait_for


def once(*arguments, status=0):
    """The readings of `collect --once` by unit, and its notes."""
    result = invoke("collect", "--site=north", "--json", "--once", *arguments, status=status)
    return {reading["unit"]: reading for reading in json_lines(result)}, result.stderr


class Keeper(Forwarder):
    def __init__(self, spool):
        super().__init__(spool)
        self.readings, self.open = [], threading.Event()

    def _run(self):
        self._drain(self._keep, lambda: None)

    def _keep(self, batch):
        self.open.wait()
        self.readings += map(json.loads, batch)


class Collecting:
    """`readings` has all once the block is left. While `keeper.open` is clear, they pile up."""

    def __init__(self, *sources, folder=None, size=10**8, **tables):
        self.log = []
        self.spool = Spool(folder, "north", size)
        self.keeper = Keeper(self.spool)
        self.keeper.open.set()
        self.readings = self.keeper.readings
        config = load_config({"sources": list(sources), **tables})
        self.collector = Collector(config, self.spool, self.keeper, self.log.append)
        self.statuses = self.collector.statuses
        self.status = self.statuses[0]

    def __enter__(self):
        self._loop, self._stop, self._errors = asyncio.new_event_loop(), asyncio.Event(), []
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.keeper.open.set()
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(60)
        self._loop.close()
        assert not self._errors, self._errors

    def _run(self):
        try:
            self._loop.run_until_complete(self.collector.run(self._stop))
        except Exception as error:
            self._errors.append(error)

    def until(self, condition, what="the collector"):
        assert wait_for(lambda: self._errors or condition(), what, 60) is not self._errors

    def of(self, unit):
        return [reading for reading in self.readings if reading["unit"] == unit]

    def said(self, text):
        return any(text in line for line in self.log)


def program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    return found or pytest.skip(f"{name} is not installed")


def answers(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True


@contextlib.contextmanager
def mosquitto(folder, *settings, port=None):
    """Yields its port."""
    port = port or free_port()
    lines = [f"user {getpass.getuser()}", f"listener {port} 127.0.0.1"]
    (folder / "mosquitto.conf").write_text(
        "\n".join([*lines, *(settings or ["allow_anonymous true"])]) + "\n"
    )
    with (folder / "mosquitto.log").open("ab") as log:
        words = [program("mosquitto"), "-c", folder / "mosquitto.conf"]
        process = subprocess.Popen(words, stdout=log, stderr=log)
    try:
        wait_for(lambda: process.poll() is not None or answers(port), "mosquitto")
        assert process.poll() is None, (folder / "mosquitto.log").read_text()
        yield port
    finally:
        process.terminate()
        process.wait()
