from typing import Any, get_args

import click

from pvsentry.cli.options.actions import act, action_options
from pvsentry.schemas.kinds import Kind


@click.command("label", epilog=f"KIND is one of {', '.join(get_args(Kind))}.")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@click.argument("kind", type=click.Choice(get_args(Kind)), metavar="KIND")
@action_options
def command(**given: Any) -> None:
    """Confirm or correct the diagnosis of incidents. The classifier learns from it."""
    act("label", **given)
