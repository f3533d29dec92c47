"""Clapper magnets, and their meshes.

z   ===============    armature, hinged on the yoke's outer edge
|   ||    [ head ]
|   ||  ## |core| ##   coil
|   ||  ## |    | ##
|   ============       yoke
+------ x              Half of each is meshed: y = 0 is a plane of symmetry.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from skfem import MeshHex

Floats = NDArray[np.float64]

_MM = 1e-3
_AIR_REACH = 1.2  # of the magnet's height, on every side
_AIR_GROWTH = 3.0  # the power by which cells grow into the surrounding air


class Clapper(NamedTuple):
    """In mm. Core, head and coil are squares of the round parts' area, and x = 0 is their axis."""

    core_side: float
    core_length: float
    head_side: float
    head_thickness: float
    bobbin_side: float
    coil_side: float
    yoke_distance: float  # from the axis to its inner face
    yoke_thickness: float
    yoke_width: float
    armature_thickness: float
    armature_width: float
    armature_reach: float  # past the axis
    plating: float  # non-magnetic, between the armature and both the yoke and the head
    widest_gap: float  # on the axis, at the table's last angle

    @property
    def lever_mm(self) -> float:
        return self.yoke_distance + self.yoke_thickness

    @property
    def widest_rad(self) -> float:
        return self.widest_gap / self.lever_mm

    @property
    def core_m2(self) -> float:
        return (_MM * self.core_side) ** 2


CLAPPERS = {
    # A long coil. Its core saturates first, near the yoke, where the leakage flux has joined in.
    "slim-24v": Clapper(3.4, 17.0, 5.4, 0.9, 4.6, 10.6, 5.7, 1.4, 9.6, 1.3, 9.6, 3.6, 0.012, 0.75),
    # A short, fat coil under a wide head, in a yoke hardly thicker than it must be.
    "cube-12v": Clapper(3.3, 9.5, 5.2, 0.7, 4.2, 11.2, 5.9, 1.1, 10.4, 1.1, 10.4, 3.8, 0.012, 0.70),
    # A bare core end, much leakage, and a thin armature that saturates before the core.
    "signal-5v": Clapper(1.7, 7.0, 1.7, 0.6, 2.3, 6.0, 3.2, 0.7, 5.0, 0.5, 4.0, 1.7, 0.008, 0.34),
}


class Meshed(NamedTuple):
    mesh: MeshHex
    is_iron: NDArray[np.bool_]  # by element
    in_coil_length: NDArray[np.bool_]  # by element
    turns_outside_per_m: Floats  # by node: the share of the turns that encircle it, over the coil's length
    band_order: NDArray[np.intp]  # the nodes, in an order that keeps neighbours close


def _lines(edges: dict[float, int], reach: float, fineness: float, *, mirrored: bool = False) -> Floats:
    """Mesh lines along one axis. `edges` gives the cells that lead up to each; they crowd towards the corners."""

    def shares(cells: int) -> Floats:
        return np.linspace(0.0, 1.0, math.ceil(cells * fineness) + 1)[1:]

    places = sorted(edges)
    air = reach * shares(4) ** _AIR_GROWTH
    inner = [a + (b - a) * np.sin(0.5 * np.pi * shares(edges[b])) ** 2 for a, b in itertools.pairwise(places)]
    return np.concatenate(([] if mirrored else places[0] - air[::-1], places[:1], *inner, places[-1] + air))


def mesh_clapper(shape: Clapper, angle_rad: float, fineness: float) -> Meshed:
    """Every angle has the same mesh, stretched across the gap, so that its errors change smoothly with the angle."""
    core, head, hinge = shape.core_side / 2, shape.head_side / 2, -shape.lever_mm
    face = shape.core_length + shape.head_thickness
    underside = face + shape.plating
    top = underside + shape.armature_thickness
    yoke, armature, reach = shape.yoke_width / 2, shape.armature_width / 2, _AIR_REACH * top
    flat = MeshHex.init_tensor(
        _lines(
            {hinge: 0, -shape.yoke_distance: 3, -core: 2, -head: 4, head: 2, core: 3, shape.armature_reach: 2},
            reach,
            fineness,
        ),
        _lines({0.0: 0, head: 2, core: 2, yoke: 2, armature: 3}, reach, fineness, mirrored=True),
        _lines(
            {-shape.yoke_thickness: 0, 0.0: 2, shape.core_length: 7, face: 3, underside: 3, top: 3}, reach, fineness
        ),
    )
    x, y, z = flat.p[:, flat.t].mean(axis=1)

    def block(left: float, right: float, half_width: float, bottom: float, upper: float) -> NDArray[np.bool_]:
        return (left < x) & (x < right) & (y < half_width) & (bottom < z) & (z < upper)

    is_iron = (
        block(-core, core, core, 0.0, face)
        | block(-head, head, head, shape.core_length, face)
        | block(hinge, -shape.yoke_distance, yoke, 0.0, face)
        | block(hinge, shape.armature_reach, yoke, -shape.yoke_thickness, 0.0)
        | block(hinge, shape.armature_reach, armature, underside, top)
    )
    node_x, node_y, node_z = flat.p
    lift = angle_rad * np.clip(node_x - hinge, 0.0, shape.armature_reach - hinge)
    lifted_z = node_z + lift * np.clip((node_z - face) / shape.plating, 0.0, 1.0)
    outside = np.interp(2.0 * np.maximum(abs(node_x), node_y), (shape.bobbin_side, shape.coil_side), (1.0, 0.0))
    return Meshed(
        MeshHex(_MM * np.array([node_x, node_y, lifted_z]), flat.t),
        is_iron,
        (z > 0.0) & (z < shape.core_length),
        outside / (_MM * shape.core_length),
        np.lexsort((node_y, node_x, node_z)),
    )
