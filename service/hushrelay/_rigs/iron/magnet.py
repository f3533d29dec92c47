"""A magnet's field energy against flux and angle. Current and torque are its two slopes, so they conserve energy."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushrelay._jit import jit_inline

TABLES = Path(__file__).parent / "tables"
COLUMNS = ("angle_rad", "flux_wb", "ampere_turns", "reluctance_per_h", "energy_j")  # flux is the mean per turn

_FLUX_CELLS, _ANGLE_CELLS = 96, 12
MAGNET_FIELDS = [
    ("cells", np.float64, (_FLUX_CELLS, _ANGLE_CELLS, 4, 4)),  # bicubics, in the place within the cell
    *((name, np.float64) for name in ("cells_per_wb", "cells_per_rad", "energy_scale", "hinge_per_h")),
]


class Surface(NamedTuple):
    cells: NDArray[np.float64]
    flux_step_wb: float
    angle_step_rad: float


class Field(NamedTuple):
    energy_j: float
    current_a: float
    current_a_per_wb: float
    current_a_per_rad: float  # also the slope of `pull_nm` against flux
    pull_nm: float  # towards the seat


def fit_surface(rows: NDArray[np.float64]) -> Surface:
    """A spline with continuous second derivatives, through a table of COLUMNS that is sorted by angle and flux."""
    from scipy.interpolate import BPoly, CubicSpline  # the rest of this rig needs no scipy

    angles_rad = np.unique(rows[:, 0])
    fluxes_wb = np.linspace(0.0, rows[-1, 1], _FLUX_CELLS + 1)
    sweeps = rows.reshape(len(angles_rad), -1, len(COLUMNS))
    energy_j = [BPoly.from_derivatives(sweep[:, 1], sweep[:, [4, 2, 3]])(fluxes_wb) for sweep in sweeps]
    even_j = CubicSpline(angles_rad, energy_j)(np.linspace(0.0, angles_rad[-1], _ANGLE_CELLS + 1))
    no_current = (1, np.zeros(_ANGLE_CELLS + 1))
    along_flux = CubicSpline(np.arange(_FLUX_CELLS + 1), even_j.T, bc_type=(no_current, "not-a-knot")).c
    both = CubicSpline(np.arange(_ANGLE_CELLS + 1), along_flux, axis=2).c
    return Surface(both.transpose(3, 1, 2, 0), fluxes_wb[1], angles_rad[-1] / _ANGLE_CELLS)


def read_table(name: str) -> NDArray[np.float64]:
    return np.loadtxt(TABLES / f"{name}.csv", delimiter=",")


@functools.cache
def load_surface(name: str) -> Surface:
    return fit_surface(read_table(name))


def set_up_magnet(
    plants: NDArray[np.void], surface: Surface, turns: float, flux_scale: float = 1.0, drive_scale: float = 1.0
) -> None:
    """Wind the magnet. The scales stretch its curves along the flux and along the ampere-turns."""
    plants["cells"] = surface.cells
    plants["cells_per_wb"] = 1.0 / (turns * flux_scale * surface.flux_step_wb)
    plants["cells_per_rad"] = 1.0 / surface.angle_step_rad
    plants["energy_scale"] = flux_scale * drive_scale


@jit_inline
def field_at(plant: Any, flux_wb: float, angle_rad: float) -> Field:
    """For a flux linkage of either sign. Past the table, the last cell goes on."""
    across, along = abs(flux_wb) * plant.cells_per_wb, angle_rad * plant.cells_per_rad
    row, column = max(min(int(across), _FLUX_CELLS - 1), 0), max(min(int(along), _ANGLE_CELLS - 1), 0)
    u, v = across - row, along - column
    value = by_u = half_by_uu = by_v = by_uv = 0.0
    for power in range(4):  # Horner's rule in u, over cubics in v
        a, b = plant.cells[row, column, power, 0], plant.cells[row, column, power, 1]
        c, d = plant.cells[row, column, power, 2], plant.cells[row, column, power, 3]
        half_by_uu, by_u, value = half_by_uu * u + by_u, by_u * u + value, value * u + ((a * v + b) * v + c) * v + d
        by_uv, by_v = by_uv * u + by_v, by_v * u + (3.0 * a * v + 2.0 * b) * v + c
    per_wb = plant.energy_scale * (plant.cells_per_wb if flux_wb >= 0.0 else -plant.cells_per_wb)
    return Field(
        plant.energy_scale * value + 0.5 * plant.hinge_per_h * flux_wb**2,
        per_wb * by_u + plant.hinge_per_h * flux_wb,
        2.0 * plant.energy_scale * plant.cells_per_wb**2 * half_by_uu + plant.hinge_per_h,
        per_wb * plant.cells_per_rad * by_uv,
        plant.energy_scale * plant.cells_per_rad * by_v,
    )
