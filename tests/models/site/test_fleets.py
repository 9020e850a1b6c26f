"""The real fleets, read as they are published."""

import re

import pandas as pd
import pytest

from support.fleets import PLAIN, TWELVE, events, found_for, incidents, on_healthy_units

DAY = pd.Timedelta(days=1)


def listed(run, *kinds):
    chosen = [e for e in events() if e.run == run and e.what.split()[0] in kinds]
    assert chosen
    return chosen


@pytest.mark.parametrize("run", ["campus", "roofs 2015", "roofs 2019"])
def test_large_steps_are_found_within_two_days(run):
    for event in listed(run, "step"):
        found = [i for i in found_for(event) if i.cause in ("partial_loss", "no_output")]
        assert found, event
        assert min(i.detected_at for i in found) <= event.start + 2 * DAY, event


def test_soiling_on_the_campus_is_named_and_ends_with_the_rain():
    for event in listed("campus", "soiling"):
        (found,) = [i for i in found_for(event) if i.cause == "soiling"]
        assert event.end - DAY <= found.ended_at <= event.end + 40 * DAY


@pytest.mark.parametrize("run", ["utility", "utility, no weather"])
def test_the_utility_plant(run):
    causes = {"stop": "no_output", "step": "partial_loss", "below": "below_peers"}
    for event in listed("utility", *causes):
        if event.what != "step" or event.share < 0.9:
            assert causes[event.what.split()[0]] in {i.cause for i in found_for(event, run)}, event
    assert not [i for i in incidents(run) if re.search(TWELVE, i.unit)]


@pytest.mark.parametrize("run", ["roofs 2021", "snow", "house"])
def test_snow_is_named_and_never_critical(run):
    for event in listed(run, "snow"):
        found = found_for(event)
        assert {(i.kind, i.cause, i.severity) for i in found} == {("shading", "snow", "minor")}
        assert len(found) == (9 if run == "snow" else 1), event


@pytest.mark.parametrize(("run", "unit_years"), [("campus", 7.8), ("roofs 2015", 7), ("house", 6)])
def test_healthy_units_raise_little(run, unit_years):
    assert len([i for i in on_healthy_units(run) if i.cause not in PLAIN]) <= 0.5 * unit_years
