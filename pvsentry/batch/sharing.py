"""Shares a run's recordings and sites between processes, with the output of a run in one.

Reading a source is one task, which also judges it if it is fast. Judging a site's slow units is
another. Each task has a monitor of its own, and their results are merged in the tasks' order.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from pvsentry.alarms.records import Place
from pvsentry.batch.monitoring import Monitor, MonitoredStream, Progress
from pvsentry.batch.processes import SpareProcesses, usable_cores
from pvsentry.batch.run_files import ProgressBar, feed_files, feed_source, no_progress
from pvsentry.cli.output import terminal
from pvsentry.energy.meter import Meters, UnitMeter
from pvsentry.report.traces.trace import Trace
from pvsentry.schemas.classifier import Classifier
from pvsentry.schemas.config import Config
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.model import FittedModel
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.frames import Notify
from pvsentry.streams.readers.sources import Source, open_sources
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.stage import Emission
from pvsentry.streams.runtime.summary import Summary

MOST_JOBS = 4
"""By default, as each process takes a few hundred MB."""
LEAST_BYTES, LEAST_ROWS = 10_000_000, 2_000_000
"""Less than this is done before another process has started."""


@dataclass
class Share:
    """What a monitor holds, on its way between processes."""

    summaries: list[Summary] = field(default_factory=list)
    waiting: dict[Place, list[Frame]] = field(default_factory=dict)
    sources: dict[Place, str] = field(default_factory=dict)
    rows: Counter[str] = field(default_factory=Counter)
    late: Counter[str] = field(default_factory=Counter)
    meters: dict[Place, UnitMeter] = field(default_factory=dict)
    traces: dict[Place, Trace] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)


Task = tuple[int, str] | Share
"""A source's number and name, or a site's waiting frames."""


class SharingMonitor(Monitor):
    """It fills `meters` and `traces`, if they are given. `jobs` is the most processes to use."""

    def __init__(
        self,
        config: Config,
        model: FittedModel | None,
        notify: Notify,
        classifier: Classifier | None = None,
        meters: Meters | None = None,
        traces: dict[Place, Trace] | None = None,
        jobs: int | None = None,
    ) -> None:
        observer = None if meters is None and traces is None else self._observe
        super().__init__(config, model, notify, observer, classifier)
        self.meters, self.traces, self._forced = meters, traces, jobs is not None
        # A plug-in's code may print, or keep what it has seen of other streams.
        jobs = 1 if config.plugins else jobs or min(usable_cores(), MOST_JOBS)
        self._spare = SpareProcesses(jobs - 1)
        self._plan = RunPlan(config, model, classifier, meters is not None, traces is not None)

    def feed_files(
        self, paths: Sequence[Path], reading: ReadOptions, site: str | None, unit: str | None
    ) -> list[str]:
        """As `run_files.feed_files`."""
        # A pipe cannot be opened twice.
        if not self._spare.count or not all(path.is_file() or path.is_dir() for path in paths):
            self._spare.count = 0
            return feed_files(self, paths, reading, site, unit)
        options = self.config.input.overridden_by(reading)
        opening = partial(open_sources, paths, options, site=site or self.config.site, unit=unit)
        with self._spare as spare:
            sizes = _sizes(paths)
            if unit is None and (self._forced or sum(sizes) - max(sizes, default=0) > LEAST_BYTES):
                spare.start(partial(self._plan.prepare, opening), len(sizes) - 1)
            sources, problems = opening(self.notify)
            tasks: list[Task] = [(number, source.name) for number, source in enumerate(sources)]
            shares = spare.map(partial(self._plan.do, sources, terminal.progress), tasks)
            for source, share in zip(sources, shares, strict=True):
                problems += self._absorb(share)
                source.notes.add_all(share.notes)
            del shares
            if sources:
                sources[0].notes.flush()
            return problems + self.judge_sites()

    def _judge_waiting(
        self, waiting: dict[Place, list[Frame]], progress: Progress | None
    ) -> list[str]:
        if not self._spare.count:
            return super()._judge_waiting(waiting, progress)
        sites: dict[str, Share] = defaultdict(Share)
        rows: Counter[str] = Counter()
        for place in list(waiting):
            share = sites[place[0]]
            share.waiting[place], share.sources[place] = waiting.pop(place), self._sources[place]
            rows[place[0]] += sum(len(frame.times) for frame in share.waiting[place])
        if self._forced or rows.total() - max(rows.values(), default=0) > LEAST_ROWS:
            self._spare.start(partial(self._plan.prepare, None), len(sites) - 1)
        tasks: list[Task] = list(sites.values())
        shares = self._spare.map(partial(self._plan.do, [], terminal.progress), tasks)
        return [problem for share in shares for problem in self._absorb(share)]

    def do(self, task: Task, sources: Sequence[Source], bar: ProgressBar) -> Share:
        """One task, in a monitor that has done no other."""
        notes: list[tuple[str, str]] = []
        if isinstance(task, Share):
            self._sources = task.sources
            with bar("comparing the units") as show:
                problems = self._judge_waiting(task.waiting, show)
        elif (source := sources[task[0]]).name == task[1]:
            with source.notes.diverted(notes):
                problems = feed_source(self, source, bar)
        else:
            raise LookupError("the files have changed since the first process opened them")
        meters = self.meters.units if self.meters else {}
        held = self.summaries, self._waiting, self._sources, self._rows, self._late
        return Share(*held, meters, self.traces or {}, problems, notes)

    def _absorb(self, share: Share) -> list[str]:
        self._sources |= share.sources
        for summary in share.summaries:
            place = summary.site, summary.unit
            self.streams[place] = MonitoredStream(self._sources[place], Pipeline(), summary)
        self._waiting |= share.waiting
        self._rows += share.rows
        self._late += share.late
        if self.meters:
            self.meters.units |= share.meters
        if self.traces is not None:
            self.traces |= share.traces
        return share.problems

    def _observe(self, emissions: list[Emission]) -> None:
        if self.traces is not None:
            tick = emissions[0].tick
            self.traces[tick.site, tick.unit].take(emissions)
        if self.meters:
            self.meters.observe(emissions)


@dataclass(frozen=True)
class RunPlan:
    """All that a process needs to do any task."""

    config: Config
    model: FittedModel | None
    classifier: Classifier | None
    metered: bool
    traced: bool

    def prepare(
        self, opening: Callable[[Notify], tuple[list[Source], list[str]]] | None
    ) -> Callable[[Task], Share]:
        return partial(self.do, opening(_ignore)[0] if opening else [], no_progress)

    def do(self, sources: Sequence[Source], bar: ProgressBar, task: Task) -> Share:
        meters = Meters() if self.metered else None
        traces: dict[Place, Trace] | None = defaultdict(Trace) if self.traced else None
        own = SharingMonitor(self.config, self.model, _ignore, self.classifier, meters, traces, 1)
        return own.do(task, sources, bar)


def _ignore(notice: str) -> None:
    """The first process says what opening the files showed, and a task's monitor says nothing."""


def _sizes(paths: Sequence[Path]) -> list[int]:
    """Of each file, roughly as if it were not packed."""
    try:
        files = [f for path in paths for f in (path.rglob("*") if path.is_dir() else [path])]
        packed = (".gz", ".zip", ".parquet", ".pq", ".xlsx")
        return [f.stat().st_size * (4 if f.suffix in packed else 1) for f in files if f.is_file()]
    except OSError:
        return []
