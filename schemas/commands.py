"""All that changes a stream's behaviour, besides its samples. Each takes effect at a frame."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from pvsentry.schemas.classifier import Classifier
from pvsentry.schemas.event import Event
from pvsentry.schemas.kinds import Kind
from pvsentry.schemas.model import FittedModel
from pvsentry.schemas.settings import Settings


class Configure(Event):
    action: Literal["configure"] = "configure"
    settings: Settings


class UseModel(Event):
    """Monitor with a model from `fit`, instead of learning from a baseline."""

    action: Literal["use_model"] = "use_model"
    model: FittedModel


class NewBaseline(Event):
    """Close the open incidents, forget what was learned, and learn afresh."""

    action: Literal["new_baseline"] = "new_baseline"
    wrong_time: int | None = None
    """Takes back the stream's latest time, if it is this one. Otherwise the command is void."""


class UseClassifier(Event):
    """Name faults with a model from `train`, instead of the shipped one."""

    action: Literal["use_classifier"] = "use_classifier"
    classifier: Classifier


class Label(Event):
    """An operator confirms or corrects an incident's kind."""

    action: Literal["label"] = "label"
    incident_id: Annotated[str, Field(min_length=1, max_length=200)]
    kind: Kind
    by: Annotated[str, Field(max_length=200)]
    at: AwareDatetime


class PluginId(Event):
    name: str
    sha256: str
    """Of the file that defines the detector."""


class Deploy(Event):
    """Says which code judges the stream from here on. An agent that is new to it starts empty."""

    action: Literal["deploy"] = "deploy"
    release: str
    agents: tuple[str, ...]
    plugins: tuple[PluginId, ...] = ()


Command = Annotated[
    Configure | UseModel | NewBaseline | UseClassifier | Label | Deploy,
    Field(discriminator="action"),
]
