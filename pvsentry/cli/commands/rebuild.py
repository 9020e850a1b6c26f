from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options.broker import cluster_options, use_one_thread

if TYPE_CHECKING:
    from pvsentry.streams.kafka.transport.cluster import Cluster


@click.command("rebuild")
@cluster_options
def command(connect: Callable[[], "Cluster"]) -> None:
    """Free the agents to be split anew among workers. Every stream keeps its state.

    Stop all workers first.
    """
    from pvsentry.batch.notices import plural
    from pvsentry.streams.kafka.admin.rebuild import rebuild

    use_one_thread()
    with connect() as cluster:
        streams = rebuild(cluster)
    print(f"Carried over {plural(streams, 'stream')}. Start workers with any split.")
