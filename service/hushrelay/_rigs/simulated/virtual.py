"""What every simulated rig does around its plant. To a controller it gives current samples and sound, nothing else."""

import contextlib
import math
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushrelay._relay.loop.port import compile_port
from hushrelay._relay.loop.rig import Drive, NativePort, Rig, RigRequest, Sound, Truth
from hushrelay._rigs.clock import set_up_pacer
from hushrelay._rigs.simulated.acoustics import BOX_RING_S, RATE_HZ, WINDOW_S, Box, Voice
from hushrelay._rigs.simulated.electronics import Wiring
from hushrelay._rigs.simulated.impacts import NC_CONTACT, NO_CONTACT, Impact, impact_energy, take_impacts
from hushrelay._rigs.simulated.mains import Detector, Mains
from hushrelay._rigs.simulated.population import Population
from hushrelay._rigs.simulated.sensor import ADC_CODES, FILTER_DELAY_S
from hushrelay._rigs.simulated.setting import USUAL, Setting
from hushrelay._rigs.simulated.tap import GapTap

_STANDARD_J = 1e-4  # puts a standard click's peak near 0.4 of full scale
_PAUSE_S = 0.25  # between operations in simulated time, so that their sounds never meet
_REMEMBERED_IMPACTS = 512


class Board(NamedTuple):
    """How one unit's electronics are off their labels."""

    supply_gain: float
    sensor_gain: float
    sensor_offset_a: float
    noise_a: float
    latency_s: float
    skew_duty: float = 0.0


class Pose(NamedTuple):
    seated: bool
    released: bool
    no_is_closed: bool


def simulated_drive(
    supply_v: float, full_scale_a: float, population: Population, paced: bool, tick_s: float, setting: Setting = USUAL
) -> Drive:
    """A setting's higher supply widens the sensor's range with it."""
    return Drive(
        supply_v=setting.supply_v or supply_v,
        least_duty=-1.0 if setting.reversing else 0.0,
        tick_s=tick_s,
        duty_steps=population.duty_steps,
        full_scale_a=full_scale_a * max((setting.supply_v or supply_v) / supply_v, 1.0),
        filter_delay_s=FILTER_DELAY_S,
        output_delay_s=tick_s,
        real_time=paced,
    )


