"""One relay of a type: drawn with its tolerances, tested at the factory, and then warmed and worn."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushrelay._rigs.iron.magnet import load_surface, set_up_magnet
from hushrelay._rigs.iron.plant import PLANT, apply_voltage
from hushrelay._rigs.iron.types import TYPES, Mechanics, RelayType
from hushrelay._rigs.simulated.impacts import NC_CONTACT, NO_CONTACT, take_impacts

COLD_C, HOT_C = 20.0, 70.0
MUST_RELEASE = 0.10  # a share of the rated voltage, on a cold coil

_HELD_S = 0.25
_COPPER_PER_K = 0.00393
WORN_AFTER, _RUN_IN = 4000, 600  # operations, counting both directions
_BLADE_DAMPING_RATIO = 0.03
_BLADE_RUB_SHARE = 0.01  # of its preload: a blade without NC rubs on the armature, and so comes to rest
# Shares of the coercive current, and the flux at which each slips as a share of the table's highest.
_COERCIVE_SHARES, _SLIP_SHARES = np.array([0.10, 0.25, 0.35, 0.30]), np.array([0.0065, 0.02, 0.065, 0.2])
# A round core's slowest mode of diffusion carries 8 / 3.83² of the eddy current. The faster ones are lumped.
_EDDY_SHARES, _SKIN_SHARE, _FASTEST_EDDY_S = np.array([0.545, 0.255, 0.13]), 0.07, 1e-4


class Places(NamedTuple):
    """How far the back stop and NO have moved away from the seat, as shares of the stroke."""

    rest_share: float = 0.0
    no_share: float = 0.0


_UNMOVED = Places()


@dataclass(frozen=True, kw_only=True)
class Wear:
    """Relative changes after WORN_AFTER operations."""

    overtravel: float = 0.0  # the contacts erode
    spring: float = 0.0  # the return spring relaxes
    push: float = 0.0
    residual: float = 0.0  # the seat is beaten flat
    friction: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Unit:
    """The defaults are a type's nominal unit. A `_scale` multiplies the type's figure."""

    kind: RelayType
    mechanics: Mechanics
    resistance_scale: float = 1.0
    turns_scale: float = 1.0
    flux_scale: float = 1.0
    drive_scale: float = 1.0
    hinge_share: float = 0.0  # a gap at the hinge: the share of the rated current it takes at the table's highest flux
    residual_scale: float = 1.0
    stroke_scale: float = 1.0
    play_scale: float = 1.0
    overtravel_scale: float = 1.0
    friction_share: float = 0.015  # of the return spring's torque when seated
    restitution: float = 0.3
    blade_share: float = 0.075  # of the armature's inertia
    blade_restitution: float = 0.6
    coercive_share: float = 0.0225  # of the rated current
    eddy_share: float = 0.125  # the eddy current per volt at low frequency, times the coil's resistance
    eddy_lag_scale: float = 1.0
    pole_lead_share: float = 0.05  # of the stroke, by which a second pole touches NO sooner
    wear: Wear = Wear()

    def resistance_ohm(self, temperature_c: float) -> float:
        cold_ohm = self.kind.sheet.resistance_ohm * self.resistance_scale
        return cold_ohm * (1.0 + _COPPER_PER_K * (temperature_c - COLD_C))


def nominal_unit(name: str) -> Unit:
    return Unit(kind=TYPES[name], mechanics=TYPES[name].mechanics)


def draw_untested(kind: RelayType, random: np.random.Generator) -> Unit:
    between = random.uniform

    def within(spread: float) -> float:
        return between(1.0 - spread, 1.0 + spread)

    return Unit(
        kind=kind,
        mechanics=Mechanics(*(figure * within(0.15) for figure in kind.mechanics)),
        resistance_scale=within(0.10),
        turns_scale=within(0.03),
        flux_scale=within(0.07),
        drive_scale=within(0.05),
        hinge_share=between(0.0, 0.06),
        residual_scale=within(0.3),
        stroke_scale=within(0.05),
        play_scale=within(0.3),
        overtravel_scale=within(0.10),
        friction_share=between(0.005, 0.025),
        restitution=between(0.25, 0.35),
        blade_share=between(0.05, 0.10),
        blade_restitution=between(0.5, 0.7),
        coercive_share=between(0.015, 0.03),
        eddy_share=between(0.05, 0.2),
        eddy_lag_scale=within(0.15),
        wear=Wear(
            overtravel=between(-0.12, -0.04),
            spring=between(-0.05, -0.02),
            push=between(-0.05, 0.05),
            residual=between(-0.12, 0.0),
            friction=between(0.0, 0.5),
        ),
        pole_lead_share=between(0.02, 0.08) if kind.poles == 2 else 0.0,
    )


def draw_unit(name: str, random: np.random.Generator) -> Unit:
    """The first that passes the factory's test."""
    while True:
        unit = draw_untested(TYPES[name], random)
        operate_share, release_share = switching_shares(unit)
        if operate_share <= unit.kind.must_operate and release_share >= MUST_RELEASE:
            return unit


