"""Moves the armature: measures the parked coil, and follows a plan from there."""

import math
import random
import time
from dataclasses import replace

import numpy as np

from hushrelay._relay.actuator.mains import MAINS_LOADS, StepTimes, Timing, wave_of
from hushrelay._relay.loop.coil import Boundary, Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.observer import parked
from hushrelay._relay.loop.plan import SETTLE_S, STANDARD_S, Plan
from hushrelay._relay.loop.probe import MAINS_READING_S, PROBE_SHARE, MainsMeter, Probe, read_inductance, read_probe
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.physics import inductance_h, seated_inductance_h, static_flux
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._relay.model.unit import without_switch_ohm

_RAMP_SHARE = 4.0 / 24.0  # of the rated voltage. A faster ramp slams an armature that has not yet seated
_KICK_REACH = 0.8
_DECAYED_SHARE = 0.025  # of the rated current
# In time constants of the open coil.
_PROBE_SETTLING, _PROBE_RISING, _PROBE_READING = 1.8, 1.6, 2.7
# For the reference relay; others scale them by their time scale.
_HOLD_PROBE_S = 3e-3
_RELEASE_S = 5e-3

_SETTING_UP_S = 2e-3  # from choosing a moment until the loop runs, on a slow board
_RESISTANCE_RANGE = (0.5, 2.5)  # shares of the profile's; copper spans 0.75 to 1.5 from -40 to 150 °C


