"""The plant's configuration: plant.toml, and `--set` on the command line."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from pvsentry.schemas.commands import PluginId
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Name
from pvsentry.schemas.reading import ReadOptions
from pvsentry.schemas.settings import PRESETS, Section, Settings
from pvsentry.schemas.sources import Register, RunConfig, SourceConfig
from pvsentry.schemas.wire import describe

M = TypeVar("M", bound=BaseModel)
_NOT_SETTINGS = ("version", "site", "input", "sources", "maps", "run")


class Config(Section):
    version: Literal[1] = 1
    site: Name | None = None
    input: ReadOptions = ReadOptions()
    settings: Settings = Settings()
    units: dict[str, Settings] = {}  # noqa: RUF012 (pydantic copies it)
    """The whole settings of each unit that has some of its own."""
    sources: tuple[SourceConfig, ...] = ()
    maps: dict[str, dict[str, Register]] = {}  # noqa: RUF012
    run: RunConfig = RunConfig()
    plugins: tuple[PluginId, ...] = ()
    """Those that were loaded for this run. No file can name one, as loading runs code."""

    def settings_for(self, unit: str) -> Settings:
        return self.units.get(unit, self.settings)

    def frame_of(self, unit: str) -> float | None:
        return self.settings_for(unit).frame


def load_config(
    source: Path | str | Mapping[str, Any] | None = None, overrides: Iterable[str] = ()
) -> Config:
    """Reads a TOML file, or a mapping of the same shape. Each override is `section.key=value`.

    Later wins: the preset, the top level, a `[units.NAME]` table, the overrides.
    """
    if isinstance(source, Path | str):
        place, table = str(source), _read_toml(Path(source))
    else:
        place, table = "the configuration", dict(source or {})
    if table.get("version", 1) != 1:
        raise InputError(
            f"{place} has version {table['version']!r} and this release reads version 1. "
            "Upgrade pvsentry."
        )
    head: dict[str, Any] = {key: table.pop(key) for key in _NOT_SETTINGS if key in table}
    units = table.pop("units", {})
    if not isinstance(units, Mapping) or not all(isinstance(u, Mapping) for u in units.values()):
        raise InputError(f"{place}: units must hold a table for each unit, as in [units.east].")
    changes = [_parse_override(text) for text in overrides]

    def settings(where: str, *layers: Mapping[str, Any]) -> Settings:
        _settings(where, *layers)  # The file alone first, so that the blame falls where it belongs.
        return _settings("the options", *layers, *changes)

    head["settings"] = settings(place, table)
    head["units"] = {
        name: settings(f"{place}, [units.{name}]", table, own) for name, own in units.items()
    }
    config = validated(Config, head, place)
    if not isinstance(source, Path | str):
        return config
    folder = Path(source).parent
    sources = tuple(_anchored(each, folder) for each in config.sources)
    return config.model_copy(update={"sources": sources, "run": _anchored(config.run, folder)})


def _anchored(section: M, folder: Path) -> M:
    """A path in a file counts from the file's folder."""
    changes: dict[str, Any] = {}
    for name, value in section:
        if isinstance(value, Path):
            changes[name] = folder / value.expanduser()
        elif isinstance(value, tuple) and value and isinstance(value[0], Path):
            changes[name] = tuple(folder / path.expanduser() for path in value)
    return section.model_copy(update=changes)


def _settings(place: str, *layers: Mapping[str, Any]) -> Settings:
    table: dict[str, Any] = {}
    for layer in layers:
        table = _merged(table, layer)
    preset = table.pop("preset", "default")
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"{place}: {preset!r} is no preset. Choose from {', '.join(PRESETS)}.")
    return validated(Settings, _merged(PRESETS[preset], table), place)


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged


def validated(kind: type[M], table: Mapping[str, Any], place: str) -> M:
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] != "extra_forbidden":
            raise InputError(f"{place}: {describe(error)}") from None
        *parents, key = map(str, first["loc"])
        section: Any = kind
        for parent in parents:
            if get_origin(section) in (dict, tuple):
                section = get_args(section)[get_origin(section) is dict]
            else:
                section = section.model_fields[parent].annotation
        known = list(section.model_fields)
        choices = difflib.get_close_matches(key, known, 1) or known
        name = ".".join([*parents, key])
        raise InputError(f"{place}: {name} is no setting. Use {' or '.join(choices)}.") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Text needs quotes, as in baseline = "5s".'
        ) from None


def _parse_override(text: str) -> dict[str, Any]:
    name, equals, written = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write section.key=value, as in kld.window=2s.")
    try:
        value = tomllib.loads(f"value = {written}")["value"]
    except tomllib.TOMLDecodeError:
        value = written.strip()
    if name.strip() == "incidents.detectors" and isinstance(value, str) and value != "all":
        value = [part.strip() for part in value.strip("[]").split(",")]
    for key in reversed(name.strip().split(".")):
        value = {key: value}
    return value
