"""Runs the product and its rivals on the same recordings, and scores all by the product's rules."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.rivals import multivariate
from pvsentry.agents.learn.registry import DEFAULT_BASELINE
from pvsentry.batch.monitoring import Monitor
from pvsentry.evaluation.scoring import Alert, TrueFault, judge
from pvsentry.schemas.channels import VARIABLES
from pvsentry.schemas.config import load_config
from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.settings import IncidentSettings

DEFAULT = "pvsentry, default"
SETTINGS = {
    DEFAULT: [],
    "KDE-KLD, as printed": ["preset=bakdi"],
    "KDE-KLD, our limit": ["preset=bakdi", "kld.limit=calibrated"],
    "GLLR, as printed": ["preset=chen"],
    "GLLR, our limit": ["preset=chen", "gllr.threshold=calibrated", "gllr.b=3"],
    "Kernel ICA, as printed": ["preset=abdaoui"],
    "Kernel ICA, our limit": ["preset=abdaoui", "kica.limit=calibrated"],
}
"""The methods that the product itself runs, as `--set` options."""
RIVALS = {
    "PCA T² and SPE": multivariate.pca,
    "Gaussian KLD": multivariate.gaussian_kld,
    "HalfSpaceTrees": multivariate.half_space_trees,
}
PAUSE = IncidentSettings().clear


class Alarms(NamedTuple):
    """What one method said about one recording."""

    alerts: list[Alert]
    times: np.ndarray
    raised: np.ndarray
    """Whether it was in alarm at each of `times`."""


@dataclass
class ScoredRecording:
    """One recording, after every method has seen it."""

    name: str
    faults: list[TrueFault] | None
    """None if they are not known."""
    start: float
    """The end of the baseline."""
    times: np.ndarray
    alarms: dict[str, Alarms]
    statistics: dict[str, np.ndarray]
    """Each rival's at `times`, as shares of its own limits."""

    @property
    def onset(self):
        return min((fault.onset for fault in self.faults or ()), default=np.inf)

    def outcome(self, method):
        alerts = self.alarms[method].alerts
        return judge(self.faults, alerts, self.start, self.times[-1], learns=True)

    def raised(self, method, faulty):
        """Whether the method was in alarm at each time after the onset, or each healthy one."""
        _, times, raised = self.alarms[method]
        return raised[(times > self.start) & ((times >= self.onset) == faulty)]

    def masked(self, method):
        """Whether a false incident ran on into the fault, which so opened none of its own."""
        opened = any(alert.at >= self.onset for alert in self.alarms[method].alerts)
        return bool(not opened and self.raised(method, faulty=True).any())


def enter(name, frames, faults):
    """The rivals get the seven variables as they leave the default's PMU and filter."""
    alarms, signals = {}, []
    for method, settings in SETTINGS.items():
        alarms[method], filtered = _monitor(name, frames, settings)
        signals = filtered if method == DEFAULT else signals
    times = np.concatenate([part.times for part in signals]) / NS
    values = np.hstack([part.values[: len(VARIABLES)] for part in signals]).T
    values = values[:, np.isfinite(values).mean(axis=0) > 0.5]
    start = frames[0].times[0] / NS + DEFAULT_BASELINE
    whole = np.isfinite(values).all(axis=1)
    baseline = values[whole & (times <= start)]
    # A frequency is lost with its current. The last value stands in, so that the rest are judged.
    later = pd.DataFrame(values).ffill().to_numpy()[times > start]
    statistics = {
        rival: np.atleast_2d(monitor(baseline, later, signals[0].step))
        for rival, monitor in RIVALS.items()
    }
    return ScoredRecording(name, faults, start, times[times > start], alarms, statistics)


def _monitor(name, frames, settings):
    signals, times, raised = [], [], []

    def observe(emissions):
        for agent, tick, event in emissions:
            if agent == "filter" and event:
                signals.append(event)
            elif agent == "arbiter" and event:
                times.append(tick.end / NS)
                raised.append(bool(event.episodes and event.alarms))

    monitor = Monitor(load_config(None, settings), None, lambda notice: None, observe)
    monitor.feed(name, frames)
    if (problems := monitor.finish()) and not settings:
        raise InputError("\n".join(problems))
    alerts = [Alert(i.detected_at.timestamp(), i.kind) for i in monitor.incidents]
    return Alarms(alerts, np.array(times), np.array(raised)), signals


def alarms_of(times, raised):
    """Alarms with no pause between them are one incident, as in the product."""
    at = times[raised]
    opened = at[np.diff(at, prepend=-np.inf) > PAUSE]
    return Alarms([Alert(time) for time in opened.tolist()], times, raised)


def hindsight(entries, rival):
    """The lowest multiple of each of a rival's limits that no healthy sample of `entries` passes.

    No user could know it beforehand, so this flatters the rival.
    """
    known = [entry for entry in entries if entry.faults is not None]
    healthy = [entry.statistics[rival][:, entry.times < entry.onset] for entry in known]
    healthy = [part for part in healthy if part.size]
    return np.hstack(healthy).max(axis=1, keepdims=True) if healthy else None


def set_limits(entries, tunings):
    """Adds each rival's alarms at its own limit, and at the one tuned on each set of entries."""
    for rival in RIVALS:
        margins = {"own limit": 1.0} | {name: hindsight(on, rival) for name, on in tunings.items()}
        for name, margin in margins.items():
            for entry in entries if margin is not None else ():
                raised = (entry.statistics[rival] > margin).any(axis=0)
                entry.alarms[f"{rival}, {name}"] = alarms_of(entry.times, raised)
