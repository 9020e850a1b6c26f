"""Checks that exported history is of the units that the sources will give."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pvsentry.schemas.channels import WEATHER
from pvsentry.schemas.config import Config
from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.sources import open_sources
from pvsentry.streams.sources.rows import device_name


def check_history(config: Config, paths: Sequence[Path], notify: Callable[[str], None]) -> None:
    """Under another name it would teach nothing, and leave a unit that is silent for ever."""
    sources, problems = open_sources(list(paths), config.input, lambda _: None, config.site)
    if problems:
        raise InputError("\n".join(problems))
    units = {
        str(block.unit)
        for source in sources
        for block in source.blocks()
        if not set(block.channels) <= set(WEATHER)
    }
    live = [
        device_name(source) if source.endpoint.scheme in ("sunspec", "modbus") else source.unit
        for source in config.sources
    ]
    if None in live:  # Its messages name their own units.
        notify(f"The history is of {_some(units)}. Live units must have the same names.")
        return
    strangers = {unit for unit in units if unit not in live and unit.rpartition("/")[0] not in live}
    if strangers and strangers == units:
        raise InputError(
            f"The history is of {_some(units)}, and the sources are {_some(set(map(str, live)))}. "
            "Give each source the `unit` that it has in the history."
        )
    if strangers:
        notify(f"No source has the name of {_some(strangers)} in the history. Expect no data.")


def _some(units: set[str]) -> str:
    names = [repr(unit) for unit in sorted(units)]
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
