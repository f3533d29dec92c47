"""Solves a clapper over its stroke and far into saturation, and writes its table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hushrelay._rigs.iron.magnet import COLUMNS
from tools.magnetics.field import Magnet, Solution
from tools.magnetics.geometry import CLAPPERS, Clapper, Floats

ANGLE_SHARES = (0.0, 0.04, 0.1, 0.2, 0.33, 0.48, 0.65, 0.82, 1.0)  # of the widest
# The mean flux per turn, over the core's section. The steps are shortest around the knee.
FLUXES_T = (0.3, 0.6, 0.85, 1.0, 1.1, 1.2, 1.28, 1.36, 1.44, 1.52, 1.6, 1.68, 1.76, 1.85, 1.95, 2.05, 2.2)
FINENESS = 1.5
_FAINT_T = 1e-3


def sweep(magnet: Magnet, fluxes_wb: Floats, neighbours: Sequence[Solution] = ()) -> list[Solution]:
    """Rising fluxes. Each is started from the one before, and from the same sweep at a nearby angle if there is one."""
    solutions = [magnet.solve(fluxes_wb[0])]
    for k in range(1, len(fluxes_wb)):
        growth = fluxes_wb[k] / fluxes_wb[k - 1]
        saturation = neighbours[k].unknowns - growth * neighbours[k - 1].unknowns if neighbours else 0.0
        solutions.append(magnet.solve(fluxes_wb[k], growth * solutions[-1].unknowns + saturation))
    return solutions


def solve_table(shape: Clapper, fineness: float = FINENESS) -> Floats:
    rows, fluxes_wb = [], shape.core_m2 * np.array(FLUXES_T)
    solutions: list[Solution] = []
    for angle_rad in shape.widest_rad * np.array(ANGLE_SHARES):
        magnet = Magnet(shape, angle_rad, fineness)
        rows.append((angle_rad, 0.0, 0.0, magnet.solve(_FAINT_T * shape.core_m2).reluctance_per_h, 0.0))
        solutions = sweep(magnet, fluxes_wb, solutions)
        for flux_wb, each in zip(fluxes_wb, solutions, strict=True):
            rows.append((angle_rad, flux_wb, each.ampere_turns, each.reluctance_per_h, each.energy_j))
    return np.array(rows)


def write_table(name: str, folder: Path) -> Path:
    path = folder / f"{name}.csv"
    header = f"Made by python -m tools.magnetics tables\n{','.join(COLUMNS)}"
    np.savetxt(path, solve_table(CLAPPERS[name]), fmt="%.7e", delimiter=",", header=header)
    return path
