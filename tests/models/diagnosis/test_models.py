"""The mathematics of diagnosis, against libraries and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import pearsonr
from sklearn.svm import SVC

from pvsentry.agents.decide.shipped_classifier import shipped_classifier
from pvsentry.models.diagnosis.features import encode, measure
from pvsentry.models.diagnosis.fitting import fit, svm_layers
from pvsentry.models.diagnosis.judging import is_usable, judge
from pvsentry.models.diagnosis.network import classify, forward
from pvsentry.models.diagnosis.normal import NormalModel, pearson, root_cause
from pvsentry.models.diagnosis.window import ROWS, cut
from pvsentry.schemas.signals import ROW, rows
from pvsentry.streams.files.classifier_file import load_classifier
from pvsentry.training.rebuild import rebuild
from pvsentry.training.stock import read_stock
from support.runs import ramp, steady


def window_of(table):
    values = np.full((ROWS, len(table)), np.nan)
    values[:7] = table.to_numpy().T[1:]
    return cut(np.rint(table.time.to_numpy() * 1e9).astype(int), values, 0.01, 3 * 10**9, 2.2)


def test_pearson_agrees_with_scipy_and_is_zero_for_a_constant():
    x = np.random.default_rng(0).normal(size=(3, 50)).cumsum(axis=1)
    found = pearson(np.vstack((x[1:], np.ones(50))), x[0])
    assert found == pytest.approx([pearsonr(x[0], x[1])[0], pearsonr(x[0], x[2])[0], 0])


def test_the_normal_model_keeps_the_correlated_input_and_learns_a_curve():
    values = np.random.default_rng(1).uniform(1, 2, (ROWS, 400))
    values[ROW["v_dc"]] = values[ROW["i_mag"]] ** 3
    model = NormalModel.fit(values[:, :300], ROW["v_dc"])
    assert model.inputs.tolist() == rows("i_mag")
    x, y = values[rows("i_mag", "v_dc"), 300:]
    line = np.polyval(np.polyfit(x, y, 1), x)
    assert np.std(model.predict(values[:, 300:]) - y) < np.std(line - y) / 2


def test_the_root_cause_lists_what_moved_the_most_telling_first():
    changes = root_cause(window_of(ramp(steady(6), 3, 3, v_pv=0.8, v_dc=1.01)))
    assert [(c.signal, round(c.before), round(c.after), c.unit) for c in changes] == [
        ("v_pv", 400, 320, "V"),
        ("v_dc", 700, 707, "V"),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_features_do_not_depend_on_the_plants_size(seed):
    window = window_of(ramp(steady(6, seed), 3, 3, i_pv=0.7, v_pv=0.9, i_mag=0.6))
    sizes = np.random.default_rng(seed).uniform(0.01, 100, (ROWS, 1))
    scaled = replace(window, before=window.before * sizes, during=window.during * sizes)
    assert encode(measure(scaled)) == pytest.approx(encode(measure(window)), abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_healthy_window_has_no_kind_and_no_cause(seed):
    window = window_of(steady(6, seed))
    assert judge(shipped_classifier(), window).answer == ("unknown", None, 0)
    assert root_cause(window) == ()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(20))
def test_dead_absent_and_wild_signals_give_finite_answers(seed):
    random, table = np.random.default_rng(seed), steady(6, seed)
    for name in random.choice(table.columns[1:], 3):
        start = random.choice([0, 2.5, 3, 4])
        table.loc[table.time >= start, name] *= random.choice([0, np.nan, -1, 1e5])
    window = window_of(table)
    assert np.isfinite(judge(shipped_classifier(), window).features).all()
    assert all(np.isfinite([c.before, c.after]).all() for c in root_cause(window))


@pytest.mark.parametrize("kinds", [2, 4])
def test_an_svm_as_layers_decides_as_scikit_learn_does(kinds):
    x = np.random.default_rng(2).normal(size=(200, 4))
    svm = SVC(gamma=0.5, decision_function_shape="ovo").fit(x, x[:, :kinds].argmax(axis=1))
    layers = svm_layers(svm, 4.0)
    assert forward(layers[:2], x) == pytest.approx(
        svm.decision_function(x).reshape(200, -1), abs=1e-4
    )
    assert np.mean(forward(layers, x).argmax(axis=1) == svm.predict(x)) > 0.98


def test_kinds_left_out_of_training_are_mostly_unknown(monkeypatch):
    monkeypatch.setattr("pvsentry.models.diagnosis.fitting.NETWORKS", 1)
    monkeypatch.setattr("pvsentry.models.diagnosis.fitting.EPOCHS", 25)
    stock, kinds = read_stock(), ("outage", "ground_fault", "grid_anomaly")
    model = fit(stock[~np.isin(stock.kinds, kinds)], "mlp", 1, ())
    for kind in kinds:
        said = [classify(model, x).kind for x in stock[stock.kinds == kind].features[::5]]
        assert said.count("unknown") > len(said) / 2, kind


def test_the_rebuild_makes_a_usable_classifier(tmp_path, monkeypatch):
    monkeypatch.setattr("pvsentry.models.diagnosis.fitting.NETWORKS", 1)
    rebuild(6, tmp_path / "stock.npz", tmp_path / "model.pvs")
    model, stock = load_classifier(tmp_path / "model.pvs"), read_stock(tmp_path / "stock.npz")
    assert [classify(model, x).kind for x in stock.features] == stock.kinds.tolist()
    assert is_usable(shipped_classifier())
