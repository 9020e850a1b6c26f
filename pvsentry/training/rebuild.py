"""Rebuilds the shipped classifier from the simulator: `python -m pvsentry.training.rebuild`."""

from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from pvsentry.agents.decide import shipped_classifier
from pvsentry.cli.output.terminal import progress
from pvsentry.models.diagnosis import network
from pvsentry.models.diagnosis.features import encode
from pvsentry.models.diagnosis.fitting import Examples, fit
from pvsentry.models.diagnosis.rules import RULES
from pvsentry.schemas import wire
from pvsentry.training import stock
from pvsentry.training.simulated import labelled_windows

SEEDS = 7000


def rebuild(seeds: int, stock_path: Path, model_path: Path) -> None:
    features, kinds, recordings = [], [], []
    with threadpool_limits(1), progress("simulating") as show:
        for seed in range(seeds):
            for measures, kind in labelled_windows(seed):
                features.append(encode(measures))
                kinds.append(kind)
                recordings.append(seed)
            show(seed / seeds)
        stock.write_stock(
            Examples(np.array(features), np.array(kinds), np.array(recordings)), stock_path
        )
        model = fit(stock.read_stock(stock_path), "mlp", shipped_classifier.VERSION, tuple(RULES))
    model_path.write_bytes(wire.encode(model))


@click.command(help=__doc__)
def main() -> None:
    # An editable install links to the source, and that is where the files belong.
    stock_path = Path(stock.__file__).resolve().with_name(stock.NAME)
    model_path = Path(network.__file__).resolve().with_name(shipped_classifier.NAME)
    rebuild(SEEDS, stock_path, model_path)
    print(f"Wrote {model_path} and {stock_path}.")


if __name__ == "__main__":
    main()
