"""Loads detectors from users' files, and from installed packages' entry points."""

import hashlib
import importlib.metadata
import inspect
import os
import re
import sys
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from pvsentry.agents.catalog import AGENTS
from pvsentry.agents.detect.plugins import LOADED, Plugins, explain, restored
from pvsentry.agents.detector import Detector
from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.commands import PluginId
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.event import State

ENTRY_POINTS = "pvsentry.detectors"
PluginSource = Path | str | type[Detector[Any]]

_TAKEN = {"intake", "tick", "all", "none", *(agent.name for agent in AGENTS)}
_CHOICES = {"inputs": Plugins.inputs, "feedback": Plugins.feedback, "channels": tuple(UNITS)}


def load_plugins(
    sources: Iterable[PluginSource] = (), installed: bool = True
) -> tuple[PluginId, ...]:
    """Those of the sources, and the installed ones that have other names."""
    if isinstance(sources, os.PathLike | str | type):
        sources = [sources]
    given = _by_name(plugin for source in sources for plugin in _load(source))
    plugins = (_by_name(_installed()) if installed else {}) | given
    return tuple(plugins[name] for name in sorted(plugins))


def load_versions(sources: Iterable[PluginSource]) -> tuple[PluginId, ...]:
    """For a replay, whose record may name several versions of one plug-in."""
    _installed()
    return tuple(plugin for source in sources for plugin in _load(source))


def _by_name(plugins: Iterable[PluginId]) -> dict[str, PluginId]:
    named: dict[str, PluginId] = {}
    for plugin in plugins:
        if named.setdefault(plugin.name, plugin) != plugin:
            raise InputError(f"Two plug-ins are named {plugin.name}. Rename one, or leave it out.")
    return named


@cache
def _installed() -> list[PluginId]:
    plugins = []
    for point in importlib.metadata.entry_points(group=ENTRY_POINTS):
        place = f"the entry point {point.name} = {point.value}"
        try:
            found = point.load()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{place} cannot be loaded: {type(error).__name__}: {error}. Mend or uninstall "
                f"{point.dist.name if point.dist else 'its package'}."
            ) from None
        kinds = _detectors_in(found, place) if isinstance(found, ModuleType) else [found]
        plugins += [_register(kind, _digest_of(kind), place) for kind in kinds]
    return plugins


def _load(source: PluginSource) -> Iterator[PluginId]:
    if not isinstance(source, os.PathLike | str):
        yield _register(source, _digest_of(source), repr(source))
        return
    try:
        text = Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}. Check the plug-in's path.") from None
    for kind in _detectors_in(_run(str(source), text), str(source)):
        yield _register(kind, _digest(text), str(source))


def _digest(text: bytes) -> str:
    """Git may change a file's line ends on Windows, and it is still the same code."""
    return hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest()


def _digest_of(kind: Any) -> str:
    try:
        return _digest(Path(inspect.getfile(kind)).read_bytes())
    except (OSError, TypeError):  # As for a class from a notebook.
        return _digest(repr(kind).encode())


def _run(path: str, text: bytes) -> ModuleType:
    """Runs the very bytes that were hashed, as a module that can shadow no other."""
    name = f"pvsentry_plugin_{_digest(text)[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(text, path, "exec", dont_inherit=True), module.__dict__)
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == path]
            place = f"{path}, line {lines[-1]}" if lines else path
            raise InputError(
                f"{place}: the plug-in cannot be loaded: {type(error).__name__}: {error}"
            ) from None
    return sys.modules[name]


def _detectors_in(module: ModuleType, place: str) -> list[type[Detector[Any]]]:
    """A class with no name that others derive from is their base, and no detector."""
    classes = (kind for kind in vars(module).values() if isinstance(kind, type))
    own = [k for k in classes if issubclass(k, Detector) and k.__module__ == module.__name__]
    if not own:
        raise InputError(f"{place} defines no detector. Derive a class from pvsentry.Detector.")
    return [kind for kind in own if hasattr(kind, "name") or not kind.__subclasses__()]


def _register(kind: Any, sha256: str, place: str) -> PluginId:
    if not (isinstance(kind, type) and issubclass(kind, Detector)):
        raise InputError(f"{place} is no detector. Derive a class from pvsentry.Detector.")
    detector = None
    try:
        detector = kind()
        flaw = _flaw(detector)
    except Exception as error:
        flaw = explain(error, detector)
    if flaw or detector is None:
        raise InputError(f"{place}: {kind.__name__} cannot be used: {flaw}")
    plugin = PluginId(name=detector.name, sha256=sha256)
    LOADED[plugin] = detector
    return plugin


def _flaw(detector: Detector[Any]) -> str | None:
    name, state = getattr(detector, "name", ""), detector.state
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        return "give it a `name` of up to 40 small letters, digits and underscores."
    if name in _TAKEN:
        return f"pvsentry uses the name {name} itself. Choose another."
    for field, allowed in _CHOICES.items():
        if not set(getattr(detector, field)) <= set(allowed):
            return f"`{field}` must be a tuple of some of {', '.join(allowed)}."
    if not (isinstance(state, type) and issubclass(state, State) and is_dataclass(state)):
        return "`state` must be a dataclass that derives from pvsentry.State."
    restored(state())
    detector.Settings()
    return None
