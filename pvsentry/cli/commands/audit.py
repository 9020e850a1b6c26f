import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options.broker import cluster_options, use_one_thread

if TYPE_CHECKING:
    from pvsentry.streams.kafka.transport.cluster import Cluster


@click.group("audit")
def command() -> None:
    """Keep an incident's evidence in one file, and check it with no broker."""


@command.command("export")
@click.argument("incident_id", metavar="ID")
@cluster_options
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="FILE.zip")
@click.option(
    "--frames",
    type=click.IntRange(0, 10**9),
    default=600,
    show_default=True,
    help="The most frames to keep after the one in which it was detected.",
)
def export(incident_id: str, connect: Callable[[], "Cluster"], out: Path, frames: int) -> None:
    """Write the state before an incident, its frames and its decisions, and verify them."""
    from pvsentry.batch.notices import plural
    from pvsentry.cli.output.terminal import notify
    from pvsentry.streams.kafka.audit.export import export

    use_one_thread()
    with connect() as cluster:
        if left_out := export(cluster, incident_id, out, frames):
            notify(f"left out {plural(left_out, 'later revision')}; more --frames would keep them.")
    check(out)


@command.command("verify")
@click.argument("file", type=click.Path(path_type=Path))
def verify(file: Path) -> None:
    """Make a bundle's decisions again from its frames. The exit status is 1 if any differs."""
    use_one_thread()
    check(file)


def check(path: Path) -> None:
    from pvsentry.cli.output.tables import print_incidents
    from pvsentry.cli.output.terminal import printable
    from pvsentry.cli.output.verification import conclude, fail
    from pvsentry.streams.kafka.audit.bundle import Bundle, Damaged

    try:
        bundle = Bundle(path)
        verification, incident = bundle.verify()
    except Damaged as error:
        raise fail(f"{path} has been changed or damaged: {error}.") from None
    if incident:
        print_incidents([incident])
    with path.open("rb") as file:
        print(printable(f"SHA-256 of {path}: {hashlib.file_digest(file, 'sha256').hexdigest()}"))
    about = bundle.manifest
    conclude(verification, f"Incident {about.incident_id} of {about.site}/{about.unit}")
