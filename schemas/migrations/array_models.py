"""In version 1 `operation` numbered the models of slow telemetry. Now the registry does."""

from pvsentry.schemas.migrations import Stored, StoredArrays, discard, migration

discard("OperationState", 1, "version")


@migration("Operation", 1)
def tell_a_new_model(stored: Stored, arrays: StoredArrays) -> None:
    learning = stored.pop("version") is None
    stored["renewed"] = learning or stored["model"] is not None
