"""A site's join in the workers: as on files, across crashes, and with late and silent units."""

import json
import random
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import pandas as pd

import pvsentry
from pvsentry.alarms.monitoring_gaps import GapWatch
from pvsentry.batch.publishing import SiteSorter
from pvsentry.schemas import wire
from pvsentry.schemas.commands import NewBaseline
from pvsentry.schemas.config import load_config
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.kafka.admin.split import Role
from pvsentry.streams.kafka.transport.records import KafkaRecord, Order, SiteOrder, read_entry
from pvsentry.streams.kafka.worker.partition import Assignment
from pvsentry.streams.kafka.worker.readings import Relay
from pvsentry.streams.kafka.worker.stream import Stream
from pvsentry.streams.kafka.worker.task import Batch
from pvsentry.streams.readers.sources import open_sources
from pvsentry.streams.runtime.site_join import SiteJoin
from support.broker import detected, invoke
from support.telemetry import during, rooftop

UNITS = ("a", "b", "c", "weak", "silent")


@cache
def park():
    """Simulated. `weak` loses half on day 17, and `silent` sends nothing from day 18 on."""
    sky, chance = rooftop(days=21, step="30min"), np.random.default_rng(0)
    power = (sky.i_pv * sky.v_pv).fillna(0)
    tables = {
        unit: pd.DataFrame({"time": sky.time, "p_ac": power * chance.normal(size, 0.01, len(sky))})
        for size, unit in enumerate(UNITS, 1)
    }
    tables["weak"].loc[during(sky, 17), "p_ac"] *= 0.5
    tables["silent"] = tables["silent"][during(sky, 0, 18)]
    return tables | {"sky": sky[["time", "irradiance", "t_ambient"]]}


def write_park(folder, first_day=0, last_day=99):
    folder.mkdir()
    for name, table in park().items():
        if len(rows := table[during(table, first_day, last_day)]):
            rows.to_csv(folder / f"{name}.csv", index=False)
    return folder


@cache
def readings():
    """As gateways send them. `b` is always 40 minutes late."""
    rows = [
        (row.pop("time"), name, row)
        for name, table in park().items()
        for row in table.to_dict("records")
    ]
    rows.sort(key=lambda row: row[0] + pd.Timedelta(minutes=40 * (row[1] == "b")))
    return [
        json.dumps(
            {"site": "park", "unit": unit, "time": time.timestamp(), "values": values}
        ).encode()
        for time, unit, values in rows
    ]


def published(data):
    sources, _ = open_sources(data, ReadOptions(), lambda notice: None, "park")
    frames = (frame for source in sources for frame in source.frames())
    return [wire.encode(entry) for entry in SiteSorter().entries(frames)]


def relayed(values, crashes=0):
    """What the relay sends. After each crash it goes on from an earlier checkpoint."""

    def start():
        return Relay(Assignment(Role(), "p", 1, load_config()), 1)

    records = [KafkaRecord("p.readings", 0, n, 0, None, v, ()) for n, v in enumerate(values)]
    chance, relay, sent, blobs, at = random.Random(0), start(), [], {}, 0

    def run(end):
        relay.receive(Batch(("readings", 0), at, end, records[at:end], len(records)))
        relay.run()
        sent.extend(relay.out)
        relay.out.clear()

    for end in sorted(chance.sample(range(len(records)), crashes)):
        run(end)
        at, cursor = end, relay.cursor()
        blobs |= relay.blobs(everything=False)
        run(min(end + chance.randrange(30), len(records)))
        (relay := start()).load(cursor, blobs)
    run(len(records))
    return sent


def judged(sent):
    """The incidents, and the streams."""
    streams, incidents = {}, {}
    for record in sent:
        entry = read_entry(record.value)
        stream = streams.get(entry.unit) or streams.setdefault(
            entry.unit, Stream("park", entry.unit)
        )
        incidents |= {
            d.content["id"]: d.content for d in stream.take(entry) if d.topic == "incidents"
        }
    return sorted(incidents.values(), key=lambda incident: incident["id"]), streams


def causes(incidents):
    return {incident["unit"]: incident["cause"] for incident in incidents}


EXPECTED = {"weak": "partial_loss", "silent": "no_data"}


