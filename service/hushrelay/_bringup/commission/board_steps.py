"""The steps that test and calibrate the earlier, hand-soldered circuit. Parts are named as on its schematic."""

from typing import NamedTuple

from hushrelay._bringup.commission.bench import (
    Level,
    check_gate_time,
    driving,
    read_level,
    skew_s,
    slope_a,
    wrong_coil_error,
)
from hushrelay._bringup.commission.dialogue import Answers, StepError, ask_leave_to_move, ask_reading, report
from hushrelay._relay.model.relay import Profile
from hushrelay._rigs.board import BoardRig
from hushrelay._rigs.circuit import LEAST_OFFSET_SHARE, LEAST_SUPPLY_SHARE, MOST_SKEW_S, CircuitOptions

# Shares of the rated voltage. The two low levels move nothing; the top one is as high as a plan may go.
_LOW, _MIDDLE, _TOP = 0.1, 0.3, 1.4
_MOST_SUPPLY_V = 40.0  # the switch's
_MOST_NOISE_SHARE = 0.002  # of the ADC's span: 8 codes rms
_BEST_RANGE = 1.8  # times the rated current
_GAINS = (0.85, 1.15)
_MOST_BEND = 0.04
_MOST_DUTY = 0.95  # a fuller one has no edges for the switch to skew
_SHORT_CAUSE = "the coil is shorted, a diode across it or D1 is the wrong way round, or the shunt R3 is loose"


class Calibration(NamedTuple):
    """Named as the rig's options."""

    supply_v: float
    adc_gain: float
    switch_skew_s: float


