"""What any healthy array's I-V curve allows. Control moves along the curve; a fault changes it.

Nothing here is fitted to a plant. The bounds hold for crystalline and thin-film modules alike, as
the single-diode equation gives them in shares of the maximum power point.
"""

import math

from pvsentry.models.compiled import compiled_in_place

KNEE = 0.055
"""The share of the voltage over which the curve's slope, -d ln I / d ln V, grows e-fold."""
STEEPEST = 20.0
"""That slope at open circuit, against the photocurrent, with no series resistance."""
_AT_PEAK = 2.5
"""At the maximum the slope is 1. This allows for a tracker that stands beside it."""
_LEAST_RESERVE = 0.025
"""The least share by which the current rises from the maximum toward short circuit."""
TRACKER_STEP = 0.022
"""No tracker's step is larger than this share of the voltage."""
_LASTING_FALL, _LASTING_LOSS = 0.06, 0.035
STOPPED = 0.08
"""A current below this share of what it was has stopped."""


@compiled_in_place
def shortfall(
    volts: float, amps: float, new_volts: float, new_amps: float, peak: float, most: float,
    wobble: float,
) -> float:  # fmt: skip
    """The share of `amps` by which the new point lies below any healthy curve through the old one.

    `peak` is the usual voltage of the maximum, `most` the highest current seen, and `wobble` the
    share by which the tracker and noise move the voltage all the time.
    """
    rise, beyond = new_volts / volts - 1, volts / peak - 1
    if rise <= 0:
        reserve = _LEAST_RESERVE * math.exp(min(beyond, 0.0) / KNEE)
        return 1 + reserve * (1 - math.exp(rise / KNEE)) - new_amps / amps
    steepest = STEEPEST * (max(most / amps, 1.0) if beyond > KNEE else 1.0)
    near = min(_AT_PEAK * math.exp(max(beyond, 0.0) / KNEE), steepest)
    return 1 - near * min(rise, wobble) - steepest * max(rise - wobble, 0.0) - new_amps / amps


@compiled_in_place
def settled_lower(volts: float, amps: float, new_volts: float, new_amps: float) -> bool:
    """Whether a lasting move gave up voltage and power, which no tracker does by choice."""
    power = new_volts * new_amps / (volts * amps) - 1
    return new_volts < (1 - _LASTING_FALL) * volts and power < -_LASTING_LOSS


def held_by_limit(
    volts: float, amps: float, new_volts: float, new_amps: float, limited: bool | None
) -> bool:
    """Whether the voltage stepped down at the same power: a limit is making up for a loss.

    `limited` is None for a stream that does not say.
    """
    fall, power = 1 - new_volts / volts, new_volts * new_amps / (volts * amps) - 1
    least = 0.0 if limited else TRACKER_STEP if limited is None else math.inf
    return fall > least and power < 0.012
