"""What reaches an installed relay's coil and sensor from outside, step by step. A bare relay has none of it."""

import math
from typing import Any

import numpy as np

from hushrelay._jit import jit_inline

_SAG_LAG_S = 3e-3  # of the supply's reservoir
_THIRD_HARMONIC = 0.25  # of the hum
_SPARKS_APART_S = 1e-3  # the bounces of one touch make one spark

_WAVES = ("ripple_share", "hum_wave_a", "load_wave_a")  # each has the parts that go with a sine and with a cosine
_REALS = (
    *("mains_origin_s", "mains_origin_rad", "mains_rad_s"),
    *("coil_v", "drift_share", "sag_share", "sag_per_w", "switch_ohm_per_v"),
    *("linked_a", "neighbour_a", "direct_load_a", "load_a"),  # other currents around the core, referred to the coil
    *("spark_s", "adhesion_nm", "dry_friction_nm", "bearing_share", "stiction_share", "shock_nm", "shock_until_s"),
    *("rested_share", "shake_nm", "shake_rad_s", "shake_rad"),
)
SURROUNDING_FIELDS = [
    *((name, np.int64) for name in ("installed", "touching")),
    *((name, np.float64) for name in _REALS),
    *((name, np.float64, 2) for name in _WAVES),
]


@jit_inline
def feel_surroundings(plant: Any, touching: bool, step_s: float) -> None:
    phase_rad = plant.mains_origin_rad + plant.mains_rad_s * (plant.time_s + 0.5 * step_s - plant.mains_origin_s)
    sine, cosine = math.sin(phase_rad), math.cos(phase_rad)

    ripple_share = plant.ripple_share[0] * 2.0 * sine * cosine + plant.ripple_share[1] * (1.0 - 2.0 * sine * sine)
    plant.sag_share += (plant.sag_per_w * plant.voltage_v * plant.current_a - plant.sag_share) * step_s / _SAG_LAG_S
    switch_v = plant.switch_ohm_per_v * abs(plant.voltage_v) * plant.current_a
    plant.coil_v = plant.voltage_v * (1.0 + plant.drift_share + ripple_share - plant.sag_share) - switch_v

    third = sine * (3.0 - 4.0 * sine * sine)
    plant.hum_a = plant.hum_wave_a[0] * (sine + _THIRD_HARMONIC * third) + plant.hum_wave_a[1] * cosine

    alternating_a = plant.load_wave_a[0] * sine + plant.load_wave_a[1] * cosine
    arcing = alternating_a * plant.load_a > 0.0  # until the current's next zero
    plant.load_a = alternating_a + plant.direct_load_a if touching or arcing else 0.0
    plant.linked_a = plant.neighbour_a + plant.load_a

    if touching != plant.touching and plant.spark_s > 0.0 and plant.time_s > plant.spark_until_s + _SPARKS_APART_S:
        plant.spark_until_s = plant.time_s + plant.spark_s
    plant.touching = touching
