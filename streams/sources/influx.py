"""Listens for InfluxDB line protocol, as Telegraf writes it.

Telegraf drops a whole batch on most 4xx answers and sends it again on a 5xx. So bad lines are set
aside under a 204, and a batch that cannot be stored gets a 503.
"""

import asyncio
import base64
import binascii
import gzip
import hmac
import io
import ipaddress
import socket
import ssl
import time
import zlib
from collections.abc import Iterator
from typing import Any

from aiohttp import web
from line_protocol_parser import LineFormatError, parse_line

from pvsentry.schemas.errors import InputError
from pvsentry.streams.sources.credentials import read_secret, tls_context
from pvsentry.streams.sources.field_names import FieldNames
from pvsentry.streams.sources.modbus_connection import connection_failure
from pvsentry.streams.sources.rows import EARLIEST_TIME, FUTURE, Row
from pvsentry.streams.sources.samples import FieldSample, RowMaker, Unusable
from pvsentry.streams.sources.spool import NotStored
from pvsentry.streams.sources.storing import Inlet

ParsedLine = dict[str, Any]

TOKEN_VARIABLE = "PVSENTRY_INFLUX_TOKEN"
LARGEST_REQUEST = 5 * 2**20
"""Bytes, as sent and as unpacked. Telegraf splits a batch that is too large."""
LONGEST_LINE = 2**16
MOST_LINES_OF_TEXT = 50
READ_TIMEOUT = 60.0
LINES_AT_ONCE = 200
"""Between these, devices get their polls."""
_NANOSECONDS = {
    **dict.fromkeys(("n", "ns"), 1),
    **dict.fromkeys(("u", "us", "µ"), 10**3),
    "ms": 10**6,
    "s": 10**9,
    "m": 60 * 10**9,
    "h": 3600 * 10**9,
}


