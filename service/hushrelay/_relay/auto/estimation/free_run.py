"""The learned model running freely, from a voltage alone."""

from typing import NamedTuple

import numpy as np

from hushrelay._jit import jit
from hushrelay._relay.auto.estimation.landing import Travel
from hushrelay._relay.loop.observer import FREE_RUNNING, observe, parked
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import UnitModel

_RELAXATION = 1.2  # the flux rate is found by iterating from step to step, which eddy currents could make unstable


class FreeRun(NamedTuple):
    travel: Travel
    current_a: Floats


@jit
def _run(
    unit: UnitModel, making: bool, start_a: float, ohm: float, switch_ohm_per_v: float, step_s: float, volts: Floats
) -> Floats:
    estimate = parked(unit, making, start_a, start_a)
    rate_v = 0.0
    rows = np.empty((5, len(volts)))
    for k in range(len(volts)):
        # With no current measured, the innovation is minus the current that the model expects.
        estimate = observe(unit, FREE_RUNNING, estimate, estimate.flux_wb + step_s * rate_v, rate_v, 0.0, step_s)
        voltage_v = volts[k] if estimate.flux_wb > 0.0 else max(volts[k], 0.0)  # no drive reverses the flux
        rate_v += (voltage_v + (ohm + switch_ohm_per_v * abs(voltage_v)) * estimate.innovation_a - rate_v) / (
            _RELAXATION + ohm * max(unit.eddy_a_per_v, 0.0)
        )
        rows[0, k], rows[1, k], rows[2, k] = k * step_s, estimate.gap, estimate.speed_per_s
        rows[3, k], rows[4, k] = estimate.flux_wb, -estimate.innovation_a
    return rows


def run_freely(
    unit: UnitModel,
    making: bool,
    start_a: float,
    resistance_ohm: float,
    step_s: float,
    volts: Floats,
    switch_ohm_per_v: float = 0.0,
) -> FreeRun:
    """From the steady current `start_a`, with a voltage for each step."""
    *travel, current_a = _run(unit, making, start_a, resistance_ohm, switch_ohm_per_v, step_s, volts)
    return FreeRun(Travel(*travel), current_a)
