"""An emulated HAT, as its driver sees it through the header, with simulated relays on its terminals.

Its numbers are written out from the board's design and from ngspice, rather than imported from the driver that it
checks. It applies each PWM's mean. The relays keep all that their installation adds, but for the switch's resistance.
"""

import math

import numpy as np
from numba import carray

from hushrelay._jit import jit_inline
from hushrelay._relay.loop.port import (
    PORT_NO_READING,
    PORT_OK,
    SAMPLE_APPLIED,
    SAMPLE_CURRENT,
    SAMPLE_TIME,
    call_port,
    compile_port,
)
from hushrelay._rigs.hat.header import Ports
from hushrelay._rigs.native import real_at
from hushrelay._rigs.simulated.sensor import draw_bits

SELECT, ARMED = (22, 23, 24, 25), (5, 6, 20, 21)
ARM, ENABLE, FAULT_N = 16, 27, 4
DIODE_V = 0.35  # and the fuse
PERIOD_S, HOLD_PERIOD_S = 1e-5, 1 / 97e3
SHORTEST_PULSE_S = 0.4e-6
LEG_SKEW_S, MOST_SKEW_ERROR_S, MOST_MISMATCH_S = -5e-9, 60e-9, 20e-9
# Pairs run from the bridge's quick corner to its slow one. Each leg that switches has the dead time's two losses.
STEADY_OHM, HIGH_SIDE_OHM = (0.87, 1.27), 0.1
DEAD_TIME_OHM, DEAD_TIME_V, DEAD_TIME_A = (0.0, 0.95), (1.5e-3, 10e-3), 6e-3
TRIP_A, BIAS_A = 0.352, (20e-6, 200e-6)  # the second flows through the shunt while leg A is high
GAINS, AMPERES_PER_CODE, ZERO_CODE, VOLTS_PER_CODE = (1, 2, 4, 5, 8, 10, 16, 32), 149.2e-6, 1361, 3.3 / 4096 * 11
NOISE_A, NOISE_CODES, FILTER_DELAY_S = 21e-6, 0.4, 21e-6
GATE_TIMEOUT_S = (0.054, 0.09)
# By the interface: the PWM's steps, and the ticks per second. The kernel's are what its emulator holds.
TIMINGS = {"registers": (1250, 100e3), "kernel": (500, 20e3)}

_COIL = np.dtype(
    [(name, np.int64) for name in ("function", "context", "offset_address", "selected", "armed")]
    + [(name, np.float64) for name in ("held_duty", "resistor_ohm", "bias_a", "high_share", "current_a", "offset_a")]
    + [("skew_s", np.float64, 2), ("zero_code", np.float64)]
)
BOARD = np.dtype(
    [(name, np.int64) for name in ("enabled", "source", "stuck_code", "garbled_every", "frames", "latching")]
    + [(name, np.float64) for name in ("now_s", "tick_s", "supply_v", "gain", "beats_until_s", "gate_timeout_s")]
    + [(name, np.float64) for name in ("reference_code", "dead_time_ohm", "dead_time_v")]
    + [("random", np.uint64), ("legs", np.float64, 2), ("coils", _COIL, 4)]
)


@jit_inline
def _high_share(duty, period_s, skew_s):
    """A bridge swallows a short pulse or gap, and stretches the others."""
    if min(duty, 1.0 - duty) * period_s < SHORTEST_PULSE_S:
        return 1.0 if duty > 0.5 else 0.0
    return duty + skew_s / period_s


@jit_inline
def legs_of(board, coil):
    if not (board.enabled and coil.armed):
        return 0.0, 0.0
    if not coil.selected:
        return _high_share(coil.held_duty, HOLD_PERIOD_S, coil.skew_s[0]), 0.0
    return _high_share(board.legs[0], PERIOD_S, coil.skew_s[0]), _high_share(board.legs[1], PERIOD_S, coil.skew_s[1])


@jit_inline
def duty_of(board, coil):
    """The dead time acts mostly as a resistance, since each leg has a capacitor. The rest is its body diodes'."""
    a, b = legs_of(board, coil)
    lost_v = board.dead_time_ohm * coil.current_a + board.dead_time_v * math.tanh(coil.current_a / DEAD_TIME_A)
    lost_v *= (0.0 < a < 1.0) + (0.0 < b < 1.0)
    return a - b - (lost_v / board.supply_v if board.supply_v else 0.0)


@jit_inline
def settle_latches(board):
    timed_out = board.now_s > board.beats_until_s + board.gate_timeout_s
    for index in range(4):
        coil = board.coils[index]
        if not coil.function:
            a, b = legs_of(board, coil)
            coil.current_a = (a - b) * board.supply_v / coil.resistor_ohm
        if timed_out or coil.current_a > TRIP_A:
            coil.armed = False
        elif not board.latching:
            coil.armed = True


