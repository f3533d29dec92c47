"""One HAT, shared by its four coils: who has the computer's PWMs, who is held, the latches and the supply.

Only one thread may use it at a time. The heartbeat is the exception.
"""

import contextlib
import ctypes
import logging
import math
from collections.abc import Callable

import numpy as np

from hushrelay._errors import UserError
from hushrelay._relay.loop.port import PORT_NO_READING, PORT_OK, compile_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._rigs.board import DECAY_S, BoardError
from hushrelay._rigs.hat import design, tick
from hushrelay._rigs.hat.header import Header
from hushrelay._rigs.hat.holding import HoldingPwm, hold_steps
from hushrelay._rigs.hat.options import Options
from hushrelay._rigs.hat.sensing import MAINS_PERIODS_S, Sensing
from hushrelay._rigs.linux.kernel import Syscall
from hushrelay._rigs.linux.registers import PWM_PERIOD_S
from hushrelay._rigs.native import run_port

_log = logging.getLogger(__name__)
_HAND_OVER_S = 50e-6  # a few periods, for either PWM to take up a new duty
_ENABLING_S = 2e-3
_GLANCE_S = 2e-4
_SUPPLY_CHANGE = 0.05  # more than a supply's ripple and sag, which a glance cannot tell from a change
_GATE_CLOSED = "the dead-man gate closed, since the service stalled"
NO_SUPPLY = "the supply at J2 is off or the wrong way round, or the fuse F1 has blown"


