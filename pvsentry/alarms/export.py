"""Incidents with what operators did to them, as JSON and as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from pvsentry.alarms.alarm import OperatorAlarm
from pvsentry.alarms.board import Board
from pvsentry.alarms.cases import Case
from pvsentry.schemas.incidents import Incident

Json = dict[str, Any]

COLUMNS = (
    *("id", "site", "unit", "kind", "component", "severity", "confidence", "detail"),
    *("started_at", "detected_at", "ended_at", "detectors", "power_lost", "energy_lost", "advice"),
    *("model_version", "classifier_version", "alarm", "labelled_by", "labelled_at"),
    *("acknowledged_by", "acknowledged_at", "shelved_by", "shelved_until"),
)
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def incident_cases(board: Board, site: str | None = None, unit: str | None = None) -> list[Case]:
    """By site and unit, and then in the order of their onsets."""
    places = sorted(p for p in board.by_unit if site in (None, p[0]) and unit in (None, p[1]))
    return [
        case
        for place in places
        for case in sorted(board.by_unit[place], key=lambda case: case.subject.started_at)
        if isinstance(case.subject, Incident)
    ]


def incident_rows(board: Board, cases: Iterable[Case], now: datetime) -> Iterator[Json]:
    for case in cases:
        if alarm := board.alarm(case.id, now):
            yield _row(case, alarm)


def csv_lines(rows: Iterable[Json]) -> Iterator[str]:
    """The mark at the start tells a spreadsheet that this is UTF-8."""
    yield "\ufeff" + ",".join(COLUMNS) + "\r\n"
    for row in rows:
        line = io.StringIO()
        csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(_cell(row[c]) for c in COLUMNS)
        yield line.getvalue()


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


def _cell(value: object) -> object:
    """A spreadsheet that splits at semicolons starts a cell after each, quotes or not."""
    if isinstance(value, list):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    text = "".join(character if character.isprintable() else " " for character in value)
    return ";".join(map(_inert, text.split(";")))


def _inert(text: str) -> str:
    return f"'{text}" if text.lstrip(' "').startswith(_FORMULA_STARTS) else text
