"""What a unit's site has shown of it, for `Summary`."""

from dataclasses import dataclass

import numpy as np

from pvsentry.schemas.site import Comparison


@dataclass
class PeersSummary:
    compared_from: int | None = None
    """When it first had a reference, from its peers or the weather."""
    peers: int = 0
    """The most that it has had."""
    seen_from: int | None = None

    def take(self, comparison: Comparison) -> None:
        self.peers = max(self.peers, comparison.peers)
        if self.seen_from is None and len(comparison.times):
            self.seen_from = int(comparison.times[0])
        if self.compared_from is None and len(known := np.flatnonzero(comparison.expected > 0)):
            self.compared_from = int(comparison.times[known[0]])
