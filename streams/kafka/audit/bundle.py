"""The audit bundle: a ZIP file with all that is needed to make an incident again."""

import base64
import hashlib
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal

from pydantic import ValidationError

from pvsentry.schemas import incidents, wire
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.streams.kafka.audit.verification import Verification
from pvsentry.streams.kafka.transport.records import Order, read_entry
from pvsentry.streams.kafka.transport.topics import HISTORY, LARGEST_RECORD
from pvsentry.streams.kafka.worker.decisions import Decision, read_decision
from pvsentry.streams.kafka.worker.stream import Stream, pack, unpack

MANIFEST, STATE, FRAMES, DECISIONS = "manifest.json", "state.bin", "frames.bin", "decisions.jsonl"
LARGEST_PART = 2**28
"""Of those that are read whole. The frames are read one by one."""
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class Damaged(InputError):
    """A bundle that is not as it was exported."""


class BundleManifest(incidents.Record):
    format: Literal["pvsentry audit bundle"]
    version: int
    incident_id: str
    site: str
    unit: str
    sha256: dict[str, str]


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
    """Takes the state, then the frames, then the decisions."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._digests = archive, dict[str, str]()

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
        )
        self._write(MANIFEST, [manifest.model_dump_json(indent=2).encode()])

    def _write(self, name: str, pieces: Iterable[bytes]) -> None:
        digest = hashlib.sha256()
        with self._archive.open(name, "w", force_zip64=True) as part:
            for piece in pieces:
                part.write(piece)
                digest.update(piece)
        self._digests[name] = digest.hexdigest()


@contextmanager
def writing(path: Path) -> Iterator[BundleWriter]:
    """The file appears whole or not at all."""
    if path.exists():
        raise InputError(f"{path} exists, and evidence is never overwritten. Choose another name.")
    draft = path.parent / f".{path.name}.{os.getpid()}"
    try:
        try:
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                yield BundleWriter(archive)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another.") from None


class Bundle:
    """Raises `InputError` for a file that is no bundle, and `Damaged` for one that was changed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with self._open(MANIFEST) as part:
                self.manifest = BundleManifest.model_validate_json(part.read(2**20))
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
        for name in (STATE, FRAMES, DECISIONS):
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
        stream, verification, latest = self.state(), Verification(self.decisions()), None
        for entry in self.entries():
            for decision in stream.take(entry):
                verification.expect(decision)
                if decision.content.get("id") == self.manifest.incident_id:
                    latest = incidents.Incident.model_validate_json(decision.value)
        verification.finish()
        if latest is None and not verification.discrepancies:
            raise Damaged(f"it holds no decision about {self.manifest.incident_id}")
        return verification, latest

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