def _set_leg(context, duty, _sample):
    carray(context, 1, np.float64)[0] = duty
    return PORT_OK


def _read_adc(context, _unused, sample):
    """One tick. Only the relay that is selected, or else measured, keeps pace; the others catch up afterwards."""
    board, sampled = carray(context, 1, BOARD)[0], carray(sample, 3)
    settle_latches(board)
    live = board.source
    for index in range(4):
        live = index if board.coils[index].selected else live
    if live < 4 and board.coils[live].function:
        coil = board.coils[live]
        coil.high_share += (legs_of(board, coil)[0] - coil.high_share) * min(board.tick_s / FILTER_DELAY_S, 1.0)
        real_at(coil.offset_address)[0] = coil.offset_a + coil.bias_a * coil.high_share
        call_port(coil.function, coil.context, duty_of(board, coil), sampled)
        board.now_s, coil.current_a = sampled[SAMPLE_TIME], sampled[SAMPLE_CURRENT]
    else:
        sampled[SAMPLE_TIME] = sampled[SAMPLE_APPLIED] = board.now_s = board.now_s + board.tick_s
    if board.source < 4:
        coil = board.coils[board.source]
        code = coil.zero_code + coil.current_a * board.gain / AMPERES_PER_CODE
        code = min(max(code, 50.0), 3845.0 if board.gain == 1.0 else 4046.0)
    else:
        code = board.supply_v * board.gain / VOLTS_PER_CODE if board.source == 4 else board.reference_code
    if not (board.source < 4 and board.coils[board.source].function):  # a relay's sensor brings its own noise
        code += (draw_bits(board, 8) / 256 - 0.5) if code else 0.0
    board.frames += 1
    sampled[SAMPLE_CURRENT] = code = board.stuck_code if board.stuck_code >= 0 else round(min(code, 4095.0))
    garbled = board.garbled_every and board.frames % board.garbled_every == 0
    return PORT_OK if 0 < code < 4096 and not garbled else PORT_NO_READING


class _Heartbeat:
    """The real one's thread keeps the wall's time, and the emulated gate keeps the board's."""

    def __init__(self, circuit):
        self._circuit = circuit

    def renew(self):
        if self._circuit.beat_is_wired and self._circuit.board.beats_until_s < math.inf:
            settle_latches(self._circuit.board)
            self._circuit.board.beats_until_s = math.inf

    def lapse(self):
        board = self._circuit.board
        board.beats_until_s = min(board.beats_until_s, board.now_s)


