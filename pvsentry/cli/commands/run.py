import signal
import sys
import time
from pathlib import Path

import click

from pvsentry.cli.options import common
from pvsentry.schemas.errors import InputError

path = click.Path(path_type=Path)


@click.command("run")
@click.option("--config", required=True, type=path, help="The plant's TOML file, with its sources.")
@click.option("--dir", "data", type=path, help="Where to keep all data: run.data in the file.")
@click.option(
    "--broker",
    metavar="HOST:PORT",
    envvar="PVSENTRY_BROKER",
    show_envvar=True,
    help="Use this Kafka, instead of running one.",
)
@click.option(
    "--prefix",
    metavar="NAME",
    envvar="PVSENTRY_PREFIX",
    show_envvar=True,
    help="What the topics' names begin with.",
)
@click.option("--port", type=click.IntRange(0, 65535), help="The dashboard's: 8050 by default.")
@click.option(
    "--webhook",
    "webhooks",
    multiple=True,
    metavar="URL",
    help="Post alarms there. May be repeated.",
)
@click.option(
    "--history",
    multiple=True,
    type=path,
    help="Exported files or a folder to learn from, at the first start. May be repeated.",
)
@click.option(
    "--model", type=path, help="Monitor from the start, with a model from `pvsentry fit`."
)
@common.plugin_option
def command(config: Path, **given: object) -> None:
    """Run a plant: Kafka, the collector, a worker, the archiver and the dashboard.

    A part that dies is started again. Flags go before the file's [run] table.
    """
    from pvsentry.schemas.config import load_config
    from pvsentry.service.plant import PlantService

    plant = load_config(config)
    if plant.site is None:
        raise InputError(f'{config} names no site. Put a line like site = "north" at its top.')
    if not plant.sources:
        raise InputError(
            f'{config} has no sources. Add [[sources]], and under it url = "sunspec://HOST/ID".'
        )
    changes = {name: value for name, value in given.items() if value not in (None, ())}
    plant = plant.model_copy(update={"run": plant.run.model_copy(update=changes)})
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        PlantService(config, plant, log).run()
    except KeyboardInterrupt:
        log("run", "All parts have stopped.")


def interrupt(*_: object) -> None:
    """Only once, so that the parts are left to stop."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def log(part: str, text: str) -> None:
    from pvsentry.cli.output.terminal import printable

    try:
        sys.stdout.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {part:9} {printable(text)}\n")
        sys.stdout.flush()
    except (OSError, UnicodeError):  # A log that cannot be written must not stop the monitoring.
        pass
