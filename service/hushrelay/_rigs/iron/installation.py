"""The sizes of what an installation adds to a relay. All are estimates; docs/simulation.md lists them.

Every figure is drawn whether or not its effect is on, so that switching one off leaves the others as they were.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.data_sheet import DataSheet
from hushrelay._rigs.iron.types import Mechanics
from hushrelay._rigs.iron.unit import COLD_C, HOT_C, Places
from hushrelay._rigs.simulated.sensor import ADC_CODES
from hushrelay._rigs.simulated.setting import Setting, load_lag_rad

# Pairs are ranges from unit to unit. Sigmas are from one operation to the next.
_BEARING_SHARE, _STICTION_SHARE, _FRICTION_SIGMA = (0.02, 0.05), (0.2, 0.5), 0.25
_REST_SIGMA, _HOT_NO_SHARE, _HOT_SPRING_SHARE = 0.01, 0.015, 0.02
_NEIGHBOUR_SHARE = 0.02  # of the rated ampere-turns
_RIPPLE_SHARE, _DRIFT_SIGMA, _HOLDING_SAG_SHARE = 0.003, 0.003, 0.01
_SWITCH_SHARE = (8.0 / 1100.0, 17.0 / 1100.0)  # of the coil's resistance, since a switch is chosen to suit its coil
_NOISE_STEPS, _HUM_STEPS, _BOW_STEPS = 3.0, (1.0, 2.0), 3.0
_LOAD_SHARE, _SPARK_SHARE, _SPARK_TICKS = (0.01, 0.02), 0.1, (2, 3)
_STICKING_ODDS, _ADHESION_SHARE = 1.0 / 7.0, (0.2, 0.7)  # of the springs' torque at NO, drawn for each opening
_OWN_STREAM = (0, 1)  # beside the unit's seed, so that these draws leave the unit's alone


def _wave(amplitude: float, lead_rad: float) -> tuple[float, float]:
    return amplitude * math.cos(lead_rad), amplitude * math.sin(lead_rad)


class Installation:
    def __init__(
        self, sheet: DataSheet, drive: Drive, setting: Setting, unit_seed: int, cycle_random: np.random.Generator
    ) -> None:
        self.forced_adhesion: float | None = None
        self._effects, self._random, self._tick_s = setting.effects, cycle_random, drive.tick_s
        random = np.random.default_rng((unit_seed, *_OWN_STREAM))
        between, rated_a, step_a = random.uniform, sheet.rated_v / sheet.resistance_ohm, drive.full_scale_a / ADC_CODES
        neighbour_sign, no_sign, bow_sign, load_sign = random.choice((-1.0, 1.0), 4).tolist()
        self._bearing_share = between(*_BEARING_SHARE)
        self._neighbour_a, self._hot_no_share = neighbour_sign * _NEIGHBOUR_SHARE * rated_a, no_sign * _HOT_NO_SHARE
        load_a, direct = load_sign * between(*_LOAD_SHARE) * rated_a, setting.load == "dc"
        self._lasting: dict[str, dict[str, float | tuple[float, float]]] = {
            "friction": {"stiction_share": between(*_STICTION_SHARE)},
            "supply": {
                "ripple_share": _wave(_RIPPLE_SHARE, between(0.0, math.tau)),
                "sag_per_w": _HOLDING_SAG_SHARE / (sheet.rated_v * rated_a),
                "switch_ohm_per_v": between(*_SWITCH_SHARE) * sheet.resistance_ohm / drive.supply_v,
            },
            "sensor": {
                "noise_a": _NOISE_STEPS * step_a,
                "hum_wave_a": _wave(between(*_HUM_STEPS) * step_a, between(0.0, math.tau)),
                "bow_a": bow_sign * _BOW_STEPS * step_a,
            },
            "load": {
                "load_wave_a": _wave(0.0 if direct else load_a, -load_lag_rad(setting.load)),
                "direct_load_a": load_a if direct else 0.0,
                "spark_a": _SPARK_SHARE * drive.full_scale_a,
            },
        }

    def install(self, plants: NDArray[np.void]) -> None:
        plants["installed"] = bool(self._effects)
        self._set(plants, self._lasting)

    def vary(self, plants: NDArray[np.void], now: Mechanics, temperature_c: float) -> tuple[Mechanics, Places]:
        """Set the next operation's surroundings, and give its springs and places."""
        friction, drift, rest = np.clip(self._random.standard_normal(3), -3.0, 3.0).tolist()
        self._set(
            plants,
            {
                "friction": {"bearing_share": self._bearing_share * (1.0 + _FRICTION_SIGMA * friction)},
                "neighbour": {"neighbour_a": self._neighbour_a * int(self._random.integers(2))},
                "supply": {"drift_share": _DRIFT_SIGMA * drift},
                "load": {"spark_s": (int(self._random.choice(_SPARK_TICKS)) + 0.5) * self._tick_s},
            },
        )
        if "places" not in self._effects:
            return now, Places()
        warmth = (temperature_c - COLD_C) / (HOT_C - COLD_C)
        softer = [1.0 - _HOT_SPRING_SHARE * warmth * name.endswith(("_nm", "_nm_per_rad")) for name in now._fields]
        return Mechanics(*np.multiply(now, softer)), Places(_REST_SIGMA * rest, self._hot_no_share * warmth)

    def adhesion_nm(self, plants: NDArray[np.void]) -> float:
        """What it will take to tear NO loose, if the next operation is a breaking."""
        sticks, share = self._random.random() < _STICKING_ODDS, self._random.uniform(*_ADHESION_SHARE)
        if self.forced_adhesion is not None:
            share = self.forced_adhesion
        elif not (sticks and "load" in self._effects):
            return 0.0
        no_rad, bodies = plants["blade"]["closed_rad"][0], (plants["armature"][0], plants["blade"][0])
        return float(share * sum(b["preload_nm"] + b["spring_nm_per_rad"] * (b["open_rad"] - no_rad) for b in bodies))

    def _set(self, plants: NDArray[np.void], by_effect: dict[str, dict[str, float | tuple[float, float]]]) -> None:
        for effect in self._effects & by_effect.keys():
            for name, value in by_effect[effect].items():
                plants[name] = value
