"""What the emulated boards share: a virtual clock that stalls, and simulated relays behind the pins."""

import contextlib

import numpy as np
from numba import carray, cfunc, njit, types

from hushrelay._jit import c_address
from hushrelay._rigs.iron.plant import WIRING as IRON
from hushrelay._rigs.native import call_c, pointer, real_at
from hushrelay._rigs.simulated.electronics import run_until
from hushrelay._rigs.simulated.plant import WIRING as PAPER
from hushrelay._rigs.simulated.sensor import read_adc

C_FUNCTION = types.int32(types.int64, types.int64, types.int64, types.int64)
IRON_DRIVER, PAPER_DRIVER = IRON.driver, PAPER.driver
PWM_PERIOD_NS = 10_000
NO_FRAME = -1
PWM_SET, FRAME_READ, WORD_SENT = range(3)  # for `hat`, a C function that takes the earlier circuit's place
OFFSET_SHARE = 0.023  # of full scale, as in the earlier circuit
_WORDS = ("now_ns", "next_stall_ns", "stalls", "latch_at_once", "frames", "last_beat_ns", "hat")
# A sound circuit. A test changes these to make a mistake.
WIRING = {
    "stuck_frame": NO_FRAME,
    "garbled_every": 0,
    "ceiling_code": 4095,  # where the amplifier stops
    "gain": 1.0,  # of the amplifier, offset and all
    "shift_codes": 0.0,
    "hum_codes": 0.0,
    "resistor_ohm": 0.0,  # in the coil's place
    "skew_s": 0.0,
    "inverted": 0,
    "most_v": np.inf,  # the mean at which the supply gives way
    "gate_timeout_s": 0.0,  # 0: no gate
}
# Addresses: of a relay's driver, of some of its fields, and of the function that advances its kind of plant.
_FIELDS = ("supply_v", "pending_v", "pending_s")
CIRCUIT = np.dtype(
    [(name, np.int64) for name in _WORDS]
    + [(name, type(value)) for name, value in WIRING.items()]
    + [(name, np.int64, 2) for name in ("driver", "catch_up", *_FIELDS)]
    + [("duty", float, 2), ("full_scale_a", float)]
)
circuit = np.zeros(1, CIRCUIT)
_ADDRESS = circuit.ctypes.data


@njit
def state():
    return carray(pointer(_ADDRESS), 1, CIRCUIT)[0]


@njit
def spend(duration_ns):
    """Let time pass. About every 4 ms the kernel takes 10 to 50 µs more, wherever the code happens to be."""
    now = state()
    now.now_ns += duration_ns
    if now.now_ns >= now.next_stall_ns:
        now.stalls += 1
        now.now_ns += 10_000 + now.stalls * 7919 % 40_000
        now.next_stall_ns = now.now_ns + 3_900_000 + now.stalls * 104_729 % 200_000
    return now.now_ns


def _catch_up_iron(address, now_ns, _third, _fourth):
    driver = carray(pointer(address), 1, IRON_DRIVER)[0]
    run_until(driver, 1e-9 * now_ns)
    return read_adc(driver.plant)


def _catch_up_paper(address, now_ns, _third, _fourth):
    driver = carray(pointer(address), 1, PAPER_DRIVER)[0]
    run_until(driver, 1e-9 * now_ns)
    return read_adc(driver.plant)


@njit
def _caught_up(channel):
    """Returns the code that the relay's own sensor gives."""
    now = state()
    return call_c(now.catch_up[channel], now.driver[channel], now.now_ns, 0, 0)


@njit
def _gate_is_open(now):
    """The heartbeat rises every 20 ms until `last_beat_ns`."""
    rose_ns = min(now.now_ns, now.last_beat_ns) // 20_000_000 * 20_000_000
    return now.gate_timeout_s == 0.0 or (now.last_beat_ns > 0 and now.now_ns - rose_ns < 1e9 * now.gate_timeout_s)


@njit
def drive(channel, duty):
    """Data sheets do not say when a new duty acts, so it is either at once or at the next period."""
    now = state()
    if now.hat:
        call_c(now.hat, PWM_SET, channel, round(1e6 * duty), 0)
    if not now.driver[channel]:
        return
    _caught_up(channel)
    now.duty[channel] = duty
    duty = duty if _gate_is_open(now) else 0.0
    if 0.0 < duty < 1.0:
        duty = min(max(duty + 1e9 * now.skew_s / PWM_PERIOD_NS, 0.0), 1.0)
    acts_ns = now.now_ns if now.latch_at_once else (now.now_ns // PWM_PERIOD_NS + 1) * PWM_PERIOD_NS
    real_at(now.pending_v[channel])[0] = min(
        (1.0 - duty if now.inverted else duty) * real_at(now.supply_v[channel])[0], now.most_v
    )
    real_at(now.pending_s[channel])[0] = 1e-9 * acts_ns


@njit
def adc_frame(channel):
    now = state()
    if now.hat:
        return call_c(now.hat, FRAME_READ, channel, 0, 0)
    code = _caught_up(channel)
    now.frames += 1
    if now.stuck_frame != NO_FRAME:
        return now.stuck_frame
    if now.garbled_every and now.frames % now.garbled_every == 0:
        return 0x5A5A
    if now.resistor_ohm:
        code = 4096 * (OFFSET_SHARE + real_at(now.pending_v[channel])[0] / now.resistor_ohm / now.full_scale_a)
    code = now.gain * code + now.shift_codes + now.hum_codes * np.sin(2e-9 * np.pi * 50.0 * now.now_ns)
    return int(min(max(code + 0.5, 0.0), now.ceiling_code))


@njit
def word_sent(chip_select, word):
    if state().hat:
        call_c(state().hat, WORD_SENT, chip_select, word, 0)


@cfunc(C_FUNCTION)
def clock_gettime(_clock, timespec, _third, _fourth):
    fields = carray(pointer(timespec), 2, np.int64)
    fields[0], fields[1] = divmod(spend(100), 1_000_000_000)
    return 0


def connect(relays, **wiring):
    circuit[:] = np.zeros(1, CIRCUIT)
    for name, value in (WIRING | wiring).items():
        circuit[name] = value
    circuit["full_scale_a"] = relays[0].drive.full_scale_a if relays else 0.0
    for channel, drivers in enumerate(relay._drivers for relay in relays):
        circuit["driver"][0, channel] = drivers.ctypes.data
        circuit["catch_up"][0, channel] = c_address(
            _catch_up_iron if drivers.dtype == IRON_DRIVER else _catch_up_paper, C_FUNCTION
        )
        for name in _FIELDS:
            circuit[name][0, channel] = drivers[name].ctypes.data


def pause(duration_s):
    circuit["now_ns"] += round(1e9 * duration_s)


def coil_v(relay):
    return float(relay._drivers["pending_v"][0])


def lend_sound(rig, relay):
    """Give a board's rig the simulated relay's cycle-to-cycle variation and its sound."""

    @contextlib.contextmanager
    def operation():
        relay.rest(max(1e-9 * circuit["now_ns"][0] - relay._now_s(), 0.0))
        with relay.operation():
            circuit["now_ns"] = round(1e9 * relay._now_s())
            yield

    rig.operation, rig.listen = operation, relay.listen
    return rig
