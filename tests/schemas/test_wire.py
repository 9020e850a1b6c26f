import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pvsentry.schemas import wire
from pvsentry.schemas.frames import Frame, Samples


def frame(values):
    times = np.arange(values.shape[1]) * 10**5 + 1_700_000_000 * 10**9
    return Frame(site="Süd", unit="a/1", channels=("i_pv", "v_pv"), times=times, values=values)


DATA = wire.encode(frame(np.ones((2, 20))))


@given(arrays(np.float32, st.tuples(st.just(2), st.integers(1, 50))))
def test_a_frame_comes_back_to_the_bit(values):
    sent = frame(values)
    back = wire.decode(wire.encode(sent), Frame)
    assert (back.site, back.unit, back.channels) == ("Süd", "a/1", ("i_pv", "v_pv"))
    assert back.values.tobytes() == values.tobytes()
    assert back.times.tolist() == sent.times.tolist()


def test_samples_are_packed_and_not_json():
    assert len(wire.encode(frame(np.random.default_rng(0).random((2, 1000))))) < 16_000 + 300


@given(st.integers(0, len(DATA) - 1), st.integers(1, 255))
def test_any_damage_is_noticed(place, flip):
    damaged = bytearray(DATA)
    damaged[place] ^= flip
    for data in (bytes(damaged), DATA[:place]):
        with pytest.raises(wire.WireError):
            wire.decode(data, Frame)


def test_another_type_or_a_newer_version_is_named():
    with pytest.raises(wire.WireError, match="holds a 'Frame', not a Samples"):
        wire.decode(DATA, Samples)
    with pytest.raises(wire.WireError, match=r"version 2 of Frame.*upgrade"):
        wire.decode(DATA.replace(b"Frame/1", b"Frame/2"), Frame)
