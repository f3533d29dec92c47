"""The one inner loop, for simulation and hardware alike. It allocates nothing and works from measured time.

A burst follows a table under one of the laws of laws.py, then ramps the flux until the voltage reaches its final value,
and stays there for a settling time. Each tick exchanges a duty for a sample, integrates the flux, watches for faults,
and finds the next voltage. Those phases are inlined, and their tuples are never built in memory.
"""

import math
from typing import NamedTuple

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.laws import (
    BRAKING_LAW,
    POSITION_LAW,
    REF_FLUX,
    VOLTAGE_LAW,
    between,
    braking_law,
    braking_left_s,
    flux_law,
    is_making_over,
    is_releasing,
    position_law,
    row_at_gap,
    row_at_time,
    voltage_law,
)
from hushrelay._relay.loop.observer import Estimate, ObserverTuning, disturbed, observe
from hushrelay._relay.loop.port import PORT_OK, SAMPLE_APPLIED, SAMPLE_CURRENT, SAMPLE_TIME, call_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import UnitModel

# Columns of a trace, a row per sample. VOLTAGE is the command before the sample; it acted from APPLIED on, when the
# integral of all earlier commands was VOLT_SECONDS. GAP is the observer's.
TIME, CURRENT, VOLTAGE, APPLIED, VOLT_SECONDS, FLUX, FLUX_TARGET, GAP = range(8)
TRACE_COLUMNS = 8

_BAD_SAMPLES = 3  # in a row: one wild sample is no fault
_LASTING_SAMPLES = 8  # in a row, which is longer than a spark
_MOST_IDLE_TICKS = 30_000  # over a mains period at any tick, so it only ends a wait on a dead clock
_CURRENT_SHARES = (-0.3, 0.85)  # of the current that counts as a short
_CURRENT_LIMIT_GAIN = 2.0
_LOST_AFTER_S = 1e-3  # after a stall this long the table no longer describes the armature
_BOXCAR_SHARE = 0.655  # half-width, in delays, of the boxcar that spreads a step as a 4th-order Bessel filter does


class Burst(NamedTuple):
    law: int
    table_step_s: float
    start_v: float
    resistance_ohm: float
    current_offset_a: float
    voltage_offset_v: float  # what the switch adds to the size of any duty but 0
    switch_ohm_per_v: float  # what the switch and the supply add to the resistance as the duty grows
    kp_per_s: float
    ki_per_s2: float
    start_at_s: float  # on the rig's clock; until then the coil stays at start_v
    load_at_s: float  # on the rig's clock: when the load's field had the phase that the first estimate gives it
    release_v: float
    most_wait_s: float  # at release_v, for the flux to fall to where the table starts
    ramp_v: float  # flux rate on the way from the table to final_v
    final_v: float
    settle_s: float
    until_a: float  # the settling goes on while more current than this flows
    deadline_s: float


class Limits(NamedTuple):
    supply_v: float
    least_v: float
    duty_steps: float
    filter_delay_s: float
    output_delay_s: float
    most_a: float
    saturation_wb: float
    least_a_per_wb: float


class _Reading(NamedTuple):
    """One sample, and the flux that follows from all of them so far."""

    time_s: float
    step_s: float
    current_a: float  # without the sensor's offset
    charge_c: float
    switch_v: float  # lost in the switch and the supply
    switch_wb: float  # its integral
    unfed_wb: float  # the flux without the voltage's integral
    flux_wb: float


class _Symptoms(NamedTuple):
    overcurrents: int  # samples in a row
    starved: int  # likewise, with too little current for the flux
    frozen_since_wb: float  # the flux when the current last changed
    has_reversed: bool


class _Delayed(NamedTuple):
    """The filter delays the current, and the output delays the voltage. The observer's laws allow for both."""

    past_wb: float  # when the current was as it is sampled now, and spread as the filter spreads it
    past_v: float  # likewise
    drop_v: float  # over the circuit's resistance
    age_s: float  # from then until the next voltage acts
    coming_wb: float  # at that later moment


class _Course(NamedTuple):
    """What the laws carry from one tick to the next."""

    until_s: float  # when the table is left
    integral_v: float  # the flux law's
    least_gap: float  # the position law's
    row: int  # the braking law's


_OFF_COURSE = _Course(0.0, 0.0, 0.0, 0)


@jit_inline
def _duty(limits: Limits, voltage_v: float) -> float:
    return math.floor(voltage_v * (limits.duty_steps / limits.supply_v) + 0.5) * (1.0 / limits.duty_steps)


