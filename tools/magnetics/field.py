"""Nonlinear magnetostatics in three dimensions, by scikit-fem.

H = F t z - grad φ, where F is the coil's ampere-turns, t the share of its turns around a point over its length, z
the unit vector along its axis and φ a scalar potential. For a mean flux per turn Φ, the solution minimises the
convex function W'(φ, F) - Φ F, in which W' is the co-energy. The minimum is minus the field's energy.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.constants import mu_0
from scipy.linalg import solveh_banded
from skfem import Basis, BilinearForm, ElementHex1, LinearForm
from skfem.helpers import dot

from tools.magnetics import material
from tools.magnetics.geometry import Clapper, Floats, Meshed, mesh_clapper

_HALVES = 2.0
_MOST_ITERATIONS = 80
_ENERGY_TOLERANCE = 1e-6  # before the last step, which all but squares it


class Solution(NamedTuple):
    ampere_turns: float
    reluctance_per_h: float  # the slope of ampere-turns against flux
    energy_j: float
    unknowns: Floats  # φ at each node, then F


class _Quadratic(NamedTuple):
    """Second derivatives of the co-energy."""

    potential: Any
    mixed: Floats
    coil: float


@BilinearForm  # type: ignore[untyped-decorator]
def _stiffness(u: Any, v: Any, w: Any) -> Any:
    return w.across * dot(u.grad, v.grad) + w.extra * dot(w.along, u.grad) * dot(w.along, v.grad)


@LinearForm  # type: ignore[untyped-decorator]
def _divergence(v: Any, w: Any) -> Any:
    return -dot(w.vector, v.grad)


class _Region:
    def __init__(self, meshed: Meshed, chosen: Any) -> None:
        self.basis = Basis(meshed.mesh, ElementHex1(), intorder=3, elements=np.flatnonzero(chosen))
        turns = np.asarray(self.basis.interpolate(meshed.turns_outside_per_m)) * meshed.in_coil_length[chosen, None]
        self._source = np.array([0.0 * turns, 0.0 * turns, turns])
        self._gradients = np.array([function[0].grad for function in self.basis.basis])

    def field_a_per_m(self, unknowns: Floats) -> Floats:
        return unknowns[-1] * self._source - np.einsum(
            "ne,ndeq->deq", unknowns[self.basis.element_dofs], self._gradients
        )

    def integral(self, density: Floats) -> float:
        return _HALVES * float(np.sum(density * self.basis.dx))

    def gradient(self, flux_density_t: Floats) -> Floats:
        """Of the co-energy: the flux that leaves each node, then the flux per turn."""
        leaving_wb = _HALVES * _divergence.assemble(self.basis, vector=flux_density_t)
        return np.append(leaving_wb, self.integral(dot(flux_density_t, self._source)))

    def curvature(self, across: Floats, extra: Floats, along: Floats) -> _Quadratic:
        """For a permeability of `across`, and `extra` more in the direction `along`."""
        by_coil = self.gradient(across * self._source + extra * along * dot(along, self._source))
        potential = _HALVES * _stiffness.assemble(self.basis, across=across, extra=extra, along=along)
        return _Quadratic(potential, by_coil[:-1], by_coil[-1])


class Magnet:
    """A clapper with its armature at one angle."""

    def __init__(self, shape: Clapper, angle_rad: float, fineness: float) -> None:
        meshed = mesh_clapper(shape, angle_rad, fineness)
        self._shape, self._order = shape, meshed.band_order
        self._iron, air = _Region(meshed, meshed.is_iron), _Region(meshed, ~meshed.is_iron)
        none = np.zeros_like(air.basis.dx)
        self._air = air.curvature(none + mu_0, none, np.array([none] * 3))

    def solve(self, flux_wb: float, start: Floats | None = None) -> Solution:
        """By Newton's method, with steps halved until they descend."""
        unknowns = np.zeros(len(self._order) + 1) if start is None else start
        value = self._objective(unknowns, flux_wb)
        for _ in range(_MOST_ITERATIONS):
            gradient, curvature = self._linearise(unknowns)
            gradient[-1] -= flux_wb
            step, permeance_h = self._newton_step(gradient, curvature)
            descent = -float(gradient @ step)
            if descent <= _ENERGY_TOLERANCE * abs(value):
                unknowns = unknowns + step
                return Solution(unknowns[-1], 1.0 / permeance_h, -self._objective(unknowns, flux_wb), unknowns)
            share = 1.0
            while (tried := self._objective(unknowns + share * step, flux_wb)) > value - 0.25 * share * descent:
                share *= 0.5
            unknowns, value = unknowns + share * step, tried
        raise ArithmeticError(f"the field for {flux_wb:g} Wb did not converge")

    def armature_flux_wb(self, solution: Solution) -> float:
        """What has crossed the working gap: the mean flux along the armature, from the head to the yoke."""
        shape, field = self._shape, self._iron.field_a_per_m(solution.unknowns)
        size = np.linalg.norm(field, axis=0)
        x_mm, _, z_mm = 1e3 * np.asarray(self._iron.basis.global_coordinates())
        between = (z_mm > shape.core_length) & (-shape.yoke_distance < x_mm) & (x_mm < -shape.head_side / 2)
        length_m = 1e-3 * (shape.yoke_distance - shape.head_side / 2)
        return -self._iron.integral(between * field[0] * material.flux_density_t(size) / size) / length_m

    def _air_gradient(self, unknowns: Floats) -> Floats:
        air, potential, ampere_turns = self._air, unknowns[:-1], unknowns[-1]
        leaving_wb = air.potential @ potential + air.mixed * ampere_turns
        return np.append(leaving_wb, air.mixed @ potential + air.coil * ampere_turns)

    def _objective(self, unknowns: Floats, flux_wb: float) -> float:
        size = np.linalg.norm(self._iron.field_a_per_m(unknowns), axis=0)
        in_air_j = 0.5 * float(unknowns @ self._air_gradient(unknowns))
        return in_air_j + self._iron.integral(material.coenergy_j_per_m3(size)) - flux_wb * unknowns[-1]

    def _linearise(self, unknowns: Floats) -> tuple[Floats, _Quadratic]:
        field = self._iron.field_a_per_m(unknowns)
        size = np.maximum(np.linalg.norm(field, axis=0), 1e-9)
        secant = material.flux_density_t(size) / size
        iron = self._iron.curvature(secant, material.slope_h_per_m(size) - secant, field / size)
        air = self._air
        both = _Quadratic(iron.potential + air.potential, iron.mixed + air.mixed, iron.coil + air.coil)
        return self._iron.gradient(secant * field) + self._air_gradient(unknowns), both

    def _newton_step(self, gradient: Floats, curvature: _Quadratic) -> tuple[Floats, float]:
        """The step, and the slope of flux against ampere-turns. The first node's potential stays at 0."""
        free = self._order[1:]
        lower = sparse.tril(curvature.potential[free][:, free]).tocoo()
        band = np.zeros((np.max(lower.row - lower.col) + 1, len(free)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        loads = np.column_stack((gradient[free], curvature.mixed[free]))
        by_residual, by_coil = solveh_banded(band, loads, lower=True, overwrite_ab=True, check_finite=False).T
        permeance_h = curvature.coil - curvature.mixed[free] @ by_coil
        step = np.zeros_like(gradient)
        step[-1] = (curvature.mixed[free] @ by_residual - gradient[-1]) / permeance_h
        step[free] = -by_residual - by_coil * step[-1]
        return step, float(permeance_h)
