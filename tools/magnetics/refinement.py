"""Holds a shipped table against fresh solutions, on other meshes and between its rows."""

from typing import NamedTuple

import numpy as np

from hushrelay._rigs.iron.magnet import field_at, load_surface, set_up_magnet
from hushrelay._rigs.iron.plant import PLANT
from tools.magnetics.field import Magnet
from tools.magnetics.geometry import CLAPPERS

_NUDGE_RAD = 1e-5


class Point(NamedTuple):
    angle_share: float  # of the table's widest
    flux_t: float  # per turn, over the core's section


HOLDING, OPEN = Point(0.07, 1.56), Point(0.76, 0.72)


class Comparison(NamedTuple):
    current_error: float  # of the table, as a share of the fresh solution's
    torque_error: float
    leakage_share: float  # of the linked flux, which never crosses the working gap


def compare(name: str, point: Point, fineness: float) -> Comparison:
    shape, plants = CLAPPERS[name], np.zeros(1, PLANT)
    angle_rad, flux_wb = point.angle_share * shape.widest_rad, point.flux_t * shape.core_m2
    set_up_magnet(plants, load_surface(name), turns=1.0)
    tabled = field_at(plants[0], flux_wb, angle_rad)

    magnet = Magnet(shape, angle_rad, fineness)
    fresh = magnet.solve(flux_wb)
    nudged = Magnet(shape, angle_rad + _NUDGE_RAD, fineness).solve(flux_wb, fresh.unknowns)
    pull_nm = (nudged.energy_j - fresh.energy_j) / _NUDGE_RAD
    return Comparison(
        tabled.current_a / fresh.ampere_turns - 1.0,
        tabled.pull_nm / pull_nm - 1.0,
        1.0 - magnet.armature_flux_wb(fresh) / flux_wb,
    )
