"""`detect` and `fit` for Python programs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvsentry.agents.detector_settings import check_detectors
from pvsentry.batch.fitting import Fitter
from pvsentry.batch.monitoring import Monitor
from pvsentry.batch.run_files import feed_files, no_progress
from pvsentry.schemas.config import Config, load_config
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.model import FittedModel
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.files.classifier_file import load_classifier
from pvsentry.streams.files.model_file import load_model
from pvsentry.streams.files.plugin_file import PluginSource, load_plugins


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
    plugins: Iterable[PluginSource] = (),
) -> Result:
    """Finds the faults in a recording.

    `data` is a DataFrame, a mapping of column names to arrays, a file or a folder, or a list of
    those. Their slow units are one site, unless the data names sites.

    `baseline` is how much of its start to learn from, such as "5s"; or else `model` comes from
    `fit`. `classifier` is a file from `pvsentry train`. `config` is a plant.toml, or a mapping of
    the same shape. `plugins` are files of detectors, or their classes. Raises `InputError`.
    """
    if baseline is not None and model is not None:
        raise InputError("Give a baseline or a model, not both.")
    notices: list[str] = []
    fitted = load_model(model) if isinstance(model, Path | str) else model
    trained = None if classifier is None else load_classifier(classifier)
    plant = _configure(config, baseline, plugins)
    monitor = Monitor(plant, fitted, notices.append, classifier=trained)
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


def _configure(config: Any, baseline: str | float | None, plugins: Any = ()) -> Config:
    given = [] if baseline is None else [f"baseline={baseline}"]
    return check_detectors(load_config(config, given), load_plugins(plugins))


def _feed(monitor: Monitor, data: Any, site: str | None, unit: str | None) -> None:
    if isinstance(data, list | tuple) and not data:
        raise InputError("The list of recordings is empty. Give at least one.")
    if problems := feed_files(monitor, data, ReadOptions(), site, unit, no_progress):
        raise InputError("\n".join(problems))
