import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.broker import cluster_options, positive_duration, use_one_thread
from pvsentry.cli.options.overrides import alteration_options

if TYPE_CHECKING:
    from pvsentry.schemas.incidents import Incident
    from pvsentry.streams.kafka.audit.what_if import Alteration
    from pvsentry.streams.kafka.transport.cluster import Cluster


@click.command("replay")
@cluster_options
@click.option("--site", required=True, metavar="NAME")
@click.option("--unit", required=True, metavar="NAME")
@click.option("--verify", is_flag=True, help="Exit with 1 if a decision on record differs.")
@click.option(
    "--last",
    metavar="DURATION",
    help="Start at the latest snapshot that is this old, rather than as early as possible.",
)
@alteration_options
@common.json_option
def command(
    connect: Callable[[], "Cluster"],
    site: str,
    unit: str,
    verify: bool,
    last: str | None,
    alteration: "Alteration",
    as_json: bool,
) -> None:
    """Recompute a stream's incidents from the log, writing to no topic.

    It uses the settings on record. With others, it shows what would have changed.
    """
    from pvsentry.batch.notices import plural
    from pvsentry.batch.replaying import replay
    from pvsentry.cli.output.tables import print_incidents
    from pvsentry.cli.output.terminal import notify, printable, progress
    from pvsentry.cli.output.verification import conclude
    from pvsentry.streams.kafka.audit.what_if import paired

    if verify and alteration:
        raise click.UsageError("--verify uses the settings on record. Leave out the others.")
    since = None if last is None else time.time() - positive_duration("--last", last)
    use_one_thread()
    with connect() as cluster, progress(f"{site}/{unit}") as show:
        done = replay(cluster, site, unit, since, alteration, verify, notify, show)
    incidents = done.incidents if done.otherwise is None else done.otherwise
    if as_json:
        for incident in incidents:
            print(incident.model_dump_json())
    else:
        print_incidents(incidents)
        print()
    subject = f"{site}/{unit}, {plural(len(done.frames), 'frame')}"
    if done.verification:
        return conclude(done.verification, subject, to_stderr=as_json)
    lines = [f"Replayed {subject}."]
    if done.otherwise is not None:
        lines += [line for pair in paired(done.incidents, incidents) for line in change(*pair)]
        lines += [] if lines[1:] else ["No incident would have changed."]
    click.echo(printable("\n".join(lines)), err=as_json)


def change(old: "Incident | None", new: "Incident | None") -> Iterator[str]:
    def title(incident: "Incident") -> str:
        return f"{incident.kind}, detected at {facts(incident)['detected']}"

    if old and new:
        was, now = facts(old), facts(new)
        moved = [f"{name} {was[name]} -> {now[name]}" for name in was if was[name] != now[name]]
        if moved:
            yield f"Would have changed: {old.id}, {old.kind}: {'; '.join(moved)}."
    elif old:
        yield f"Would not have been raised: {old.id}, {title(old)}."
    elif new:
        yield f"Would have been raised: {title(new)}."


def facts(incident: "Incident") -> dict[str, str]:
    from pvsentry.schemas.incidents import format_time

    times = {
        "started": incident.started_at,
        "detected": incident.detected_at,
        "ended": incident.ended_at,
    }
    return {
        "kind": incident.kind,
        **{k: format_time(t, incident.counts_seconds) if t else "open" for k, t in times.items()},
        "detectors": ", ".join(incident.detectors),
        "severity": incident.severity or "none",
        "confidence": "none" if incident.confidence is None else f"{incident.confidence:.2f}",
    }
