"""Expresses a relay that follows the paper's equations in the parameters that `auto` learns."""

import math

import numpy as np

from hushrelay._jit import jit
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation.belief import Belief
from hushrelay._relay.auto.estimation.fit import PRIOR, Evidence
from hushrelay._relay.auto.estimation.parameters import Scales
from hushrelay._relay.auto.estimation.solver import solve
from hushrelay._relay.model.physics import core_reluctance, gap_reluctance, spring_torque, static_flux
from hushrelay._relay.model.relay import Floats, Profile, RelayModel
from hushrelay._relay.model.unit import LAGS, UnitModel, magnet, new_unit, opening_force

_CURRENT_SIGMA, _FORCE_SIGMA, _FIGURE_SIGMAS = 1e-3, 4e-3, 0.03


@jit
def _curves(unit: UnitModel, candidates: Floats, scales: Scales, points: Floats, result: Floats) -> None:
    """Current, pull and spring force at each point, a gap and a flux."""
    for row in range(len(candidates)):
        p.fill_unit(unit, candidates[row], scales)
        for k in range(len(points)):
            iron = magnet(unit, points[k, 1], points[k, 0])
            result[row, k, 0], result[row, k, 1] = iron.current_a, iron.pull
            result[row, k, 2] = opening_force(unit, points[k, 0], 0.0, 0.0)


def _grid(model: RelayModel, rated_a: float) -> tuple[Floats, Floats]:
    """Where operations go: about the balance of magnet and springs, and along both stops. And the curves there."""
    per_nm = 1.0 / (model.inertia_kgm2 * model.theta_max_rad)
    points, curves = [], []
    for gap in np.linspace(0.0, 1.0, 31) ** 1.5:
        theta_rad = gap * model.theta_max_rad
        gap_per_h, slope = gap_reluctance(model, theta_rad)
        balance_wb = math.sqrt(2.0 * spring_torque(model, theta_rad) / slope)
        shares = np.linspace(0.7, 1.15, 4) if 0.0 < gap < 1.0 else np.linspace(0.1, 1.5, 8)
        fluxes_wb = [min(share * balance_wb, 0.9 * model.saturation_wb) for share in shares]
        if gap == 0.0:
            fluxes_wb = [static_flux(model, 0.0, share * rated_a) for share in np.linspace(0.1, 1.2, 24)]
        for flux_wb in fluxes_wb:
            current_a = (core_reluctance(model, flux_wb) + gap_per_h) * flux_wb
            points.append((gap, flux_wb))
            curves.append((current_a, 0.5 * slope * flux_wb**2 * per_nm, spring_torque(model, theta_rad) * per_nm))
    return np.array(points), np.array(curves)


def _figures(model: RelayModel, scales: Scales, offset_a: float) -> dict[int, float]:
    """The parameters that the paper's model gives outright."""
    energy_j = scales.flux_wb * scales.current_a
    widths = np.log(p.LOOP_WIDTHS)
    width = math.log(max(model.reversal_wb / scales.flux_wb, 1e-6))
    return {
        p.LOG_MOBILITY: math.log(energy_j * scales.time_s**2 / (model.inertia_kgm2 * model.theta_max_rad**2)),
        p.NC_GAP: model.theta_nc_rad / model.theta_max_rad,
        p.NO_GAP: model.theta_no_rad / model.theta_max_rad,
        p.LOG_DAMPING: math.log(model.damping_nms_per_rad / model.inertia_kgm2 * scales.time_s),
        p.LOG_FRICTION: math.log(max(model.friction_nm * model.theta_max_rad / energy_j, 1e-4)),
        p.EDDY: model.eddy_a_per_v * scales.voltage_v / scales.current_a,
        **{p.FIRST_LAG + k: 0.0 for k in range(LAGS)},
        **{
            p.FIRST_LOOP + k: model.coercive_a / scales.current_a * float(np.interp(width, widths, np.eye(LAGS)[k]))
            for k in range(LAGS)
        },
        **dict.fromkeys((*range(p.FIRST_FRONT, p.LOG_SPEEDUP), p.SKIN_SHARE), 0.0),
        p.CURRENT_OFFSET: offset_a / scales.current_a,
        **dict.fromkeys((p.VOLTAGE_OFFSET, p.SWITCH_RESISTANCE, p.FRICTION_PER_PULL), 0.0),
    }


def belief_from(model: RelayModel, profile: Profile, offset_a: float = 0.0) -> Belief:
    rated_a = profile.rated_v / model.resistance_ohm
    scales = Scales(static_flux(model, 0.0, rated_a), rated_a, profile.rated_v, 1.14 * profile.contact_s)
    points, curves = _grid(model, rated_a)
    force_sigmas = _FORCE_SIGMA * (curves[:, 1:] + 0.3 * curves[0, 2])
    sigmas = np.column_stack((np.full(len(points), _CURRENT_SIGMA * rated_a), force_sigmas))
    figures = _figures(model, scales, offset_a)
    given, start = list(figures), p.PRIOR_MEAN.copy()
    start[given] = list(figures.values())
    whitening = np.linalg.cholesky(PRIOR.matrix)

    def residuals(shifts: Floats) -> Floats:
        candidates, found = start + shifts * p.PRIOR_SIGMAS, np.empty((len(shifts), len(points), 3))
        _curves(new_unit(), candidates, scales, points, found)
        misses = ((found - curves) / sigmas).reshape(len(shifts), -1)
        return np.hstack((misses, shifts[:, given] / _FIGURE_SIGMAS, (candidates - p.PRIOR_MEAN) @ whitening))

    solution = solve(residuals, np.zeros(p.SIZE), nudge=1e-6, most_steps=200, tolerance=1e-6)
    values, slopes = start + solution.point * p.PRIOR_SIGMAS, solution.jacobian[:, : -p.SIZE] / p.PRIOR_SIGMAS[:, None]
    information = slopes @ slopes.T
    return Belief.given(
        scales, values, Evidence(information, information @ values - slopes @ solution.residuals[: -p.SIZE])
    )
