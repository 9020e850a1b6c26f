"""The plant's equations, stepped at 10 kHz. One file, as compiled code is cached by file.

Throughout, `p` holds the constants, `c` the faults in force and `s` the state (see `records`).
Bridge quantities are referred to the grid side of the transformer.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pvsentry.models.compiled import compiled
from pvsentry.models.simulator.records import Record

Array = NDArray[np.float64]

DT = 1e-4
RUNNING, STOPPED, STARTING, TRIPPED = 0.0, 1.0, 2.0, 3.0
NOISES = 15
"""Standard normal draws that a step takes."""
OUTPUTS = (
    *("i_pv", "v_pv", "v_dc", "i_a", "i_b", "i_c", "v_a", "v_b", "v_c"),
    *("irradiance", "t_module", "limited", "p_available", "p_healthy", "running"),
    *("true_i_a", "true_i_b", "true_i_c"),
)
_WARM_UP = 40.0  # s, the time constant of the link's drift
_WANDER = 20.0  # s, the memory of the grid's wander
_ROCOF = 2 * math.pi * 4  # rad/s², the fastest that the grid's frequency moves
_RELAY = 0.02  # s, for the undervoltage relay to act, and again for the contactor to open
_MAX_DUTY = 0.99
_LOWEST = 0.6  # of v_mp, below which a perturbing tracker and its sweep do not go
_LINK_LAG = 0.2  # s, with which the link's set-point follows the grid
_P_PEAK, _V_PEAK, _P_HEALTHY = map(np.intp, range(3))  # layers of `peaks`


@compiled
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def _locate(nodes: Array, value: float, near: float) -> float:
    """The fractional index of `value` in `nodes`, searched for from `near`."""
    k = min(int(near), len(nodes) - 2)
    while k > 0 and value < nodes[k]:
        k -= 1
    while k < len(nodes) - 2 and value >= nodes[k + 1]:
        k += 1
    return k + _clip((value - nodes[k]) / (nodes[k + 1] - nodes[k]), 0.0, 1 - 1e-12)


@compiled
def _blend(table: Array, row: float, column: float, layer: int | np.intp) -> float:
    r, k = int(row), int(column)
    near = table[r, k, layer] + (column - k) * (table[r, k + 1, layer] - table[r, k, layer])
    far = table[r + 1, k, layer] * (1 - column + k) + (column - k) * table[r + 1, k + 1, layer]
    return near + (row - r) * (far - near)


@compiled
def _supervise(p: Record, c: Record, s: Record, p_light: float) -> None:
    """Night, start-up, protection and reconnection."""
    low = c.relay_armed > 0 and s.pll_voltage < 0.9 * p.v_leg
    s.low_time = s.low_time + DT if low else 0.0
    s.timer += DT
    stage = s.stage
    if c.stopped > 0 or p_light < p.p_sleep:
        stage, s.timer = STOPPED, 0.0
    elif stage == STOPPED:
        if p_light < p.p_wake:
            s.timer = 0.0
        elif s.timer > 1.0:
            stage, s.ramp, s.v_ref = STARTING, p.p_wake / p.p_rated, s.v_pv
    elif stage == STARTING:
        if s.v_dc >= p.v_dc * (1.0 if p.stages == 2 else 0.8):
            stage = RUNNING
    elif stage == TRIPPED:
        if s.timer > max(p.reconnect_time, 2 * _RELAY) and not low:
            stage, s.ramp = STARTING, p.p_wake / p.p_rated
    elif s.low_time > _RELAY or max(abs(s.i[0]), abs(s.i[1]), abs(s.i[2])) > 3 * p.i_max:
        stage, s.timer = TRIPPED, 0.0
    else:
        s.ramp = min(s.ramp + DT / p.start_time, 10.0)
    s.stage = stage


@compiled
def _track(
    p: Record, s: Record, step: int, climb: float, limit: float, p_peak: float, v_peak: float
) -> float:
    """The array voltage to hold: incremental conductance, a power limit, and a global search."""
    step += int(p.tracker_clock)
    power = s.dc_read[0] * s.dc_read[1]
    speed = max(p.tracker_speed * climb, min(3 * (power - limit) / p.p_rated, 2.0))
    away = v_peak - s.v_ref
    if step % int(p.search_steps) == 0 and max(power, 0.01 * p.p_rated) < 0.9 * min(p_peak, limit):
        s.seeking = 1.0
    if abs(away) < 0.02 * p.v_mp or power > limit:
        s.seeking = 0.0
    if s.seeking > 0:
        speed = math.copysign(3.0, away)
    reach = 0.3 * p.v_mp
    s.v_ref = _clip(s.v_ref + DT * speed * p.v_mp, max(s.v_pv - reach, 0.0), s.v_pv + reach)
    level = step // int(p.probe_steps) % 4
    return s.v_ref + (p.probe_step * (2 - level) if level % 2 == 1 and s.limited == 0 else 0.0)


@compiled
def _perturb(p: Record, s: Record, step: int, limit: float) -> float:
    """The same by perturb and observe, which takes every change of the light for its own doing."""
    power = s.dc_read[0] * s.dc_read[1]
    speed = _clip(6 * (power - limit) / p.p_rated, -2.0, 2.0)
    s.backoff = _clip(s.backoff + DT * speed * p.v_mp, 0.0, s.v_pv + 0.05 * p.v_mp - s.v_ref)
    s.backoff = max(s.backoff, 0.0)
    if p.sweep_period > 0 and step > p.sweep_period / 2 and s.backoff == 0:
        into = (step - int(p.sweep_period / 2)) % int(p.sweep_period) / p.sweep_steps
        if into < 1 and s.limited == 0:
            return _sweep(p, s, into, power)
    s.best_power = 0.0
    into = (step + int(p.tracker_clock)) % int(p.perturb_steps)
    s.observed += power if 2 * into >= p.perturb_steps else 0.0
    if into == 0:
        if s.backoff == 0 and s.stage == RUNNING:
            s.direction *= -1 if s.observed < s.last_observed else 1
            idle, low = s.dc_read[0] < 0.01 * p.i_mp, s.v_ref < _LOWEST * p.v_mp
            s.direction = 1.0 if low else -1.0 if idle else s.direction
            s.v_ref = min(s.v_ref, s.v_pv + 0.2 * p.v_mp) + s.direction * p.perturb_step
        s.last_observed, s.observed = s.observed, 0.0
    return s.v_ref + s.backoff


@compiled
def _sweep(p: Record, s: Record, into: float, power: float) -> float:
    """Up the curve, down its whole length, and back to the best point."""
    if power > s.best_power:
        s.best_power, s.best_voltage = power, s.v_target
    top, bottom = 1.14 * s.v_ref, (_LOWEST if p.stages == 2 else 0.8) * s.v_ref
    if into < 1 / 6:
        return s.v_ref + 6 * into * (top - s.v_ref)
    if into < 5 / 6:
        return top + 1.5 * (into - 1 / 6) * (bottom - top)
    target = bottom + 6 * (into - 5 / 6) * (s.best_voltage - bottom)
    s.v_ref = s.best_voltage if into + 1.5 / p.sweep_steps >= 1 else s.v_ref
    return target


@compiled
def _boost(p: Record, c: Record, s: Record, target: float, i_array: float, slope: float) -> float:
    """The PI loop on the array voltage, the inductor and the input capacitor. Returns i_out."""
    i_out = 0.0
    if s.stage == STOPPED:
        s.i_boost = s.boost_integral = 0.0
        i_array -= 0.003 * p.i_mp * s.v_pv / p.v_mp  # A resistor discharges the idle input.
    else:
        most = 1.7 * p.i_mp * _clip((1.02 - s.dc_read[2] / p.v_ceiling) / 0.04, 0.0, 1.0)
        error = s.dc_read[1] - target
        rise = DT * p.boost_gain * error / (p.boost_time_constant * c.time_constant)
        s.boost_integral = _clip(s.boost_integral + rise, 0.0, most)
        wanted = _clip(c.gain * p.boost_gain * error + s.boost_integral, 0.0, most)
        v_switch = s.v_pv - 0.5 * p.l_boost * (wanted - s.i_boost) / DT
        v_switch = _clip(v_switch, (1 - _MAX_DUTY) * s.v_dc, s.v_dc)
        s.i_boost = max(s.i_boost + DT * (s.v_pv - v_switch) / p.l_boost, 0.0)
        if s.stage == STARTING:  # A resistor holds back the rush into an empty link.
            s.i_boost = min(s.i_boost, wanted)
        i_out = s.i_boost * (v_switch / s.v_dc if s.v_dc > 0 else 1.0)
    # Implicit in the array's slope, which a short makes far too steep for an explicit step.
    s.v_pv = max(s.v_pv + DT * (i_array - s.i_boost) / (p.c_pv - DT * slope), 0.0)
    return i_out


@compiled
def _control(
    p: Record, c: Record, s: Record, time: float, active: float, reactive: float, ordered: float
) -> None:
    """PLL, link loop and resonant current loops. Leaves each leg's voltage in `s.command`."""
    legs = int(p.legs)
    cos, sin = math.cos(s.pll_angle), math.sin(s.pll_angle)
    along = across = 0.0
    for k in range(legs):
        x, y = cos * p.leg_cos[k] + sin * p.leg_sin[k], sin * p.leg_cos[k] - cos * p.leg_sin[k]
        miss = (s.v_read[k] - s.pll_voltage * x) * 2 / legs
        along, across = along + miss * x, across - miss * y / p.v_leg
    s.pll_voltage += DT * 150 * along
    s.pll_shift = _clip(s.pll_shift + DT * 2500 * across, -60.0, 60.0)
    s.pll_angle = (s.pll_angle + DT * (p.omega + s.pll_shift + 100 * across)) % (2 * math.pi)
    if s.stage != RUNNING:
        s.link_integral = 0.0
        for k in range(legs):
            s.resonant_cos[k] = s.resonant_sin[k] = 0.0
        return

    v_set = p.v_dc + p.link_drift * _WARM_UP * (1 - math.exp(-time / _WARM_UP))
    v_set = v_set * s.link_level if p.stages == 2 else s.v_target
    error = s.dc_read[2] - v_set
    if legs == 2:  # A notch keeps the power's pulsation out of the current.
        x, y = cos * cos - sin * sin, 2 * sin * cos
        error -= s.notch_cos * x + s.notch_sin * y
        s.notch_cos += DT * 150 * error * x
        s.notch_sin += DT * 150 * error * y
    if math.isnan(reactive):
        reactive = p.voltage_support * max(0.9 - s.pll_voltage / p.v_leg, 0.0) * p.i_max
        reactive += ordered * p.i_max
    reactive = _clip(reactive, -p.i_max, p.i_max)
    room = math.sqrt(p.i_max**2 - reactive**2)
    leak = s.link_integral / (p.link_time_constant * c.time_constant)
    s.link_integral += DT * (p.link_integral_gain * error - leak)
    s.link_integral = _clip(s.link_integral, 0.0, room + p.standby_current)
    if math.isnan(active):  # The loop asks for all that leaves the link, the known loss included.
        active = c.gain * p.link_gain * error + s.link_integral - p.standby_current
    else:  # An order is followed only as far as the link can bear it.
        active = min(active, p.i_max * (1 + error / (0.08 * v_set)))
        # The idle loop tracks the order, so that it takes over again without a bump.
        proportional = c.gain * p.link_gain * error
        s.link_integral = _clip(active, 0.0, room) + p.standby_current - proportional
    active = _clip(active, 0.0, room)

    turn = complex(cos, sin)
    second = turn * turn
    third = second * turn
    fifth = third * second
    wanted = complex(active, -reactive) * turn + active * (
        p.distortion[0] * second
        + p.distortion[1] * third
        + p.distortion[2] * fifth.conjugate()
        + p.distortion[3] * fifth * second
    )
    common = 0.0
    for k in range(legs):
        s.error[k] = wanted.real * p.leg_cos[k] + wanted.imag * p.leg_sin[k] - s.i_read[k]
        common += s.error[k] / legs
    highest, lowest, bound = -math.inf, math.inf, 0.2 * p.v_leg
    for k in range(legs):
        push = p.current_gain * (s.error[k] - common)
        s.resonant_cos[k] = _clip(s.resonant_cos[k] + DT * 100 * push * cos, -bound, bound)
        s.resonant_sin[k] = _clip(s.resonant_sin[k] + DT * 100 * push * sin, -bound, bound)
        s.command[k] = s.v_read[k] + push + s.resonant_cos[k] * cos + s.resonant_sin[k] * sin
        highest, lowest = max(highest, s.command[k]), min(lowest, s.command[k])
    for k in range(legs):  # Centring the legs is space-vector modulation, on average.
        s.command[k] -= (highest + lowest) / 2


