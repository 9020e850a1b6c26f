"""One event that many units of a site saw is one alarm."""

from collections.abc import Iterable
from datetime import timedelta

from pvsentry.alarms.cases import Case

TOGETHER = timedelta(seconds=5)
"""Onsets this close are of one event. It allows for units whose clocks differ a little."""
SHARED_KINDS = ("grid_anomaly", "silent")


def gather(cases: Iterable[Case]) -> list[list[Case]]:
    """Groups cases of one site and kind. Each group is led by the case that was raised first.

    Only onsets count, so that a unit's old incident cannot hide the site's next event.
    """
    groups: list[list[Case]] = []
    for case in sorted(cases, key=lambda case: (case.subject.started_at, case.id)):
        group = groups[-1] if groups else []
        near = group and case.subject.started_at - group[0].subject.started_at <= TOGETHER
        if near and all(other.place != case.place for other in group):
            group.append(case)
        else:
            groups.append([case])
    return [sorted(group, key=lambda case: (case.raised_at, case.id)) for group in groups]
