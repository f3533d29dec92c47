"""Runs bursts of the inner loop on one rig."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hushrelay._relay.loop import laws
from hushrelay._relay.loop.burst import TRACE_COLUMNS, Burst, Limits, run_burst
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.observer import Estimate, Four, ObserverTuning, disturbed
from hushrelay._relay.loop.plan import Plan, standard_plan
from hushrelay._relay.loop.port import PythonPort
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._relay.model.unit import UnitModel, new_unit

# The paper's gains, in V/Wb and V/(Wb s), for a 10 µs tick.
_PAPER_KP_PER_S = 37500.0
_PAPER_KI_PER_S2 = 1.15e8
_PAPER_TICK_S = 1e-5

_FINEST_DUTY_STEPS = 2**24
_LONGEST_RAMP_S = 0.025
_LONGEST_WAIT_S = _LONGEST_DECAY_S = 0.04
_NO_UNIT = new_unit()
_KEEP_ALIVE_EVERY_S = 0.2  # a slow coil's checks can outlast a dead-man gate's lease

# The observer's. Rates are shares of its bandwidth.
_SENSITIVITY_FLOOR = 0.35
_FLUX_FLOOR = 0.4  # near the seat of a saturating core, a making otherwise sees the gap grow and slams
_STRAY_RATE = 0.06  # a seated armature gives a few milliseconds in which to measure a neighbour's field
_MOST_SLEW = 0.1  # of the rated current
_SLIP_PER_GAP = 25.0  # a sticking contact lets go within a few hundredths of the stroke


class CoilError(Exception):
    def __init__(self, fault: Fault, trace: Trace) -> None:
        super().__init__(fault.explanation)
        self.fault = fault
        self.trace = trace


class Boundary(NamedTuple):
    """Where a burst starts, and how it ends after its plan's table."""

    flux_wb: float
    resistance_ohm: float
    final_v: float
    settle_s: float
    ramp_v: float = math.inf
    until_a: float = math.inf
    sides: Four = (1.0, 1.0, 1.0, 1.0)  # of the hysteresis loops, at the start
    start_at_s: float = -math.inf  # on the rig's clock
    load_a: complex = 0j  # the phasor of the load's field at `load_at_s`, on the rig's clock
    load_at_s: float = 0.0
    mains_rad_s: float = 0.0


