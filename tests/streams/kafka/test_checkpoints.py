"""Checkpoints stay whole whatever their size, and wherever their writers stop."""

import asyncio
import os
from types import SimpleNamespace
from unittest.mock import MagicMock, Mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.transport import log
from pvsentry.streams.kafka.worker import checkpoints, runner
from pvsentry.streams.kafka.worker.stream import pack, unpack
from pvsentry.streams.kafka.worker.task import Cursor

PLACE = ("checkpoints.0.intake", 0)


def test_a_state_above_kafkas_record_limit_is_restored(installation):
    provide(installation.cluster, [PLACE[0]])
    saver, blobs = checkpoints.Saver(PLACE), {"a": os.urandom(9 * 2**20), "b": b"old"}
    for offset, changed in ((5, blobs), (6, {"b": b"new"})):
        for lot in saver.save(Cursor({"frames/0": offset}), changed):
            log.write(installation.cluster, lot)
    found = checkpoints.load(installation.cluster, PLACE)
    assert (found.cursor.offsets, found.blobs) == ({"frames/0": 6}, blobs | {"b": b"new"})


def state_at(offset):
    return {"busy": b"%d" % offset, "quiet": b"%d" % (offset // 3)}


def owner(topic):
    """Loads, and then writes one record at each turn."""
    found = checkpoints.gather(topic)
    offset = found.cursor.offsets["frames/0"] if found.cursor else 0
    saver = checkpoints.Saver(PLACE, found.keys)
    while True:
        before, offset = state_at(offset), offset + 1
        everything = saver.needs_everything
        changed = {k: v for k, v in state_at(offset).items() if everything or v != before[k]}
        for lot in saver.save(Cursor({"frames/0": offset}), changed):
            for record in lot:
                yield topic.append(record)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 9)), max_size=25))
def test_owners_that_freeze_and_wake_always_leave_a_true_checkpoint(turns):
    topic, existed = [], False
    owners = [owner(topic) for _ in range(4)]
    for who, records in turns:
        for _ in range(records):
            next(owners[who])
            found = checkpoints.gather(topic)
            assert found and (found.cursor or not existed)
            if existed := found.cursor is not None:
                assert found.blobs == state_at(found.cursor.offsets["frames/0"])


def test_equal_parts_are_stored_once():
    parts = {"a": (model := os.urandom(1000)), "b": b"", "c": b"other", "d": model, "e": b""}
    assert list(unpack(pack(parts)).items()) == list(parts.items())
    assert len(pack(parts)) < 1100


@pytest.mark.parametrize(
    ("size", "seconds"), [(10**6, range(0, 100, 10)), (6 * 10**7, range(0, 100, 30))]
)
def test_large_checkpoints_come_more_seldom(monkeypatch, size, seconds):
    clock, saved = SimpleNamespace(now=0), []
    monkeypatch.setattr(runner, "time", SimpleNamespace(monotonic=lambda: clock.now))
    task = Mock(urgent=True, cursor=lambda: Cursor({"frames/0": clock.now}))
    task.blobs = lambda everything: saved.append(clock.now) or {"a": bytes(size)}
    worker = runner.Worker(Mock(), Mock(), MagicMock(), checkpoint_every=9.5)
    worker._owned[PLACE] = runner.Owned(task, Mock(save=lambda *_: []), None, 0)
    for clock.now in range(100):
        asyncio.run(worker._checkpoint(worker._due(), Mock()))
    assert saved == list(seconds)
