"""What runtimes need to know of the catalog: its sources, and what can judge a stream."""

import contextlib
from collections.abc import Iterable

from pvsentry.agents.catalog import AGENTS, DETECTORS
from pvsentry.agents.detect.plugins import LOADED
from pvsentry.schemas.commands import Deploy, PluginId
from pvsentry.schemas.durations import format_duration
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.event import Event
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.release import RELEASE

INTAKE = "intake"
"""The head of the chain. It makes the ticks, so it stands outside the agents' contract."""
TICK = "tick"
"""The intake's other output, which every agent takes."""

_OUTPUTS: dict[str, type[Event]] = {agent.name: agent.output for agent in AGENTS}
_OUTPUTS.update({TICK: Tick, INTAKE: Samples})


def output_type(source: str) -> type[Event]:
    return _OUTPUTS[source]


def deployment(plugins: Iterable[PluginId] = ()) -> Deploy:
    """The command that puts this release, with these plug-ins, on a stream's record."""
    agents = (INTAKE, *(agent.name for agent in AGENTS))
    return Deploy(release=RELEASE, agents=agents, plugins=tuple(plugins))


def applicable(
    channels: Iterable[str], step_seconds: float, plugins: Iterable[PluginId] = ()
) -> list[str]:
    """The detectors that can judge a stream with these channels at this rate."""
    layout = Layout(channels=tuple(channels), step=step_seconds)
    names = [a.name for a in AGENTS if a in DETECTORS and a.applies(layout)]
    for plugin in plugins:
        with contextlib.suppress(Exception):  # Its agent reports that.
            names += [plugin.name] if LOADED[plugin].applies(layout) else []
    return names


def require_monitorable(
    channels: Iterable[str], step_seconds: float, source: object, plugins: Iterable[PluginId] = ()
) -> None:
    channels = tuple(channels)
    if not applicable(channels, step_seconds, plugins):
        raise InputError(
            f"{source} has nothing to monitor: it holds {', '.join(channels) or 'no known channel'}"
            f" every {format_duration(step_seconds)}. Detection needs p_ac, p_dc or i_pv at "
            "least once an hour; or, at 20 samples a second or more, a PMU's i_mag and v_mag "
            "or the waveforms v_a, v_b and v_c."
        )
