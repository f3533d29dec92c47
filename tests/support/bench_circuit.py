"""What the emulated boards share: a virtual clock that stalls, and simulated relays behind the pins."""

import contextlib

import numpy as np
from numba import carray, cfunc, njit, types
from numba.extending import intrinsic

from hushrelay._rigs.simulated.driver import DRIVER, run_until
from hushrelay._rigs.simulated.plant import read_adc

C_FUNCTION = types.int32(types.int64, types.int64, types.int64, types.int64)
PWM_PERIOD_NS = 10_000
_WORDS = ("now_ns", "next_stall_ns", "stalls", "latch_at_once", "stuck_frame")
CIRCUIT = np.dtype([(name, np.int64) for name in _WORDS] + [("drivers", np.int64, 2)])
circuit = np.zeros(1, CIRCUIT)
_ADDRESS = circuit.ctypes.data


@intrinsic
def pointer(_typing, address):
    return types.voidptr(types.int64), lambda target, builder, signature, arguments: builder.inttoptr(
        arguments[0], target.get_value_type(types.voidptr)
    )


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


@njit
def _caught_up(channel):
    driver = carray(pointer(state().drivers[channel]), 1, DRIVER)[0]
    run_until(driver, 1e-9 * state().now_ns)
    return driver


@njit
def drive(channel, duty):
    """Data sheets do not say when a new duty acts, so it is either at once or at the next period."""
    now, driver = state(), _caught_up(channel)
    acts_ns = now.now_ns if now.latch_at_once else (now.now_ns // PWM_PERIOD_NS + 1) * PWM_PERIOD_NS
    driver.pending_v, driver.pending_s = duty * driver.supply_v, 1e-9 * acts_ns


@njit
def adc_frame(channel):
    return state().stuck_frame if state().stuck_frame else read_adc(_caught_up(channel).plant)


@cfunc(C_FUNCTION)
def clock_gettime(_clock, timespec, _third, _fourth):
    fields = carray(pointer(timespec), 2, np.int64)
    fields[0], fields[1] = divmod(spend(100), 1_000_000_000)
    return 0


def connect(relays, *, latch_at_once=False):
    circuit[:] = np.zeros(1, CIRCUIT)
    circuit["latch_at_once"] = latch_at_once
    circuit["drivers"][0] = [relay._drivers.ctypes.data for relay in relays]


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
