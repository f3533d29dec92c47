"""The steps that test one channel of the HAT and calibrate it. They need no meter, and move nothing."""

import math
from typing import NamedTuple

from hushrelay._bringup.commission.bench import (
    Level,
    check_gate_time,
    driving,
    is_a_coil,
    read_level,
    skew_s,
    slope_a,
    wrong_coil_error,
)
from hushrelay._bringup.commission.dialogue import StepError, report
from hushrelay._relay.actuator.mains import MAINS_LOADS, wave_of
from hushrelay._relay.model.relay import Profile
from hushrelay._rigs.circuit import MOST_SKEW_S
from hushrelay._rigs.hat import design
from hushrelay._rigs.hat.rig import SHORT_CAUSE, HatRig

_LOW, _MIDDLE = 0.1, 0.3  # shares of the rated voltage
_SETTLING_OPERATE_TIMES = 8.0
_MOST_NOISE_SHARE = 0.01  # of the rated current
_REVERSE_SHARES = (0.7, 1.3)  # of the current that is due
_HOLD_SHARES = (0.6, 1.4)
_LISTENING_S = 0.3


class Measured(NamedTuple):
    coil_ohm: float
    calibration: dict[str, float]  # named as the rig's options
    level: Level  # one that moves nothing


def _level(rig: HatRig, duty: float, settling_s: float) -> Level:
    try:
        return read_level(rig, "coil", duty, SHORT_CAUSE, settling_s)
    finally:
        rig.raise_any_trip()


def measure_coil(rig: HatRig, profile: Profile) -> Measured:
    """For a rig that was opened without any calibration. Raises StepError or BoardError. The coil is off afterwards."""
    rated_duty, settling_s = profile.rated_v / rig.drive.supply_v, _SETTLING_OPERATE_TIMES * profile.contact_limit_s
    held_duty = max(round(_MIDDLE * rated_duty * design.HOLD_STEPS), design.LEAST_HOLD_STEPS) / design.HOLD_STEPS
    bridge, terminals = f"U{(rig.channel + 1) // 2}", f"{rig.channel}A and {rig.channel}B"
    with driving(rig):
        rig.make_ready()
        low, middle = (_level(rig, duty, settling_s) for duty in (_LOW * rated_duty, held_duty))
        full_duty_a = slope_a(low, middle)
        coil_ohm = rig.drive.supply_v / full_duty_a - design.SERIES_OHM if full_duty_a > 0.0 else math.inf
        if not is_a_coil(coil_ohm):
            cause = (
                f"no coil is on terminals {terminals}, a wire is clamped by its insulation, or options.channel is wrong"
            )
            raise StepError("coil", "no current flows", cause)
        if error := wrong_coil_error(coil_ohm, profile):
            raise error

        rig.hold(held_duty)
        rig.hat.give_back()
        rig.rest(settling_s)
        held_a = rig.held_current_a()
        if not _HOLD_SHARES[0] <= held_a / middle.mean_a <= _HOLD_SHARES[1]:
            seen = f"the holding PWM gives {1e3 * held_a:.1f} mA where {1e3 * middle.mean_a:.1f} mA is due"
            raise StepError("holding", seen, f"U3, U4 or the switch U{rig.channel}01 is badly soldered")

        backwards = _level(rig, -held_duty, settling_s)
        if not _REVERSE_SHARES[0] <= -backwards.mean_a / middle.mean_a <= _REVERSE_SHARES[1]:
            seen = f"reversed, the coil draws {-1e3 * backwards.mean_a:.1f} mA, not {1e3 * middle.mean_a:.1f} mA"
            cause = f"it has a diode or an LED, which must go; or leg B of the bridge {bridge} is not driven"
            raise StepError("coil", seen, cause)
    mismatch_s = skew_s(low, middle)
    held_skew_s = mismatch_s + (held_a - middle.mean_a) / full_duty_a * design.HOLD_PERIOD_S
    if (most_s := max(abs(mismatch_s), abs(held_skew_s))) > MOST_SKEW_S:
        cause = f"the bridge {bridge} is faulty, or something beside the coil conducts"
        raise StepError("skew", f"the pulses are {1e9 * most_s:.0f} ns off their length", cause)
    return Measured(coil_ohm, {"switch_skew_s": round(held_skew_s, 9), "leg_mismatch_s": round(mismatch_s, 9)}, middle)


def _check_noise(rig: HatRig, profile: Profile) -> None:
    noise_a = read_level(rig, "offset", 0.0, SHORT_CAUSE).ripple_a
    if noise_a > _MOST_NOISE_SHARE * max(profile.rated_a, 0.01):
        cause = "the coil's wires are long, or run beside mains wiring or a transformer; twist them together"
        raise StepError("offset", f"the reading has {1e6 * noise_a:.0f} µA of noise or hum", cause)
    report("offset", f"{1e3 * rig.zero_a:.2f} mA, with {1e6 * noise_a:.0f} µA of noise")


def _check_gate(rig: HatRig, level: Level) -> None:
    seen = check_gate_time(rig, level, "the timer U5 or its resistor or capacitor")
    rig.heartbeat()
    rig.rest(_LISTENING_S)
    if rig.gate_is_open:
        cause = "a latch (U6, U7) is badly soldered, or its ARM input is stuck"
        raise StepError("gate", "it opens again by itself when the heartbeat returns", cause)
    report("gate", f"{seen}, and stays off")


def _check_crossings(rig: HatRig, profile: Profile) -> None:
    rig.rest(_LISTENING_S)
    wave = wave_of(rig.mains_crossings(), rig.hat.header.now_s())
    if not isinstance(wave, str):
        report("crossings", f"the mains has {1.0 / wave.period_s:.1f} Hz")
    elif profile.load in MAINS_LOADS:
        report("crossings", f"{wave}; the load is timed only with a live detector on J4", "warn")


def run_hat_steps(rig: HatRig, profile: Profile, *, has_gate: bool) -> dict[str, float]:
    """Returns the calibration."""
    report("supply", f"{rig.drive.supply_v:.1f} V")
    _check_noise(rig, profile)
    coil_ohm, calibration, level = measure_coil(rig, profile)
    report("coil", f"{coil_ohm:.0f} Ω, which can be driven both ways and held")
    if has_gate:
        _check_gate(rig, level)
    else:
        report("gate", "not tested", "warn")
    _check_crossings(rig, profile)
    return calibration
