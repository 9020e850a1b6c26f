"""The three classifiers on simulated plants and severities outside training, and their speed.

python benchmarks/diagnosis.py [RUNS]
"""

import sys
import time
from collections import Counter

import numpy as np
from sklearn.metrics import f1_score
from threadpoolctl import threadpool_limits

from pvsentry.agents.shipped import shipped_classifier
from pvsentry.models.diagnosis.features import encode, measure
from pvsentry.models.diagnosis.fitting import fit
from pvsentry.models.diagnosis.judging import judge
from pvsentry.models.diagnosis.network import classify, probabilities
from pvsentry.models.diagnosis.normal import root_cause
from pvsentry.models.diagnosis.window import AGES, cut
from pvsentry.models.plant import Scenario, paper_fault, record
from pvsentry.schemas.kinds import COMPONENT_OF
from pvsentry.training.simulated import as_frame, signals_of
from pvsentry.training.stock import read_stock
from pvsentry.training.trials import trial

KINDS = list(COMPONENT_OF)


def milliseconds(work, repeats=1000):
    start = time.process_time()
    for _ in range(repeats):
        work()
    return 1000 * (time.process_time() - start) / repeats


def answers(model, trials, alone):
    if alone:
        return [classify(model, encode(t.measures))[:2] for t in trials]
    return [
        (t.named, COMPONENT_OF[t.named])
        if t.named != "unknown"
        else judge(model, t.measures).answer[:2]
        for t in trials
    ]


def scores(model, trials, alone):
    """An answer of `unknown` counts as a miss."""
    kinds, components = zip(*answers(model, trials, alone), strict=True)
    truth = [t.kind for t in trials]
    parts = [COMPONENT_OF[kind] for kind in truth]
    by_kind = f1_score(truth, kinds, labels=sorted(set(truth)), average="macro")
    by_part = f1_score(
        parts, list(map(str, components)), labels=sorted(set(parts)), average="macro"
    )
    wrong = np.mean(
        [said not in ("unknown", kind) for said, kind in zip(kinds, truth, strict=True)]
    )
    return (
        f"macro-F1 {by_kind:.3f}, of components {by_part:.3f}, "
        f"unknown {kinds.count('unknown') / len(kinds):.1%}, wrong {wrong:.1%}"
    )


def compare(models, label, trials):
    found, shipped = [t for t in trials if t.measures], models["mlp"]
    missed = Counter(t.kind for t in trials if not t.measures)
    print(f"\n{label}: {len(found)} of {len(trials)} faults detected; missed {dict(missed)}")
    for name, model in models.items():
        print(f"  {name} alone: {scores(model, found, alone=True)}")
    print(f"  as shipped: {scores(shipped, found, alone=False)}")
    for mode in ("mppt", "ippt"):
        print(f"    {mode}: {scores(shipped, [t for t in found if t.mode == mode], alone=False)}")
    said = zip(found, answers(shipped, found, alone=False), strict=True)
    slips = Counter(f"{t.kind} as {kind}" for t, (kind, _) in said if kind != t.kind)
    print(f"    commonest slips: {dict(slips.most_common(8))}")


def before_any_fault(model, trials):
    x, truth = np.array([encode(t.earlier) for t in trials]), [t.kind for t in trials]
    shares = probabilities(model.layers, x)[:, [model.kinds.index(kind) for kind in KINDS]]
    forced = np.array(KINDS)[shares.argmax(axis=1)]
    random = np.random.default_rng(0)
    chance = [f1_score(truth, random.permutation(forced), average="macro") for _ in range(200)]
    silent = np.mean([judge(model, t.earlier).answer.kind == "unknown" for t in trials])
    print(
        f"\nbefore any fault: unknown in {silent:.1%}; forced to choose, macro-F1 "
        f"{f1_score(truth, forced, average='macro'):.3f}, against {np.mean(chance):.3f} "
        f"± {np.std(chance):.3f} by chance"
    )


def left_out(stock, trials):
    print("\nleft out of training, with no rules:")
    shares = []
    for kind in KINDS:
        model = fit(stock[stock.kinds != kind], "mlp", 1, ())
        said = answers(model, [t for t in trials if t.kind == kind and t.measures], alone=True)
        counts = Counter(name for name, _ in said)
        shares.append(counts["unknown"] / max(len(said), 1))
        print(f"  {kind}: unknown in {shares[-1]:.0%} of {dict(counts.most_common())}")
    print(f"  mean: {np.mean(shares):.0%}")


def speed(models):
    signals = signals_of(as_frame(record(Scenario(faults=[paper_fault("shading", 3)], duration=6))))
    window = cut(signals.times, signals.values, signals.step, 3 * 10**9, AGES[-1])
    x = encode(measure(window))
    print()
    for name, model in models.items():
        spent = milliseconds(lambda model=model: classify(model, x))
        print(f"{name}: {spent:.3f} ms a window, {spent / 0.21:.2f} times the paper's 0.21 ms")
    print(f"features: {milliseconds(lambda: encode(measure(window)), 100):.2f} ms")
    print(f"root cause: {milliseconds(lambda: root_cause(window), 100):.2f} ms")


def main(runs=600):
    stock, models = read_stock(), {"mlp": shipped_classifier()}
    models |= {method: fit(stock, method, 1, ()) for method in ("pca-svm", "kica-svm")}
    speed(models)
    usual = [t for number in range(runs) if (t := trial(number, wide=False))]
    compare(models, "the papers' faults", usual)
    wide = [t for number in range(runs, runs + runs // 2) if (t := trial(number, wide=True))]
    compare(models, "the whole range", wide)
    before_any_fault(models["mlp"], usual + wide)
    left_out(stock, usual)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
