"""What is learned about a healthy unit."""

from typing import Literal

from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import Event
from pvsentry.schemas.telemetry import ArrayModel

Mode = Literal["mppt", "ippt"]


class Projection(Event):
    """Scaling and loadings (Bakdi et al., eqs. 16 to 22), with the limits of T² and SPE."""

    rows: Integers
    """The variables that it covers, as rows of `Signals`."""
    mean: Floats
    scale: Floats
    loadings: Floats
    """A column for each component."""
    variances: Floats
    retained: int
    """The components of T². The rest make up SPE."""
    t2_limit: float
    spe_limit: float


class Density(Event):
    """A component's reference density on an even grid (eq. 26), with the limit of its KLD."""

    first: float
    spacing: float
    bandwidth: float
    values: Floats
    limit: float


class Whitening(Event):
    """A vector AR model of healthy noise, with the GLLR's threshold."""

    rows: Integers
    coefficients: Floats
    """Lag, then output channel, then input channel."""
    whitener: Floats
    threshold: float


class StepNoise(Event):
    """How far healthy signals move from one moment to the next."""

    period: float
    """A whole number of the unit's healthy swings, in seconds."""
    link: Floats
    """The volts by which the DC link follows each of the AC current's latest spans."""
    jump: Floats
    shift: Floats


class Levels(Event):
    """The median and a robust standard deviation of each of `Signals`, at one operating point."""

    mode: Mode
    centre: Floats
    spread: Floats


class Model(Event):
    """One numbered version of a stream's model, for one mode."""

    version: int
    mode: Mode
    reason: Literal["baseline", "fitted", "adapted", "relearned", "mode"]
    learned_from: int | None
    """The start of the samples that gave its noise and limits; None if not this stream's."""
    learned_until: int
    step: float
    projection: Projection
    densities: tuple[Density, Density]
    """Of the first and the last component."""
    whitening: Whitening | None
    step_noise: StepNoise
    commissioned: tuple[Levels, ...]
    """The operating points as commissioned. No update changes them, so they bound the drift."""


class NumberedArray(Event):
    """One numbered version of a slow stream's model."""

    version: int
    reason: Literal["baseline", "fitted", "carried_over"]
    """The last is for a model from a release that did not put these on record."""
    learned_until: int
    model: ArrayModel


class Commission(Event, wire="Commission"):
    """The registry's answer, when it is other than "no change"."""

    model: Model | None
    """None while a baseline is being learned, and on slow telemetry."""
    note: str = ""
    """What the user should know, such as why a baseline was started again."""
    array: NumberedArray | None = None
    """The model of slow telemetry."""

    @property
    def version(self) -> int | None:
        issued = self.array or self.model
        return issued.version if issued else None


class FittedModel(Event, wire="FittedModel"):
    """The content of a file from `pvsentry fit`."""

    modes: tuple[Model, ...] = ()
    arrays: dict[str, ArrayModel] = {}  # noqa: RUF012 (pydantic copies it)
    """The DC side of each unit, by its name."""
