from typing import Any

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.actions import act, action_options


@click.command("shelve")
@click.argument("ids", nargs=-1, metavar="[ID]...")
@common.site_option
@click.option("--unit", metavar="NAME", help="Shelve all of this unit's alarms, new ones too.")
@click.option("--for", "duration", metavar="DURATION", help="How long, such as 2h or 7d.")
@click.option("--undo", is_flag=True, help="End the shelving now.")
@action_options
def command(undo: bool, **given: Any) -> None:
    """Keep alarms, or a unit under repair, from notifying anyone for a time."""
    if undo == (given["duration"] is not None):
        raise click.UsageError("Give either --for or --undo.")
    act("unshelve" if undo else "shelve", **given)
