"""Kernel ICA of a unit's healthy signals, with control limits."""

import math
from functools import lru_cache

import numpy as np

from pvsentry.models.detection import kica
from pvsentry.models.detection.learning import resolution
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import Event
from pvsentry.schemas.settings import Settings

LEAST_DATA = 2.0
"""Seconds."""
SAMPLES_PER_LANDMARK = 6
ITERATIONS = 8
"""I² needs the components' span, which settles long before their directions within it."""
STRETCH = 1.5
"""Calibrated limits are those of a unit that strays this much further than the one learned."""
REACHABLE = 0.9
"""SPE levels off far from the landmarks. Its limit stays below this share of that level."""


class KicaMonitor(Event):
    rows: Integers
    """The variables that it covers, as rows of `Signals`."""
    model: kica.KicaModel
    i2_limit: float
    spe_limit: float

    def statistics(self, values: Floats) -> Floats:
        whole = len(values) == len(self.rows)
        return kica.statistics(self.model, values if whole else values[self.rows])

    def centred(self, mean: Floats) -> "KicaMonitor":
        return self.model_copy(update={"model": self.model.model_copy(update={"mean": mean})})


def learn_monitor(
    values: Floats, rows: Integers, step: float, settings: Settings, least: Floats | None = None
) -> KicaMonitor | None:
    """None if too few samples are whole. `least` is the rows' resolution, if not the variables'."""
    options, data = settings.kica, values[rows]
    whole = np.flatnonzero(np.isfinite(data).all(axis=0))
    if len(whole) * step < LEAST_DATA:
        return None
    size = SAMPLES_PER_LANDMARK * options.landmarks
    data = data[:, whole[np.arange(size) * len(whole) // size]]
    calibrated = options.limit == "calibrated"
    # Whitening would blow up the least motion, so each variable's resolution is added as noise.
    least = resolution(data, rows, calibrated) if least is None else least
    noise = least[:, None] * _noise(len(rows), size)
    model = kica.fit_kica(
        data + noise[0],
        landmarks=options.landmarks,
        components=options.components,
        width=options.width,
        iterations=ITERATIONS if calibrated else 200,
    )
    centre = model.mean[:, None]
    checked = centre + STRETCH * (data + noise[1] - centre) if calibrated else data + noise[0]
    i2, spe = (kica.kde_limit(row, options.confidence) for row in kica.statistics(model, checked))
    if not math.isfinite(i2 + spe):
        return None
    if calibrated:
        far = kica.statistics(model, centre + 1e3 * model.scale[:, None])[1, 0]
        spe = min(spe, REACHABLE * float(far))
    return KicaMonitor(rows=rows, model=model, i2_limit=i2, spe_limit=spe)


@lru_cache(maxsize=8)
def _noise(variables: int, samples: int) -> Floats:
    """One draw to fit to and one to set limits by. NumPy never changes RandomState's stream."""
    return np.random.RandomState(0).standard_normal((2, variables, samples))
