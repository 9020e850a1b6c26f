from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import read, read_table


@dataclass
class Result:
    """Each unit's times and channels, with the blocks joined."""

    units: dict
    notices: list
    counts_seconds: bool

    def __getitem__(self, key):
        (unit,) = self.units.values()
        return unit[key]

    @property
    def channels(self):
        (unit,) = self.units.values()
        return list(unit)[1:]

    @property
    def dates(self):
        return [str(time) for time in self["time"].astype("datetime64[ns]").astype("M8[s]")]

    def says(self, words):
        return any(words in notice for notice in self.notices)

    def assert_same(self, other):
        np.testing.assert_equal(self.units, other.units)


@pytest.fixture
def load(tmp_path):
    """Reads a path, a table, or text or bytes as the content of a file."""

    def load(source, **options):
        if isinstance(source, str | bytes):
            content = source.encode() if isinstance(source, str) else source
            source = tmp_path / "plant.csv"
            source.write_bytes(content)
        notices, units = [], {}
        reader = read if isinstance(source, Path) else read_table
        blocks = list(reader(source, ReadOptions(**options), notices.append))
        for unit in dict.fromkeys(block.unit for block in blocks):
            own = [block for block in blocks if block.unit == unit]
            (channels,) = {block.channels for block in own}
            values = np.hstack([block.values for block in own])
            units[unit] = {
                "time": np.concatenate([block.times for block in own]),
                **dict(zip(channels, values, strict=True)),
            }
        assert len(set(notices)) == len(notices)
        return Result(units, notices, blocks[0].counts_seconds)

    return load
