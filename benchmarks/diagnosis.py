"""The classifiers on simulated plants and severities outside the training set, and their speed.

python -m benchmarks.diagnosis [--runs N] [--first N]
"""

import argparse
import time
from collections import Counter
from unittest import mock

import numpy as np
from sklearn.metrics import f1_score
from threadpoolctl import threadpool_limits

from pvsentry.agents.decide.classifier import FaultNamer
from pvsentry.agents.decide.shipped_classifier import shipped_classifier
from pvsentry.models.diagnosis.features import encode, measure
from pvsentry.models.diagnosis.fitting import fit
from pvsentry.models.diagnosis.judging import judge
from pvsentry.models.diagnosis.network import classify, probabilities
from pvsentry.models.diagnosis.normal import root_cause
from pvsentry.models.simulator import Scenario
from pvsentry.schemas.kinds import COMPONENT_OF
from pvsentry.training.stock import read_stock
from pvsentry.training.trials import monitor, trial

KINDS = list(COMPONENT_OF)
PAPER_MS = 0.21


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def kind_of(trial):
    return trial.scenario.faults[0].kind


def macro_f1(truth, said):
    return f1_score(truth, list(map(str, said)), labels=sorted(set(truth)), average="macro")


def alone(model, trials):
    """A fault that was not detected never reaches a classifier, and has no answer."""
    return [classify(model, encode(measure(t.window))) if t.incident else None for t in trials]


def scores(label, trials, answers):
    """A missed fault and an answer of `unknown` both count against the score."""
    truth = [kind_of(t) for t in trials]
    said = [answer.kind if answer else "missed" for answer in answers]
    parts = macro_f1([COMPONENT_OF[kind] for kind in truth], [a and a.component for a in answers])
    wrong = sum(it not in ("missed", "unknown", kind) for it, kind in zip(said, truth, strict=True))
    shares = (f"{n / len(said):.1%}" for n in (said.count("missed"), said.count("unknown"), wrong))
    return label, len(trials), f"{macro_f1(truth, said):.3f}", f"{parts:.3f}", *shares


def compare(title, models, trials):
    found = [t for t in trials if t.incident]
    rows = [scores("`detect`", trials, [t.incident for t in trials])]
    for mode in ("mppt", "ippt"):
        some = [t for t in trials if t.scenario.mode == mode]
        rows.append(scores(f"`detect`, {mode.upper()}", some, [t.incident for t in some]))
    rows += [scores(f"{name} alone", trials, alone(each, trials)) for name, each in models.items()]
    table(title, ("", "Faults", "Macro-F1", "Of components", "Missed", "Unknown", "Wrong"), rows)
    missed = Counter(kind_of(t) for t in trials if not t.incident)
    slips = Counter(
        f"{kind_of(t)} as {t.incident.kind}" for t in found if t.incident.kind != kind_of(t)
    )
    print(f"\nMissed: {dict(missed)}.")
    print(f"Commonest slips: {dict(slips.most_common(6))}.")


def before_any_fault(model, trials):
    x, truth = np.array([encode(measure(t.earlier)) for t in trials]), list(map(kind_of, trials))
    shares = probabilities(model.layers, x)[:, [model.kinds.index(kind) for kind in KINDS]]
    forced, random = np.array(KINDS)[shares.argmax(axis=1)], np.random.default_rng(0)
    chance = [macro_f1(truth, random.permutation(forced)) for _ in range(100)]
    silent = np.mean([judge(model, t.earlier).answer.kind == "unknown" for t in trials])
    header = ("Windows", "Unknown", "Macro-F1 if forced to choose", "By chance")
    figures = f"{macro_f1(truth, forced):.3f}", f"{np.mean(chance):.3f} ± {np.std(chance):.3f}"
    table("Before any fault", header, [(len(trials), f"{silent:.1%}", *figures)])


def left_out(stock, trials):
    rows, unknown = [], 0
    found = [t for t in trials if t.incident]
    for kind in KINDS:
        with mock.patch("pvsentry.models.diagnosis.fitting.NETWORKS", 1):  # Of three, for time.
            model = fit(stock[stock.kinds != kind], "mlp", 1, ())
        said = Counter(a.kind for a in alone(model, [t for t in found if kind_of(t) == kind]))
        runs, silent = said.total(), said.pop("unknown", 0)
        unknown += silent
        rows.append(
            (kind, runs, f"{silent / max(runs, 1):.0%}", max(said, key=said.get, default=""))
        )
    rows.append(("All", len(found), f"{unknown / len(found):.0%}", ""))
    table(
        "A kind left out of training, with no rules", ("", "Runs", "Unknown", "Else mostly"), rows
    )


def milliseconds(work, repeats):
    work()
    start = time.process_time()
    for _ in range(repeats):
        work()
    return 1000 * (time.process_time() - start) / repeats


def healthy_frame():
    emissions = monitor(Scenario(duration=10), slow=True)
    signals = {tick.number: event for agent, tick, event in emissions if agent == "filter"}
    frames = [(t, signals[t.number], event) for agent, t, event in emissions if agent == "arbiter"]

    def play():
        agent, state = FaultNamer(), FaultNamer.state()
        for frame in frames:
            agent.step(state, *frame, registry=None)

    return milliseconds(play, 50) / len(frames)


def speed(models, window):
    x = encode(measure(window))
    spent = {
        f"Classifying a window, {name}": milliseconds(lambda model=model: classify(model, x), 500)
        for name, model in models.items()
    }
    spent["A window's features, 4 times a fault"] = milliseconds(lambda: measure(window), 100)
    spent["Its root cause"] = milliseconds(lambda: root_cause(window), 100)
    spent["The agent, on a healthy frame"] = healthy_frame()
    rows = [(name, f"{ms:.3f}", f"{ms / PAPER_MS:.2f}") for name, ms in spent.items()]
    table("Speed", ("", "CPU ms", f"Times the paper's {PAPER_MS} ms"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=90)
    # Runs below 2000 guided the choice of features, of training data and of the network.
    parser.add_argument("--first", type=int, default=2000)
    given = parser.parse_args()
    middle = given.first + given.runs
    with threadpool_limits(1):
        stock, models = read_stock(), {"MLP": shipped_classifier()}
        models |= {name: fit(stock, name.lower(), 1, ()) for name in ("PCA-SVM", "KICA-SVM")}
        usual = [t for n in range(given.first, middle) if (t := trial(n, wide=False))]
        compare("Around the papers' faults", models, usual)
        wide = [t for n in range(middle, middle + given.runs // 3) if (t := trial(n, wide=True))]
        compare("The whole range", models, wide)
        before_any_fault(models["MLP"], usual + wide)
        speed(models, next(t.window for t in usual if t.window))
        left_out(stock, usual)


if __name__ == "__main__":
    main()
