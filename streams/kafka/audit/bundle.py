"""The audit bundle: a ZIP file with all that is needed to make an incident again."""

import base64
import hashlib
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Literal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import Field, ValidationError

from pvsentry.schemas import incidents, wire
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.streams.kafka.audit.signing import Signature, signature_problem
from pvsentry.streams.kafka.audit.verification import Verification
from pvsentry.streams.kafka.transport.records import Order, read_entry
from pvsentry.streams.kafka.transport.topics import HISTORY, LARGEST_RECORD
from pvsentry.streams.kafka.worker.decisions import Decision, read_decision
from pvsentry.streams.kafka.worker.stream import Stream, pack, unpack

MANIFEST, STATE, FRAMES, DECISIONS = "manifest.json", "state.bin", "frames.bin", "decisions.jsonl"
SIGNATURE = "signature.json"
DRAFT = ".draft"
LARGEST_PART = 2**28
"""Of those that are read whole. The frames are read one by one."""
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class Damaged(InputError):
    """A bundle that is not as it was exported."""


class ChainLink(incidents.Record):
    """A bundle's place in an archive."""

    number: int = Field(ge=1)
    previous: str | None
    """The SHA-256 of the manifest before."""
    at: incidents.Time
    records: tuple[str, ...]
    """The start of the SHA-256 of each record in the incidents topic that it was written for."""


class BundleManifest(incidents.Record):
    format: Literal["pvsentry audit bundle"]
    version: int
    incident_id: str
    site: str
    unit: str
    sha256: dict[str, str]
    link: ChainLink | None = None
    lost: str | None = None
    """Why it holds decisions alone, with no state and no frames."""


class Entry(incidents.Record):
    """A record of a decision, as it was found in its topic."""

    topic: Literal["incidents", "history"]
    frame: int | None
    made_with: dict[str, str]
    text: str | None = None
    base64: str | None = None

    @classmethod
    def of(cls, decision: Decision) -> "Entry":
        fields = {name: getattr(decision, name) for name in ("topic", "frame", "made_with")}
        if decision.topic != HISTORY and decision.content:
            fields["text"] = decision.value.decode(errors="replace")
        else:
            fields["base64"] = base64.b64encode(decision.value).decode()
        return cls(**fields)

    def decision(self) -> Decision:
        value = base64.b64decode(self.base64 or "") if self.text is None else self.text.encode()
        return read_decision(self.topic, value, self.frame, self.made_with)


class BundleWriter:
    """Takes the state, then the frames, then the decisions. `loss` replaces the first two."""

    def __init__(
        self, file: IO[bytes], key: Ed25519PrivateKey | None, link: ChainLink | None
    ) -> None:
        self.archive = zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        self._file, self._key, self._link = file, key, link
        self._digests: dict[str, str] = {}
        self._lost: str | None = None

    @property
    def digest(self) -> str:
        return self._digests[MANIFEST]

    def loss(self, site: str, unit: str, reason: str) -> None:
        self._site, self._unit, self._lost = site, unit, reason

    def state(self, stream: Stream) -> None:
        self._site, self._unit = stream.site, stream.unit
        self._write(STATE, [pack(stream.snapshot())])

    def frames(self, values: Iterable[bytes]) -> None:
        self._write(FRAMES, (len(value).to_bytes(4, "little") + value for value in values))

    def decisions(self, incident_id: str, decisions: Iterable[Decision]) -> None:
        lines = (Entry.of(d).model_dump_json(exclude_defaults=True) + "\n" for d in decisions)
        self._write(DECISIONS, map(str.encode, lines))
        manifest = BundleManifest(
            format="pvsentry audit bundle",
            version=1,
            incident_id=incident_id,
            site=self._site,
            unit=self._unit,
            sha256=self._digests,
            link=self._link,
            lost=self._lost,
        )
        text = manifest.model_dump_json(indent=2, exclude_defaults=True).encode()
        self._write(MANIFEST, [text])
        if self._key:
            self._write(SIGNATURE, [Signature.of(text, self._key).model_dump_json().encode()])
        self.archive.close()

    def written(self) -> "Bundle":
        """The draft, once it has its decisions."""
        self._file.flush()
        return Bundle(Path(self._file.name))

    def _write(self, name: str, pieces: Iterable[bytes]) -> None:
        digest = hashlib.sha256()
        with self.archive.open(name, "w", force_zip64=True) as part:
            for piece in pieces:
                part.write(piece)
                digest.update(piece)
        self._digests[name] = digest.hexdigest()