class Hat:
    def __init__(self, header: Header) -> None:
        """It closes the header when its last coil has gone, or if it cannot start."""
        self.header, self.sensing, self.closed = header, Sensing(header), False
        self.coils = coils = np.zeros(design.CHANNELS, tick.COIL)
        self.holding = HoldingPwm(header)
        self.why_off: dict[int, str] = {}  # for each coil that the board has switched off
        self._gains: dict[int, int] = {}  # of the coils that are in use
        self._taken: int | None = None
        self._enabled = False
        self._on_take = Syscall(self._take_for_a_burst)
        ports = header.ports
        coils["index"], coils["take"] = range(design.CHANNELS), ctypes.cast(self._on_take, ctypes.c_void_p).value
        coils["legs"], coils["adc"] = [tuple(ports.leg_a), tuple(ports.leg_b)], tuple(ports.adc)
        coils["pwm_steps"], coils["pedestal_steps"] = ports.pwm_steps, round(design.PEDESTAL_DUTY * ports.pwm_steps)
        coils["deadline_s"], coils["supply_correction"] = math.inf, 1.0
        try:
            self._setters = [self._port(tick.set_duty, index) for index in range(design.CHANNELS)]
            self._start()
            self.heartbeat = header.start_heartbeat(coils["deadline_s"])
        except BaseException:
            self._close()
            raise

    def _port(self, function: Callable[..., int], index: int) -> NativePort:
        return compile_port(function, self.coils[index:].ctypes.data)

    def _start(self) -> None:
        try:
            self.holding.reset()
        except OSError:
            cause = "no HAT is fitted, it is not pressed home, or its holding PWM U3 is badly soldered"
            raise BoardError(f"nothing answers at I2C address {design.HOLD_ADDRESS:#x}", cause) from None
        self.sensing.test()
        self.header.rest(DECAY_S)
        self.first_supply_v = self.supply_v = self.sensing.supply_v(MAINS_PERIODS_S)
        least_v, most_v = design.SUPPLY_V
        if not least_v <= self.supply_v <= most_v:
            cause = NO_SUPPLY if self.supply_v < 1.0 else "the board needs a regulated supply of 12 to 24 V"
            raise BoardError(f"the coils' supply has {self.supply_v:.1f} V", cause, "supply")

    def add_coil(self, options: Options, gain: int, rated_v: float) -> NativePort:
        index = options.channel - 1
        if index in self._gains:
            raise UserError(f"channel {options.channel} of the HAT is already in use")
        self._gains[index], coil = gain, self.coils[index]
        coil["rated_duty"], coil["amperes_per_code"] = rated_v / self.first_supply_v, design.AMPERES_PER_CODE / gain
        coil["skew_duty"] = options.switch_skew_s / PWM_PERIOD_S
        coil["mismatch_duty"] = options.leg_mismatch_s / PWM_PERIOD_S
        return self._port(tick.exchange, index)

    def remove_coil(self, index: int) -> None:
        try:
            self.hold(index, 0.0)
            if self._taken == index:
                self.give_back()
        finally:
            del self._gains[index]
            if not self._gains:
                self._close()

    def _close(self) -> None:
        self.closed = True
        with contextlib.closing(self.header):
            self.header.set_pin(design.ENABLE_PIN, False)

    def hold(self, index: int, duty: float) -> None:
        """Never over the coil's rating. Zero also acknowledges that the coil was dropped."""
        coil = self.coils[index]
        if duty == 0.0:
            coil["state"] = tick.SOUND
        elif duty < 0.0:  # the holding PWM cannot reverse
            self.take(index)
        else:
            self._recover()
        coil["duty"] = duty = self._within_rating(index, duty) if coil["state"] == tick.SOUND else 0.0
        try:
            self._apply(index)
        except OSError as error:
            if duty != 0.0:
                raise
            self._drop_all(f"coil {index + 1} could not be switched off alone ({error})")

    def _within_rating(self, index: int, duty: float) -> float:
        most = min(float(self.coils["rated_duty"][index]), 1.0)
        return min(max(duty, -most), most) if math.isfinite(duty) else 0.0

    def _apply(self, index: int) -> None:
        """To the holding PWM too, which takes over if this process dies, until the gate closes."""
        if self._taken == index:
            self._set_legs(index)
        self._set_holding(index)

    def _set_legs(self, index: int) -> None:
        if run_port(self._setters[index], float(self.coils["duty"][index])) != PORT_OK:
            raise OSError("the PWM refuses its duty")

    def _set_holding(self, index: int) -> None:
        coil = self.coils[index]
        duty = self._within_rating(index, coil["duty"]) * coil["supply_correction"]
        self.holding.set(index, hold_steps(duty, coil["skew_duty"] * PWM_PERIOD_S))

    def take(self, index: int) -> None:
        """Give a coil the PWMs and the ADC. It has the same voltage before and after."""
        if self._taken != index:
            self.give_back()
        self._watch_supply()
        self._recover()
        coil = self.coils[index]
        if self._taken is None:
            coil["pulses"] = -1  # another coil has had the PWMs
            self._set_legs(index)
            self.header.rest(_HAND_OVER_S)
            self.header.set_pin(design.SELECT_PINS[index], True)
            self._taken = index
        self.sensing.choose(index, self._gains[index])
        coil["is_taken"], coil["sampled_s"] = True, self.header.now_s()

    def _take_for_a_burst(self, index: int, *_unused: int) -> int:
        try:
            self.take(index)
        except Exception as error:  # nothing can be raised through C, so the burst ends as with a dead ADC
            _log.error("coil %d of the HAT cannot be driven: %s", index + 1, error)
            return PORT_NO_READING
        return PORT_OK

    def give_back(self) -> None:
        """Leave the coil that has the PWMs to its holding PWM."""
        if (index := self._taken) is None:
            return
        coil = self.coils[index]
        coil["duty"], coil["deadline_s"] = max(self._within_rating(index, coil["duty"]), 0.0), math.inf
        self._apply(index)
        self.header.rest(_HAND_OVER_S)
        self.header.set_pin(design.SELECT_PINS[index], False)
        self._taken, coil["is_taken"] = None, False
        for leg in (self.header.ports.leg_a, self.header.ports.leg_b):
            run_port(leg, 0.0)

    def held_current_a(self, index: int) -> float:
        """The mean, while the holding PWM drives the coil."""
        self.give_back()
        coil, code = self.coils[index], self.sensing.mean_code(index, self._gains[index], MAINS_PERIODS_S)
        return float((code - coil["zero_code"]) * coil["amperes_per_code"])

    def _watch_supply(self) -> None:
        """Duties follow a supply that has changed. One that has gone may come back, so it changes none."""
        if abs(self.sensing.supply_v(_GLANCE_S) - self.supply_v) <= _SUPPLY_CHANGE * self.first_supply_v:
            return
        self.supply_v = self.sensing.supply_v(MAINS_PERIODS_S)
        if self.supply_v >= design.SUPPLY_V[0]:
            self.coils["supply_correction"] = self.first_supply_v / self.supply_v
            for index in self._gains:
                self._set_holding(index)

    def closed_latches(self) -> list[int]:
        """All of them after the dead-man gate has closed, and one alone after that coil's overcurrent."""
        return [index for index, pin in enumerate(design.ARMED_PINS) if not self.header.is_high(pin)]

    @property
    def has_bridge_fault(self) -> bool:
        return not self.header.is_high(design.FAULT_N_PIN)

    def _recover(self) -> None:
        """Open the latches and enable the bridges, in such a way that no coil comes back on unasked."""
        # Resetting a bridge drops all four coils, so a fault stays until no other relay would be moved.
        if not self._enabled or (self.has_bridge_fault and not self.coils["duty"].any()):
            self.header.set_pin(design.ENABLE_PIN, False)
            self.holding.reset()
            self.header.set_pin(design.ENABLE_PIN, True)
            self.header.rest(_ENABLING_S)
            self._enabled = True
        if closed := self.closed_latches():
            tripped = len(closed) < design.CHANNELS
            for index in closed:
                self._mark_off(index, tripped, "it drew too much current" if tripped else _GATE_CLOSED)
                self._apply(index)
            self.header.rest(_HAND_OVER_S)
            self.header.set_pin(design.ARM_PIN, True)
            self.header.rest(_HAND_OVER_S)
            self.header.set_pin(design.ARM_PIN, False)

    def _mark_off(self, index: int, tripped: bool, why: str) -> None:
        """Its controller still believes it on, so it stays off until that has switched it off too."""
        coil = self.coils[index]
        if coil["duty"] != 0.0:
            _log.error("the HAT has switched coil %d off: %s", index + 1, why)
            coil["duty"], coil["state"] = 0.0, tick.TRIPPED if tripped else tick.DROPPED
            self.why_off[index] = why

    def _drop_all(self, why: str) -> None:
        """A load that cannot be switched off is worse than three that go off with it."""
        self.header.set_pin(design.ENABLE_PIN, False)
        self._enabled = False
        for index in self._gains:
            self._mark_off(index, False, why)
        if self._taken is not None:
            self.header.set_pin(design.SELECT_PINS[self._taken], False)
            self._taken, self.coils["is_taken"] = None, False
