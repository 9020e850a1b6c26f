"""Each site's figures for Prometheus. No series is of one unit or one incident."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from pvsentry.alarms.cases import SEVERITIES
from pvsentry.alarms.records import Place
from pvsentry.dashboard.state import DashboardState
from pvsentry.dashboard.units import STATES, UnitFilter, Units, expected_of, power_of
from pvsentry.energy.site_account import inverter_of
from pvsentry.models.performance.losses import LOSSES
from pvsentry.schemas.incidents import Incident

_GAUGES = {
    "units": ("Units in each state.", "state"),
    "open_incidents": ("Incidents that are open.", "severity"),
    "waiting_alarms": ("Alarms that need attention.", "severity"),
    "power_watts": ("The latest power of the units that are sending.",),
    "expected_power_watts": ("The same, with its reference for each unit that has one.",),
    "energy_watthours": ("Delivered on the site's latest day, and over its last 30.", "span"),
    "expected_energy_watthours": ("What was expected in that time.", "span"),
    "lost_energy_watthours": (
        "The difference, by cause. `unexplained` has a sign.",
        "span",
        "cause",
    ),
    "availability_ratio": ("By energy, over the last 30 days.",),
    "daily_loss_watthours": ("What the open incidents take from a usual day.",),
    "daily_cost": ("The same in money.", "currency"),
}
_SPANS = {"day": slice(-1, None), "30d": slice(None)}

Sample = tuple[str, tuple[str, ...], float]
"""A gauge, its labels' values with the site first, and an amount to add to it."""


class SiteMetrics(Collector):
    def __init__(self, state: DashboardState, now: datetime) -> None:
        self._state, self._now = state, now
        self._sites: dict[str, dict[str, Place]] = defaultdict(dict)
        for place in state.places:
            self._sites[place[0]][place[1]] = place

    def collect(self) -> Iterator[GaugeMetricFamily]:
        values: dict[str, dict[tuple[str, ...], float]] = defaultdict(lambda: defaultdict(float))
        for name, labels, value in (*self._units(), *self._alarms(), *self._energy()):
            values[name][labels] += value
        for name, (about, *names) in _GAUGES.items():
            family = GaugeMetricFamily(f"pvsentry_site_{name}", about, labels=["site", *names])
            for labels, value in sorted(values[name].items()):
                family.add_metric(labels, value)
            yield family
        about = "1 while Kafka answers and every agent has a worker. If not, all else is stale."
        watching = self._state.connected and not self._state.watch.trouble
        yield GaugeMetricFamily("pvsentry_dashboard_monitoring", about, value=watching)

    def _units(self) -> Iterator[Sample]:
        units, pulses = Units(self._state, self._now), self._state.watch.pulses
        for site, counts in units.find(UnitFilter())[1].items():
            yield from (("units", (site, state), counts[state]) for state in STATES)
            powers = {
                unit: power
                for unit, place in self._sites[site].items()
                if not units.is_silent(place) and (power := power_of(pulses[place])) is not None
            }
            for unit, power in powers.items():
                if not inverter_of(unit, powers):
                    expected = expected_of(pulses[site, unit])
                    yield "power_watts", (site,), power
                    yield "expected_power_watts", (site,), power if expected is None else expected

    def _alarms(self) -> Iterator[Sample]:
        board = self._state.board
        waiting = board.waiting(self._now)
        shown = (case.shown for case in board.open.values())
        still_open = Counter(
            (i.site, i.severity or "major") for i in shown if isinstance(i, Incident)
        )
        for key in ((site, level) for site in self._sites for level in SEVERITIES):
            yield "open_incidents", key, still_open[key]
            yield "waiting_alarms", key, waiting[key]

    def _energy(self) -> Iterator[Sample]:
        energy = self._state.energy(self._now)
        for site, places in self._sites.items():
            total = energy.total(places.values())
            if not total.currencies:
                continue
            for span, days in _SPANS.items():
                for name in ("energy", *LOSSES):
                    amount = float(total.sums[name][days].sum())
                    yield "expected_energy_watthours", (site, span), amount
                    if name == "energy":
                        yield "energy_watthours", (site, span), amount
                    else:
                        yield "lost_energy_watthours", (site, span, name), amount
            delivered, stopped = (float(total.sums[name].sum()) for name in ("energy", "outage"))
            if delivered + stopped > 0:
                yield "availability_ratio", (site,), delivered / (delivered + stopped)
            yield "daily_loss_watthours", (site,), 0.0
            if total.currency is not None:
                yield "daily_cost", (site, total.currency), 0.0
        for job in energy.jobs.values():
            if job.daily_loss:
                yield "daily_loss_watthours", (job.lead.site,), job.daily_loss
            if job.daily_cost:
                yield "daily_cost", (job.lead.site, job.plant.currency), job.daily_cost