@contextmanager
def durably(path: Path) -> Iterator[IO[bytes]]:
    """The file appears whole or not at all, even if the power fails."""
    draft = path.parent / f".{path.name}.{os.getpid()}{DRAFT}"
    try:
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
            _sync_folder(path.parent)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Mend that, or choose another place."
        ) from None


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every file system can.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def writing(
    path: Path, key: Ed25519PrivateKey | None = None, link: ChainLink | None = None
) -> Iterator[BundleWriter]:
    if path.exists():
        raise InputError(f"{path} exists, and evidence is never overwritten. Choose another name.")
    with durably(path) as file:
        writer = BundleWriter(file, key, link)
        with writer.archive:
            yield writer


class Bundle:
    """Raises `InputError` for a file that is no bundle, and `Damaged` for one that was changed.

    With a `key`, the manifest must be signed with it. Opening reads none of the large parts.
    """

    def __init__(self, path: Path, key: Ed25519PublicKey | None = None) -> None:
        self.path = path
        try:
            with self._open(MANIFEST) as part:
                text = part.read(2**20)
            self.manifest = BundleManifest.model_validate_json(text)
        except (Damaged, ValidationError):
            raise InputError(
                f"{path} is no audit bundle, or is cut short. Make one with "
                "`pvsentry audit export`."
            ) from None
        if self.manifest.version != 1:
            raise InputError(
                f"{path} has version {self.manifest.version} and this release reads version 1. "
                "Upgrade pvsentry."
            )
        self.digest = hashlib.sha256(text).hexdigest()
        with zipfile.ZipFile(path) as archive:
            names = set(archive.namelist())
        self.signature = self._signature() if SIGNATURE in names else None
        if key and (problem := signature_problem(text, self.signature, key)):
            raise Damaged(problem)
        if key and (extra := names - {MANIFEST, SIGNATURE, *self.manifest.sha256}):
            raise Damaged(f"it holds {min(extra)}, which the signature does not cover")

    def check_parts(self) -> None:
        for name in (DECISIONS,) if self.manifest.lost else (STATE, FRAMES, DECISIONS):
            digest = hashlib.sha256()
            with self._open(name) as part:
                while piece := part.read(2**20):
                    digest.update(piece)
            if digest.hexdigest() != self.manifest.sha256.get(name):
                raise Damaged(f"{name} does not match its checksum in the manifest")

    def state(self) -> Stream:
        data = self._whole(STATE)
        try:
            stream = Stream.restore(unpack(data))
        except wire.WireError as error:
            raise InputError(
                f"{self.path}: its state cannot be used, as {error}. Verify it with the release "
                f"that {DECISIONS} names."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise Damaged(f"{STATE} holds no state") from None
        if (stream.site, stream.unit) != (self.manifest.site, self.manifest.unit):
            raise Damaged(f"{STATE} is of another stream than the manifest names")
        return stream

    def entries(self) -> Iterator[Frame | Order]:
        with self._open(FRAMES) as part:
            while size := part.read(4):
                try:
                    yield read_entry(part.read(min(int.from_bytes(size, "little"), LARGEST_RECORD)))
                except wire.WireError as error:
                    raise Damaged(f"a record of {FRAMES} cannot be used, as {error}") from None

    def decisions(self) -> list[Decision]:
        lines = self._whole(DECISIONS).splitlines()
        try:
            return [Entry.model_validate_json(line).decision() for line in lines]
        except ValueError:
            raise Damaged(f"a line of {DECISIONS} holds no decision") from None

    def verify(self) -> tuple[Verification, incidents.Incident | None]:
        """With the incident as the replay leaves it."""
        self.check_parts()
        if self.manifest.lost:
            raise InputError(f"{self.path} holds no frames to verify. {self.manifest.lost}")
        stream, verification, latest = self.state(), Verification(self.decisions()), None
        for entry in self.entries():
            for decision in verification.take(stream, entry):
                if decision.content.get("id") == self.manifest.incident_id:
                    latest = incidents.Incident.model_validate_json(decision.value)
        verification.finish()
        if latest is None and not (verification.discrepancies or verification.otherwise):
            raise Damaged(f"it holds no decision about {self.manifest.incident_id}")
        return verification, latest

    def _signature(self) -> Signature:
        with self._open(SIGNATURE) as part:
            text = part.read(2**16)
        try:
            return Signature.model_validate_json(text)
        except ValidationError:
            raise Damaged(f"{SIGNATURE} holds no signature") from None

    def _whole(self, name: str) -> bytes:
        with self._open(name) as part:
            data = part.read(LARGEST_PART + 1)
        if len(data) > LARGEST_PART:
            raise InputError(f"{self.path}: {name} is over 256 MB. Export fewer --frames.")
        return data

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. Check the path.") from None
        try:
            with file, zipfile.ZipFile(file) as archive:
                if archive.namelist().count(name) != 1:
                    raise Damaged(f"it must hold one {name}")
                with archive.open(name) as part:
                    yield part
        except (*_UNREADABLE, OSError, UnicodeError):
            raise Damaged(f"{name} cannot be unpacked") from None
