"""Scores as tables for people, and as JSON for programs."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from pvsentry.batch.notices import plural
from pvsentry.cli.output.tables import print_table
from pvsentry.evaluation.scoring import MISSED, Outcome, Score, score
from pvsentry.evaluation.trials import WHOLE, Trial
from pvsentry.schemas.durations import format_duration

NOTHING = "–"


def scores(trials: Sequence[Trial]) -> dict[str, Score]:
    """Leaves out a detector that applies to none of the recordings."""
    usable = {WHOLE}.union(*(trial.applicable for trial in trials))
    names = [name for name in trials[0].outcomes if name in usable]
    return {name: score([trial.outcomes[name] for trial in trials]) for name in names}


def print_json(trials: Sequence[Trial]) -> None:
    for name, total in scores(trials).items():
        each = [{"file": str(t.file), "unit": t.unit, **_listed(t.outcomes[name])} for t in trials]
        print(json.dumps({"version": 1, "detector": name, **asdict(total), "recordings": each}))


def print_tables(trials: Sequence[Trial], matrices: Sequence[str]) -> None:
    """`matrices` are the detectors whose confusion matrix to print, beside the whole's."""
    totals = scores(trials)
    print_table(
        ("Recording", "True fault", "Onset", "Result"),
        ((trial.unit, *row) for trial in trials for row in _results(trial.outcomes[WHOLE])),
    )
    whole = totals[WHOLE]
    print(
        f"\n{plural(whole.faults, 'fault')} scored, {whole.unscorable} unscorable; "
        f"{format_duration(whole.healthy_hours * 3600)} of healthy running.\n"
    )
    if any(trial.outcomes[WHOLE].left_out for trial in trials):
        print("To score a fault in the baseline, give a --model fitted to healthy recordings.\n")
    headings = ("Detector", "Found", "Rate", "Median delay", "Longest", "Repeats", "False")
    print_table(
        (*headings, "False an hour", "At most (95 %)"),
        ((name, *_figures(total)) for name, total in totals.items()),
    )
    for name, total in totals.items():
        if total.confusion and name in (WHOLE, *matrices):
            print(f"\nTrue kinds against those reported, by {name}:\n")
            named = {kind for counts in total.confusion.values() for kind in counts} - {MISSED}
            kinds = [*sorted(named), MISSED]
            rows = total.confusion.items()
            print_table(
                ("", *kinds), ((true, *(str(n.get(k, ".")) for k in kinds)) for true, n in rows)
            )


def _results(outcome: Outcome) -> Iterator[tuple[str, str, str]]:
    for fault, alert in outcome.matches:
        found = alert and f"found after {_span(alert.at - fault.onset)}, as {alert.kind}"
        yield fault.kind, format_duration(fault.onset), found or MISSED
    for fault in outcome.unscorable:
        why = "a fault lies in the baseline" if outcome.left_out else "outside the recording"
        yield fault.kind, format_duration(fault.onset), f"unscorable: {why}"
    truth = "" if outcome.matches or outcome.unscorable else "none"
    for what, alerts in (("false", outcome.false), ("repeated", outcome.repeats)):
        if alerts:
            first = format_duration(alerts[0].at)
            yield truth, "", f"{plural(len(alerts), f'{what} incident')}, the first at {first}"
    if truth and not outcome.false:
        yield truth, "", "no incident"


def _figures(total: Score) -> tuple[str, ...]:
    rates = (total.false_per_hour, total.false_per_hour_at_most)
    return (
        f"{total.found} of {total.faults}",
        NOTHING if total.detection_rate is None else f"{100 * total.detection_rate:.4g} %",
        _span(total.median_delay_s),
        _span(total.longest_delay_s),
        str(total.repeats),
        str(total.false_incidents),
        *(NOTHING if rate is None else f"{float(f'{rate:.3g}'):g}" for rate in rates),
    )


def _span(seconds: float | None) -> str:
    return NOTHING if seconds is None else format_duration(round(seconds, 3))


def _listed(outcome: Outcome) -> dict[str, Any]:
    faults = [(fault, alert, "found" if alert else MISSED) for fault, alert in outcome.matches]
    faults += [(fault, None, "unscorable") for fault in outcome.unscorable]
    return {
        "faults": [
            {
                "kind": fault.kind,
                "onset_s": fault.onset,
                "end_s": fault.end if math.isfinite(fault.end) else None,
                "result": result,
                "delay_s": round(alert.at - fault.onset, 6) if alert else None,
                "reported_kind": alert.kind if alert else None,
            }
            for fault, alert, result in faults
        ],
        "false_at_s": [round(alert.at, 6) for alert in outcome.false],
        "repeats_at_s": [round(alert.at, 6) for alert in outcome.repeats],
        "healthy_s": round(outcome.healthy_seconds, 6),
    }
