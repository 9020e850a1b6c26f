"""Who may see the dashboard and act on it."""

import ipaddress
import secrets
import time
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from aiohttp import HttpVersion11, web
from yarl import URL

from pvsentry.dashboard.users import UserDirectory, UserRole, token_hash
from pvsentry.schemas.errors import InputError

TOKEN_VARIABLE = "PVSENTRY_TOKEN"
SHORTEST_TOKEN = 16
SESSION_LENGTH = 12 * 3600.0
MOST_SESSIONS = 1000
"""Of one token. A further sign-in ends its oldest."""
PROXY_HEADERS = ("forwarded", "via", "x-forwarded-", "x-real-ip", "x-original-", "cf-connecting-ip")
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Denied(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def is_loopback(host: str) -> bool:
    """No name is looked up, as whoever owns a name can point it anywhere."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Visitor(NamedTuple):
    name: str | None
    """None with the shared token, or where no token is needed."""
    role: UserRole
    has_session: bool = False


VISITOR: ContextVar[Visitor] = ContextVar("visitor")
"""Who made the request that is being answered."""


class BrowserSession(NamedTuple):
    token_hash: str
    expires_at: float


class Guard:
    """`public` is the address that users type, where a proxy stands between."""

    def __init__(
        self,
        host: str,
        token: str | None,
        public: URL | None = None,
        users: Path | None = None,
        session_length: float = SESSION_LENGTH,
    ) -> None:
        make = "Make one with `openssl rand -hex 24`"
        self._is_open = token is None and users is None
        for place in (host, *([public.host or ""] if public else [])):
            if self._is_open and not is_loopback(place):
                raise InputError(
                    f"Other machines can reach {place or 'every address'}, so the dashboard needs "
                    f"a token. {make}, and give it in {TOKEN_VARIABLE} or --token-file. Or give "
                    "--users, from `pvsentry user add`."
                )
        if token is not None and (len(token) < SHORTEST_TOKEN or not token.isascii()):
            raise InputError(f"The token needs {SHORTEST_TOKEN} ASCII characters or more. {make}.")
        self._shared = None if token is None else token_hash(token)
        self._users = UserDirectory(users) if users else None
        self._public, self._session_length = public, session_length
        self._sessions: dict[str, BrowserSession] = {}

    def check_origin(self, request: web.Request) -> None:
        """Refuses what another site's page has made a browser send."""
        try:
            host = URL(f"//{request.host}").host or ""
        except ValueError:
            host = ""
        if self._is_open and not is_loopback(host):
            raise Denied(403, "With no token, the dashboard answers only as localhost.")
        if self._is_open and _is_forwarded(request) and request.path != "/health":
            raise Denied(403, "Behind a proxy, the dashboard needs --users or a token.")
        if request.method in ("GET", "HEAD"):
            return
        own = {f"{scheme}://{request.host}" for scheme in ("http", "https")}
        own |= {str(self._public.origin())} if self._public else set()
        origin, site = (request.headers.get(name) for name in ("Origin", "Sec-Fetch-Site"))
        if origin not in (None, *own) or site not in (None, "same-origin", "none"):
            raise Denied(403, "Another site's page may not act here. Behind a proxy, give --url.")

    def identify(self, request: web.Request) -> Visitor | None:
        if self._is_open:
            return Visitor(None, "operator")
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and (visitor := self._owner(token_hash(token))):
            return visitor
        session = self._sessions.get(self._session_key(request))
        if session and time.time() < session.expires_at:
            visitor = self._owner(session.token_hash)
            return visitor and visitor._replace(has_session=True)
        return None

    def sign_in(self, request: web.Request, token: str, response: web.StreamResponse) -> bool:
        """Whether the token is valid. If so, the response starts a session."""
        hashed, now = token_hash(token), time.time()
        if not self._owner(hashed):
            return False
        own = [key for key, session in self._sessions.items() if session.token_hash == hashed]
        ended = {self._session_key(request), *own[: 1 - MOST_SESSIONS]}
        self._sessions = {
            key: session
            for key, session in self._sessions.items()
            if key not in ended and now < session.expires_at
        }
        secret = secrets.token_urlsafe(32)
        self._sessions[token_hash(secret)] = BrowserSession(hashed, now + self._session_length)
        response.set_cookie(
            self._cookie(request),
            secret,
            max_age=max(1, round(self._session_length)),
            httponly=True,
            samesite="Lax",
            secure=bool(self._public and self._public.scheme == "https"),
        )
        return True

    def sign_out(self, request: web.Request, response: web.StreamResponse) -> None:
        self._sessions.pop(self._session_key(request), None)
        response.del_cookie(self._cookie(request))

    def _owner(self, hashed: str) -> Visitor | None:
        if self._users and (user := self._users.find(hashed)):
            return Visitor(*user)
        if self._shared and secrets.compare_digest(hashed, self._shared):
            return Visitor(None, "operator")
        return None

    def _session_key(self, request: web.Request) -> str:
        return token_hash(request.cookies.get(self._cookie(request), ""))

    def _cookie(self, request: web.Request) -> str:
        """Cookies ignore ports, so dashboards on one host need a name each."""
        return f"pvsentry-{token_hash(f'{request.host} {self._public}')[:6]}"


def _is_forwarded(request: web.Request) -> bool:
    """Unless told otherwise nginx adds no header, but it speaks HTTP/1.0, as no browser does."""
    named = any(name.lower().startswith(PROXY_HEADERS) for name in request.headers)
    return named or request.version < HttpVersion11
