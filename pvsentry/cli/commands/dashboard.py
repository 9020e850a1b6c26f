import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options.broker import cluster_options, positive_duration
from pvsentry.schemas.errors import InputError

if TYPE_CHECKING:
    from pvsentry.streams.kafka.transport.cluster import Cluster

port_option = click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8050,
    show_default=True,
    help="The page's port. 0 takes any that is free.",
)


@click.command("dashboard")
@cluster_options
@port_option
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    help="Where to listen. Any address but loopback needs a token or --users.",
)
@click.option(
    "--token-file",
    type=click.Path(path_type=Path),
    help="A file with a token that operators share. PVSENTRY_TOKEN gives the same.",
)
@click.option(
    "--users",
    type=click.Path(path_type=Path),
    envvar="PVSENTRY_USERS",
    show_envvar=True,
    help="A file of named users, from `pvsentry user add`.",
)
@click.option(
    "--session-length",
    default="12h",
    show_default=True,
    metavar="DURATION",
    help="How long a browser stays signed in.",
)
@click.option("--url", metavar="URL", help="The page's address for users, if a proxy serves it.")
@click.option(
    "--silent-after",
    default="30s",
    show_default=True,
    metavar="DURATION",
    help="A stream is silent after this long with no data, or three of its steps if longer.",
)
@click.option(
    "--alertmanager",
    "alertmanagers",
    multiple=True,
    metavar="URL",
    envvar="PVSENTRY_ALERTMANAGER",
    show_envvar=True,
    help="Send alarms to this Prometheus Alertmanager. May be repeated.",
)
@click.option(
    "--resend",
    default="60s",
    show_default=True,
    metavar="DURATION",
    help="How often Alertmanager gets open and lately ended alarms again.",
)
@click.option(
    "--hold",
    metavar="DURATION",
    help="The least time for which an alert fires: six times --resend by default. Keep it above "
    "Alertmanager's group_wait and group_interval.",
)
@click.option(
    "--webhook",
    "webhooks",
    multiple=True,
    metavar="URL",
    envvar="PVSENTRY_WEBHOOK",
    show_envvar=True,
    help="Post alarms there as JSON. May be repeated.",
)
def command(
    connect: Callable[[], "Cluster"],
    port: int,
    host: str,
    token_file: Path | None,
    users: Path | None,
    session_length: str,
    url: str | None,
    silent_after: str,
    alertmanagers: tuple[str, ...],
    resend: str,
    hold: str | None,
    webhooks: tuple[str, ...],
) -> None:
    """Serve a live view of the fleet, and deliver its alarms."""
    import asyncio
    from datetime import timedelta

    from pvsentry.alarms.delivery.alertmanager import Alertmanager
    from pvsentry.alarms.delivery.receiver import Receiver, parse_url
    from pvsentry.alarms.delivery.webhook import Webhook
    from pvsentry.dashboard.access import Guard
    from pvsentry.dashboard.server import listen, serve
    from pvsentry.dashboard.state import DashboardState

    public = parse_url("--url", url) if url else None
    length = positive_duration("--session-length", session_length)
    guard = Guard(host, read_token(token_file), public, users, length)
    state = DashboardState(connect, positive_duration("--silent-after", silent_after))
    every = timedelta(seconds=positive_duration("--resend", resend))
    held = timedelta(seconds=positive_duration("--hold", hold)) if hold else None
    hooks = [parse_url("--webhook", text) for text in dict.fromkeys(webhooks)]
    managers = [parse_url("--alertmanager", text) for text in dict.fromkeys(alertmanagers)]
    with listen(host, port) as listener:
        with connect() as cluster:
            receivers: list[Receiver] = [
                Alertmanager(u, cluster.prefix, every, held) for u in managers
            ]
            state.load(cluster, [*receivers, *map(Webhook, hooks)])
        page = url or address(host, listener.getsockname()[1])
        asyncio.run(serve(state, guard, listener, page))


def read_token(path: Path | None) -> str | None:
    from pvsentry.dashboard.access import TOKEN_VARIABLE

    if path is None:
        return os.environ.get(TOKEN_VARIABLE, "").strip() or None
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"--token-file {path}: {error.strerror}. Check the path.") from None


def address(host: str, port: int) -> str:
    import socket

    if host in ("", "0.0.0.0", "::"):
        host = socket.gethostname()
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"
