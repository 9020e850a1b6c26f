"""The flags that say how to read a file, shared by every command that reads one."""

import functools
from collections.abc import Callable
from typing import Any

import click
from pydantic import ValidationError

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import TIME_KEYWORDS, ReadOptions

_MAPPINGS = {"columns": "--column", "measures": "--measure"}

_OPTIONS = (
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="CHANNEL=COLUMN",
        help="The column that holds a channel, the time or the date. May be repeated.",
    ),
    click.option(
        "--measure",
        "measures",
        multiple=True,
        metavar="CHANNEL=UNIT",
        help="A column's unit of measure, such as p_ac=kW. May be repeated.",
    ),
    click.option(
        "--timezone", metavar="ZONE", help="The zone of times that name none, such as Europe/Rome."
    ),
    click.option(
        "--day-first/--month-first", default=None, help="Which comes first in 01/02/2024."
    ),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help=f"A strptime pattern, or for numbers: {', '.join(TIME_KEYWORDS)}.",
    ),
    click.option("--encoding", metavar="NAME", help="A text file's encoding, such as cp1250."),
    click.option("--separator", metavar="SIGN", help="The sign between cells, 'tab' or 'space'."),
    click.option("--decimal", metavar="MARK", help="The decimal mark: '.' or ','."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option(
        "--unit-column", metavar="COLUMN", help="The column that says which unit a row is of."
    ),
    click.option(
        "--sample-rate", type=float, metavar="HZ", help="Rows a second, for a file with no time."
    ),
    click.option(
        "--start", metavar="TIME", help="When second 0 was, for a file that counts seconds."
    ),
)


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the flags to a command, which gets them as one argument, `reading: ReadOptions`."""

    @functools.wraps(command)
    def with_reading(*args: Any, **kwargs: Any) -> Any:
        flags = {field: kwargs.pop(field) for field in ReadOptions.model_fields if field in kwargs}
        return command(*args, reading=_validate(flags), **kwargs)

    for option in reversed(_OPTIONS):
        with_reading = option(with_reading)
    return with_reading


def _validate(flags: dict[str, Any]) -> ReadOptions:
    for field, flag in _MAPPINGS.items():
        for pair in flags[field]:
            if "=" not in pair:
                raise InputError(f"{flag} {pair!r} lacks '='. Write {flag} CHANNEL=VALUE.")
        flags[field] = dict(pair.split("=", 1) for pair in flags[field]) or None
    try:
        return ReadOptions(**{field: value for field, value in flags.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        field = str(problem["loc"][0])
        flag = _MAPPINGS.get(field, "--" + field.replace("_", "-"))
        raise InputError(f"{flag}: {problem['msg'].removeprefix('Value error, ')}") from None
