"""The numbers that describe a unit, what is believed of them before any operation, and the model that they give.

They are free of dimensions: flux, current and time count in a unit's own `Scales`. Their order and meaning are part
of the stored format.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import (
    BULGE,
    BULGE_PULL,
    CLOSED,
    FLUX_ROWS,
    LAGS,
    OPENING,
    OPENING_PULL,
    SKIN,
    SPEEDUP,
    UnitModel,
    new_unit,
)


class Scales(NamedTuple):
    flux_wb: float  # about the holding flux
    current_a: float  # about the holding current
    voltage_v: float  # the rated one
    time_s: float  # about when a standard making seats


class DriveErrors(NamedTuple):
    """What a model puts down to the electronics."""

    current_offset_a: float
    voltage_offset_v: float
    switch_ohm_per_v: float


_TOP_FLUX = 1.25
CLOSED_KNOTS = np.array([0.0, 0.25, 0.45, 0.58, 0.68, 0.75, 0.81, 0.86, 0.9, 0.94, 0.97, 1.0, 1.05, _TOP_FLUX])
OPENING_KNOTS = np.array([0.0, 0.3, 0.5, 0.65, 0.8, 0.92, _TOP_FLUX])
_LAG_TIMES = (0.01, 0.04, 0.15, 0.5)
LOOP_WIDTHS = (0.006, 0.022, 0.07, 0.2)
_SKIN_LEAD_ROWS = 13  # the core's skin carries a tenth of the holding flux more than the whole

# Each with its prior's mean and standard deviation.
_FIGURES = {
    "bulge_low": (-0.1, 0.15),
    "bulge_high": (-0.3, 0.3),
    "log_bend": (math.log(1.7), 0.4),  # of 1 + bend
    "hump": (0.0, 0.1),
    "twist": (0.0, 0.1),
    "lip": (0.0, 0.1),
    "log_mobility": (math.log(400.0), 1.0),  # 1 / mass
    "log_preload": (math.log(0.025), 1.0),
    "log_return_stiffness": (math.log(0.15), 1.0),
    "pickup_force": (0.01, 0.03),
    "log_pickup_width": (math.log(0.08), 0.5),
    "blade_stiffness": (0.08, 0.12),
    "log_contact_stiffness": (math.log(0.5), 0.9),
    "nc_gap": (0.75, 0.1),
    "no_gap": (0.25, 0.055),
    "log_damping": (math.log(1.5), 1.0),
    "log_friction": (math.log(0.001), 0.8),
    "eddy": (0.02, 0.04),
    **{f"lag_{lag:g}": (0.02, 0.035) for lag in _LAG_TIMES},
    **{f"loop_{width:g}": (0.005, 0.006) for width in LOOP_WIDTHS},
    **{f"front_{width:g}": (0.0, 0.03) for width in LOOP_WIDTHS[1:]},
    "log_speedup": (-3.5, 2.0),  # this and the next are per unit of the closed curve's slope
    "skin": (0.0, 0.03),
    "current_offset": (0.0, 0.002),
    "voltage_offset": (0.0, 0.008),  # from a switch that turns on and off with different delays
}
# These come last, since state 2 and recording 1 lack them.
_LATER_FIGURES = {
    "switch_resistance": (0.0, 0.012),  # what the switch and the supply add at the rated voltage, over the coil's
    "friction_per_pull": (0.01, 0.02),
    # The field of the load's current, over the hum that it causes in the held coil, is a complex number.
    "load_per_hum_real": (0.0, 3.0),
    "load_per_hum_imag": (0.0, 3.0),
    "arc_share": (0.6, 0.3),  # of that field which lasts, after NO has parted, until the current's zero
}
NAMES = (
    *_FIGURES,
    *(f"log_closed_slope_{knot:g}" for knot in CLOSED_KNOTS),
    *(f"log_opening_{knot:g}" for knot in OPENING_KNOTS),
    *_LATER_FIGURES,
)
SIZE = len(NAMES)
(
    BULGE_LOW, BULGE_HIGH, LOG_BEND, HUMP, TWIST, LIP, LOG_MOBILITY, LOG_PRELOAD, LOG_RETURN, PICKUP, LOG_PICKUP_WIDTH,
    BLADE, LOG_CONTACT, NC_GAP, NO_GAP, LOG_DAMPING, LOG_FRICTION, EDDY, FIRST_LAG, _, _, _,
    FIRST_LOOP, _, _, _, FIRST_FRONT, _, _, LOG_SPEEDUP, SKIN_SHARE, CURRENT_OFFSET, VOLTAGE_OFFSET, FIRST_CLOSED,
) = range(len(_FIGURES) + 1)  # fmt: skip
FIRST_OPENING = FIRST_CLOSED + len(CLOSED_KNOTS)
SWITCH_RESISTANCE, FRICTION_PER_PULL, LOAD_REAL, LOAD_IMAG, ARC_SHARE = range(FIRST_OPENING + len(OPENING_KNOTS), SIZE)
OPENINGS = slice(FIRST_OPENING, SWITCH_RESISTANCE)
RELEASED_SIZE = SWITCH_RESISTANCE


def _smooth(knots: Floats, common: float, local: Floats, length: float) -> Floats:
    """The covariance of a curve that is known up to a common factor, and otherwise varies smoothly."""
    distance = np.sqrt(3.0) * np.abs(knots[:, None] - knots) / length
    return common**2 + np.outer(local, local) * (1.0 + distance) * np.exp(-distance)


def _prior() -> tuple[Floats, Floats]:
    means, sigmas = np.array(list(_FIGURES.values())).T
    closed = np.log(0.3 + 6.0 * np.minimum(CLOSED_KNOTS, 1.05) ** 8)
    covariance = np.zeros((SIZE, SIZE))
    covariance[:FIRST_CLOSED, :FIRST_CLOSED] = np.diag(sigmas**2)
    block = slice(FIRST_CLOSED, FIRST_OPENING)
    covariance[block, block] = _smooth(CLOSED_KNOTS**2, 0.5, 0.2 + 0.7 * CLOSED_KNOTS, 0.6)
    covariance[OPENINGS, OPENINGS] = _smooth(OPENING_KNOTS, 0.6, 0.02 + 0.2 * OPENING_KNOTS**4, 0.5)
    later_means, later_sigmas = np.array(list(_LATER_FIGURES.values())).T
    covariance[RELEASED_SIZE:, RELEASED_SIZE:] = np.diag(later_sigmas**2)
    return np.concatenate((means, closed, np.zeros(len(OPENING_KNOTS)), later_means)), covariance


PRIOR_MEAN, PRIOR_COVARIANCE = _prior()
PRIOR_SIGMAS = np.sqrt(np.diag(PRIOR_COVARIANCE))
# Beyond these a fit has explained the traces with something that no relay is.
LOWEST, HIGHEST = PRIOR_MEAN - 7.0 * PRIOR_SIGMAS, PRIOR_MEAN + 7.0 * PRIOR_SIGMAS
_RANGES = {
    BULGE_LOW: (-0.7, 0.4),
    BULGE_HIGH: (-0.8, 0.5),
    HUMP: (-0.25, 0.4),
    TWIST: (-0.35, 0.35),
    LIP: (-0.02, 0.6),
    PICKUP: (-0.01, 0.2),
    LOG_PICKUP_WIDTH: (-3.6, -1.2),
    NC_GAP: (0.52, 0.96),
    NO_GAP: (0.1, 0.45),
    LOG_DAMPING: (-5.0, 2.2),
    ARC_SHARE: (0.0, 1.0),
    FRICTION_PER_PULL: (0.0, 0.12),
    **dict.fromkeys(range(FIRST_LAG, FIRST_LOOP), (-0.02, 0.26)),
    **dict.fromkeys(range(FIRST_LOOP, FIRST_FRONT), (-0.002, 0.047)),
    **dict.fromkeys(range(FIRST_FRONT, LOG_SPEEDUP), (-0.05, 0.15)),
}
LOWEST[list(_RANGES)], HIGHEST[list(_RANGES)] = np.array(list(_RANGES.values())).T


@jit
def _tabulate(unit: UnitModel, values: Floats, first: int, knots: Floats, column: int) -> None:
    """Fill a column with the exponential of a broken line through the knots."""
    step = _TOP_FLUX / (FLUX_ROWS - 1)
    knot, value, factor = -1, 0.0, 1.0
    for row in range(FLUX_ROWS):
        if knot < len(knots) - 2 and row * step >= knots[knot + 1]:
            knot += 1
            slope = (values[first + knot + 1] - values[first + knot]) / (knots[knot + 1] - knots[knot])
            value = math.exp(values[first + knot] + slope * (row * step - knots[knot]))
            factor = math.exp(slope * step)
        unit.by_flux[row, column] = value
        value *= factor


@jit
def fill_unit(unit: UnitModel, values: Floats, scales: Scales) -> None:
    flux_wb, current_a, voltage_v, time_s = scales
    mobility = math.exp(values[LOG_MOBILITY]) / time_s**2
    unit.rows_per_wb = (FLUX_ROWS - 1) / (_TOP_FLUX * flux_wb)
    unit.rated_a = current_a
    unit.bend = math.exp(values[LOG_BEND]) - 1.0
    unit.hump = values[HUMP]
    unit.twist = values[TWIST]
    unit.lip = values[LIP]
    unit.preload = mobility * math.exp(values[LOG_PRELOAD])
    unit.return_stiffness = mobility * math.exp(values[LOG_RETURN])
    unit.pickup_force = mobility * values[PICKUP]
    unit.pickup_width = math.exp(values[LOG_PICKUP_WIDTH])
    unit.blade_stiffness = mobility * values[BLADE]
    unit.contact_stiffness = mobility * math.exp(values[LOG_CONTACT])
    unit.nc_gap, unit.no_gap = values[NC_GAP], values[NO_GAP]
    unit.damping_per_s = math.exp(values[LOG_DAMPING]) / time_s
    unit.friction = mobility * math.exp(values[LOG_FRICTION])
    unit.friction_per_pull = values[FRICTION_PER_PULL]
    unit.load_per_hum = complex(values[LOAD_REAL], values[LOAD_IMAG])
    unit.arc_share = values[ARC_SHARE]
    unit.eddy_a_per_v = values[EDDY] * current_a / voltage_v
    for k in range(LAGS):
        unit.lag_per_s[k] = 1.0 / (_LAG_TIMES[k] * time_s)
        unit.lag_a_per_wb[k] = values[FIRST_LAG + k] * current_a / voltage_v * unit.lag_per_s[k]
        unit.loop_a[k] = values[FIRST_LOOP + k] * current_a
        unit.loop_per_wb[k] = 1.0 / (LOOP_WIDTHS[k] * flux_wb)
        unit.front_a_per_v[k] = values[FIRST_FRONT + k - 1] * current_a / voltage_v if k else 0.0

    _tabulate(unit, values, FIRST_CLOSED, CLOSED_KNOTS, CLOSED)
    _tabulate(unit, values, FIRST_OPENING, OPENING_KNOTS, OPENING)
    table = unit.by_flux
    half_step = 0.5 * _TOP_FLUX / (FLUX_ROWS - 1)
    speedup = math.exp(values[LOG_SPEEDUP])
    skin_a_per_v = values[SKIN_SHARE] * current_a / voltage_v
    closed = opening_work = bulge_work = last_slope = last_opening = last_bulge = 0.0
    for row in range(FLUX_ROWS):
        flux = max(2.0 * half_step * row, 1e-9)
        slope = table[row, CLOSED]
        opening = table[row, OPENING] * flux
        table[row, SPEEDUP] = 1.0 + speedup * slope
        table[row, SKIN] = skin_a_per_v * table[min(row + _SKIN_LEAD_ROWS, FLUX_ROWS - 1), CLOSED]
        bulge = opening * (values[BULGE_LOW] * (flux * flux - 0.3) + values[BULGE_HIGH] * min(flux, 1.0) ** 6)
        width = half_step if row else 0.5 * flux
        closed += width * (slope + last_slope)
        opening_work += width * (opening + last_opening)
        bulge_work += width * (bulge + last_bulge)
        last_slope, last_opening, last_bulge = slope, opening, bulge
        table[row, CLOSED], table[row, OPENING] = closed * current_a, opening * current_a
        table[row, BULGE] = bulge * current_a
        pull_per_work = mobility / (flux * flux_wb) ** 2
        table[row, OPENING_PULL], table[row, BULGE_PULL] = opening_work * pull_per_work, bulge_work * pull_per_work


@jit_inline
def drive_errors(values: Floats, scales: Scales) -> DriveErrors:
    return DriveErrors(
        values[CURRENT_OFFSET] * scales.current_a,
        values[VOLTAGE_OFFSET] * scales.voltage_v,
        values[SWITCH_RESISTANCE] / scales.current_a,
    )


def upgraded(values: Sequence[float]) -> Floats:
    """A stored model's numbers as state 3 and recording 2 have them. Effects that it did not know are absent."""
    if len(values) not in (RELEASED_SIZE, SIZE):
        raise ValueError(f"a model has {SIZE} numbers, or {RELEASED_SIZE} in the earlier format, not {len(values)}")
    return np.concatenate((values, np.zeros(SIZE - len(values))))


def unit_of(values: Floats, scales: Scales) -> UnitModel:
    unit = new_unit()
    fill_unit(unit, values, scales)
    return unit
