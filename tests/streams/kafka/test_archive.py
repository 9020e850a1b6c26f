"""The archiver keeps every revision, and its chain shows any bundle forged, changed or removed."""

import base64
import hashlib
import json
import shutil
import subprocess
import zipfile

import pytest

from pvsentry.streams.kafka.audit import archiver, chain, signing
from pvsentry.streams.kafka.audit.bundle import Bundle
from support.broker import Installation, invoke
from support.data import ROOT

SAMPLE = ROOT / "tests/samples/archive-v1"


def archive(installation, folder, *flags, status=0):
    words = ("audit", "archive", *installation.flags, "--dir", folder, "--once", *flags)
    return invoke(*words, status=status).stderr


def verify(path, key, *flags, status=0):
    return invoke("audit", "verify", path, f"--public-key={key}.pub", *flags, status=status).output


def records_in(folder):
    bundles = map(Bundle, folder.glob("*.zip"))
    return {d.value for bundle in bundles for d in bundle.decisions() if d.topic == "incidents"}


@pytest.fixture(scope="module")
def archived(broker, faulty, tmp_path_factory):
    """Three incidents: one before the archiver started, one as it ran, and one after its death."""
    home = tmp_path_factory.mktemp("archived")
    folder, key = home / "evidence", home / "key.pem"
    with Installation(broker, home) as made:
        made.run("publish", faulty, "--site=north", "--unit=a", "--partitions=2")
        worker = made.worker("--baseline=4s", "--snapshot-every=20")
        running = made.start("audit archive", "--dir", folder, "--key", key)
        made.said(running, "Bundle 1")
        made.run("publish", faulty, "--site=north", "--unit=b")
        made.settle()
        made.said(running, "Bundle .*'b'")
        assert "Another archiver" in archive(made, folder, "--key", key, status=2)
        made.kill(running)
        made.run("publish", faulty, "--site=north", "--unit=c")
        made.settle()
        made.stop(worker)
        archive(made, folder, "--key", key)
        made.evidence, made.key = folder, key
        yield made


@pytest.fixture
def copy(archived, tmp_path):
    return shutil.copytree(archived.evidence, tmp_path / "copy")


def test_every_revision_is_archived_once_and_verifies(archived, copy):
    records = archived.records("incidents")
    assert records_in(copy) == {record.value for record in records}
    said = verify(copy, archived.key)
    assert "Verified." in said
    assert "note:" not in said
    assert archived.key.stat().st_mode & 0o077 == 0
    before = sorted(copy.glob("*.zip"))
    archived.copy("incidents", records)  # As a worker repeats them after a crash.
    archived.append("incidents", b"junk")
    assert "is no incident" in archive(archived, copy, "--key", archived.key)
    assert sorted(copy.glob("*.zip")) == before
    assert "Signed with the key" in verify(before[0], archived.key)
    assert "not checked" in invoke("audit", "verify", before[0]).stderr


def test_later_revisions_get_bundles_of_their_own(judged, tmp_path):
    archive(judged, tmp_path, "--frames=0")
    records = judged.records("incidents")
    assert len(list(tmp_path.glob("*.zip"))) == len(records) > 1
    assert records_in(tmp_path) == {record.value for record in records}
    assert "is not signed" in invoke("audit", "verify", tmp_path).stderr


def rewrite(path, change):
    with zipfile.ZipFile(path) as zipped:
        parts = {name: zipped.read(name) for name in zipped.namelist()}
    change(parts)
    with zipfile.ZipFile(path, "w") as zipped:
        for name, data in parts.items():
            zipped.writestr(name, data)


def resealed(parts):
    parts["decisions.jsonl"] += parts["decisions.jsonl"]
    manifest = json.loads(parts["manifest.json"])
    manifest["sha256"]["decisions.jsonl"] = hashlib.sha256(parts["decisions.jsonl"]).hexdigest()
    parts["manifest.json"] = json.dumps(manifest).encode()


@pytest.mark.parametrize(
    ("which", "harm", "said"),
    [
        (0, lambda path: path.unlink(), "bundle 1 is missing"),
        (1, lambda path: path.unlink(), "bundle 2 is missing"),
        (-1, lambda path: path.unlink(), "is missing"),
        (-1, lambda path: (path.unlink(), (path.parent / "head.jsonl").unlink()), "head.jsonl"),
        (1, lambda path: path.write_bytes(path.read_bytes()[:999]), "cut short"),
        (1, lambda path: rewrite(path, resealed), "signature does not match"),
        (1, lambda path: rewrite(path, lambda p: p.pop("signature.json")), "not signed"),
        (1, lambda path: rewrite(path, lambda p: p.update({"frames.bin": b""})), "checksum"),
        (1, lambda path: rewrite(path, lambda p: p.update({"a.txt": b""})), "does not cover"),
    ],
    ids=range(9),
)
def test_harm_to_the_archive_shows(archived, copy, which, harm, said):
    harm(sorted(copy.glob("*.zip"))[which])
    assert said in verify(copy, archived.key, "--no-replay", status=1)


