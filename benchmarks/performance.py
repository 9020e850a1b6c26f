"""The energy account beside plain sums, pvanalytics' performance ratio and RdTools.

python -m benchmarks.performance
"""

import warnings

import numpy as np
import pandas as pd
import rdtools
from pvanalytics.metrics import performance_ratio_nrel

import pvsentry
from pvsentry.demo.solar_park import PEAK_POWER, PER_KELVIN, ZONE, ParkTrouble, solar_park
from tests.support.data import ABSENT, DATA

NAMEPLATE = 1.5e6
"""The utility plant's is not published. Both sides are given this."""
IRRADIANCE, MODULE = "irradiance [W/m2]", "module temperature [C]"


def row(what, ours, theirs):
    print(f"| {what} | {ours} | {theirs} |", flush=True)


def account(data, **plant):
    found = pvsentry.performance(data, config={"plant": plant})
    return found.set_index(found.unit.str.rpartition("/")[2])


def lost_in_stops(power):
    """RdTools' estimate in Wh, and its availability, from each inverter's W at quarter hours."""
    meter = power.sum(axis=1)
    analysis = rdtools.availability.AvailabilityAnalysis(meter, power, meter.cumsum() / 4, meter)
    analysis.run(rollup_period="YE")
    lost = analysis.results.lost_production.sum()
    return lost, 1 - lost / (lost + analysis.results.actual_production.sum())


def compare_stops(name, found, power):
    lost, available = lost_in_stops(power)
    ours = found.loss_outage.sum()
    row(f"{name}: lost in stops, MWh", f"{ours / 1e6:.2f}", f"{lost / 1e6:.2f} (RdTools)")
    share = 1 - ours / (ours + found.energy.sum())
    row(
        f"{name}: availability by energy, %",
        f"{100 * share:.3f}",
        f"{100 * available:.3f} (RdTools)",
    )


def utility():
    folder = DATA / "fleets/utility"
    table = pd.read_csv(folder / "Plant_1_Generation_Data.csv.zip")
    table["time"] = pd.to_datetime(table.DATE_TIME, dayfirst=True)
    power = 1000 * table.pivot(index="time", columns="SOURCE_KEY", values="AC_POWER")
    weather = pd.read_csv(folder / "Plant_1_Weather_Sensor_Data.csv", parse_dates=["DATE_TIME"])
    weather = weather.set_index("DATE_TIME")
    found = account(folder, peak_power=NAMEPLATE)
    energies = found.energy.sum(), power.sum().sum() / 4
    row("Utility plant: energy, MWh", f"{energies[0] / 1e6:.3f}", f"{energies[1] / 1e6:.3f} (sum)")
    ratios = {}
    for unit, own in power.items():
        both = weather.join(own.dropna(), how="inner")
        light, air = 1000 * both.IRRADIATION, both.AMBIENT_TEMPERATURE
        ratios[unit] = performance_ratio_nrel(light, air, 1.0, both[unit], NAMEPLATE)
    theirs = pd.Series(ratios)
    apart = (found.performance_ratio - theirs).abs().max()
    ours = f"{found.performance_ratio.mean():.4f}, at most {apart:.4f} apart"
    row("Utility plant: mean performance ratio", ours, f"{theirs.mean():.4f} (pvanalytics)")
    compare_stops("Utility plant", found, power.asfreq("15min"))


def park():
    table, planted = solar_park()
    found = account(table, timezone=ZONE, peak_power=PEAK_POWER)
    for loss, energy in pd.Series(planted).groupby(level=1).sum().items():
        ours = found[f"loss_{loss}"].sum()
        row(f"Demo's park: {loss}, MWh", f"{ours / 1e6:.2f}", f"{energy / 1e6:.2f} (planted)")
    table, _ = solar_park(8, 60, (ParkTrouble("", "outage", (1, 2), 40.4, 45.5, (0, 0)),))
    compare_stops("Simulated stop", account(table), table.set_index("time").filter(like="AC power"))


def compare_rates(name, found, power, irradiance, temperature):
    """With RdTools' default filters, but for the one on hours of the day, which needs a place."""
    analysis = rdtools.TrendAnalysis(
        power,
        poa_global=irradiance,
        temperature_cell=temperature,
        gamma_pdc=PER_KELVIN,
        power_dc_rated=power.quantile(0.999),
    )
    analysis.sensor_analysis(analyses=["yoy_degradation"], yoy_kwargs={"confidence_level": 95})
    result = analysis.results["sensor"]["yoy_degradation"]
    told = "{:.2f} ({:.2f} to {:.2f})".format
    ours = told(found.degradation_rate, found.degradation_low, found.degradation_high)
    theirs = told(result["p50_rd"], *result["rd_confidence_interval"])
    row(
        f"{name}: degradation, % a year",
        f"{ours}, by {found.degradation_basis}",
        f"{theirs} (RdTools)",
    )


def simulated_rate():
    table = solar_park(1, 3 * 365, ()).table.rename(columns={"inverter 1 AC power [W]": "p_ac"})
    table["p_ac"] *= 1 - 0.007 * np.arange(len(table)) / 96 / 365
    series = (
        table.set_index("time")[name].asfreq("15min") for name in ("p_ac", IRRADIANCE, MODULE)
    )
    series = list(series)
    compare_rates("Simulated −0.7", account(table).iloc[0], *series)
    compare_rates("The same, with power alone", account(table[["time", "p_ac"]]).iloc[0], *series)


def satellite_rate():
    folder = DATA / "fleets/satellite"
    power, weather = (pd.read_parquet(folder / f"{name}.parquet") for name in ("power", "weather"))
    power = power.set_index("measured_on").ac_power_2.astype(float).asfreq("15min")
    weather = weather.set_index("index")[["ghi", "temp_air"]].astype(float)
    weather = weather.resample("15min").interpolate().reindex(power.index)
    series = power, weather.ghi, weather.temp_air + weather.ghi / 32
    compare_rates("Satellite set", account(folder).iloc[0], *series)
    alone = account(folder / "power.parquet").iloc[0]
    compare_rates("The same, with power alone", alone, *series)


def main():
    warnings.simplefilter("ignore")
    print("| | pvsentry | The other |\n|---|---|---|")
    for part in (utility, park, simulated_rate, satellite_rate):
        if DATA.is_dir() or part in (park, simulated_rate):
            part()
    if not DATA.is_dir():
        print(f"\nSome rows are missing: {ABSENT}.")


if __name__ == "__main__":
    main()
