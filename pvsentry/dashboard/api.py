"""The JSON API. docs/dashboard.md describes it."""

import asyncio
import copy
import itertools
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar, get_args

from aiohttp import web
from prometheus_client import generate_latest

from pvsentry.alarms import actions
from pvsentry.alarms.cases import SEVERITIES, Case
from pvsentry.alarms.export import Json, csv_lines, incident_cases, incident_rows
from pvsentry.alarms.records import Place, wall_clock
from pvsentry.alarms.store import AlarmFilter
from pvsentry.dashboard import archive, views
from pvsentry.dashboard.access import VISITOR, Denied
from pvsentry.dashboard.metrics import SiteMetrics
from pvsentry.dashboard.state import DashboardState
from pvsentry.dashboard.threads import Line
from pvsentry.dashboard.units import STATES, UnitFilter, Units
from pvsentry.report.traces.trace import Trace, nanoseconds
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Layout
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.kinds import Kind
from pvsentry.streams.kafka.transport.cluster import BrokerError
from pvsentry.text.terms import fault_title

KEPT_ONSETS = 16
LONGEST_SEARCH = 200
_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"

Choice = TypeVar("Choice", bound=str)


class Api:
    def __init__(self, state: DashboardState) -> None:
        self._state = state
        self._acting, self._frames, self._history = (Line(state.connect) for _ in range(3))
        self._models = archive.Models()
        self._onsets: dict[tuple[str, int, int], tuple[Trace, Layout | None, int, int]] = {}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/status", self.status),
            web.get("/api/units", self.units),
            web.get("/api/fleet", self.fleet),
            web.get("/api/energy", self.energy),
            web.get("/api/unit", self.unit),
            web.get("/api/unit/plot", self.unit_plot),
            web.get("/api/unit/models", self.unit_models),
            web.get("/api/alarms", self.alarms),
            web.get("/api/alarms/{id}", self.alarm),
            web.get("/api/incidents", self.incidents),
            web.get("/api/incidents.csv", self.incidents_csv),
            web.get("/api/incidents/{id}", self.incident),
            web.get("/api/incidents/{id}/plot", self.incident_plot),
            web.post("/api/actions", self.act),
            web.get("/metrics", self.metrics),
        ]

    async def status(self, request: web.Request) -> web.Response:
        now = wall_clock()
        waiting: Counter[str] = Counter()
        for (_, level), count in self._state.board.waiting(now).items():
            waiting[level] += count
        notices = [{"severity": level, "text": text} for level, text in self._state.notices()]
        return web.json_response(
            {
                "now": now.isoformat().replace("+00:00", "Z"),
                "connected": self._state.connected,
                "visitor": VISITOR.get()._asdict(),
                "notices": notices,
                "needs_attention": waiting,
                "kinds": {kind: fault_title(kind) for kind in get_args(Kind)},
            }
        )

    async def units(self, request: web.Request) -> web.StreamResponse:
        units = Units(self._state, wall_clock())
        places = units.find(_unit_filter(request))[0][_slice(request)]
        return await _streamed(request, _json_list(map(units.row, places)), "application/json")

    async def fleet(self, request: web.Request) -> web.Response:
        wanted = _unit_filter(request)
        return _compressed(views.fleet(self._state, wanted, _slice(request), wall_clock()))

    async def energy(self, request: web.Request) -> web.Response:
        if "unit" in request.query:
            places = {self._place(request)}
        else:
            places = set(_unit_filter(request).named(self._state.places))
        return _compressed(views.energy(self._state, places, wall_clock()))

    async def metrics(self, request: web.Request) -> web.Response:
        text = generate_latest(SiteMetrics(self._state, wall_clock()))
        return web.Response(body=text, headers={"Content-Type": _PROMETHEUS_TEXT})

    async def unit(self, request: web.Request) -> web.Response:
        return web.json_response(views.unit(self._state, self._place(request), wall_clock()))

    async def unit_plot(self, request: web.Request) -> web.Response:
        place, recent = self._place(request), self._state.recent
        return _compressed(views.plot(self._state, place, recent.trace(place), *recent.span(place)))

    async def unit_models(self, request: web.Request) -> web.Response:
        place = self._place(request)
        self._require_kafka()
        return web.json_response(await self._history.ask(lambda c: self._models.read(c, place)))

    async def alarms(self, request: web.Request) -> web.StreamResponse:
        wanted = AlarmFilter(
            current=request.query.get("all", "false") in ("false", "0"),
            site=request.query.get("site"),
            severity=_choice(request, "severity", SEVERITIES),
            status=_choice(request, "status", ("open", "ended", "waiting")),
            search=request.query.get("search", "")[:LONGEST_SEARCH],
        )
        now = wall_clock()
        found = self._state.board.find(wanted, now, *_page(request))
        rows = (views.alarm_row(self._state, alarm, now) for alarm in found)
        return await _streamed(request, _json_list(rows), "application/json")

    async def alarm(self, request: web.Request) -> web.Response:
        case, now = self._case(request), wall_clock()
        found = self._state.board.alarm(case.id, now)
        assert found
        return web.json_response(views.alarm(self._state, found, case, now))

    async def incidents(self, request: web.Request) -> web.StreamResponse:
        return await _streamed(request, _json_list(self._rows(request)), "application/json")

    async def incidents_csv(self, request: web.Request) -> web.StreamResponse:
        saved = {"Content-Disposition": 'attachment; filename="incidents.csv"'}
        return await _streamed(request, csv_lines(self._rows(request)), "text/csv", saved)

    async def incident(self, request: web.Request) -> web.Response:
        case = self._state.board.cases[self._incident(request).id]
        return web.json_response(next(incident_rows(self._state.board, [case], wall_clock())))

    async def incident_plot(self, request: web.Request) -> web.Response:
        incident = self._incident(request)
        place = incident.site, incident.unit
        pulse = self._state.watch.pulses.get(place)
        start, wanted = archive.window(incident, pulse.step if pulse else None)
        end = min(wanted, nanoseconds(max(pulse.time, incident.detected_at))) if pulse else wanted
        if not (read := self._onsets.get((incident.id, start, end))):
            self._require_kafka()
            read = await self._frames.ask(lambda c: archive.read_signals(c, incident, start, end))
            self._onsets[incident.id, start, end] = read
            if len(self._onsets) > KEPT_ONSETS:
                del self._onsets[next(iter(self._onsets))]
        trace, (layout, first, last) = copy.copy(read[0]), read[1:]
        trace.statistics = self._state.recent.trace(place, start, end).statistics
        plot = views.plot(self._state, place, trace, first, last, layout)
        return _compressed(plot | {"complete": end == wanted})

    async def act(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":
            raise Denied(415, "Send the action as application/json.")
        try:
            fields = json.loads(await request.read())
        except (ValueError, RecursionError):
            raise InputError("The request is not JSON. Send one object, in UTF-8.") from None
        board, places = self._state.board, self._state.places
        if (name := VISITOR.get().name) and isinstance(fields, dict):
            fields["by"] = name
        asked = actions.Request.of(fields)
        planned = actions.plan(asked, board, places, wall_clock(), verified=bool(name))
        self._require_kafka()
        await self._acting.ask(lambda cluster: actions.record(cluster, planned))
        for action in planned:
            board.take_action(action)
        return web.json_response([action.model_dump(mode="json") for action in planned])

    def _rows(self, request: web.Request) -> Iterator[Json]:
        board, query = self._state.board, request.query
        cases = incident_cases(board, query.get("site"), query.get("unit"))
        page = _slice(request)
        return incident_rows(board, itertools.islice(cases, page.start, page.stop), wall_clock())

    def _place(self, request: web.Request) -> Place:
        place = request.query.get("site", ""), request.query.get("unit", "")
        if place not in self._state.places:
            raise Denied(404, "There is no unit of this name at this site.")
        return place

    def _case(self, request: web.Request) -> Case:
        if case := self._state.board.cases.get(request.match_info["id"]):
            return case
        raise Denied(404, "No alarm or incident has this id.")

    def _incident(self, request: web.Request) -> Incident:
        if isinstance(subject := self._case(request).subject, Incident):
            return subject
        raise Denied(404, "This alarm is about missing data, and is no incident.")

    def _require_kafka(self) -> None:
        if not self._state.connected:
            raise BrokerError("Kafka does not answer. Try again when it is back.")


def _choice(request: web.Request, name: str, choices: Sequence[Choice]) -> Choice | None:
    if not (text := request.query.get(name)):
        return None
    if found := next((choice for choice in choices if choice == text), None):
        return found
    raise InputError(f"Give {name} as one of {', '.join(choices)}.")


def _unit_filter(request: web.Request) -> UnitFilter:
    search = request.query.get("search", "")[:LONGEST_SEARCH]
    return UnitFilter(request.query.get("site"), _choice(request, "state", STATES), search)


def _slice(request: web.Request) -> slice:
    offset, limit = _page(request)
    return slice(offset, offset + limit)


def _page(request: web.Request) -> tuple[int, int]:
    return _count(request, "offset", 0), _count(request, "limit", 10**11)


def _count(request: web.Request, name: str, default: int) -> int:
    text = request.query.get(name, str(default))
    if not text.isdecimal() or len(text) > 12:
        raise InputError(f"Give {name} as a whole number.")
    return int(text)


def _compressed(content: object) -> web.Response:
    response = web.json_response(text=json.dumps(content, separators=(",", ":")))
    response.enable_compression()
    return response


def _json_list(rows: Iterable[Json]) -> Iterator[str]:
    yield "["
    yield from (f"{',' * bool(number)}{json.dumps(row)}" for number, row in enumerate(rows))
    yield "]"


async def _streamed(
    request: web.Request, pieces: Iterator[str], kind: str, headers: dict[str, str] | None = None
) -> web.StreamResponse:
    """A long history goes out a little at a time, so that it holds up no one else."""
    response = web.StreamResponse(headers=headers)
    response.content_type, response.charset = kind, "utf-8"
    response.enable_compression()
    await response.prepare(request)
    while request.method != "HEAD" and (text := "".join(itertools.islice(pieces, 100))):
        await response.write(text.encode())
        await asyncio.sleep(0)
    return response
