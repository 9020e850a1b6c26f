"""An audit bundle stands alone, and shows any change made to it."""

import numpy as np
import pytest

from pvsentry.schemas import wire
from pvsentry.streams.kafka.audit.bundle import Bundle
from support.broker import invoke
from support.bundles import changed


def export(installation, path, *flags, status=0):
    (incident,) = installation.incidents()
    words = ("audit", "export", incident["id"], *installation.flags, "--out", path, *flags)
    return invoke(*words, status=status)


@pytest.fixture(scope="module")
def bundle(judged, tmp_path_factory):
    path = tmp_path_factory.mktemp("audit") / "incident.zip"
    export(judged, path)
    return path


def test_a_bundle_verifies_after_the_frames_and_all_topics_are_gone(installation, faulty, tmp_path):
    installation.run("publish", faulty, "--site=north", "--partitions=1")
    worker = installation.worker("--baseline=4s", "--snapshot-every=20")
    installation.settle()
    installation.stop(worker)
    (incident,) = installation.incidents()
    installation.expire("frames", {0: 30})
    export(installation, tmp_path / "kept.zip")
    installation.expire("frames")
    assert "Retention has deleted" in export(installation, tmp_path / "late.zip", status=2).stderr
    assert not list(tmp_path.glob("*late.zip*"))

    installation.delete_topics()
    said = invoke("audit", "verify", tmp_path / "kept.zip").stdout
    assert f"Verified. Incident {incident['id']} of north/east" in said
    assert Bundle(tmp_path / "kept.zip").verify()[1].model_dump(mode="json") == incident


@pytest.mark.parametrize("part", ["state.bin", "frames.bin", "decisions.jsonl"])
def test_a_changed_byte_fails(bundle, tmp_path, part):
    path = changed(bundle, tmp_path, part, lambda data: data[:-1] + b"?", resealed=False)
    assert f"{part} does not match" in invoke("audit", "verify", path, status=1).stdout


@pytest.mark.parametrize(
    ("finding", "change"),
    [
        ("altered", lambda text: text.replace(b"north", b"south")),
        ("missing", lambda text: b"".join(text.splitlines(keepends=True)[:-1])),
        ("added", lambda text: text + text.splitlines()[-1].replace(b'id\\":\\"', b'id\\":\\"x')),
    ],
)
def test_changed_decisions_fail_though_the_checksums_fit(bundle, tmp_path, finding, change):
    path = changed(bundle, tmp_path, "decisions.jsonl", change)
    assert f"The first is {finding}" in invoke("audit", "verify", path, status=1).stdout


def test_changed_samples_fail_though_the_checksums_fit(bundle, tmp_path):
    first, *rest = Bundle(bundle).entries()
    healthy = [f.model_copy(update={"values": np.array(first.values)}) for f in (first, *rest)]
    frames = b"".join(len(v).to_bytes(4, "little") + v for v in map(wire.encode, healthy))
    path = changed(bundle, tmp_path, "frames.bin", lambda _: frames)
    assert "NOT VERIFIED" in invoke("audit", "verify", path, status=1).stdout


def test_what_is_no_bundle_is_refused(bundle, tmp_path):
    (tmp_path / "short.zip").write_bytes(bundle.read_bytes()[:1000])
    assert "no audit bundle" in invoke("audit", "verify", tmp_path / "short.zip", status=2).stderr
    assert "No such file" in invoke("audit", "verify", tmp_path / "none.zip", status=2).stderr


def test_export_overwrites_nothing_and_names_an_unknown_id(judged, bundle, tmp_path):
    before = bundle.read_bytes()
    assert "never overwritten" in export(judged, bundle, status=2).stderr
    assert bundle.read_bytes() == before
    words = ("audit", "export", "f00", *judged.flags, "--out", tmp_path / "a.zip")
    assert "no incident 'f00'" in invoke(*words, status=2).stderr
