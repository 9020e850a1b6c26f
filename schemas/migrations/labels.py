"""Version 1 applied operators' labels in three agents. Now a label is a diagnosis."""

from pvsentry.schemas.migrations import Stored, StoredArrays, migration

_DIAGNOSED = (
    *("kind", "component", "confidence", "detail", "changes"),
    *("classifier_version", "labelled_by", "labelled_at"),
)


@migration("AdvisorState", 1)
def advise_on_the_label(stored: Stored, arrays: StoredArrays) -> None:
    for case in stored["cases"].values():
        if kind := case.pop("labelled"):
            case["diagnosed"] = [kind, None]


@migration("IncidentsState", 1)
def keep_the_label(stored: Stored, arrays: StoredArrays) -> None:
    for written in stored["open"].values():
        if written["incident"]["labelled_at"]:
            written["diagnosis"] = {name: written["incident"][name] for name in _DIAGNOSED}
