"""Serves the page and the API, and runs the state's chores beside them."""

import asyncio
import contextlib
import os
import signal
import socket
from importlib.resources import files

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from pvsentry.dashboard.access import HEADERS, VISITOR, Denied, Guard
from pvsentry.dashboard.api import Api
from pvsentry.dashboard.state import DashboardState
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.transport.cluster import BrokerError

_STYLES = ("uplot.min.css", "theme.css", "timeline.css", "energy.css", "dashboard.css")
_SCRIPTS = (
    *("uplot.min.js", "clock.js", "lane.js", "timeline.js", "dom.js", "elements.js", "plot.js"),
    *("actions.js", "energy.js", "heat-map.js", "waterfall.js", "energy-panels.js"),
    *("fleet-view.js", "unit-view.js", "alarm-view.js", "history-view.js", "dashboard.js"),
)
_OPEN_TO_ALL = ("/", "/logout", "/health", "/dashboard.css", "/dashboard.js")
LAST_WRITE = 5.0


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else "There is no such address"
        raise InputError(
            f"The dashboard cannot listen at {host}:{port}: {reason}. Choose another --port or "
            "--host."
        ) from None


def application(state: DashboardState, guard: Guard) -> web.Application:
    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.check_origin(request)
            if request.path not in _OPEN_TO_ALL:
                if not (visitor := guard.identify(request)):
                    raise Denied(401, "Give the token, as `Authorization: Bearer TOKEN`.")
                if visitor.role != "operator" and request.method not in ("GET", "HEAD"):
                    raise Denied(403, "A viewer may not act. Ask for an operator's token.")
                VISITOR.set(visitor)
            return await handler(request)
        except Denied as error:
            status, reason = error.status, str(error)
        except InputError as error:
            status, reason = 503 if isinstance(error, BrokerError) else 400, str(error)
        except web.HTTPClientError as error:
            status, reason = error.status, f"{error.reason}."
        except (web.RequestPayloadError, HttpProcessingError):
            status, reason = 400, "The request's body cannot be read. Check its headers."
        except ConnectionError:  # The client has left in the middle of a long answer.
            return web.Response(status=499)
        return web.json_response({"error": reason}, status=status)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"

    async def page(request: web.Request) -> web.Response:
        return _assets("text/html", "dashboard.html") if guard.identify(request) else _login(False)

    async def log_in(request: web.Request) -> web.Response:
        try:
            token = (await request.post()).get("token")
        except Exception:  # The parsers of forms raise all kinds, even AssertionError.
            token = None
        response = web.Response(status=303, headers={"Location": "./"})
        admitted = isinstance(token, str) and guard.sign_in(request, token, response)
        return response if admitted else _login(True)

    async def log_out(request: web.Request) -> web.Response:
        response = web.Response(status=303, headers={"Location": "./"})
        guard.sign_out(request, response)
        return response

    async def styles(request: web.Request) -> web.Response:
        return _assets("text/css", *_STYLES)

    async def scripts(request: web.Request) -> web.Response:
        return _assets("text/javascript", *_SCRIPTS)

    async def health(request: web.Request) -> web.Response:
        return web.json_response({"kafka": state.connected}, status=200 if state.connected else 503)

    app = web.Application(middlewares=[guarded])
    app.on_response_prepare.append(add_headers)
    app.add_routes([web.get("/", page), web.get("/health", health)])
    app.add_routes([web.post("/", log_in), web.post("/logout", log_out)])
    app.add_routes([web.get("/dashboard.css", styles), web.get("/dashboard.js", scripts)])
    app.add_routes(Api(state).routes())
    return app


async def serve(state: DashboardState, guard: Guard, listener: socket.socket, page: str) -> None:
    """Until SIGINT or SIGTERM. If a chore fails so does this, rather than show a stale page."""
    runner = web.AppRunner(application(state, guard), access_log=None, shutdown_timeout=1)
    await runner.setup()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    try:
        await web.SockSite(runner, listener).start()
        print(f"The dashboard is at {page}", flush=True)
        async with asyncio.TaskGroup() as group:
            chores = [group.create_task(chore) for chore in state.chores(page)]
            await stop.wait()
            for chore in chores:
                chore.cancel()
        with contextlib.suppress(BrokerError, TimeoutError):
            await asyncio.wait_for(state.flush(), LAST_WRITE)
    finally:
        await runner.cleanup()


def _assets(kind: str, *names: str) -> web.Response:
    folder = files("pvsentry").joinpath("web")
    text = "\n".join(folder.joinpath(name).read_text(encoding="utf-8") for name in names)
    return web.Response(text=text, content_type=kind)


def _login(refused: bool) -> web.Response:
    response = _assets("text/html", "login.html")
    response.set_status(401)
    if refused:
        response.text = (response.text or "").replace(" hidden>", ">")
    return response
