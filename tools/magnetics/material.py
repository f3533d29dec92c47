"""Soft iron's magnetisation curve.

The points are "Pure Iron" from the material library of FEMM (Finite Element Method Magnetics, David Meeker,
femm.info). The curve has no toe at low fields, so it serves as the loss-free one; the plant adds hysteresis.
"""

import numpy as np
from scipy.constants import mu_0
from scipy.interpolate import PchipInterpolator

_POINTS_T_AND_A_PER_M = (
    (0.0, 0.0),
    (0.227065, 13.8984),
    (0.45413, 27.7967),
    (0.681195, 42.3974),
    (0.90826, 61.4157),
    (1.13533, 82.3824),
    (1.36239, 144.669),
    (1.58935, 897.76),
    (1.81236, 4581.74),
    (2.01004, 17736.2),
    (2.13316, 41339.3),
    (2.19999, 68321.8),
    (2.25479, 95685.5),
    (2.29993, 123355.0),
    (2.34251, 151083.0),
    (2.37876, 178954.0),
)
_SATURATED_A_PER_M = np.array([3e5, 1e6, 1e9])  # past the last point, iron adds no more than vacuum does

_tesla, _a_per_m = np.array(_POINTS_T_AND_A_PER_M).T
flux_density_t = PchipInterpolator(
    np.append(_a_per_m, _SATURATED_A_PER_M), np.append(_tesla, _tesla[-1] + mu_0 * (_SATURATED_A_PER_M - _a_per_m[-1]))
)
slope_h_per_m = flux_density_t.derivative()
coenergy_j_per_m3 = flux_density_t.antiderivative()