class VirtualRig(Rig):
    """A subclass puts its unit into `_plants`, and then calls `_wire_up`."""

    _has_nc, _was_stuck = True, False
    _longest_bounce_s = 1e-3  # a contact that touches again after longer was opened by the armature

    def __init__(
        self, request: RigRequest, population: Population, drive: Drive, wiring: Wiring, setting: Setting = USUAL
    ) -> None:
        self.drive, self._setting = drive, setting
        self.max_latency_s = max(Rig.max_latency_s, population.latency_s[1] + 5.0 * population.jitter_s)
        self._unit_random = np.random.default_rng(request.unit_seed)
        streams = np.random.default_rng((request.unit_seed, request.run_seed)).spawn(4)
        self._cycle_random, self._sound_random, mains_random, self._surroundings_random = streams
        self._mains = Mains(setting.mains_hz, mains_random)
        self._detector = Detector(self._mains, mains_random)
        self._population, self._wiring = population, wiring
        self._drivers = np.zeros(1, wiring.driver)
        self._plants = self._drivers["plant"]
        self._heard: deque[Impact] = deque(maxlen=_REMEMBERED_IMPACTS)
        self._latest_impacts: list[Impact] = []
        self._latest_parting_rad_s = self._latest_parted_s = 0.0
        self._breaking = False
        self._port = compile_port(wiring.exchange, self._drivers.ctypes.data)
        self._tap: GapTap | None = None

    @abstractmethod
    def _pose(self, plants: NDArray[np.void]) -> Pose: ...

    @abstractmethod
    def _set_series_resistance(self, resistance_ohm: float) -> None: ...

    @abstractmethod
    def _operating(self) -> contextlib.AbstractContextManager[None]:
        """Varies the plant from one operation to the next."""

    def _angles_rad(self) -> tuple[NDArray[np.float64], ...]:
        """Views of the armature's angle, and of those at which it is seated and at rest."""
        return tuple(self._plants["armature"][name] for name in ("angle_rad", "closed_rad", "open_rad"))

    def _outcome(self) -> NDArray[np.void]:
        """The plant by which the latest operation is judged."""
        return self._plants

    def _wire_up(self, board: Board, rated_v: float, click_within_s: float, box: Box | None = None) -> None:
        population, plants, drivers = self._population, self._plants, self._drivers
        plants["sensor_gain"], plants["sensor_offset_a"] = board.sensor_gain, board.sensor_offset_a
        plants["noise_a"], plants["full_scale_a"] = board.noise_a, self.drive.full_scale_a
        drivers["supply_v"], drivers["skew_duty"] = self.drive.supply_v * board.supply_gain, board.skew_duty
        drivers["least_duty"], plants["zero_code"] = self.drive.least_duty, -self.drive.least_duty * ADC_CODES / 2
        drivers["tick_s"], drivers["output_delay_s"] = self.drive.tick_s, self.drive.output_delay_s
        drivers["least_stall_s"], drivers["most_stall_s"] = population.stall_s
        drivers["stall_every_s"] = population.stall_every_s
        drivers["paced"] = self.drive.real_time
        set_up_pacer(drivers["pacer"], self.drive.tick_s)
        self._wiring.hold(drivers.copy(), math.nan, 0.0, 0.0)  # compiled now, so that no command waits for it
        self._latency_s = board.latency_s
        self._voice = Voice(self._unit_random, self._setting.contact_weight, box)
        click = self._standard_click(rated_v * board.supply_gain, click_within_s)
        self._gain = math.sqrt(_STANDARD_J / max(float(np.sum(click**2)) / RATE_HZ, 1.0))
        self._clipping = box.clipping_share * self._gain * float(np.abs(click).max()) if box else math.inf

    def _standard_click(self, voltage_v: float, within_s: float) -> NDArray[np.float64]:
        """Of a making, on a copy of the plant."""
        copy = self._plants.copy()
        self._wiring.apply_voltage(copy, voltage_v, within_s)
        return self._voice.render(take_impacts(copy), 0.0, round(within_s * RATE_HZ))

    def _now_s(self) -> float:
        return time.monotonic() if self.drive.real_time else float(self._plants["time_s"][0])

    def native_port(self) -> NativePort:
        return self._tap.port if self._tap else self._port

    def hold(self, duty: float) -> None:
        now_s = self._now_s()
        self._wiring.hold(self._drivers, float(duty), now_s, now_s)

    def rest(self, duration_s: float) -> None:
        if self.drive.real_time:
            time.sleep(duration_s)
        else:
            self._wiring.hold(self._drivers, math.nan, self._now_s(), self._now_s() + duration_s)

    @contextlib.contextmanager
    def operation(self) -> Iterator[None]:
        if not self.drive.real_time:
            self.rest(_PAUSE_S * self._cycle_random.uniform(1.0, 1.1))
        self.hold(math.nan)
        if self._tap:
            self._tap.clear()
        self._plants["impact_count"] = self._plants["parting_rad_s"] = 0
        self._breaking = self._pose(self._plants).no_is_closed
        try:
            with self._operating():
                yield
        finally:
            outcome = self._outcome()
            self._latest_impacts = take_impacts(outcome)
            self._latest_parting_rad_s, self._latest_parted_s = outcome[["parting_rad_s", "parted_s"]][0].tolist()
            self._sound_out(self._latest_impacts)

    def _sound_out(self, impacts: list[Impact]) -> None:
        energy_factor = max(1.0 + self._population.loudness_sigma * self._cycle_random.standard_normal(), 0.05)
        gain = self._gain * math.sqrt(energy_factor)
        delay_s = self._latency_s + self._population.jitter_s * self._cycle_random.standard_normal()
        self._heard.extend([Impact(time_s + delay_s, gain * speed, kind) for time_s, speed, kind, _ in impacts])

    def listen(self, start_s: float, duration_s: float) -> Sound:
        if self.drive.real_time:
            time.sleep(max(start_s + duration_s - time.monotonic(), 0.0))
        count = round(duration_s * RATE_HZ)
        recent = [impact for impact in self._heard.copy() if start_s - BOX_RING_S < impact.time_s]
        samples = self._voice.render(recent, start_s, count)
        floor = math.sqrt(self._population.noise_floor * _STANDARD_J / WINDOW_S)
        samples += floor * self._sound_random.standard_normal(count)
        if self._clipping < math.inf:  # the converter's full scale
            samples = np.clip(samples / self._clipping, -1.0, 1.0)
        return Sound(samples, RATE_HZ)

    def mains_crossings(self) -> Sequence[float]:
        return self._detector.crossings(self._now_s()) if self._setting.crossings else ()

    def witness(self) -> "SimulatedWitness":
        return SimulatedWitness(self)


