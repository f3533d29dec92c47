"""The seam between the one inner loop and whatever drives a coil. docs/rigs.md is the guide to it."""

from __future__ import annotations

import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from hushrelay._errors import UserError

if TYPE_CHECKING:  # numpy stays unloaded until the command line has limited its threads
    from hushrelay._relay.model.relay import Floats, Profile


@dataclass(frozen=True, kw_only=True)
class Drive:
    """What the controller may know of the electronics. The defaults are the paper's circuit."""

    supply_v: float = 35.0
    tick_s: float = 1e-5
    duty_steps: int = 0  # 0: any duty can be set
    full_scale_a: float = 0.030
    filter_delay_s: float = 21e-6  # group delay of the current filter: a 16 kHz 4th-order Bessel's
    output_delay_s: float = 1e-5  # from a sample until the next duty acts; a native port reports the time itself
    real_time: bool = True  # the rig's clock is time.monotonic(), rather than a simulation's own
    least_duty: float = 0.0  # -1 for a drive that can reverse the supply


class NativePort(NamedTuple):
    """A compiled `exchange`: the address of `int32 f(void *context, double duty, double sample[3])`, and its context.

    It sets the duty, waits for the next tick and samples. It writes the sample's time in s, the current in A, and
    the time at which the duty took (or will take) effect. It returns 0, or 1 if the ADC gave no valid reading.
    """

    function: int
    context: int


class Sound(NamedTuple):
    samples: Floats  # mono, full scale ±1
    rate_hz: float


class DeafError(Exception):
    """No trustworthy sound exists for the time asked. The message says why."""


class RigError(UserError):
    """The rig knows that it cannot drive or measure its coil properly. The message says why."""

    def __init__(self, message: str, fault: str = "board") -> None:
        """`fault` is what to report: "board", "supply" or "shorted_coil"."""
        super().__init__(message)
        self.fault = fault


class Ear(Protocol):
    """A source of sound on the rig's clock: a microphone, or a rig that makes its own."""

    @property
    def max_latency_s(self) -> float:
        """The most by which sound may appear later than it happened."""

    def listen(self, start_s: float, duration_s: float) -> Sound:
        """Wait, for a bounded time, until that stretch has been heard. Raises DeafError."""


class Truth(NamedTuple):
    """What really happened in an operation."""

    seated: bool
    released: bool
    contact_s: float | None  # when the contact first arrived, on the rig's clock
    impact_energy: float  # weighted sum of squared impact speeds, in any one unit
    resistance_ohm: float
    bounce_s: float | None = None  # from the arriving contact's first touch to its last
    parting_speed: float | None = None  # at which NO parted in a breaking, in any one unit
    reopened: bool | None = None  # in a making, NO opened again after its bounce
    stuck: bool | None = None  # in a breaking, NO had to be torn loose


class Witness(Protocol):
    """A study's view behind the scenes. No controller or learner is ever given one."""

    def truth(self) -> Truth:
        """Of the latest operation."""

    def set_series_resistance(self, resistance_ohm: float) -> None: ...


@dataclass(frozen=True, kw_only=True)
class RigRequest:
    """What a rig's factory is called with."""

    name: str
    profile: Profile
    unit_seed: int = 0  # picks a simulated relay
    run_seed: int = 0  # picks its noise
    options: Mapping[str, Any] = field(default_factory=dict)


class Rig(ABC):
    """One coil with its driver and current sensor. It starts with the coil off."""

    drive: Drive = Drive()
    max_latency_s: float = 0.025

    @abstractmethod
    def hold(self, duty: float) -> None:
        """Set a duty from `drive.least_duty` to 1 and leave it."""

    def exchange(self, duty: float) -> tuple[float, float]:
        """Set the duty, wait for the next tick, and return its time in s and the coil current in A."""
        raise NotImplementedError("a rig needs exchange() or native_port()")

    def native_port(self) -> NativePort | None:
        """A compiled replacement for `exchange`, which real time at 100 kHz needs."""
        return None

    def operation(self) -> contextlib.AbstractContextManager[None]:
        """Entered around each switching operation."""
        return contextlib.nullcontext()

    def rest(self, duration_s: float) -> None:
        """Let time pass at the held duty."""
        time.sleep(duration_s)

    def listen(self, start_s: float, duration_s: float) -> Sound:
        """The rig's own sound, if it has any. May be called from another thread, during a later operation."""
        raise DeafError("no microphone is configured")

    def mains_crossings(self) -> Sequence[float]:
        """The times of the latest zeros of the mains voltage, of both polarities, oldest first, on the rig's clock."""
        return ()

    def check(self) -> None:  # noqa: B027 - optional
        """Raise RigError if the supply or the board is in trouble. Called around measurements, and after a fault."""

    def heartbeat(self) -> None:  # noqa: B027 - optional
        """Called about five times a second for as long as commands can reach the coil, to feed a dead-man gate."""

    def witness(self) -> Witness | None:
        return None

    def close(self) -> None:
        """Switch the coil off and let go of the hardware."""
        self.hold(0.0)
