import click
import pytest
from click.testing import CliRunner

from pvsentry.cli.options.reading import reading_options
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions


def parse(*flags):
    @click.command()
    @reading_options
    def command(reading):
        return reading

    run = CliRunner().invoke(command, flags, catch_exceptions=False, standalone_mode=False)
    return run.return_value


def test_flags_become_options():
    assert parse() == ReadOptions()
    flags = ["--column", "i_pv=I = 1", "--column", "time=", "--month-first", "--separator", "tab"]
    assert parse(*flags) == ReadOptions(
        columns={"i_pv": "I = 1", "time": ""}, day_first=False, separator="\t"
    )


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--column", "i_pv", "lacks '='"),
        ("--column", "amps=x", "'amps' is not a channel"),
        ("--measure", "time=s", "'time' is not a channel"),
        ("--timezone", "Europe", "not a time zone"),
        ("--time-format", "iso", "not a time format"),
        ("--encoding", "hex", "not a text encoding"),
        ("--separator", ";;", "not a separator"),
        ("--decimal", ";", "'.' or ','"),
        ("--sample-rate", "0", "greater than"),
        ("--start", "noon", "valid datetime"),
    ],
)
def test_a_bad_flag_is_named(flag, value, message):
    with pytest.raises(InputError, match=f"{flag}.*{message}"):
        parse(flag, value)


def test_what_is_set_later_wins():
    plant = ReadOptions(columns={"i_pv": "a", "v_pv": "b"}, day_first=True, timezone="UTC")
    flags = ReadOptions(columns={"v_pv": "c"}, day_first=False)
    assert plant.overridden_by(flags) == ReadOptions(
        columns={"i_pv": "a", "v_pv": "c"}, day_first=False, timezone="UTC"
    )
