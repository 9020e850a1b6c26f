"""From a site's samples through the workers' pulses to the dashboard's account."""

from collections import defaultdict
from datetime import UTC

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from pvsentry.agents.catalog import AGENTS
from pvsentry.batch.monitoring import Monitor
from pvsentry.batch.run_files import feed_files, no_progress
from pvsentry.dashboard.recent import Recent
from pvsentry.dashboard.state import DashboardState
from pvsentry.demo.solar_park import ZONE, ParkTrouble, solar_park
from pvsentry.schemas import wire
from pvsentry.schemas.config import load_config
from pvsentry.schemas.reading import ReadOptions
from pvsentry.schemas.site import Comparison
from pvsentry.streams.kafka.status.daily_energy import DailyEnergy
from pvsentry.streams.kafka.status.feed import Pulse
from pvsentry.streams.kafka.status.status_builder import StatusBuilder, Tally
from pvsentry.streams.kafka.transport.records import KafkaRecord
from support.browser import visit
from support.operations import NOON, act, fault, fetch, no_kafka, pulse, served

NS = 10**9
TROUBLES = (
    ParkTrouble("", "partial_faults", (2,), 11.4, 16, (0.7, 0.7)),
    ParkTrouble("", "outage", (3, 4), 8.4, 9.5, (0, 0)),
)
SITE = '<b>"park"\\'
PATIENTLY = {"timeout": 60_000}


@pytest.fixture(scope="module")
def park():
    return solar_park(7, 16, TROUBLES)


@pytest.fixture(scope="module")
def state(park):
    """Each tally is stored and read again at each frame, as after a crash."""
    state = DashboardState(no_kafka, 3600)
    builders = defaultdict(lambda: StatusBuilder(["intake", *(agent.name for agent in AGENTS)]))

    def observe(emissions):
        builder = builders[emissions[0].tick.unit]
        builder.tallies["peers"] = wire.decode(wire.encode(builder.tallies["peers"]), Tally)
        builder.begin(emissions[0].tick, 0)
        builder.take(emissions)
        value = builder.pulse("0.intake").model_dump_json().encode()
        state.take_pulse(KafkaRecord("feed", 0, 0, 0, None, value, ()))

    config = load_config({"site": SITE, "plant": {"timezone": ZONE, "price": 0.2, "currency": "€"}})
    monitor = Monitor(config, None, lambda notice: None, observe)
    assert not feed_files(monitor, park.table, ReadOptions(), bar=no_progress)
    for incident in monitor.incidents:
        state.board.take_incident(incident, NOON)
    state._answered_at = np.inf
    return state


def test_prometheus_gets_each_sites_sums_and_no_series_for_a_unit(park, state):
    with served(state) as address:
        families = text_string_to_metric_families(fetch(f"{address}metrics")[1])
    samples = [sample for family in families for sample in family.samples]

    def value(name, **labels):
        wanted = f"pvsentry_site_{name}", {"site": SITE, **labels}
        return next(s.value for s in samples if (s.name, s.labels) == wanted)

    energy = park.table.filter(like="AC power").sum().sum() / 4
    assert value("energy_watthours", span="30d") == pytest.approx(energy, rel=1e-3)
    for cause in ("outage", "partial_faults"):
        planted = sum(lost for (_, name), lost in park.lost.items() if name == cause)
        found = value("lost_energy_watthours", span="30d", cause=cause)
        assert found == pytest.approx(planted, rel=0.08)
    assert (value("units", state="faulted"), value("open_incidents", severity="major")) == (1, 1)
    assert value("daily_cost", currency="€") == pytest.approx(
        0.3 * energy / 7 / 16 * 2e-4, rel=0.15
    )
    assert {name for s in samples for name in s.labels} <= {
        *("site", "state", "severity", "span", "cause", "currency")
    }


@pytest.mark.browser
def test_the_fleet_leads_to_the_unit_and_its_incident_in_the_sites_time(browser, state):
    with served(state) as address, visit(browser, "about:blank", 390, 800) as page:
        page.route("**/models?*", lambda route: route.fulfill(json=[]))
        page.route("**/incidents/*/plot", lambda route: route.fulfill(json={"lanes": []}))
        page.goto(address)
        expect(page.locator(".job a")).to_have_text(
            ["inverter 2 · Part of the output lost"], **PATIENTLY
        )
        expect(page.locator(".alarm").first).to_contain_text("€ a day")
        expect(page.locator(".hm-row button").first).to_have_text("inverter 2")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.click("[data-loss=outage] summary")
        page.click("[data-loss=outage] button")
        expect(page.locator("h1")).to_have_text("No output", **PATIENTLY)
        expect(page.locator(".lead .facts")).to_contain_text("2025-01-14 09:45 CET")
        page.click(".crumbs a >> nth=2")
        expect(page.locator("[data-lane=reference] output")).to_have_count(2, **PATIENTLY)
        expect(page.locator(".tl-range").first).to_contain_text("Madrid time")


@pytest.mark.browser
def test_a_large_fleet_is_searched_filtered_and_paged(browser):
    state = DashboardState(no_kafka, 3600)
    for number in range(300):
        site, unit = f"site {number % 3}", f"inverter {number}"
        state.take_pulse(pulse(1, unit, site=site))
        state.board.take_incident(fault(f"n{number}", unit, end=11, site=site), NOON)
    act(state.board, "acknowledge", "n299")
    with served(state) as address, visit(browser, address) as page:
        assert len(fetch(f"{address}api/units")[1]) == 300
        assert fetch(f"{address}api/units?state=sleepy")[0] == 400
        expect(page.locator(".tile")).to_have_count(120, **PATIENTLY)
        for _ in range(2):
            shown = page.locator("nav.more .soft").text_content()
            page.click("text=Next")
            expect(page.locator("nav.more .soft")).not_to_have_text(shown, **PATIENTLY)
        expect(page.locator(".tile")).to_have_count(60, **PATIENTLY)
        page.select_option("[aria-label=Site]", label="site 2")
        expect(page.locator("h1")).to_have_text("99 alarms need attention", **PATIENTLY)
        page.click("text=See the rest")
        page.fill("[name=search]", "inverter 29")
        page.select_option("[name=status]", "ended")
        expect(page.locator(".history .alarm")).to_have_count(5, **PATIENTLY)


def test_rows_that_come_late_are_no_longer_missing():
    def comparison(*actual):
        ones = np.ones(len(actual))
        times = (43200 + 3600 * np.arange(len(actual))) * NS
        figures = {"expected": 100 * ones, "healthy": 100 * ones, "limited": 0 * ones}
        return Comparison(times=times, seconds=3600 * ones, actual=np.array(actual), **figures)

    energy = DailyEnergy()
    for found in ((90.0, np.nan), (90.0, np.nan, np.nan), (90.0, 80.0, np.nan)):
        energy.take(comparison(*found), UTC)
    days = energy.days()
    assert (days.energy, days.expected, days.unseen) == ((170,), (200,), (100,))


def test_the_live_plots_of_many_streams_share_one_budget(monkeypatch):
    monkeypatch.setattr("pvsentry.dashboard.recent.KEPT_IN_ALL", 400)
    recent = Recent()
    recent.trace(("farm", "0"))
    for frame in range(100):
        for unit in range(10):
            recent.take(Pulse.model_validate_json(pulse(frame, str(unit)).value))
    assert [recent.span(("farm", unit))[0] // NS for unit in "01"] == [0, 60]
