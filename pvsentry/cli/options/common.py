"""Flags that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

files_argument = click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
site_option = click.option("--site", metavar="NAME", help="The site that the units belong to.")
unit_option = click.option(
    "--unit",
    metavar="NAME",
    help="Take the files as consecutive parts of this unit. By default each file is a unit.",
)
model_option = click.option(
    "--model",
    type=click.Path(path_type=Path),
    help="Monitor from the start, with a model from `pvsentry fit`.",
)
classifier_option = click.option(
    "--classifier",
    type=click.Path(path_type=Path),
    help="Name the faults with a classifier from `pvsentry train`, instead of the shipped one.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")


plugin_option = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="FILE.py",
    help="Also run the detectors that this Python file defines. May be repeated.",
)


def recorded_plugins(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --plugin, and loads each, for a command that repeats what is on record."""

    @click.option(
        "--plugin",
        "plugins",
        multiple=True,
        type=click.Path(path_type=Path),
        metavar="FILE.py",
        help="The file of a plug-in that the record names. May be repeated.",
    )
    @functools.wraps(command)
    def supplied(*args: Any, plugins: tuple[Path, ...], **kwargs: Any) -> Any:
        from pvsentry.streams.files.plugin_file import load_versions

        load_versions(plugins)
        return command(*args, **kwargs)

    return supplied


def config_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --baseline, --config, --set and --plugin. The command gets them as one, `config`."""

    @click.option(
        "--baseline",
        metavar="DURATION",
        help="How much of each stream's start to learn from, such as 5s or 30d.",
    )
    @click.option("--config", type=click.Path(path_type=Path), help="The plant's TOML file.")
    @click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change one setting, as in kld.window=2s or preset=bakdi. May be repeated.",
    )
    @plugin_option
    @functools.wraps(command)
    def configured(
        *args: Any,
        baseline: str | None,
        config: Path | None,
        overrides: tuple[str],
        plugins: tuple[Path, ...],
        **kwargs: Any,
    ) -> Any:
        from pvsentry.agents.detector_settings import check_detectors
        from pvsentry.schemas.config import load_config
        from pvsentry.streams.files.plugin_file import load_plugins

        if baseline is not None and kwargs.get("model"):
            raise click.UsageError("Give --baseline or --model, not both.")
        given = [] if baseline is None else [f"baseline={baseline}"]
        plant = check_detectors(load_config(config, [*overrides, *given]), load_plugins(plugins))
        return command(*args, config=plant, **kwargs)

    return configured
