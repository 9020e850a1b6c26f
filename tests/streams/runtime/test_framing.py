import numpy as np
import pytest

import pvsentry
from pvsentry.schemas import wire
from pvsentry.schemas.config import load_config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.site import INTERVAL_FIELDS, SiteContext
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.framing import Framer
from support import sites
from support.runs import frames_of


@pytest.mark.parametrize(
    ("step", "setting", "rows"),
    [
        (0.01, None, 10),
        (0.01, "0.5s", 50),
        (0.01, "1d", 100),
        (1, None, 10),
        (1, "1min", 60),
        (300, "1h", 12),
        (300, "5min", 1),
    ],
)
def test_the_setting_gives_the_frames_length(step, setting, rows):
    config = load_config({"units": {"unit": {"frame": setting}}})
    table = {"time": np.arange(600) * float(step), "p_ac": np.arange(600.0) + 1000}
    frames = frames_of(table, config.frame_of)
    assert {len(frame.times) for frame in frames} == {rows}
    assert np.concatenate([frame.values[0] for frame in frames]).tolist() == list(table["p_ac"])


def test_a_length_for_fast_streams_leaves_slow_ones_alone():
    table = {"time": np.arange(600) * 300.0, "p_ac": np.arange(600.0) + 1000}
    usual, given = (
        [len(frame.times) for frame in frames_of(table, frame_of)]
        for frame_of in (None, lambda unit: 0.5)
    )
    assert given == usual


def troubled():
    """In one long frame, a unit stops twice and another's sign flips twice. A third comes late."""
    power = sites.site(6, 40)
    for day in ("2021-05-21", "2021-05-27"):
        power.loc[day, "u1"] = 0
        power.loc[day, "u2"] *= -1
    power.loc["2021-05-22":"2021-05-30", "u3"] *= 0.6
    power.loc["2021-05-24":"2021-05-25", "u4"] = np.nan
    power.loc[:"2021-05-11", "u5"] = np.nan
    return power


@pytest.mark.parametrize("weather", [False, True])
def test_the_frames_length_changes_no_incident_of_a_site(tmp_path, weather):
    sites.write(tmp_path, troubled())
    if weather:
        light = sites.light(30, 180, 40).to_frame("irradiance")
        light.rename_axis("time").to_csv(tmp_path / "station.csv")

    def incidents(frame):
        found = pvsentry.detect(tmp_path, baseline="10d", config={"frame": frame}).incidents
        numbering = {"id", "frame", "revision"}
        in_order = sorted(found, key=lambda incident: (incident.unit, incident.started_at))
        return [incident.model_dump(exclude=numbering) for incident in in_order]

    long = incidents(None)
    assert [(each["unit"], each["cause"]) for each in long] == [
        *[("u1", "no_output")] * 2,
        *[("u2", "bad_data")] * 2,
        ("u3", "partial_loss"),
        ("u4", "no_data"),
    ]
    assert incidents("1d") == long
    assert incidents("6h") == long


@pytest.mark.parametrize("step", [50, 60, 288, 300, 3600])
def test_a_long_frame_and_its_context_fit_a_kafka_record(step):
    times = np.arange(0, 30 * 86400, step) * NS
    channels = ("p_ac", "p_dc", "i_pv", "energy", "limited", "t_module", "t_ambient")
    framer = Framer("site", "unit", 31 * 86400)
    frames = list(framer.push(Block(None, times, channels, np.ones((7, len(times))))))
    frame = max(frames, key=lambda frame: len(frame.times))
    intervals = np.arange(frame.times[0], frame.times[-1], 300 * NS)
    assert len(intervals) > 288
    context = SiteContext(times=intervals, values=np.ones((len(intervals), len(INTERVAL_FIELDS))))
    assert len(wire.encode(frame.model_copy(update={"context": context}))) < 600_000
