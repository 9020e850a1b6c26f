import signal
from typing import Any

import click

from pvsentry.cli.commands.dashboard import port_option

# Windows has no SIGHUP.
STOPPING = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


@click.command("live")
@port_option
def command(port: int) -> None:
    """Try it all: a local Kafka, workers, a simulated fleet and the dashboard."""
    from pvsentry.cli.options.broker import use_one_thread
    from pvsentry.demo.live import run_live

    use_one_thread()
    for number in STOPPING:
        signal.signal(number, stop)
    try:
        run_live(port)
    except KeyboardInterrupt:
        print("\nStopped.")


def stop(*_: Any) -> None:
    """A second Ctrl-C must not cut the clearing up short."""
    for number in STOPPING:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
