import numpy as np
import pytest

from pvsentry.schemas.config import load_config
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.frames import table_frames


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
    config = load_config({"units": {"roof": {"frame": setting}}})
    table = {"time": np.arange(600) * float(step), "p_ac": np.arange(600.0) + 1000}
    frames = list(table_frames(table, "site", "roof", ReadOptions(), len, config.frame_of))
    assert {len(frame.times) for frame in frames} == {rows}
    assert np.concatenate([frame.values[0] for frame in frames]).tolist() == list(table["p_ac"])


def test_a_length_for_fast_streams_leaves_slow_ones_alone():
    table = {"time": np.arange(600) * 300.0, "p_ac": np.arange(600.0) + 1000}
    usual, given = (
        [len(frame.times) for frame in table_frames(table, "s", "u", ReadOptions(), len, frame_of)]
        for frame_of in (None, lambda unit: 0.5)
    )
    assert given == usual
