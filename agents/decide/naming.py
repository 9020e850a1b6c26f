"""Which of the alarms on one fault gives it its name."""

from collections.abc import Sequence

from pvsentry.models.advice.guidance import FIRE_RISKS
from pvsentry.schemas.findings import Alarm, Episode


def renamed(episode: Episode, alarms: Sequence[Alarm]) -> Episode:
    """`alarms` are those that hold on the episode's subject, the latest last."""
    best = max(reversed(alarms), key=_standing, default=None)
    if best is None or (best.kind == "unknown" and not best.cause):
        return episode
    # A name outlasts its alarm, but nothing that has ended hides a fire risk.
    earlier = min(_standing(episode), _SHORT)
    if _standing(best) < earlier and not (best.cause and episode.cause):
        return episode
    named = {"kind": best.kind, "cause": best.cause, "detail": best.detail}
    same = all(getattr(episode, name) == value for name, value in named.items())
    return episode if same else episode.model_copy(update=named)


_UNSEEN, _PLAIN, _EXPLAINED, _SHORT, _SNOW = range(5)


def _standing(named: Alarm | Episode) -> int:
    """Snow comes first: it drops the voltage as a short does, and the current as an open string."""
    if named.cause == "snow":
        return _SNOW
    if named.kind in FIRE_RISKS:
        return _SHORT
    if named.cause == "no_data" or (named.kind == "unknown" and not named.cause):
        return _UNSEEN
    return _EXPLAINED if named.cause else _PLAIN
