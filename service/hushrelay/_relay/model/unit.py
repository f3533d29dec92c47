"""The model that `auto` learns of one unit: tables and a few figures, which assume little about the iron.

The gap is 1 at rest and 0 when seated. With g(gap) rising from 0 to 1, the magnetising current is

    closed(λ) + g opening(λ) + g (1 - g) bulge(λ)

and the magnet's pull is the slope in the gap of that current's integral over λ, as the conservation of energy asks.
Forces are given as the accelerations that they cause, in strokes per second squared.
"""

from typing import Any, NamedTuple

import numpy as np

from hushrelay._jit import jit, jit_inline

FLUX_ROWS = 160
# Columns of `by_flux`. The pulls are per Wb². SPEEDUP and SKIN are those of `Eddies`.
CLOSED, OPENING, BULGE, OPENING_PULL, BULGE_PULL, SPEEDUP, SKIN = range(7)
LAGS = 4  # of the eddy currents, and as many hysteresis loops of different widths

_KINK_WIDTH = 0.01
_LIP_WIDTH = 0.4
_SLIDING_PER_S = 4.0

UNIT = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("rows_per_wb", "rated_a", "bend", "hump", "twist", "lip"),
            *("preload", "return_stiffness", "pickup_force", "pickup_width", "blade_stiffness", "contact_stiffness"),
            *("nc_gap", "no_gap", "damping_per_s", "friction", "friction_per_pull", "arc_share", "eddy_a_per_v"),
        )
    ]
    + [(name, np.float64, LAGS) for name in ("lag_a_per_wb", "lag_per_s", "loop_a", "loop_per_wb", "front_a_per_v")]
    + [("load_per_hum", np.complex128)]
    + [("by_flux", np.float64, (FLUX_ROWS, 7))],
    align=True,
)
UnitModel = Any  # one UNIT record


class Magnet(NamedTuple):
    current_a: float
    a_per_gap: float
    a_per_wb: float  # of the closed magnet alone
    pull: float


class Eddies(NamedTuple):
    """How saturation changes the eddy currents."""

    speedup: float  # how many times sooner they die away
    skin_a_per_v: float  # a rising flux saturates the core's skin before its middle


def new_unit() -> UnitModel:
    return np.zeros(1, UNIT).view(np.recarray)[0]


@jit_inline
def _row_of(unit: UnitModel, flux_wb: float) -> tuple[int, float]:
    place = flux_wb * unit.rows_per_wb
    inside = min(max(0.0, place), FLUX_ROWS - 2.0)  # in this order, NaN gives 0
    row = int(np.uint32(inside))  # unsigned, so that numba does not test it for counting from the end
    return row, place - row


@jit_inline
def _at_flux(unit: UnitModel, row: int, share: float, column: int) -> float:
    return float(unit.by_flux[row, column] + share * (unit.by_flux[row + 1, column] - unit.by_flux[row, column]))


@jit_inline
def gap_shape(unit: UnitModel, gap: float) -> tuple[float, float]:
    """g and its slope. Leakage and fringing bend it; the hump, twist and lip are for whatever else does."""
    inverse = 1.0 / max(1.0 + unit.bend * gap, 0.3)
    bent = (1.0 + unit.bend) * gap * inverse
    near = max(1.0 - bent * (1.0 / _LIP_WIDTH), 0.0)
    arch = bent * (1.0 - bent)
    ripple = unit.hump + unit.twist * (1.0 - 2.0 * bent) + unit.lip * near * near * near
    slope = 1.0 + (1.0 - 2.0 * bent) * ripple - arch * (2.0 * unit.twist + 3.0 / _LIP_WIDTH * unit.lip * near * near)
    return bent + arch * ripple, slope * (1.0 + unit.bend) * inverse * inverse


@jit_inline
def magnet(unit: UnitModel, flux_wb: float, gap: float) -> Magnet:
    row, share = _row_of(unit, flux_wb)
    shape, slope = gap_shape(unit, gap)
    opening_a, bulge_a = _at_flux(unit, row, share, OPENING), _at_flux(unit, row, share, BULGE)
    tilt = 1.0 - 2.0 * shape
    pull_per_wb2 = _at_flux(unit, row, share, OPENING_PULL) + tilt * _at_flux(unit, row, share, BULGE_PULL)
    return Magnet(
        _at_flux(unit, row, share, CLOSED) + shape * (opening_a + (1.0 - shape) * bulge_a),
        slope * (opening_a + tilt * bulge_a),
        (unit.by_flux[row + 1, CLOSED] - unit.by_flux[row, CLOSED]) * unit.rows_per_wb,
        slope * pull_per_wb2 * flux_wb * flux_wb,
    )


@jit_inline
def eddies(unit: UnitModel, flux_wb: float) -> Eddies:
    row, share = _row_of(unit, flux_wb)
    return Eddies(max(_at_flux(unit, row, share, SPEEDUP), 1.0), _at_flux(unit, row, share, SKIN))


@jit_inline
def _past(depth: float) -> float:
    """max(depth, 0), with the corner rounded."""
    near = min(max(depth + _KINK_WIDTH, 0.0), 2.0 * _KINK_WIDTH)
    return near * near * (0.25 / _KINK_WIDTH) + max(depth - _KINK_WIDTH, 0.0)


@jit_inline
def opening_force(unit: UnitModel, gap: float, speed_per_s: float, pull: float) -> float:
    """The return spring; the blade's preload, as it is picked up off NC; its travel; its overtravel; and losses."""
    picked = min(max(0.5 + (unit.nc_gap - gap) / unit.pickup_width, 0.0), 1.0)
    return float(
        unit.preload
        + unit.return_stiffness * (1.0 - gap)
        + unit.pickup_force * picked * picked * (3.0 - 2.0 * picked)
        + unit.blade_stiffness * _past(unit.nc_gap - gap)
        + unit.contact_stiffness * _past(unit.no_gap - gap)
        - speed_per_s
        * (unit.damping_per_s + (unit.friction + unit.friction_per_pull * pull) / (abs(speed_per_s) + _SLIDING_PER_S))
    )


@jit_inline
def loop_side(unit: UnitModel, loop: int, side: float, flux_step_wb: float) -> float:
    """Where a hysteresis loop stands after a change of flux: -1 on its falling branch, 1 on its rising one."""
    return min(max(side + flux_step_wb * unit.loop_per_wb[loop], -1.0), 1.0)


@jit_inline
def without_switch_ohm(measured_ohm: float, switch_ohm_per_v: float, voltage_v: float) -> float:
    """A resistance that was measured at this voltage, less what the switch and the supply added to it there."""
    return measured_ohm - switch_ohm_per_v * voltage_v


@jit
def flux_for(unit: UnitModel, gap: float, current_a: float, from_wb: float, from_side: float) -> float:
    """The flux that a steady current holds, having come from `from_wb`, where all loops stood on `from_side`."""
    low_wb, high_wb = -0.2 * FLUX_ROWS / unit.rows_per_wb, FLUX_ROWS / unit.rows_per_wb
    low_a, high_a = -1e3 * unit.rated_a, 1e3 * unit.rated_a
    for _ in range(14):
        flux_wb = 0.5 * (low_wb + high_wb)
        needed_a = magnet(unit, flux_wb, gap).current_a
        for loop in range(LAGS):
            needed_a += unit.loop_a[loop] * loop_side(unit, loop, from_side, flux_wb - from_wb)
        if needed_a < current_a:
            low_wb, low_a = flux_wb, needed_a
        else:
            high_wb, high_a = flux_wb, needed_a
    return low_wb + (high_wb - low_wb) * (current_a - low_a) / (high_a - low_a)
