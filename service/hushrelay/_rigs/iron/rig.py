"""The rig of the iron populations. Its board, clock and sound are as in `rough`, with two errors more."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hushrelay._relay.loop.rig import Drive, RigRequest
from hushrelay._rigs.iron.home import BOARD_SUPPLY_V, TIMER_STALL_S, Home
from hushrelay._rigs.iron.installation import Installation
from hushrelay._rigs.iron.lottery import random_unit
from hushrelay._rigs.iron.magnet import field_at
from hushrelay._rigs.iron.plant import PARTED_SHARE, WIRING
from hushrelay._rigs.iron.types import RANDOM, TYPES, Mechanics
from hushrelay._rigs.iron.unit import COLD_C, HOT_C, build, draw_unit, set_mechanics
from hushrelay._rigs.simulated.acoustics import WINDOW_S
from hushrelay._rigs.simulated.impacts import NO_CONTACT
from hushrelay._rigs.simulated.population import POPULATIONS
from hushrelay._rigs.simulated.sensor import FILTER_DELAY_S, set_up_sensor
from hushrelay._rigs.simulated.setting import USUAL, Setting
from hushrelay._rigs.simulated.virtual import Board, Pose, SimulatedWitness, VirtualRig, simulated_drive

_ROUGH = POPULATIONS["rough"]
_SUPPLY_SHARE, _FULL_SCALE_SHARE = 35.0 / 24.0, 1.8  # of the rated voltage and current, as in the paper's circuit
_CORNER_ERROR = 0.10
_MOST_SKEW_S, _PWM_PERIOD_S = 60e-9, 1e-5
_AFTERMATH_S = 0.1


class IronRig(VirtualRig):
    """A unit of the type `name`. It takes nothing from the request's profile."""

    def __init__(
        self, request: RigRequest, name: str, *, paced: bool = False, tick_s: float = 1e-5, setting: Setting = USUAL
    ) -> None:
        self._kind = random_unit(request.unit_seed).kind if name == RANDOM else TYPES[name]
        self._home = Home(setting.effects, request.unit_seed, request.run_seed)
        sheet, self._has_nc = self._kind.sheet, self._kind.has_nc
        full_scale_a = _FULL_SCALE_SHARE * sheet.rated_v / sheet.resistance_ohm
        drive = simulated_drive(_SUPPLY_SHARE * sheet.rated_v, full_scale_a, _ROUGH, paced, tick_s, setting)
        if "board" in setting.effects:
            full_scale_a *= self._home.sensor_range_share / _FULL_SCALE_SHARE
            drive = replace(drive, supply_v=setting.supply_v or BOARD_SUPPLY_V, full_scale_a=full_scale_a)
        stall_s = (TIMER_STALL_S, TIMER_STALL_S) if "timer" in setting.effects else _ROUGH.stall_s
        super().__init__(request, _ROUGH.model_copy(update={"stall_s": stall_s}), drive, WIRING, setting)
        self._unit = random_unit(request.unit_seed) if name == RANDOM else draw_unit(name, self._unit_random)
        self._plants[:] = build(self._unit)
        self._operations, self._series_ohm = 0, 0.0
        self._welded = False
        self._installation = Installation(sheet, drive, setting, request.unit_seed, self._surroundings_random)
        self._vary()
        self._aftermath = self._plants.copy()
        set_up_sensor(self._plants, self._cycle_random, FILTER_DELAY_S / (1.0 + self._within(_CORNER_ERROR)))
        self._wire_up(self._draw_board(), sheet.rated_v, max(WINDOW_S, 2.0 * sheet.operate_s), self._home.box)
        self._installation.install(self._plants)
        blade_kgm2, push_nm_per_rad = self._plants["blade"]["inertia_kgm2"][0], self._plants["push_nm_per_rad"][0]
        self._longest_bounce_s = math.tau * math.sqrt(blade_kgm2 / push_nm_per_rad)  # one period of the blade

    def _within(self, spread: float) -> float:
        return self._unit_random.uniform(-spread, spread)

    def _draw_board(self) -> Board:
        current_scale = self.drive.full_scale_a / Drive().full_scale_a
        return Board(
            supply_gain=1.0 + self._within(_ROUGH.supply_error),
            sensor_gain=1.0 + self._within(_ROUGH.gain_error),
            sensor_offset_a=current_scale * self._within(_ROUGH.offset_a),
            noise_a=current_scale * _ROUGH.current_noise_a,
            latency_s=self._unit_random.uniform(*_ROUGH.latency_s),
            skew_duty=self._within(_MOST_SKEW_S) / _PWM_PERIOD_S,
        )

    @contextlib.contextmanager
    def _operating(self) -> Iterator[None]:
        """The next operation's conditions are set as this one ends, so that a holding current has settled by then."""
        self._plants["gap_count"] = 0
        if not self._welded:
            self._plants["adhesion_nm"] = self._installation.adhesion_nm(self._plants) * self._breaking
        self._was_stuck = bool(self._plants["adhesion_nm"][0])
        try:
            yield
        finally:
            # An armature still on its way lands all the same, and is heard. A copy goes ahead to see how.
            ahead = self._drivers.copy()
            now_s = float(self._plants["time_s"][0])
            WIRING.hold(ahead, math.nan, now_s, now_s + max(_AFTERMATH_S, 4.0 * self._kind.sheet.operate_s))
            self._aftermath = ahead["plant"]
            self._operations += 1
            self._vary()

    def _vary(self) -> None:
        factors = 1.0 + _ROUGH.cycle_sigma * self._cycle_random.standard_normal(len(Mechanics._fields))
        any_c = self._cycle_random.uniform(COLD_C, HOT_C)
        rested_c = self._home.coil_c(is_held=self._operations > 0 and self._pose(self._aftermath).seated)
        self._temperature_c = any_c if rested_c is None else rested_c
        now, moved = self._installation.vary(
            self._plants, Mechanics(*factors * self._unit.mechanics), self._temperature_c
        )
        set_mechanics(self._plants, self._unit, now, self._operations, moved)
        self._home.vary(self._plants, self._kind.contact_m_per_rad)
        self._set_series_resistance(self._series_ohm)

    def hold(self, duty: float) -> None:
        self._follow_mains()
        super().hold(duty)

    def rest(self, duration_s: float) -> None:
        self._follow_mains()
        super().rest(duration_s)

    def _follow_mains(self) -> None:
        """The plant takes the wave's phase as a straight line from here."""
        now_s, plants = self._now_s(), self._plants
        plants["mains_origin_s"], plants["mains_origin_rad"] = now_s, self._mains.phase_rad(now_s) % math.tau
        plants["mains_rad_s"] = math.tau * self._mains.frequency_hz(now_s)

    def witness(self) -> "IronWitness":
        return IronWitness(self)

    def _outcome(self) -> NDArray[np.void]:
        return self._aftermath

    def _pose(self, plants: NDArray[np.void]) -> Pose:
        armature, blade = (
            float((body["angle_rad"] - body["closed_rad"]) / (body["open_rad"] - body["closed_rad"]))
            for body in (plants["armature"][0], plants["blade"][0])
        )
        return Pose(seated=armature <= 1e-3, released=armature >= 0.99, no_is_closed=blade < PARTED_SHARE)

    def _set_series_resistance(self, resistance_ohm: float) -> None:
        self._series_ohm = resistance_ohm
        self._plants["resistance_ohm"] = self._unit.resistance_ohm(self._temperature_c) + resistance_ohm


