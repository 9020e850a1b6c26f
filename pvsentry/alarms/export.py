"""Incidents with what operators did to them, as JSON and as CSV."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from pvsentry.alarms.alarm import OperatorAlarm
from pvsentry.alarms.board import Board
from pvsentry.alarms.cases import Case
from pvsentry.schemas.incidents import Incident
from pvsentry.text.spreadsheet import spreadsheet_lines

Json = dict[str, Any]

COLUMNS = (
    *("id", "site", "unit", "kind", "component", "severity", "confidence", "detail"),
    *("started_at", "detected_at", "ended_at", "detectors", "power_lost", "energy_lost", "advice"),
    *("model_version", "classifier_version", "alarm", "labelled_by", "labelled_at"),
    *("acknowledged_by", "acknowledged_at", "shelved_by", "shelved_until", "cause"),
)


def incident_cases(
    board: Board, site: str | None = None, unit: str | None = None
) -> Iterator[Case]:
    """By site and unit, and then in the order of their onsets."""
    for place in sorted(p for p in board.places if site in (None, p[0]) and unit in (None, p[1])):
        yield from (case for case in board.cases_of(place) if isinstance(case.subject, Incident))


def incident_rows(board: Board, cases: Iterable[Case], now: datetime) -> Iterator[Json]:
    for case in cases:
        if alarm := board.alarm(case.id, now):
            yield _row(case, alarm)


def csv_lines(rows: Iterable[Json]) -> Iterator[str]:
    return spreadsheet_lines(COLUMNS, rows)


def _row(case: Case, alarm: OperatorAlarm) -> Json:
    seen, shelf = (
        action.model_dump(mode="json") if action else {}
        for action in (alarm.acknowledged, alarm.shelved)
    )
    return case.shown.model_dump(mode="json") | {
        "alarm": alarm.id,
        "label_pending": case.label_pending,
        "acknowledged_by": seen.get("by"),
        "acknowledged_at": seen.get("at"),
        "shelved_by": shelf.get("by"),
        "shelved_until": shelf.get("until"),
    }
