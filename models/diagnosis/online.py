"""Learns from operators' labels with river."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvsentry.models.diagnosis.network import Answer, distances
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.kinds import COMPONENT_OF, Kind

MOST_LESSONS = 200
ALIKE = 0.3
"""A label speaks for faults within this distance of its own, and for no others. Around a faint
fault the distance is less: half that to no change at all."""
TRUST = 0.95


@dataclass
class Lesson(State):
    incident_id: str
    kind: Kind
    profile: Floats


def recall(lessons: Sequence[Lesson], x: Floats) -> Answer | None:
    """What the operators called a fault of the profile `x`; None if they labelled none like it.

    A neighbours model is no more than its examples, so they alone are stored and it is relearned.
    """
    if not lessons:
        return None
    reach = min(ALIKE, max(np.linalg.norm(x).item() / 2, 0.05))
    alike = int((distances(np.array([lesson.profile for lesson in lessons]), x) <= reach).sum())
    if not alike:
        return None
    from river import neighbors

    engine = neighbors.LazySearch(window_size=MOST_LESSONS, dist_func=_distance)
    learner = neighbors.KNNClassifier(n_neighbors=min(alike, 5), engine=engine, weighted=True)
    for lesson in lessons:
        learner.learn_one(_point(lesson.profile), lesson.kind)
    votes: dict[Kind, float] = learner.predict_proba_one(_point(x))
    kind = max(sorted(votes), key=votes.__getitem__)
    confidence = 0.0 if kind == "unknown" else round(TRUST * votes[kind], 2)
    return Answer(kind, COMPONENT_OF.get(kind), confidence)


def _point(profile: Floats) -> dict[int, float]:
    return dict(enumerate(profile.tolist()))


def _distance(a: dict[int, float], b: dict[int, float]) -> float:
    """Never zero, so that labels of identical faults share the vote."""
    return sum((a[key] - b[key]) ** 2 for key in a) ** 0.5 + 0.01
