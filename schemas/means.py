"""A stream's means over fifths of a second, and the signals at rest that are made of them."""

from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import Event

MEANS = (
    *("i_pv", "v_pv", "v_dc", "p_dc"),
    # Delivered, whichever way the sensors face. From a PMU's magnitudes it is the apparent power.
    "p_ac",
    *("irradiance", "t_module", "limited"),
    # The sample-to-sample noise of the array's current, in A.
    "i_noise",
    # These need waveforms: peak values, the link's ripple at twice the grid's frequency, the mean
    # of the phase currents, their sum along v_a and along v_b, and each voltage's mean.
    *("i_peak", "v_peak", "ripple", "i_offset", "i_sum_a", "i_sum_b"),
    *("v_offset_a", "v_offset_b", "v_offset_c"),
    # From `models.detection.tracking`.
    *("slope", "curve", "most"),
)
MEAN = {name: row for row, name in enumerate(MEANS)}


class Means(Event, wire="Means"):
    """A row for each of `MEANS`. NaN is missing, or more than the stream's channels can give."""

    times: Integers
    """When each block ended."""
    known: Integers
    """The time of the sample with which each block was passed on."""
    values: Floats
    step: float


class Residuals(Event, wire="Residuals"):
    """Signals that weather and control leave at rest, each in units of its resolution.

    There is a row for each of `models.detection.residuals.RESIDUALS`. One that cannot be judged
    keeps its last value, so that darkness ends no alarm.
    """

    times: Integers
    known: Integers
    values: Floats
    step: float
    since: Integers
    """When each row last left its rest."""
    shares: Floats
    """Each row's latest deviation, as a plain share."""
    power: float
    """The array's latest, in W."""
    baseline: Floats | None = None
    """The rows' healthy scatter. It comes once, with the first of them."""
