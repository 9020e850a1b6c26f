"""Checks a bundle or an archive for `pvsentry audit`, and says how that went."""

import hashlib
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from pvsentry.batch.notices import plural
from pvsentry.cli.output.tables import print_incidents
from pvsentry.cli.output.terminal import notify, printable, progress
from pvsentry.cli.output.verification import conclude, fail
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.audit.bundle import Bundle, Damaged
from pvsentry.streams.kafka.audit.chain import check_chain, is_new
from pvsentry.streams.kafka.audit.signing import Signature, fingerprint


def check_bundle(path: Path, key: Ed25519PublicKey | None) -> None:
    try:
        bundle = Bundle(path, key)
        verification, incident = bundle.verify()
    except Damaged as error:
        raise fail(f"{path} has been changed or damaged: {error}.") from None
    if incident:
        print_incidents([incident])
    with path.open("rb") as file:
        print(printable(f"SHA-256 of {path}: {hashlib.file_digest(file, 'sha256').hexdigest()}"))
    _say_who_signed(bundle.signature, key)
    about = bundle.manifest
    conclude(verification, f"Incident {about.incident_id} of {about.site}/{about.unit}")


def check_archive(
    folder: Path, key: Ed25519PublicKey | None, first: int, expected: str | None, replay: bool
) -> None:
    if is_new(folder):
        raise InputError(f"{folder} holds no archive. Give the --dir of `pvsentry audit archive`.")
    report = check_chain(folder, key, first)
    problems, bundles = report.problems, [found for _, found in sorted(report.bundles.items())]
    if expected is not None and expected.lower() not in {found.digest for found in bundles}:
        problems.append(f"no bundle has the hash {expected}")
    decisions, unreplayed = 0, 0
    with progress(str(folder)) as show:
        for done, found in enumerate(bundles):
            show(done / len(bundles))
            try:
                if found.manifest.lost or not replay:
                    found.check_parts()
                    continue
                verification = found.verify()[0]
            except Damaged as error:
                problems.append(f"{found.path.name}: {error}")
            except InputError as error:
                notify(str(error))
                unreplayed += 1
            else:
                decisions += verification.confirmed
                if verification.otherwise:
                    release = verification.releases[verification.otherwise[0].frame or 0]
                    notify(f"{found.path.name}: pvsentry {release} made it, and decided otherwise.")
                    unreplayed += 1
                problems += [f"{found.path.name}: {d}" for d in verification.discrepancies[:1]]
    if lost := [found.path.name for found in bundles if found.manifest.lost]:
        notify(
            f"the frames were gone before the archiver wrote {plural(len(lost), 'bundle')}, so "
            f"only the record is kept: {', '.join(lost[:5])}{', ...' * (len(lost) > 5)}."
        )
    if problems:
        print(*(printable(f"{problem}.") for problem in problems), sep="\n")
        raise fail(f"{folder}: {plural(len(problems), 'problem')}.")
    assert report.head
    _say_who_signed(report.signature, key)
    if not report.signature:
        notify("the archive is not signed, so whoever can write to it can rewrite the chain.")
    print(f"The archiver last wrote at {report.head.at:%Y-%m-%d %H:%M:%S} UTC.")
    if bundles:
        print(
            f"The last bundle is number {max(report.bundles)}, with the hash {bundles[-1].digest}."
        )
    whole = f"{folder}: an unbroken chain of {plural(len(bundles), 'bundle')}"
    if unreplayed:
        raise InputError(f"{whole}, but this release cannot replay {unreplayed} of them.")
    replayed = f"with {plural(decisions, 'decision')} as on record" if replay else "not replayed"
    print(printable(f"Verified. {whole}, {replayed}."))


def _say_who_signed(signature: Signature | None, key: Ed25519PublicKey | None) -> None:
    if key:
        print(f"Signed with the key {fingerprint(key)}.")
    elif signature:
        notify("the signature was not checked. Give --public-key for that.")
