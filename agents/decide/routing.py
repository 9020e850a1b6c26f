"""Tells a second fault of a unit from further signs of the one that is open."""

from collections.abc import Collection, Iterable

from pvsentry.schemas.durations import NS
from pvsentry.schemas.findings import PLANT, Episode, Evidence
from pvsentry.schemas.kinds import Component

AFTERMATH = 8 * NS
"""Whatever begins within this time of a fault is taken for its consequence."""
_CONVERTER: tuple[Component, ...] = ("inverter", "controller", "sensor")


def is_of_plant(subject: str) -> bool:
    return subject == PLANT or subject.startswith(f"{PLANT}/")


def subject_for(evidence: Evidence, episodes: Iterable[Episode], gradual: Collection[str]) -> str:
    """That of the open episode to which an alarm on the plant belongs, or else a new one.

    `gradual` are the detectors that see a fault only by degrees.
    """
    alarm = evidence.alarm
    latest_first = [episode for episode in episodes if is_of_plant(episode.subject)][::-1]
    if len(latest_first) == 1 and alarm.component is None:
        return latest_first[0].subject
    for episode in latest_first:
        if abs(alarm.since - episode.started_at) < AFTERMATH:
            return episode.subject
    for episode in latest_first:
        if any(_is_same_trouble(evidence, known, gradual) for known in episode.evidence):
            return episode.subject
    taken = {episode.subject for episode in latest_first}
    names = (PLANT, *(f"{PLANT}/{number}" for number in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def _is_same_trouble(new: Evidence, known: Evidence, gradual: Collection[str]) -> bool:
    here, there = new.alarm.component, known.alarm.component
    if here is None:
        return True
    if there is None:  # Whatever that detector saw, it was the output of the array or the unit.
        return here == "array" or new.detector in gradual or new.detector == known.detector
    if here == "inverter" and new.detector not in gradual:
        # A sudden fault of the power stage is no consequence of a tuning error, or of age.
        return there in ("inverter", "sensor") and known.detector not in gradual
    return here == there or (here in _CONVERTER and there in _CONVERTER)