@compiled
def _grid(p: Record, c: Record, s: Record, noise_v: float, noise_omega: float, tap: float) -> None:
    s.link_level += DT / _LINK_LAG * (1 + p.link_follows * (tap - 1) - s.link_level)
    kick = p.grid_wander * math.sqrt(2 * DT / _WANDER)
    s.wander_v += kick * noise_v - DT * s.wander_v / _WANDER
    s.wander_omega += 0.1 * kick * noise_omega - DT * s.wander_omega / _WANDER
    s.omega_shift += _clip(c.omega_shift - s.omega_shift, -DT * _ROCOF, DT * _ROCOF)
    s.angle = (s.angle + DT * (p.omega * (1 + s.wander_omega) + s.omega_shift)) % (2 * math.pi)
    cos, sin = math.cos(s.angle), math.sin(s.angle)
    for k in range(int(p.legs)):
        wave = cos * p.leg_cos[k] + sin * p.leg_sin[k]
        s.emf[k] = p.v_leg * (1 + s.wander_v) * tap * c.grid[k] * wave


@compiled
def _bridge(p: Record, c: Record, s: Record) -> float:
    """Steps the phase currents, and returns the power that the bridge takes from the link.

    A leg stands at one voltage while its current flows out and at another while it flows in: they
    differ where a diode conducts in place of a switch. Between the two, the current rests at zero.
    """
    legs = int(p.legs)
    if s.stage != RUNNING and not (s.stage == TRIPPED and s.timer < _RELAY):
        for k in range(legs):
            s.i[k], s.v[k] = 0.0, s.emf[k]
        return 0.0
    span = max(s.v_dc * p.turns, 1e-9)
    inertia = (p.inductance + p.grid_inductance) / DT
    for k in range(legs):
        outward, inward = 0.0, 1.0
        if s.stage == RUNNING:
            duty = _clip(0.5 + s.command[k] / span, 0.0, 1.0)
            outward = duty * (1 - c.upper_open[k])
            inward = duty + (1 - duty) * c.lower_open[k]
        # The gate driver holds a shorted switch's partner off.
        keep = (1 - c.upper_short[k]) * (1 - c.lower_short[k])
        base = inertia * s.i[k] - s.emf[k] + span * c.upper_short[k]
        s.low[k], s.high[k] = base + span * keep * outward, base + span * keep * inward

    # The star point floats to where the currents sum to zero. That sum is piecewise linear.
    left, right, sum_left, sum_right = -math.inf, math.inf, 0.0, 0.0
    for corner in range(2 * legs):
        star = s.low[corner] if corner < legs else s.high[corner - legs]
        total = 0.0
        for k in range(legs):
            total += max(s.low[k] - star, 0.0) + min(s.high[k] - star, 0.0)
        if total >= 0 and star > left:
            left, sum_left = star, total
        if total <= 0 and star < right:
            right, sum_right = star, total
    star = left + (right - left) * sum_left / (sum_left - sum_right) if sum_left > 0 else left

    power = 0.0
    for k in range(legs):
        i = (max(s.low[k] - star, 0.0) + min(s.high[k] - star, 0.0)) / (inertia + p.resistance)
        power += (s.emf[k] + p.resistance * i) * i + inertia * (i * i - s.i[k] ** 2) / 2
        s.v[k] = s.emf[k] + p.grid_inductance * (i - s.i[k]) / DT
        s.i[k] = i
    return power


