"""Steady voltages on a board's coil, and the currents that it reads."""

import contextlib
import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushrelay._bringup.commission.dialogue import StepError
from hushrelay._relay.loop.port import PythonPort
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.model.relay import Floats, Profile
from hushrelay._rigs.board import BoardRig
from hushrelay._rigs.circuit import GATE_TIMEOUT_S
from hushrelay._rigs.converters import sample_at
from hushrelay._rigs.linux.registers import PWM_PERIOD_S

_SETTLING_S = 0.1
_READING_S = 0.1  # whole periods of both 50 and 60 Hz
_RENEWAL_S = 0.2
_BEAT_S = 0.02  # the last edge comes up to this long before the heartbeat is stopped
_GATE_TRIES, _GATE_WATCH_S, _RELEASE_S = 3, 0.25, 0.15
_COIL_SHARES = (0.75, 1.35)  # of the data sheet's resistance: its tolerance, and a cold room or a warm coil
_STILL_SHARES = (0.04, 0.12)  # of the rated voltage, which move nothing


class Level(NamedTuple):
    duty: float
    mean_a: float
    ripple_a: float  # rms


@contextlib.contextmanager
def driving(*rigs: Rig) -> Iterator[None]:
    """Keep the dead-man gate open, even while a question or the compiler waits. The coils are off afterwards."""
    done = threading.Event()

    def renew() -> None:
        for rig in rigs:
            rig.heartbeat()

    def keep_renewing() -> None:
        while not done.wait(_RENEWAL_S):
            renew()

    renew()
    thread = threading.Thread(target=keep_renewing, name="lease", daemon=True)
    thread.start()
    with contextlib.ExitStack() as stack:
        stack.callback(thread.join)
        for rig in rigs:
            stack.callback(rig.hold, 0.0)
        stack.callback(done.set)
        yield


def _watch(rig: BoardRig, step: str, duty: float, duration_s: float, short_cause: str) -> tuple[Floats, Floats]:
    """Times from the first sample, and currents. The duty stays, unless the current leaves its range."""
    count = round(duration_s / rig.drive.tick_s)
    time_s, current_a = sample_at(rig.native_port(), duty, count, rig.drive.full_scale_a)
    if np.isnan(current_a).mean() > 0.01 or (len(current_a) < count and np.isnan(current_a[-1])):
        raise StepError(
            step,
            "the ADC's frames turn invalid, or fall to zero, once the coil is driven",
            "the amplifier takes the shunt's voltage the wrong way round, or coil current shares the ADC's ground",
        )
    if len(current_a) < count:
        raise StepError(step, f"the current passes {1e3 * rig.drive.full_scale_a:.0f} mA", short_cause)
    valid = ~np.isnan(current_a)
    return time_s[valid] - time_s[0], current_a[valid]


def read_level(rig: BoardRig, step: str, duty: float, short_cause: str, settling_s: float = 0.0) -> Level:
    if steps := rig.drive.duty_steps:
        duty = round(duty * steps) / steps
    _, current_a = _watch(rig, step, duty, max(settling_s, _SETTLING_S) + _READING_S, short_cause)
    steady_a = current_a[-round(_READING_S / rig.drive.tick_s) :]
    return Level(duty, float(steady_a.mean()), float(steady_a.std()))


def slope_a(first: Level, second: Level) -> float:
    """Current per duty, which neither an offset nor a skew changes."""
    return (second.mean_a - first.mean_a) / (second.duty - first.duty)


def skew_s(low: Level, high: Level) -> float:
    """The line through two levels misses the origin by the duty that the switch adds."""
    return (low.mean_a / slope_a(low, high) - low.duty) * PWM_PERIOD_S


def check_gate_time(rig: BoardRig, level: Level, timer: str) -> str:
    """Returns what was seen. `timer` names the parts that set the time."""
    timeout_s = _time_gate_s(rig, level)
    if timeout_s == math.inf:
        cause = f"the gate is bypassed or missing, or {timer} is far off its value"
        raise StepError("gate", "the coil stays on when the heartbeat stops", cause)
    seen = f"the coil is off {1e3 * timeout_s:.0f} ms after the heartbeat stops"
    if not GATE_TIMEOUT_S[0] - _BEAT_S <= timeout_s <= GATE_TIMEOUT_S[1] + _BEAT_S:
        raise StepError(
            "gate", seen, f"{timer} gives too {'short' if timeout_s < GATE_TIMEOUT_S[0] else 'long'} a time"
        )
    return seen


def _time_gate_s(rig: BoardRig, level: Level) -> float:
    """For how long a current goes on flowing once the heartbeat has stopped, at the worst of a few tries."""
    longest_s = 0.0
    for _ in range(_GATE_TRIES):
        rig.rest(_RELEASE_S)  # an armature that lets go during the test would prop the current up
        rig.make_ready()
        try:
            read_level(rig, "gate", level.duty, "")
            rig.pause_heartbeat()
            time_s, current_a = _watch(rig, "gate", level.duty, _GATE_WATCH_S, "")
        finally:
            rig.hold(0.0)
        if current_a[-1] > 0.3 * level.mean_a:
            return math.inf
        longest_s = time_s[current_a > 0.95 * level.mean_a].max(initial=longest_s)  # the fall itself takes some ms
    return float(longest_s)


def measure_coil_ohm(rig: Rig, profile: Profile) -> float:
    """On any rig, from the slope between two small voltages, which no offset bends. The coil is off afterwards.

    It is 0 if the current left the sensor's range, infinite if none flowed, and NaN if none could be read.
    """
    drive, python_port = rig.drive, PythonPort(rig)
    count, steps = round((_SETTLING_S + _READING_S) / drive.tick_s), drive.duty_steps or 2**24
    low, high = (round(share * profile.rated_v / drive.supply_v * steps) / steps for share in _STILL_SHARES)
    means_a = []
    try:
        for duty in (low, high):
            rig.heartbeat()
            _, current_a = sample_at(rig.native_port() or python_port.port, duty, count, 0.98 * drive.full_scale_a)
            python_port.raise_any_error()
            if len(current_a) < count:
                return math.nan if np.isnan(current_a[-1]) else 0.0
            means_a.append(float(np.nanmean(current_a[-round(_READING_S / drive.tick_s) :])))
    finally:
        rig.hold(0.0)
    rise_a = means_a[1] - means_a[0]
    return (high - low) * drive.supply_v / rise_a if rise_a > 0.0 else math.inf


def is_a_coil(resistance_ohm: float) -> bool:
    """Rather than a short or an open circuit."""
    return 5.0 <= resistance_ohm <= 50e3


def wrong_coil_error(coil_ohm: float, profile: Profile) -> StepError | None:
    sheet_ohm = profile.model.resistance_ohm
    if _COIL_SHARES[0] <= coil_ohm / sheet_ohm <= _COIL_SHARES[1]:
        return None
    seen = f"the coil has {coil_ohm:.0f} Ω, and the config describes one of {sheet_ohm:.4g} Ω"
    return StepError("coil", seen, "resistance_ohm is mistyped in the config's data_sheet, or this is another relay")