def test_crashes_change_no_frame_of_live_units_that_are_late_or_silent():
    calm, shaken = relayed(readings()), relayed(readings(), crashes=12)
    assert len(shaken) > len(calm)
    assert list(dict.fromkeys(record.value for record in shaken)) == [r.value for r in calm]
    assert {json.loads(record.key)[1] for record in calm} == set(UNITS)
    incidents, streams = judged(r for r in shaken if json.loads(r.key)[1] not in ("a", "c"))
    assert causes(incidents) == EXPECTED

    # Neither the wait for a late unit nor the frames that tell of a silent one mislead the watch.
    watch, noon = GapWatch(30), datetime(2024, 6, 1, 12, tzinfo=UTC)
    silent = streams["silent"].gauge.pulse("0.intake")
    assert silent.stand_ins > 1
    held = silent.model_copy(update={"held_for": float(dict(calm[-1].headers)["held-for"])})
    for hours, time in ((0, noon), (5, noon + timedelta(seconds=1))):
        value = held.model_copy(update={"time": time}).model_dump_json().encode()
        watch.take(KafkaRecord("feed", 0, 0, 0, None, value, ()), noon + timedelta(hours=hours))
    assert not watch.is_silent(("park", "silent"), noon + timedelta(hours=2))
    assert watch.is_silent(("park", "silent"), noon + timedelta(hours=5))


def test_units_that_are_published_one_by_one_each_day_are_still_compared(tmp_path):
    values = published(write_park(tmp_path / "history", 0, 16))
    for day in range(16, 21):
        for path in sorted(write_park(tmp_path / str(day), day, day + 1).iterdir()):
            values += published(path)
    assert causes(judged(relayed(values))[0]) == EXPECTED


def test_weather_that_is_published_first_serves_the_units(tmp_path):
    folder = write_park(tmp_path / "park", 0, 2)
    sent = relayed(published(folder / "sky.csv") + published(folder / "a.csv"))
    frames = [read_entry(record.value) for record in sent]
    light = np.concatenate([f.values[f.channels.index("irradiance")] for f in frames])
    np.testing.assert_array_equal(light, park()["sky"].irradiance[:96])


def test_a_command_reaches_the_join_and_a_failed_join_stops_no_frame(monkeypatch):
    renewed, order = [], Order(site="park", unit="a", command=NewBaseline())
    monkeypatch.setattr(SiteJoin, "renew", lambda join, unit: renewed.append(unit))
    told = [wire.encode(SiteOrder(order=order, relayed=flag)) for flag in (False, True)]
    sent = relayed([*readings()[:30], *told])
    assert renewed == ["a", "a"]
    assert [e for record in sent if not isinstance(e := read_entry(record.value), Frame)] == [order]

    monkeypatch.setattr(SiteJoin, "_compare", lambda *_: 1 / 0)
    sent = relayed(readings()[:30])
    letters = [json.loads(record.value) for record in sent if record.topic == "dead-letters"]
    assert "learns the site afresh: ZeroDivisionError" in letters[0]["reason"]
    frames = [read_entry(record.value) for record in sent if record.topic == "frames"]
    times = [int(frame.times[0]) for frame in frames if frame.unit == "a"]
    assert len(set(times)) > 3 and set(np.diff(sorted(set(times)))) == {1800 * 10**9}


def test_a_folder_gives_the_incidents_of_detect_and_they_replay(installation, tmp_path):
    folder = write_park(tmp_path / "park")
    expected = detected(folder, "--site=park")
    assert causes(expected) == EXPECTED
    installation.run("publish", folder, "--site=park", "--partitions=2")
    worker = installation.worker()
    installation.settle()
    installation.stop(worker)
    assert installation.incidents() == expected

    with pvsentry.Publisher(installation.broker, "park", prefix=installation.prefix) as publisher:
        publisher.publish(folder)
    installation.worker()
    installation.settle()
    assert (installation.incidents(), installation.dead_letters()) == (expected, [])
    for incident in expected:
        installation.run("replay", "--site=park", "--unit", incident["unit"], "--verify")
        out = tmp_path / f"{incident['id']}.zip"
        invoke("audit", "export", incident["id"], *installation.flags, "--out", out)
