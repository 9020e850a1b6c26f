"""Incidents, pulses and servers for the dashboard's tests. Every server is on loopback."""

import asyncio
import json
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiohttp import web

from pvsentry.alarms.actions import Request, plan
from pvsentry.dashboard.access import Guard
from pvsentry.dashboard.server import application, listen
from pvsentry.schemas.incidents import moment
from pvsentry.streams.kafka.status.feed import Pulse
from pvsentry.streams.kafka.transport.cluster import BrokerError
from pvsentry.streams.kafka.transport.records import KafkaRecord
from support.emissions import incident

NS = 10**9
NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def at(seconds):
    return NOON + timedelta(seconds=seconds)


def fault(name, unit="east", onset=10, end=None, **fields):
    ended = {} if end is None else {"ended_at": moment(int(end * NS)), "revision": 2}
    return incident(onset * NS, unit, **{"id": name, "severity": "major"} | ended | fields)


def sag(name, unit, onset=10, **fields):
    return fault(name, unit, onset, **{"kind": "grid_anomaly", "component": "grid"} | fields)


def pulse(frame, unit="east", **fields):
    usual = {
        "site": "farm",
        "stage": "0.intake",
        "time": moment(frame * NS),
        "counts_seconds": False,
        "step": 0.01,
        "seen_at": NOON,
        "learning": False,
        "producing": True,
        "levels": {"i_pv": 8.0, "v_pv": 400.0},
    }
    value = Pulse(unit=unit, frame=frame, **usual | fields).model_dump_json().encode()
    return KafkaRecord("feed", 0, frame, int(NOON.timestamp() * 1000), None, value, ())


def act(board, action, *ids, now=NOON, **fields):
    request = Request.of({"action": action, "ids": ids, "by": "Ada", **fields})
    planned = plan(request, board, board.places, now)
    for done in planned:
        board.take_action(done)
    return planned


def fetch(address, body=None, **headers):
    """The status, the content and the headers. A body that is not bytes is posted as JSON."""
    if body is not None and not isinstance(body, bytes):
        body, headers = json.dumps(body).encode(), {"Content_Type": "application/json"} | headers
    named = {name.replace("_", "-"): text for name, text in headers.items()}
    try:
        response = _DIRECT.open(urllib.request.Request(address, body, named), timeout=120)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        text = response.read().decode()
    is_json = response.headers.get_content_type() == "application/json"
    return response.status, json.loads(text) if is_json else text, response.headers


def no_kafka():
    raise BrokerError("There is no Kafka in this test.")


@contextmanager
def served(state, token=None, public=None, **access):
    """The address of a dashboard that shows this state and follows no topic."""
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(application(state, Guard("127.0.0.1", token, public, **access)))
    listener = listen("127.0.0.1", 0)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def run(coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    try:
        run(runner.setup())
        run(web.SockSite(runner, listener).start())
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
    finally:
        run(runner.cleanup())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def inbox(port=0, page=""):
    """A webhook that keeps what it takes in `taken`. `answer(body)` gives its status."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.offered.append(body)
            if (status := server.answer(body)) == 200:
                server.taken.append(body)
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(page.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        server.offered, server.taken, server.answer = [], [], lambda body: 200
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
