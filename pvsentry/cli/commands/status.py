import json
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.broker import cluster_options

if TYPE_CHECKING:
    from pvsentry.streams.kafka.status.feed import Pulse
    from pvsentry.streams.kafka.status.progress import Progress
    from pvsentry.streams.kafka.transport.cluster import Cluster


@click.command("status")
@cluster_options
@common.json_option
def command(connect: Callable[[], "Cluster"], as_json: bool) -> None:
    """Show each stream's state, model version and lag, and any source that fails."""
    from pvsentry.cli.output.tables import print_table
    from pvsentry.cli.output.terminal import notify
    from pvsentry.streams.kafka.admin.client import home_of, read_fleet
    from pvsentry.streams.kafka.status.progress import read_progress
    from pvsentry.streams.sources.collector_status import collector_notices

    with connect() as cluster:
        progress, pulses = read_progress(cluster), read_fleet(cluster).streams()
        lags = [progress.lag.get(home_of(cluster, p.site, p.unit), 0) for p in pulses]
        if as_json:
            for pulse, lag in zip(pulses, lags, strict=True):
                fields = pulse.model_dump(mode="json", exclude={"stage"})
                print(json.dumps(fields | {"lag": lag}, ensure_ascii=False))
        elif pulses:
            headings = ("Stream", "State", "Model", "Lag", "Judged up to", "Last seen", "Notes")
            print_table(headings, map(row, pulses, lags))
        else:
            print("No streams.")
        for notice in (*notices(cluster, progress), *collector_notices(cluster)):
            notify(notice)


def row(pulse: "Pulse", lag: int) -> tuple[str, ...]:
    from pvsentry.cli.output.terminal import printable
    from pvsentry.schemas.incidents import format_time

    skipped = (f"{reason} {count}" for reason, count in pulse.skipped.items())
    cells = (
        f"{pulse.site}/{pulse.unit}",
        pulse.state,
        "" if pulse.model_version is None else str(pulse.model_version),
        str(lag),
        format_time(pulse.time, pulse.counts_seconds),
        format_time(pulse.seen_at.replace(microsecond=0), False),
        "; ".join(filter(None, (pulse.failure, pulse.note, ", ".join(skipped)))),
    )
    return tuple(map(printable, cells))


def notices(cluster: "Cluster", progress: "Progress") -> Iterator[str]:
    from pvsentry.batch.notices import plural
    from pvsentry.streams.kafka.admin.split import EVERY_AGENT, read_split
    from pvsentry.streams.kafka.status.progress import count_workers
    from pvsentry.streams.kafka.transport import log
    from pvsentry.streams.kafka.transport.topics import DEAD_LETTERS

    workers = count_workers(cluster, read_split(cluster))
    running = {name for role, count in workers.items() if count for name in role.agents}
    if not running:
        yield "no worker is running. Start one with `pvsentry worker`."
    elif absent := [name for name in EVERY_AGENT if name not in running]:
        yield f"no worker is running {', '.join(absent)}, so the others wait."
    if waiting := sum(progress.lag.values()) + progress.readings:
        yield f"{plural(waiting, 'record')} in all yet to be judged."
    if progress.lost:
        yield f"retention deleted {plural(progress.lost, 'record')} before a worker read them."
    if count := sum(log.ends(cluster, DEAD_LETTERS).values()):
        yield f"{plural(count, 'dead letter')} so far, in {cluster.name(DEAD_LETTERS)}."