class Circuit:
    """A board drawn from the parts' tolerances, on a supply labelled `supply_v`. It is the driver's `Header`."""

    def __init__(self, seed=0, supply_v=24.0, interface="registers"):
        self._random = random = np.random.default_rng((seed, 16))
        self._boards = np.zeros(1, BOARD).view(np.recarray)
        self.board = board = self._boards[0]
        self.coils = coils = self._boards["coils"][0].view(np.recarray)
        self.relays, self.hold_registers = {}, {0x00: 0x91, 0x01: 0x05, 0x14: 0}  # as after power-up: asleep
        self.beat_is_wired = self.hold_answers = self.is_open = True
        self.bridge_fault, self.hold_is_wired, self._levels = False, True, {}
        steps, self.rate_hz = TIMINGS[interface]
        board.tick_s, board.gain, board.stuck_code, board.latching = 1.0 / self.rate_hz, 1.0, -1, True
        board.beats_until_s, board.gate_timeout_s = -math.inf, random.uniform(*GATE_TIMEOUT_S)
        board.reference_code = ZERO_CODE + random.uniform(-12.0, 12.0)
        corner = random.uniform()
        board.dead_time_ohm, board.dead_time_v, self._steady_ohm = (
            np.interp(corner, (0.0, 1.0), each) for each in (DEAD_TIME_OHM, DEAD_TIME_V, STEADY_OHM)
        )
        self._supply_gain = 1.0 + random.uniform(-0.005, 0.005)
        coils.resistor_ohm, coils.bias_a = math.inf, random.uniform(*BIAS_A, 4)
        common_s = LEG_SKEW_S + random.uniform(-MOST_SKEW_ERROR_S, MOST_SKEW_ERROR_S, (4, 1))
        coils.skew_s = common_s + random.uniform(-MOST_MISMATCH_S, MOST_MISMATCH_S, (4, 1)) * (0.5, -0.5)
        coils.offset_a = AMPERES_PER_CODE * random.uniform(-2.0, 2.0, 4)
        coils.zero_code = round(board.reference_code)
        self.set_supply(supply_v * (1.0 + random.uniform(-0.01, 0.01)))
        legs = [compile_port(_set_leg, self._boards["legs"][:, leg:].ctypes.data) for leg in range(2)]
        adc = compile_port(_read_adc, self._boards.ctypes.data)
        self.ports = Ports(*legs, adc, steps, 1.0 / self.rate_hz, 1.0 / self.rate_hz, real_time=False)

    def set_supply(self, supply_v):
        self.rail_v = max(supply_v - DIODE_V, 0.0)
        self.board.supply_v = self.rail_v * self._supply_gain  # as the divider shows it
        for relay in self.relays.values():
            relay._drivers["supply_v"] = self.rail_v

    def connect(self, channel, relay):
        """Put a simulated relay on the terminals, with this board's electronics in place of its own."""
        coil, plants, drivers = self.coils[channel - 1], relay._plants, relay._drivers
        self.relays[channel - 1] = relay
        drivers["supply_v"], drivers["least_duty"], drivers["skew_duty"] = self.rail_v, -1.0, 0.0
        plants["switch_ohm_per_v"] = HIGH_SIDE_OHM / 24.0
        plants["sensor_gain"] = 1.0 + self._random.uniform(-0.025, 0.025)
        plants["zero_code"], relay.installed_noise_a = coil.zero_code, float(plants["noise_a"][0])
        relay.witness().set_series_resistance(self._steady_ohm)
        coil.function, coil.context = relay.native_port()
        coil.offset_address = plants["sensor_offset_a"].ctypes.data
        self._catch_up(0.0)

    def coil_v(self, channel):
        """The mean that the bridge gives."""
        a, b = legs_of(self.board, self.coils[channel - 1])
        return (a - b) * self.rail_v

    def _catch_up(self, duration_s):
        """Let time pass for every relay, at the voltage that it has now."""
        board = self.board
        end_s = max([board.now_s, *(relay._now_s() for relay in self.relays.values())]) + duration_s
        closing_s = board.beats_until_s + board.gate_timeout_s + 1e-9
        for until_s in (closing_s, end_s) if board.now_s < closing_s < end_s else (end_s,):
            settle_latches(board)
            for index, relay in self.relays.items():
                coil = self.coils[index]
                if not coil.selected:
                    coil.high_share = legs_of(board, coil)[0]
                    coil.current_a = coil.high_share * self.rail_v / relay._plants["resistance_ohm"][0]
                relay.hold(duty_of(board, coil))
                relay.rest(max(until_s - relay._now_s(), 0.0))
            board.now_s = until_s
        settle_latches(board)

    def start_heartbeat(self, _deadlines_s):
        return _Heartbeat(self)

    def set_pin(self, pin, high):
        self._catch_up(0.0)
        board, rose = self.board, high and not self._levels.get(pin)
        self._levels[pin] = high
        if pin == ENABLE:
            board.enabled, self.bridge_fault = high, self.bridge_fault and high
        elif pin == ARM and rose and board.now_s < board.beats_until_s + board.gate_timeout_s:
            self.coils.armed = True
        elif pin in SELECT:
            self.coils[SELECT.index(pin)].selected = high
            assert self.coils.selected.sum() <= 1, "two coils have the PWMs"
        self._catch_up(0.0)

    def is_high(self, pin):
        self._catch_up(0.0)
        return not self.bridge_fault if pin == FAULT_N else bool(self.coils[ARMED.index(pin)].armed)

    def write_hold(self, register, value):
        self._catch_up(75e-6)  # three bytes at 400 kHz
        if not self.hold_answers:
            raise OSError("no acknowledge")
        registers = self.hold_registers
        registers[register] = value
        running = self.hold_is_wired and not registers[0x00] & 0x10
        for index, coil in enumerate(self.coils):
            pulsed = registers.get(0x02 + index, 0) / 256 * running
            coil.held_duty = (0.0, float(self.hold_is_wired), pulsed, pulsed)[registers[0x14] >> 2 * index & 3]

    def write_amplifier(self, word):
        board = self.board
        if word >> 8 == 0x40:
            board.gain = GAINS[word & 7]
        else:
            assert word >> 8 == 0x41
            board.source = word & 7
        step_a = AMPERES_PER_CODE / board.gain
        for index, relay in self.relays.items():  # the relay's own sensor serves as the ADC
            relay._plants["full_scale_a"] = (4096 - self.coils[index].zero_code) * step_a
            relay._plants["noise_a"] = math.hypot(relay.installed_noise_a, NOISE_A, NOISE_CODES * step_a)

    def crossings_s(self):
        return next((relay.mains_crossings() for index, relay in self.relays.items() if self._is_live(index)), ())

    def _is_live(self, index):
        """Each simulated relay has a mains wave of its own."""
        return self.coils[index].selected or not self.coils.selected.any()

    def now_s(self):
        return float(self.board.now_s)

    def rest(self, duration_s):
        self._catch_up(duration_s)

    def close(self):
        self.is_open = False
        self.board.beats_until_s = min(self.board.beats_until_s, self.board.now_s)
