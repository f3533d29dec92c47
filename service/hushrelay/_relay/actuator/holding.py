"""Keeps a closed relay closed: lowers its coil's voltage if the user asked for that, and watches over it."""

from dataclasses import replace

from hushrelay._relay.actuator.move import Mover
from hushrelay._relay.contact.pulses import TestPulses
from hushrelay._relay.contact.readings import read_fall
from hushrelay._relay.contact.rules import is_saturated
from hushrelay._relay.contact.signature import Signature
from hushrelay._relay.loop.coil import Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import standard_plan
from hushrelay._relay.model.relay import Direction

FULL_VOLTAGE_S = 0.1  # before the voltage is lowered, as relay makers ask
MOST_RECLOSINGS = 2  # in one closing

_MARGIN = 1.6  # over the drop-out current
# Shares of the rated current. On saturated iron the armature sags long before it is seen to drop, from as high as 0.44.
_SAG, _ABOVE_ANY_SAG = 0.27, 0.48
_UNTRIED_SHARE = 0.6  # of the rated voltage, until the unit has shown its drop-out
_SUDDEN_DROP = 0.8
_BEYOND_HUM = 0.03  # a load's field and the supply's ripple move a short reading of the resistance by less
_CHECKS_PER_LONG_READING = 15  # the mains cancels in a long one, but it delays a command
_MORE_GAIN = 1.25
_RECLOSING_FALL = 0.05  # of the current; a load's field makes up to 0.04
_RECLOSING_TIME = 1.5  # in operate times


class Holder:
    """For one closing."""

    def __init__(self, coil: Coil, mover: Mover, pulses: TestPulses, resistance_ohm: float) -> None:
        self._coil = coil
        self._mover = mover
        self._pulses = pulses
        self._plan = replace(standard_plan(coil.profile, Direction.BREAK), long_probe=False)
        self._full_v = coil.held_v
        self._checks = 0
        self._seated_gain_h: float | None = None
        self.resistance_ohm = resistance_ohm
        self.drop_outs = 0
        self.awaits_reduction = coil.profile.hold_share < 1.0

    @property
    def is_reduced(self) -> bool:
        return self._coil.held_v < self._full_v

    def reduce(self, signature: Signature) -> None:
        rated_v, rated_a = self._coil.profile.rated_v, self._coil.profile.rated_a
        safe_v = _UNTRIED_SHARE * rated_v
        if drop_out_a := signature.drop_out_a:
            firm_a = min(drop_out_a + _SAG * rated_a, _ABOVE_ANY_SAG * rated_a)
            safe_v = self.resistance_ohm * max(_MARGIN * drop_out_a, firm_a)
        hold_v = max(self._coil.profile.hold_share * rated_v, safe_v)
        self.awaits_reduction = False
        self._coil.step(min(hold_v, self._full_v), 0.0)

    def check_coil(self) -> None:
        """Raises CoilError."""
        self._checks += 1
        probe, trace = self._mover.probe(self._plan)
        has_changed = abs(probe.resistance_ohm(0.0) / self.resistance_ohm - 1.0) > _BEYOND_HUM
        if has_changed or self._checks % _CHECKS_PER_LONG_READING == 0:
            probe, trace = self._mover.probe(replace(self._plan, long_probe=True))
            # A held coil cools slowly. An amplifier that clips early hides how far the resistance really fell.
            if probe.resistance_ohm(0.0) < _SUDDEN_DROP * self.resistance_ohm:
                raise CoilError(Fault.SHORTED_COIL, trace)
            self.resistance_ohm = probe.resistance_ohm(0.0)

    def catch_drop_out(self, signature: Signature, step_s: float) -> float | None:
        """Step up to the rated voltage, which closes an armature that was shaken open, and give its current's fall.

        A seated one only gains its usual flux, and is then held low again. None is returned for it.
        """
        gain, step = self._pulses.step_up(self._full_v, step_s, self._coil.resistance_ohm)
        usual_h = self._seated_gain_h
        if not (gain and usual_h and gain.inductance_h <= _MORE_GAIN * usual_h):
            watch_s = max(_RECLOSING_TIME * self._coil.profile.contact_limit_s, 4.0 * step_s)
            fall = read_fall([step, self._coil.step(self._full_v, watch_s)])
            if fall >= _RECLOSING_FALL:
                self.drop_outs, self.awaits_reduction, self._seated_gain_h = self.drop_outs + 1, True, None
                return fall
            self._seated_gain_h = gain.inductance_h if gain and is_saturated(gain, signature.open_per_h) else None
        self.reduce(signature)
        return None
