import numpy as np
import pandas as pd

from pvsentry.schemas.commands import Configure
from pvsentry.schemas.config import load_config
from support.runs import events_of


def test_the_filter_is_equation_5_and_then_thins():
    time = np.arange(2000) / 1000
    table = pd.DataFrame({"time": time, "i_pv": np.sin(40 * time) + time, "v_pv": 1.0})
    options = {"pmu": {"rate": 1000}, "filter": {"time_constant": 0.02, "window": 0.05}}
    events = events_of("filter", table, Configure(settings=load_config(options).settings))
    times = np.concatenate([signals.times for _, signals in events])
    found = np.concatenate([signals.values[0] for _, signals in events])
    assert set(np.diff(times)) == {10_000_000}
    weights = np.exp(0.001 / 0.02) ** np.arange(1, 51)
    # The intake holds each sample back by one step.
    smooth = table.i_pv.shift(1).rolling(50).apply(lambda y: weights @ y / weights.sum(), raw=True)
    np.testing.assert_allclose(found[6:], smooth[times[6:] // 1_000_000], atol=1e-6)
