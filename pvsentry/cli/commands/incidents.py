import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.broker import cluster_options

if TYPE_CHECKING:
    from pvsentry.schemas.incidents import Incident
    from pvsentry.streams.kafka.transport.cluster import Cluster


@click.command("incidents")
@cluster_options
@click.option("--site", metavar="NAME", help="Show only this site's.")
@click.option("--unit", metavar="NAME", help="Show only this unit's.")
@click.option("--follow", is_flag=True, help="Go on printing each new revision, until Ctrl-C.")
@common.json_option
def command(
    connect: Callable[[], "Cluster"],
    site: str | None,
    unit: str | None,
    follow: bool,
    as_json: bool,
) -> None:
    """Print the latest state of each incident on Kafka."""
    from pvsentry.batch.notices import plural
    from pvsentry.cli.output.tables import print_incidents
    from pvsentry.cli.output.terminal import notify
    from pvsentry.streams.kafka.admin.client import IncidentBook
    from pvsentry.streams.kafka.transport import log
    from pvsentry.streams.kafka.transport.topics import INCIDENTS

    def wanted(incident: "Incident") -> bool:
        return site in (None, incident.site) and unit in (None, incident.unit)

    def show(incident: "Incident") -> None:
        print(incident.model_dump_json() if as_json else news(incident), flush=True)

    with connect() as cluster:
        book, ends = IncidentBook(), log.ends(cluster, INCIDENTS)
        for record in log.read(cluster, INCIDENTS, end=ends):
            book.take(record.value)
        if book.unreadable:
            count = plural(book.unreadable, "record")
            notify(f"skipped {count} of {cluster.name(INCIDENTS)} that held no incident.")
        incidents = list(filter(wanted, book.sorted()))
        if not as_json and not follow:
            return print_incidents(incidents)
        for incident in incidents:
            show(incident)
        with contextlib.suppress(KeyboardInterrupt):
            for records in log.follow(cluster, INCIDENTS, ends) if follow else ():
                for record in records:
                    if (revised := book.take(record.value)) and wanted(revised):
                        show(revised)


def news(incident: "Incident") -> str:
    from pvsentry.cli.output.terminal import printable
    from pvsentry.schemas.incidents import format_time

    times = {"detected": incident.detected_at, "ended": incident.ended_at}
    told = (
        f"{what} {format_time(at, incident.counts_seconds)}" for what, at in times.items() if at
    )
    return printable(
        f"{incident.id} {incident.site}/{incident.unit}: {incident.kind}, {', '.join(told)}, "
        f"by {', '.join(incident.detectors)}"
    )
