import math
from typing import get_args

import numpy as np
import pytest

from pvsentry.agents.base import event_id
from pvsentry.agents.decide.advisor import Advisor, AdvisorState
from pvsentry.models.advice.guidance import check_first, severity
from pvsentry.models.simulator import PRESETS, Fault, Scenario, record
from pvsentry.schemas.commands import Configure
from pvsentry.schemas.diagnosis import Diagnoses, Diagnosis
from pvsentry.schemas.durations import NS
from pvsentry.schemas.findings import Alarm, Episode, Evidence, Verdict
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.kinds import Component, Kind
from pvsentry.schemas.settings import PlantSettings, Settings
from pvsentry.schemas.signals import ROW, SIGNALS, Signals
from support.runs import events_of, gpvs, simulated

HEALTHY = {"i_pv": 10, "v_pv": 400, "v_dc": 700, "i_mag": 8, "v_mag": 325}


class Stream:
    """Steps the advisor alone, on levels and verdicts that the test states."""

    def __init__(self, frame=0.1, step=0.01, **plant):
        self.state, self.number, self.length = AdvisorState(), 0, round(frame * NS)
        self.layout = Layout(channels=("i_pv", "v_pv"), step=step)
        self.settings, self.episode = Settings(plant=PlantSettings(**plant)), None

    def open(self, kind="unknown", frames_ago=0):
        onset = (self.number - frames_ago) * self.length
        self.episode = Episode(
            frame=self.number,
            subject="plant",
            started_at=onset,
            detected_at=onset,
            kind=kind,
            evidence=(),
            model_version=1,
        )
        return self

    def end(self):
        self.episode = self.episode.model_copy(update={"ended_at": self.number * self.length})
        return self

    def run(self, frames=1, told=None, lost=(), labelled=None, **levels):
        levels = HEALTHY | levels
        values = np.full((len(SIGNALS), 2), np.nan)
        for name, level in levels.items():
            values[ROW[name]] = level
        alarms = [
            Alarm(since=0, at=0, signal="p", value=0, limit=0, power_lost=power, energy_lost=energy)
            for power, energy in lost
        ]
        verdict = Verdict(
            episodes=(self.episode,) if self.episode else (),
            alarms=tuple(Evidence(detector="any", alarm=alarm) for alarm in alarms),
            suspect=False,
            steady_since=0,
        )
        diagnoses = told and Diagnoses(
            by_subject={
                "plant": Diagnosis(
                    kind=told[0], component=told[1], confidence=1, classifier_version=1
                )
            }
        )
        if labelled:
            diagnoses = Diagnoses(by_subject={}, labelled={labelled: diagnoses.by_subject["plant"]})
        for _ in range(frames):
            times = np.array([self.number * self.length + 1, (self.number + 1) * self.length])
            tick = Tick(
                site="s",
                unit="u",
                number=self.number,
                start=times[0],
                end=times[1],
                counts_seconds=True,
                layout=self.layout,
                settings=self.settings,
                commands=(),
                skipped={},
            )
            signals = Signals(times=times, values=values, step=0.01, nominal_frequency=50)
            inputs = None, signals if self.layout.fast else None
            said = Advisor().step(self.state, tick, *inputs, verdict, diagnoses, registry=None)
            self.number += 1
        return said and said.by_subject["plant"]


@pytest.fixture
def stream():
    stream = Stream()
    assert stream.run(40) is None
    return stream


def test_losses_count_from_the_onset_however_late_the_detection(stream):
    stream.run(30, i_pv=7.5, i_mag=6)
    advice = stream.open(frames_ago=30).run(6, i_pv=7.5, i_mag=6)
    assert (advice.power_lost, advice.energy_lost) == pytest.approx((1000, 1.0))
    assert advice.severity == "major"
    recovered = stream.run(100)
    assert recovered.power_lost < 1 and recovered.set_points is None
    last = stream.end().run()
    assert (last.power_lost, last.energy_lost) == pytest.approx((1000, 1.0))
    assert (last.severity, last.set_points, stream.state.cases) == ("major", None, {})


def test_a_cloud_is_no_loss_where_irradiance_is_measured():
    stream = Stream()
    stream.run(40, irradiance=800)
    assert stream.open().run(10, irradiance=400, i_pv=4).power_lost == pytest.approx(400)


def test_without_irradiance_a_long_fault_has_no_known_loss():
    stream = Stream(frame=1)
    stream.run(10)
    assert stream.open().run(600, i_pv=2).power_lost == pytest.approx(3200)
    late = stream.run(i_pv=0)
    assert (late.power_lost, late.energy_lost, late.severity) == (None, None, "critical")


def test_a_failed_ac_sensor_costs_nothing_but_a_failed_inverter_does(stream):
    assert stream.open().run(5, told=("sensor_fault", "sensor"), i_mag=4).power_lost == 0
    assert stream.run(told=("unknown", "inverter"), i_mag=4).power_lost == pytest.approx(1950)


