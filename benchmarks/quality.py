"""Faults found, delay and false alarms: the product, its papers' methods, and the usual rivals.

python -m benchmarks.quality [--runs 1] [--plant rig] [--minutes 1]
python -m benchmarks.quality --gpvs FOLDER [--labels FILE.csv]
"""

import argparse
import os
import sys
from itertools import count, product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.chain import frames_of
from benchmarks.faults import AFTER, MODES, SUDDEN_FAULTS
from benchmarks.rivals.contest import DEFAULT, enter, set_limits
from benchmarks.rivals.tables import print_table
from pvsentry.evaluation.labels import read_labels
from pvsentry.evaluation.scoring import TrueFault, score
from pvsentry.models.simulator import PRESETS, Fault, Scenario, healthy_trouble
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.frames import DEFAULT_SITE, file_frames

DATA = Path(os.environ.get("PVSENTRY_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
FIRST_SEED = 7000
PAPERS = """\
| Paper | Method | Found, of F1 to F7 | Delay | Healthy samples in alarm |
|---|---|---|---|---|
| Bakdi et al., table 2 | KDE-KLD | 7 | not given | under 1 % |
| | PCA T² and SPE | 2: F1, F2 | not given | 1 % |
| | Gaussian KLD | 3: F1, F2, F5 | not given | 17.43 % |
| Abdaoui, tables 3.3 to 3.5 | Kernel ICA | 7 | 0 to 0.02 s; F4 1.5, F6 0.7, F7 0.8 s | 0 to 7.8 % |
| | PCA T² and SPE | 4: F1, F2, F3, F5 | 0 to 0.05 s | 0 to 7.2 %; F6 and F7 100 % |"""


def gpvs_files(folder):
    """The data set's files by name. Of a recording in both formats, the CSV."""
    files = {}
    for path in sorted(folder.rglob("F[0-7][LM].*")):
        if path.suffix.lower() in (".csv", ".mat"):
            known = files.setdefault(path.stem, {})
            if known.setdefault(path.suffix.lower(), path) != path:
                raise InputError(f"{folder} holds {path.name} twice. Give a folder with one copy.")
    if not files:
        raise InputError(f"{folder} holds no F0L.csv to F7M.csv or .mat. Give the files' folder.")
    return {name: known.get(".csv") or known[".mat"] for name, known in sorted(files.items())}


def recorded(folder, labels_file):
    """The data set's F0 are healthy. Its authors give no onsets, so the rest need labels."""
    faults = {"F0L": [], "F0M": []}
    if labels_file:
        faults |= {name: labels.faults for name, labels in read_labels(labels_file, note).items()}
    entries = []
    for name, path in gpvs_files(folder).items():
        frames = list(file_frames(path, DEFAULT_SITE, None, ReadOptions(), lambda notice: None))
        entries.append(enter(str(path), frames, faults.get(name)))
        entries[-1].name = name
    set_limits(entries, {"best limit": entries})
    return entries


def simulated(plant, runs, minutes):
    """Every fault in both modes, and healthy trouble. Each run has a seed of its own."""
    seeds, faulty, troubled = count(FIRST_SEED), [], []
    for mode in MODES:
        scenario = healthy_trouble(60 * minutes, next(seeds), PRESETS[plant], mode)
        name = f"--trouble --mode {mode} --seed {scenario.seed} --duration {60 * minutes:g}s"
        troubled.append(enter(name, list(frames_of(scenario)), []))
    for _, variant, mode in product(range(runs), SUDDEN_FAULTS, MODES):
        seed = next(seeds)
        fault = Fault(variant, round(np.random.default_rng(seed).uniform(7, 9), 3))
        scenario = Scenario(PRESETS[plant], mode, [fault], fault.onset + AFTER, seed=seed)
        name = f"--variant {variant} --mode {mode} --seed {seed} --onset {fault.onset:g}s"
        name += f" --duration {scenario.duration:g}s"
        faulty.append(enter(name, list(frames_of(scenario)), [TrueFault(fault.kind, fault.onset)]))
    set_limits(faulty + troubled, {"best limit": faulty, "weatherproof limit": faulty + troubled})
    return faulty, troubled


def note(text):
    print(f"note: {text}", file=sys.stderr)


def seconds(value):
    return "–" if value is None else f"{value:.3f} s"


def in_alarm(entries, method, faulty):
    raised = np.concatenate([entry.raised(method, faulty) for entry in entries])
    return f"{100 * raised.mean():.1f} %" if len(raised) else "–"


def false_alarms(entries, method):
    """The false incidents, and the share of healthy time in alarm."""
    incidents = score([entry.outcome(method) for entry in entries]).false_incidents
    return f"{incidents}; {in_alarm(entries, method, faulty=False)}"


def print_scores(entries, troubled=()):
    scored = [e for e in entries if e.faults is not None and not e.outcome(DEFAULT).left_out]
    if not scored:
        return
    rows = []
    for method in scored[0].alarms:
        total = score([entry.outcome(method) for entry in scored])
        row = {
            "Method": method,
            "Found": f"{total.found} of {total.faults}",
            "Already in alarm": sum(entry.masked(method) for entry in scored),
            "Faulty time in alarm": in_alarm(scored, method, faulty=True),
            "Median delay": seconds(total.median_delay_s),
            "Longest": seconds(total.longest_delay_s),
            f"False in {3600 * total.healthy_hours:.0f} s; in alarm": false_alarms(scored, method),
        }
        if troubled:
            minutes = 60 * score([entry.outcome(method) for entry in troubled]).healthy_hours
            row[f"In {minutes:.0f} min of weather"] = false_alarms(troubled, method)
        rows.append(row)
    print_table(rows)


def result(entry, method):
    if entry.faults is None:
        alerts = entry.alarms[method].alerts
        return f"at {alerts[0].at:.2f}" if alerts else "none"
    outcome = entry.outcome(method)
    if outcome.left_out:
        return "unscorable"
    parts = ["false"] if outcome.false else []
    for fault, alert in outcome.matches:
        if not entry.masked(method):
            parts.append(f"{alert.at - fault.onset:.3f}" if alert else "missed")
    return ", ".join(parts) or "quiet"


def print_recorded(folder, labels_file):
    entries = recorded(folder, labels_file)
    print(f"### GPVS-Faults, {len(entries)} recordings in {folder.name}/\n")
    print_scores(entries)
    print("Each recording's delay in seconds:\n")
    print_table(
        [{"Method": m} | {e.name: result(e, m) for e in entries} for m in entries[0].alarms]
    )
    if unknown := [entry.name for entry in entries if entry.faults is None]:
        print(f"No onset is known for {', '.join(unknown)}, so they are not scored, and the table")
        print("has the time of the first incident. Give --labels, as for `pvsentry evaluate`.\n")


def print_simulated(plant, runs, minutes):
    faulty, troubled = simulated(plant, runs, minutes)
    print(f"### Simulated, plant `{plant}` at 10 kHz\n")
    print_scores(faulty, troubled)
    for entry in faulty + troubled:
        outcome = entry.outcome(DEFAULT)
        if outcome.false or not all(match.alert for match in outcome.matches):
            command = f"pvsentry simulate --plant {plant} {entry.name} --out run.csv"
            print(f"- The default's error ({result(entry, DEFAULT)}): `{command}`")


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    option = parser.add_argument
    option("--gpvs", type=Path, metavar="FOLDER", help="score only these files, CSV or MATLAB")
    option("--labels", type=Path, metavar="FILE.csv", help="rows of recording,kind,onset_s")
    option("--runs", type=int, default=1, help="simulated runs of each fault and mode, or 0")
    option("--plant", choices=PRESETS, default="rig")
    option("--minutes", type=float, default=1, help="of healthy trouble in each mode")
    options = parser.parse_args(arguments)
    if options.runs < 0 or not 0.25 <= options.minutes <= 60:
        parser.error("Give --runs of 0 or more, and --minutes from 0.25 to 60.")
    folder, onsets = options.gpvs or DATA / "gpvs/100hz", DATA / "gpvs/onsets.csv"
    try:
        if options.gpvs or folder.is_dir():
            print_recorded(folder, options.labels or (onsets if onsets.is_file() else None))
        else:
            print("The real recordings are absent: point PVSENTRY_DATA at their folder.\n")
        print(f"### The papers' own figures, on the 10 kHz files\n\n{PAPERS}\n", flush=True)
        if options.runs and not options.gpvs:
            print_simulated(options.plant, options.runs, options.minutes)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
