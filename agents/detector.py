"""The base of every detector, built in or plugged in."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

from pvsentry.agents.base import Agent, S
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.settings import Section


@dataclass
class Stateless(State, wire="Stateless"):
    """The state of a detector that remembers nothing."""


class DetectorSettings(Section):
    """The base of a detector's own settings: typed fields with defaults."""


class Detector(Agent[S, Finding]):
    """An agent whose answers are findings. The arbiter turns their alarms into incidents.

    A detector repeats an alarm in every frame for as long as it holds.
    """

    inputs: tuple[str, ...] = ("intake",)
    state: type[S] = Stateless  # type: ignore[assignment]
    output: type[Finding] = Finding
    channels: ClassVar[tuple[str, ...]] = ()
    """If any are given, it judges every stream that has them all, fast or slow."""
    decisive: ClassVar[bool] = True
    """Whether its test allows for weather, so that an alarm opens an incident at once. Otherwise
    an alarm on a fast stream counts only at a steady operating point, once it has lasted
    `incidents.confirm`."""
    Settings: ClassVar[type[Section]] = DetectorSettings
    """Its own settings, with their defaults. Users give them under `[detectors.NAME]`."""

    def applies(self, layout: Layout) -> bool:
        if self.channels:
            return set(self.channels) <= set(layout.channels)
        return super().applies(layout)

    @staticmethod
    def channel(tick: Tick, samples: Samples, name: str) -> Floats:
        """One channel's value at each of `samples.times`, in its own unit. NaN is missing."""
        assert tick.layout
        return samples.values[tick.layout.channels.index(name)]

    def settings(self, tick: Tick) -> Any:
        """The instance of `Settings` that holds at this frame."""
        given = tick.settings.detectors.get(self.name)
        return _settings(self.Settings, json.dumps(given) if given else "{}")


@lru_cache(256)
def _settings(section: type[Section], text: str) -> Section:
    return section.model_validate(json.loads(text))
