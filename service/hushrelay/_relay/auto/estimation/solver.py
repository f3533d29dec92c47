"""Least squares for functions that evaluate many points in one call, which makes their Jacobians cheap."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from hushrelay._relay.model.relay import Floats

Batch = Callable[[Floats], Floats]  # a row of residuals for each row of points


class Solution(NamedTuple):
    point: Floats
    residuals: Floats
    jacobian: Floats  # a row per coordinate, from the last iteration


def solve(residuals: Batch, start: Floats, *, nudge: float, most_steps: int, tolerance: float) -> Solution:
    """Levenberg-Marquardt from `start`. The coordinates should be scaled alike."""
    nudges = np.vstack((np.zeros(len(start)), nudge * np.eye(len(start))))
    at, latest = np.full(len(start), np.nan), np.empty(0)

    def jacobian(step: Floats) -> Floats:
        nonlocal at, latest
        if not np.array_equal(step, at):
            rows = residuals(start + step + nudges)
            at, latest = step.copy(), (rows[1:] - rows[0]) / nudge
        return latest

    step, _, report, _, _ = leastsq(
        lambda step: residuals((start + step)[None])[0],
        np.zeros(len(start)),
        Dfun=jacobian,
        col_deriv=True,
        full_output=True,
        ftol=tolerance,
        maxfev=most_steps,
        diag=np.ones(len(start)),
        factor=2.0,
    )
    return Solution(start + step, report["fvec"], latest)
