"""Learns an array's model, with its limits and delays, from a baseline."""

from collections.abc import Callable
from math import inf

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.detection.learning import Unfit
from pvsentry.models.telemetry import output as outputs
from pvsentry.models.telemetry.baseline import Baseline
from pvsentry.models.telemetry.operation import NEAR_CEILING, Operator, Point
from pvsentry.models.telemetry.robust import robust_fit, spread
from pvsentry.models.telemetry.surfaces import (
    HIGH,
    LEAST_CURRENT,
    LEAST_SAMPLES,
    LOW,
    fit_surfaces,
    scaled,
)
from pvsentry.models.telemetry.voltage import Pace, VoltageTest, pace_of
from pvsentry.models.telemetry.watch import DAY, HOUR, Watch
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.telemetry import ArrayModel, OutputModel, Surface, Thermometer

DEFAULT_BASELINE = 30 * DAY
SHORTEST_BASELINE = DAY
LEAST_PRODUCTION = 4 * HOUR
PER_KELVIN = {"i_pv": 0.0005, "power": -0.004}
DELAY_MARGIN = 1.5

NO_VALUES = "its output had no values"
NO_OUTPUT = "it held no production"
TOO_LITTLE = "it held too little production"
FLAWED = "its output was frozen or absurd"
LIMITED = "a power limit was logged throughout"
NO_SUN = f"its irradiance hardly passed {outputs.LEAST_SUN:.0f} W/m²"
NO_REFERENCE = "it held neither an irradiance nor a voltage that follows the light"
"""Why a slow stream's baseline gives no model."""

Points = list[tuple[int, Point]]


def learn(baseline: Baseline, fast: bool) -> ArrayModel:
    """Raises `Unfit` if the baseline gives no model."""
    seconds, current, voltage, power, irradiance, t_module, t_ambient, warming = (
        baseline.rows.T.astype(np.float64)
    )
    if not len(seconds):
        raise Unfit(_why_little(baseline))
    by_current = _mostly_known(current)
    output = current if by_current else power
    rated = _rating(output)
    share = output / rated
    lit = (share >= LOW) & (share < 2)
    hours = seconds[lit].sum() * baseline.stride
    if lit.sum() < LEAST_SAMPLES or (not fast and hours < LEAST_PRODUCTION):
        raise Unfit(_why_little(baseline))
    thermometer: Thermometer | None = None
    temperature = np.full(len(share), 25.0)
    if _mostly_known(t_module[lit]):
        thermometer, temperature = "t_module", t_module
    elif _mostly_known(t_ambient[lit]):
        thermometer, temperature = "t_ambient", t_ambient
    has_voltage, has_power = _mostly_known(voltage[lit]), _mostly_known(power[lit])
    ceiling = _ceiling(power[lit & (power > 0)]) if has_power and not fast else None
    free = (share < 2) & ~(power > NEAR_CEILING * (ceiling or inf))
    model = ArrayModel(
        fast=fast,
        output="i_pv" if by_current else "power",
        thermometer=thermometer,
        rated=rated,
        rated_power=_rating(power[lit]) if has_power else None,
        ceiling=ceiling,
        usual_voltage=float(np.nanmedian(voltage[lit])) if has_voltage else None,
        usual_temperature=float(np.nanmedian(temperature[lit])),
        voltage=None,
        expected=None,
        stopped=baseline.left_out.get("stopped", 0.0),
    )
    fixed = has_voltage and not fast and _is_fixed(voltage[lit & (voltage > 0)])
    # A second round leaves out what the first model shows to be curtailment.
    for _ in range(1 if fast else 2):
        changes: dict[str, object] = {}
        usable = free & (share >= LEAST_CURRENT) & (voltage > 0) & np.isfinite(temperature)
        if by_current and not fixed and (usable & lit).sum() >= 2 * LEAST_SAMPLES:
            surfaces = fit_surfaces(share[usable], temperature[usable], voltage[usable], fast)
            heating = None if fast else _heating(warming[usable], share[usable])
            changes["voltage"] = surfaces.model_copy(update={"heating": heating})
        if not fast:
            changes["expected"] = _expect(model, share[free], irradiance[free], temperature[free])
        model = model.model_copy(update=changes)
        tracking, points = _replay(model, baseline)
        free[~tracking] = False
    if fast and not (model.voltage and all(model.voltage.surfaces) and thermometer):
        raise Unfit("it did not cover very low, low and high currents")
    if model.voltage is None and (irradiance >= outputs.LEAST_SUN).sum() < LEAST_SAMPLES:
        raise Unfit(NO_SUN if np.isfinite(irradiance).any() else NO_REFERENCE)
    return _calibrate_output(_calibrate_voltage(model, points), points)


def _why_little(baseline: Baseline) -> str:
    seconds = baseline.left_out
    produced = float(baseline.rows[:, 0].sum()) * baseline.stride
    reasons = {FLAWED: "flawed", LIMITED: "limited", NO_OUTPUT: "stopped"}
    reason = max(reasons, key=lambda reason: seconds.get(reasons[reason], 0.0))
    if seconds.get(reasons[reason], 0.0) > produced:
        return reason
    return TOO_LITTLE if produced else NO_OUTPUT if seconds else NO_VALUES


def _is_fixed(voltage: Floats) -> bool:
    """Optimisers hold the voltage, whatever the modules do."""
    low, high = np.quantile(voltage, (0.05, 0.95)) if len(voltage) else (0.0, 1.0)
    return bool(high - low < 0.015 * high)


def _mostly_known(values: Floats) -> bool:
    return bool(np.isfinite(values).sum() > 0.3 * len(values))


