"""`pvsentry simulate`, and the truth file."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from pvsentry.cli.main import main
from pvsentry.models.simulator import PRESETS, Scenario, paper_fault, record
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.kinds import COMPONENT_OF
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.files.truth import read_truth, truth_path
from pvsentry.streams.readers import read
from support.data import ROOT

SAMPLE = ROOT / "tests" / "samples" / "truth-v1.json"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new" / "site.1.csv"


def run(out, options):
    return CliRunner().invoke(main, ["simulate", "--out", str(out), *options.split()])


@pytest.mark.parametrize("kind", COMPONENT_OF)
def test_each_kind_is_written_with_its_truth(out, kind):
    result = run(out, f"--fault {kind} --onset 100ms --duration 0.3s --seed 3")
    assert result.exit_code == 0, result.output
    table = pd.read_csv(out)
    assert ",".join(table.columns) == "Time,Ipv,Vpv,Vdc,ia,ib,ic,va,vb,vc"
    assert np.array_equal(table.Time, np.arange(3000) / 10_000)
    expected = record(Scenario(faults=[paper_fault(kind, 0.1)], duration=0.3, seed=3))
    np.testing.assert_allclose(table.to_numpy().T[1:], expected.values, rtol=1e-6)
    (fault,) = read_truth(out.with_name("site.1.truth.json")).faults
    assert (fault.kind, fault.component, fault.spans_s) == (kind, COMPONENT_OF[kind], [(0.1, 0.3)])
    assert len(list(out.parent.iterdir())) == 2


def test_the_readers_understand_every_column(out):
    extras = "--extra limited --extra irradiance --extra t_module"
    assert run(out, f"--fault none --plant mlp --mode IPPT --duration 1s {extras}").exit_code == 0
    expected = record(
        Scenario(PRESETS["mlp"], "ippt", duration=1), ["irradiance", "t_module", "limited"]
    )
    blocks = list(read(out, ReadOptions(), lambda notice: None))
    assert blocks[0].channels == expected.channels
    assert np.array_equal(np.concatenate([block.times for block in blocks]), expected.times)
    np.testing.assert_allclose(np.hstack([b.values for b in blocks]), expected.values, rtol=1e-6)
    assert read_truth(truth_path(out)).faults == []


def test_the_truth_has_the_spans_and_the_power_lost(out):
    options = "--variant soft_short --ohms 60 --onset 1s --end 4s --intermittent 1s 1s"
    assert run(out, f"{options} --plant regression --duration 6s --rate 100").exit_code == 0
    truth = read_truth(truth_path(out))
    assert truth.faults[0].spans_s == [(1, 2), (3, 4)]
    lost = np.subtract(truth.available_power.healthy_w, truth.available_power.actual_w)
    assert lost == pytest.approx(np.array([0, 1, 0, 1, 0, 0]) * 387**2 / 60, rel=0.01)


def test_trouble_moves_the_light(out):
    assert run(out, "--trouble --duration 20s --rate 1 --extra irradiance").exit_code == 0
    light = pd.read_csv(out).irradiance
    assert light[:12].nunique() == 1
    assert light.min() < 0.7 * light[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fault unknown", "is not one of"),
        ("--fault shading --duration 5s", "earlier --onset"),
        ("--fault shading --onset soon", "--onset: 'soon' is not a duration"),
        ("--fault shading --variant sag", "Choose shading"),
        ("--fault shading --ohms 3", "for a short circuit"),
        ("--fault ground_fault --ohms -3", "no resistance"),
        ("--fault shading --severity 15", "severity from 0 to 1"),
        ("--severity 0.5", "Name one with --fault"),
        ("--trouble --irradiance 500", "its own weather"),
        ("--temperature nan", "module temperature"),
        ("--rate 0", "every n-th sample"),
        ("--duration 0s", "at least 0.1 ms"),
        ("--out run.parquet", "ends in .csv"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(out, options, message):
    result = run(out, options)
    assert result.exit_code == 2
    assert message in result.output
    assert not out.parent.exists()


def test_a_failed_write_keeps_the_earlier_recording(out):
    truth_path(out).mkdir(parents=True)
    out.write_text("earlier")
    result = run(out, "--duration 10ms")
    assert result.exit_code == 2
    assert "Cannot write" in result.output
    assert out.read_text() == "earlier"
    assert len(list(out.parent.iterdir())) == 2


def test_the_first_version_of_the_truth_stays_readable():
    (fault,) = read_truth(SAMPLE).faults
    assert (fault.kind, fault.phase, fault.spans_s) == ("grid_anomaly", "abc", [(1, 1.5), (2, 2.5)])


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "version 2"), ({"format": "x"}, "at format"), ({"faults": [{}]}, "0.kind")],
)
def test_a_foreign_truth_file_is_refused(tmp_path, change, message):
    path = tmp_path / "a.truth.json"
    with pytest.raises(InputError, match="Cannot read"):
        read_truth(path)
    path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(InputError, match=message):
        read_truth(path)
