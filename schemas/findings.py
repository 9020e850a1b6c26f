"""What detectors report, and the episodes that their alarms are gathered into."""

from typing import Literal

from pydantic import Field

from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.event import Event
from pvsentry.schemas.kinds import Cause, Component, Kind

PLANT = "plant"


class Alarm(Event):
    since: int
    """The best estimate of when the trouble began."""
    at: int
    """The time of the last sample that the decision needed."""
    signal: str
    """The signal or statistic that passed its limit."""
    value: float
    limit: float
    unit: str = ""
    kind: Kind = "unknown"
    """The fault, where the detector's own test names it."""
    subject: str = PLANT
    """Alarms on one subject that overlap in time are one fault."""
    power_lost: float | None = None
    energy_lost: float | None = None
    """In W now and in Wh since the trouble began, from a detector that knows what was due."""
    share_lost: float | None = None
    """Of the rated power, from a detector that can tell that a fault has taken it."""
    cause: Cause | None = None
    detail: str = ""
    """What was seen, in plain words and figures."""
    component: Component | None = None
    """Where the detector sees the trouble. It tells a second fault from the one that is open."""
    confidence: float | None = None
    """From 0 to 1, of the kind, or else of the component. With none, a kind stands as given, and
    the component is not told to anyone."""


class Finding(Event, wire="Finding"):
    """A detector's verdict on one frame."""

    statistics: dict[str, tuple[float, float, float]] = Field(default_factory=dict)
    """The peak, the mean and the limit of each statistic that the frame allowed."""
    alarms: tuple[Alarm, ...] = ()
    """Those that hold in this frame. A detector repeats an alarm for as long as it holds."""
    cleared: dict[str, int] = Field(default_factory=dict)
    """When the trouble on a subject ended, from a detector that learns of that only later."""
    steps: tuple[int, ...] = ()
    """When the array's curve seemed to change at once, for the `curve` detector to look into."""


class Scores(Finding, wire="Scores"):
    """A frame's principal components, with T² and SPE as its statistics."""

    times: Integers
    step: float
    scores: Floats
    """A row for each component."""
    window: Floats | None = None
    """With a new model: the window before this frame, projected anew (Bakdi et al., eq. 23)."""


class PluginFindings(Event, wire="PluginFindings"):
    """What the plug-in detectors said of one frame, by their names."""

    findings: dict[str, Finding]
    statistical: tuple[str, ...] = ()
    """Those that are not decisive."""
    failed: dict[str, str] = Field(default_factory=dict)
    """Why each failed in this frame. It is off until it is changed or the stream starts afresh."""


class Evidence(Event):
    """An alarm and its detector. An episode keeps the first of each detector on each signal."""

    detector: str
    alarm: Alarm


class Episode(Event):
    """One fault, however many detectors see it."""

    frame: int
    """The frame in which it was opened."""
    subject: str
    started_at: int
    detected_at: int
    ended_at: int | None = None
    kind: Kind
    """The latest that a detector has named."""
    evidence: tuple[Evidence, ...]
    model_version: int | None
    cause: Cause | None = None
    detail: str = ""
    component: Component | None = None
    confidence: float | None = None
    """These four come with the kind, from the detector that named it."""


class Verdict(Event, wire="Verdict"):
    """All detectors' findings on a frame, taken together."""

    episodes: tuple[Episode, ...]
    """Those that are open, and those that ended in this frame."""
    alarms: tuple[Evidence, ...]
    """Those that hold in this frame."""
    suspect: bool
    """Whether an alarm that nothing excuses is waiting to be confirmed."""
    steady_since: int
    """When the operating point last moved, or an episode last ended."""


class Adaptation(Event, wire="Adaptation"):
    """Which of the three conditions holds (Bakdi et al., eq. 32)."""

    condition: Literal["fault", "normal", "update"]
    index: float
    """AD, the mean of D1 (eq. 31)."""
    limit: float
    model_version: int