@jit_inline
def _exchange(port: NativePort, duty: float, sample: Floats) -> bool:
    """A switching load can garble a frame, so a bad one only costs a tick, unless the next ones are bad too."""
    for _ in range(_BAD_SAMPLES):
        if call_port(port.function, port.context, duty, sample) == PORT_OK and math.isfinite(sample[SAMPLE_CURRENT]):
            return True
    return False


@jit_inline
def _wait_for_start(port: NativePort, start_at_s: float, duty: float, sample: Floats) -> None:
    for _ in range(_MOST_IDLE_TICKS if start_at_s > -math.inf else 0):
        if not (_exchange(port, duty, sample) and sample[SAMPLE_TIME] < start_at_s):
            break


@jit_inline
def _with_load_turned(estimate: Estimate, turn_rad: float) -> Estimate:
    load_a = estimate.load_a * complex(math.cos(turn_rad), math.sin(turn_rad))
    return disturbed(estimate.gap, estimate.flux_wb, estimate.sides, 0.0, load_a)


@jit_inline
def _volt_seconds(trace: Floats, row: int, time_s: float) -> float:
    """The integral of the coil voltage up to a recent time."""
    while row > 0 and trace[row, APPLIED] > time_s:
        row -= 1
    return float(trace[row, VOLT_SECONDS] + trace[row, VOLTAGE] * (time_s - trace[row, APPLIED]))


@jit_inline
def _log_command(burst: Burst, limits: Limits, trace: Floats, tick: int, duty: float, applied_s: float) -> None:
    if tick == 0:
        trace[0, APPLIED] = trace[0, VOLT_SECONDS] = 0.0
    else:
        applied_s = max(applied_s, trace[tick - 1, APPLIED])
        trace[tick, VOLT_SECONDS] = _volt_seconds(trace, tick - 1, applied_s)
        trace[tick, APPLIED] = applied_s
    # A choice is quicker than a product with the sign, which passes through an integer.
    offset_v = burst.voltage_offset_v if duty > 0.0 else -burst.voltage_offset_v if duty < 0.0 else 0.0
    trace[tick, VOLTAGE] = duty * limits.supply_v + offset_v


@jit_inline
def _read(
    burst: Burst,
    limits: Limits,
    start_wb: float,
    last: _Reading,
    time_s: float,
    sampled_a: float,
    duty: float,
    fed_wb: float,
) -> _Reading:
    """The reset estimator: λ = λ0 + ∫u dt - R ∫i dt, of which `fed_wb` is the first integral."""
    step_s = time_s - last.time_s
    current_a = sampled_a - burst.current_offset_a
    charge_c = last.charge_c + 0.5 * (current_a + last.current_a) * step_s
    switch_v = burst.switch_ohm_per_v * abs(duty) * limits.supply_v * current_a
    switch_wb = last.switch_wb + switch_v * step_s
    unfed_wb = start_wb - burst.resistance_ohm * charge_c - switch_wb
    return _Reading(time_s, step_s, current_a, charge_c, switch_v, switch_wb, unfed_wb, unfed_wb + fed_wb)


@jit_inline
def _watch(limits: Limits, last: _Symptoms, now: _Reading, sampled_a: float, duty: float, changed: bool) -> _Symptoms:
    has_reversed = last.has_reversed or duty < 0.0
    # Once the supply has been reversed, eddy currents can hold a flux that no current in the coil shows.
    has_flux = now.flux_wb > 0.5 * limits.saturation_wb and not has_reversed
    return _Symptoms(
        last.overcurrents + 1 if abs(sampled_a) > limits.most_a else 0,
        last.starved + 1 if has_flux and now.current_a < limits.least_a_per_wb * now.flux_wb else 0,
        now.flux_wb if changed else last.frozen_since_wb,
        has_reversed,
    )


@jit_inline
def _coil_fault(limits: Limits, symptoms: _Symptoms, flux_wb: float) -> Fault:
    if symptoms.overcurrents >= _BAD_SAMPLES:
        return Fault.SHORTED_COIL
    if symptoms.starved >= _LASTING_SAMPLES:
        return Fault.OPEN_COIL
    if abs(flux_wb - symptoms.frozen_since_wb) > 0.6 * limits.saturation_wb:
        return Fault.DEAD_ADC
    return Fault.NONE


