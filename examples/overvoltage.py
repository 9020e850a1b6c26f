"""A plug-in detector. Run it with `pvsentry detect FILE --plugin examples/overvoltage.py`."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry import (
    Alarm,
    BaselineSample,
    Detector,
    DetectorSettings,
    Finding,
    Samples,
    State,
    Tick,
)


@dataclass
class OvervoltageState(State):
    baseline: BaselineSample = field(default_factory=BaselineSample)
    usual: float | None = None
    alarm: Alarm | None = None


class Overvoltage(Detector[OvervoltageState]):
    """Finds a DC link that is far above its baseline."""

    name = "overvoltage"
    channels = ("v_dc",)
    state = OvervoltageState

    class Settings(DetectorSettings):
        ratio: float = 1.3

    def step(self, state: OvervoltageState, tick: Tick, samples: Samples) -> Finding | None:
        volts = self.channel(tick, samples, "v_dc")
        times, volts = state.baseline.learn(tick, samples.times, volts)
        known = np.isfinite(volts)
        if not known.any():  # An alarm stands until it is disproved.
            return Finding(alarms=(state.alarm,)) if state.alarm else None
        times, volts = times[known], volts[known]
        if state.usual is None:  # A high quantile, as a slow stream's link is empty at night.
            state.usual = float(np.quantile(state.baseline.values, 0.9))
        if state.usual <= 0:
            return None
        limit = self.settings(tick).ratio * state.usual
        over = volts > limit
        if not over.any():
            state.alarm = None
        elif state.alarm is None:
            at, value = int(times[over][0]), volts[over][0]
            state.alarm = Alarm(since=at, at=at, signal="v_dc", value=value, limit=limit, unit="V")
        return Finding(
            statistics={"v_dc": (volts.max(), volts.mean(), limit)},
            alarms=(state.alarm,) if state.alarm else (),
        )
