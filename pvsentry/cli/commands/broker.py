import signal
from pathlib import Path

import click


@click.command("broker")
@click.option("--port", type=click.IntRange(1, 65535), default=9092, show_default=True)
@click.option(
    "--dir",
    "folder",
    type=click.Path(path_type=Path),
    required=True,
    help="Where Kafka keeps its data and its log. Start it there again to go on.",
)
def command(port: int, folder: Path) -> None:
    """Run Apache Kafka on this machine, for trials and tests."""
    from pvsentry.cli.output.terminal import notify
    from pvsentry.streams.kafka.admin.local_broker import LocalBroker

    broker = LocalBroker(port, folder)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        broker.start(notify)
        print(f"Kafka is ready at {broker.address}. Ctrl-C stops it.", flush=True)
        assert broker.process
        broker.process.wait()
    except KeyboardInterrupt:
        return
    finally:
        broker.stop()
    raise click.ClickException(f"Kafka has stopped. The end of {broker.log} may say why.")
