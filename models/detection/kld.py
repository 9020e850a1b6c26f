"""KL divergence of a sliding window from a reference, by KDE (Bakdi et al., eqs. 26 to 30)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pvsentry.models.compiled import compiled, compiled_sums
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import State
from pvsentry.schemas.model import Density

FLOOR = 1e-7
"""Added to each grid point's share of a density, as eq. 30 is infinite where the window's is 0."""
_SUBDIVISIONS = 128
"""A sample is placed to this fraction of the grid's spacing."""
_UNIT = 2**40
"""The running sums are integers in this unit, so that they cannot drift."""
_REACH = 6.5
"""Kernels are cut at this many bandwidths, where they are far below the floor."""
_OFF_GRID = 2**40
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


def reference_density(samples: Floats, points: int, least_bandwidth: float = 0.0) -> Density:
    """The KDE of `samples` on `points` points, with Silverman's bandwidth (Bakdi et al., eq. 26).

    The bandwidth is in the samples' unit. The density's limit is yet to be set.
    """
    low, high = float(samples.min()), float(samples.max())
    silverman = 1.06 * float(samples.std()) * len(samples) ** -0.2
    bandwidth = max(silverman, least_bandwidth, (high - low) / (points - 9), 1e-9)
    spacing = (high - low + 8 * bandwidth) / (points - 1)
    # In whole eighths of the spacing, so that all streams share a few tables of kernels.
    bandwidth = spacing * round(8 * bandwidth / spacing) / 8
    first = (low + high - spacing * (points - 1)) / 2
    values = _kde(samples, first + spacing * np.arange(points), bandwidth)
    return Density(first=first, spacing=spacing, bandwidth=bandwidth, values=values, limit=math.inf)


def kl_divergence(reference: Density, window: Floats) -> float:
    """Divergence of a window from the reference, in nats (Bakdi et al., eq. 30).

    Samples off the grid count, by thinning the density.

    >>> healthy = np.random.default_rng(0).normal(size=2000)
    >>> reference = reference_density(healthy, 100)
    >>> [round(kl_divergence(reference, healthy + shift), 1) for shift in (0, 1)]
    [0.0, 0.5]
    """
    grid = reference.first + reference.spacing * np.arange(len(reference.values))
    p = reference.values * reference.spacing
    q = _kde(window, grid, reference.bandwidth) * reference.spacing
    return float(p @ np.log((p + FLOOR) / (q + FLOOR)))


@dataclass
class SlidingKld(State):
    """The same divergence, kept up by adding and removing tabulated kernels."""

    sums: Integers
    places: Integers
    """Where the window's samples lie on the fine grid, as a ring."""
    seen: int = 0

    @classmethod
    def start(cls, reference: Density, width: int) -> "SlidingKld":
        return cls(np.zeros(len(reference.values), np.int64), np.full(width, _OFF_GRID, np.int64))

    def update(self, reference: Density, samples: Floats, every: int = 1) -> Floats:
        """The divergence after each `every`-th sample once the window is full, else NaN."""
        table = _kernel_table(round(reference.bandwidth / reference.spacing, 6))
        divergences, self.seen = _slide(
            samples,
            reference.first,
            reference.spacing,
            reference.values,
            table,
            self.sums,
            self.places,
            self.seen,
            every,
        )
        return divergences


def _kde(samples: Floats, grid: Floats, bandwidth: float) -> Floats:
    distances = (grid[:, None] - samples) / bandwidth
    return np.exp(-0.5 * distances**2).mean(axis=1) / (bandwidth * math.sqrt(2 * math.pi))


@lru_cache(maxsize=256)
def _kernel_table(width: float) -> Integers:
    """A row for each place between two grid points: the kernel's share at the points around."""
    reach = math.ceil(_REACH * width)
    offsets = np.arange(-reach, reach + 1) - np.arange(_SUBDIVISIONS)[:, None] / _SUBDIVISIONS
    shares = np.exp(-0.5 * (offsets / width) ** 2) / (width * math.sqrt(2 * math.pi))
    return np.rint(shares * _UNIT).astype(np.int64)


@compiled
def _slide(
    samples: Floats,
    first: float,
    spacing: float,
    reference: Floats,
    table: Integers,
    sums: Integers,
    places: Integers,
    seen: int,
    every: int,
) -> tuple[Floats, int]:
    divergences = np.full(len(samples), np.nan)
    shares = reference * spacing
    scratch = shares + FLOOR
    bits = scratch.view(np.int64)
    entropy = _weighted_logs(shares, scratch, bits)
    per_unit = 1 / (_UNIT * len(places))
    slot, due, width = seen % len(places), every - seen % every, table.shape[1]
    for index, sample in enumerate(samples):
        if sample != sample:
            continue
        fine = (sample - first) / spacing * _SUBDIVISIONS
        place = round(fine) if abs(fine) < _OFF_GRID else _OFF_GRID
        for moved, sign in ((places[slot], -1), (place, 1)):
            start, row = moved // _SUBDIVISIONS - width // 2, moved % _SUBDIVISIONS
            # Unsigned indices spare the check for negative ones, so that the loop is vectorised.
            for point in range(max(start, 0), min(start + width, len(sums))):
                share = table[row, np.uint64(point - start)]
                sums[np.uint64(point)] += share if sign > 0 else -share
        places[slot] = place
        seen, slot, due = seen + 1, slot + 1 if slot + 1 < len(places) else 0, due - 1
        if due:
            continue
        due = every
        if seen >= len(places):
            for point in range(len(sums)):
                scratch[point] = sums[point] * per_unit + FLOOR
            divergences[index] = entropy - _weighted_logs(shares, scratch, bits)
    return divergences, seen


@compiled_sums
def _weighted_logs(weights: Floats, values: Floats, bits: Integers) -> float:
    """Σ weight · ln(value), to 10⁻⁹. `bits` is a view of `values`, and both are overwritten.

    `math.log` is not vectorised. So each value is split into 2ᵉ·m with m near 1, and ln m comes
    from the series of 2 artanh((m − 1) / (m + 1)).
    """
    twos = rest = 0.0
    for point in range(len(bits)):
        exponent = (bits[point] - _ROOT_OF_HALF) >> 52
        bits[point] -= exponent << 52
        twos += weights[point] * exponent
    for point in range(len(values)):
        s = (values[point] - 1) / (values[point] + 1)
        z = s * s
        rest += weights[point] * s * (1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9)))))
    return math.log(2) * twos + 2 * rest