class Coil:
    """A rig, the voltage it was left at, and its resistance by the latest probe."""

    def __init__(self, rig: Rig, profile: Profile, keep_alive: Callable[[], None] = lambda: None) -> None:
        self._rig = rig
        self._keep_alive = keep_alive
        self._python_port = PythonPort(rig)
        self._port = rig.native_port() or self._python_port.port
        self._sample = np.zeros(3)
        self._unfed_s = 0.0
        self.drive = rig.drive
        self.held_v = 0.0
        self.describe(profile)

    def describe(self, profile: Profile) -> None:
        """Take the coil to be as this profile says."""
        drive, model = self.drive, profile.model
        # Even a cold coil on the full supply draws less than this.
        most_a = min(0.98 * drive.full_scale_a, 1.6 * drive.supply_v / model.resistance_ohm)
        steps = drive.duty_steps or _FINEST_DUTY_STEPS
        electronics = (drive.supply_v, 0.0, steps, drive.filter_delay_s, drive.output_delay_s, most_a)
        self._limits = Limits(*map(float, (*electronics, model.saturation_wb, 0.25 * model.core_per_h)))
        self._plain = standard_plan(profile, Direction.MAKE)
        self.profile = profile
        self.resistance_ohm = model.resistance_ohm

    def step(self, voltage_v: float, duration_s: float, *, offsets_of: Plan | None = None) -> Trace:
        """Apply a voltage for a time, and leave it on. Raises CoilError with the coil off."""
        return self.play([0.0], 1.0, voltage_v, duration_s, offsets_of=offsets_of)

    def play(
        self, voltages_v: list[float], row_s: float, final_v: float, settle_s: float, *, offsets_of: Plan | None = None
    ) -> Trace:
        """Like `step`, after voltages that are `row_s` apart."""
        if self._unfed_s > _KEEP_ALIVE_EVERY_S:
            self._unfed_s = 0.0
            self._keep_alive()
        table = np.zeros((len(voltages_v), laws.TABLE_COLUMNS))
        table[:, laws.REF_FLUX_RATE] = voltages_v
        plan = replace(offsets_of or self._plain, law=laws.VOLTAGE_LAW, table=table, table_step_s=row_s)
        return self.run(plan, Boundary(0.0, self.resistance_ohm, final_v, settle_s))

    def settings(self, plan: Plan, boundary: Boundary) -> tuple[Burst, Limits, UnitModel, ObserverTuning, Estimate]:
        """The loop's constants, with gains that suit the rig's tick."""
        tick_s, time_scale = self.drive.tick_s, self.profile.time_scale
        slowdown = min(_PAPER_TICK_S / tick_s, 1.0)
        making = plan.direction is Direction.MAKE
        most_wait_s = _LONGEST_WAIT_S * time_scale if plan.law == laws.BRAKING_LAW else 0.0
        ramp_s = _LONGEST_RAMP_S * time_scale if boundary.ramp_v < math.inf else 0.0
        decay_s = _LONGEST_DECAY_S * time_scale if boundary.until_a < math.inf else 0.0
        burst = Burst(
            law=plan.law,
            table_step_s=plan.table_step_s,
            start_v=self.held_v,
            resistance_ohm=boundary.resistance_ohm,
            current_offset_a=plan.current_offset_a,
            voltage_offset_v=plan.voltage_offset_v,
            switch_ohm_per_v=plan.switch_ohm_per_v,
            start_at_s=boundary.start_at_s,
            load_at_s=boundary.load_at_s,
            release_v=plan.release_v,
            kp_per_s=_PAPER_KP_PER_S * slowdown,
            ki_per_s2=_PAPER_KI_PER_S2 * slowdown**2,
            most_wait_s=most_wait_s,
            ramp_v=boundary.ramp_v,
            final_v=min(boundary.final_v, self._limits.supply_v),
            settle_s=boundary.settle_s,
            until_a=boundary.until_a,
            deadline_s=most_wait_s + plan.table_s + ramp_s + decay_s + boundary.settle_s,
        )
        tuning = ObserverTuning(
            bandwidth_rad_s=plan.observer_rad_s,
            disturbance_share=1.0,
            least_gap=-math.inf if making else 0.0,
            most_gap=1.0 if making else math.inf,
            sensitivity_floor=_SENSITIVITY_FLOOR,
            flux_floor=_FLUX_FLOOR if making else 0.0,
            stray_per_s=0.0 if making else _STRAY_RATE * plan.observer_rad_s,
            most_slew_a_per_s=_MOST_SLEW * self.profile.rated_a * plan.observer_rad_s,
            slip_per_gap=0.0 if making else _SLIP_PER_GAP,
            mains_rad_s=boundary.mains_rad_s,
        )
        seen = disturbed(float(making), float(boundary.flux_wb), boundary.sides, 0.0, boundary.load_a)
        # Only the position law knows that the magnet pulls just as hard on a reversed flux.
        least_v = self.drive.least_duty * self.drive.supply_v if plan.law >= laws.POSITION_LAW else 0.0
        return (
            burst,
            self._limits._replace(least_v=float(least_v)),
            _NO_UNIT if plan.unit is None else plan.unit,
            tuning,
            seen,
        )

    def run(self, plan: Plan, boundary: Boundary) -> Trace:
        """Raises CoilError with the coil off."""
        burst, *_ = settings = self.settings(plan, boundary)
        # Filled now, so that no page is first touched inside the loop.
        rows = np.full((int(1.25 * burst.deadline_s / self.drive.tick_s) + 16, TRACE_COLUMNS), 0.0)
        fault, count, start_s = run_burst(self._port, *settings, plan.table, self._sample, rows)
        self.held_v = burst.final_v
        trace = Trace(start_s, rows[:count].copy())  # lets go of the unused rows
        self._unfed_s += trace.duration_s
        self._python_port.raise_any_error()
        if fault != Fault.NONE:
            raise CoilError(Fault(fault), trace)
        return trace

    def check_rig(self) -> None:
        """Raises RigError if the rig knows of a reason not to believe its readings."""
        self._rig.check()

    def switch_off(self) -> None:
        self._rig.hold(0.0)
        self.held_v = 0.0
