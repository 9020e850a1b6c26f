from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.reading import reading_options
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from pvsentry.schemas.config import Config


@click.command("fit")
@common.files_argument
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The file to write.")
@common.config_options
@common.unit_option
@reading_options
def command(
    files: tuple[Path, ...], out: Path, config: "Config", unit: str | None, reading: ReadOptions
) -> None:
    """Learn a model from healthy recordings, for `detect --model`."""
    from pvsentry.batch.fitting import Fitter
    from pvsentry.batch.run_files import feed_files
    from pvsentry.cli.output.terminal import notify
    from pvsentry.streams.files.model_file import save_model

    fitter = Fitter(config, notify)
    if problems := feed_files(fitter, files, reading, unit=unit):
        raise InputError("\n".join(problems))
    model = fitter.fitted()
    save_model(model, out)
    modes = "MPPT and IPPT" if len(model.modes) > 1 else "one mode"
    print(f"Wrote {out}: a model of {modes if model.modes else ', '.join(model.arrays)}.")