def _rating(values: Floats) -> float:
    values = values[values > 0]
    if not len(values):
        raise Unfit(NO_OUTPUT)
    return float(np.quantile(values[values < 5 * np.quantile(values, 0.9)], 0.99))


def _ceiling(power: Floats) -> float | None:
    """Clipping piles samples up at the highest power, far more than clear noons do."""
    top = _rating(power)
    at_top = np.abs(power / top - 1) < 0.015
    below = np.abs(power / top - 0.925) < 0.045
    piled = at_top.mean() > 0.04 and at_top.sum() > 1.5 * below.sum()
    return float(np.median(power[at_top])) if piled else None


def _heating(warming: Floats, share: Floats) -> float | None:
    known = (share >= HIGH) & np.isfinite(warming)
    if known.sum() < LEAST_SAMPLES:
        return None
    heating = float(np.median(warming[known] / share[known]))
    return heating if heating > 10 else None


def _expect(
    model: ArrayModel, share: Floats, irradiance: Floats, temperature: Floats
) -> OutputModel | None:
    sunny = (irradiance >= outputs.LEAST_SUN) & (share > 0)
    if sunny.sum() < LEAST_SAMPLES:
        return None
    per_kelvin = PER_KELVIN[model.output] if model.thermometer else 0.0
    heat = np.nan_to_num(temperature[sunny], nan=model.usual_temperature) - 25
    light = irradiance[sunny]
    ratio = share[sunny] / light / (1 + per_kelvin * heat)
    usual = float(np.median(ratio))
    design = np.column_stack((np.ones(len(light)), -1 / light))
    gain, offset = robust_fit(design, ratio / usual, np.zeros(2), np.array([1e3, 2.0]))
    scatter = spread(ratio / usual - design @ (gain, offset))
    if scatter > 0.35:
        return None
    return OutputModel(
        gain=gain * usual,
        threshold=float(np.clip(offset / gain, -30, 60)),
        per_kelvin=per_kelvin,
        limit=float(np.clip(3 * scatter, outputs.LEAST_LIMIT, outputs.MOST_LIMIT)),
        delay=inf,
    )


def _replay(model: ArrayModel, baseline: Baseline) -> tuple[NDArray[np.bool_], Points]:
    """Which of the baseline's rows the model takes for tracking, and those rows."""
    operator, points, tracking = Operator(), [], []
    for time, (seconds, *readings, _) in zip(
        baseline.times.tolist(), baseline.rows.tolist(), strict=True
    ):
        _, point = operator.classify(model, [seconds * baseline.stride, 0, *readings, 0])
        tracking.append(bool(point and point.output and not point.held))
        if point and tracking[-1]:
            points.append((time, point))
    return np.array(tracking), points


def _calibrate_voltage(model: ArrayModel, points: Points) -> ArrayModel:
    if (voltage := model.voltage) is None:
        return model
    test = VoltageTest()
    levels: dict[Surface, list[tuple[float, float]]] = {}
    for time, point in points:
        if smoothed := test.smooth(model, time, point):
            surface, level = smoothed
            levels.setdefault(surface, []).append((point.temperature, level))
    pace = pace_of(model)
    surfaces = tuple(
        s.model_copy(update={"limit": _limit(s, np.array(levels[s]), pace)}) if s in levels else s
        for s in voltage.surfaces
    )
    voltage = voltage.model_copy(update={"surfaces": surfaces, "delay": inf})
    trial, test = model.model_copy(update={"voltage": voltage}), VoltageTest()
    longest = _most_evidence(points, test.watch, lambda time, point: test.take(trial, time, point))
    if model.fast and DELAY_MARGIN * longest > pace.most_delay:
        raise Unfit("its voltage did not follow its current and temperature")
    delay = float(np.clip(DELAY_MARGIN * longest, pace.least_delay, pace.most_delay))
    return model.model_copy(update={"voltage": voltage.model_copy(update={"delay": delay})})


def _limit(surface: Surface, levels: Floats, pace: Pace) -> tuple[float, float, float]:
    """A quadratic in temperature through the errors of five groups of samples (eq. 8)."""
    levels = levels[np.argsort(levels[:, 0], kind="stable")]
    groups = np.array_split(levels, int(np.clip(len(levels) // 50, 1, 5)))
    places = np.array([scaled(np.median(group[:, 0]), surface.temperatures) for group in groups])
    errors = np.array([pace.deviations * spread(group[:, 1]) for group in groups])
    errors = np.minimum(errors, pace.unevenness * np.median(errors))
    if len(groups) < 5 or np.diff(places).min() < 0.05:
        return float(errors.max()), 0.0, 0.0
    terms = np.polynomial.polynomial.polyfit(places, errors, 2)
    everywhere = np.polynomial.polynomial.polyval(np.linspace(-1, 1, 21), terms)
    terms[0] += max(errors.min() - everywhere.min(), 0.0)
    return terms[0].item(), terms[1].item(), terms[2].item()


def _calibrate_output(model: ArrayModel, points: Points) -> ArrayModel:
    if (expected := model.expected) is None:
        return model
    test = outputs.OutputTest()
    longest = _most_evidence(points, test.plant, lambda time, point: test.take(model, time, point))
    delay = float(np.clip(DELAY_MARGIN * longest, outputs.LEAST_DELAY, outputs.MOST_DELAY))
    return model.model_copy(update={"expected": expected.model_copy(update={"delay": delay})})


def _most_evidence(points: Points, watch: Watch, take: Callable[[int, Point], object]) -> float:
    most = 0.0
    for time, point in points:
        take(time, point)
        most = max(most, watch.evidence)
    return most