def test_a_diagnosis_holds_until_the_next_or_a_label(stream):
    assert stream.open().run().severity == "minor"
    stream.run(told=("short_circuit", "array"))
    assert stream.run().severity == "critical"
    incident = event_id("incidents/plant", "s", "u", stream.episode.frame)
    stream.run(told=("ground_fault", "array"), labelled=incident)
    advice = stream.run()
    assert "insulation" in advice.check_first
    assert advice.set_points.active_current == advice.set_points.reactive_current == 0


@pytest.mark.parametrize(
    ("plant", "limit"),
    [({}, 8), ({"rated_power": 6000}, 12), ({"rated_power": 6000, "rated_current": 7}, 7 * 2**0.5)],
)
def test_a_deep_sag_takes_the_whole_rating(plant, limit):
    stream = Stream(**plant)
    stream.run(40)
    points = stream.open("grid_anomaly").run(v_mag=180).set_points
    assert 0.99 * limit < math.hypot(points.active_current, points.reactive_current) <= limit


def test_the_healthy_past_gives_the_rating_and_a_fault_does_not(stream):
    stream.run(100, i_mag=10)
    stream.run(40)
    stream.open().run(300, i_mag=30)
    stream.end().run()
    stream.episode = None
    stream.run(40)
    points = stream.open("grid_anomaly").run(v_mag=180).set_points
    assert math.hypot(points.active_current, points.reactive_current) == pytest.approx(10, 0.01)


def test_set_points_go_on_after_a_fault_until_the_link_is_recharged(stream):
    assert stream.open().run(v_dc=660).set_points is None
    assert stream.run(i_pv=5, v_dc=660).set_points.active_current < 5
    assert 0.95 * 8 < stream.run(v_dc=660).set_points.active_current < 0.97 * 8
    assert stream.run(v_dc=695).set_points is None


def test_the_law_stands_while_the_fault_is_open_and_follows_the_diagnosis():
    stream = Stream(rated_current=10, voltage_support=1)
    whole = {"p_ac": 3900, "q_ac": 0}
    stream.run(40, **whole)
    advice = stream.open().run(**whole)
    assert advice.set_points is None and advice.law.component is None
    law = stream.run(told=("grid_anomaly", "grid"), v_mag=180).law
    assert law.before == pytest.approx((4000, 3900, 0, 700, 8, 325))
    assert (law.limit, law.voltage_support, law.component) == (10 * 2**0.5, 1, "grid")
    assert stream.run(told=("ground_fault", "array")).law is None
    assert stream.run(told=("shading", "array")).law.component == "array"
    assert stream.end().run().law is None


def test_there_is_no_law_where_a_level_is_unknown(stream):
    advice = stream.open("grid_anomaly").run(v_mag=180)
    assert advice.set_points and advice.law is None


def test_a_fault_with_no_past_has_advice_but_no_figures():
    advice = Stream().open().run(i_pv=0)
    assert advice.severity == "major" and advice.check_first
    assert advice.power_lost is advice.energy_lost is advice.set_points is None


def test_slow_streams_take_the_detectors_losses_against_the_rating():
    stream = Stream(frame=600, step=300, rated_power=4000)
    assert stream.open("shading").run().power_lost is None
    assert stream.run(lost=[(100, 10)]).severity == "minor"
    stream.run(lost=[(2100, 300), (1900, 280), (None, None)])
    advice = stream.run()
    assert (advice.power_lost, advice.energy_lost) == (2100, 300)
    assert (advice.severity, advice.set_points) == ("critical", None)


def test_every_fault_has_one_sentence_and_fire_risks_are_critical():
    named = [check_first(kind, None) for kind in get_args(Kind)]
    assert len(set(named)) == len(named)
    unnamed = [check_first("unknown", component) for component in get_args(Component)]
    assert len({*unnamed, check_first("unknown", None)}) == 6
    assert all(text.endswith(".") and text.count(".") == 1 for text in named + unnamed)
    for share in (None, 0.0):
        critical = {kind for kind in get_args(Kind) if severity(kind, share) == "critical"}
        assert critical == {"short_circuit", "ground_fault"}


@pytest.mark.parametrize("plant", ["gllr", "mlp"])
def test_energy_lost_matches_the_simulators_truth(plant):
    faults = [Fault("open_string", 6.52, severity=0.25)]
    scenario = Scenario(PRESETS[plant], faults=faults, duration=10, rate=1000)
    truth = record(scenario, ["p_available", "p_healthy"])
    lost = truth["p_healthy"] - truth["p_available"]
    advice = events_of("advisor", simulated(scenario))[-1][1].by_subject["plant"]
    assert advice.power_lost == pytest.approx(lost[-1], rel=0.03)
    assert advice.energy_lost == pytest.approx(lost.sum() / 1000 / 3600, rel=0.05)


@pytest.mark.parametrize(("name", "expected"), [("F5L", "critical"), ("F7L", "minor")])
def test_real_faults(name, expected):
    table = gpvs(name)
    power = (table.Ipv * table.Vpv).to_numpy()
    rating = Configure(settings=Settings(plant=PlantSettings(rated_power=200)))
    advice = events_of("advisor", table, rating)[-1][1].by_subject["plant"]
    assert advice.severity == expected
    assert advice.power_lost == pytest.approx(power[300:700].mean() - power[-200:].mean(), abs=6)
