"""The types of iron relay. Importing this loads no numba."""

from typing import NamedTuple

from hushrelay._relay.model.data_sheet import DataSheet


class Mechanics(NamedTuple):
    """Everything is referred to the armature's angle. Each figure is spread from unit to unit."""

    inertia_kgm2: float
    preload_nm: float  # of the return spring, with the armature at rest
    spring_nm_per_rad: float
    damping_nms_per_rad: float
    blade_preload_nm: float  # against NC
    blade_nm_per_rad: float  # between the blade and its root
    push_nm_per_rad: float  # between the armature and the blade, which is what bends in overtravel


class RelayType(NamedTuple):
    sheet: DataSheet
    table: str  # of its magnet
    turns: float
    residual_rad: float  # what an uneven seat leaves of the table's angle
    stroke_rad: float
    play_share: float  # of the stroke, before the armature touches the blade
    overtravel_share: float
    slowest_eddy_s: float
    mechanics: Mechanics  # a blade's figures are those of one pole
    contact_m_per_rad: float  # how far NO opens as the armature turns
    # These stretch the table. A magnet s times as large in every direction has s² and s.
    flux_scale: float = 1.0
    drive_scale: float = 1.0
    eddy_scale: float = 1.0
    poles: int = 1
    has_nc: bool = True
    must_operate: float = 0.75  # the share of the rated voltage by which the factory sees a cold unit seat


BARE_TYPES = {
    "slim-24v": RelayType(
        sheet=DataSheet(24.0, 1100.0, 0.015, 0.025),
        table="slim-24v",
        turns=7900.0,
        residual_rad=0.005,
        stroke_rad=0.085,
        play_share=0.15,
        overtravel_share=0.30,
        slowest_eddy_s=2.6e-3,
        mechanics=Mechanics(7.0e-8, 0.6e-3, 0.055, 1.5e-5, 1.2e-3, 0.05, 0.45),
        contact_m_per_rad=0.012,
    ),
    "cube-12v": RelayType(
        sheet=DataSheet(12.0, 400.0, 0.010, 0.025),
        table="cube-12v",
        turns=3650.0,
        residual_rad=0.007,
        stroke_rad=0.068,
        play_share=0.08,
        overtravel_share=0.25,
        slowest_eddy_s=2.2e-3,
        mechanics=Mechanics(3.5e-8, 1.0e-3, 0.008, 0.8e-5, 0.35e-3, 0.02, 0.39),
        contact_m_per_rad=0.010,
    ),
    "signal-5v": RelayType(
        sheet=DataSheet(5.0, 167.0, 0.005, 0.010),
        table="signal-5v",
        turns=2250.0,
        residual_rad=0.006,
        stroke_rad=0.066,
        play_share=0.22,
        overtravel_share=0.19,
        slowest_eddy_s=0.7e-3,
        mechanics=Mechanics(2.4e-9, 1.0e-4, 0.0025, 0.6e-6, 0.6e-4, 0.0035, 0.03),
        contact_m_per_rad=0.006,
    ),
}
INSTALLED_TYPES = {
    "power-5v": RelayType(
        sheet=DataSheet(5.0, 70.0, 0.010, 0.020),
        table="cube-12v",
        turns=1750.0,
        residual_rad=0.007,
        stroke_rad=0.045,
        play_share=0.0,
        overtravel_share=0.28,
        slowest_eddy_s=1.6e-3,
        mechanics=Mechanics(5.5e-8, 1.7e-3, 0.025, 1.2e-5, 0.6e-3, 0.025, 0.5),
        contact_m_per_rad=0.013,
        flux_scale=0.65,
        drive_scale=0.52,
        has_nc=False,
        must_operate=0.70,
    ),
    "two-pole-24v": RelayType(
        sheet=DataSheet(24.0, 1100.0, 0.015, 0.025),
        table="slim-24v",
        turns=7600.0,
        residual_rad=0.006,
        stroke_rad=0.080,
        play_share=0.12,
        overtravel_share=0.26,
        slowest_eddy_s=2.4e-3,
        mechanics=Mechanics(8.0e-8, 1.1e-3, 0.035, 1.5e-5, 0.5e-3, 0.03, 0.28),
        contact_m_per_rad=0.012,
        poles=2,
        must_operate=0.70,
    ),
    "contactor-24v": RelayType(
        sheet=DataSheet(24.0, 160.0, 0.060, 0.160),
        table="slim-24v",
        turns=3650.0,
        residual_rad=0.0042,
        stroke_rad=0.090,
        play_share=0.0,
        overtravel_share=0.28,
        slowest_eddy_s=23e-3,
        mechanics=Mechanics(2.6e-5, 0.035, 0.5, 1.5e-3, 0.006, 0.15, 3.5),
        contact_m_per_rad=0.045,
        flux_scale=9.0,
        drive_scale=3.0,
        eddy_scale=1.5,
        poles=2,
        has_nc=False,
        must_operate=0.70,
    ),
    "automotive-12v": RelayType(
        sheet=DataSheet(12.0, 90.0, 0.010, 0.025),
        table="cube-12v",
        turns=1300.0,
        residual_rad=0.008,
        stroke_rad=0.062,
        play_share=0.10,
        overtravel_share=0.24,
        slowest_eddy_s=5e-3,
        mechanics=Mechanics(1.3e-7, 4.0e-3, 0.05, 2.5e-5, 1.5e-3, 0.07, 1.5),
        contact_m_per_rad=0.014,
        flux_scale=2.25,
        drive_scale=1.5,
        eddy_scale=2.0,
        must_operate=0.70,
    ),
}
TYPES = BARE_TYPES | INSTALLED_TYPES
RANDOM = "random"  # the population in which each unit is a type of its own
HELD_OUT = "automotive-12v"  # no controller is tuned or tested on it
