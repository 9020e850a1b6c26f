"""The KLD monitor with its adaptation (Bakdi et al., eqs. 30 to 33), on signals at rest.

It finds smaller shifts than PCA's fixed limits can, because it follows what drifts slowly.
"""

from dataclasses import dataclass

import numpy as np

from pvsentry.models.detection.kld import SlidingKld, reference_density
from pvsentry.models.detection.residuals import RIPPLE, spreads
from pvsentry.models.signal.windows import count
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.model import Density

ROWS = RIPPLE
"""The rows that answer within seconds: the power balance and the phase currents."""
LIMIT = 4.5
"""That of a shift by three spreads."""
WINDOW, ADAPTATION = 3.0, 20.0
"""Seconds."""
_POINTS = 32


@dataclass
class AdaptiveKld(State):
    densities: list[Density]
    windows: list[SlidingKld]
    centres: list[float]
    indices: list[float]
    """AD for each row: its divergence, averaged (eq. 31)."""

    @classmethod
    def start(cls, baseline: Floats, step: float) -> "AdaptiveKld":
        densities = [
            reference_density(row / 2, _POINTS, spread)
            for row, spread in zip(baseline[:ROWS], spreads(baseline).tolist(), strict=False)
        ]
        windows = [SlidingKld.start(d, max(count(WINDOW, step), 3)) for d in densities]
        return cls(densities, windows, [0.0] * ROWS, [0.0] * ROWS)

    def update(self, values: Floats, step: float, share: float) -> Floats:
        """The greatest divergence at each column. AD above `share` of the limit moves a centre."""
        worst, rate = np.zeros(values.shape[1]), min(values.shape[1] * step / ADAPTATION, 1.0)
        for row, latest in enumerate(values[:ROWS, -1].tolist()):
            if latest == 0 and self.indices[row] == 0:
                continue  # The stream lacks this signal.
            # A return toward the commissioned value is no fault, so the centre goes back with it.
            centre = self.centres[row] = min(max(self.centres[row], min(latest, 0)), max(latest, 0))
            found = self.windows[row].update(self.densities[row], values[row] - centre)
            worst, now = np.fmax(worst, found), float(found[-1])
            if now < LIMIT:
                self.indices[row] += rate * (now - self.indices[row])
                if self.indices[row] > share * LIMIT:
                    self.centres[row], self.indices[row] = latest, 1e-9
        return worst
