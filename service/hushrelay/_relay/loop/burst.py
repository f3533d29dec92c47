"""The one inner loop, for simulation and hardware alike. It allocates nothing and works from measured time.

A burst follows a table under one of the laws of laws.py, then ramps the flux until the voltage reaches its final value,
and stays there for a settling time.
"""

import math
from typing import NamedTuple

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.laws import (
    BRAKING_LAW,
    FLUX_LAW,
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
_CURRENT_SHARES, _CURRENT_LIMIT_GAIN = (-0.3, 0.85), 2.0  # of the current that counts as a short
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


@jit_inline
def _volt_seconds(trace: Floats, row: int, time_s: float) -> float:
    """The integral of the coil voltage up to a recent time."""
    while row > 0 and trace[row, APPLIED] > time_s:
        row -= 1
    return float(trace[row, VOLT_SECONDS] + trace[row, VOLTAGE] * (time_s - trace[row, APPLIED]))


@jit_inline
def _exchange(port: NativePort, duty: float, sample: Floats) -> bool:
    """A switching load can garble a frame, so a bad one only costs a tick, unless the next ones are bad too."""
    for _ in range(_BAD_SAMPLES):
        if call_port(port.function, port.context, duty, sample) == PORT_OK and math.isfinite(sample[SAMPLE_CURRENT]):
            return True
    return False


@jit_inline
def filter_half_width_s(filter_delay_s: float) -> float:
    return max(_BOXCAR_SHARE * filter_delay_s, 1e-7)


@jit_inline
def _coil_fault(limits: Limits, overcurrents: int, starved: int, frozen_for_wb: float) -> Fault:
    """What the latest samples show to be wrong, if anything."""
    if overcurrents >= _BAD_SAMPLES:
        return Fault.SHORTED_COIL
    if starved >= _LASTING_SAMPLES:
        return Fault.OPEN_COIL
    if abs(frozen_for_wb) > 0.6 * limits.saturation_wb:
        return Fault.DEAD_ADC
    return Fault.NONE


@jit_inline
def _within_sensor_range(limits: Limits, resistance_ohm: float, current_a: float, voltage_v: float) -> float:
    """A supply far above the coil's rating could push a current that reads as a short."""
    least_a, most_a = _CURRENT_SHARES[0] * limits.most_a, _CURRENT_SHARES[1] * limits.most_a
    least_v = resistance_ohm * (least_a + _CURRENT_LIMIT_GAIN * (least_a - current_a))
    return min(max(voltage_v, least_v), resistance_ohm * (most_a + _CURRENT_LIMIT_GAIN * (most_a - current_a)))


@jit_inline
def _filtered_drive(trace: Floats, tick: int, limits: Limits) -> tuple[float, float]:
    """The voltage's integral and the voltage, as the current filter would pass them."""
    past_s, half_width_s = trace[tick, TIME] - limits.filter_delay_s, filter_half_width_s(limits.filter_delay_s)
    early, late = _volt_seconds(trace, tick, past_s - half_width_s), _volt_seconds(trace, tick, past_s + half_width_s)
    return 0.5 * (early + late), (late - early) * (0.5 / half_width_s)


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
    resistance_ohm, supply_v = burst.resistance_ohm, limits.supply_v
    table_s, rows_per_s = burst.most_wait_s + (len(table) - 1) * burst.table_step_s, 1.0 / burst.table_step_s
    steps_per_v, duty_per_step = limits.duty_steps / supply_v, 1.0 / limits.duty_steps
    lead_s = limits.output_delay_s if burst.law >= POSITION_LAW else 0.0  # it aims at when its voltage will act
    age_s = limits.filter_delay_s + lead_s
    start_wb, least_gap, row, share = estimate.flux_wb, estimate.gap, 0, 0.0
    head_start_wb = burst.start_v * limits.filter_delay_s  # the filter's past began before t = 0
    voltage_v = integral_v = burst.start_v
    ramp_v = burst.ramp_v
    start_s = time_s = last_a = charge_c = frozen_since_wb = 0.0
    end_s, overcurrents, starved, decayed, settling = burst.deadline_s, 0, 0, 0, False
    fault, rows, has_reversed, switch_wb = Fault.DEAD_CLOCK, 0, False, 0.0

    for _ in range(_MOST_IDLE_TICKS if burst.start_at_s > -math.inf else 0):
        duty = math.floor(voltage_v * steps_per_v + 0.5) * duty_per_step
        if not (_exchange(port, duty, sample) and sample[SAMPLE_TIME] < burst.start_at_s):
            break

    for tick in range(len(trace)):
        duty = math.floor(voltage_v * steps_per_v + 0.5) * duty_per_step
        if not _exchange(port, duty, sample):
            fault = Fault.DEAD_ADC
            break
        current_a = sample[SAMPLE_CURRENT] - burst.current_offset_a
        if tick == 0:
            start_s = sample[SAMPLE_TIME]
            turn_rad = tuning.mains_rad_s * (start_s - burst.load_at_s)
            load_a = estimate.load_a * complex(math.cos(turn_rad), math.sin(turn_rad))
            estimate = disturbed(estimate.gap, estimate.flux_wb, estimate.sides, 0.0, load_a)
            trace[0, APPLIED] = trace[0, VOLT_SECONDS] = 0.0
        else:
            applied_s = max(sample[SAMPLE_APPLIED] - start_s, trace[tick - 1, APPLIED])
            trace[tick, VOLT_SECONDS] = _volt_seconds(trace, tick - 1, applied_s)
            trace[tick, APPLIED] = applied_s
        step_s = sample[SAMPLE_TIME] - start_s - time_s
        if not step_s >= 0.0:
            break
        time_s = sample[SAMPLE_TIME] - start_s
        trace[tick, VOLTAGE] = duty * supply_v + burst.voltage_offset_v * ((duty > 0.0) - (duty < 0.0))
        has_reversed |= duty < 0.0

        # The reset estimator: λ = λ0 + ∫u dt - R ∫i dt.
        charge_c += 0.5 * (current_a + last_a) * step_s
        switch_v = burst.switch_ohm_per_v * abs(duty) * supply_v * current_a
        switch_wb += switch_v * step_s
        unfed_wb = start_wb - resistance_ohm * charge_c - switch_wb
        flux_wb = unfed_wb + _volt_seconds(trace, tick, time_s)
        trace[tick, TIME], trace[tick, CURRENT], trace[tick, FLUX] = time_s, sample[SAMPLE_CURRENT], flux_wb
        trace[tick, FLUX_TARGET] = trace[tick, GAP] = math.nan
        rows = tick + 1

        overcurrents = overcurrents + 1 if abs(sample[SAMPLE_CURRENT]) > limits.most_a else 0
        if current_a != last_a or tick == 0:
            frozen_since_wb = flux_wb
        last_a = current_a
        # Once the supply has been reversed, eddy currents can hold a flux that no current in the coil shows.
        has_flux = flux_wb > 0.5 * limits.saturation_wb and not has_reversed
        starved = starved + 1 if has_flux and current_a < limits.least_a_per_wb * flux_wb else 0
        found = _coil_fault(limits, overcurrents, starved, flux_wb - frozen_since_wb)
        if found != Fault.NONE:
            fault = found
            break
        decayed = decayed + 1 if abs(current_a) <= burst.until_a else 0
        if settling and time_s >= end_s and (decayed >= _LASTING_SAMPLES or time_s >= burst.deadline_s):
            fault = Fault.NONE
            break

        if step_s > _LOST_AFTER_S and time_s - step_s < table_s:
            table_s, ramp_v = 0.0, math.inf
        if time_s < table_s:
            if burst.law != BRAKING_LAW:
                place = (time_s + lead_s) * rows_per_s
                row = min(int(place), len(table) - 2)
                share = place - row
            if burst.law == FLUX_LAW:
                error_wb = between(table, row, share, REF_FLUX) - flux_wb
                voltage_v, integral_v = flux_law(
                    burst.kp_per_s, burst.ki_per_s2, supply_v, error_wb, integral_v, step_s
                )
            elif burst.law == VOLTAGE_LAW:
                voltage_v = voltage_law(burst.resistance_ohm, table, row, share)
            else:
                # The filter delays the current, so the observer is given the voltage of that earlier moment.
                past_wb, past_v = _filtered_drive(trace, tick, limits)
                drop_v = resistance_ohm * current_a + switch_v
                if step_s > 0.0:
                    past_wb += unfed_wb + head_start_wb
                    estimate = observe(unit, tuning, estimate, past_wb, past_v - drop_v, current_a, step_s)
                trace[tick, GAP] = estimate.gap
                coming_wb = flux_wb + head_start_wb + voltage_v * lead_s - drop_v * age_s
                if burst.law == POSITION_LAW:
                    least_gap = min(least_gap, estimate.gap)
                    rate_v = position_law(estimate, least_gap, age_s, coming_wb, table, row, share)
                    table_s = 0.0 if is_making_over(estimate.gap, least_gap) else table_s
                else:
                    row, share = row_at_gap(table, row, estimate.gap + age_s * estimate.speed_per_s)
                    rate_v = braking_law(unit, estimate, age_s, coming_wb, table, row, share)
                    table_s = min(
                        table_s, time_s + braking_left_s(table, row, burst.table_step_s, estimate.gap, coming_wb)
                    )
                voltage_v = drop_v + rate_v + resistance_ohm * unit.eddy_a_per_v * (rate_v - past_v + drop_v)
                voltage_v -= burst.voltage_offset_v if voltage_v > 0.0 else 0.0
                voltage_v = _within_sensor_range(limits, resistance_ohm, current_a, voltage_v)
                if burst.law == BRAKING_LAW and is_releasing(table, row, estimate):
                    voltage_v = burst.release_v if coming_wb > table[0, REF_FLUX] else 0.0
            trace[tick, FLUX_TARGET] = between(table, row, share, REF_FLUX)
        elif not settling:
            voltage_v = resistance_ohm * current_a + ramp_v
            if voltage_v >= burst.final_v or time_s >= end_s - burst.settle_s:
                voltage_v, settling, end_s = burst.final_v, True, time_s + burst.settle_s
        voltage_v = min(max(voltage_v, limits.least_v), supply_v) if voltage_v == voltage_v else 0.0

    if fault != Fault.NONE:
        call_port(port.function, port.context, 0.0, sample)
    return fault, rows, start_s
