from pathlib import Path
from typing import get_args

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.reading import reading_options
from pvsentry.schemas.classifier import Method
from pvsentry.schemas.reading import ReadOptions


@click.command("train")
@common.files_argument
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The file to write.")
@click.option(
    "--labels",
    type=click.Path(path_type=Path),
    help="A CSV file with the columns recording,kind,onset_s. Simulated files need none.",
)
@click.option("--method", type=click.Choice(get_args(Method)), default="mlp", show_default=True)
@click.option("--alone", is_flag=True, help="Learn from these recordings, and no simulated ones.")
@click.option("--config", type=click.Path(path_type=Path), help="The plant's TOML file.")
@reading_options
def command(
    files: tuple[Path, ...],
    out: Path,
    labels: Path | None,
    method: Method,
    alone: bool,
    config: Path | None,
    reading: ReadOptions,
) -> None:
    """Train the fault classifier on labelled recordings, for `detect --classifier`."""
    from pvsentry.agents.decide.shipped_classifier import VERSION, shipped_classifier
    from pvsentry.cli.output.terminal import notify, printable, progress
    from pvsentry.models.diagnosis.judging import judge
    from pvsentry.schemas.config import load_config
    from pvsentry.streams.files.classifier_file import save_classifier, version_at
    from pvsentry.streams.readers.frames import DEFAULT_SITE, file_frames
    from pvsentry.training.labels import labels_of
    from pvsentry.training.recorded import recorded_cases
    from pvsentry.training.user_training import teach

    plant, version = load_config(config, []), max(version_at(out), VERSION) + 1
    reading, recordings = plant.input.overridden_by(reading), {}
    for path, known in labels_of(files, labels, notify).items():
        with progress(str(path)) as show:
            frames = file_frames(path, DEFAULT_SITE, None, reading, notify, show)
            recordings[path] = recorded_cases(str(path), frames, known, plant, notify)
    model = teach(list(recordings.values()), method, version, alone)
    save_classifier(model, out)
    for path, cases in recordings.items():
        for (seconds, kind), looks in cases:
            was, now = (judge(by, looks[-1]).answer.kind for by in (shipped_classifier(), model))
            if kind != "unknown":
                print(
                    printable(f"{path}: {kind} at {seconds:g} s was called {was}, and now {now}.")
                )
    print(printable(f"Wrote {out}: classifier {version}. Evaluate it on other recordings."))
