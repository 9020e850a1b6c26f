"""What a reader hands on: a piece of one unit's samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Block:
    """Consecutive samples of one unit. Where a reader cuts its blocks changes no result."""

    unit: str | None
    """The unit's name in a file that holds several, else None."""
    times: NDArray[np.int64]
    """Nanoseconds since 1970-01-01 UTC. They may repeat or go back."""
    channels: tuple[str, ...]
    """Keys of `schemas.channels.UNITS`, in its order; the same in each block of a unit."""
    values: NDArray[np.float64]
    """A row for each channel, in its unit, and a column for each sample. NaN is missing."""
    counts_seconds: bool = False
    """Whether the source counts seconds from its own start, rather than giving dates."""
    site: str | None = None
    """The site's name, where the data gives one."""
