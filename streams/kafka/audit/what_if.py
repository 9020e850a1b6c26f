"""A replay with other settings, and how its incidents differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from pvsentry.schemas.classifier import Classifier
from pvsentry.schemas.commands import (
    Command,
    Configure,
    Deploy,
    NewBaseline,
    PluginId,
    UseClassifier,
    UseModel,
)
from pvsentry.schemas.config import Config, load_config
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.model import FittedModel
from pvsentry.schemas.settings import Settings
from pvsentry.streams.kafka.transport.records import Order
from pvsentry.streams.kafka.worker.stream import Stream
from pvsentry.streams.runtime.topology import deployment

_NEVER = datetime.max.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Alteration:
    """What is to differ from the record. All else stays as it was."""

    config: Config | None = None
    """Replaces the settings whole."""
    overrides: tuple[str, ...] = ()
    """Each `section.key=value`, laid over the settings."""
    model: FittedModel | None = None
    classifier: Classifier | None = None
    new_baseline: bool = False
    plugins: tuple[PluginId, ...] = ()
    """They run from the start, beside those on record or instead of their namesakes."""

    def __bool__(self) -> bool:
        return bool(self.changes_settings or self.model or self.classifier or self.new_baseline)

    @property
    def changes_settings(self) -> bool:
        return bool(self.config or self.overrides)

    def settings(self, unit: str, recorded: Settings) -> Settings:
        base = self.config.settings_for(unit) if self.config else recorded
        return load_config(base.model_dump(exclude_defaults=True), self.overrides).settings

    def commands(self, unit: str, recorded: Settings) -> Iterator[Command]:
        """Those that bring it about on a stream with these settings."""
        if self.changes_settings:
            yield Configure(settings=self.settings(unit, recorded))
        if self.new_baseline:
            yield NewBaseline()
        if self.model:
            yield UseModel(model=self.model)
        if self.classifier:
            yield UseClassifier(classifier=self.classifier)

    def branch(self, stream: Stream) -> Stream:
        """A copy that goes on under the alteration."""
        copy = Stream.restore(stream.snapshot())
        assert copy.intake
        waiting, copy.intake.commands = copy.intake.commands, []
        settings = settings_after(copy.intake.settings, waiting)
        for command in (*filter(self._keeps, waiting), *self.commands(stream.unit, settings)):
            copy.command(command)
        if self.plugins:
            copy.command(self._deployed(copy.intake.deployed))
        return copy

    def entry(self, entry: Frame | Order) -> Frame | Order | None:
        """A record of the log as the altered stream takes it."""
        if isinstance(entry, Frame):
            return entry
        if isinstance(entry.command, Configure):
            command = Configure(settings=self.settings(entry.unit, entry.command.settings))
            return entry.model_copy(update={"command": command})
        if isinstance(entry.command, Deploy):
            return entry.model_copy(update={"command": self._deployed(entry.command)})
        return entry if self._keeps(entry.command) else None

    def _deployed(self, recorded: Deploy | None) -> Deploy:
        plugins = (*(recorded.plugins if recorded else ()), *self.plugins)
        return deployment({plugin.name: plugin for plugin in plugins}.values())

    def _keeps(self, command: Command) -> bool:
        if isinstance(command, UseModel):
            return not (self.model or self.new_baseline)
        return not (isinstance(command, UseClassifier) and self.classifier)


def settings_after(settings: Settings, commands: Sequence[Command]) -> Settings:
    return next((c.settings for c in reversed(commands) if isinstance(c, Configure)), settings)


def paired(
    before: Sequence[Incident], after: Sequence[Incident]
) -> list[tuple[Incident | None, Incident | None]]:
    """An id follows the frame of detection, so the same fault is known by overlapping in time."""
    pairs: list[tuple[Incident | None, Incident | None]] = []
    left = list(after)
    for old in before:
        match = min(
            (new for new in left if _overlap(old, new)),
            key=lambda new: (new.id != old.id, abs(new.started_at - old.started_at)),
            default=None,
        )
        pairs.append((old, match))
        if match:
            left.remove(match)
    pairs += [(None, new) for new in left]
    return sorted(pairs, key=lambda pair: min(i.detected_at for i in pair if i))


def _overlap(one: Incident, other: Incident) -> bool:
    ended = min(one.ended_at or _NEVER, other.ended_at or _NEVER)
    return max(one.started_at, other.started_at) <= ended
