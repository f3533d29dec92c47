"""The population `random`: a whole relay and its data sheet from one seed. Its ranges are never narrowed.

A magnet is stretched and wound. The springs are then sized by the voltages at which the magnet is to overcome them, as
a designer would size them, and the data sheet is written from what the finished unit does.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushrelay._relay.model.data_sheet import DataSheet
from hushrelay._rigs.iron.magnet import field_at
from hushrelay._rigs.iron.types import BARE_TYPES, Mechanics, RelayType
from hushrelay._rigs.iron.unit import (
    COLD_C,
    HOT_C,
    MUST_RELEASE,
    Unit,
    build,
    draw_untested,
    standard_timing,
    switching_shares,
)

_OWN_STREAM = (0, 2)
_RATED_V = (5.0, 12.0, 24.0)
_TWO_POLE_ODDS, _NC_ODDS = 0.4, 0.6
# These ranges are even in the logarithm, and multiply the figures of the bare type that lends its magnet.
_SIZES = {"slim-24v": (0.8, 1.6), "cube-12v": (0.8, 1.6), "signal-5v": (1.0, 2.0)}
_IRON, _SATURATION = (0.65, 1.1), (0.52, 1.1)  # its section, and the ampere-turns that saturate it
_AMPERE_TURNS, _COPPER = (0.9, 1.25), (0.55, 1.3)
_STROKE, _RESIDUAL, _MASS, _DAMPING, _EDDIES = (0.62, 1.05), (0.7, 1.4), (0.4, 2.2), (0.5, 2.0), (0.6, 2.0)
# These are even.
_PLAY, _OVERTRAVEL = (0.06, 0.24), (0.17, 0.35)  # of the stroke
_PRELOAD, _BLADE_PRELOAD, _BLADE_TRAVEL = (0.1, 0.7), (0.05, 0.3), (0.2, 0.9)  # of the return spring, when seated
_TRAVEL_PULL_IN, _OVERTRAVEL_PULL_IN = (0.4, 0.72), (0.3, 0.72)  # of the rated voltage, to get through each part
_CONTACT_FORCE = (0.4, 5.0)  # the least and the most, over all other springs' when seated. The types have 0.8 to 2.4
_OPERATE_MARGIN, _RELEASE_MARGIN = (1.25, 1.9), (1.6, 2.6)  # of the data sheet, over the unit's slowest
_UNIT_RANGES = {
    "restitution": (0.2, 0.45),
    "blade_share": (0.03, 0.14),
    "blade_restitution": (0.4, 0.75),
    "coercive_share": (0.01, 0.04),
}


def _magnet(random: np.random.Generator) -> RelayType:
    """With the mechanics of the bare type, at its new size."""

    def factor(limits: tuple[float, float]) -> float:
        return math.exp(random.uniform(*np.log(limits)))

    base = BARE_TYPES[str(random.choice(list(_SIZES)))]
    size, rated_v = factor(_SIZES[base.table]), float(random.choice(_RATED_V))
    ampere_turns = base.turns * base.sheet.rated_v / base.sheet.resistance_ohm * size * factor(_AMPERE_TURNS)
    turns2_per_ohm = base.turns**2 / base.sheet.resistance_ohm * size * factor(_COPPER)
    resistance_ohm = float(f"{turns2_per_ohm * (rated_v / ampere_turns) ** 2:.3g}")
    has_nc, eddies, inertia = random.random() < _NC_ODDS, factor(_EDDIES), size**5 * factor(_MASS)
    return base._replace(
        sheet=DataSheet(rated_v, resistance_ohm, base.sheet.operate_s * size**2),
        turns=ampere_turns * resistance_ohm / rated_v,
        residual_rad=base.residual_rad * factor(_RESIDUAL),
        stroke_rad=base.stroke_rad * factor(_STROKE),
        play_share=random.uniform(*_PLAY) * has_nc,
        overtravel_share=random.uniform(*_OVERTRAVEL),
        slowest_eddy_s=base.slowest_eddy_s * size**2 * math.sqrt(eddies),
        mechanics=base.mechanics._replace(
            inertia_kgm2=base.mechanics.inertia_kgm2 * inertia,
            damping_nms_per_rad=base.mechanics.damping_nms_per_rad * inertia / size**2 * factor(_DAMPING),
        ),
        contact_m_per_rad=base.contact_m_per_rad * size,
        flux_scale=size**2 * factor(_IRON),
        drive_scale=size * factor(_SATURATION),
        eddy_scale=eddies,
        poles=2 if random.random() < _TWO_POLE_ODDS else 1,
        has_nc=has_nc,
        must_operate=0.75,
    )


def _pull_nm(plants: NDArray[np.void], current_a: float, angles_rad: NDArray[np.float64]) -> NDArray[np.float64]:
    """At a steady current."""
    fluxes_wb = np.linspace(0.0, len(plants["cells"][0]) / plants["cells_per_wb"][0], 25)
    fields = np.array([[field_at(plants[0], flux_wb, angle_rad) for flux_wb in fluxes_wb] for angle_rad in angles_rad])
    return np.array([np.interp(current_a, each[:, 1], each[:, -1]) for each in fields])


def _with_springs(kind: RelayType, random: np.random.Generator) -> RelayType:
    plants, rated_a = build(Unit(kind=kind, mechanics=kind.mechanics)), kind.sheet.rated_v / kind.sheet.resistance_ohm
    stroke_rad, gaps = kind.stroke_rad, np.linspace(0.0, 1.0, 15)
    preload, blade_preload, blade = (random.uniform(*each) for each in (_PRELOAD, _BLADE_PRELOAD, _BLADE_TRAVEL))
    lifted = 1.0 - kind.play_share - gaps
    shape = preload + (1.0 - preload) * (1.0 - gaps) + (lifted >= 0.0) * (blade_preload + blade * lifted)
    travel_nm, overtravel_nm = (
        _pull_nm(plants, rated_a * random.uniform(*share), kind.residual_rad + stroke_rad * gaps)
        for share in (_TRAVEL_PULL_IN, _OVERTRAVEL_PULL_IN)
    )
    seated_nm, bent = float(np.min(travel_nm / shape)), gaps < kind.overtravel_share - 0.02
    spare_nm = (overtravel_nm - seated_nm * shape)[bent] / (kind.overtravel_share - gaps[bent])
    least_nm, most_nm = np.multiply(_CONTACT_FORCE, seated_nm * shape[0] / kind.overtravel_share)
    push_nm = float(np.clip(spare_nm.min(), least_nm, most_nm)) + blade * seated_nm
    mechanics = Mechanics(
        inertia_kgm2=kind.mechanics.inertia_kgm2,
        preload_nm=preload * seated_nm,
        spring_nm_per_rad=(1.0 - preload) * seated_nm / stroke_rad,
        damping_nms_per_rad=kind.mechanics.damping_nms_per_rad,
        blade_preload_nm=blade_preload * seated_nm / kind.poles,
        blade_nm_per_rad=blade * seated_nm / stroke_rad / kind.poles,
        push_nm_per_rad=push_nm / stroke_rad / kind.poles,
    )
    return kind._replace(mechanics=mechanics)


@functools.lru_cache(maxsize=16)
def random_unit(seed: int) -> Unit:
    """The first that passes the factory's test."""
    random = np.random.default_rng((seed, *_OWN_STREAM))
    while True:
        kind = _with_springs(_magnet(random), random)
        drawn: dict[str, Any] = {name: random.uniform(*limits) for name, limits in _UNIT_RANGES.items()}
        unit = replace(draw_untested(kind, random), **drawn)
        operate_share, release_share = switching_shares(unit)
        if operate_share <= kind.must_operate and release_share >= MUST_RELEASE:
            operate_s, release_s = standard_timing(unit, HOT_C).operate_s, standard_timing(unit, COLD_C).release_s
            if math.isfinite(operate_s + release_s):
                break
    operate_s, release_s = (
        math.ceil(1e3 * time_s * random.uniform(*margin)) / 1e3
        for time_s, margin in ((operate_s, _OPERATE_MARGIN), (release_s, _RELEASE_MARGIN))
    )
    return replace(unit, kind=kind._replace(sheet=kind.sheet._replace(operate_s=operate_s, release_s=release_s)))
