"""Runs the whole system, and each detector alone, over labelled recordings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pvsentry.agents.learn.registry import DEFAULT_BASELINE
from pvsentry.batch.monitoring import Monitor
from pvsentry.cli.output.terminal import progress
from pvsentry.evaluation.labels import Labels, truth_labels
from pvsentry.evaluation.scoring import Alert, Outcome, TrueFault, judge
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.classifier import Classifier
from pvsentry.schemas.commands import Configure, UseClassifier, UseModel
from pvsentry.schemas.config import Config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.model import FittedModel
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import unit_name
from pvsentry.streams.readers.clock import start_time
from pvsentry.streams.readers.frames import DEFAULT_SITE, Notify, file_frames
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.summary import Summary
from pvsentry.streams.runtime.topology import applicable, deployment

WHOLE = "all"
FAST_LATE, SLOW_LATE = 5.0, 86400.0
SLOW_BASELINE = 30 * 86400.0

_Solo = tuple[Pipeline, Summary]


class Trial(NamedTuple):
    """One unit's recording, with the outcome of the whole system and of each detector alone."""

    file: Path
    unit: str
    outcomes: dict[str, Outcome]
    applicable: list[str]


@dataclass
class Bench:
    config: Config
    model: FittedModel | None
    reading: ReadOptions
    notify: Notify
    detectors: Sequence[str]
    """Those to run alone."""
    labels: dict[str, Labels] | None = None
    """By unit or file name. Without them each recording has its truth file."""
    early: float = 0.0
    late: float | None = None
    classifier: Classifier | None = None
    used: set[str] = field(default_factory=set)
    """The names in `labels` that a recording has had."""

    def run(self, path: Path) -> list[Trial]:
        """Reads the file once, for all the pipelines. Raises `InputError`."""
        truth = truth_labels(path) if self.labels is None and path.is_file() else None
        monitor = Monitor(self.config, self.model, self.notify, classifier=self.classifier)
        solos: dict[str, dict[str, _Solo]] = {}
        with progress(str(path)) as show:
            site = self.config.site or DEFAULT_SITE
            frames = file_frames(
                path, site, None, self.reading, self.notify, show, self.config.frame_of
            )
            monitor.feed(str(path), self._shared(frames, solos))
        problems, trials = "\n".join(monitor.finish()), []
        for whole in monitor.summaries:
            if whole.layout is None:
                raise InputError(problems)
            labels = truth or self._labels(path, whole.unit)
            runs = {WHOLE: whole} | {name: run[1] for name, run in solos[whole.unit].items()}
            outcomes = {name: self._judge(labels, whole, run) for name, run in runs.items()}
            usable = applicable(whole.layout.channels, whole.layout.step, self.config.plugins)
            trials.append(Trial(path, whole.unit, outcomes, usable))
        # A fault in the baseline may well keep it from being learned. That is no bad input.
        if problems and not all(trial.outcomes[WHOLE].left_out for trial in trials):
            raise InputError(problems)
        return trials

    def _shared(
        self, frames: Iterable[Frame], solos: dict[str, dict[str, _Solo]]
    ) -> Iterator[Frame]:
        for frame in frames:
            if frame.unit not in solos:
                solos[frame.unit] = {name: self._solo(frame, name) for name in self.detectors}
            for pipeline, summary in solos[frame.unit].values():
                summary.take(pipeline.feed(frame))
            yield frame

    def _solo(self, frame: Frame, detector: str) -> _Solo:
        """A pipeline of its own, as an open incident freezes the model that others judge by."""
        settings, pipeline = self.config.settings_for(frame.unit), Pipeline()
        incidents = settings.incidents.model_copy(update={"detectors": (detector,)})
        pipeline.command(Configure(settings=settings.model_copy(update={"incidents": incidents})))
        pipeline.command(deployment(self.config.plugins))
        if self.model:
            pipeline.command(UseModel(model=self.model))
        if self.classifier:
            pipeline.command(UseClassifier(classifier=self.classifier))
        return pipeline, Summary(frame.site, frame.unit)

    def _labels(self, path: Path, unit: str) -> Labels:
        for name in (unit, path.name) if unit == unit_name(path) else (unit,):
            if self.labels and name in self.labels:
                self.used.add(name)
                return self.labels[name]
        raise InputError(
            f"{path}: the labels have no row for {unit!r}. Add one, with no kind if it is healthy."
        )

    def _judge(self, labels: Labels, whole: Summary, run: Summary) -> Outcome:
        """Times are the recording's own seconds, or else count from its first sample."""
        assert whole.layout
        origin = 0.0 if whole.counts_seconds else (start_time(self.reading) or whole.start) / NS
        shift = origin if labels.dated else 0.0
        baseline = self._baseline(whole)
        late = FAST_LATE if whole.layout.fast else SLOW_LATE
        return judge(
            [TrueFault(kind, onset - shift, end - shift) for kind, onset, end in labels.faults],
            [Alert(i.detected_at.timestamp() - origin, i.kind) for i in run.incidents.values()],
            whole.start / NS - origin + baseline,
            whole.end / NS - origin,
            learns=baseline > 0,
            early=self.early,
            late=late if self.late is None else self.late,
        )

    def _baseline(self, whole: Summary) -> float:
        """As asked for, not as taken, so that putting it off excuses no fault."""
        layout = whole.layout
        assert layout
        grid_alone = whole.monitored_from is None and not layout.has_any(*VARIABLES)
        if self.model or grid_alone:
            return 0.0
        usual = DEFAULT_BASELINE if layout.fast else SLOW_BASELINE
        return self.config.settings_for(whole.unit).baseline or usual
