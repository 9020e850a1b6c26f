"""Matches any method's alerts to the true faults. Times are seconds on one clock."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import gammaincinv

HEALTHY, MISSED = "healthy", "missed"
"""The confusion matrix's row of false incidents, and its column of faults not found."""


class TrueFault(NamedTuple):
    kind: str
    onset: float
    end: float = math.inf


class Alert(NamedTuple):
    """The opening of an incident."""

    at: float
    kind: str = "unknown"


class Match(NamedTuple):
    fault: TrueFault
    alert: Alert | None


@dataclass(frozen=True)
class Outcome:
    """How one method did on one recording."""

    matches: tuple[Match, ...] = ()
    false: tuple[Alert, ...] = ()
    repeats: tuple[Alert, ...] = ()
    """Further incidents during a fault that was already found."""
    healthy_seconds: float = 0.0
    unscorable: tuple[TrueFault, ...] = ()
    left_out: bool = False
    """Whether a fault in the baseline makes the whole recording unscorable."""


def judge(
    faults: Iterable[TrueFault],
    alerts: Iterable[Alert],
    start: float,
    end: float,
    *,
    learns: bool,
    early: float = 0.0,
    late: float = 0.0,
) -> Outcome:
    """Scores a recording that is monitored from `start` to `end`.

    An alert is of a fault from `early` before its onset until `late` after its end. A method
    that `learns` from all before `start` has learned any fault there as normal, so such a
    recording counts neither for it nor against it.
    """
    faults = sorted(faults, key=lambda fault: fault.onset)
    if learns and faults and faults[0].onset < start:
        return Outcome(unscorable=tuple(faults), left_out=True)
    outside = tuple(fault for fault in faults if fault.onset > end or fault.end < start)
    faults = [fault for fault in faults if fault not in outside]
    windows = [(fault.onset - early, fault.end + late) for fault in faults]
    found: dict[int, Alert] = {}
    false, repeats = [], []
    for alert in sorted(alerts):
        during = [n for n, (first, last) in enumerate(windows) if first <= alert.at <= last]
        if waiting := [n for n in during if n not in found]:
            found[waiting[-1]] = alert
        elif during:
            repeats.append(alert)
        else:
            false.append(alert)
    healthy, reached = 0.0, start
    for first, last in [*windows, (end, end)]:
        healthy += max(min(first, end) - reached, 0.0)
        reached = max(reached, last)
    matches = tuple(Match(fault, found.get(n)) for n, fault in enumerate(faults))
    return Outcome(matches, tuple(false), tuple(repeats), healthy, outside)


@dataclass(frozen=True)
class Score:
    """One method over many recordings. A figure that rests on nothing is None."""

    faults: int
    found: int
    unscorable: int
    detection_rate: float | None
    median_delay_s: float | None
    longest_delay_s: float | None
    false_incidents: int
    repeats: int
    healthy_hours: float
    false_per_hour: float | None
    false_per_hour_at_most: float | None
    """The one-sided 95 % bound for a Poisson process."""
    confusion: dict[str, dict[str, int]]
    """Counts by true kind, then by reported kind."""


def score(outcomes: Sequence[Outcome]) -> Score:
    matches = [match for outcome in outcomes for match in outcome.matches]
    false = [alert for outcome in outcomes for alert in outcome.false]
    delays = [alert.at - fault.onset for fault, alert in matches if alert]
    hours = sum(outcome.healthy_seconds for outcome in outcomes) / 3600
    confusion: dict[str, Counter[str]] = defaultdict(Counter)
    for fault, alert in sorted(matches, key=lambda match: match.fault.kind):
        confusion[fault.kind][alert.kind if alert else MISSED] += 1
    for alert in false:
        confusion[HEALTHY][alert.kind] += 1
    return Score(
        faults=len(matches),
        found=len(delays),
        unscorable=sum(len(outcome.unscorable) for outcome in outcomes),
        detection_rate=len(delays) / len(matches) if matches else None,
        median_delay_s=statistics.median(delays) if delays else None,
        longest_delay_s=max(delays, default=None),
        false_incidents=len(false),
        repeats=sum(len(outcome.repeats) for outcome in outcomes),
        healthy_hours=hours,
        false_per_hour=len(false) / hours if hours else None,
        false_per_hour_at_most=float(gammaincinv(len(false) + 1, 0.95)) / hours if hours else None,
        confusion={kind: dict(counts) for kind, counts in confusion.items()},
    )
