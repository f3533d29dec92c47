"""The sizes of what a home adds to an installed relay. All are estimates; docs/simulation.md lists them."""

import math

import numpy as np
from numpy.typing import NDArray

from hushrelay._rigs.simulated.acoustics import Box

BOARD_SUPPLY_V = 24.0
TIMER_STALL_S = 60e-6

_SENSOR_RANGE_SHARE = (1.8, 3.0)  # of the rated current, as the HAT's choice of gains leaves it
_ROOM_C, _ROOM_STEP_K, _SELF_HEATING_K = (5.0, 40.0), 8.0, 45.0
_MOST_BREAKAWAY = 3.0  # times the sliding friction
_MOST_SHAKE_M_S2, _MACHINE_HZ = 0.7 * 9.81, (20.0, 120.0)
_RINGING_SHARE = (0.1, 1.0)  # the box's energy over the click's own
_CLIPPING_SHARE = (0.3, 2.0)  # of a plain click's peak
_OWN_STREAM = (0, 3)


class Home:
    def __init__(self, effects: frozenset[str], unit_seed: int, run_seed: int) -> None:
        self._effects = effects
        random = np.random.default_rng((unit_seed, *_OWN_STREAM))
        self.sensor_range_share = random.uniform(*_SENSOR_RANGE_SHARE)
        self._machine_rad_s = math.tau * random.uniform(*_MACHINE_HZ)
        self._room_c = random.uniform(*_ROOM_C)
        box = Box(random.uniform(*_RINGING_SHARE), math.exp(random.uniform(*np.log(_CLIPPING_SHARE))))
        self.box = box if "box" in effects else None
        self._random = np.random.default_rng((unit_seed, *_OWN_STREAM, run_seed))

    def coil_c(self, *, is_held: bool) -> float | None:
        """After hours of rest. None if there are none."""
        (coldest_c, warmest_c), wandered_c = _ROOM_C, self._room_c + _ROOM_STEP_K * self._random.standard_normal()
        self._room_c = min(max(wandered_c, coldest_c), warmest_c)
        coil_c = self._room_c + is_held * self._random.uniform(0.0, _SELF_HEATING_K)
        return coil_c if "rests" in self._effects else None

    def vary(self, plants: NDArray[np.void], lever_m: float) -> None:
        """Set the next operation's surroundings."""
        breakaway, shake, phase = self._random.random(3).tolist()
        if "rests" in self._effects:
            plants["rested_share"] = breakaway * (_MOST_BREAKAWAY - 1.0)
        if "machine" in self._effects:
            plants["shake_nm"] = shake * _MOST_SHAKE_M_S2 / lever_m * plants["armature"]["inertia_kgm2"]
            plants["shake_rad_s"], plants["shake_rad"] = self._machine_rad_s, math.tau * phase
