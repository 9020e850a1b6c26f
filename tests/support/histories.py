"""Simulated streams on which, between them, every agent has something to do."""

from functools import cache

import numpy as np

from pvsentry.models.simulator import Fault, Profile, Scenario, record
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.site_join import SiteJoin
from support.runs import ramp, steady
from support.telemetry import during, rooftop


@cache
def waveforms():
    """A cloud, a hole, a gap, a stray time, and a fault that ends."""
    scenario = Scenario(
        faults=[Fault("switch_open", 12.0, 13.0)],
        duration=17,
        rate=2000,
        seed=1,
        irradiance=Profile((6, 11), (1000, 700)),
    )
    samples = record(scenario)
    times, values = samples.times.copy(), samples.values.copy()
    values[1, 12_000:12_300] = np.nan
    times[9000] += 10**12
    kept = np.r_[0:14_000, 14_500 : len(times)]
    return Block(None, times[kept], samples.channels, values[:, kept])


@cache
def phasors():
    """A recorded PMU: a drift, a steady spell that is learned anew, and a sag."""
    table = ramp(steady(24), 6, 10, i_pv=0.8, i_mag=0.8)
    table.loc[(table.time > 19) & (table.time < 20), ["v_mag", "i_pv"]] *= 0.7
    times = np.rint(table.pop("time").to_numpy() * 1e9).astype(np.int64)
    return Block(None, times, tuple(table.columns), table.to_numpy().T.copy())


@cache
def telemetry():
    """Slow telemetry: a baseline of 30 d that is mostly a gap, junk, a short that ends, a stop."""
    table = rooftop(days=8, step="15min")
    table.loc[during(table, 3, 4.5), "v_pv"] *= 0.9
    table.loc[during(table, 7.4), "i_pv"] *= 0
    table.loc[during(table, 5.5, 5.55), "irradiance"] = 65535
    table.loc[during(table, 3), "time"] += np.timedelta64(27, "D")
    times = table.pop("time").to_numpy("datetime64[ns]").astype(np.int64)
    return Block(None, times, tuple(table.columns), table.to_numpy().T.copy())


@cache
def site_unit():
    """AC power and irradiance: a partial loss that ends, a day with no values, and a stop."""
    table = rooftop(days=32, step="15min")
    power = (table.v_pv * table.i_pv).to_numpy(copy=True)
    power[during(table, 8, 11)] *= 0.6
    power[during(table, 12, 13)] = np.nan
    power[during(table, 30.4)] = 0
    times = table.time.to_numpy("datetime64[ns]").astype(np.int64)
    return Block(None, times, ("p_ac", "irradiance"), np.array([power, table.irradiance]))


def as_logged(history, frames):
    """A site's unit passes the join, beside three peers that follow the light."""
    if history != "site_unit":
        return frames
    join, logged = SiteJoin(), []
    for frame in frames:
        for size in (3, 4, 5):
            values = frame.values[[1, 1]] * np.float32([[size], [1]])
            peer = frame.model_copy(update={"unit": f"peer {size}", "values": values})
            logged += join.take(peer, int(frame.times[0]))
        logged += join.take(frame, int(frame.times[-1]) + 900 * 10**9)
    return [frame for frame in logged if frame.unit == "unit"]


HISTORIES = {each.__name__: each for each in (waveforms, phasors, telemetry, site_unit)}