class BoardSteps:
    """For a rig that was opened without any calibration."""

    def __init__(self, rig: BoardRig, options: CircuitOptions, profile: Profile, answers: Answers) -> None:
        self._rig, self._options, self._profile, self._answers = rig, options, profile, answers

    def run(self) -> Calibration:
        """Raises StepError at the first fault. The coil is off afterwards."""
        idle = self._check_offset()
        supply_v, coil_ohm = self._read_supply_v(), self._read_coil_ohm()
        ask_leave_to_move(self._answers)
        rated_duty = min(self._profile.rated_v / supply_v, _MOST_DUTY)
        full_duty_a = supply_v / (coil_ohm + self._options.series_ohm)
        with driving(self._rig):
            low, middle = self._check_flow(rated_duty, full_duty_a, idle)
            self._check_gain(slope_a(low, middle) / full_duty_a)
            self._check_skew(skew_s(low, middle))
            held = self._check_straight(low, middle, rated_duty)
        gain, added_s = full_duty_a / slope_a(low, held), skew_s(low, held)
        report("gain", f"the current reads {1.0 / gain - 1.0:+.1%} off what the meter's readings give")
        self._check_skew(added_s)
        report(
            "skew", f"the switch {'lengthens' if added_s > 0 else 'shortens'} each pulse by {1e9 * abs(added_s):.0f} ns"
        )
        self._check_gate(middle)
        return Calibration(supply_v, round(gain, 4), round(added_s, 9))

    def _level(self, step: str, duty: float) -> Level:
        return read_level(self._rig, step, duty, _SHORT_CAUSE)

    def _check_offset(self) -> Level:
        span_a, zero_a = self._options.full_scale_a, self._rig.zero_a
        if zero_a < LEAST_OFFSET_SHARE * span_a:
            seen = "zero current lies on the ADC's floor, so small currents would be lost"
            raise StepError("offset", seen, "the offset resistor R5 is missing, or the amplifier has no supply")
        idle = self._level("offset", 0.0)
        if idle.ripple_a > _MOST_NOISE_SHARE * span_a:
            cause = "a ground loop, a long wire from the shunt, or missing decoupling at the ADC or the reference"
            raise StepError("offset", f"the reading has {1e6 * idle.ripple_a:.0f} µA of noise or hum", cause)
        report("offset", f"{1e3 * zero_a:.2f} mA, with {1e6 * idle.ripple_a:.0f} µA of noise")
        return idle

    def _read_supply_v(self) -> float:
        supply_v, rated_v = self._answers.supply_v, self._profile.rated_v
        if supply_v is None:
            supply_v = ask_reading("Switch the coil supply on. How many volts does a meter show across C1?", "v")
        least_v, most_v = LEAST_SUPPLY_SHARE * rated_v, _MOST_SUPPLY_V
        if not least_v <= supply_v <= most_v:
            seen = f"the supply has {supply_v:g} V, and a {rated_v:g} V coil needs {least_v:.3g} to {most_v:.3g} V"
            off = "the supply is off or not connected, or it or the meter is the wrong way round"
            raise StepError("supply", seen, off if supply_v < 1.0 else "the wrong supply, or the wrong data_sheet")
        return supply_v

    def _read_coil_ohm(self) -> float:
        coil_ohm = self._answers.coil_ohm
        if coil_ohm is None:
            coil_ohm = ask_reading("How many ohms did the meter show across the coil, out of the circuit?", "ohm")
        if error := wrong_coil_error(coil_ohm, self._profile):
            raise error
        rated_a = self._profile.rated_v / coil_ohm
        if self._rig.drive.full_scale_a < _TOP * rated_a:
            advice = f"fit the shunt for a full_scale_a of about {_BEST_RANGE * rated_a:.2g}"
            report("coil", f"when cold it may draw enough to trip as a short; {advice}", "warn")
        return coil_ohm

    def _check_flow(self, rated_duty: float, full_duty_a: float, idle: Level) -> tuple[Level, Level]:
        low = self._level("supply", _LOW * rated_duty)
        if low.mean_a > 4.0 * low.duty * full_duty_a:
            raise StepError(
                "supply", f"{low.mean_a / low.duty / full_duty_a:.0f} times the current flows", _SHORT_CAUSE
            )
        middle = self._level("supply", _MIDDLE * rated_duty)
        if middle.mean_a < 0.02 * middle.duty * full_duty_a:
            raise StepError("supply", "no current is read when the coil is driven", self._why_no_current(middle))
        if middle.ripple_a > 0.05 * middle.mean_a + 2.0 * idle.ripple_a:
            cause = "the dead-man gate closes between heartbeats (R16 or C14 is too small), or a joint is loose"
            raise StepError("supply", "the current comes and goes at a steady duty", cause)
        report("supply", "it reaches the coil, and the current is steady")
        return low, middle

    def _why_no_current(self, driven: Level) -> str:
        """The coil is still driven, so a meter can halve the search."""
        undriven = "the PWM or heartbeat wire is off its pin, or U1, U5 or U6 has no supply"
        unread = "the coil is open or not connected, or the shunt's voltage does not reach this relay's ADC"
        if self._answers.unattended:
            return f"the coil supply is off; or {undriven}; or {unread}"
        switch_v = ask_reading("No current is read. How many volts does the meter show across the diode D1 now?", "v")
        return unread if abs(switch_v) > 0.5 * _MIDDLE * self._profile.rated_v else undriven

    def _check_gain(self, ratio: float) -> None:
        if _GAINS[0] <= ratio <= _GAINS[1]:
            return
        if ratio < 0.15:
            cause = "the amplifier does not amplify: R7 is missing, or R6 and R7 are swapped"
        else:
            cause = (
                f"the shunt R3, or R6 or R7, is not the one for full_scale_a = {self._options.full_scale_a:g}; "
                f"if they are as you meant them, set it to {self._options.full_scale_a / ratio:.2g}"
            )
        raise StepError("gain", f"the current reads {ratio:.2f} times what the meter's readings give", cause)

    def _check_skew(self, added_s: float) -> None:
        if abs(added_s) > MOST_SKEW_S:
            cause = "the switch's input is slow: R18 is too large, or an optocoupler or a capacitor is in its way"
            raise StepError("skew", f"the switch's on and off delays differ by {1e9 * abs(added_s):.0f} ns", cause)

    def _check_straight(self, low: Level, middle: Level, rated_duty: float) -> Level:
        """Up to the rated voltage, whose level it returns, and briefly past it."""
        per_duty_a = slope_a(low, middle)
        top_duty = min(_TOP * rated_duty, _MOST_DUTY, 0.9 * self._rig.drive.full_scale_a / per_duty_a)
        levels = []
        for duty in (rated_duty, top_duty):
            levels.append(level := self._level("gain", duty))
            expected_a = low.mean_a + per_duty_a * (level.duty - low.duty)
            if abs(level.mean_a / expected_a - 1.0) > _MOST_BEND:
                seen = f"the current reads {1e3 * level.mean_a:.1f} mA where {1e3 * expected_a:.1f} mA is due"
                short = "the amplifier stops short of its rail, or the supply gives way (check its limit, and R1)"
                over = "something beside the coil conducts, such as an LED or a suppressor"
                raise StepError("gain", seen, short if level.mean_a < expected_a else over)
        return levels[0]

    def _check_gate(self, level: Level) -> None:
        if not self._answers.has_gate:
            report("gate", "not tested: without one, a crash can leave the whole supply on the coil", "warn")
            return
        if not self._rig.has_heartbeat:
            raise StepError("gate", "no heartbeat is configured", "options.heartbeat_line is not set")
        report("gate", check_gate_time(self._rig, level, "R16, C14 or the timer U5"))
