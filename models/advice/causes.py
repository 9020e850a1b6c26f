"""How urgent a fault of a known cause is, and what to check first."""

from pvsentry.models.advice.guidance import CRITICAL_LOSS, MAJOR_LOSS
from pvsentry.schemas.advice import Severity
from pvsentry.schemas.kinds import Cause, Kind

HEAVY_SOILING = 0.2

_LIVE = "Strings are live in daylight: leave fuses and connectors to an electrician."
_CHECK_FIRST: dict[Cause, str] = {
    "snow": (
        "Wait for the snow to slide or melt. Do not climb onto a snowy roof, and keep people away "
        "from below the modules. If they are clear, this is a fault: read the unit's log."
    ),
    "soiling": (
        "Look at the modules from the ground, and weigh the energy lost against the cost of "
        "having them washed. Rain may do it. Do not wash or touch cracked modules or bare cables."
    ),
    "shade": (
        "Look from the ground for what shades the array in those hours: a tree, a new building, "
        "the next row, or a tracker that is stuck."
    ),
    "below_peers": (
        "Compare the unit's nameplate and number of strings with its neighbours'. If they differ, "
        f"give its plant.peak_power. If not, have its strings' currents compared. {_LIVE}"
    ),
    "no_data": (
        "Check the logger, the network and the unit's own display. Until values return, nothing "
        "is known of the unit, so compare its energy counter with its neighbours'."
    ),
    "bad_data": (
        "Check the logger, its clock and its export settings: the values contradict each other. "
        "The plant itself may be healthy."
    ),
    "held_back": (
        "Check whether a battery, an export limit or the grid operator holds the output back. AC "
        "power alone cannot tell that from a fault, so log the limit or the DC side."
    ),
    "partial_loss": (
        "Read the inverter's log for derating or a lost input, and compare its strings' currents "
        f"in the portal. A string that carries none has a blown fuse or a broken contact. {_LIVE}"
    ),
    "dead_from_start": (
        "Check that the unit is commissioned and that its meter is connected. Read its fault log "
        "before anyone closes a breaker or an isolator, as it may be locked out for work."
    ),
}
_DEAD_INPUT = (
    "The other inputs produce, so have this one's fuse, switch and connectors checked. A broken "
    f"contact can arc. {_LIVE}"
)


def check_first_for(cause: Cause, kind: Kind) -> str | None:
    """None where the advice for the kind says all there is."""
    if cause == "no_output" and kind == "open_circuit":
        return _DEAD_INPUT
    return _CHECK_FIRST.get(cause)


def severity_for(cause: Cause, share_lost: float | None) -> Severity | None:
    """`share_lost` is None where a fault cannot be told from control."""
    if cause in ("snow", "bad_data", "held_back"):
        return "minor"
    if cause == "no_data":
        return "major" if share_lost is None else "minor"
    if cause in ("soiling", "shade", "below_peers"):
        return "major" if (share_lost or 0) >= HEAVY_SOILING else "minor"
    if cause not in ("no_output", "dead_from_start", "partial_loss"):
        return None
    if share_lost is None:
        return "major"
    return (
        "critical"
        if share_lost >= CRITICAL_LOSS
        else "major"
        if share_lost >= MAJOR_LOSS
        else "minor"
    )
