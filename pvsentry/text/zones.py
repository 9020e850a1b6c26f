"""Times as people at a site read them."""

from datetime import UTC, datetime, tzinfo
from functools import lru_cache

from pvsentry.schemas.config import Config
from pvsentry.schemas.incidents import format_time
from pvsentry.schemas.reading import ReadOptions, parse_zone
from pvsentry.schemas.settings import PlantSettings, Settings


def zone_of(plant: PlantSettings) -> tzinfo:
    return zone_named(plant.timezone)


@lru_cache(maxsize=1024)
def zone_named(name: str | None) -> tzinfo:
    """A zone that another machine knew and this one does not is shown as UTC."""
    try:
        return parse_zone(name or "UTC")
    except ValueError:
        return UTC


def zone_name(zone: tzinfo) -> str:
    """`Europe/Madrid`, `UTC` or `UTC+01:00`, as web/clock.js takes them."""
    return str(zone)


def with_zone_of_files(config: Config, reading: ReadOptions) -> Config:
    """A unit with no zone of its own is shown in the one that its files are read in."""
    zone = reading.timezone or config.input.timezone

    def placed(settings: Settings) -> Settings:
        plant = settings.plant.model_copy(update={"timezone": settings.plant.timezone or zone})
        return settings.model_copy(update={"plant": plant})

    units = {name: placed(settings) for name, settings in config.units.items()}
    return config.model_copy(update={"settings": placed(config.settings), "units": units})


def local_time(time: datetime, zone: tzinfo, counts_seconds: bool = False) -> str:
    """Such as `2017-10-05 09:15 PDT`. Seconds are left out where there are none."""
    if counts_seconds:
        return format_time(time, True)
    local = time.astimezone(zone)
    precision = "milliseconds" if local.microsecond else "seconds" if local.second else "minutes"
    return f"{local.replace(tzinfo=None).isoformat(' ', precision)} {local.tzname()}"