class Mover:
    def __init__(self, rig: Rig, coil: Coil) -> None:
        self._rig = rig
        self._coil = coil
        self.timing: Timing | None = None  # of the latest move
        self._probed_s = 0.0  # when the latest probe ended, on the rig's clock
        self._mains = MainsMeter()
        self._step_times = StepTimes()
        # Crossings do not tell their polarity. Tossing a coin wears both alike, even if commands keep step with them.
        self._coin = random.Random(0)

    @property
    def _profile(self) -> Profile:
        return self._coil.profile

    def probe(self, plan: Plan) -> tuple[Probe, Trace]:
        """Measure the resistance at a steady voltage."""
        holding, as_commanded = self._coil.held_v > 0.0, replace(plan, voltage_offset_v=0.0)
        probe, trace = self._probe_holding(as_commanded) if holding else self._probe_at_rest(as_commanded)
        resistance_ohm = probe.resistance_ohm(plan.current_offset_a, plan.voltage_offset_v)
        least_ohm, most_ohm = (share * self._profile.model.resistance_ohm for share in _RESISTANCE_RANGE)
        if not least_ohm <= resistance_ohm <= most_ohm:
            raise CoilError(Fault.OPEN_COIL if resistance_ohm > most_ohm else Fault.SHORTED_COIL, trace)
        probe = probe._replace(mains_hz=self._mains.mains_hz)
        self._coil.resistance_ohm = resistance_ohm
        self._probed_s = trace.start_s + trace.duration_s
        return probe, trace

    def _start(self, plan: Plan, probe: Probe, seated_share: float | None) -> Boundary:
        """The flux that the probe leaves in the core."""
        holding = probe.voltage_v > 1.5 * PROBE_SHARE * self._profile.rated_v
        model, current_a = plan.model, probe.current_a - plan.current_offset_a
        boundary = Boundary(0.0, self._coil.resistance_ohm, 0.0, 0.0)
        if plan.unit is not None:
            seen = parked(plan.unit, not holding, current_a, current_a * self._profile.rated_v / probe.voltage_v)
            resistance_ohm = without_switch_ohm(self._coil.resistance_ohm, plan.switch_ohm_per_v, probe.voltage_v)
            if holding and probe.hum_a and probe.hum_peak_s is not None:
                load_a, mains_rad_s = complex(plan.unit.load_per_hum) * probe.hum_a, math.tau * probe.mains_hz
                boundary = boundary._replace(load_a=load_a, load_at_s=probe.hum_peak_s, mains_rad_s=mains_rad_s)
            return boundary._replace(resistance_ohm=resistance_ohm, flux_wb=seen.flux_wb, sides=seen.sides)
        flux_wb = static_flux(model, 0.0 if holding else model.theta_max_rad, current_a - model.coercive_a)
        return boundary._replace(flux_wb=flux_wb * ((seated_share or 1.0) if holding else 1.0))

    def _probe_holding(self, plan: Plan) -> tuple[Probe, Trace]:
        length_s = max(_HOLD_PROBE_S * self._profile.time_scale, MAINS_READING_S * plan.long_probe)
        trace = self._coil.step(self._coil.held_v, length_s, offsets_of=plan)
        probe = read_probe(trace, length_s, seated_inductance_h(plan.model, self._profile.rated_a))
        return self._mains.read(probe, trace, None) if plan.long_probe else probe, trace

    def _probe_at_rest(self, plan: Plan) -> tuple[Probe, Trace]:
        model, probe_v = plan.model, PROBE_SHARE * self._profile.rated_v
        # Breaking from rest checks a relay that may be stuck closed, and its current then settles far more slowly.
        theta_rad = model.theta_max_rad if plan.direction is Direction.MAKE else 0.0
        time_constant_s = inductance_h(self._profile.model, theta_rad) / self._profile.model.resistance_ohm
        # A kick saves waiting. It stops short, so that the flux only rises and the iron stays on one branch.
        # That takes a known inductance.
        open_h, kick_v = inductance_h(model, model.theta_max_rad), 4.0 * probe_v
        kick_s = -open_h / self._coil.resistance_ohm * float(np.log1p(-_KICK_REACH * probe_v / kick_v))
        kick = [kick_v] * (1 if self._profile.model_is_guess else 2)
        steady_s = max(_PROBE_READING * time_constant_s, MAINS_READING_S * plan.long_probe)
        trace = self._coil.play(kick, kick_s, probe_v, _PROBE_SETTLING * time_constant_s + steady_s, offsets_of=plan)
        if np.ptp(trace.current_a) == 0.0 and trace.current_a[0] > 0.01 * self._profile.rated_a:
            raise CoilError(Fault.DEAD_ADC, trace)
        rising_s = _PROBE_RISING * time_constant_s + steady_s
        coil_h = inductance_h(model, theta_rad)
        rough_ohm = read_probe(trace, steady_s, coil_h).resistance_ohm(plan.current_offset_a)
        coil_h = read_inductance(trace, rising_s, steady_s, rough_ohm, coil_h)
        probe = read_probe(trace, steady_s, coil_h)
        return self._mains.read(probe, trace, coil_h / max(rough_ohm, 1e-3)) if plan.long_probe else probe, trace

    def move(self, plan: Plan, probe: Probe, seated_share: float | None, *, at_once: bool = False) -> Trace:
        """Follow the plan from where the probe left the coil. With `at_once`, it does not wait for the mains."""
        start, self.timing = self._start(plan, probe, seated_share), None
        time_scale, rated_v = self._profile.time_scale, self._profile.rated_v
        making = plan.direction is Direction.MAKE
        if not making:
            boundary = start._replace(settle_s=_RELEASE_S * time_scale, until_a=_DECAYED_SHARE * self._profile.rated_a)
        elif plan.is_standard:
            boundary = start._replace(final_v=rated_v, settle_s=STANDARD_S * time_scale)
        else:
            boundary = start._replace(final_v=rated_v, settle_s=SETTLE_S * time_scale, ramp_v=_RAMP_SHARE * rated_v)
        if self._profile.load not in MAINS_LOADS:
            return self._coil.run(plan, boundary)
        trace = self._coil.run(plan, boundary) if at_once else self._run_timed(plan, boundary)
        if plan.is_standard:
            self._step_times.note(self._profile, plan.direction, self._coil.resistance_ohm, trace)
        return trace

    def _run_timed(self, plan: Plan, boundary: Boundary) -> Trace:
        """Start so that NO moves at the right phase of the mains, which is at most a period later."""
        drive, ohm = self._rig.drive, self._coil.resistance_ohm
        lead_s = plan.lead.time_s(ohm) if plan.lead else self._step_times.expected_s(self._profile, plan.direction, ohm)
        now_s = time.monotonic() + _SETTING_UP_S if drive.real_time else self._probed_s
        wave = wave_of(self._rig.mains_crossings(), now_s)
        if isinstance(wave, str):
            self.timing = Timing(problem=wave)
            return self._coil.run(plan, boundary)
        aim_s, zero_s = wave.aim(self._profile.load, plan.direction, now_s + lead_s, skip_one=self._coin.random() < 0.5)
        trace = self._coil.run(plan, boundary._replace(start_at_s=aim_s - lead_s - 1.5 * drive.tick_s))
        start_s = trace.start_s
        self.timing = Timing(aim_s - start_s, zero_s - start_s, wave.period_s, max(aim_s - lead_s - now_s, 0.0))
        return trace
