"""The flags with which `send` and `replay` change how a stream is monitored."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pvsentry.cli.options.common import plugin_option


def alteration_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets them as one argument, `alteration`."""
    file = click.Path(path_type=Path)

    @click.option("--config", type=file, help="Replace the settings with this TOML file's.")
    @click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change one setting and keep the rest, as in kld.window=2s. May be repeated.",
    )
    @click.option("--baseline", metavar="DURATION", help="Learn afresh, from this much.")
    @click.option("--model", type=file, help="Monitor with a model from `pvsentry fit`.")
    @click.option("--classifier", type=file, help="Name faults with one from `pvsentry train`.")
    @plugin_option
    @functools.wraps(command)
    def altered(
        *args: Any,
        config: Path | None,
        overrides: tuple[str, ...],
        baseline: str | None,
        model: Path | None,
        classifier: Path | None,
        plugins: tuple[Path, ...],
        **kwargs: Any,
    ) -> Any:
        from pvsentry.agents.detector_settings import check_detectors
        from pvsentry.cli.options.broker import check_baseline
        from pvsentry.schemas.config import load_config
        from pvsentry.streams.files.classifier_file import load_classifier
        from pvsentry.streams.files.model_file import load_model
        from pvsentry.streams.files.plugin_file import load_plugins, load_versions
        from pvsentry.streams.kafka.audit.what_if import Alteration

        if baseline is not None and model:
            raise click.UsageError("Give --baseline or --model, not both.")
        overrides += () if baseline is None else (f"baseline={baseline}",)
        given = load_versions(plugins)
        plant = check_detectors(load_config(config, overrides), load_plugins() + given)
        check_baseline(plant)
        alteration = Alteration(
            plant if config else None,
            overrides,
            load_model(model) if model else None,
            load_classifier(classifier) if classifier else None,
            new_baseline=baseline is not None,
            plugins=given,
        )
        return command(*args, alteration=alteration, **kwargs)

    return altered
