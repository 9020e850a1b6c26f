import pytest

from pvsentry.schemas.durations import parse_duration
from pvsentry.schemas.errors import InputError


@pytest.mark.parametrize(
    ("text", "seconds"), [("5s", 5), ("250ms", 0.25), ("1.5 h", 5400), ("30d", 2592000), ("7", 7)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-5s", "five", "5 weeks", "nan", "99999999d"])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(InputError):
        parse_duration(text)
