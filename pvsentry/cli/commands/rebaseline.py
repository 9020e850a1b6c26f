from typing import Any

import click

from pvsentry.cli.options.actions import act, action_options


@click.command("rebaseline")
@click.option("--site", required=True, metavar="NAME")
@click.option("--unit", required=True, metavar="NAME")
@action_options
def command(**given: Any) -> None:
    """After a repair, end a unit's incidents and learn what is normal afresh."""
    act("rebaseline", **given)
