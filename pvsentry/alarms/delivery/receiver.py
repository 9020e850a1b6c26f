"""What Alertmanager and a webhook have in common."""

import hashlib
import os
import ssl
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote

import aiohttp
from yarl import URL

from pvsentry.alarms.alarm import OperatorAlarm
from pvsentry.alarms.delivery.outbox import Letter
from pvsentry.schemas.errors import InputError

TIMEOUT = aiohttp.ClientTimeout(total=10)
_BUSY = (429, 502, 503, 504)


class Undelivered(Exception):
    """The receiver did not take a letter. `down` says that it would take no other either."""

    def __init__(self, reason: str, down: bool) -> None:
        super().__init__(reason)
        self.down = down


def parse_url(flag: str, text: str) -> URL:
    """The error does not repeat the text, which may hold a secret."""
    try:
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and url.port:
            return url
    except ValueError:
        pass
    raise InputError(f"{flag} needs a URL that begins with http:// or https:// and names a host.")


class Receiver(ABC):
    title: str
    batch = 1
    """The letters that one request can carry."""
    resend: timedelta | None = None
    """How often open alarms are sent again."""
    hold = timedelta()
    """The least time for which an alarm stays open."""

    def __init__(self, url: URL) -> None:
        self.url = url
        self.name = f"{self.title} at {url.with_user(None).origin()}"
        """Leaves out the login and the path, either of which may be a secret."""
        identity = f"{self.title} {url.with_user(None)}"
        self.key = hashlib.sha256(identity.encode()).hexdigest()[:16]

    @abstractmethod
    async def send(
        self, session: aiohttp.ClientSession, letters: Sequence[Letter], page: str
    ) -> None:
        """Raises `Undelivered`. `page` is the dashboard's address."""

    async def repeat_endings(self, session: aiohttp.ClientSession, now: datetime) -> None:  # noqa: B027
        """Is called every `resend`. Raises `Undelivered`."""

    async def request(
        self, session: aiohttp.ClientSession, method: str, url: URL, **options: Any
    ) -> aiohttp.ClientResponse:
        """A redirect would turn a POST into a GET, so it counts as a refusal."""
        try:
            response = await session.request(
                method, url, allow_redirects=False, timeout=TIMEOUT, **options
            )
            await response.read()
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Undelivered(_reason(error), down=True) from None
        if not 200 <= response.status < 300:
            raise Undelivered(f"it answers with status {response.status}", response.status in _BUSY)
        return response


def link(page: str, alarm: OperatorAlarm) -> str:
    return f"{page.rstrip('/')}/#/alarm?id={quote(alarm.id, safe='')}"


def _reason(error: Exception) -> str:
    if isinstance(error, ssl.SSLError):
        return "its TLS handshake or certificate fails"
    if isinstance(error, TimeoutError):
        return "it does not answer in time"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its name is not known"
    if isinstance(error, OSError) and (error.errno or 0) > 0:
        return os.strerror(error.errno or 0).lower()
    return f"the request fails with {type(error).__name__}"
