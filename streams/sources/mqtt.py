"""Subscribes to an MQTT broker. A message is acknowledged only once its rows are in the spool."""

import asyncio
import hashlib
import secrets
import ssl
import sys
import time
from collections import deque
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from pvsentry.streams.sources.credentials import read_secret, tls_context
from pvsentry.streams.sources.modbus_connection import connection_failure
from pvsentry.streams.sources.mqtt_messages import MessageReader, MqttMessage
from pvsentry.streams.sources.spool import NotStored
from pvsentry.streams.sources.storing import Inlet

PASSWORD_VARIABLE = "PVSENTRY_MQTT_PASSWORD"
KEEPALIVE = 20
MOST_WAITING = 20_000
"""Messages of QoS 0, which a broker does not hold back while the spool is full."""
MOST_AT_ONCE = 500
BACKLOG_PAUSE = 0.3
LONGEST_BACKLOG = 30.0
"""Seconds. A broker sends what it queued without a pause, and marks it in no way."""


class Subscriber:
    """With a `site` its session lasts, so the broker queues messages while it is away."""

    def __init__(self, inlet: Inlet, reader: MessageReader, site: str | None) -> None:
        self.inlet, self._reader = inlet, reader
        config, self._endpoint = inlet.config, inlet.config.endpoint
        identity = hashlib.sha256(f"{site}\n{config.name}".encode()).hexdigest()[:14]
        # Without `site` it is a trial, which must not take over the real collector's session.
        name = config.client_id or f"pvsentry-{identity}"
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id=name if site else f"pvsentry-{secrets.token_hex(7)}",
            clean_session=site is None,
            manual_ack=True,
        )
        if username := config.username or self._endpoint.username:
            password = read_secret(config, config.password_file, PASSWORD_VARIABLE)
            client.username_pw_set(username, self._endpoint.password or password)
        if self._endpoint.scheme == "mqtts":
            client.tls_set_context(tls_context(config, ssl.Purpose.SERVER_AUTH))
        client.reconnect_delay_set(1, 30)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message = self._on_message
        self._inbox: deque[tuple[MqttMessage, int, int, int]] = deque()
        """Each message with its connection's number, its id and its QoS."""
        self._arrived = asyncio.Event()
        self._connection = 0
        self._refused = False
        self._backlog_until = self._active_at = 0.0

    async def run(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._client.connect_async(self._endpoint.host, self._endpoint.port, KEEPALIVE)
        self._client.loop_start()
        try:
            while True:
                await self._arrived.wait()
                self._arrived.clear()
                while self._inbox:
                    count = min(MOST_AT_ONCE, len(self._inbox))
                    await self._store([self._inbox.popleft() for _ in range(count)])
        finally:
            self._client.on_disconnect = self._client.on_connect_fail = None
            self._client.on_message = None
            self._client.disconnect()

    async def _store(self, batch: list[tuple[MqttMessage, int, int, int]]) -> None:
        rows = [row for message, *_ in batch for row in self._reader.rows(message)]
        status, waited = self.inlet.status, False
        while True:
            try:
                await self.inlet.store(rows, in_parts=True)
                break
            except NotStored as error:
                status.fail(f"messages wait at the broker, as {error}")
                waited = True
                await asyncio.sleep(1)
        if waited:
            status.succeed()
            self._backlog_until = time.monotonic() + LONGEST_BACKLOG
        self._active_at = time.monotonic()
        for _, connection, number, qos in batch:
            if qos and connection == self._connection:
                self._client.ack(number, qos)

    # paho's thread calls all that follows.

    def _tell(self, call: Any, *arguments: Any) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(call, *arguments)

    def _on_connect(self, client: paho.Client, _: Any, flags: Any, reason: Any, __: Any) -> None:
        self._refused = reason.is_failure
        if reason.is_failure:
            problem = f"the broker refused the connection: {reason}. Check the login"
            self._tell(self.inlet.status.fail, problem)
            return
        self._connection, self._active_at = self._connection + 1, time.monotonic()
        self._backlog_until = self._active_at + LONGEST_BACKLOG * flags.session_present
        client.subscribe(self._endpoint.path, qos=1)

    def _on_subscribe(self, _: Any, __: Any, ___: int, reasons: Any, ____: Any) -> None:
        status = self.inlet.status
        if reasons[0].is_failure:
            self._tell(status.fail, "the broker refused the topic. Grant it to this user")
        else:
            self._tell(status.note, "subscribed.")
            self._tell(status.succeed)

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho gives no reason, but calls this while it handles one.
        if isinstance(error, ssl.SSLCertVerificationError):
            problem = (
                f"the broker's certificate is not trusted: {error.verify_message.rstrip('.')}. "
                "Name its authority in `ca_file`, and use the host name that it bears"
            )
        elif isinstance(error, ssl.SSLError):
            problem = "the TLS handshake failed. Check that the port uses TLS"
        else:
            reason = connection_failure(error) if isinstance(error, OSError) else "no reason given"
            problem = f"cannot connect: {reason}. Check the address"
        self._tell(self.inlet.status.fail, problem)

    def _on_disconnect(self, *_: Any) -> None:
        if not self._refused:
            problem = (
                "the connection was lost. If that goes on, check whether the port needs mqtts://, "
                "and that no other collector has this site and topic"
            )
            self._tell(self.inlet.status.fail, problem)

    def _on_message(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        now = time.monotonic()
        if now - self._active_at > BACKLOG_PAUSE:
            self._backlog_until = 0.0
        self._active_at = now
        if not message.qos and len(self._inbox) >= MOST_WAITING:
            self.inlet.status.counts["lost"] += 1
            return
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        queued = bool(message.qos) and now < self._backlog_until
        flags = bool(message.retain), bool(message.dup), queued
        taken = MqttMessage(topic, bytes(message.payload), time.time(), *flags)
        self._inbox.append((taken, self._connection, message.mid, message.qos))
        self._tell(self._arrived.set)
