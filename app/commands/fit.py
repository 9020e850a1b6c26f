from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry import options
from pvsentry.reading_options import reading_options
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from pvsentry.schemas.config import Config


@click.command("fit")
@options.files_argument
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The file to write.")
@options.config_options
@options.unit_option
@reading_options
def command(
    files: tuple[Path, ...], out: Path, config: "Config", unit: str | None, reading: ReadOptions
) -> None:
    """Learn a model from healthy recordings, for `detect --model`."""
    from pvsentry.feeding import feed_files
    from pvsentry.fitting import Fitter
    from pvsentry.streams.model_file import save_model
    from pvsentry.terminal import notify

    fitter = Fitter(config, notify)
    if problems := feed_files(fitter, files, reading, unit=unit):
        raise InputError("\n".join(problems))
    model = fitter.fitted()
    save_model(model, out)
    modes = "MPPT and IPPT" if len(model.modes) > 1 else "one mode"
    print(f"Wrote {out}: a model of {modes if model.modes else ', '.join(model.arrays)}.")
