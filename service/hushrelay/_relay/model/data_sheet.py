"""A first guess at a relay: the reference one, scaled."""

from dataclasses import replace
from typing import NamedTuple

from hushrelay._relay.model.relay import REFERENCE, Profile


class DataSheet(NamedTuple):
    rated_v: float
    resistance_ohm: float
    operate_s: float
    release_s: float | None = None


def scaled_reference(
    rated_v: float, resistance_ohm: float, time_scale: float, *, flux: float | None = None, force: float = 1.0
) -> Profile:
    """The reference relay with another winding, `time_scale` times as slow.

    `flux` is its flux over the reference's, by default what keeps the voltage waveform's shape. `force` stiffens
    its springs beyond their scale.
    """
    old = REFERENCE.model
    current = rated_v / resistance_ohm / REFERENCE.rated_a
    flux = flux or time_scale * rated_v / REFERENCE.rated_v
    torque, reluctance = force * flux * current, current / flux
    model = old._replace(
        inertia_kgm2=old.inertia_kgm2 * torque * time_scale**2,
        k1_nm_per_rad=old.k1_nm_per_rad * torque,
        k2_nm_per_rad=old.k2_nm_per_rad * torque,
        k3_nm_per_rad=old.k3_nm_per_rad * torque,
        damping_nms_per_rad=old.damping_nms_per_rad * torque * time_scale,
        resistance_ohm=resistance_ohm,
        core_per_h=old.core_per_h * reluctance,
        gap_per_h=old.gap_per_h * reluctance,
        gap_slope_per_h_rad=old.gap_slope_per_h_rad * reluctance,
        saturation_wb=old.saturation_wb * flux,
    )
    return Profile(
        model,
        rated_v,
        REFERENCE.contact_s * time_scale,
        REFERENCE.final_s * time_scale,
        REFERENCE.contact_limit_s * time_scale,
    )


def first_guess(sheet: DataSheet) -> Profile:
    scaled = scaled_reference(sheet.rated_v, sheet.resistance_ohm, sheet.operate_s / REFERENCE.contact_limit_s)
    return replace(scaled, contact_limit_s=sheet.operate_s, release_limit_s=sheet.release_s, model_is_guess=True)
