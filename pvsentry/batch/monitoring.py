"""Runs recordings through the embedded runtime, one pipeline for each unit."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from pvsentry.agents.prepare.quality import has_output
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
from pvsentry.streams.readers.notes import SummedNotes
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.merging import merge_by_time, needs_join
from pvsentry.streams.runtime.site_join import SiteJoin
from pvsentry.streams.runtime.site_weather import is_weather
from pvsentry.streams.runtime.stage import Emission
from pvsentry.streams.runtime.summary import Summary
from pvsentry.streams.runtime.topology import applicable, deployment, require_monitorable

Observer = Callable[[list[Emission]], None]
"""Is shown every agent's answer for each frame."""
Progress = Callable[[float], None]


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
        self._waiting: dict[tuple[str, str], list[Frame]] = {}
        self._sources: dict[tuple[str, str], str] = {}
        self._rows: Counter[str] = Counter()
        self._late: Counter[str] = Counter()

    def feed(self, source: str, frames: Iterable[Frame]) -> None:
        """Fast streams are judged at once. Slow ones wait for the rest of their site."""
        joined: dict[tuple[str, str], bool] = {}
        for frame in frames:
            key = frame.site, frame.unit
            self._rows[source] += len(frame.times)
            self._sources.setdefault(key, source)
            if key not in joined and (needed := needs_join(frame)) is not None:
                joined[key] = needed
            waiting = self._waiting.setdefault(key, [])
            waiting.append(frame)
            if not joined.get(key, True):
                for each in self._waiting.pop(key):
                    self._judge(each)
        if not self._rows[source]:
            raise InputError(f"{source} holds no samples. Check that it is the right file.")
        if problem := self._out_of_order(source):
            raise InputError(problem)

    def judge_sites(self, progress: Progress | None = None) -> list[str]:
        """Judges the slow streams that were fed. Returns a message for each that was refused."""
        waiting, self._waiting = self._waiting, {}
        sources = dict.fromkeys(self._sources[key] for key in waiting)
        problems = list(self._stray_weather(waiting))
        problems += self._judge_waiting(waiting, progress)
        problems += filter(None, map(self._out_of_order, sources))
        return list(dict.fromkeys(problems))

    def _judge_waiting(
        self, waiting: dict[tuple[str, str], list[Frame]], progress: Progress | None
    ) -> list[str]:
        """Empties `waiting`, so that the frames which have been judged take no memory."""
        problems: list[str] = []
        joins: dict[str, SiteJoin] = defaultdict(SiteJoin)
        total, refused = sum(map(len, waiting.values())), set()
        merged = merge_by_time(waiting.pop(key) for key in list(waiting))
        for done, (given, hold_from) in enumerate(merged):
            join = joins[given.site]
            if not join.knows(given.unit) and not is_weather(given):
                join.configure(given.unit, self.config.settings_for(given.unit))
            for frame in join.take(given, hold_from):
                try:
                    if (frame.site, frame.unit) not in refused:
                        self._judge(frame)
                except InputError as error:
                    refused.add((frame.site, frame.unit))
                    problems.append(str(error))
            if progress:
                progress(done / total)
        return problems

    def finish(self) -> list[str]:
        """Says what was skipped. Returns a message for each stream that was never monitored."""
        problems, notes = self.judge_sites(), SummedNotes(self.notify, "units")
        compared = {summary.site for summary in self.summaries if summary.peers.peers}
        for stream in self.streams.values():
            for notice in stream_notices(stream.summary):
                notes.add(stream.summary.unit, f"{stream.summary.unit}: {notice}")
            problem, unit = self._unmonitored(stream), stream.summary.unit
            if problem and stream.summary.site in compared:  # Units join and leave a site.
                reason = problem.removeprefix(f"{stream.source}: ")
                notes.add(unit, f"{unit} was not monitored: {reason.removeprefix(unit + ' ')}")
            elif problem:
                problems.append(problem)
        notes.flush()
        self._report_plugins()
        return problems

    def _report_plugins(self) -> None:
        layouts = {summary.layout for summary in self.summaries if summary.layout}
        for plugin in self.config.plugins:
            suited = (applicable(one.channels, one.step, [plugin]) for one in layouts)
            if layouts and not any(plugin.name in names for names in suited):
                self.notify(f"the plug-in {plugin.name} applies to none of these streams.")
            if failed := [s for s in self.summaries if plugin.name in s.failed_plugins]:
                more = f" and {len(failed) - 1} more" if failed[1:] else ""
                self.notify(
                    f"the plug-in {plugin.name} failed on {failed[0].unit}{more}, and was off from "
                    f"there: {failed[0].failed_plugins[plugin.name]}"
                )

    def _judge(self, frame: Frame) -> None:
        key = frame.site, frame.unit
        stream = self.streams.get(key) or self._open(self._sources[key], frame)
        emissions = stream.pipeline.feed(frame)
        if not emissions:
            self._late[stream.source] += len(frame.times)
            stream.summary.skipped["late"] += len(frame.times)
            return
        self._late[stream.source] += emissions[0].tick.skipped.get("late", 0)
        stream.summary.take(emissions)
        if not stream.checked and stream.summary.layout:
            stream.checked = True
            self._check(stream, stream.summary.layout)
        if self.observer:
            self.observer(emissions)

    def _out_of_order(self, source: str) -> str | None:
        late, rows = self._late.pop(source, 0), self._rows[source]
        if late <= 0.6 * rows:
            return None
        return (
            f"{source}: the times of {late} of its {rows} rows repeat or go back. Sort them "
            "by time. Parts of one stream must be given in order, with times that continue."
        )

    def _stray_weather(self, waiting: dict[tuple[str, str], list[Frame]]) -> Iterator[str]:
        sites = {site for (site, _), frames in waiting.items() if not is_weather(frames[0])}
        for key, frames in waiting.items():
            if key[0] not in sites:
                yield (
                    f"{self._sources[key]} has nothing to monitor: it holds the weather alone "
                    f"({', '.join(frames[0].channels)}). Give it together with the files of the "
                    "site's units, and with --site if those name another site."
                )

    @property
    def summaries(self) -> list[Summary]:
        return [stream.summary for stream in self.streams.values()]

    @property
    def incidents(self) -> list[Incident]:
        return [incident for summary in self.summaries for incident in summary.incidents.values()]

    def _open(self, source: str, frame: Frame) -> MonitoredStream:
        pipeline = Pipeline()
        pipeline.command(Configure(settings=self.config.settings_for(frame.unit)))
        if self.config.plugins:
            pipeline.command(deployment(self.config.plugins))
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
            require_monitorable(layout.channels, layout.step, stream.source, self.config.plugins)
            if not applicable(layout.channels, layout.step):
                return
            if not layout.fast:
                model = self.model if has_output(layout) else None
                check_slow(stream.source, summary.unit, None if layout.polled else baseline, model)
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
        if not applicable(summary.layout.channels, summary.layout.step):
            summary.monitored_from = summary.plugins_from
            if summary.plugins_from is None:
                return f"{stream.source}: only a plug-in applies to it, and that judged none of it."
            return None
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
