"""Runs recordings through the embedded runtime, one pipeline for each unit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pvsentry.batch.notices import stream_notices
from pvsentry.batch.slow_streams import check_slow, why_unmonitored
from pvsentry.models.detection.learning import SHORTEST_BASELINE
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.classifier import Classifier
from pvsentry.schemas.commands import Configure, UseClassifier, UseModel
from pvsentry.schemas.config import Config
from pvsentry.schemas.durations import NS, format_duration
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame, Layout
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.model import FittedModel
from pvsentry.streams.readers.frames import Notify
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.stage import Emission
from pvsentry.streams.runtime.summary import Summary
from pvsentry.streams.runtime.topology import require_monitorable

Observer = Callable[[list[Emission]], None]
"""Is shown every agent's answer for each frame."""


@dataclass
class MonitoredStream:
    source: str
    pipeline: Pipeline
    summary: Summary
    checked: bool = False


class Monitor:
    """`feed` it each source's frames, then `finish`."""

    def __init__(
        self,
        config: Config,
        model: FittedModel | None,
        notify: Notify,
        observer: Observer | None = None,
        classifier: Classifier | None = None,
    ) -> None:
        self.config, self.model, self.notify, self.observer = config, model, notify, observer
        self.classifier = classifier
        self.streams: dict[tuple[str, str], MonitoredStream] = {}

    def feed(self, source: str, frames: Iterable[Frame]) -> None:
        rows = late = 0
        for frame in frames:
            stream = self.streams.get((frame.site, frame.unit)) or self._open(source, frame)
            emissions = stream.pipeline.feed(frame)
            rows += len(frame.times)
            if not emissions:
                late += len(frame.times)
                stream.summary.skipped["late"] += len(frame.times)
                continue
            late += emissions[0].tick.skipped.get("late", 0)
            stream.summary.take(emissions)
            if not stream.checked and stream.summary.layout:
                stream.checked = True
                self._check(stream, stream.summary.layout)
            if self.observer:
                self.observer(emissions)
        if not rows:
            raise InputError(f"{source} holds no samples. Check that it is the right file.")
        if late > 0.6 * rows:
            raise InputError(
                f"{source}: the times of {late} of its {rows} rows repeat or go back. Sort them "
                "by time. Parts of one stream must be given in order, with times that continue."
            )

    def finish(self) -> list[str]:
        """Says what was skipped. Returns a message for each stream that was never monitored."""
        problems = []
        for stream in self.streams.values():
            for notice in stream_notices(stream.summary):
                self.notify(f"{stream.summary.unit}: {notice}")
            if problem := self._unmonitored(stream):
                problems.append(problem)
        return problems

    @property
    def summaries(self) -> list[Summary]:
        return [stream.summary for stream in self.streams.values()]

    @property
    def incidents(self) -> list[Incident]:
        return [incident for summary in self.summaries for incident in summary.incidents.values()]

    def _open(self, source: str, frame: Frame) -> MonitoredStream:
        pipeline = Pipeline()
        pipeline.command(Configure(settings=self.config.settings_for(frame.unit)))
        if self.model:
            pipeline.command(UseModel(model=self.model))
        if self.classifier:
            pipeline.command(UseClassifier(classifier=self.classifier))
        stream = MonitoredStream(source, pipeline, Summary(frame.site, frame.unit))
        self.streams[frame.site, frame.unit] = stream
        return stream

    def _check(self, stream: MonitoredStream, layout: Layout) -> None:
        summary = stream.summary
        baseline = self.config.settings_for(summary.unit).baseline
        try:
            require_monitorable(layout.channels, layout.step, stream.source)
            if not layout.fast:
                check_slow(stream.source, summary.unit, baseline, self.model)
            elif self.model and not self.model.modes:
                raise InputError(
                    f"{stream.source} is a fast recording, and the model is of slow telemetry. "
                    "Fit one to a recording of this kind, or give a --baseline."
                )
            elif (
                baseline
                and baseline < SHORTEST_BASELINE
                and not self.model
                and _needs_model(layout)
            ):
                raise InputError(
                    f"{stream.source}: a baseline of {format_duration(baseline)} is too short to "
                    f"learn from. Give at least {SHORTEST_BASELINE:g}s, or a --model."
                )
        except InputError:
            del self.streams[summary.site, summary.unit]
            raise

    def _unmonitored(self, stream: MonitoredStream) -> str | None:
        summary = stream.summary
        if summary.layout is None:
            return f"{stream.source} has too few samples to tell its rate. Give a longer recording."
        if not summary.layout.fast:
            baseline = self.config.settings_for(summary.unit).baseline
            return why_unmonitored(stream.source, summary, baseline)
        if summary.monitored_from is not None and summary.end - summary.monitored_from > NS // 2:
            return None
        if summary.incidents or not _needs_model(summary.layout):
            self.notify(f"{summary.unit}: no baseline was learned, so only the grid was checked.")
            return None
        if summary.postponed and summary.monitored_from is None:
            return (
                f"{stream.source}: no baseline could be learned, as {summary.postponed}. Give a "
                "recording with steady production, a longer --baseline, or a --model."
            )
        span = format_duration((summary.end - summary.start) / NS)
        return (
            f"{stream.source} lasts {span}, which is too short for its baseline and something to "
            f"monitor. Give a longer recording, a shorter --baseline (at least "
            f"{SHORTEST_BASELINE:g}s), or a --model."
        )


def _needs_model(layout: Layout) -> bool:
    """A recorder's file of AC waveforms alone is worth checking even with no baseline."""
    return layout.has_any(*VARIABLES)