@jit_inline
def _follow_by_time(
    burst: Burst, limits: Limits, table: Floats, course: _Course, now: _Reading
) -> tuple[float, float, _Course]:
    """Under the flux law or the voltage law: the voltage, the flux that it aims at, and the course."""
    row, share = row_at_time(table, burst.table_step_s, now.time_s)
    target_wb = between(table, row, share, REF_FLUX)
    if burst.law == VOLTAGE_LAW:
        return voltage_law(burst.resistance_ohm, table, row, share), target_wb, course
    voltage_v, integral_v = flux_law(
        burst.kp_per_s, burst.ki_per_s2, limits.supply_v, target_wb - now.flux_wb, course.integral_v, now.step_s
    )
    return voltage_v, target_wb, _Course(course.until_s, integral_v, course.least_gap, course.row)


@jit_inline
def filter_half_width_s(filter_delay_s: float) -> float:
    return max(_BOXCAR_SHARE * filter_delay_s, 1e-7)


@jit_inline
def _delayed(burst: Burst, limits: Limits, trace: Floats, tick: int, now: _Reading, voltage_v: float) -> _Delayed:
    past_s = now.time_s - limits.filter_delay_s
    half_width_s = filter_half_width_s(limits.filter_delay_s)
    early_wb = _volt_seconds(trace, tick, past_s - half_width_s)
    late_wb = _volt_seconds(trace, tick, past_s + half_width_s)
    head_start_wb = burst.start_v * limits.filter_delay_s  # the filter's past began before t = 0
    drop_v = burst.resistance_ohm * now.current_a + now.switch_v
    age_s = limits.filter_delay_s + limits.output_delay_s
    return _Delayed(
        past_wb=0.5 * (early_wb + late_wb) + (now.unfed_wb + head_start_wb),
        past_v=(late_wb - early_wb) * (0.5 / half_width_s),
        drop_v=drop_v,
        age_s=age_s,
        coming_wb=now.flux_wb + head_start_wb + voltage_v * limits.output_delay_s - drop_v * age_s,
    )


@jit_inline
def _voltage_for(
    burst: Burst, limits: Limits, unit: UnitModel, coil: _Delayed, current_a: float, rate_v: float
) -> float:
    """The voltage for a flux rate. It is limited, since a high supply could push a current that reads as a short."""
    ohm = burst.resistance_ohm
    voltage_v = coil.drop_v + rate_v + ohm * unit.eddy_a_per_v * (rate_v - coil.past_v + coil.drop_v)
    voltage_v -= burst.voltage_offset_v if voltage_v > 0.0 else 0.0
    least_a, most_a = _CURRENT_SHARES[0] * limits.most_a, _CURRENT_SHARES[1] * limits.most_a
    least_v = ohm * (least_a + _CURRENT_LIMIT_GAIN * (least_a - current_a))
    most_v = ohm * (most_a + _CURRENT_LIMIT_GAIN * (most_a - current_a))
    return min(max(voltage_v, least_v), most_v)


@jit_inline
def _follow_by_gap(
    burst: Burst,
    limits: Limits,
    unit: UnitModel,
    table: Floats,
    course: _Course,
    now: _Reading,
    coil: _Delayed,
    estimate: Estimate,
) -> tuple[float, float, _Course]:
    """Under the position law or the braking law: the voltage, the flux that it aims at, and the course."""
    until_s = course.until_s
    least_gap = min(course.least_gap, estimate.gap)
    if burst.law == POSITION_LAW:
        row, share = row_at_time(table, burst.table_step_s, now.time_s + limits.output_delay_s)
        rate_v = position_law(estimate, least_gap, coil.age_s, coil.coming_wb, table, row, share)
        until_s = 0.0 if is_making_over(estimate.gap, least_gap) else until_s
    else:
        row, share = row_at_gap(table, course.row, estimate.gap + coil.age_s * estimate.speed_per_s)
        rate_v = braking_law(unit, estimate, coil.age_s, coil.coming_wb, table, row, share)
        left_s = braking_left_s(table, row, burst.table_step_s, estimate.gap, coil.coming_wb)
        until_s = min(until_s, now.time_s + left_s)
    voltage_v = _voltage_for(burst, limits, unit, coil, now.current_a, rate_v)
    if burst.law == BRAKING_LAW and is_releasing(table, row, estimate):
        voltage_v = burst.release_v if coil.coming_wb > table[0, REF_FLUX] else 0.0
    return voltage_v, between(table, row, share, REF_FLUX), _Course(until_s, course.integral_v, least_gap, row)


