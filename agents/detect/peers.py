"""The detector that compares a unit with the rest of its site."""

from dataclasses import dataclass

import numpy as np

from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.agents.prepare.quality import has_output, has_surfaces
from pvsentry.models.site.alarms import UnitAlarms
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.site import FLAT, LIMITED, MISSING, OUTPUTS, STUCK, Comparison, is_joined

_NONE = np.empty(0)


@dataclass
class PeersState(State, wire="PeersState"):
    alarms: UnitAlarms | None = None
    peers: int = 0


class Peers(Detector[PeersState]):
    """Finds stops, losses, snow, soiling, shade and missing data against the site's other units."""

    name = "peers"
    inputs = ("intake",)
    state = PeersState
    output = Comparison

    def applies(self, layout: Layout) -> bool:
        return is_joined(layout.step) and layout.has_any(*OUTPUTS)

    def step(self, state: PeersState, tick: Tick, samples: Samples) -> Comparison | None:
        assert tick.layout
        if tick.commands and starts_afresh(tick):
            state.alarms = None
        context = samples.context
        if context is None:
            held = state.alarms.alarms() if state.alarms else ()
            nothing = dict.fromkeys(("seconds", "actual", "expected", "healthy", "limited"), _NONE)
            return (
                Comparison(alarms=held, times=_NONE, peers=state.peers, **nothing) if held else None
            )
        state.alarms = state.alarms or UnitAlarms()
        intervals = context.intervals
        state.peers = int(intervals["known_peers"][-1])
        compared = bool(state.peers or intervals["peers"].any())
        layout, located = tick.layout, tick.settings.plant.latitude is not None
        # With no peers the telemetry detectors know more, from temperature and voltage.
        by_satellite = located and layout.has_any("ghi") and not layout.has_any("irradiance")
        alarms, cleared = state.alarms.take(
            context,
            tick.settings.peers.margin,
            steps=compared or by_satellite or not has_output(layout),
            soiling=compared or not has_surfaces(layout),
        )
        states = intervals["state"]
        unusable = (states == MISSING) | (states == STUCK)
        if state.alarms.is_stuck:
            unusable |= states == FLAT
        return Comparison(
            alarms=alarms,
            cleared=cleared,
            times=context.times,
            seconds=intervals["seconds"],
            actual=np.where(unusable, np.nan, intervals["actual"]),
            expected=intervals["expected"],
            healthy=intervals["expected"] / state.alarms.healthy_share(),
            limited=states == LIMITED,
            peers=state.peers,
            watts=context.watts,
        )
