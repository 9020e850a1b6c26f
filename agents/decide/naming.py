"""Which of the alarms on one fault gives it its name."""

from collections.abc import Sequence

from pvsentry.models.advice.guidance import FIRE_RISKS
from pvsentry.schemas.findings import Alarm, Episode


def renamed(episode: Episode, alarms: Sequence[Alarm]) -> Episode:
    """`alarms` are those that hold on the episode's subject, the latest last."""
    best = max(reversed(alarms), key=_rank, default=None)
    if best is None or (best.kind == "unknown" and not best.cause and best.confidence is None):
        return episode
    # A name outlasts its alarm, but nothing that has ended hides a fire risk.
    earlier = min(_standing(episode), _SHORT)
    revised = (best.cause and episode.cause) or (best.confidence and episode.confidence)
    sure = episode.confidence is None and episode.kind != "unknown"
    if (_standing(best) < earlier and not revised) or (sure and _rank(best) < (earlier, 1.0)):
        return episode
    named: dict[str, object] = {"kind": best.kind, "cause": best.cause, "detail": best.detail}
    component = None if best.confidence is None else best.component
    named |= {"confidence": best.confidence, "component": component}
    same = all(getattr(episode, name) == value for name, value in named.items())
    return episode if same else episode.model_copy(update=named)


_UNSEEN, _PLAIN, _EXPLAINED, _SHORT, _SNOW = range(5)


def _rank(alarm: Alarm) -> tuple[int, float]:
    """A kind that comes with no confidence is given outright."""
    outright = 0.0 if alarm.kind == "unknown" and not alarm.cause else 1.0
    return _standing(alarm), alarm.confidence or outright


def _standing(named: Alarm | Episode) -> int:
    """Snow comes first: it drops the voltage as a short does, and the current as an open string."""
    if named.cause == "snow":
        return _SNOW
    if named.kind in FIRE_RISKS:
        return _SHORT
    if named.cause == "no_data" or (named.kind == "unknown" and not named.cause):
        return _UNSEEN
    return _EXPLAINED if named.cause else _PLAIN
