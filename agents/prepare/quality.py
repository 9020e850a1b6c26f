"""Data quality of DC telemetry."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.base import starts_afresh
from pvsentry.agents.detector import Detector
from pvsentry.models.telemetry.quality import RULES
from pvsentry.models.telemetry.screen import Screen
from pvsentry.schemas.event import State
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.signals import Signals, rows
from pvsentry.schemas.site import OUTPUTS, is_joined
from pvsentry.schemas.telemetry import READINGS, Readings

_FAST_ROWS = rows("i_pv", "v_pv", "t_module", "limited")
_FAST_COLUMNS = [2 + READINGS.index(name) for name in ("i_pv", "v_pv", "t_module", "limited")]


def has_surfaces(layout: Layout) -> bool:
    """Whether the stream carries what the voltage regression needs."""
    if layout.fast:
        return {"i_pv", "v_pv", "t_module"} <= set(layout.channels)
    return "v_pv" in layout.channels and layout.has_any("i_pv", "p_dc")


def has_output(layout: Layout) -> bool:
    """Whether the stream is slow, and carries an output and something that shows the light."""
    lit = "irradiance" in layout.channels and layout.has_any("i_pv", "p_dc", "p_ac")
    return not layout.fast and (lit or has_surfaces(layout))


def has_array_model(layout: Layout) -> bool:
    return has_surfaces(layout) or has_output(layout)


@dataclass
class QualityState(State, wire="QualityState", version=2):
    screen: Screen = field(default_factory=Screen)


class Quality(Detector[QualityState]):
    """Drops or repairs bad telemetry, and reports failed sensors and values that cannot be."""

    name = "quality"
    inputs = ("intake", "filter")
    state = QualityState
    output = Readings

    def applies(self, layout: Layout) -> bool:
        return has_array_model(layout) or (is_joined(layout.step) and layout.has_any(*OUTPUTS))

    def step(
        self, state: QualityState, tick: Tick, samples: Samples, signals: Signals | None
    ) -> Readings | None:
        layout = tick.layout
        assert layout
        if layout.fast:
            return _of_signals(signals) if signals else None
        if tick.commands and starts_afresh(tick):
            state.screen = Screen()
        screen = state.screen
        if has_array_model(layout):
            columns = dict(zip(layout.channels, samples.values.tolist(), strict=True))
            if "ghi" in columns and tick.settings.plant.latitude is None:
                columns.setdefault("irradiance", columns["ghi"])
            columns = {name: values for name, values in columns.items() if name in RULES}
            times, values, rejected = screen.take(samples.times.tolist(), columns, layout.step)
        else:
            # The site's join judges a lone output, and repairs it by the same rules.
            name, bad_data = next(n for n in OUTPUTS if n in layout.channels), screen.bad_data
            output = samples.values[layout.channels.index(name)].copy()
            wrong = bad_data.repair(name, samples.times, output, None)
            if wrong or not bad_data.watch.quiet:
                bad_data.judge(samples.times, np.full(len(output), layout.step), output, wrong)
            if not (bad_data.watch.alarm or bad_data.past):
                return None
            times, values, rejected = [], np.empty((0, 2 + len(READINGS))), {}
        alarms, cleared = screen.report()
        return Readings(
            times=np.array(times, np.int64),
            values=values,
            step=layout.step,
            rejected=rejected,
            statistics={},
            alarms=alarms,
            cleared=cleared,
        )


def _of_signals(signals: Signals) -> Readings:
    """The intake and the filter have cleaned a fast stream already."""
    values = np.full((len(signals.times), 2 + len(READINGS)), np.nan)
    values[:, :2] = signals.step, 0
    values[:, _FAST_COLUMNS] = signals.values[_FAST_ROWS].T
    values[:, 4] = values[:, 2] * values[:, 3]
    return Readings(times=signals.times, values=values, step=signals.step, rejected={})