def switching_shares(unit: Unit, step: float = 0.025) -> tuple[float, float]:
    """The shares of its rated voltage at which a cold unit seats and lets go, on a slow staircase up and down."""
    plants, sheet = build(unit), unit.kind.sheet
    armature = plants["armature"]

    def first(shares: NDArray[np.float64], stop: str, otherwise: float) -> float:
        for share in shares:
            apply_voltage(plants, share * sheet.rated_v, plants["time_s"][0] + 4.0 * sheet.operate_s)
            if armature["angle_rad"][0] == armature[stop][0]:
                return float(share)
        return otherwise

    shares = np.linspace(0.0, 1.0, round(1.0 / step) + 1).round(6)
    return first(shares, "closed_rad", math.inf), first(shares[::-1], "open_rad", -math.inf)


class Timing(NamedTuple):
    operate_s: float
    operate_bounce_s: float
    release_s: float
    release_bounce_s: float


def standard_timing(unit: Unit, temperature_c: float, operations: int = 0) -> Timing:
    """A step to the rated voltage, and one back to 0 V. Without NC, a relay has released when NO parts."""
    plants, times_s = build(unit), list[float]()
    set_mechanics(plants, unit, unit.mechanics, operations)
    plants["resistance_ohm"] = unit.resistance_ohm(temperature_c)
    for start_s, voltage_v, contact in ((0.0, unit.kind.sheet.rated_v, NO_CONTACT), (_HELD_S, 0.0, NC_CONTACT)):
        plants["parting_rad_s"] = 0.0
        apply_voltage(plants, voltage_v, start_s + _HELD_S)
        touches_s = [each.time_s for each in take_impacts(plants) if (each.kind, each.pole) == (contact, 0)]
        touches_s = touches_s or [plants["parted_s"][0] if start_s and not unit.kind.has_nc else math.inf]
        times_s += [touches_s[0] - start_s, touches_s[-1] - touches_s[0] if len(touches_s) > 1 else 0.0]
    return Timing(*times_s)


def build(unit: Unit) -> NDArray[np.void]:
    """A new, cold and demagnetised plant at rest, without a sensor."""
    plants, kind = np.zeros(1, PLANT), unit.kind
    surface = load_surface(kind.table)
    turns, rated_a = kind.turns * unit.turns_scale, kind.sheet.rated_v / kind.sheet.resistance_ohm
    set_up_magnet(plants, surface, turns, kind.flux_scale * unit.flux_scale, kind.drive_scale * unit.drive_scale)
    highest_wb = len(surface.cells) / plants["cells_per_wb"][0]
    plants["hinge_per_h"] = unit.hinge_share * rated_a / highest_wb
    plants["slip_wb"] = _SLIP_SHARES * highest_wb
    plants["strain_a_per_wb"] = _COERCIVE_SHARES * unit.coercive_share * rated_a / plants["slip_wb"]
    plants["resistance_ohm"] = unit.resistance_ohm(COLD_C)
    eddy_a_per_v = kind.eddy_scale * unit.eddy_share / unit.resistance_ohm(COLD_C)
    plants["eddy_a_per_v"], plants["skin_a_per_v"] = _EDDY_SHARES * eddy_a_per_v, _SKIN_SHARE * eddy_a_per_v
    plants["eddy_lag_s"] = np.geomspace(kind.slowest_eddy_s * unit.eddy_lag_scale, _FASTEST_EDDY_S, len(_EDDY_SHARES))
    plants["pole"] = -1.0  # the filter divides by it
    plants["poles"] = kind.poles
    set_mechanics(plants, unit, unit.mechanics, 0)
    for body in (plants["armature"], plants["blade"], plants["second_blade"]):
        body["angle_rad"] = body["open_rad"]
    return plants


