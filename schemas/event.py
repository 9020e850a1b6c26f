"""The bases of all that passes between agents, and of all that they remember."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict


class Storable:
    """A type that is stored on its own says under which name: `class Frame(Event, wire="Frame")`.

    That name never changes, so the class may be renamed. A change that old data does not fit
    needs a higher `version` and a step in `schemas.migrations`. A subclass inherits neither.
    """

    wire_name: ClassVar[str] = ""
    format_version: ClassVar[int] = 1

    def __init_subclass__(cls, wire: str = "", version: int = 1, **others: Any) -> None:
        super().__init_subclass__(**others)
        cls.wire_name, cls.format_version = wire, version


class Event(Storable, BaseModel):
    """A typed, versioned message. Its arrays are shared between readers, so none may write them."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="constants")


class State(Storable):
    """The base of a dataclass that can be snapshot. Its fields are JSON types, arrays or events."""

    __pydantic_config__ = ConfigDict(extra="forbid", ser_json_inf_nan="constants")
