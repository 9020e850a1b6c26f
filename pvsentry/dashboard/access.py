"""Who may see the dashboard and act on it."""

import hashlib
import hmac
import ipaddress

from aiohttp import web
from yarl import URL

from pvsentry.schemas.errors import InputError

TOKEN_VARIABLE = "PVSENTRY_TOKEN"
SHORTEST_TOKEN = 16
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


class Guard:
    """`public` is the address that users type, where a proxy stands between."""

    def __init__(self, host: str, token: str | None, public: URL | None = None) -> None:
        make = "Make one with `openssl rand -hex 24`"
        for place in (host, *([public.host or ""] if public else [])):
            if token is None and not is_loopback(place):
                raise InputError(
                    f"Other machines can reach {place or 'every address'}, so the dashboard needs "
                    f"a token. {make}, and give it in {TOKEN_VARIABLE} or --token-file."
                )
        if token is not None and (len(token) < SHORTEST_TOKEN or not token.isascii()):
            raise InputError(f"The token needs {SHORTEST_TOKEN} ASCII characters or more. {make}.")
        self._token, self._public = token, public
        self._session = hmac.new((token or "").encode(), b"session", hashlib.sha256).hexdigest()
        # Cookies ignore ports, so dashboards on one host need a name each.
        self._cookie = f"pvsentry-{hashlib.sha256(self._session.encode()).hexdigest()[:6]}"

    def check_origin(self, request: web.Request) -> None:
        """Refuses what another site's page has made a browser send."""
        try:
            host = URL(f"//{request.host}").host or ""
        except ValueError:
            host = ""
        if self._token is None and not is_loopback(host):
            raise Denied(403, "With no token, the dashboard answers only as localhost.")
        if request.method in ("GET", "HEAD"):
            return
        own = {f"{scheme}://{request.host}" for scheme in ("http", "https")}
        own |= {str(self._public.origin())} if self._public else set()
        origin, site = (request.headers.get(name) for name in ("Origin", "Sec-Fetch-Site"))
        if origin not in (None, *own) or site not in (None, "same-origin", "none"):
            raise Denied(403, "Another site's page may not act here. Behind a proxy, give --url.")

    def admits(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return (
            self._token is None
            or (scheme.lower() == "bearer" and self.is_token(token))
            or _same(request.cookies.get(self._cookie, ""), self._session)
        )

    def is_token(self, text: str) -> bool:
        return self._token is not None and _same(text.strip(), self._token)

    def remember(self, response: web.StreamResponse) -> None:
        secure = bool(self._public and self._public.scheme == "https")
        response.set_cookie(
            self._cookie, self._session, httponly=True, samesite="Lax", secure=secure
        )


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