def worn_share(operations: int) -> float:
    """Fast at first, and never done: 0.34 after 300 cycles, 1 after 2000, and 3.6 after half a million."""
    return math.log1p(operations / _RUN_IN) / math.log1p(WORN_AFTER / _RUN_IN)


def set_mechanics(
    plants: NDArray[np.void], unit: Unit, now: Mechanics, operations: int, moved: Places = _UNMOVED
) -> None:
    """`now` is this operation's variation of the unit's mechanics, which moves no stop."""
    kind, new, worn, wear = unit.kind, unit.mechanics, worn_share(operations), unit.wear
    stroke_rad, new_seat_rad = kind.stroke_rad * unit.stroke_scale, kind.residual_rad * unit.residual_scale
    rest_rad = new_seat_rad + stroke_rad
    nc_rad = rest_rad - stroke_rad * kind.play_share * unit.play_scale
    if not kind.has_nc:  # the blade leans on the armature instead
        nc_rad = rest_rad + new.blade_preload_nm / new.push_nm_per_rad
    overtravel_rad = stroke_rad * kind.overtravel_share * unit.overtravel_scale * (1.0 + worn * wear.overtravel)
    # NO stands where the blade balances when the armature has just its overtravel left to go.
    stiffness = new.push_nm_per_rad + new.blade_nm_per_rad
    touching_nm = new.push_nm_per_rad * (new_seat_rad + overtravel_rad)
    no_rad = (touching_nm + new.blade_preload_nm + new.blade_nm_per_rad * nc_rad) / stiffness
    no_rad += moved.no_share * stroke_rad
    blade_kgm2, relaxed = unit.blade_share * new.inertia_kgm2 / kind.poles, 1.0 + worn * wear.spring
    seated_nm = new.preload_nm + new.spring_nm_per_rad * stroke_rad

    plants["push_nm_per_rad"] = now.push_nm_per_rad * (1.0 + worn * wear.push)
    _set_body(
        plants["armature"],
        closed_rad=new_seat_rad * (1.0 + worn * wear.residual),
        open_rad=rest_rad + moved.rest_share * stroke_rad,
        inertia_kgm2=now.inertia_kgm2,
        restitution=unit.restitution,
        preload_nm=now.preload_nm * relaxed,
        spring_nm_per_rad=now.spring_nm_per_rad * relaxed,
        damping_nms_per_rad=now.damping_nms_per_rad,
        friction_nm=unit.friction_share * seated_nm * (1.0 + worn * wear.friction),
    )
    plants["dry_friction_nm"] = plants["armature"]["friction_nm"]
    for blade, lead_rad in (("blade", 0.0), ("second_blade", unit.pole_lead_share * stroke_rad))[: kind.poles]:
        _set_body(
            plants[blade],
            closed_rad=no_rad + lead_rad,
            open_rad=nc_rad - 0.5 * lead_rad * kind.has_nc,
            slack_rad=0.0 if kind.has_nc else stroke_rad,
            inertia_kgm2=blade_kgm2,
            restitution=unit.blade_restitution,
            preload_nm=now.blade_preload_nm,
            spring_nm_per_rad=now.blade_nm_per_rad,
            damping_nms_per_rad=2.0 * _BLADE_DAMPING_RATIO * math.sqrt(stiffness * blade_kgm2),
            friction_nm=0.0 if kind.has_nc else _BLADE_RUB_SHARE * new.blade_preload_nm,
        )


def _set_body(body: NDArray[np.void], **figures: float) -> None:
    if body["angle_rad"][0] <= body["closed_rad"][0]:  # it stays on a stop that wears away, rather than falling
        body["angle_rad"] = figures["closed_rad"]
    elif body["angle_rad"][0] >= min(body["open_rad"][0], figures["open_rad"]) + body["slack_rad"][0]:
        body["angle_rad"] = figures["open_rad"]
    for name, value in figures.items():
        body[name] = value
