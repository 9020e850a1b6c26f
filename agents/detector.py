"""The base of every detector, built in or plugged in."""

import json
from functools import lru_cache
from typing import Any, ClassVar

from pvsentry.agents.base import Agent, S
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.settings import Section


class Detector(Agent[S, Finding]):
    """An agent whose answers are findings. The arbiter turns their alarms into incidents.

    A detector repeats an alarm in every frame for as long as it holds.
    """

    output: type[Finding] = Finding
    decisive: ClassVar[bool] = True
    """Whether its test allows for weather, so that an alarm opens an incident at once. Otherwise
    an alarm counts only at a steady operating point, once it has lasted `incidents.confirm`."""
    Settings: ClassVar[type[Section]] = Section
    """Its own settings, with their defaults. Users give them under `[detectors.NAME]`."""

    def settings(self, tick: Tick) -> Any:
        """The instance of `Settings` that holds at this frame."""
        given = tick.settings.detectors.get(self.name)
        return _settings(self.Settings, json.dumps(given) if given else "{}")


@lru_cache(256)
def _settings(section: type[Section], text: str) -> Section:
    return section.model_validate(json.loads(text))
