"""Names what a unit's watches have found, and puts it in plain words."""

from math import sqrt
from typing import NamedTuple

from pvsentry.models.site import tables as t
from pvsentry.models.site.loss import STOPPED
from pvsentry.models.site.tables import DAY, HOUR, Records
from pvsentry.schemas.kinds import Cause, Kind

SNOW_LINGERS = 12 * DAY
"""Snow may lie so long on the last array of a site. What is left after that is a fault."""
STEADY = 0.07
"""Lost strings take the same share in any light, to within this."""
MOST_OF_THE_SITE = 0.8


class NamedTrouble(NamedTuple):
    kind: Kind
    cause: Cause
    detail: str
    limit: float
    energy_lost: float | None
    share_lost: float | None
    """Of the rated power. None where the data cannot tell a fault from control or weather."""


def name_trouble(which: int, watch: Records, is_input: bool, like_units: int) -> NamedTrouble:
    """`which` is the watch's place among the unit's. Its alarm is open, or has just ended."""
    hours = max(watch["hours"], 1e-9)
    peers, company = round(watch["peers"] / hours), watch["company"] / hours
    until = watch["calm_since"] if watch["calm"] else watch["last"]
    span = in_words(until - watch["since"])
    lost = max(watch["expected"] - watch["actual"], 0.0) if watch["expected"] else None
    limit = 1 - watch["limit"]
    if which == t.SOILING:
        share = 1 - watch["depth"]
        detail = f"fell to {percent(share)} of what it made in this season when clean, over {span}"
        return NamedTrouble("shading", "soiling", detail, limit, lost, 1 - share)
    if which == t.BELOW_PEERS:
        share, others = watch["share"], _units(like_units, "like")
        detail = f"makes {percent(share)} of what {others} make, day after day"
        return NamedTrouble("unknown", "below_peers", detail, limit, lost, 1 - share)
    if which == t.SHADE:
        detail = (
            f"loses output in the same {_count(round(watch['zero']), 'hour')} of each clear day, "
            f"which costs {percent(1 - watch['share'])} of the day"
        )
        return NamedTrouble("shading", "shade", detail, limit, lost, 1 - watch["share"])
    if which == t.NO_OUTPUT and not _is_stop(watch):
        return _no_data(watch, span)
    if lost and not _counter_stood(watch):
        lost = max(lost - watch["unseen"], 0.0)
        span += ", most of it with no data" if watch["unseen"] > lost else ""
    share = watch["actual"] / watch["expected"] if which == t.STEP else 0.0
    limit = limit if which == t.STEP else STOPPED
    thawed = which == t.STEP and watch["share"] > 0.7
    if watch["snow_at"] and (thawed or until - watch["snow_at"] < SNOW_LINGERS):
        made = f"{percent(share)} of what {_predict(peers)}" if share else "nothing"
        detail = f"made {made} in winter weather, for {span}"
        return NamedTrouble("shading", "snow", detail, limit, lost, 1 - share)
    if which == t.STEP:
        detail = f"made {percent(share)} of what {_predict(peers)}, for {span}"
        if peers == 1:
            detail += "; with one unit to compare with, that one may be reading high instead"
        elif company >= MOST_OF_THE_SITE or not peers:
            detail += "; a power limit that is not logged would look the same"
        mean = watch["loss"] / watch["weight"]
        steady = sqrt(max(watch["square"] / watch["weight"] - mean**2, 0.0)) < STEADY
        sure = peers > 1 and company < MOST_OF_THE_SITE
        kind: Kind = "open_circuit" if steady and sure else "unknown"
        share_lost = 1 - share if sure else min(1 - share, 0.3)
        return NamedTrouble(kind, "partial_loss", detail, limit, lost, share_lost)
    kind = "open_circuit" if is_input and company < 0.5 and peers else "outage"
    if watch["never"]:
        others = f", while {_units(peers, 'other')} produced" if peers else ""
        detail = f"has made nothing since its first row{others}"
        return NamedTrouble(kind, "dead_from_start", detail, limit, lost, 1.0 if peers else None)
    if not watch["zero"]:
        detail = f"gave no data for {span}, and its energy counter shows that it had stopped"
        lost = max(watch["expected"] - watch["counted"], 0.0)
    elif peers:
        detail = f"made nothing while {_units(peers, 'similar')} produced, for {span}"
    else:
        light = "in good light" if lost else "while the sun was high"
        detail = (
            f"made nothing {light}, for {span}; power alone cannot tell a fault from a shutdown "
            "or an export limit" + ("" if lost else ", or from snow")
        )
    return NamedTrouble(kind, "no_output", detail, limit, lost, 1.0 if peers else None)


def _is_stop(watch: Records) -> bool:
    """Silence is a stop only if the energy counter says so."""
    return bool(watch["zero"] > min(0.5, 0.5 * watch["hours"])) or _counter_stood(watch)


def _counter_stood(watch: Records) -> bool:
    return bool(watch["recounted"] > 0 and watch["counted"] < 0.3 * watch["expected"])


def _no_data(watch: Records, span: str) -> NamedTrouble:
    stuck = watch["stuck"] > 0.5 * watch["hours"]
    detail = f"{'repeated one value' if stuck else 'gave no values'} in daylight, for {span}"
    if watch["counted"] >= 0.3 * watch["expected"] > 0:
        detail += "; its energy counter rose, so it went on producing"
        return NamedTrouble("unknown", "no_data", detail, STOPPED, 0.0, 0.0)
    detail += "; it may or may not have been producing"
    return NamedTrouble("unknown", "no_data", detail, STOPPED, None, None)


def in_words(seconds: float) -> str:
    """
    >>> in_words(5400), in_words(3 * 86400)
    ('1.5 hours', '3 days')
    """
    if seconds >= 2 * DAY:
        return _count(round(seconds / DAY), "day")
    hours = max(round(2 * seconds / HOUR) / 2, 1) if seconds < 4 * HOUR else round(seconds / HOUR)
    return _count(hours, "hour")


def percent(share: float) -> str:
    """A share as people read it."""
    return f"{100 * share:.0f} %"


def _count(number: float, noun: str) -> str:
    return f"{number:g} {noun}" + ("" if number == 1 else "s")


def _units(number: int, adjective: str) -> str:
    return _count(number, f"{adjective} unit")


def _predict(peers: int) -> str:
    if not peers:
        return "the weather predicts"
    return _units(peers, "similar") + (" predicts" if peers == 1 else " predict")
