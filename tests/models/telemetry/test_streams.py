"""Baselines, models, live rows and restarts."""

import numpy as np
import pytest

import pvsentry
from pvsentry.models.telemetry.baseline import MOST_ROWS, Baseline
from pvsentry.schemas.commands import Configure, NewBaseline, UseModel
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.settings import Settings
from pvsentry.streams.files.model_file import save_model
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.summary import Summary
from support.data import ROOT
from support.telemetry import detect, during, rooftop

HEALTHY = rooftop(days=12, step="15min")
FAULTY = HEALTHY.copy()
FAULTY.loc[during(FAULTY, 5, 7), "v_pv"] *= 0.94
FAULTY.loc[during(FAULTY, 10), "i_pv"] *= 0.5
CHANNELS = tuple(HEALTHY)[1:]


def play(table, rows, commands, restart=False):
    """Feeds `rows` rows a frame, with `commands` by row."""
    times = table.time.to_numpy("datetime64[ns]").astype(np.int64)
    values = table[list(CHANNELS)].to_numpy(np.float32).T
    pipeline, summary = Pipeline(), Summary("site", "unit")
    for first in range(0, len(times), rows):
        if first in commands:
            pipeline.command(commands[first])
        part = slice(first, first + rows)
        frame = Frame(
            site="site", unit="unit", channels=CHANNELS, times=times[part], values=values[:, part]
        )
        summary.take(pipeline.feed(frame))
        if restart:
            parts, pipeline = pipeline.snapshot(), Pipeline()
            pipeline.restore(parts)
    return summary


def decisions(summary):
    return [(i.kind, i.started_at, i.detected_at, i.ended_at) for i in summary.incidents.values()]


BASELINE = {0: Configure(settings=Settings(baseline="4d"))}


def test_rows_frames_and_restarts_give_the_same_decisions():
    expected = decisions(play(FAULTY, 4, BASELINE))
    assert [kind for kind, *_ in expected] == ["short_circuit", "open_circuit"]
    assert decisions(play(FAULTY, 1, BASELINE)) == expected
    assert decisions(play(FAULTY, 11, BASELINE, restart=True)) == expected


def test_a_new_baseline_ends_the_incident_and_learns_the_new_state():
    table = HEALTHY.copy()
    table.loc[during(table, 5), "i_pv"] *= 0.5
    commands = {**BASELINE, 6 * 96: NewBaseline()}
    assert play(table[: 8 * 96], 4, commands).telemetry.version is None
    summary = play(table, 4, commands)
    assert summary.telemetry.version == 2
    ((kind, _, _, ended_at),) = decisions(summary)
    assert (kind, ended_at.day) == ("open_circuit", 7)


def test_a_fitted_model_monitors_from_the_first_day(tmp_path):
    model = pvsentry.fit(rooftop(step="15min", seed=1))
    save_model(model, tmp_path / "roof.model")
    found = pvsentry.detect(FAULTY[during(FAULTY, 5)], model=tmp_path / "roof.model").incidents
    assert [(i.kind, i.detected_at.day) for i in found] == [
        ("short_circuit", 6),
        ("open_circuit", 11),
    ]
    assert len(play(FAULTY, 4, {96: UseModel(model=model)}).incidents) == 2


def test_a_model_file_of_version_1_still_serves():
    found = pvsentry.detect(FAULTY, model=ROOT / "tests/samples/telemetry-v1.model").incidents
    assert [incident.kind for incident in found] == ["short_circuit", "open_circuit"]


def test_each_unit_gets_its_own_model():
    model = pvsentry.fit([HEALTHY, HEALTHY.assign(v_pv=HEALTHY.v_pv * 2)])
    assert not pvsentry.detect(HEALTHY, model=model, unit="unit1").incidents
    assert pvsentry.detect(HEALTHY, model=model, unit="unit2").incidents
    with pytest.raises(InputError, match="none is 'shed'"):
        pvsentry.detect(HEALTHY, model=model, unit="shed")


def test_no_model_is_fitted_to_a_fault():
    table = rooftop(days=34, step="15min")
    table.loc[during(table, 32), "i_pv"] *= 0.5
    with pytest.raises(InputError, match="shows a fault at 2023-06-02"):
        pvsentry.fit(table)


@pytest.mark.parametrize(
    ("table", "baseline", "message"),
    [
        (HEALTHY, "5s", "too short to learn from"),
        (HEALTHY, None, "nothing to monitor after a baseline of 30 d"),
        (HEALTHY.assign(i_pv=np.nan), "4d", "its output had no values.*--column"),
    ],
)
def test_a_baseline_that_cannot_serve_is_refused(table, baseline, message):
    with pytest.raises(InputError, match=message):
        detect(table, baseline)


def test_a_baseline_waits_for_production():
    table = HEALTHY.copy()
    table.loc[during(table, 0, 5), "i_pv"] *= 0
    result = detect(table, "4d")
    assert [incident.cause for incident in result.incidents] == ["dead_from_start"]
    assert "put off until 2023-05-07" in " ".join(result.notices)


def test_the_baseline_is_bounded_even_and_the_same_in_any_pieces():
    times, rows = np.arange(20_000), np.ones((20_000, 9))
    rows[:, [1, 8]] = 0
    whole, pieces = Baseline(), Baseline()
    whole.extend(times, rows)
    for first in range(0, len(times), 37):
        pieces.extend(times[first : first + 37], rows[first : first + 37])
    assert MOST_ROWS / 2 <= len(whole.times) < MOST_ROWS
    assert whole.times.tolist() == pieces.times.tolist() == list(range(0, 20_000, 8))


def test_a_model_of_an_inverters_inputs_serves_a_file_with_its_ac_power_too():
    inputs = HEALTHY.rename(columns={"i_pv": "idc1", "v_pv": "udc1"})
    inputs = inputs.assign(idc2=inputs.idc1, udc2=inputs.udc1)
    day = inputs.assign(pac=1.9 * inputs.idc1 * inputs.udc1)[during(inputs, 3, 4)]
    assert not pvsentry.detect(day, model=pvsentry.fit(inputs)).incidents
