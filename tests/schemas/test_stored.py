"""What users have stored opens whole. A released sample is never written again."""

import json

import numpy as np

import pvsentry
from pvsentry.schemas import wire
from pvsentry.schemas.config import load_config
from pvsentry.schemas.frames import Frame
from support.data import ROOT
from support.runs import ramp, seconds, steady

SAMPLES = ROOT / "tests" / "samples"


def test_a_frame_of_version_1():
    frame = wire.decode((SAMPLES / "frame-v1.pvs").read_bytes(), Frame)
    assert (frame.site, frame.unit, frame.channels) == ("Süd", "a/1", ("i_pv", "v_pv"))
    assert frame.times.tolist() == [1_700_000_000 * 10**9 + n * 10**5 for n in range(3)]
    np.testing.assert_array_equal(frame.values, [[1.5, np.nan, 2], [400, 401, 402]])


def test_a_fast_model_of_version_1():
    """It was fitted to `steady()`."""
    model = SAMPLES / "fast-v1.model"
    assert not pvsentry.detect(steady(seed=1), model=model).incidents
    (found,) = pvsentry.detect(ramp(steady(seed=1), 3, 3, v_pv=0.8), model=model).incidents
    assert 3 <= seconds(found.detected_at) < 3.1
    assert pvsentry.detect(ramp(steady(seed=1), -1, -1, v_pv=0.7), model=model).incidents


def test_a_configuration_of_version_1():
    config = load_config(SAMPLES / "plant-v1.toml")
    east, west = config.settings_for("east"), config.settings_for("west")
    assert (config.site, config.input.timezone) == ("north", "Europe/Madrid")
    assert config.input.columns == {"i_pv": "AI 1", "v_pv": "AI 2"}
    assert (east.baseline, east.kld.window, east.plant.rated_power) == (4, 1.2, 10_000)
    assert (east.steps.margin, west.steps.margin) == (1.5, 1)


def test_an_incident_of_version_1():
    text = (SAMPLES / "incident-v1.json").read_text()
    incident = pvsentry.Incident.model_validate_json(text)
    written = json.loads(incident.model_dump_json())
    assert {field: written[field] for field in json.loads(text)} == json.loads(text)