@pytest.mark.parametrize(("same_key", "said"), [(False, "signed with the key"), (True, "follows")])
def test_a_bundle_of_another_archive_shows(archived, judged, copy, tmp_path, same_key, said):
    archive(judged, tmp_path / "other", "--key", archived.key if same_key else tmp_path / "forger")
    min((tmp_path / "other").glob("*.zip")).replace(min(copy.glob("*.zip")))
    assert said in verify(copy, archived.key, "--no-replay", status=1)


def test_the_archiver_does_not_cover_up_a_cut_end(archived, copy):
    last = max(copy.glob("*.zip"))
    last.unlink()
    assert "is missing" in archive(archived, copy, "--key", archived.key)
    assert "is missing" in verify(copy, archived.key, "--no-replay", status=1)
    (copy / "head.jsonl").unlink()
    assert "a new one" in archive(archived, copy, "--key", archived.key, status=2)


def test_old_bundles_may_be_deleted_and_a_kept_hash_shows_a_rollback(archived, copy):
    first, *_, last = sorted(copy.glob("*.zip"))
    first.unlink()
    flags = ("--no-replay", "--from=2")
    verify(copy, archived.key, *flags, "--expect", Bundle(last).digest)
    assert "no bundle has" in verify(copy, archived.key, *flags, "--expect", "0" * 64, status=1)


def test_a_crash_between_a_bundle_and_the_head_loses_nothing(judged, tmp_path):
    with chain.open_chain(tmp_path, None):
        empty = (tmp_path / "head.jsonl").read_bytes()
    archive(judged, tmp_path)
    before = sorted(tmp_path.glob("*.zip"))
    (tmp_path / "head.jsonl").write_bytes(empty)
    (tmp_path / ".half.zip.1.draft").touch()
    archive(judged, tmp_path)
    assert sorted(tmp_path.glob("*.zip*")) == before
    assert chain.read_head(tmp_path, None)[0].sha256 == Bundle(before[-1]).digest


def test_a_record_that_the_frames_do_not_give_is_put_off_and_then_kept(archived, copy, monkeypatch):
    record = archived.records("incidents")[0]
    forged = record.value.replace(b'"counts_seconds":true', b'"counts_seconds":false')
    archived.copy("incidents", [record._replace(value=forged)])
    monkeypatch.setattr(archiver, "GATHERING", 0)
    monkeypatch.setattr(archiver, "RETRY", 0)
    with chain.open_chain(copy, signing.load_private_key(archived.key)) as opened:
        running = archiver.Archiver(archived.cluster, opened, 600)
        running.step()
        assert forged not in records_in(copy)
    assert "does not verify" in archive(archived, copy, "--key", archived.key)
    assert "altered" in verify(copy, archived.key, status=1)


def test_an_incident_whose_frames_are_gone_is_kept_as_a_record(judged, installation, tmp_path):
    installation.run("topics", "--partitions=2")
    for topic in ("enrolments", "frames", "incidents"):
        installation.copy(topic, judged.records(topic))
    installation.expire("frames")
    assert "Retention has deleted" in archive(installation, tmp_path / "a")
    assert records_in(tmp_path / "a") == {record.value for record in judged.records("incidents")}
    assert "only the record is kept" in invoke("audit", "verify", tmp_path / "a").stderr
    assert "no frames" in invoke("audit", "verify", *tmp_path.glob("a/*.zip"), status=2).stderr


def test_keys_are_checked(archived, copy, tmp_path):
    other = tmp_path / "other.pem"
    invoke("audit", "keygen", other)
    assert "never overwritten" in invoke("audit", "keygen", other, status=2).stderr
    assert "Give it as --key" in archive(archived, copy, status=2)
    assert "signed with the key" in archive(archived, copy, "--key", other, status=2)
    assert "No such file" in archive(archived, copy, "--key", tmp_path / "typo.pem", status=2)
    assert "no Ed25519 private" in archive(archived, copy, f"--key={other}.pub", status=2)
    words = ("audit", "verify", copy, "--public-key", other)
    assert "no Ed25519 public" in invoke(*words, status=2).stderr
    assert "not signed" in verify(ROOT / "tests/samples/bundle-v1.zip", other, status=1)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs OpenSSL")
def test_openssl_makes_a_key_and_checks_a_signature(judged, tmp_path):
    def openssl(line):
        subprocess.run(["openssl", *line.split()], cwd=tmp_path, check=True, capture_output=True)

    openssl("genpkey -algorithm ed25519 -out key")
    (incident,) = judged.incidents()
    flags = ("--out", tmp_path / "a.zip", "--key", tmp_path / "key")
    invoke("audit", "export", incident["id"], *judged.flags, *flags)
    with zipfile.ZipFile(tmp_path / "a.zip") as zipped:
        zipped.extract("manifest.json", tmp_path)
        signature = json.loads(zipped.read("signature.json"))["base64"]
    (tmp_path / "signature").write_bytes(base64.b64decode(signature))
    openssl("pkeyutl -verify -inkey key -rawin -in manifest.json -sigfile signature")


def test_an_archive_of_version_1_opens():
    assert "unbroken chain of 2 bundles" in verify(SAMPLE, SAMPLE / "key.pem", "--no-replay")
