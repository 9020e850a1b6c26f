"""Which parts a plant has, and the order in which they start and stop."""

import socket
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from pvsentry.schemas.config import Config
from pvsentry.schemas.errors import InputError
from pvsentry.service.applied import Applied, model_digest, settings_digest
from pvsentry.service.compiling import start_compiling
from pvsentry.service.supervisor import BrokerPart, CommandPart, Log, ServicePart
from pvsentry.streams.kafka.admin.local_broker import HOST, LocalBroker, find_java, free_port
from pvsentry.streams.kafka.transport.cluster import BrokerError, Cluster, Refused

USUAL_KAFKA_PORT = 9092
FOR_EVER = "--wait=3650d"
WORKERS_HEAD_START = 90.0
_DURABLE = {"log.flush.interval.messages": 1}
"""A lone broker has no replica to recover from, and the spool forgets what it has taken."""


class PlantService:
    def __init__(self, path: Path, config: Config, log: Log) -> None:
        self._path, self._config, self._log = path, config, log
        _require_free(config.run.host, config.run.port)
        self._run = run = config.run
        self._folder = run.data or path.parent / "pvsentry-data"
        self._parts: list[ServicePart] = []
        self._local: LocalBroker | None = None
        if run.broker is None:
            find_java()
            port = run.kafka_port or _usual_or_free_port()
            self._local = LocalBroker(port, self._folder / "kafka", _DURABLE)
        self._broker = self._local.address if self._local else str(run.broker)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._applied = Applied.load(self._folder)
            self._applied.save(self._folder)
        except OSError as error:
            raise InputError(f"{self._folder}: {error.strerror}. Choose another --dir.") from None

    def run(self) -> None:
        """Until `KeyboardInterrupt`, or `InputError` from a part that refuses its settings."""
        compiling = start_compiling()
        try:
            self._start()
            self._tend_until(lambda: all(part.ready for part in self._parts))
            self._say(f"{self._config.site} is monitored. Its data is in {self._folder}.")
            self._tend_until(lambda: compiling.poll() is not None)
            self._tend_until(lambda: False)
        finally:
            compiling.kill()
            self._stop()
            compiling.wait()

    def _start(self) -> None:
        model, history = model_digest(self._run.model), self._new_history()
        # With nothing to come before them, readings can wait in the spool while Kafka starts.
        if self._applied.live:
            self._add(self._collector())
        if self._local:
            self._add(BrokerPart(self._local, self._log))
        if history:
            config = f"--config={self._path}"
            self._once("history", "publish", config, *self._plan(), "--", *map(str, history))
            self._applied.history += [path.name for path in history]
            self._applied.save(self._folder)
        self._send_changes(model)
        self._add(worker := self._worker())
        if self._applied.live:  # The dashboard would raise an alarm that nothing is judged.
            deadline = time.monotonic() + WORKERS_HEAD_START
            self._tend_until(lambda: worker.ready or time.monotonic() > deadline)
        else:
            if self._applied.history:  # Or its long-past incidents would be delivered as they open.
                self._say("Learning from the history. The other parts start after that.")
                self._tend_until(lambda: worker.ready and self._has_caught_up(), every=1.0)
            self._add(collector := self._collector())
            self._tend_until(lambda: collector.ready)
            self._applied.live = True
            self._applied.save(self._folder)
        self._add(self._archiver())
        self._add(self._dashboard())

    def _stop(self) -> None:
        """The collector first, to empty its spool, and the broker last."""
        last = {"collector": 0, "broker": 2}
        for turn in range(3):
            parts = [part for part in self._parts if last.get(part.name, 1) == turn]
            for part in parts:
                part.ask_to_stop()
            for part in parts:
                part.wait_for_stop()

    def _new_history(self) -> list[Path]:
        new = [path for path in self._run.history if path.name not in self._applied.history]
        if new and self._applied.live:
            self._say(
                f"{new[0]} is not used, as history must come before the first live reading. Learn "
                "from it with `pvsentry fit` and give that as the model, or start in a new --dir."
            )
            return []
        if new:
            from pvsentry.service.history import check_history

            check_history(self._config, new, self._say)
        return new

    def _send_changes(self, model: str | None) -> None:
        """A worker gives its settings and model to new streams alone."""
        applied, settings, flags = self._applied, settings_digest(self._config), []
        if applied.settings not in (None, settings):
            flags += [f"--config={self._path}", *self._plugins()]
        if applied.settings and model not in (None, applied.model):
            flags.append(f"--model={self._run.model}")
        if flags:
            site = f"--site={self._config.site}"
            self._once("changes", "send", site, *flags, harmless="No worker has taken up a unit")
        applied.settings, applied.model = settings, model
        applied.save(self._folder)

    def _collector(self) -> ServicePart:
        words = ["collect", f"--config={self._path}", f"--spool={self._folder / 'spool'}"]
        words += _flags(metrics=self._run.collector_metrics)
        return self._command("collector", [*words, *self._plan()], "Collecting from")

    def _worker(self) -> ServicePart:
        words = ["worker", FOR_EVER, f"--config={self._path}", *self._plan(), *self._plugins()]
        words += _flags(model=self._run.model, metrics=self._run.worker_metrics)
        return self._command("worker", words, "Working on")

    def _archiver(self) -> ServicePart:
        words = ["audit", "archive", FOR_EVER, f"--dir={self._folder / 'evidence'}"]
        words += self._plugins()
        key = self._run.audit_key or self._folder / "audit.pem"
        return self._command("archiver", [*words, f"--key={key}"], "Archiving to")

    def _dashboard(self) -> ServicePart:
        run = self._run
        flags = _flags(
            host=run.host, port=run.port, url=run.url, token_file=run.token_file, users=run.users
        )
        flags += _flags(silent_after=run.silent_after and f"{run.silent_after:f}")
        # A receiver's URL often holds a secret, and arguments are there for all users to see.
        urls = {"PVSENTRY_WEBHOOK": run.webhooks, "PVSENTRY_ALERTMANAGER": run.alertmanagers}
        env = {name: " ".join(given) for name, given in urls.items() if given}
        return self._command("dashboard", ["dashboard", FOR_EVER, *flags], "dashboard is at", env)

    def _plan(self) -> list[str]:
        retention = self._run.retention and f"{self._run.retention:f}"
        return _flags(partitions=self._run.partitions, retention=retention)

    def _command(
        self, name: str, words: Iterable[str], ready_at: str, env: Mapping[str, str] = {}
    ) -> CommandPart:
        cluster = {"PVSENTRY_BROKER": self._broker, "PVSENTRY_PREFIX": self._run.prefix}
        if self._run.security:
            cluster["PVSENTRY_SECURITY"] = str(self._run.security)
        return CommandPart(name, self._log, list(words), ready_at, {**cluster, **env})

    def _once(self, name: str, command: str, *words: str, harmless: str | None = None) -> None:
        step = self._command(name, [command, FOR_EVER, *words], "")
        try:
            step.start()
            self._tend_until(lambda: step.status is not None)
        finally:
            step.ask_to_stop()
            step.wait_for_stop()
        if step.status and not (harmless and harmless in step.error()):
            raise InputError(f"The {name} could not be sent: {step.error()}")

    def _has_caught_up(self) -> bool:
        from pvsentry.streams.kafka.status.progress import read_progress

        try:
            with Cluster(self._broker, self._run.prefix, self._run.security) as cluster:
                return read_progress(cluster).done
        except Refused:
            raise
        except BrokerError:
            return False

    def _plugins(self) -> list[str]:
        return [f"--plugin={path}" for path in self._run.plugins]

    def _add(self, part: ServicePart) -> None:
        self._parts.append(part)
        part.start()

    def _tend_until(self, condition: Callable[[], bool], every: float = 0.2) -> None:
        while not condition():
            for part in self._parts:
                part.tend()
            time.sleep(every)

    def _say(self, text: str) -> None:
        self._log("run", text)


def _flags(**values: object) -> list[str]:
    return [f"--{k.replace('_', '-')}={v}" for k, v in values.items() if v is not None]


def _require_free(host: str, port: int) -> None:
    """Before all else starts, as a second `run` of one plant shows here first."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.socket(family) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind((host, port))
    except OSError as error:
        raise InputError(
            f"The dashboard cannot use {host}:{port}: {error.strerror}. Stop what uses it, or "
            "choose another --port."
        ) from None


def _usual_or_free_port() -> int:
    try:
        socket.create_server((HOST, USUAL_KAFKA_PORT)).close()
    except OSError:
        return free_port()
    return USUAL_KAFKA_PORT
