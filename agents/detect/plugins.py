"""Runs users' detectors as one agent, so that they change neither the topics nor the split."""

import base64
import math
import traceback
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer

from pvsentry.agents.base import Agent, starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.schemas import wire
from pvsentry.schemas.commands import Deploy, PluginId
from pvsentry.schemas.event import Event, State
from pvsentry.schemas.findings import Finding, PluginFindings
from pvsentry.schemas.frames import LATEST_TIME, Layout, Tick
from pvsentry.schemas.model import Commission

LOADED: dict[PluginId, Detector[Any]] = {}
"""The plug-ins whose code this process has. A stream runs only those of its own deployment."""
_WIRE_NAME = "PluginState"


def _as_text(held: Any) -> str | None:
    if held is None or isinstance(held, str):
        return held
    try:
        return base64.b64encode(stored(held)).decode()
    except Exception:  # It must not cost the stream its checkpoint. Restoring reports it.
        return ""


@dataclass
class RunningPlugin(State):
    plugin: PluginId
    held: Annotated[Any, PlainSerializer(_as_text)] = None
    """The plug-in's own state. After a restore it is text, until the plug-in's class reads it."""
    steps: int = 0
    failed: bool = False


@dataclass
class PluginsState(State, wire="PluginsState"):
    running: list[RunningPlugin] = field(default_factory=list)


class Plugins(Agent[PluginsState, PluginFindings]):
    """Runs the detectors of --plugin and of installed packages."""

    name = "plugins"
    inputs = ("intake", "filter", "weather", "operation")
    feedback = ("registry",)
    state = PluginsState
    output = PluginFindings

    def applies(self, layout: Layout) -> bool:
        return True

    def step(
        self, state: PluginsState, tick: Tick, *events: Event | None, registry: Commission | None
    ) -> PluginFindings | None:
        for command in tick.commands:
            if isinstance(command, Deploy):
                state.running = [_deployed(plugin, state.running) for plugin in command.plugins]
        if not state.running:
            return None
        if starts_afresh(tick):
            state.running = [RunningPlugin(running.plugin) for running in state.running]
        given = dict(zip(self.inputs, map(read_only, events), strict=True))
        given["registry"] = registry
        findings, statistical, failed = {}, [], {}
        for running in state.running:
            if running.failed:
                continue
            name, detector = running.plugin.name, LOADED.get(running.plugin)
            try:
                if detector is None:
                    raise LookupError("this process has not loaded its file; give it --plugin")
                if finding := _step(detector, running, tick, given):
                    findings[name] = finding
                    statistical += [] if detector.decisive else [name]
            except MemoryError:
                raise
            except (Exception, SystemExit) as error:
                running.failed, running.held, failed[name] = True, None, explain(error, detector)
        if not (findings or failed):
            return None
        return PluginFindings(findings=findings, statistical=tuple(statistical), failed=failed)


def explain(error: BaseException, detector: Detector[Any] | None) -> str:
    """With the last line of the detector's own file that it passed."""
    module = type(detector).__module__
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_globals.get("__name__") == module]
    return f"{type(error).__name__}: {error}"[:300] + (f" (line {lines[-1]})" if lines else "")


def stored(state: State) -> bytes:
    return wire.encode(state, _WIRE_NAME)


def restored(state: State) -> Any:
    """The state as a checkpoint gives it back. Raises if it cannot be stored."""
    return wire.decode(stored(state), type(state), _WIRE_NAME)


def _deployed(plugin: PluginId, before: list[RunningPlugin]) -> RunningPlugin:
    """A changed file goes on with the old state, if its class can still read that."""
    old = next((running for running in before if running.plugin.name == plugin.name), None)
    if old and old.plugin == plugin and not old.failed:
        return old
    return RunningPlugin(plugin, _as_text(old.held) if old else None)


def _step(
    detector: Detector[Any], running: RunningPlugin, tick: Tick, given: dict[str, Any]
) -> Finding | None:
    assert tick.layout
    if not detector.applies(tick.layout):
        return None
    if isinstance(running.held, str):
        try:
            running.held = wire.decode(base64.b64decode(running.held), detector.state, _WIRE_NAME)
        except wire.WireError as error:
            if running.steps:  # Otherwise the state is that of another version of the file.
                raise TypeError(f"its state could not be stored and restored: {error}") from None
            running.held = None
    if running.held is None:
        running.held = detector.state()
    running.steps += 1
    inputs = (given[source] for source in detector.inputs)
    feedback = {source: given[source] for source in detector.feedback}
    finding = detector.step(running.held, tick, *inputs, **feedback)
    if running.steps.bit_count() == 1:  # So that it shows on files too, and costs next to nothing.
        restored(running.held)
    return None if finding is None else checked(finding)


def checked(finding: Finding) -> Finding:
    """What later agents could not use must fail the plug-in, not them."""
    if not isinstance(finding, Finding):
        raise TypeError(f"step must return a Finding or None, not a {type(finding).__name__}")
    times = list(finding.cleared.values())
    for alarm in finding.alarms:
        times += alarm.since, alarm.at
        if not (math.isfinite(alarm.value) and math.isfinite(alarm.limit)):
            raise ValueError("an alarm's value and limit must be finite")
    if any(abs(time) >= LATEST_TIME for time in times):
        raise ValueError("a time must count nanoseconds since 1970, as samples.times does")
    return Finding(statistics=finding.statistics, alarms=finding.alarms, cleared=finding.cleared)


def read_only(event: Event | None) -> Event | None:
    """Other agents read the same arrays."""
    if event is None:
        return None
    views = {name: value.view() for name, value in event if isinstance(value, np.ndarray)}
    for view in views.values():
        view.flags.writeable = False
    return event.model_copy(update=views)