@jit_inline
def _ramp(burst: Burst, now: _Reading, ramp_v: float) -> tuple[float, float]:
    """The voltage; and when the settling ends, which is never while the ramp goes on."""
    voltage_v = burst.resistance_ohm * now.current_a + ramp_v
    if voltage_v >= burst.final_v or now.time_s >= burst.deadline_s - burst.settle_s:
        return burst.final_v, now.time_s + burst.settle_s
    return voltage_v, math.inf


@jit
def run_burst(
    port: NativePort,
    burst: Burst,
    limits: Limits,
    unit: UnitModel,
    tuning: ObserverTuning,
    estimate: Estimate,
    table: Floats,
    sample: Floats,
    trace: Floats,
) -> tuple[Fault, int, float]:
    """Drive the coil and fill `trace`. Returns the fault, the rows filled, and the start on the rig's clock.

    `estimate` is the state at the start. The coil is left at `burst.final_v`, or off after a fault.
    The trace's length bounds the number of ticks.
    """
    voltage_v = burst.start_v
    ramp_v = burst.ramp_v
    start_wb = estimate.flux_wb
    now = _Reading(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, start_wb, start_wb)
    symptoms = _Symptoms(0, 0, 0.0, False)
    course = _Course(burst.most_wait_s + (len(table) - 1) * burst.table_step_s, voltage_v, estimate.gap, 0)
    settled_s = math.inf
    decayed = 0  # samples in a row
    fault, rows, start_s = Fault.DEAD_CLOCK, 0, 0.0  # the result, should the trace fill up

    _wait_for_start(port, burst.start_at_s, _duty(limits, voltage_v), sample)
    for tick in range(len(trace)):
        duty = _duty(limits, voltage_v)
        if not _exchange(port, duty, sample):
            fault = Fault.DEAD_ADC
            break
        if tick == 0:
            start_s = sample[SAMPLE_TIME]
            estimate = _with_load_turned(estimate, tuning.mains_rad_s * (start_s - burst.load_at_s))
        time_s, sampled_a = sample[SAMPLE_TIME] - start_s, sample[SAMPLE_CURRENT]
        if not time_s - now.time_s >= 0.0:
            break

        _log_command(burst, limits, trace, tick, duty, sample[SAMPLE_APPLIED] - start_s)
        last = now
        now = _read(burst, limits, start_wb, last, time_s, sampled_a, duty, _volt_seconds(trace, tick, time_s))
        trace[tick, TIME], trace[tick, CURRENT], trace[tick, FLUX] = time_s, sampled_a, now.flux_wb
        trace[tick, FLUX_TARGET] = trace[tick, GAP] = math.nan
        rows = tick + 1

        symptoms = _watch(limits, symptoms, now, sampled_a, duty, now.current_a != last.current_a or tick == 0)
        found = _coil_fault(limits, symptoms, now.flux_wb)
        if found != Fault.NONE:
            fault = found
            break
        decayed = decayed + 1 if abs(now.current_a) <= burst.until_a else 0
        if time_s >= settled_s and (decayed >= _LASTING_SAMPLES or time_s >= burst.deadline_s):
            return Fault.NONE, rows, start_s

        if now.step_s > _LOST_AFTER_S and time_s - now.step_s < course.until_s:
            course = _OFF_COURSE
            ramp_v = math.inf
        if time_s >= course.until_s:
            if settled_s == math.inf:
                voltage_v, settled_s = _ramp(burst, now, ramp_v)
        elif burst.law < POSITION_LAW:
            voltage_v, trace[tick, FLUX_TARGET], course = _follow_by_time(burst, limits, table, course, now)
        else:
            coil = _delayed(burst, limits, trace, tick, now, voltage_v)
            if now.step_s > 0.0:
                rate_v = coil.past_v - coil.drop_v
                estimate = observe(unit, tuning, estimate, coil.past_wb, rate_v, now.current_a, now.step_s)
            trace[tick, GAP] = estimate.gap
            voltage_v, trace[tick, FLUX_TARGET], course = _follow_by_gap(
                burst, limits, unit, table, course, now, coil, estimate
            )
        voltage_v = min(max(voltage_v, limits.least_v), limits.supply_v) if voltage_v == voltage_v else 0.0

    call_port(port.function, port.context, 0.0, sample)
    return fault, rows, start_s