@compiled
def _sense(p: Record, c: Record, s: Record, noise: Array, n: int) -> None:
    """The readings that the controller acts on and the recorder keeps."""
    s.dc_read[0] = s.i_boost * c.dc_gain + p.dc_noise[0] * noise[n, 0]
    s.dc_read[1] = s.v_pv + p.dc_noise[1] * noise[n, 1]
    s.dc_read[2] = s.v_dc + p.dc_noise[2] * noise[n, 2]
    for k in range(3):
        s.v_read[k] = s.v[k] + p.voltage_noise * noise[n, 3 + k]
        reading = s.i[k] * p.sensor_gain[k] * c.sensor_gain[k] + p.sensor_offset[k]
        reading += c.sensor_offset[k]
        if not math.isnan(c.stuck_at[k]):
            reading = c.stuck_at[k]
        s.i_read[k] = reading + p.current_noise * noise[n, 6 + k]
    if p.legs == 2:
        s.v_read[1], s.i_read[1] = -s.v_read[0], -s.i_read[0]
    s.ripple_phase += DT * p.ripple_omega / 3 + 0.03 * noise[n, 9]


@compiled
def _write(p: Record, c: Record, s: Record, noise: Array, n: int, out: Array, column: int) -> None:
    """Adds what an averaged model cannot give: aliased switching ripple and the recorder's dips."""
    x = math.cos(s.ripple_phase)
    ripple = (4 * x * x - 3) * x + 0.25 * (2 * x * x - 1) + 0.25 * x
    ripple *= min(s.i_boost / (0.3 * p.i_mp), 1.0)
    for k in range(3):
        value = s.dc_read[k] + p.dc_ripple[k] * ripple
        excess = noise[n, 10 + k] - p.dip_threshold
        if excess > 0:  # The draw's lower digits are a uniform number of their own.
            value -= p.dc_dip[k] * (0.3 + 0.7 * (1e3 * excess % 1.0))
        out[k, column] = value
        out[3 + k, column] = p.current_sign * s.i_read[k]
        out[6 + k, column] = p.v_scale * s.v_read[k] + c.earth_shift * s.v_dc * p.turns
        out[15 + k, column] = s.i[k]
    if p.link_step > 0:
        out[2, column] = p.link_step * math.floor(out[2, column] / p.link_step + 0.5)


