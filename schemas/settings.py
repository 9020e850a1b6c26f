"""How a stream is monitored. Every window is in seconds, so one set serves every sample rate."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, JsonValue, model_validator

from pvsentry.schemas.durations import parse_duration
from pvsentry.schemas.event import Event
from pvsentry.schemas.model import Mode
from pvsentry.schemas.reading import parse_zone
from pvsentry.schemas.telemetry import TelemetrySettings


def _seconds(value: Any) -> Any:
    return parse_duration(value) if isinstance(value, str) else value


def _zone(name: str) -> str:
    parse_zone(name)
    return name


Seconds = Annotated[float, Field(ge=0, le=4e9), BeforeValidator(_seconds)]
Window = Annotated[float, Field(ge=0.1, le=10), BeforeValidator(_seconds)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Rate = Annotated[float, Field(ge=50, le=10_000)]

USUAL_SUPPORT = 2.0


class Section(Event):
    model_config = ConfigDict(allow_inf_nan=False)


class PlantSettings(Section):
    frequency: Literal[50, 60] | None = None
    """The grid's nominal frequency in Hz. By default it is told from the signals."""
    mode: Mode | None = None
    """The mode during the baseline, for a stream with no `limited` channel."""
    rated_power: Positive | None = None
    """In W. By default it is the most that the healthy unit has given."""
    rated_current: Positive | None = None
    """The inverter's limit in A rms a phase, as on its nameplate. By default it comes from
    `rated_power`, or else it is the most that the healthy unit has carried."""
    voltage_support: Annotated[float, Field(ge=0, le=10)] = USUAL_SUPPORT
    """The grid code's k factor: the reactive current, as a share of the limit, that is due for
    each share of voltage beyond the dead band."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """In degrees north and east. They tell where the sun is."""
    tilt: Annotated[float, Field(ge=0, le=90)] | None = None
    azimuth: Annotated[float, Field(ge=0, le=360)] | None = None
    """In degrees from the horizontal, and clockwise from north. By default the array is taken
    to face the equator at the usual tilt for its latitude."""
    group: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Units of one group are alike: they are compared with each other alone, and should give the
    same power for each watt of `rated_power`."""
    peak_power: Positive | None = None
    """The array's nameplate in W, for its yield and performance ratio. By default `rated_power`."""
    temperature_coefficient: Annotated[float, Field(ge=-0.01, le=0)] = -0.0035
    """The share by which the modules' power changes with each kelvin."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone in which people are shown times and days. By default that of the files, or UTC."""
    price: Positive | None = None
    """What a kWh is worth."""
    currency: Annotated[str, Field(max_length=8, pattern=r"^[^\p{C}]*$")] = ""
    """Shown beside each sum of money."""

    @model_validator(mode="after")
    def _whole_location(self) -> "PlantSettings":
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self


class PeersSettings(Section):
    margin: Positive = 1.0
    """Multiplies the losses that count. Above 1 the detector is less sensitive."""
    grace: Annotated[Seconds, Field(le=86400)] = 1800.0
    """How long a site's other units wait for one that is late. It is at least two intervals."""


class PmuSettings(Section):
    rate: Rate = 200
    """Reports a second, at most."""


class FilterSettings(Section):
    time_constant: Annotated[Seconds, Field(gt=0, le=1)] = 0.01
    """Gives r = exp(step / time_constant) in eq. 5."""
    window: Annotated[Seconds, Field(le=2)] = 0.03
    rate: Rate = 100
    """Samples a second after thinning."""


class KldSettings(Section):
    window: Window = 1.1
    reference: Window = 3.3
    points: Annotated[int, Field(ge=20, le=1000)] = 100
    limit: Literal["calibrated", "paper"] = "calibrated"
    """`paper` is the largest validation value (eq. 36), with no allowance for resolution."""


class AdaptationSettings(Section):
    window: Window = 1.65
    share: Share = 0.25
    """CL_AD as a share of CL_D1."""
    rule: Literal["full", "paper"] = "full"
    """`paper` watches D1 alone and updates the scaling alone."""


class GllrSettings(Section):
    order: Annotated[int, Field(ge=1, le=10)] = 5
    b: Annotated[float, Field(ge=0.1, le=10)] = 3.0
    false_alarm_period: Annotated[Seconds, Field(ge=1)] = 600.0
    threshold: Literal["calibrated", "paper"] = "calibrated"
    """`paper` is h = ln γ."""


class KicaSettings(Section):
    landmarks: Annotated[int, Field(ge=16, le=1000)] = 40
    components: Annotated[int, Field(ge=1, le=15)] = 4
    width: Annotated[float, Field(ge=1, le=1000)] = 20.0
    """The kernel's c."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.99
    limit: Literal["calibrated", "paper"] = "calibrated"
    """`paper` is the KDE of the training statistics, with no allowance for resolution."""


class StepsSettings(Section):
    margin: Positive = 1.0
    """Multiplies every limit. Above 1 the detector is less sensitive."""


class EnvelopeSettings(Section):
    drift: Share = 0.25
    """How far the operating point may drift from the commissioned one."""


class GridSettings(Section):
    voltage_band: Share = 0.1
    frequency_band: Positive = 0.3


class IncidentSettings(Section):
    detectors: tuple[str, ...] | Literal["all"] = "all"
    """Those that may open an incident or add to one. "all" takes in those that come later."""
    confirm: Seconds = 2.0
    """How long a statistical detector's alarm must last."""
    clear: Seconds = 2.0
    """How long all must be quiet before an incident ends."""
    excuse_weather: bool = True

    def hears(self, detector: str) -> bool:
        return self.detectors == "all" or detector in self.detectors


class Settings(Section):
    baseline: Annotated[Seconds, Field(gt=0)] | None = None
    """How much of a stream's start to learn from: by default 5 s if fast and 30 d if slow."""
    frame: Annotated[Seconds, Field(ge=0.02, le=86400 * 31)] | None = None
    """How much of a recording is judged in one go. Longer frames cost less, and their decisions
    come later. By default the rate decides. It is read where frames are cut."""
    plant: PlantSettings = PlantSettings()
    pmu: PmuSettings = PmuSettings()
    filter: FilterSettings = FilterSettings()
    kld: KldSettings = KldSettings()
    adaptation: AdaptationSettings = AdaptationSettings()
    gllr: GllrSettings = GllrSettings()
    kica: KicaSettings = KicaSettings()
    steps: StepsSettings = StepsSettings()
    envelope: EnvelopeSettings = EnvelopeSettings()
    grid: GridSettings = GridSettings()
    telemetry: TelemetrySettings = TelemetrySettings()
    peers: PeersSettings = PeersSettings()
    incidents: IncidentSettings = IncidentSettings()
    detectors: dict[str, dict[str, JsonValue]] = {}  # noqa: RUF012 (pydantic copies it)
    """What is given of the settings that a detector declares itself, by its name."""


_AT_ONCE = {"confirm": 0, "excuse_weather": False}
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "bakdi": {
        "pmu": {"rate": 10_000},
        "filter": {"rate": 1000},
        "kld": {"limit": "paper"},
        "adaptation": {"rule": "paper"},
        "incidents": {"detectors": ["kld"], **_AT_ONCE},
    },
    "abdaoui": {
        "kica": {"landmarks": 300, "limit": "paper"},
        "incidents": {"detectors": ["kica"], **_AT_ONCE},
    },
    "chen": {
        "gllr": {"b": 0.5, "threshold": "paper"},
        "incidents": {"detectors": ["gllr"], **_AT_ONCE},
    },
}
"""Each paper's method with the paper's own settings."""
