"""The bases of all that passes between agents, and of all that they remember."""

from typing import ClassVar

from pydantic import BaseModel, ConfigDict


class Event(BaseModel):
    """A typed, versioned message. Its arrays are shared between readers, so none may write them."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="constants")

    format_version: ClassVar[int] = 1


class State:
    """The base of a dataclass that can be snapshot. Its fields are JSON types, arrays or events."""

    __pydantic_config__ = ConfigDict(extra="forbid", ser_json_inf_nan="constants")

    format_version: ClassVar[int] = 1
