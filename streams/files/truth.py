"""The truth about a simulated recording, kept in a JSON file beside it. Times are in seconds."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.kinds import Component, Kind

VERSION = 1


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class _Header(_Stored):
    format: Literal["pvsentry-truth"]
    version: int


class SimulatedFault(_Stored):
    kind: Kind
    component: Component
    variant: str
    onset_s: float
    end_s: float | None
    """None for a fault that is never cleared. A trip that it caused may outlast it."""
    spans_s: list[tuple[float, float]]
    """When it acts: more than one span if it is intermittent."""
    severity: float
    phase: str | None
    switch: str | None
    extent: float | None


class AvailablePower(_Stored):
    """The array's highest power, as means over consecutive intervals from time 0."""

    interval_s: float
    actual_w: list[float]
    healthy_w: list[float]
    """What it would be with no fault."""


class Truth(_Header):
    format: Literal["pvsentry-truth"] = "pvsentry-truth"
    version: int = VERSION
    plant: str
    mode: str
    trouble: bool
    seed: int
    duration_s: float
    rate_hz: float
    faults: list[SimulatedFault]
    available_power: AvailablePower


def truth_path(recording: Path) -> Path:
    """`site.truth.json` for `site.csv`, and for `site.csv.gz`."""
    plain = recording.with_suffix("") if recording.suffix.lower() == ".gz" else recording
    return plain.with_suffix(".truth.json")


def write_truth(path: Path, truth: Truth) -> None:
    path.write_text(truth.model_dump_json(indent=1) + "\n", encoding="utf-8")


def read_truth(path: Path) -> Truth:
    cure = "`pvsentry simulate` writes one beside its recording."
    try:
        text = path.read_bytes()
        version = _Header.model_validate_json(text).version
        if version != VERSION:
            raise InputError(
                f"{path} is a truth file of version {version}, and this pvsentry reads version "
                f"{VERSION}. Upgrade pvsentry, or simulate the recording again."
            )
        return Truth.model_validate_json(text)
    except OSError as error:
        raise InputError(f"Cannot read the truth file {path}: {error.strerror}. {cure}") from error
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "its text"
        raise InputError(
            f"{path} is not a valid truth file, at {place}: {first['msg']}. {cure}"
        ) from error
