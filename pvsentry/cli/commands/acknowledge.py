from typing import Any

import click

from pvsentry.cli.options.actions import act, action_options


@click.command("acknowledge")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@action_options
def command(**given: Any) -> None:
    """Say that you have seen alarms. `pvsentry alarms` gives their ids."""
    act("acknowledge", **given)
