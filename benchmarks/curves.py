"""Delay against the time between false alarms, as in Chen et al., figures 5, 7 and 9. Simulated.

python -m benchmarks.curves [--runs 40] [--out docs/images/curves.png]
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from threadpoolctl import threadpool_limits

from benchmarks.rivals import sequential
from benchmarks.rivals.sequential import Passages
from benchmarks.rivals.tables import print_table
from pvsentry.models.detection.gllr import GllrTest, fit_whitening
from pvsentry.models.simulator import PRESETS, Fault, Profile, Scenario, record
from pvsentry.models.simulator.design import STEP_RATE
from pvsentry.schemas.channels import DC
from pvsentry.schemas.settings import GllrSettings

FIRST_SEED = 7000
PLANT = PRESETS["gllr"]
WHITE, REALISTIC = "White noise, as the paper assumes", "With ripple and the tracker's probing"
HEALTHY = "healthy"
FAULTS = {"Irradiance": None, "Line-line fault": "line_line", "Ground fault": "ground"}
BASELINE = 2.0
HEALTHY_SECONDS, FAULTY_SECONDS = 5.0, 0.5
"""The light falls from 1000 to 250 W/m² over the second of these."""
PERIODS = np.logspace(2, 4.5, 11)
"""Samples between false alarms. The longest is short enough for most healthy runs to hold one."""
TABLED = 8
"""The index of the period that the table shows."""
ORDER, PAPER_B, PAPER_SHIFT, PAPER_WIDTHS = 5, 0.5, 0.04, (50, 200)
STYLES = {
    "GLLR, as printed": ("#0072b2", "o", "-"),
    "GLLR, ours": ("#000000", "s", "-"),
    "Per-meter GLLR": ("#56b4e9", "^", "--"),
    "Weighted CUSUM": ("#009e73", "D", "--"),
    "SPRT": ("#e69f00", "v", "--"),
    "Deviation test": ("#cc79a7", "x", ":"),
}


def meters(noise, case, seed):
    """The paper's power, voltage and duty cycle, a row for each sample: before and after onset."""
    random = np.random.default_rng([seed, 3])
    onset = BASELINE + random.integers(STEP_RATE // 2) / STEP_RATE
    length = HEALTHY_SECONDS if case == HEALTHY else FAULTY_SECONDS
    scenario = Scenario(
        PLANT.ideal() if noise == WHITE else PLANT, duration=onset + length, seed=seed
    )
    if variant := FAULTS.get(case):
        scenario = replace(scenario, faults=[Fault(variant, onset)])
    elif case != HEALTHY:
        scenario = replace(scenario, irradiance=Profile([onset, onset + length], [1000, 250]))
    samples = record(scenario)
    channels = np.array([samples[name] for name in DC])
    if noise == WHITE:  # Added afterwards, as the controller would colour what its sensors read.
        sizes = np.multiply(PLANT.dc_noise, (PLANT.i_mp, PLANT.v_mp, PLANT.v_dc))
        channels += sizes[:, None] * random.standard_normal(channels.shape)
    current, voltage, link = channels
    values = np.column_stack([voltage * current, voltage, 1 - voltage / link])
    # The first sample that a fault can change is the one after its onset.
    return np.split(values, [round(onset * STEP_RATE) + 1])


def our_gllr(before, after):
    """The product's test, with its AR model, clipping and b, but at the paper's rate."""
    rows, step, b = np.arange(before.shape[1]), 1 / STEP_RATE, GllrSettings().b
    before, after = before.T.copy(), after.T.copy()
    model = fit_whitening(rows, before, ORDER, step, np.zeros(len(rows)))
    test = GllrTest.start(len(rows), ORDER)
    test.update(model, before, step, b)
    test.sums[:], test.past_residuals[:], test.run = 0.0, 0.0, 0
    return test.update(model, after, step, b)


def statistics(before, after):
    """By method and variant. Each test starts afresh at the onset, the worst case of eq. 5."""
    mean, scale = before.mean(axis=0), before.std(axis=0)
    standard = (after - mean) / scale
    white = standard @ np.linalg.inv(np.linalg.cholesky(np.corrcoef(before.T))).T
    found = {
        ("GLLR, as printed", 0): sequential.gllr(white, ORDER, PAPER_B),
        ("GLLR, ours", 0): our_gllr(before, after),
        ("Per-meter GLLR", 0): sequential.per_meter_gllr(standard, ORDER, PAPER_B),
    }
    for meter, values in enumerate(standard.T.copy()):
        found["Weighted CUSUM", meter] = sequential.weighted_cusum(values, 1.0)
        found["SPRT", (meter, "one deviation")] = sequential.sprt(values, 1.0)
        shift = PAPER_SHIFT * mean[meter] / scale[meter]
        found["SPRT", (meter, "paper")] = sequential.sprt(values, shift)
        for width in PAPER_WIDTHS:
            raw = np.concatenate([before[-width:, meter], after[:, meter]])
            found["Deviation test", (meter, width)] = sequential.deviation(raw, width)
    return found


def passages(noise, case, seeds):
    found = defaultdict(Passages)
    for seed in seeds:
        for variant, statistic in statistics(*meters(noise, case, seed)).items():
            found[variant].add(statistic)
    return found


def delays(noise, runs):
    """By fault and method, the mean delay in samples at each period, of its best variant there."""
    seeds = count(FIRST_SEED)
    healthy = passages(noise, HEALTHY, [next(seeds) for _ in range(runs)])
    thresholds = {v: [run.threshold_for(p) for p in PERIODS] for v, run in healthy.items()}
    curves = {fault: dict.fromkeys(STYLES, np.inf) for fault in FAULTS}
    for fault, best in curves.items():
        for variant, run in passages(noise, fault, [next(seeds) for _ in range(runs)]).items():
            lengths = [run.mean_length(threshold) for threshold in thresholds[variant]]
            best[variant[0]] = np.minimum(best[variant[0]], lengths)
    return curves


def plot(results, path):
    figure = Figure(figsize=(10.5, 6.6), layout="constrained")
    for part, (noise, curves) in zip(figure.subfigures(len(results)), results.items(), strict=True):
        part.suptitle(f"{noise} (simulated)", fontweight="bold")
        panels = part.subplots(1, len(curves))
        panels[0].set_ylabel("Mean delay, samples of 0.1 ms")
        for panel, (fault, methods) in zip(panels, curves.items(), strict=True):
            for method, delay in methods.items():
                colour, marker, line = STYLES[method]
                panel.loglog(
                    PERIODS, delay, line, color=colour, marker=marker, mfc="none", label=method
                )
            panel.set(title=fault, xlabel="Samples between false alarms")
            panel.set_ylim(top=max(panel.get_ylim()[1], 5))
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            panel.yaxis.set_major_formatter("{x:g}")
            panel.yaxis.set_minor_formatter("")
            panel.grid(alpha=0.3)
    handles = panels[0].get_legend_handles_labels()
    part.legend(*handles, loc="outside lower center", ncols=len(STYLES), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=40, help="of each fault, and healthy ones")
    usual = Path(__file__).resolve().parents[1] / "docs/images/curves.png"
    parser.add_argument("--out", type=Path, default=usual)
    options = parser.parse_args(arguments)
    if options.runs < 1:
        parser.error("Give --runs of 1 or more.")
    results = {noise: delays(noise, options.runs) for noise in (WHITE, REALISTIC)}
    plot(results, options.out)
    print(f"Simulated mean delay in samples, at a false alarm every {PERIODS[TABLED]:,.0f}:\n")
    print_table(
        [
            {"Noise": noise, "Fault": fault} | {m: f"{d[TABLED]:.1f}" for m, d in methods.items()}
            for noise, curves in results.items()
            for fault, methods in curves.items()
        ]
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
