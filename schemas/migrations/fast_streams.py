"""The states of the agents that judge fast streams."""

import numpy as np

from pvsentry.schemas.migrations import Stored, StoredArrays, discard, migration

discard("StepsState", 1, "excused_until")


@migration("StepsState", 1)
def add_the_grid_voltage(stored: Stored, arrays: StoredArrays) -> None:
    """The tail gained a row, which is unknown for the seconds that it already holds."""
    values = arrays.read(stored["tail"]["values"])
    if values.size:
        unknown = np.full((1, values.shape[1]), np.nan)
        stored["tail"]["values"] = arrays.write(np.vstack((values, unknown)))
