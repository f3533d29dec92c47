"""What describes a relay: its model parameters, its rating and its switching times."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LEAST_HOLD_SHARE = 0.2  # data sheets promise that a relay lets go at a tenth of its voltage


class Direction(StrEnum):
    MAKE = "make"
    BREAK = "break"


class Load(StrEnum):
    """What the contacts switch."""

    NONE = "none"
    RESISTIVE = "resistive"
    LED = "led"
    MOTOR = "motor"
    TRANSFORMER = "transformer"
    DC = "dc"


class RelayModel(NamedTuple):
    """The paper's parameters, then the effects it leaves out. Reluctances are divided by the turns squared."""

    inertia_kgm2: float
    k1_nm_per_rad: float
    k2_nm_per_rad: float
    k3_nm_per_rad: float
    damping_nms_per_rad: float
    theta_max_rad: float
    theta_nc_rad: float
    theta_no_rad: float
    resistance_ohm: float
    core_per_h: float
    gap_per_h: float
    gap_slope_per_h_rad: float
    kappa1_per_rad: float
    kappa2_rad: float
    saturation_wb: float
    preload_nm: float = 0.0
    friction_nm: float = 0.0
    eddy_a_per_v: float = 0.0
    coercive_a: float = 0.0
    reversal_wb: float = 0.0  # flux change over which the coercive current turns round


@dataclass(frozen=True)
class Profile:
    """A type of relay and its use, as known before any unit of it has been operated."""

    model: RelayModel
    rated_v: float
    contact_s: float  # the paper's tc: about when a standard operation makes contact
    final_s: float  # the paper's tf
    contact_limit_s: float  # the data sheet's operate time
    release_limit_s: float | None = None  # the data sheet's release time, if the user gave it
    model_is_guess: bool = False  # only a data sheet is known, and `model` is the reference relay scaled to it
    load: Load = Load.NONE
    hold_share: float = 1.0  # the holding voltage that the user asked for, as a share of the rated one

    @property
    def rated_a(self) -> float:
        return self.rated_v / self.model.resistance_ohm

    @property
    def time_scale(self) -> float:
        """How many times slower than the reference relay this one is."""
        return self.contact_s / REFERENCE.contact_s

    pace = time_scale  # its name in release 0.1.0, which an outside rig may use

    @property
    def stroke_torque_nm(self) -> float:
        return self.model.k1_nm_per_rad * self.model.theta_max_rad


# Synthetic: chosen to match the paper's switching times and the TE RZ 24 V data sheet, not measured on a relay.
REFERENCE = Profile(
    model=RelayModel(
        inertia_kgm2=6.2e-8,
        k1_nm_per_rad=0.24,
        k2_nm_per_rad=0.17,
        k3_nm_per_rad=0.28,
        damping_nms_per_rad=2.1e-5,
        theta_max_rad=0.050,
        theta_nc_rad=0.036,
        theta_no_rad=0.013,
        resistance_ohm=1440.0,
        core_per_h=0.015,
        gap_per_h=0.023,
        gap_slope_per_h_rad=5.6,
        kappa1_per_rad=4.0,
        kappa2_rad=0.5,
        saturation_wb=0.14,
    ),
    rated_v=24.0,
    contact_s=6.5e-3,
    final_s=8e-3,
    contact_limit_s=8e-3,
)
