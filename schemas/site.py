"""What a site's join adds to a unit's frames, and what the `peers` detector makes of it."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from pvsentry.schemas.arrays import Floats, Integers, Singles
from pvsentry.schemas.event import Event
from pvsentry.schemas.findings import Finding

OUTPUTS = ("p_ac", "p_dc", "i_pv")
"""The first of these that a unit logs is compared. A current with its voltage is a power."""
SHORTEST_STEP, LONGEST_STEP = 0.0505, 3780.0
"""Sites are compared on streams from under 20 samples a second to one an hour."""


def is_joined(step_seconds: float) -> bool:
    """Whether a stream at this rate goes through its site's join."""
    return SHORTEST_STEP < step_seconds <= LONGEST_STEP


INTERVAL_FIELDS = (
    "seconds",
    # The unit's mean output, in W or, for a string's current alone, in A. NaN is not known.
    "actual",
    # MEASURED, or why the output cannot be compared.
    "state",
    # The Wh by which the unit's energy counter rose since its last reading.
    "counted",
    # The reference: what the unit's peers, or else the weather, say it should have given.
    "expected",
    # How many peers gave the reference. With none it comes from the weather.
    "peers",
    # How many peers the unit has, whether or not they could be used just now.
    "known_peers",
    # The reference's usual error over an hour like this one, and over a day, as shares.
    "noise",
    "day_noise",
    # The expected output as a share of the unit's peak. With no reference, that of the site.
    "light",
    # What the hour would bring under a clear sky, as a share of the peak.
    "sun",
    # From 0 under cloud to 1 under a clear sky.
    "sky",
    # The share of the site's other units that are short of output too.
    "company",
    # 1 if the weather of the last days could have left snow.
    "wintry",
    # 1 if a loss here is reported for the unit's inverter, or for one of its inputs.
    "reported_elsewhere",
    # On the last clear days: the output as a share of the same unit's when it was clean.
    "clean_share",
    # Over the last days: the output as a share of that of its like units, and their number.
    "like_share",
    "like_units",
)
INTERVAL = np.dtype([(name, "<f4") for name in INTERVAL_FIELDS])
"""One interval of a `SiteContext`. The order is stored, so a change needs a migration."""

MEASURED, MISSING, LIMITED, FLAT, STUCK, NEVER_PRODUCED = range(6)
"""What a unit's output was in an interval. Only a measured one is compared.

A flat output may be a limit that is not logged. It is stuck once no limit can explain it.
"""


class SiteContext(Event):
    """The site's view of one unit, for the intervals that closed since the unit's last frame."""

    times: Integers
    """The unit's last row in each interval, or the interval's start if it had none."""
    values: Singles
    """A row for each interval, and a column for each of `INTERVAL_FIELDS`."""
    watts: bool = True
    """Whether the outputs are powers. If not they are currents."""
    is_input: bool = False
    """Whether the unit is a string, or an input of an inverter that is a unit too."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.times.ndim != 1 or self.values.shape != (len(self.times), len(INTERVAL_FIELDS)):
            raise ValueError("a context must have a row of all its fields for each time")
        return self

    @property
    def intervals(self) -> NDArray[Any]:
        """The same values, by name: `context.intervals["expected"]`."""
        return self.values.view(INTERVAL)[:, 0]


class Comparison(Finding, wire="Comparison"):
    """A unit against its reference, with an entry for each of the site's intervals.

    Intervals in which a silent unit should have produced are among them, so their times may lie
    after the frame's. If its rows come later after all, those intervals are given again.
    """

    times: Integers
    seconds: Floats
    """The time that each entry stands for."""
    actual: Floats
    """In W. NaN where the unit gave no usable value."""
    expected: Floats
    """In W, from the peers or else the weather. NaN where neither can tell, as in the first days.

    It follows slow changes, so it includes soiling and a weakness that the unit has always had.
    """
    healthy: Floats
    """`expected`, raised by what an open `soiling` or `below_peers` finding takes."""
    limited: Floats
    """1 where the unit reported a power limit, or else 0."""
    peers: int = 0
    """How many peers the unit has."""
    watts: bool = True
    """If not, the unit logs a current alone, and the outputs are in A."""
