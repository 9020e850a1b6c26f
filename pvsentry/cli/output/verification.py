"""Says how a verification went, for `replay --verify` and for audit bundles."""

from collections.abc import Iterator

import click

from pvsentry.batch.notices import plural
from pvsentry.cli.output.terminal import notify, printable
from pvsentry.schemas.release import RELEASE
from pvsentry.streams.kafka.audit.verification import Verification
from pvsentry.streams.kafka.transport.records import provenance


def fail(reason: str, to_stderr: bool = False) -> click.exceptions.Exit:
    click.echo(printable(f"NOT VERIFIED. {reason}"), err=to_stderr)
    return click.exceptions.Exit(1)


def conclude(verification: Verification, subject: str, to_stderr: bool = False) -> None:
    """Exits with status 1 if the record and the replay differ."""
    for notice in _notices(verification):
        notify(notice)
    if found := verification.discrepancies:
        count = "1 decision differs" if len(found) == 1 else f"{len(found)} decisions differ"
        raise fail(f"{subject}: {count}. The first is {found[0]}.", to_stderr)
    count = plural(verification.confirmed, "decision")
    if otherwise := verification.otherwise:
        release = verification.releases[otherwise[0].frame or 0]
        story = (
            f"pvsentry {release} made the record, and this release, {RELEASE}, decides otherwise "
            f"in {plural(len(otherwise), 'place')}. The first is {otherwise[0].name}: "
            f"{otherwise[0].detail}."
        )
        if verification.checkpointed is None:
            cure = f"Only pvsentry {release} can check this bundle, so verify it there."
            raise fail(f"{subject}: {story} {cure}", to_stderr)
        notify(f"{story} The workers' ledger shows that the record is as they wrote it.")
    click.echo(printable(f"Verified. {subject}: {count}, as on record."), err=to_stderr)


def _notices(verification: Verification) -> Iterator[str]:
    if verification.releases and not verification.otherwise:
        releases = " and ".join(sorted(set(verification.releases.values())))
        yield f"pvsentry {releases} made the record up to frame {max(verification.releases)}."
    if verification.vouched:
        count = plural(verification.vouched, "earlier decision")
        yield f"the snapshot's ledger vouches for {count}, without a replay."
    if verification.pending:
        yield f"the workers have yet to make {plural(verification.pending, 'decision')}."
    if verification.rounded:
        yield f"{plural(verification.rounded, 'decision')} matched only to rounding."
    if verification.rounded or verification.discrepancies:
        for made_with in verification.elsewhere:
            yield (
                f"the record was made by {'; '.join(made_with.values())}. This is "
                f"{'; '.join(provenance().values())}."
            )
