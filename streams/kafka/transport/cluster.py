"""A connection to Kafka, on kafka-python, with errors that name the cause."""

import logging
import re
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar

from kafka import KafkaAdminClient, errors

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.security import ENVIRONMENT, load_security

CONNECT_TIMEOUT = 3.0
GREETING_TIMEOUT = 5.0
REQUEST_TIMEOUT = 30.0

T = TypeVar("T")

# The client logs every retry, and we report the outcome ourselves.
logging.getLogger("kafka").addHandler(logging.NullHandler())


class BrokerError(InputError):
    """The broker cannot be reached, or did not do what was asked."""


class Refused(BrokerError):
    """The broker turned us away, so trying again is of no use."""


class Rejected(BrokerError):
    """The broker will not take a record until someone changes the topic."""


def raise_for(code: int, detail: str | None = None) -> None:
    if code:
        raise errors.for_code(code)(detail or "")


def error_code(result: str | None) -> int:
    """Several admin calls raise nothing, and give each item's error as a text."""
    if result in (None, "OK"):
        return 0
    match = re.match(r"\[Error (-?\d+)\]", result or "")
    return int(match[1]) if match else int(errors.UnknownError.errno)


class Cluster:
    """Connects at once. `wait` is how many seconds to go on trying while nothing answers."""

    def __init__(
        self,
        broker: str,
        prefix: str = topics.DEFAULT_PREFIX,
        security: Path | str | None = None,
        wait: float = 0.0,
    ) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", prefix):
            raise InputError(
                f"{prefix!r} cannot begin a topic's name. Use letters, digits and '-'."
            )
        self.broker, self.prefix = broker, prefix
        self._addresses = [_address(part.strip()) for part in broker.split(",")]
        self.options: dict[str, Any] = {
            "bootstrap_servers": [part.strip() for part in broker.split(",")],
            "client_id": "pvsentry",
            **load_security(security).client_options(),
        }
        """Arguments that any client of kafka-python or aiokafka takes."""
        self._widths: dict[str, int] = {}
        deadline = time.monotonic() + wait
        while True:
            try:
                self.admin = self._connect()
                return
            except BrokerError as error:
                if isinstance(error, Refused) or time.monotonic() >= deadline:
                    raise
            time.sleep(0.5)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.admin.close()

    def name(self, topic: str) -> str:
        return f"{self.prefix}.{topic}"

    def describe(self, topic: str) -> dict[str, Any] | None:
        """The topic's metadata as it is now, or None if it does not exist."""

        def ask() -> dict[str, Any] | None:
            (found,) = self.admin.describe_topics([self.name(topic)])
            if found["error_code"] == errors.UnknownTopicOrPartitionError.errno:
                return None
            raise_for(found["error_code"], self.name(topic))
            return found

        return self.patiently(f"describe {self.name(topic)}", ask)

    def width(self, topic: str) -> int:
        """The topic's number of partitions, or 0 if it does not exist."""
        if topic not in self._widths:
            if not (found := self.describe(topic)) or not found["partitions"]:
                return 0
            self._widths[topic] = len(found["partitions"])
        return self._widths[topic]

    def topic_id(self, topic: str) -> str | None:
        """Changes when the topic is deleted and made again. None if it does not exist."""
        found = self.describe(topic)
        return None if found is None else str(found.get("topic_id") or self.name(topic))

    @property
    def partitions(self) -> int:
        """How many the streams are spread over. Widening the frames topic changes nothing."""
        return self.width(topics.ENROLMENTS) or self.width(topics.FRAMES)

    def client(self, kind: Any, **options: Any) -> Any:
        timeouts = {
            "bootstrap_timeout_ms": int(REQUEST_TIMEOUT * 1000),
            "request_timeout_ms": int(REQUEST_TIMEOUT * 1000),
            "reconnect_backoff_max_ms": 1000,
            "retry_backoff_ms": 20,  # A new client sleeps this long, twice, before its first fetch.
        }
        return kind(**self.options, **timeouts | options)

    @contextmanager
    def errors(self, action: str) -> Iterator[None]:
        try:
            yield
        except errors.KafkaError as error:
            raise self.explain(action, error) from None

    def explain(self, action: str, error: BaseException) -> BrokerError:
        """For an error of either client."""
        said = f"{type(error).__name__} {error}"
        if "Authorization" in said:
            return Refused(
                f"Kafka at {self.broker} does not let this user {action} ({_reason(error)}). Grant "
                f"it the ACLs that docs/clusters.md lists, on the topics and groups that begin "
                f"with {self.prefix}."
            )
        if "Authentication" in said:
            return Refused(f"Kafka at {self.broker} refused the login. Check --security.")
        failed = f"Kafka at {self.broker} failed to {action}: {_reason(error)}."
        if "TooLarge" in said:
            return Rejected(
                f"{failed} Set the topic's max.message.bytes to {topics.LARGEST_RECORD}."
            )
        return BrokerError(failed)

    def patiently(self, action: str, ask: Callable[[], T]) -> T:
        """Outwaits a new topic's election, and a leader or a coordinator that moves."""
        deadline, pause = time.monotonic() + REQUEST_TIMEOUT, 0.05
        with self.errors(action):
            while True:
                try:
                    return ask()
                except errors.RetriableError:
                    if time.monotonic() > deadline:
                        raise
                time.sleep(pause := min(2 * pause, 1))
                if pause > 0.2:
                    self._reconnect()

    def _reconnect(self) -> None:
        """The client never forgets a coordinator or a controller, even one that has gone."""
        try:
            old, self.admin = self.admin, self._connect()
        except Refused:
            raise
        except BrokerError:
            return
        old.close()

    def _connect(self) -> Any:
        failures = []
        for address in self._addresses:
            try:
                self._knock(*address)
                break
            except BrokerError as error:
                failures.append(error)
        else:
            raise failures[0]
        if "sasl_mechanism" in self.options:
            self._log_in(*address)
        try:
            return self.client(KafkaAdminClient, bootstrap_timeout_ms=int(GREETING_TIMEOUT * 1000))
        except (errors.KafkaError, OSError):
            self._check_certificate(*address)
            raise BrokerError(
                f"{self.broker} does not answer as Kafka over {self.options['security_protocol']}. "
                f"Check the port, and whether it needs TLS or a login: see --security and "
                f"{ENVIRONMENT}*."
            ) from None

    def _check_certificate(self, host: str, port: int) -> None:
        """With TLS 1.3, a broker refuses a client's certificate only after the handshake."""
        if not (context := self.options.get("ssl_context")):
            return
        try:
            with (
                socket.create_connection((host, port), CONNECT_TIMEOUT) as connection,
                context.wrap_socket(connection, server_hostname=host) as secured,
            ):
                secured.recv(1)
        except OSError as error:
            if re.search("ALERT.*(CERTIFICATE|UNKNOWN_CA)", str(error)):
                raise Refused(
                    f"{host}:{port} demands a client certificate that it trusts. Give one in "
                    f"{ENVIRONMENT}CERT_FILE and {ENVIRONMENT}KEY_FILE, or in the --security file."
                ) from None

    def _log_in(self, host: str, port: int) -> None:
        from pvsentry.streams.kafka.transport.login import is_refused

        if is_refused(host, port, self.options, CONNECT_TIMEOUT):
            raise Refused(
                f"Kafka at {self.broker} refused the login of "
                f"{self.options['sasl_plain_username']!r} by {self.options['sasl_mechanism']}. "
                "Check the username, the password and the mechanism."
            )

    def _knock(self, host: str, port: int) -> None:
        """The client would retry in silence where a plain socket tells the reason."""
        try:
            connection = socket.create_connection((host, port), CONNECT_TIMEOUT)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise BrokerError(
                f"No Kafka answers at {host}:{port}: {reason}. Check --broker, or start one with "
                "`pvsentry broker`."
            ) from None
        with connection:
            try:
                if context := self.options.get("ssl_context"):
                    connection.settimeout(GREETING_TIMEOUT)
                    context.wrap_socket(connection, server_hostname=host).close()
            except ssl.SSLCertVerificationError as error:
                raise Refused(
                    f"The certificate of {host}:{port} is not trusted: {error.verify_message}. "
                    f"Name its authority in {ENVIRONMENT}CA_FILE, and use the host name it bears."
                ) from None
            except OSError:
                raise BrokerError(
                    f"{host}:{port} did not complete a TLS handshake. Check that the port uses TLS."
                ) from None


def _reason(error: BaseException) -> str:
    text = re.sub(r"\[Error -?\d+\] ", "", str(error) or type(error).__name__)
    return text[:400].rstrip(" .:")


def _address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"([^\s:/@]+|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})", text)
    if not match or not 0 < int(match[2]) < 2**16:
        shown = text.rpartition("@")[2]  # What precedes an @ may be a password.
        raise InputError(
            f"{shown!r} is no broker's address. Write HOST:PORT, as in localhost:9092."
        )
    return match[1].strip("[]"), int(match[2])
