"""Voltage steps applied on a rig."""

import numpy as np

from hushrelay._bringup.identify.step import Step, cell_means
from hushrelay._errors import UserError
from hushrelay._relay.loop.coil import Boundary, Coil, CoilError
from hushrelay._relay.loop.plan import standard_plan
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._rigs.circuit import LEAST_SUPPLY_SHARE

CYCLES = 3
_STEP_IN_OPERATE_TIMES = 6.0
_PAUSE_S = 0.3


def _step(trace: Trace, making: bool, rig: Rig, step_v: float) -> Step:
    """On the coil's own clock: the voltage acts late, and the filter shows the current late."""
    drive = rig.drive
    time_s = np.arange(-0.5 * drive.tick_s, trace.duration_s - 10.0 * drive.tick_s, drive.tick_s)
    bounds_s = np.append(time_s, time_s[-1] + drive.tick_s) - 0.5 * drive.tick_s
    current_a = cell_means(trace.time_s - drive.output_delay_s - drive.filter_delay_s, trace.current_a, bounds_s)
    return Step(making, time_s, step_v * ((time_s > 0.0) == making), current_a)


def steps_on_rig(rig: Rig, guess: Profile) -> list[Step]:
    if rig.drive.supply_v < LEAST_SUPPLY_SHARE * guess.rated_v:
        raise UserError(f"the rig's supply of {rig.drive.supply_v:g} V cannot give the rated {guess.rated_v:g} V")
    coil, steps, step_v = Coil(rig, guess), [], min(guess.rated_v, rig.drive.supply_v)
    length_s = _STEP_IN_OPERATE_TIMES * guess.contact_limit_s
    for direction in [*Direction] * CYCLES:
        making = direction is Direction.MAKE
        rig.rest(_PAUSE_S)
        rig.heartbeat()
        try:
            with rig.operation():
                stroke = Boundary(0.0, guess.model.resistance_ohm, step_v * making, length_s)
                trace = coil.run(standard_plan(guess, direction), stroke)
        except CoilError as error:
            raise UserError(f"the rig has a fault, {error.fault.label}: {error}") from None
        steps.append(_step(trace, making, rig, step_v))
    return steps
