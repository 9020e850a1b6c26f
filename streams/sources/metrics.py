"""A collector's Prometheus metrics, health check and status page."""

import contextlib
import socket
from collections.abc import AsyncIterator, Iterator
from typing import TYPE_CHECKING

import prometheus_client as prometheus
from aiohttp import web
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from pvsentry.schemas.errors import InputError

if TYPE_CHECKING:
    from pvsentry.streams.sources.collector import Collector

COUNTERS = {
    "rows": "Rows, or parts of rows, stored in the spool.",
    "failures": "Failed polls and connections.",
    "missed_polls": "Polls left out because the one before had not ended.",
    "lost": "Rows that came while the spool was full and could not be sent again.",
    "set_aside": "Messages and lines that could not be used.",
    "retained": "Retained MQTT messages, which are old and so skipped.",
    "repeats": "MQTT messages that came a second time.",
    "refused_requests": "Requests with a wrong token, size or encoding.",
}


class CollectorMetrics:
    def __init__(self, collector: "Collector") -> None:
        self._collector = collector

    def collect(self) -> Iterator[Metric]:
        collector, labels = self._collector, ["site", "source"]
        up = GaugeMetricFamily("pvsentry_source_up", "1 while the source works.", labels=labels)
        last = GaugeMetricFamily(
            "pvsentry_source_last_reading_timestamp_seconds", "Its latest row.", labels=labels
        )
        counters = {
            name: CounterMetricFamily(f"pvsentry_source_{name}", text, labels=labels)
            for name, text in COUNTERS.items()
        }
        for status in collector.statuses:
            names = [collector.spool.site, status.name]
            up.add_metric(names, status.up)
            if status.last_reading:
                last.add_metric(names, status.last_reading)
            for name, family in counters.items():
                family.add_metric(names, status.counts[name])
        yield from (up, last, *counters.values())
        yield GaugeMetricFamily(
            "pvsentry_spool_readings", "Readings that wait for Kafka.", collector.spool.waiting
        )
        yield CounterMetricFamily(
            "pvsentry_spool_sent", "Readings that Kafka has taken.", collector.forwarder.sent
        )
        yield CounterMetricFamily(
            "pvsentry_spool_late_parts",
            "Parts of rows that came after their row had been sent.",
            collector.spool.counts["late_parts"],
        )
        yield GaugeMetricFamily(
            "pvsentry_collector_healthy",
            "1 while readings can be stored and sent.",
            not collector.problems(),
        )


def listen_for_metrics(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) >= 2**16:
        raise InputError(f"--metrics {address}: write PORT or HOST:PORT, as in 9465.")
    host = host.strip("[]") or "127.0.0.1"
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, int(port)), family=family)
    except OSError as error:
        raise InputError(f"--metrics {address}: {error.strerror}. Choose another.") from None


@contextlib.asynccontextmanager
async def serving_metrics(collector: "Collector", listener: socket.socket) -> AsyncIterator[None]:
    registry = prometheus.CollectorRegistry()
    prometheus.ProcessCollector(registry=registry)
    registry.register(CollectorMetrics(collector))

    async def metrics(_: web.Request) -> web.Response:
        kind = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=prometheus.generate_latest(registry), headers=kind)

    async def health(_: web.Request) -> web.Response:
        problems = collector.problems()
        text = "\n".join(problems or ["ok"]) + "\n"
        return web.Response(text=text, status=503 if problems else 200)

    async def status(_: web.Request) -> web.Response:
        return web.json_response(text=collector.report().model_dump_json())

    application = web.Application()
    application.add_routes(
        [web.get("/metrics", metrics), web.get("/health", health), web.get("/status", status)]
    )
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()
