from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.reading import reading_options
from pvsentry.schemas.durations import parse_duration
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from pvsentry.schemas.config import Config


@click.command("evaluate")
@click.argument("paths", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--labels",
    "labels_file",
    type=click.Path(path_type=Path),
    metavar="FILE.csv",
    help="Rows of recording,kind,onset_s. By default, the truth file beside each recording.",
)
@click.option(
    "--detector",
    "chosen",
    multiple=True,
    metavar="NAME|none",
    help="Score only this detector alone, and print its confusion matrix. May be repeated.",
)
@click.option(
    "--early",
    type=parse_duration,
    default="0s",
    metavar="DURATION",
    help="How long before its labelled onset a fault may be found. Default: 0s.",
)
@click.option(
    "--late",
    type=parse_duration,
    metavar="DURATION",
    help="How long after its end a fault may be found. Default: 5s, or 1d on slow telemetry.",
)
@common.config_options
@common.model_option
@common.classifier_option
@common.json_option
@reading_options
def command(
    paths: tuple[Path, ...],
    labels_file: Path | None,
    chosen: tuple[str, ...],
    early: float,
    late: float | None,
    config: "Config",
    model: Path | None,
    classifier: Path | None,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Score detection on labelled recordings: files, or folders of them."""
    from pvsentry.agents.catalog import detectors_with
    from pvsentry.cli.output.terminal import notify
    from pvsentry.evaluation.labels import find_recordings, read_labels
    from pvsentry.evaluation.printing import print_json, print_tables
    from pvsentry.evaluation.trials import Bench
    from pvsentry.streams.files.classifier_file import load_classifier
    from pvsentry.streams.files.model_file import load_model

    names = (detector.name for detector in detectors_with(config.plugins))
    enabled = [name for name in names if config.settings.incidents.hears(name)]
    if unknown := [name for name in chosen if name not in (*enabled, "none")]:
        raise InputError(f"--detector {unknown[0]}: choose from {', '.join(enabled)}, or none.")
    detectors = [name for name in enabled if name in chosen or not chosen]
    labels = read_labels(labels_file, notify) if labels_file else None
    fitted, reading = load_model(model) if model else None, config.input.overridden_by(reading)
    trained = load_classifier(classifier) if classifier else None
    bench = Bench(config, fitted, reading, notify, detectors, labels, early, late, trained)
    trials, problems = [], []
    for path in find_recordings(paths, labels, notify):
        try:
            trials += bench.run(path)
        except InputError as error:
            problems.append(str(error))
    if unused := [name for name in labels or () if name not in bench.used]:
        notify(f"labelled, but not scored: {', '.join(unused)}.")
    if trials and as_json:
        print_json(trials)
    elif trials:
        print_tables(trials, chosen)
    if problems:
        left_out = "\nThe scores leave these out." if trials else ""
        raise InputError("\n".join(problems) + left_out)