@compiled
def run(
    p: Record,
    c: Record,
    s: Record,
    lights: Array,
    temperatures: Array,
    curves: Array,
    peaks: Array,
    inputs: Array,
    noise: Array,
    active: float,
    reactive: float,
    first: int,
    stride: int,
    out: Array,
    column: int,
) -> int:
    """Takes a step for each column of `inputs`, from `first` on.

    The inputs are the irradiance, the temperature, the order, the grid's voltage and the reactive
    order. `peaks` holds the array's highest power, the voltage there, and a healthy array's power.
    A set-point of NaN is left to the controller. Returns the next free column of `out`.
    """
    for n in range(inputs.shape[1]):
        step = first + n
        beat = p.swing_omega * step * DT + p.swing_phase
        swing = 1 + p.swing * (math.cos(beat) + 0.25 * math.cos(2 * beat))
        light, heat = inputs[0, n] * p.light_level, inputs[1, n]
        row = s.light_cell = _locate(lights, light, s.light_cell)
        warmth = s.heat_cell = _locate(temperatures, heat, s.heat_cell)
        _supervise(p, c, s, _blend(peaks, row, warmth, _P_HEALTHY))
        limit = min(min(inputs[2, n] * p.limit_level, s.ramp) * p.p_rated, p.p_clip)
        s.limited = s.stage != STOPPED and limit < _blend(peaks, row, warmth, _P_PEAK)

        row = _locate(lights, light * swing, row)
        p_peak, v_peak = _blend(peaks, row, warmth, _P_PEAK), _blend(peaks, row, warmth, _V_PEAK)
        volts = p.cell_at_0 + p.cell_per_kelvin * heat
        cell = min(max(int(s.v_pv / volts), 0), curves.shape[2] - 3)
        into = s.v_pv / volts - cell
        here, above = _blend(curves, row, warmth, cell), _blend(curves, row, warmth, cell + 1)
        slope = min(above - here, 0.0) / volts
        # The tracker needs a slope without steps, or it would chatter between two cells.
        side = cell + 1 if into > 0.5 else max(cell - 1, 0)
        beside = (_blend(curves, row, warmth, side + 1) - _blend(curves, row, warmth, side)) / volts
        smooth = slope + min(abs(into - 0.5), 0.5) * (beside - slope)

        _sense(p, c, s, noise, n)
        if step >= 0 and step % stride == 0:
            _write(p, c, s, noise, n, out, column)
            out[9, column], out[10, column], out[11, column] = inputs[0, n], heat, s.limited
            out[12, column], out[13, column] = p_peak, _blend(peaks, row, warmth, _P_HEALTHY)
            out[14, column] = s.stage == RUNNING
            column += 1

        i_array = here + into * (above - here)
        climb = max(1 + s.v_pv * smooth / i_array, -1.0) if i_array > 0 else -1.0  # d ln P / d ln V
        if p.perturb_step > 0:
            s.v_target = _perturb(p, s, step, limit * swing)
        else:
            s.v_target = _track(p, s, step, min(climb, 1.0), limit * swing, p_peak, v_peak)
        storage = p.c_dc * c.capacitance
        if p.stages == 2:
            i_in = _boost(p, c, s, s.v_target, i_array, slope)
        else:
            i_in, storage = i_array, storage - DT * slope
        _control(p, c, s, step * DT, active, reactive, inputs[4, n])
        _grid(p, c, s, noise[n, 13], noise[n, 14], inputs[3, n])
        i_out = _bridge(p, c, s) / max(s.v_dc, 1e-3 * p.v_dc) + p.link_leak * s.v_dc
        s.v_dc = max(s.v_dc + DT * (i_in - i_out) / storage, 0.0)
        if p.stages == 1:
            s.v_pv, s.i_boost = s.v_dc, max(i_array, 0.0)
    return column