class SimulatedWitness:
    def __init__(self, rig: VirtualRig) -> None:
        self._rig = rig

    def truth(self) -> Truth:
        rig, outcome = self._rig, self._rig._outcome()
        pose, arriving = rig._pose(outcome), NC_CONTACT if rig._breaking else NO_CONTACT
        touches_s = self._touches_s(arriving)
        parting_rad_s = rig._latest_parting_rad_s if rig._breaking else 0.0
        without_nc_s = None if rig._has_nc or not rig._breaking else self.switched_s()
        return Truth(
            seated=pose.seated,
            released=pose.released,
            contact_s=touches_s[0] if touches_s else without_nc_s,
            impact_energy=self.impact_energy(rig._setting.contact_weight),
            resistance_ohm=float(outcome["resistance_ohm"][0]),
            bounce_s=touches_s[-1] - touches_s[0] if touches_s else None,
            parting_speed=parting_rad_s or None,
            reopened=None if rig._breaking else bool(np.any(np.diff(touches_s) > rig._longest_bounce_s)),
            stuck=rig._was_stuck if rig._breaking else None,
        )

    def _touches_s(self, kind: int) -> list[float]:
        return [impact.time_s for impact in self._rig._latest_impacts if impact.kind == kind and impact.pole == 0]

    def impact_energy(self, contact_weight: float) -> float:
        return impact_energy(self._rig._latest_impacts, contact_weight)

    def switched_s(self) -> float | None:
        """When NO first touched in the latest making, or parted in the latest breaking."""
        if not self._rig._breaking:
            return next(iter(self._touches_s(NO_CONTACT)), None)
        return self._rig._latest_parted_s if self._rig._latest_parting_rad_s else None

    def gaps(self) -> NDArray[np.float64]:
        """Rows of a time in s and NO's gap in m, through the latest operation. None, unless the relay has a blade."""
        return np.zeros((0, 2))

    def follow_gap(self) -> None:
        """Before anything has taken the rig's port."""
        self._rig._tap = GapTap(self._rig._port, self._rig._angles_rad())

    def gap_at(self, time_s: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """The armature's, from 1 at rest to 0 when seated, in the latest operation. None unless it was followed."""
        return self._rig._tap.gap_at(time_s) if self._rig._tap else None

    def pose(self) -> Pose:
        """At this moment, rather than at the end of the latest operation."""
        self._rig.hold(math.nan)
        return self._rig._pose(self._rig._plants)

    def has_stirred(self) -> bool:
        """Whether the armature is off its seat, or anything has knocked since this was last asked."""
        seated = self.pose().seated
        return bool(take_impacts(self._rig._plants)) or not seated

    @property
    def mains(self) -> Mains:
        return self._rig._mains

    def set_series_resistance(self, resistance_ohm: float) -> None:
        self._rig._set_series_resistance(resistance_ohm)
