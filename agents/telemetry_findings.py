"""The step that the detectors of DC telemetry share."""

from collections.abc import Callable

from pvsentry.models.telemetry.operation import Point
from pvsentry.models.telemetry.watch import Watch, report
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.telemetry import ArrayModel, Operation

Test = Callable[[ArrayModel, int, Point, float], float | None]
"""Takes a sample and a margin, and gives a statistic as a share of its limit, if it can."""


def judge_points(
    statistic: str,
    test: Test,
    model: ArrayModel,
    operation: Operation,
    margin: float,
    watches: Callable[[], tuple[Watch, ...]],
) -> Finding | None:
    ratios = []
    if len(operation.times):
        for time, row in zip(operation.times.tolist(), operation.values.tolist(), strict=True):
            if (ratio := test(model, time, Point(*row), margin)) is not None:
                ratios.append(ratio)
    alarms, cleared = report(*watches())
    if not (ratios or alarms or cleared):
        return None
    statistics = {statistic: (max(ratios), sum(ratios) / len(ratios), 1.0)} if ratios else {}
    return Finding(statistics=statistics, alarms=alarms, cleared=cleared)