class InfluxListener:
    def __init__(self, inlet: Inlet, names: FieldNames) -> None:
        self.inlet, config = inlet, inlet.config
        self._maker = RowMaker(config, names, inlet.status)
        self._token = read_secret(config, config.token_file, TOKEN_VARIABLE)
        self._tls = tls_context(config, ssl.Purpose.CLIENT_AUTH) if config.cert_file else None
        _, host, port, *_ = config.endpoint
        try:
            family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            if host == "localhost":
                family, address = socket.AF_INET, ("127.0.0.1", port)
            if not self._token and not ipaddress.ip_address(address[0]).is_loopback:
                raise InputError(
                    f"{config.name} can be reached from other machines, so it needs a token. Put "
                    f"one in {TOKEN_VARIABLE}, or in the file that `token_file` names."
                )
            self._socket = socket.create_server(address, family=family)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"{config.name}: cannot listen: {connection_failure(error)}. Choose another "
                "address or port."
            ) from None

    async def run(self) -> None:
        application = web.Application(client_max_size=LARGEST_REQUEST)
        application.add_routes(
            [
                web.post("/write", self._write),
                web.post("/api/v2/write", self._write),
                web.get("/ping", self._ping),
                web.get("/health", self._health),
                web.post("/query", self._query),
            ]
        )
        runner = web.AppRunner(
            application, access_log=None, auto_decompress=False, shutdown_timeout=2
        )
        await runner.setup()
        try:
            site = web.SockSite(runner, self._socket, ssl_context=self._tls)
            await site.start()
            self.inlet.status.note(f"listening at {site.name}.")
            self.inlet.status.succeed()
            await asyncio.Event().wait()
        finally:
            await runner.cleanup()

    async def _ping(self, _: web.Request) -> web.Response:
        return web.Response(status=204)

    async def _health(self, _: web.Request) -> web.Response:
        return web.json_response({"name": "pvsentry", "status": "pass"})

    async def _query(self, _: web.Request) -> web.Response:
        """Telegraf's output for InfluxDB 1 begins by making its database."""
        return web.json_response({"results": [{"statement_id": 0}]})

    async def _write(self, request: web.Request) -> web.Response:
        if not self._admits(request):
            return self._refuse(401, "the token is missing or wrong")
        if (scale := _NANOSECONDS.get(request.query.get("precision") or "ns")) is None:
            return self._refuse(400, "precision must be ns, us, ms or s")
        encoding = request.headers.get("Content-Encoding", "identity").lower()
        if encoding not in ("identity", "gzip"):
            return self._refuse(415, "Content-Encoding must be gzip or identity")
        too_large = f"a request may have at most {LARGEST_REQUEST} bytes. Send smaller batches"
        try:
            body = await asyncio.wait_for(request.read(), READ_TIMEOUT)
        except web.HTTPRequestEntityTooLarge:
            return self._refuse(413, too_large)
        except (OSError, web.RequestPayloadError):
            return self._refuse(408, "the request did not arrive whole")
        try:
            if encoding == "gzip":
                body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(LARGEST_REQUEST + 1)
        except (OSError, EOFError, zlib.error):
            return self._refuse(400, "the body is not valid gzip")
        if len(body) > LARGEST_REQUEST:
            return self._refuse(413, too_large)
        try:
            await self.inlet.store(await self._rows(body, scale), in_parts=True)
        except NotStored as error:
            self.inlet.status.fail(f"senders are told to try again, as {error}")
            return _error(503, str(error), {"Retry-After": "10"})
        self.inlet.status.succeed()
        return web.Response(status=204)

    def _admits(self, request: web.Request) -> bool:
        if self._token is None:  # Otherwise any web page open on this machine could write.
            return "Origin" not in request.headers
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given).decode(errors="replace").partition(":")[2]
            except (binascii.Error, ValueError):
                return False
        offered = (given, given.partition(":")[2], request.query.get("p", ""))
        token = self._token.encode()
        return any(hmac.compare_digest(each.encode(errors="replace"), token) for each in offered)

    def _refuse(self, status: int, reason: str) -> web.Response:
        self.inlet.status.counts["refused_requests"] += 1
        self.inlet.status.note(f"refused a request: {reason}.")
        return _error(status, reason)

    async def _rows(self, body: bytes, scale: int) -> list[Row]:
        now, rows = round(time.time() * 1000) * 1000, []
        given: dict[tuple[str, int, str], tuple[float | None, object]] = {}
        for number, (line, point) in enumerate(_points(body), 1):
            try:
                series, own = self._read_point(point, scale, now)
                cells = {(r.unit, r.time, c): v for r in own for c, v in r.values.items()}
                for key, value in cells.items():
                    earlier = given.setdefault(key, (value, series))
                    if earlier[0] != value and earlier[1] != series:
                        raise Unusable(
                            "a line with other tags gives this unit another value at the same "
                            "time. Give each device its own unit, or each input the tag `input`"
                        )
                rows += own
            except Unusable as error:
                self.inlet.set_aside(str(error), line)
            if not number % LINES_AT_ONCE:
                await asyncio.sleep(0)
        return rows

    def _read_point(
        self, point: ParsedLine | None, scale: int, now: int
    ) -> tuple[object, list[Row]]:
        if point is None:
            raise Unusable("it is not line protocol")
        tags, at = point["tags"], now if point["time"] is None else point["time"] * scale // 1000
        unit = tags.get(self.inlet.config.unit_key)
        rows = self._maker.rows(FieldSample(unit, point["fields"], point["measurement"], tags), at)
        if rows and not EARLIEST_TIME <= at <= now + FUTURE:
            when = "before 2001" if at < EARLIEST_TIME else "more than a day in the future"
            raise Unusable(f"its time is {when}. Check the sender's clock and its `precision`")
        return (point["measurement"], tags), rows


def _points(body: bytes) -> Iterator[tuple[bytes, ParsedLine | None]]:
    """Each line, and None for one that is bad. A field's text may hold line breaks."""
    lines, start = body.removeprefix(b"\xef\xbb\xbf").split(b"\n"), 0
    while start < len(lines):
        line, length = lines[start].strip(), 1
        if line and not line.startswith(b"#"):
            point = _parse(line)
            if point is None and b'="' in line:
                more = lines[start + 1 : start + MOST_LINES_OF_TEXT]
                closing = next((n for n, each in enumerate(more, 2) if b'"' in each), 1)
                if point := _parse(joined := b"\n".join(lines[start : start + closing]).strip()):
                    line, length = joined, closing
            yield line, point
        start += length


def _parse(line: bytes) -> ParsedLine | None:
    try:
        return parse_line(line) if len(line) <= LONGEST_LINE else None
    except (LineFormatError, ValueError):
        return None


def _error(status: int, message: str, headers: dict[str, str] | None = None) -> web.Response:
    """InfluxDB 1 has `error`, and 2 has `message`."""
    return web.json_response({"error": message, "message": message}, status=status, headers=headers)
