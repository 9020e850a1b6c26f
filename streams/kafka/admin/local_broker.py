"""Real Apache Kafka on loopback, as one node, for trials and tests."""

import base64
import ctypes
import hashlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.transport.topics import DEFAULT_PARTITIONS

HOST = "127.0.0.1"
POM = Path(__file__).parents[3] / "infra" / "pom.xml"
OLDEST_JAVA = 17
LONGEST_START = 180.0
_STARTED = b"Kafka Server started"
_PR_SET_PDEATHSIG = 1

_PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "num.partitions": DEFAULT_PARTITIONS,
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    # Kafka's own buffer sizes cut a worker's intake of waveforms to a fifth.
    "socket.send.buffer.bytes": -1,
    "socket.receive.buffer.bytes": -1,
    "log.cleaner.dedupe.buffer.size": 2**24,
    "log.index.size.max.bytes": 2**20,
}


class LocalBroker:
    """Keeps its data in `folder`, so that it can be stopped and started again.

    The nodes of one cluster share a `cluster_id`, and each has a fixed `controller_port`.
    """

    def __init__(
        self,
        port: int,
        folder: Path,
        properties: Mapping[str, object] = {},
        cluster_id: uuid.UUID | None = None,
        controller_port: int | None = None,
    ) -> None:
        self.port, self.folder, self._properties = port, folder.absolute(), properties
        self._cluster_id, self._controller_port = cluster_id or uuid.uuid4(), controller_port
        self._log_start = 0
        self.address = f"{HOST}:{port}"
        self.log = self.folder / "kafka.log"
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, notify: Callable[[str], None]) -> None:
        """Returns once the broker answers."""
        self.launch(notify)
        self.await_start()

    def launch(self, notify: Callable[[str], None]) -> None:
        java = [find_java(), "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        _require_free(self.port)
        java += ["-Djava.net.preferIPv4Stack=true", "-cp", str(fetch_jars(notify) / "*")]
        try:
            settings = str(self._write_settings())
            log = self.log.open("ab")
        except OSError as error:
            raise InputError(f"{self.folder}: {error.strerror}. Choose another --dir.") from None
        with log:
            self._log_start = log.tell()
            if not (self.folder / "data" / "meta.properties").exists():
                cluster = base64.urlsafe_b64encode(self._cluster_id.bytes).decode().rstrip("=")
                tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}"]
                subprocess.run([*java, *tool, "-c", settings], stdout=log, stderr=log, check=False)
            self.process = subprocess.Popen(
                [*java, "kafka.Kafka", settings],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # A Ctrl-C is for its owner, who may have to stop Kafka's clients first.
                start_new_session=sys.platform == "linux",
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            try:
                self.process.wait(30)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def _write_settings(self) -> Path:
        if "," in str(self.folder):
            raise InputError(
                f"{self.folder}: Kafka cannot use a path with a comma. Choose another."
            )
        controller = f"{HOST}:{self._controller_port or free_port()}"
        properties = {
            **_PROPERTIES,
            "listeners": f"PLAINTEXT://{self.address}",
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": self.folder / "data",
            **self._properties,
        }
        properties["listeners"] = f"{properties['listeners']},CONTROLLER://{controller}"
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / "kafka.properties"
        path.write_text("".join(f"{k}={_escaped(str(v))}\n" for k, v in properties.items()))
        return path

    def await_start(self) -> None:
        assert self.process
        process, deadline, said = self.process, time.monotonic() + LONGEST_START, b""
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            while process.poll() is None and time.monotonic() < deadline:
                said += log.read()
                if _STARTED in said:
                    return
                time.sleep(0.1)
            said += log.read()
        self.kill()
        if b"Failed to acquire lock" in said:
            raise InputError(f"Another broker is using {self.folder}. Choose another --dir.")
        raise InputError(f"Kafka did not start. The end of {self.log} says why.")


def free_port() -> int:
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


def find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = (home and shutil.which("java", path=str(Path(home, "bin")))) or shutil.which("java")
    cure = "Install it, on Debian or Ubuntu with `apt install default-jre-headless`."
    if not java:
        raise InputError(f"A local Kafka needs Java {OLDEST_JAVA} or later. {cure}")
    said = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    if (version := re.search(r'version "(\d+)', said)) and int(version[1]) < OLDEST_JAVA:
        raise InputError(f"{java} is too old: Kafka needs Java {OLDEST_JAVA} or later. {cure}")
    return java


def fetch_jars(notify: Callable[[str], None]) -> Path:
    """The folder of Kafka's jars, which Maven fills once."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pvsentry"
    jars = cache / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if jars.is_dir():
        return jars
    if not (maven := shutil.which("mvn")):
        raise InputError(
            "A local Kafka needs Maven, once, to fetch its jars. Install it, on Debian or Ubuntu "
            "with `apt install maven`."
        )
    notify(f"fetching Kafka's jars into {jars}, once.")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as draft:
            shutil.copy(POM, draft)
            fetch = [maven, "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
            done = subprocess.run(fetch, cwd=draft, capture_output=True, text=True, check=False)
            if done.returncode:
                said = (done.stdout + done.stderr).strip().partition("\n")[0]
                raise InputError(f"Maven could not fetch Kafka. Check its network access: {said}")
            Path(draft, "jars").rename(jars)
    except OSError as error:
        if not jars.is_dir():  # Otherwise another process was quicker.
            raise InputError(f"{cache}: {error.strerror}. Set XDG_CACHE_HOME.") from None
    return jars


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Port {port} cannot be used: {reason}. Choose another --port.") from None


def _escaped(text: str) -> str:
    """A properties file is ASCII, with other characters as UTF-16 escapes."""
    units = memoryview(text.encode("utf-16")).cast("H")[1:]
    return "".join(chr(u) if 32 <= u < 127 and chr(u) != "\\" else f"\\u{u:04x}" for u in units)


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
