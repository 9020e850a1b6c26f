"""What the commands of operators' actions share."""

import getpass
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from pvsentry.cli.options.broker import cluster_options

if TYPE_CHECKING:
    from pvsentry.streams.kafka.transport.cluster import Cluster

_DONE = {
    "acknowledge": "acknowledged",
    "shelve": "shelved until {until:%Y-%m-%d %H:%M:%S} UTC",
    "unshelve": "taken off the shelf",
    "label": "labelled {kind}; the stream takes it at its next frame",
    "rebaseline": "a new baseline starts at the stream's next frame",
}


def action_options(command: Callable[..., Any]) -> Callable[..., Any]:
    by = click.option(
        "--by",
        metavar="NAME",
        envvar="PVSENTRY_OPERATOR",
        show_envvar=True,
        help="Who is acting. By default, your login name.",
    )
    note = click.option("--note", default="", metavar="TEXT", help="Kept with the action.")
    return cluster_options(by(note(command)))


def act(action: str, connect: Callable[[], "Cluster"], by: str | None, **fields: Any) -> None:
    from pvsentry.alarms.actions import Request, plan, record
    from pvsentry.alarms.board import read_board
    from pvsentry.alarms.records import wall_clock
    from pvsentry.cli.output.terminal import printable
    from pvsentry.streams.kafka.admin.client import read_fleet

    request = Request.of({"action": action, "by": _login() if by is None else by, **fields})
    with connect() as cluster:
        pulses = read_fleet(cluster).streams() if request.unit else []
        units = {(pulse.site, pulse.unit) for pulse in pulses}
        actions = plan(request, read_board(cluster), units, wall_clock())
        record(cluster, actions)
    for done in actions:
        subject = " ".join(filter(None, (done.id, done.site and f"{done.site}/{done.unit}")))
        print(printable(f"{subject}: {_DONE[action].format(until=done.until, kind=done.kind)}."))


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise click.UsageError("Say who you are, with --by.") from None
