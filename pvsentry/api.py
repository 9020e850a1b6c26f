"""`detect` and `fit` for Python programs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvsentry.agents.detector_settings import check_detectors
from pvsentry.batch.fitting import Fitter
from pvsentry.batch.monitoring import Monitor
from pvsentry.schemas.config import Config, load_config
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.model import FittedModel
from pvsentry.streams.files.classifier_file import load_classifier
from pvsentry.streams.files.model_file import load_model
from pvsentry.streams.readers.frames import (
    DEFAULT_SITE,
    DEFAULT_UNIT,
    file_frames,
    require_distinct_units,
    table_frames,
)


@dataclass(frozen=True)
class Result:
    incidents: tuple[Incident, ...]
    """The latest state of each."""
    notices: tuple[str, ...]
    """What was assumed or skipped."""
    model_updates: int


def detect(
    data: Any,
    *,
    baseline: str | float | None = None,
    model: FittedModel | Path | str | None = None,
    classifier: Path | str | None = None,
    site: str | None = None,
    unit: str | None = None,
    config: Mapping[str, Any] | Path | str | None = None,
) -> Result:
    """Finds the faults in a recording.

    `data` is a DataFrame, a mapping of column names to arrays, a path, or a list of those.
    `baseline` is how much of its start to learn from, such as "5s"; or else `model` comes from
    `fit`. `classifier` is a file from `pvsentry train`. `config` is a plant.toml, or a mapping of
    the same shape. Raises `InputError`.
    """
    if baseline is not None and model is not None:
        raise InputError("Give a baseline or a model, not both.")
    notices: list[str] = []
    fitted = load_model(model) if isinstance(model, Path | str) else model
    trained = None if classifier is None else load_classifier(classifier)
    monitor = Monitor(_configure(config, baseline), fitted, notices.append, classifier=trained)
    _feed(monitor, data, site, unit)
    if problems := monitor.finish():
        raise InputError("\n".join(problems))
    updates = sum(summary.model_updates for summary in monitor.summaries)
    return Result(tuple(monitor.incidents), tuple(notices), updates)


def fit(
    data: Any,
    *,
    baseline: str | float | None = None,
    config: Mapping[str, Any] | Path | str | None = None,
) -> FittedModel:
    """Learns a model from healthy recordings: from the `baseline` of each, if that is given."""
    fitter = Fitter(_configure(config, baseline), lambda notice: None)
    _feed(fitter, data, None, None)
    return fitter.fitted()


def _configure(config: Any, baseline: str | float | None) -> Config:
    given = [] if baseline is None else [f"baseline={baseline}"]
    return check_detectors(load_config(config, given))


def _feed(monitor: Monitor, data: Any, site: str | None, unit: str | None) -> None:
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not sources:
        raise InputError("The list of recordings is empty. Give at least one.")
    sources = [Path(s) if isinstance(s, os.PathLike | str) else s for s in sources]
    require_distinct_units([source for source in sources if isinstance(source, Path)], unit)
    site, options = site or monitor.config.site or DEFAULT_SITE, monitor.config.input
    for number, source in enumerate(sources, 1):
        if isinstance(source, Path):
            monitor.feed(str(source), file_frames(source, site, unit, options, monitor.notify))
        else:
            name = unit or (f"{DEFAULT_UNIT}{number}" if len(sources) > 1 else None)
            monitor.feed("the table", table_frames(source, site, name, options, monitor.notify))
