from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options.broker import cluster_options, use_one_thread
from pvsentry.cli.options.common import recorded_plugins

if TYPE_CHECKING:
    from pvsentry.streams.kafka.transport.cluster import Cluster

frames_option = click.option(
    "--frames",
    type=click.IntRange(0, 10**9),
    default=600,
    show_default=True,
    help="The most frames that a bundle keeps after its first revision.",
)
key_option = click.option(
    "--key",
    type=click.Path(path_type=Path),
    envvar="PVSENTRY_AUDIT_KEY",
    show_envvar=True,
    help="Sign with this private key, from `pvsentry audit keygen`.",
)


@click.group("audit")
def command() -> None:
    """Keep incidents' evidence in signed files, and check them with no broker."""


@command.command("keygen")
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
def keygen(file: Path) -> None:
    """Make a private key in FILE, and its public key in FILE.pub."""
    from pvsentry.streams.kafka.audit.signing import fingerprint, make_key, public_path

    made = fingerprint(make_key(file).public_key())
    print(f"Made the key {made}. Keep {file} secret, and give auditors {public_path(file)}.")


@command.command("export")
@click.argument("incident_id", metavar="ID")
@cluster_options
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="FILE.zip")
@frames_option
@key_option
@recorded_plugins
def export(
    incident_id: str, connect: Callable[[], "Cluster"], out: Path, frames: int, key: Path | None
) -> None:
    """Write the state before an incident, its frames and its decisions, and verify them."""
    from pvsentry.batch.notices import plural
    from pvsentry.cli.output.evidence import check_bundle
    from pvsentry.cli.output.terminal import notify
    from pvsentry.streams.kafka.audit.export import export
    from pvsentry.streams.kafka.audit.signing import load_private_key

    use_one_thread()
    private = load_private_key(key) if key else None
    with connect() as cluster:
        if left_out := export(cluster, incident_id, out, frames, private):
            notify(f"left out {plural(left_out, 'later revision')}; more --frames would keep them.")
    check_bundle(out, private.public_key() if private else None)


@command.command("archive")
@cluster_options
@click.option(
    "--dir",
    "folder",
    required=True,
    type=click.Path(path_type=Path, file_okay=False),
    help="The archive's folder. It is made if need be.",
)
@key_option
@frames_option
@click.option("--once", is_flag=True, help="Archive what is on record now, and exit.")
@recorded_plugins
def archive(
    connect: Callable[[], "Cluster"], folder: Path, key: Path | None, frames: int, once: bool
) -> None:
    """Write every incident's bundle to a folder as it happens, each chained to the last.

    It goes on where it left off. For a new archive, a --key that does not exist is made.
    """
    import signal
    import sys

    # Each file appears whole or not at all, so any moment is good for stopping.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from pvsentry.cli.output.service_log import log_to_terminal
    from pvsentry.streams.kafka.audit import archiver, chain, signing

    use_one_thread()
    log_to_terminal(logger := archiver.logger)
    if key and not key.exists() and chain.is_new(folder):
        signing.make_key(key)
        logger.info("Made the key %s. Give auditors %s.", key, signing.public_path(key))
    with chain.open_chain(folder, signing.load_private_key(key) if key else None) as opened:
        for problem in opened.problems:
            logger.warning("In %s: %s.", folder, problem)
        with connect() as cluster:
            unsigned = "" if key else " With no --key, the bundles are not signed."
            logger.info("Archiving to %s, after bundle %d.%s", folder, opened.head.number, unsigned)
            running = archiver.Archiver(cluster, opened, frames)
            if once:
                running.step(hurry=True)
            else:
                running.run()


@command.command("verify")
@click.argument("file", type=click.Path(path_type=Path), metavar="FILE|FOLDER")
@click.option(
    "--public-key",
    type=click.Path(path_type=Path),
    help="Require that everything is signed with this key.",
)
@click.option(
    "--from",
    "first",
    type=click.IntRange(1),
    metavar="NUMBER",
    help="Of an archive: the bundles before this one were deleted on purpose.",
)
@click.option(
    "--expect",
    metavar="SHA256",
    help="Of an archive: a hash from the archiver's log, which the chain must include.",
)
@click.option(
    "--no-replay", is_flag=True, help="Of an archive: check only the chain and the checksums."
)
@recorded_plugins
def verify(
    file: Path, public_key: Path | None, first: int | None, expect: str | None, no_replay: bool
) -> None:
    """Make the decisions of a bundle, or of an archive, again from their frames.

    The exit status is 1 if any differs, or if a bundle was forged, changed or removed.
    """
    from pvsentry.cli.output.evidence import check_archive, check_bundle
    from pvsentry.streams.kafka.audit.signing import load_public_key

    use_one_thread()
    key = load_public_key(public_key) if public_key else None
    if file.is_dir():
        check_archive(file, key, first or 1, expect, replay=not no_replay)
    elif first or expect or no_replay:
        raise click.UsageError("--from, --expect and --no-replay are for an archive's folder.")
    else:
        check_bundle(file, key)
