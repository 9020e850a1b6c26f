"""All that changes a stream's behaviour, besides its samples. Each takes effect at a frame."""

from typing import Annotated, Literal

from pydantic import Field

from pvsentry.schemas.event import Event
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


Command = Annotated[Configure | UseModel | NewBaseline, Field(discriminator="action")]
