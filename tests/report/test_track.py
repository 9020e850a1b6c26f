import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pvsentry.report.traces.track import Sizes, Track

SMALL = Sizes(overview=50, detail=200, marks=20, reach=10, recent=100)
STEP = 10_000_000


def filled(values, piece, marks=(), lag=40):
    """Each mark is set `lag` samples after its time, as an incident's onset is."""
    track, times, marks = Track(SMALL), np.arange(len(values)) * STEP, sorted(marks)
    for start in range(0, len(values), piece):
        track.add(["x"], times[start : start + piece], values[None, start : start + piece])
        while marks and min(marks[0] + lag, len(values)) <= start + piece:
            track.mark(marks.pop(0) * STEP)
    return track


@given(
    st.integers(1, 3000),
    st.integers(5, 40),
    st.lists(st.floats(0, 0.999), max_size=5),
    st.sampled_from([1.0, 0.1]),
)
def test_columns_hold_the_extremes_of_their_samples_and_lose_none(length, piece, places, share):
    values = np.random.default_rng(length).normal(size=length).astype(np.float32)
    marks = [int(place * length) for place in places]
    view = filled(values, piece, marks).view(share)
    first, last = view.first // STEP, view.last // STEP
    assert [first[0], last[-1]] == [0, length - 1]
    assert (first[1:] == last[:-1] + 1).all()
    spans = [values[a : b + 1] for a, b in zip(first, last, strict=True)]
    assert view.low[0].tolist() == [span.min() for span in spans]
    assert view.high[0].tolist() == [span.max() for span in spans]
    whole = set(first[first == last].tolist())
    for mark in marks if share == 1 else ():
        assert whole >= set(range(max(mark - 10, 0), min(mark + 11, length)))


def test_the_size_is_bounded_however_long_the_run_and_however_many_the_marks():
    values = np.zeros(50_000, np.float32)
    assert len(filled(values, 25).view().first) <= SMALL.overview
    view = filled(values, 25, range(100, 50_000, 100)).view()
    assert len(view.first) <= SMALL.overview + SMALL.detail
    assert view.marked.any()


def test_a_series_that_comes_late_is_missing_before_and_a_gap_is_seen():
    track = Track(SMALL)
    track.add(["x"], np.arange(4), np.ones((1, 4)))
    track.add(["y", "x"], np.arange(20, 22), np.array([[2.0, 2], [3, 3]]))
    view = track.view()
    np.testing.assert_array_equal(view.low, [[1, 1, 1, 1, 3, 3], [*[np.nan] * 4, 2, 2]])
    assert track.gaps(view).tolist() == [4]
