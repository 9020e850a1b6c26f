"""Settings are stored with their defaults written out, in ticks, commands and the intake."""

from pvsentry.schemas.migrations import Stored, StoredArrays, migration

_EVERY_DETECTOR_OF_VERSION_1 = [
    *("steps", "symmetry", "hunting", "envelope", "grid", "quality", "regression", "production"),
    *("projector", "kld", "gllr", "kica"),
]


@migration("Tick", 1)
@migration("Intake", 1)
@migration("Order", 1)
@migration("Enrolment", 1)
@migration("Change", 1)
def renew_settings(stored: Stored, arrays: StoredArrays) -> None:
    for holder in (stored, stored.get("command", {}), *stored.get("commands", ())):
        if settings := holder.get("settings"):
            _renew(settings)


def _renew(settings: Stored) -> None:
    if settings["incidents"]["detectors"] == _EVERY_DETECTOR_OF_VERSION_1:
        settings["incidents"]["detectors"] = "all"
