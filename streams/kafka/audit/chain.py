"""A folder of numbered bundles, each of which holds the hash of the one before.

The chain cannot show that its own end was cut off, so a signed head names the last bundle.
"""

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from pvsentry.schemas import incidents
from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.audit import bundle
from pvsentry.streams.kafka.audit.bundle import Bundle, BundleWriter, ChainLink, Damaged
from pvsentry.streams.kafka.audit.signing import Signature, signature_problem

HEAD = "head.jsonl"
NEW_FOLDER = "Keep the folder as it is, and archive into a new one."


class ChainHead(incidents.Record):
    """The first line of its file. The second, if there is one, signs it."""

    format: Literal["pvsentry audit archive"]
    version: Literal[1] = 1
    number: int = 0
    sha256: str | None = None
    """Of the last bundle's manifest."""
    at: incidents.Time
    topic_id: str = ""
    offsets: dict[int, int] = {}  # noqa: RUF012 (pydantic copies it)
    """In that incidents topic, all records before these are archived."""


def bundle_paths(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if p.suffix == ".zip" and p.name[0] != ".")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Check the path.") from None


def read_head(folder: Path, key: Ed25519PublicKey | None) -> tuple[ChainHead, Signature | None]:
    """Raises `Damaged`."""
    try:
        text, _, signed = (folder / HEAD).read_bytes().strip().partition(b"\n")
        head = ChainHead.model_validate_json(text)
        signature = Signature.model_validate_json(signed) if signed else None
    except OSError as error:
        raise Damaged(f"it cannot be read: {error.strerror}") from None
    except ValueError:
        raise Damaged("it is damaged, or of a later release") from None
    if key and (problem := signature_problem(text, signature, key)):
        raise Damaged(problem)
    return head, signature


@dataclass
class ChainReport:
    problems: list[str] = field(default_factory=list)
    bundles: dict[int, Bundle] = field(default_factory=dict)
    """Those whose manifests hold up, by number."""
    head: ChainHead | None = None
    signature: Signature | None = None


def check_chain(folder: Path, key: Ed25519PublicKey | None, first: int = 1) -> ChainReport:
    """Checks the manifests alone. Bundles before the number `first` may be gone."""
    report = ChainReport()
    problems, bundles = report.problems, report.bundles
    try:  # Before the listing, as a running archiver writes it after each bundle.
        report.head, report.signature = read_head(folder, key)
    except Damaged as error:
        problems.append(f"{HEAD}: {error}, so bundles may be missing from the end")
    for path in bundle_paths(folder):
        try:
            found = Bundle(path, key)
        except Damaged as error:
            problems.append(f"{path.name}: {error}")
        except InputError as error:
            problems.append(str(error).rstrip("."))
        else:
            if (link := found.manifest.link) is None:
                problems.append(f"{path.name} is not part of a chain")
            elif (twin := bundles.setdefault(link.number, found)).digest != found.digest:
                problems.append(f"{twin.path.name} and {path.name} both are number {link.number}")
    named = {
        number - 1: b.manifest.link.previous for number, b in bundles.items() if b.manifest.link
    }
    for number, found in sorted(bundles.items()):
        if named.get(number, found.digest) != found.digest:
            problems.append(f"{found.path.name} is not the bundle that the next one follows")
    head = report.head
    if head and head.number in bundles and bundles[head.number].digest != head.sha256:
        problems.append(f"{bundles[head.number].path.name} is not the bundle that {HEAD} names")
    end = max([head.number if head else 0, *bundles])
    problems += _gaps([first - 1, *sorted(n for n in bundles if n >= first), end + 1])
    return report


def _gaps(numbers: list[int]) -> Iterable[str]:
    for before, after in itertools.pairwise(numbers):
        if after - before == 2:
            yield f"bundle {before + 1} is missing"
        elif after - before > 2:
            yield f"bundles {before + 1} to {after - 1} are missing"


class Chain:
    """Appends to a folder. Only `open_chain` makes one."""

    def __init__(self, folder: Path, key: Ed25519PrivateKey | None) -> None:
        self.folder, self._key = folder, key
        self.archived: set[str] = set()
        """The hashes of the records that the bundles were written for."""
        if is_new(folder):
            self._save(ChainHead(format="pvsentry audit archive", at=datetime.now(UTC)))
        public = key.public_key() if key else None
        try:  # A new head over a doubtful one would vouch for whatever was done to the folder.
            self.head, signature = read_head(folder, public)
        except Damaged as error:
            raise InputError(
                f"{folder / HEAD}: {error}. Give the --key with which the archive began, if it had "
                f"one. Otherwise: {NEW_FOLDER}"
            ) from None
        if signature and not key:
            raise InputError(f"{folder} is signed with the key {signature.key}. Give it as --key.")
        report = check_chain(folder, public)
        self.problems = report.problems
        for number, found in sorted(report.bundles.items()):
            assert found.manifest.link
            self.archived.update(found.manifest.link.records)
            if (number - 1, found.manifest.link.previous) == (self.head.number, self.head.sha256):
                self._advance(number=number, sha256=found.digest)  # A crash came between the two.

    @contextmanager
    def appending(self, incident_id: str, records: list[str]) -> Iterator[BundleWriter]:
        link = ChainLink(
            number=self.head.number + 1,
            previous=self.head.sha256,
            at=datetime.now(UTC),
            records=tuple(records),
        )
        name = re.sub(r"[^0-9A-Za-z]", "_", incident_id)[:40]
        with bundle.writing(
            self.folder / f"{link.number:08}-{name}.zip", self._key, link
        ) as writer:
            yield writer
        self.archived.update(records)
        self._advance(number=link.number, sha256=writer.digest)

    def note_progress(self, topic_id: str, offsets: dict[int, int]) -> None:
        if (topic_id, offsets) != (self.head.topic_id, self.head.offsets):
            self._advance(topic_id=topic_id, offsets=offsets)

    def _advance(self, **changes: object) -> None:
        self._save(self.head.model_copy(update={"at": datetime.now(UTC), **changes}))

    def _save(self, head: ChainHead) -> None:
        lines = [head.model_dump_json()]
        if self._key:
            lines.append(Signature.of(lines[0].encode(), self._key).model_dump_json())
        with bundle.durably(self.folder / HEAD) as file:
            file.write("".join(f"{line}\n" for line in lines).encode())
        self.head = head


def is_new(folder: Path) -> bool:
    return not folder.is_dir() or not ((folder / HEAD).exists() or bundle_paths(folder))


@contextmanager
def open_chain(folder: Path, key: Ed25519PrivateKey | None) -> Iterator[Chain]:
    """Holds the folder's lock, as two writers would fork the chain."""
    import fcntl  # Windows lacks it, and can verify all the same.

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / ".lock", os.O_WRONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Choose another.") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another archiver is writing to {folder}. Choose another.") from None
        for draft in folder.glob(f".*{bundle.DRAFT}"):
            draft.unlink()
        yield Chain(folder, key)
    finally:
        os.close(lock)