class IronWitness(SimulatedWitness):
    """It can also break the relay."""

    _rig: IronRig

    def gaps(self) -> NDArray[np.float64]:
        """A touch can fall between two steps, so the impacts are added."""
        outcome = self._rig._outcome()
        rows = outcome["gaps"][0, : outcome["gap_count"][0]] * (1.0, self._rig._kind.contact_m_per_rad)
        rows = np.concatenate([rows, np.reshape([(at_s, 0.0) for at_s in self._touches_s(NO_CONTACT)], (-1, 2))])
        return rows[np.argsort(rows[:, 0], kind="stable")]

    def weld(self, welded: bool = True) -> None:
        """NO holds the blade from its next touch on. The armature still falls back through its overtravel."""
        self._rig.hold(math.nan)
        self._rig._welded, self._rig._plants["adhesion_nm"] = welded, math.inf if welded else 0.0

    def stick(self, share: float | None) -> None:
        """Every opening sticks, up to this share of the torque that the springs have at NO. None ends that."""
        self._rig._installation.forced_adhesion = share

    def shock(self, strength: float = 1.5, duration_s: float | None = None) -> None:
        """Tug at the armature with `strength` times the magnet's present pull, by default for half the operate time."""
        rig, plants = self._rig, self._rig._plants
        rig.hold(math.nan)
        pull_nm = field_at(plants[0], plants["flux_wb"][0], plants["armature"]["angle_rad"][0]).pull_nm
        plants["installed"], plants["shock_nm"] = True, strength * pull_nm
        plants["shock_until_s"] = rig._now_s() + (duration_s or 0.5 * rig._kind.sheet.operate_s)
